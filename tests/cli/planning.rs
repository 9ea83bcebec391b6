//! Right answers, from a separate NumPy implementation of the model.

use crate::support::{Lab, assert_near};

/// Checks each scenario's cost to `share`, and its rms to a factor of 10, or 1e-9 if that is larger.
pub fn assert_optimal(share: f64, rows: &[(&str, f64, f64)]) {
    for &(settings, cost, rms) in rows {
        let lab = Lab::new();
        let run = lab.local(&format!("{settings} record.every=100000"));
        assert_near(run.figure("control_cost"), cost, share, settings);
        let found = run.figure("final_rms");
        assert!(
            found <= 1e-9f64.max(10.0 * rms) && (rms <= 1e-8 || found >= rms / 10.0),
            "{settings}: rms {found}"
        );
        assert_eq!(run.summary["planner"]["converged"], true, "{settings}");
    }
}

#[test]
fn the_default_run_reaches_consensus_on_45_processes() {
    let lab = Lab::new();
    let ended = lab.line("run");
    ended.expect(0, "consensus: 45 agents agree on 0").expect(0, "runs/paper-001/report.html");
    let summary = std::fs::read_to_string(lab.path("runs/paper-001/summary.json")).unwrap();
    let run = lab.finished("runs/paper-001", crate::support::Ended { stdout: summary, ..ended });
    assert_eq!(
        (run.figure("processes"), run.figure("ticks"), run.figure("messages.sent")),
        (45.0, 4050.0, 356_400.0)
    );
    assert!(run.figure("final_rms") <= 1e-9);
    assert_near(run.figure("control_cost"), 0.583751, 1e-3, "cost");
    assert!(run.figure("planner.iterations") <= 7.0);
    run.verify().assert_same_bytes(&lab.local(""), "the default");
    assert!(run.read("report.html").contains("<h1>consensus</h1>"));
}

#[test]
fn without_control_the_chain_drifts() {
    let lab = Lab::new();
    let run = lab.local("control.method=none");
    assert_near(run.figure("final_rms"), 1.3257198493, 1e-10, "rms");
    assert_near(run.figure("final_spread"), 5.4e-5, 0.01, "spread");
    assert_eq!(run.verdict(), "no-consensus");
    assert!(!run.folder.join("controls.csv").exists());
    assert_near(lab.local("free").figure("agreed_value"), 1.32572, 1e-5, "agreed value");
}

#[test]
fn the_plan_is_optimal_for_any_step_size_and_beta() {
    assert_optimal(
        1e-3,
        &[
            ("time.dt=0.5", 0.583806, 1.5e-11),
            ("time.dt=0.25", 0.583829, 1.5e-11),
            ("network.agents=5", 0.564135, 1e-11),
            ("network.agents=10", 0.578604, 1e-11),
            ("network.agents=20", 0.582547, 1e-11),
            ("network.agents=90", 0.583978, 1e-11),
            ("control.beta=1e-3", 0.582995, 4.9e-5),
            ("control.beta=1e-9", 0.583616, 2.0e-8),
            ("opinion.reaction=0", 0.338913, 1.5e-11),
        ],
    );
}

#[test]
fn stored_controls_repeat_a_run() {
    let lab = Lab::new();
    let planned = lab.local("network.agents=8");
    let given = lab.run("network.agents=8 control.method=file control.file=run-0/controls.csv");
    given.verify().assert_same_bytes(&planned, "controls from a file");
    lab.line("run network.agents=9 control.file=run-0/controls.csv")
        .expect(2, "it has 128 rows, but the run has 162 ticks");
}

#[test]
fn a_reaction_that_blows_up_diverges_cleanly() {
    for method in ["none", "optimal"] {
        let lab = Lab::new();
        let settings = format!("network.agents=9 opinion.reaction=5*y^3 control.method={method}");
        let run = lab.run(&settings);
        assert_eq!(
            (run.verdict(), &run.summary["final_rms"]),
            ("diverged", &serde_json::Value::Null)
        );
        assert_eq!(run.opinions().len() as f64, run.figure("diverged.tick"));
        assert!(run.opinions().concat().iter().all(|y| y.abs() <= 1e12));
        assert_eq!(run.stderr.contains("the planner did not converge"), method == "optimal");
        let local = lab.local(&settings);
        run.verify().assert_same_bytes(&local, method);
        assert_eq!(run.summary["diverged"], local.summary["diverged"]);
    }
}
