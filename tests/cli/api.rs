//! The library gives what the program gives.

use crate::support::{Lab, PROGRAM};
use opinet::{Controls, Error, Launch, Scenario, Simulation, Verdict};

#[test]
fn a_library_run_has_the_bits_of_a_cluster() {
    let scenario = Scenario::open("noisy").unwrap().set("network.agents", 7).unwrap();
    let (run, cluster) = (scenario.run().unwrap(), Lab::new().run("noisy network.agents=7"));
    assert_eq!(run.opinions().map(|row| row.1.to_vec()).collect::<Vec<_>>(), cluster.opinions());
    assert_eq!(
        (run.final_rms(), run.control_cost()),
        (Some(cluster.figure("final_rms")), Some(cluster.figure("control_cost")))
    );

    let applied = Controls::new(run.controls().map(<[f64]>::to_vec)).unwrap();
    assert_eq!(scenario.run_with(&applied).unwrap().final_rms(), run.final_rms());
    assert_ne!(scenario.run_with(&scenario.plan().unwrap()).unwrap().final_rms(), run.final_rms());
}

#[test]
fn mistakes_are_errors() {
    let scenario =
        Scenario::from_toml("network.agents = 3\ntime.horizon = 2\ncontrol.limit = 1").unwrap();
    let refusal = |result: Result<opinet::Run, Error>| result.unwrap_err().to_string();
    assert_eq!(
        scenario.run_with(&Controls::new([[0.0; 2]; 2]).unwrap()).unwrap().verdict(),
        Verdict::NoConsensus
    );
    assert!(
        refusal(scenario.run_with(&Controls::new([[0.0; 2]; 3]).unwrap()))
            .contains("needs 2 rows of 2")
    );
    assert!(
        refusal(scenario.run_with(&Controls::new([[9.0; 2]; 2]).unwrap()))
            .contains("control.limit")
    );
    assert!(refusal(scenario.set("time.dtt", 1).unwrap().run()).contains("did you mean `dt`?"));
    assert!(
        Controls::new([vec![1.0, 2.0], vec![3.0]]).is_err() && Controls::new([[f64::NAN]]).is_err()
    );
}

/// Steps `scenario` under the law of `control.method = "local"`, and calls `between` before each step.
fn steer(
    lab: &Lab,
    scenario: &Scenario,
    launch: Launch,
    mut between: impl FnMut(&mut Simulation),
) -> crate::support::Run {
    let mut simulation =
        Simulation::start(scenario, launch.program([PROGRAM]).report(false)).unwrap();
    while !simulation.is_done() {
        between(&mut simulation);
        let controls: Vec<f64> = simulation
            .controlled()
            .iter()
            .map(|&agent| -0.25 * simulation.opinions()[agent])
            .collect();
        simulation.step(&controls, 1).unwrap();
    }
    simulation.finish().unwrap();
    lab.finished("out", lab.line("resume out --json"))
}

#[test]
fn an_external_law_gives_the_bytes_of_local_control() {
    for (processes, more) in [
        (0, "time.hold=3"),
        (3, "time.scheme=rk4"),
        (0, "time.stop=consensus"),
        (2, "time.stop=consensus"),
        (2, "opinion.reaction=y^2"),
    ] {
        let (lab, settings) = (
            Lab::new(),
            format!("network.agents=5 links.jitter=2 time.horizon=900 record.every=7 {more}"),
        );
        let pairs = settings.split(' ').filter_map(|setting| setting.split_once('='));
        let scenario =
            pairs.fold(Scenario::new(), |scenario, (key, value)| scenario.set(key, value).unwrap());
        let run = steer(
            &lab,
            &scenario,
            Launch::new(lab.path("out")).processes(processes),
            |simulation| {
                if simulation.tick() == 1 {
                    assert_eq!(simulation.event("nudge = { agent = 2, by = 1 }"), Ok(2));
                    for (controls, ticks) in
                        [(&[0.0][..], 1), (&[0.0, f64::NAN], 1), (&[0.0, 0.0], 0)]
                    {
                        assert!(matches!(simulation.step(controls, ticks), Err(Error::Input(_))));
                    }
                }
            },
        );
        let local = lab.local(&format!("{settings} control.method=local control.gain=0.25 event=[{{tick=2,nudge={{agent=2,by=1}}}}]"));
        run.verify().assert_same_bytes(&local, &settings);
        lab.line("run out/scenario.toml").expect(2, "start it from Python or Rust");
    }
}

#[test]
fn external_controls_take_the_control_path() {
    let lab = Lab::new();
    let text = "network.agents = 4\ntime.horizon = 400\ncontrol = { observe = [2], delay = 3, loss = 0.25, noise = 0.1 }";
    let mut simulation =
        Simulation::start(&Scenario::from_toml(text).unwrap(), Launch::new(lab.path("out")))
            .unwrap();
    let mut errors = Vec::new();
    for tick in 1..=400 {
        errors.extend(
            simulation.observation()[0].map(|seen| (seen - simulation.opinions()[1]).powi(2)),
        );
        simulation.step(&[f64::from(tick) / 1024.0; 2], 1).unwrap();
    }
    simulation.finish().unwrap();
    assert!((270..330).contains(&errors.len()));
    crate::support::assert_near(
        errors.iter().sum::<f64>() / errors.len() as f64,
        0.01,
        0.2,
        "noise",
    );
    let applied: Vec<f64> = crate::support::table(&lab.path("out/controls.csv"))
        .iter()
        .map(|row| 1024.0 * row[2])
        .collect();
    let fresh = (3..400).filter(|&tick| applied[tick] == tick as f64 - 2.0).count();
    let kept = (3..400).filter(|&tick| applied[tick] == applied[tick - 1]).count();
    assert!(applied[..3] == [0.0; 3] && fresh + kept == 397 && (70..130).contains(&kept));
}
