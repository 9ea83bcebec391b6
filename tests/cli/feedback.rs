//! Feedback, local control and limits.

use crate::support::{Lab, assert_near};
use crate::sweep::column;

#[test]
fn feedback_holds_noisy_links_for_every_seed() {
    for (links, cost) in
        [("delay=2,jitter=2", 0.95), ("delay=5,jitter=5,loss=0.1", 1.38), ("loss=0.2", 0.64)]
    {
        let lab = Lab::new();
        lab.line(&format!(
            "sweep links={{{links}}} control.method=feedback seed=1 --seeds 10 --out out"
        ))
        .expect(0, "10 runs");
        assert!(column(&lab, "out", "final_rms").iter().all(|&rms| rms <= 1e-3), "{links}");
        assert!(
            column(&lab, "out", "control_cost").iter().all(|&found| found <= 1.5 * cost),
            "{links}"
        );
        let open_loop = lab.local(&format!("links={{{links}}} seed=1")).figure("final_rms");
        assert!(open_loop > 5.0 * column(&lab, "out", "final_rms")[0], "open loop, {links}");
    }
}

#[test]
fn feedback_recovers_from_what_open_loop_does_not() {
    for events in
        ["{tick=2000,nudge={agent=5,by=0.5}}", "{tick=1000,cut=[10,11]},{tick=1500,heal=[10,11]}"]
    {
        let rms = |method| {
            Lab::new()
                .local(&format!("event=[{events}] control.method={method}"))
                .figure("final_rms")
        };
        assert!(
            rms("feedback") < 1e-4 && rms("optimal") > 1e-2,
            "{events}: {} and {}",
            rms("feedback"),
            rms("optimal")
        );
    }
}

#[test]
fn feedback_knows_no_event_before_it_happens_and_survives_a_late_one() {
    let lab = Lab::new();
    let calm = lab.local("control.method=feedback");
    calm.assert_same_bytes(&lab.local(""), "without disturbances feedback is the plan");
    let late = lab.local("control.method=feedback event=[{tick=4001,nudge={agent=12,by=0.5}}]");
    assert_eq!(late.table("controls.csv")[..4010], calm.table("controls.csv")[..4010]);
    assert_ne!(late.table("controls.csv")[4010], calm.table("controls.csv")[4010]);
    assert!(
        late.figure("final_rms") < 0.02 && late.figure("control_cost") < 5.0,
        "{}",
        late.summary
    );
}

#[test]
fn local_control_needs_no_plan() {
    for (horizon, rms) in [(4050, 8.4775e-3), (12150, 1.5714e-6)] {
        assert_near(
            Lab::new()
                .local(&format!("control.method=local time.horizon={horizon}"))
                .figure("final_rms"),
            rms,
            1e-4,
            "local",
        );
    }
}

#[test]
fn a_limit_is_planned_for_and_never_passed() {
    let lab = Lab::new();
    let largest = |run: &crate::support::Run| {
        run.table("controls.csv")
            .iter()
            .flat_map(|row| &row[2..])
            .fold(0.0, |most, u| u.abs().max(most))
    };
    let planned = lab.local("control.limit=0.008");
    assert!(planned.figure("control_cost") <= 0.5932 && planned.figure("final_rms") <= 1.2e-8);
    assert!((0.00799..=0.008).contains(&largest(&planned)));
    for method in ["feedback", "local"] {
        let run =
            lab.local(&format!("control.limit=0.008 control.method={method} links.loss=0.05"));
        assert!(largest(&run) <= 0.008, "{method}");
        assert!(method == "local" || run.figure("final_rms") < 1e-3, "{}", run.summary);
    }
}
