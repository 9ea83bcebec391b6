//! The paper's differential equation: Runge–Kutta ticks, and the constant in its theorem.

use crate::check::check;
use crate::layouts::assert_layouts_agree;
use crate::planning::assert_optimal;
use crate::support::{Lab, Run, assert_near};

/// The rms that a run's controls leave on the paper's equation, by Kutta's 3/8 rule with 16 steps
/// a tick. It shares no code with opinet.
fn rms_on_the_equation(run: &Run, dt: f64) -> f64 {
    let mut y = run.opinions().swap_remove(0);
    let (last, scale, h) = (y.len() - 1, (y.len() as f64).powi(2), dt / 16.0);
    for row in run.table("controls.csv").iter().flat_map(|row| std::iter::repeat_n(row, 16)) {
        let moved = |shares: &[f64], slopes: &[Vec<f64>]| -> Vec<f64> {
            let change = |i: usize| {
                shares.iter().zip(slopes).map(|(share, slope)| share * slope[i]).sum::<f64>()
            };
            (0..=last).map(|i| y[i] + h * change(i)).collect()
        };
        let mut slopes = Vec::new();
        for shares in [&[][..], &[1.0 / 3.0], &[-1.0 / 3.0, 1.0], &[1.0, -1.0, 1.0]] {
            let z = moved(shares, &slopes);
            let pull = |i: usize| (z[i.saturating_sub(1)] + z[last.min(i + 1)] - 2.0 * z[i]) / 3.0;
            let mut slope: Vec<f64> =
                (0..=last).map(|i| pull(i) + z[i] * (-z[i] * z[i]).exp() / scale).collect();
            (slope[0], slope[last]) = (slope[0] + row[2], slope[last] + row[3]);
            slopes.push(slope);
        }
        y = moved(&[0.125, 0.375, 0.375, 0.125], &slopes);
    }
    (y.iter().map(|y| y * y).sum::<f64>() / y.len() as f64).sqrt()
}

#[test]
fn eulers_controls_miss_the_equation_in_first_order() {
    for (dt, rms) in [(1.0, 2.73e-4), (0.5, 1.37e-4)] {
        let run = Lab::new().local(&format!("time.dt={dt} record.every=99999"));
        assert_near(rms_on_the_equation(&run, dt), rms, 0.01, "Euler");
    }
}

#[test]
fn runge_kutta_controls_steer_the_equation_itself() {
    for (settings, dt, cost, missed) in [
        ("", 1.0, 0.583855, 1e-9),
        ("--local", 0.5, 0.583856, 1e-9),
        ("network.agents=20", 1.0, 0.583009, 1e-8),
    ] {
        let run = Lab::new().run(&format!("continuous time.dt={dt} record.every=99999 {settings}"));
        assert_near(run.verify().figure("control_cost"), cost, 1e-4, settings);
        let found = rms_on_the_equation(&run, dt);
        assert!(run.figure("final_rms") < 1e-10 && found <= missed, "{settings}: {found}");
    }
}

#[test]
fn halving_dt_shows_fourth_order_with_and_without_delay() {
    let lab = Lab::new();
    let system = "continuous network.agents=6 opinion.reaction=sin(y+t)/2+mean/9 opinion.coupling=sin(d) control.method=none time.horizon=8";
    for (delay, own) in [(0, false), (1, false), (1, true)] {
        let ends = [4, 8, 16].map(|steps| {
            let links = format!("links.delay={} links.delay_own={own}", delay * steps);
            lab.local(&format!("{system} time.dt={} {links}", 1.0 / f64::from(steps)))
                .opinions()
                .pop()
                .unwrap()
        });
        let gap = |at: usize| {
            ends[at].iter().zip(&ends[at + 1]).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max)
        };
        assert_near((gap(0) / gap(1)).log2(), 4.0, 0.05, &format!("delay {delay}, own {own}"));
    }
}

#[test]
fn runge_kutta_runs_have_the_same_bytes_in_every_layout() {
    let lab = Lab::new();
    for settings in [
        "links.delay=2",
        "links.delay=1 links.delay_own=true time.dt=0.5",
        "opinion.reaction=(y-mean)/99 control.method=feedback event=[{tick=9,nudge={agent=2,by=0.1}}] consensus.tolerance=1e-3",
        "links.jitter=2 links.loss=0.1 links.timeout=4 control.method=feedback consensus.tolerance=1e-2",
        "control.method=local time.horizon=900 event=[{tick=9,crash=3},{tick=20,revive=3},{tick=30,cut=[1,2]},{tick=50,heal=\"all\"}]",
    ] {
        let run = assert_layouts_agree(
            &lab,
            &format!("continuous network.agents=7 time.horizon=200 {settings}"),
        );
        assert_eq!(run.verdict(), "consensus", "{settings}: {}", run.summary);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_runge_kutta_run_outlives_a_killed_process() {
    let settings = "continuous network.agents=5 time.horizon=5000 control.method=feedback links.jitter=2 links.loss=0.1";
    crate::recovery::assert_outlives_a_kill(&Lab::new(), settings);
}

#[test]
fn runge_kutta_has_its_own_bounds_and_refusals() {
    let lab = Lab::new();
    let ring = "continuous network.shape=ring network.agents=20 opinion.reaction=0 opinion.initial=rand() control.method=none";
    assert_near(check(&lab, ring)["largest_dt"].as_f64().unwrap(), 2.785293563 * 0.75, 1e-9, "dt");
    assert_eq!(lab.local(&format!("{ring} time.dt=2")).verdict(), "consensus");
    lab.line(&format!("run {ring} time.dt=2.1")).expect(2, "the largest safe dt is 2.0889");
    let delayed = format!("{ring} time.dt=0.25 links.delay_own=true time.horizon=4000");
    let largest = check(&lab, &delayed)["largest_delay"].as_u64().unwrap();
    let verdicts = [largest, largest + 1]
        .map(|delay| lab.local(&format!("{delayed} links.delay={delay}")).verdict().to_owned());
    assert_eq!(verdicts, ["consensus", "diverged"]);
    for other in ["ratio", "wall", "extension"] {
        lab.line(&format!("run {other} time.scheme=rk4")).expect(2, "rk4");
    }
}

#[test]
fn the_worst_case_has_its_known_cost_and_its_opinions_attain_it() {
    let lab = Lab::new();
    for (agents, horizon, cost) in [
        (10, 200, 0.527046),
        (20, 800, 0.530745),
        (45, 4050, 0.532579),
        (90, 16200, 0.532941),
        (45, 1000, 1.392078),
        (45, 400, 5.572158),
    ] {
        let found = check(&lab, &format!("linear network.agents={agents} time.horizon={horizon}"));
        assert_near(
            found["worst_case_cost"].as_f64().unwrap(),
            cost,
            1e-3,
            &format!("{agents}, {horizon}"),
        );
    }
    lab.write("g.txt", "3 1\n1 0\n0 2\n2 4\n");
    for (at, system) in [
        "network.agents=12 consensus.target=2 links.delay=2 time.scheme=rk4",
        "network.file=g.txt control.agents=[\"3\"]",
    ]
    .into_iter()
    .enumerate()
    {
        let found = check(&lab, &format!("linear {system} --worst-case {at}.csv"));
        let run = lab.local(&format!("linear {system} opinion.file={at}.csv"));
        assert_near(
            run.figure("control_cost"),
            found["worst_case_cost"].as_f64().unwrap(),
            1e-3,
            system,
        );
    }
    lab.line("check --worst-case 0.csv").expect(2, "name a new file");
    lab.line("check network.agents=1000")
        .expect(0, "skipped: the network or its horizon is too large");
    lab.line("sweep linear --vary=network.agents=10,20 --out out").expect(0, "2 runs");
    assert_near(
        crate::sweep::column(&lab, "out", "worst_case_cost")[1],
        0.530745,
        1e-3,
        "in a sweep",
    );
}

#[test]
fn control_prevents_a_blow_up() {
    let lab = Lab::new();
    for (reaction, initial, cost) in [
        ("y^3/N^2", "2*sin(pi*x)", 1.636),
        ("2*y^2/N^2", "2", 4.2236),
        ("3*y*log(1+abs(y))/N^2", "5*sin(pi*x)", 7.0744),
    ] {
        let run =
            lab.local(&format!("blow-up opinion.reaction={reaction} opinion.initial={initial}"));
        assert!(
            run.verdict() == "consensus" && run.figure("control_cost") <= 1.001 * cost,
            "{}",
            run.summary
        );
    }
    assert_eq!(lab.local("blow-up control.method=none").verdict(), "diverged");
    let hopeless = lab.local("blow-up network.agents=8 opinion.reaction=y^3");
    assert!(hopeless.stderr.contains("weaken `opinion.reaction`"), "{}", hopeless.stderr);
}

#[test]
fn the_planner_foresees_time_outs() {
    let lab = Lab::new();
    for links in
        ["links.delay=6 links.timeout=2", "links.override=[{between=[4,5],loss=1,timeout=3}]"]
    {
        let run = lab.local(&format!("network.agents=9 {links}"));
        assert!(
            run.figure("final_rms") < 1e-9 && run.summary["warnings"] == serde_json::json!([]),
            "{}",
            run.summary
        );
    }
    // The plan for links that are ignored part of the time beats the plan that is blind to that.
    let lossy = "network.agents=30 links.loss=0.5";
    lab.local(lossy);
    let error = |control: &str| {
        lab.local(&format!("{lossy} links.timeout=0 {control}")).figure("final_rms")
    };
    assert!(5.0 * error("") < error("control.file=run-2/controls.csv"));
}

#[test]
fn controls_can_be_a_share_of_the_chain() {
    assert_optimal(1e-3, &[("network.ends=anchored control.agents=1/3..2/3", 0.00428443, 2.9e-13)]);
    let lab = Lab::new();
    for (share, agents, count) in [("40%..60%", 10, 2), ("0.4..0.6", 35, 7), ("0..1/2", 8, 4)] {
        let run = lab.local(&format!(
            "control.method=local control.agents={share} network.agents={agents} time.horizon=1"
        ));
        assert_eq!(run.table("controls.csv")[0].len() - 2, count);
    }
    lab.line("check control.agents=1..50%").expect(2, "mixes an agent's number with a share");
}

#[test]
fn a_lattice_of_three_dimensions_reaches_consensus() {
    let lab = Lab::new();
    let found = check(&lab, "network.layers=3 network.rows=4 network.columns=5");
    assert_eq!([&found["agents"], &found["links"]], [60, 2 * 20 + 3 * 15 + 4 * 12]);
    let run = assert_layouts_agree(&lab, "network.layers=4");
    assert_eq!((run.verdict(), run.table("controls.csv")[0].len() - 2), ("consensus", 64 - 8));
}
