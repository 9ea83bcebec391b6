use super::*;
use crate::random::{Purpose, Stream};
use crate::scenario::{Scenario, Source};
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
    let specs: Vec<BlockSpec> = BlockSpec::split(scenario, &ranges).collect();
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
    let mut worker =
        Worker::new(BlockSpec::split(&scenario, &partition(2, 2)).next().unwrap(), None);
    worker.order(Order { until: 2, ..Order::default() }).unwrap();
    assert!(matches!(worker.advance(0.0), Progress::Waiting));
    assert!(worker.receive(0, &Frames { first: 1, opinions: vec![3.0] }, 0.0).is_err());
    worker.receive(0, &Frames { first: 0, opinions: vec![3.0] }, 0.0).unwrap();
    assert!(matches!(worker.advance(0.0), Progress::Ticked));
    assert_eq!(worker.frames_for(0), Some(Frames { first: 0, opinions: vec![0.0, 1.0] }));
    assert!(matches!(worker.advance(0.0), Progress::Waiting));
}
