//! Feedback that sees little and late, and local control by a formula.

use crate::layouts::assert_layouts_agree;
use crate::support::{Lab, assert_near};

const NUDGE: &str = "event=[{tick=1000,nudge={agent=20,by=0.5}}]";

#[test]
fn feedback_makes_do_with_few_late_and_noisy_measurements() {
    for (observe, delay, noise, rms) in [
        ("all", 40, 0.0, 1.3e-6),
        ("[1,45]", 0, 0.0, 2.1e-6),
        ("[1,45]", 40, 0.0, 2.2e-6),
        ("[1,45]", 40, 1e-3, 2.7e-4),
    ] {
        let path = format!("control.observe={observe} control.delay={delay} control.noise={noise}");
        let run =
            Lab::new().local(&format!("control.method=feedback {NUDGE} {path} record.every=9999"));
        assert!((0.1..10.0).contains(&(run.figure("final_rms") / rms)), "{path}: {}", run.summary);
        assert_near(run.figure("control_cost"), 0.591, 0.01, &path);
    }
}

#[test]
fn it_copes_with_loss_on_the_path_and_jitter_on_the_links() {
    let lab = Lab::new();
    lab.line("sweep remote --seeds 10 --out out").expect(0, "10 runs");
    let errors = crate::sweep::column(&lab, "out", "final_rms");
    assert!(errors.iter().all(|&rms| rms <= 1e-2), "{errors:?}");
}

#[test]
fn controls_do_not_change_before_they_could_know() {
    let lab = Lab::new();
    let controls = |settings: String| {
        lab.local(&format!("control.method=feedback network.agents=12 {settings}"))
            .table("controls.csv")
    };
    // The nudge takes four ticks to reach agent 1, and measurements are ten apart.
    for (path, first) in [
        ("control.delay=13", Some(113)),
        ("control.observe=[1] control.delay=40", Some(150)),
        ("control.observe=[1]", Some(110)),
        ("control.loss=1", None),
    ] {
        let (calm, nudged) = (
            controls(path.to_owned()),
            controls(format!("{path} event=[{{tick=100,nudge={{agent=5,by=0.5}}}}]")),
        );
        assert_eq!(calm.iter().zip(&nudged).position(|(a, b)| a != b), first, "{path}");
    }
}

const ROUGH: &str = "remote network.agents=6 control.observe=ends control.noise=1e-4 control.delay=13 control.limit=0.5";

#[test]
fn the_path_has_the_same_bytes_in_every_layout() {
    assert_layouts_agree(&Lab::new(), &format!("{ROUGH} time.horizon=305"));
    Lab::new().run(&format!("{ROUGH} time.horizon=200 time.clock=wall time.tick=2ms")).verify();
}

#[cfg(target_os = "linux")]
#[test]
fn the_estimate_outlives_an_agent_and_the_coordinator() {
    let (lab, settings) = (Lab::new(), format!("{ROUGH} time.horizon=12000"));
    crate::recovery::assert_outlives_a_kill(&lab, &settings);
    let running = lab.start(&format!("run {settings} --checkpoint-every 0 --out cut"));
    lab.wait_for_rows("cut", 4000);
    drop(running);
    let resumed = lab.finished("cut", lab.line("resume cut --local --json"));
    resumed.assert_same_bytes(&lab.local(&settings), "after the coordinator died");
}

#[test]
fn check_says_when_the_observed_cannot_reveal_the_state() {
    let lab = Lab::new();
    lab.line("check control.method=feedback control.observe=[23]")
        .expect(0, "23 of 45: the observed agents cannot reveal");
    lab.write("g.txt", "1 2\n2 3\n");
    let rank = |agent| {
        crate::check::check(&lab, &format!("network.file=g.txt network.directed=true control.agents=[1] control.method=feedback control.observe=[{agent}]"))["observability_rank"].clone()
    };
    assert_eq!([1, 3].map(rank), [1, 3]);
    lab.line("check control.delay=3").expect(0, "are ignored, since `control.method` is `optimal`");
}

#[test]
fn a_local_law_is_one_line() {
    let lab = Lab::new();
    let run = assert_layouts_agree(
        &lab,
        "network.agents=7 control.agents=[7,2,3] parameters.k=i/10 control.law=-k*sign(y)*exp(-t/50) control.limit=0.5",
    );
    for (row, opinions) in run.table("controls.csv").iter().zip(run.opinions()) {
        for (u, agent) in row[2..].iter().zip([7, 2, 3]) {
            let wanted =
                -(agent as f64) / 10.0 * opinions[agent - 1].signum() * (-row[1] / 50.0).exp();
            assert_near(*u, wanted.clamp(-0.5, 0.5), 1e-14, "the law");
        }
    }
    lab.line("run control.law=-mean").expect(2, "control.law");
}
