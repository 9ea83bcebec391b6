use crate::{Scenario, Source};
use opinet_model::block::*;
use opinet_model::random::{Purpose, Stream};
use std::f64::consts::PI;
use std::path::Path;

fn scenario(text: &str) -> Scenario {
    let mut source = Source::parse("test", text, Path::new("")).unwrap();
    source.set("control.method", "none").unwrap();
    source.resolve().unwrap()
}

/// Runs blocks up to `until`, letting them tick and hear from each other in a random order.
fn run(
    scenario: &Scenario,
    blocks: usize,
    from: Option<&Snapshot>,
    until: u64,
    seed: u64,
) -> Snapshot {
    let ranges = partition(scenario.agents(), blocks);
    let specs: Vec<BlockSpec> = scenario.blocks(&ranges).collect();
    let start = |spec: &BlockSpec| {
        let part = from.map(|whole| {
            whole.part(spec.agents(), scenario.system.wiring.links_into(spec.agents()))
        });
        let mut worker = Worker::new(spec.clone(), part);
        worker.order(Order { until, snapshot: true, ..Order::default() }).unwrap();
        worker
    };
    let mut workers: Vec<Worker> = specs.iter().map(start).collect();
    let (mut ends, dice) = (vec![None; blocks], Stream::new(seed, Purpose::Network));
    for turn in 0..1_000_000 {
        let place = dice.at(turn).below(0, blocks);
        if let Progress::Finished(report) = workers[place].advance(0.0) {
            ends[place] = report.snapshot;
        }
        for (index, peer) in
            specs[place].peers.iter().enumerate().filter(|_| dice.at(turn).below(1, 3) == 0)
        {
            let back =
                specs[peer.place].peers.iter().position(|other| other.place == place).unwrap();
            if let Some(frames) = workers[place].frames_for(index) {
                workers[peer.place].receive(back, &frames, 0.0).unwrap();
            }
        }
        if ends.iter().all(Option::is_some) {
            let mut whole = Snapshot::default();
            ends.into_iter().flatten().for_each(|part| whole.append(part));
            return whole;
        }
    }
    panic!("seed {seed}: the blocks wait for each other for ever");
}

#[test]
fn the_linear_chain_follows_its_closed_form() {
    let scenario = scenario(
        "network.agents = 300\nopinion = { initial = 'rand()', reaction = 0 }\ntime.dt = 0.7",
    );
    let (agents, ticks) = (300.0, 200);
    let end = run(&scenario, 1, None, ticks as u64, 0);
    let mut expected = vec![0.0; 300];
    for mode in (0..300).map(f64::from) {
        let shape: Vec<f64> =
            (0..300).map(|agent| (PI * mode * (f64::from(agent) + 0.5) / agents).cos()).collect();
        let along = |values: &[f64]| values.iter().zip(&shape).map(|(a, b)| a * b).sum::<f64>();
        let decay = (1.0 - 0.7 * (2.0 - 2.0 * (PI * mode / agents).cos()) / 3.0).powi(ticks);
        let size = decay * along(&scenario.system.initial) / along(&shape);
        expected.iter_mut().zip(&shape).for_each(|(y, part)| *y += size * part);
    }
    assert!(
        end.rows
            .last()
            .unwrap()
            .iter()
            .zip(expected)
            .all(|(y, expected)| (y - expected).abs() < 1e-12)
    );
}

#[test]
fn a_worker_waits_for_its_neighbour_and_refuses_a_gap() {
    let scenario = scenario("opinion = { initial = [0, 3], reaction = 0 }");
    let mut worker = Worker::new(scenario.blocks(&partition(2, 2)).next().unwrap(), None);
    worker.order(Order { until: 2, ..Order::default() }).unwrap();
    assert!(matches!(worker.advance(0.0), Progress::Waiting));
    assert!(worker.receive(0, &Frames { first: 1, opinions: vec![3.0] }, 0.0).is_err());
    worker.receive(0, &Frames { first: 0, opinions: vec![3.0] }, 0.0).unwrap();
    assert!(matches!(worker.advance(0.0), Progress::Ticked));
    assert_eq!(worker.frames_for(0), Some(Frames { first: 0, opinions: vec![0.0, 1.0] }));
    assert!(matches!(worker.advance(0.0), Progress::Waiting));
}

#[test]
fn blocks_agree_in_any_order_and_across_a_snapshot_at_any_tick() {
    let late_faults = "links.delay = 2\nevent = [{ tick = 9, cut = [3, 4] }, { tick = 9, nudge = { agent = 2, by = 1 } }, { tick = 14, links = { jitter = 5 } }]";
    let faults =
        "links = { delay = 1, jitter = 3, loss = 0.3, burst = 2, delay_own = true, timeout = 3 }";
    for (seed, links) in
        (0..).zip(["", late_faults, faults, "event = [{ tick = 5, cut = [1, 2] }]"])
    {
        let scenario = scenario(&format!("network.agents = 7\ntime.dt = 0.5\n{links}"));
        let expected = run(&scenario, 1, None, 30, seed);
        for tick in 0..30 {
            let middle = run(&scenario, 1 + tick as usize % 7, None, tick, seed);
            assert_eq!(
                run(&scenario, 7 - tick as usize % 5, Some(&middle), 30, seed + tick),
                expected,
                "{links} at tick {tick}"
            );
        }
    }
}

#[test]
fn plain_delivery_is_only_a_shortcut() {
    let plain = scenario("network.agents = 9\nlinks.delay = 3\nopinion.coupling = 'sin(d)'");
    let general = scenario(
        "network.agents = 9\nlinks = { delay = 3, timeout = 999 }\nopinion.coupling = 'sin(d)'",
    );
    let (plain, general) = (run(&plain, 1, None, 40, 0), run(&general, 1, None, 40, 0));
    assert!(plain.links.is_empty() && general.links[0].age_sum == plain_age_sum(3, 40));
    assert_eq!((plain.rows, plain.ages), (general.rows, general.ages));
}

#[test]
fn measured_losses_and_ages_agree_with_the_law() {
    for links in [
        "delay = 5, jitter = 5, loss = 0.1",
        "delay = 1, jitter = 3",
        "delay = 4, jitter = 1.5, distribution = 'normal'",
        "delay = 2, jitter = 3, distribution = 'exponential', loss = 0.2",
        "delay = 1, jitter = 1, loss = 0.3, burst = 5",
    ] {
        let scenario =
            scenario(&format!("network.agents = 11\ntime.horizon = 2e4\nlinks = {{ {links} }}"));
        let (end, law, messages) =
            (run(&scenario, 1, None, 20_000, 0), scenario.links.laws[0], 20.0 * 2e4);
        let age = end.links.iter().map(|link| link.age_sum as f64).sum::<f64>() / messages;
        assert!((end.lost() as f64 / messages - law.loss).abs() < 0.006, "{links}");
        assert!(
            (age / law.mean_age() - 1.0).abs() < 0.02,
            "{links}: {age} against {}",
            law.mean_age()
        );
    }
}

#[test]
fn bursts_have_their_mean_length_and_uniform_delays_are_even() {
    let law = scenario("links = { delay = 1, jitter = 2, loss = 0.2, burst = 4 }").links.laws[0];
    let (link, mut losing, mut losses, mut runs, mut delays) =
        (Stream::new(0, Purpose::Link), false, 0.0, 0.0, [0.0; 4]);
    for tick in 0..200_000 {
        let before = losing;
        losing = law.loses(link, tick, before);
        (losses, runs) = (losses + f64::from(losing), runs + f64::from(losing && !before));
        delays[law.whole_delay(link, tick) as usize] += 1.0 / 2e5;
    }
    assert!((losses / runs - 4.0).abs() < 0.1);
    assert!(
        delays
            .iter()
            .zip([0.4, 0.2, 0.2, 0.2])
            .all(|(share, expected): (&f64, f64)| (share - expected).abs() < 0.005)
    );
}
