//! How long, how many messages, and how much delay.

use crate::check::check;
use crate::support::{Lab, assert_near};
use crate::sweep::{column, rows};
use serde_json::{Value, json};

const CHAIN: &str = "opinion.reaction=0 opinion.initial=x control.method=none time.horizon=40000";

#[test]
fn time_to_consensus_is_exact_in_any_layout_and_at_any_spacing() {
    let lab = Lab::new();
    lab.line("sweep averaging time.horizon=6000 --vary=links.delay=0..2,5,10 --out ring")
        .expect(0, "from tick");
    assert_eq!(column(&lab, "ring", "consensus_tick"), [403.0, 667.0, 933.0, 1729.0, 4647.0]);
    assert_eq!(column(&lab, "ring", "messages.to_consensus")[0], 403.0 * 40.0);
    lab.line(&format!("sweep {CHAIN} --vary=links.delay=0,1,5 --out chain")).expect(0, "3 reached");
    assert_eq!(column(&lab, "chain", "consensus_tick"), [8371.0, 13692.0, 34985.0]);
    for layout in ["--local", "--processes 3", "record.every=1000", "record.every=7 --processes 2"]
    {
        let run = lab.run(&format!("averaging links.delay=2 time.horizon=1500 {layout}"));
        assert_eq!(run.verify().figure("consensus_tick"), 933.0, "{layout}");
    }
    lab.line("run averaging time.horizon=800 --local").expect(0, "from tick 403");
    assert!(lab.local("averaging time.horizon=400").summary["consensus_tick"].is_null());
}

#[test]
fn a_run_can_stop_at_consensus() {
    let lab = Lab::new();
    for settings in
        ["averaging time.horizon=1e8 record.every=50", "local network.agents=6 time.horizon=900"]
    {
        let run = crate::layouts::assert_layouts_agree(
            &lab,
            &format!("{settings} time.stop=consensus time.hold=10"),
        );
        let last = run.table("opinions.csv").pop().unwrap()[0];
        assert_eq!(
            (run.figure("consensus_tick") + 10.0, &run.summary["stopped"]),
            (last, &json!("consensus"))
        );
    }
}

#[test]
fn check_predicts_the_decay_and_the_largest_delay() {
    let lab = Lab::new();
    let figure = |settings: &str, field: &str| check(&lab, settings)[field].as_f64().unwrap();
    assert_near(figure("averaging", "lambda_2"), 0.0326290, 2e-6, "lambda_2");
    for (delay, factor) in
        [(0, 0.967371), (1, 0.980187), (2, 0.985786), (5, 0.992313), (10, 0.997632)]
    {
        assert_near(
            figure(&format!("averaging links.delay={delay}"), "convergence_factor"),
            factor,
            1e-6,
            "ring",
        );
    }
    assert_eq!(
        [1.0, 0.1].map(|dt| figure(&format!("averaging time.dt={dt}"), "largest_delay")),
        [0.0, 11.0]
    );
    lab.write("g.txt", "1 2\n2 3\n3 4\n1 5\n2 8\n2 4\n5 6\n5 7\n3 7\n4 8\n6 7\n7 8\n2 7\n");
    for (weight, factor) in [("", 0.816045), ("network.weight=metropolis", 0.812555)] {
        assert_near(
            figure(&format!("averaging network.file=g.txt {weight}"), "convergence_factor"),
            factor,
            1e-6,
            weight,
        );
    }
    for settings in [
        "network.shape=complete network.agents=5 links.delay=3",
        "network.shape=chain network.agents=6 network.ends=anchored links.delay=1 time.scheme=rk4",
    ] {
        let settings = format!("averaging {settings} opinion.initial=rand()");
        let spread = |ticks: u32| {
            lab.local(&format!("{settings} time.horizon={ticks}")).figure("final_spread")
        };
        assert_near(
            (spread(80) / spread(30)).powf(0.02),
            figure(&settings, "convergence_factor"),
            0.02,
            &settings,
        );
    }
    let said = lab.line("check averaging network.agents=2000");
    assert!(
        said.expect(0, "skipped above 500").stdout.find("decay") < said.stdout.find("[network]")
    );
}

#[test]
fn the_search_finds_the_largest_delay() {
    let lab = Lab::new();
    let ring = "sweep averaging time.dt=0.1 links.delay_own=true --json";
    let found = lab.line(&format!("{ring} --search=links.delay=0..50 --out out")).json();
    assert_eq!(
        found["search"],
        json!({ "key": "links.delay", "consensus": 11.0, "no_consensus": 12.0 })
    );
    assert_eq!(json!(rows(&lab, "out").len()), found["runs"]);
    assert_eq!(
        lab.line(&format!("{ring} --search=links.delay=0..50 --out out --resume")).json(),
        found
    );
    assert_eq!(
        lab.line(&format!("{ring} --search=links.delay=0..5")).expect(1, "").json()["search"],
        Value::Null
    );
    let step = lab
        .line("sweep averaging links.delay=1 links.delay_own=true --search=time.dt=0.1..1 --json")
        .json();
    assert_near(
        step["search"]["consensus"].as_f64().unwrap(),
        0.745,
        0.007,
        "just below the Levin–May bound",
    );
}

#[test]
fn designs_scenarios_and_rules_go_side_by_side() {
    let lab = Lab::new();
    lab.write("d.csv", "\u{feff},links.delay,opinion.initial\r\n0,1,\r\n1,2.0,\"min(x, 9)\"\r\n");
    lab.line("sweep averaging --design d.csv --vary=seed=4,5 --out d").expect(0, "4 runs");
    assert_eq!(column(&lab, "d", "consensus_tick"), [667.0, 667.0, 933.0, 933.0]);
    lab.write("d.csv", "links.delay\n1\n2,3\n");
    lab.line("sweep --design d.csv").expect(2, "d.csv:3");

    lab.write("mine.toml", "[rule]\nstep = 'y = y + sum(weight * (their.y - y))'");
    lab.line("sweep averaging --vary=rule=averaging,mine.toml,momentum --out r")
        .expect(0, "3 reached");
    let ticks = column(&lab, "r", "consensus_tick");
    assert!(ticks[..2] == [403.0, 403.0] && ticks[2] < 300.0);
    assert!(lab.path("r").join(&rows(&lab, "r")[1]["inputs"]).is_file());
    lab.line("sweep --vary=scenario=averaging,linear network.agents=6 --out s")
        .expect(0, "2 reached");
    assert_eq!(
        rows(&lab, "s").iter().map(|row| row["judged"].clone()).collect::<Vec<_>>(),
        ["spread", "largest error"]
    );
    lab.line("sweep lattice control.method=none --vary=network.shape=grid,ring,scale-free")
        .expect(0, "3 runs");
}

#[test]
fn a_sweep_keeps_runs_and_inputs_and_goes_on_where_it_was_cut_off() {
    let lab = Lab::new();
    lab.write("a/g.txt", "1 2\n2 3\n");
    lab.write("b/g.txt", "1 2\n2 3\n3 1\n");
    let sweep = "sweep averaging links.loss=0.2 --vary=network.file=a/g.txt,b/g.txt --seeds 3 --keep --out out";
    lab.line(sweep).expect(0, "6 runs");
    let whole = rows(&lab, "out");
    let copy = std::fs::read_to_string(lab.path("out").join(&whole[5]["inputs"])).unwrap();
    assert_eq!((&copy[..], &whole[5]["folder"][..]), ("1 2\n2 3\n3 1\n", "kept/6"));
    lab.line("verify out/kept/6").expect(0, "bit for bit");

    let table = std::fs::read_to_string(lab.path("out/sweep.csv")).unwrap();
    lab.write("out/sweep.csv", &table[..table.find("kept/3").unwrap()]);
    std::fs::remove_dir_all(lab.path("out/kept/1")).unwrap();
    for other in ["links.delay=1", "--vary=links.delay=1", "seed=1"] {
        lab.line(&format!("{sweep} {other} --resume")).expect(2, "repeat the first command");
    }
    lab.line(&format!("{sweep} --resume")).expect(0, "6 runs: 6 reached");
    let again = rows(&lab, "out");
    assert!(
        again[..2] == whole[..2] && !lab.path("out/kept/1").exists(),
        "finished runs were repeated"
    );
    assert!(
        again.iter().map(|row| &row["final_mean"]).eq(whole.iter().map(|row| &row["final_mean"]))
    );
    lab.write("b/g.txt", "1 2\n");
    lab.line(&format!("{sweep} --resume")).expect(2, "other values, seeds or files");
}

#[test]
fn a_vanishing_delay_and_a_very_long_run_are_spoken_of() {
    let lab = Lab::new();
    lab.line("check links.delay=4ms time.tick=10ms").expect(0, "rounds to 0");
    lab.line("check event=[{tick=1,links={jitter=0.3}}]").expect(0, "rounds to 0");
    assert_eq!(check(&lab, "links.delay=6ms time.tick=10ms")["warnings"], json!([]));
    let running = lab.start("run network.agents=10000 control.method=none --local");
    running.word_after("200,000,000 ticks will take about");
}
