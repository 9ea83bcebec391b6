//! The library gives what the program gives.

use crate::support::Lab;
use opinet::{Controls, Error, Scenario, Verdict};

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
