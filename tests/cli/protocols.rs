//! The bundled protocols, against their papers' answers.

use crate::support::{Lab, Run};

fn last(run: &Run) -> Vec<f64> {
    run.opinions().pop().unwrap()
}

#[track_caller]
fn assert_all_near(found: &[f64], expected: &[f64], within: f64) {
    let near = found.iter().zip(expected.iter().cycle()).all(|(a, b)| (a - b).abs() <= within);
    assert!(near, "{found:?} is not {expected:?}");
}

fn spread(row: &[f64]) -> f64 {
    row.iter().copied().fold(f64::MIN, f64::max) - row.iter().copied().fold(f64::MAX, f64::min)
}

#[test]
fn ratio_consensus_finds_the_mean_that_averaging_misses() {
    let lab = Lab::new();
    assert_all_near(&last(lab.run("ratio").verify()), &[3.5], 1e-11);
    lab.write("g.txt", "1 2\n2 3\n3 4\n4 5\n5 1\n1 3\n4 2\n");
    let directed = lab.run("ratio network.file=g.txt network.directed=true");
    assert_all_near(&last(&directed), &[2.0], 1e-11);
    let plain = "opinion.initial=[0,0,3] opinion.reaction=0 control.method=none time.horizon=400";
    assert_all_near(&last(&lab.run(&format!("{plain} links.delay=1"))), &[12.0 / 13.0], 1e-12);
}

#[test]
fn ratio_consensus_finds_the_mean_on_the_wall_clock() {
    let run = Lab::new().run("ratio time.clock=wall time.tick=2ms time.horizon=1500");
    assert_all_near(&last(run.verify()), &[3.5], 1e-6);
}

#[test]
fn momentum_is_35_times_as_fast() {
    let fastest = "momentum parameters.alpha=2.804377 parameters.beta=0.869584 time.horizon=400";
    assert_eq!(Lab::new().run(fastest).figure("consensus_tick"), 236.0);
}

#[test]
fn hegselmann_krause_forms_two_camps() {
    let rows = Lab::new().run("hegselmann-krause").opinions();
    let camps = [4613.0, 4613.0, 4613.0, 7483.0, 7483.0, 7483.0].map(|part| part / 1728.0);
    rows[6..].iter().for_each(|row| assert_all_near(row, &camps, 1e-14));
    assert!(rows[5] != rows[6]);
}

#[test]
fn friedkin_johnsen_settles_where_its_authors_say() {
    let lab = Lab::new();
    let w =
        [[0.0, 0.12, 0.36, 0.3], [0.147, 0.0, 0.344, 0.294], [0.0; 4], [0.09, 0.178, 0.446, 0.0]];
    let links = [0, 1, 3].into_iter().flat_map(|to| (0..4).map(move |from| (from, to)));
    let lines = links
        .filter(|(from, to)| from != to)
        .map(|(from, to)| format!("{} {} {}\n", from + 1, to + 1, w[to][from]));
    lab.write("w.txt", lines.collect::<String>());
    let run = lab.run("friedkin-johnsen network.file=w.txt network.directed=true network.weight=1 opinion.initial=[25,25,75,85]");
    assert_all_near(&last(&run), &[60.020849, 59.983966, 75.0, 74.986205], 1e-6);
}

#[test]
fn w_msr_withstands_the_liar_who_captures_averaging() {
    let lab = Lab::new();
    for says in ["3+sin(t)", "-1e300", "100*(-1)^listener", "0.5"] {
        let run = lab.run(&format!("w-msr event.1.lie.says={says}"));
        assert_eq!(
            (run.verify().verdict(), &run.summary["faulty_agents"]["liars"]),
            ("consensus", &serde_json::json!([1]))
        );
        let honest = run.opinions().into_iter().flat_map(|row| row[1..].to_vec());
        assert!(honest.into_iter().all(|y| (2.0 / 7.0 - 1e-15..=1.0).contains(&y)), "{says}");
    }
    let plain = lab.run("w-msr parameters.F=0 event.1.lie.says=3 time.horizon=400");
    assert_all_near(&last(&plain)[1..], &[3.0], 1e-9);
}

#[test]
fn no_agent_stops_before_all_agree() {
    let lab = Lab::new();
    for settings in
        ["", "network.shape=scale-free", "network.shape=chain links.jitter=2 links.loss=0.2"]
    {
        let stopping = format!("self-stopping time.horizon=20000 {settings}");
        let run = lab.run(&stopping);
        assert!(
            run.verify().figure("ticks") < 20000.0 && spread(&last(&run)) <= 1e-6,
            "{settings}"
        );
        // Each agent's `agreed` of the tick before, beside the spread that it judged.
        let seen = lab.local(&format!("{stopping} rule.state.agreed=0 record.state=agreed"));
        let (claims, rows) = (seen.table("state.csv"), seen.opinions());
        let first = claims.iter().position(|row| row[2..].contains(&1.0)).unwrap();
        assert!(spread(&rows[first - 1]) <= 1e-6, "{settings}");
    }
}

#[test]
fn event_triggering_saves_two_messages_in_three() {
    let lab = Lab::new();
    let plain = lab.run("network.shape=ring network.agents=20 opinion.initial=x opinion.reaction=0 control.method=none consensus.tolerance=1e-3");
    let sparing = lab.run("event-triggered");
    let [plain, sparing] = [plain, sparing].map(|run| run.figure("messages.to_consensus"));
    assert!(3.0 * sparing <= plain, "{sparing} against {plain}");
}

#[test]
fn gossip_keeps_the_mean() {
    assert_all_near(&last(&Lab::new().run("gossip")), &[0.525], 1e-6);
}

#[test]
fn every_protocol_runs_on_other_networks() {
    let lab = Lab::new();
    lab.write("g.txt", "a b\nb c\nc a\nc d\nd a\nb d\n");
    let agreeing = ["ratio", "momentum", "gossip", "event-triggered", "self-stopping"];
    for name in agreeing.into_iter().chain(["hegselmann-krause", "friedkin-johnsen", "w-msr"]) {
        for network in [
            "network.file=g.txt",
            "network.shape=grid network.agents=9",
            "network.shape=small-world network.agents=16",
        ] {
            let run = lab.local(&format!("{name} {network} time.horizon=3000"));
            let agreed = run.verdict() == "consensus";
            assert!(
                run.verdict() != "diverged" && (agreed || !agreeing.contains(&name)),
                "{name} {network}"
            );
        }
    }
}
