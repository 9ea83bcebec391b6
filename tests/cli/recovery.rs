//! Crashes that lose nothing.

use crate::joining::{TOKEN, agents, assert_all_succeed, coordinator, with_token};
use crate::support::linux::{Signal, agents_of, is_alive, signal};
use crate::support::{Dice, Lab, Running, wait_until};
use std::fs;
use std::path::PathBuf;
use std::thread::sleep;
use std::time::{Duration, Instant};

const LONG: &str =
    "network.agents=5 time.horizon=12000 control.method=feedback links.jitter=2 links.loss=0.1";

fn states(lab: &Lab) -> Vec<PathBuf> {
    let entries = fs::read_dir(lab.path("out/checkpoint")).into_iter().flatten().flatten();
    let tick =
        |path: &PathBuf| path.file_stem()?.to_str()?.strip_prefix("tick-")?.parse::<u64>().ok();
    let mut states: Vec<PathBuf> =
        entries.map(|entry| entry.path()).filter(|path| tick(path).is_some()).collect();
    states.sort_by_key(tick);
    states
}

/// Leaves an interrupted run with two checkpoints in `out`.
fn interrupt(lab: &Lab, settings: &str) {
    let running = lab.start(&format!("run {LONG} {settings} --checkpoint-every 0 --out out"));
    wait_until("there are two checkpoints", || states(lab).len() >= 2);
    signal(running.child.id(), Signal::STOP);
    lab.line("resume out").expect(2, "another opinet is writing there");
    [Signal::INT, Signal::CONT].into_iter().for_each(|next| signal(running.child.id(), next));
    running.wait().expect(130, "opinet resume out");
}

#[test]
fn killed_agents_are_replaced_until_the_recoveries_run_out() {
    for allowed in [2, 1] {
        let lab = Lab::new();
        let running = lab.start(&format!(
            "run {LONG} --json --out out --checkpoint-every 0 --max-recoveries {allowed}"
        ));
        for (round, rows) in [(0, 500), (1, 2500)] {
            lab.wait_for_rows("out", rows);
            signal(agents_of(running.child.id())[round], Signal::KILL);
            running.word_after(&format!("agent {} (process", round + 1));
        }
        let mut ended = running.wait();
        if allowed == 1 {
            ended.expect(3, "has used its 1 recoveries");
            ended = lab.line("resume out --json --processes 2");
        }
        let run = lab.finished("out", ended);
        run.verify().assert_same_bytes(&lab.local(LONG), "after two kills");
        assert!(run.figure("recoveries") == 2.0 && !lab.path("out/checkpoint").exists());
    }
}

#[test]
fn whoever_joins_next_takes_a_dead_agents_place_and_agents_outlast_their_coordinator() {
    let lab = Lab::new();
    let (first, address) = coordinator(&lab, TOKEN, &format!("{LONG} --checkpoint-every 0"));
    let mut members = agents(&lab, TOKEN, 5, &address);
    lab.wait_for_rows("out", 500);
    drop(members.remove(2));
    first.word_after("rolling back");
    members.extend(agents(&lab, TOKEN, 1, &address));
    lab.wait_for_rows("out", 2500);
    drop(first);
    let run = lab.finished(
        "out",
        with_token(&lab, TOKEN, &format!("resume out --json --listen {address}")).wait(),
    );
    run.assert_same_bytes(&lab.local(LONG), "after a new agent and a new coordinator");
    assert_eq!(run.figure("recoveries"), 2.0);
    assert_all_succeed(members);
}

#[test]
fn an_agent_of_an_earlier_run_is_refused() {
    let lab = Lab::new();
    let (first, address) =
        coordinator(&lab, TOKEN, "network.agents=2 control.method=none time.horizon=1e8");
    let stale = agents(&lab, TOKEN, 2, &address);
    lab.wait_for_rows("out", 1);
    drop(first);
    let second =
        with_token(&lab, TOKEN, &format!("coordinator network.agents=2 --listen {address}"));
    stale.into_iter().for_each(|agent| _ = agent.wait().expect(2, "it belongs to an earlier run"));
    assert_all_succeed(agents(&lab, TOKEN, 2, &address));
    second.wait().expect(0, "consensus");
}

#[test]
fn damage_falls_back_to_what_is_whole() {
    let expected = Lab::new().local(LONG);
    let halve = |path: PathBuf| fs::write(&path, &fs::read(&path).unwrap()[..40]).unwrap();
    for damage in ["state", "plan", "rows", "zeros"] {
        let lab = Lab::new();
        interrupt(&lab, "");
        lab.line("verify out").expect(2, "the run is unfinished");
        match damage {
            "state" => halve(states(&lab).pop().unwrap()),
            "plan" => halve(lab.path("out/checkpoint/plan.bin")),
            "rows" => halve(lab.path("out/opinions.csv")),
            _ => {
                let mut rows = fs::read(lab.path("out/opinions.csv")).unwrap();
                rows[30..60].fill(0);
                lab.write("out/opinions.csv", rows);
            }
        }
        let run = lab.finished("out", lab.line("resume out --local --json"));
        assert!(
            run.stderr.contains("falling back")
                && run.stderr.contains("resuming from tick 0\n") == (damage != "state"),
            "{}",
            run.stderr
        );
        run.verify().assert_same_bytes(&expected, damage);
        assert_eq!(
            lab.line("resume out --json").json(),
            run.summary,
            "a finished run stays as it is"
        );
    }
}

#[test]
fn a_changed_scenario_or_input_is_not_resumed() {
    let lab = Lab::new();
    lab.write("y.csv", "0.5\n1\n2\n3\n4\n");
    interrupt(&lab, "opinion.file=y.csv");
    let event = |tick| format!("[[event]]\ntick = {tick}\nnudge = {{ agent = 1, by = 1 }}\n");
    type Edit<'a> = &'a dyn Fn(&str) -> String;
    let edits: [(&str, Edit<'_>, &str); 5] = [
        ("scenario.toml", &|text| text.replace("seed = 0", "seed = 1"), ";"),
        (
            "scenario.toml",
            &|text| format!("{text}[[links.override]]\nbetween = [1, 2]\ndelay = 1\n"),
            ";",
        ),
        ("scenario.toml", &|text| format!("{text}{}", event(1)), ": an event was added"),
        ("inputs/y.csv", &|text| text.replace('4', "5"), ";"),
        ("understood/opinions.csv", &|text| text.replace("4.0", "5.0"), ";"),
    ];
    let read = |name: &str| fs::read_to_string(lab.path("out").join(name)).unwrap();
    for (name, edit, how) in edits {
        let before = read(name);
        lab.write(&format!("out/{name}"), edit(&before));
        lab.line("resume out")
            .expect(2, &format!("{name}: it has changed since the run began{how}"));
        lab.write(&format!("out/{name}"), before);
    }
    lab.write("out/scenario.toml", read("scenario.toml") + &event(11999));
    lab.finished("out", lab.line("resume out --local --json")).verify();
}

#[test]
fn agents_wait_for_a_coordinator_that_is_evicted_and_comes_back() {
    let (lab, flags) = (Lab::new(), format!("{LONG} --resume --checkpoint-every 0"));
    let (first, address) = coordinator(&lab, TOKEN, &flags);
    let members = agents(&lab, TOKEN, 5, &address);
    wait_until("there is a checkpoint", || !states(&lab).is_empty());
    signal(first.child.id(), Signal::TERM);
    first.wait().expect(130, "interrupted");
    let again = || {
        with_token(&lab, TOKEN, &format!("coordinator --listen {address} --json --out out {flags}"))
            .wait()
    };
    let run = lab.finished("out", again());
    run.assert_same_bytes(&lab.local(LONG), "after an eviction");
    assert_all_succeed(members);
    assert_eq!((again().json(), run.figure("recoveries")), (run.summary.clone(), 1.0));
}

#[test]
fn a_full_disk_is_a_clear_error_and_the_run_resumes() {
    let (lab, settings) = (Lab::new(), "network.agents=9 time.horizon=30000 control.method=local");
    let arguments = crate::support::arguments(settings).join(" ");
    lab.shell(&format!("ulimit -f 3000; opinet run {arguments} --local --out out"))
        .expect(3, "cannot write out/opinions.csv");
    assert!(crate::support::table(&lab.path("out/opinions.csv")).len() > 1000);
    lab.finished("out", lab.line("resume out --json"))
        .assert_same_bytes(&lab.local(settings), "after a full disk");
}

/// Strikes once, at a random moment. Tells whether that killed the coordinator.
fn strike(lab: &Lab, running: &Running, dice: &mut Dice, seen: &mut Vec<u32>) -> bool {
    let (coordinator, began) = (running.child.id(), Instant::now());
    match dice.below(4) {
        0 => sleep(Duration::from_micros(dice.below(30_000) as u64)),
        1 => {
            while !lab.path("out/.opinet-draft").exists()
                && began.elapsed() < Duration::from_millis(300)
            {}
        }
        _ => sleep(Duration::from_millis(dice.below(350) as u64)),
    }
    let agents = agents_of(coordinator);
    seen.extend(&agents);
    let victims: Vec<u32> = agents.into_iter().filter(|_| dice.below(3) == 0).collect();
    let kind = dice.below(8);
    match kind {
        0..=2 => victims.into_iter().for_each(|agent| signal(agent, Signal::KILL)),
        3 => victims.into_iter().for_each(|agent| signal(agent, Signal::STOP)),
        4 => {
            signal(coordinator, Signal::STOP);
            sleep(Duration::from_millis(dice.below(1500) as u64));
            signal(coordinator, Signal::CONT);
        }
        _ => signal(coordinator, Signal::KILL),
    }
    kind > 4
}

/// `CAMPAIGN_RUNS=200` makes this the full campaign.
#[test]
fn any_faults_at_any_moment_end_in_the_undisturbed_bytes() {
    let runs = std::env::var("CAMPAIGN_RUNS").map_or(10, |runs| runs.parse().unwrap());
    let mut recoveries = 0.0;
    for seed in 0..runs {
        let (lab, mut dice) = (Lab::new(), Dice::new(seed));
        let settings = format!(
            "seed={seed} network.agents={} time.horizon=3000 time.hold=20 {} {} event=[{{tick=700,nudge={{agent=2,by=1}}}}]",
            4 + dice.below(4),
            dice.pick(&[
                "control.method=feedback",
                "control.method=optimal",
                "control.method=local",
                "opinion.reaction=-mean/99"
            ]),
            dice.pick(&["", "links.delay=2", "links.jitter=3 links.loss=0.2 links.burst=3"]),
        );
        let flags = "--json --no-report --checkpoint-every 0 --timeout 1 --max-recoveries 99";
        let begin = || match lab.path("out/scenario.toml").exists() {
            true => lab.start(&format!("resume out {flags}")),
            false => lab.start(&format!("run {settings} --out out --force {flags}")),
        };
        let (mut running, mut seen, mut log, mut kills) = (begin(), Vec::new(), String::new(), 0.0);
        for _ in 0..1 + dice.below(4) {
            if strike(&lab, &running, &mut dice, &mut seen) {
                log += &running.wait().stderr;
                (running, kills) = (begin(), kills + 1.0);
            }
        }
        let run = lab.finished("out", running.wait());
        log += &run.stderr;
        run.assert_same_bytes(&lab.local(&settings), &format!("seed {seed}: {log}"));
        // A kill may fall between counting a recovery and logging it.
        let logged =
            (log.matches("rolling back").count() + log.matches("resuming from").count()) as f64;
        assert!(
            (logged..=logged + kills).contains(&run.figure("recoveries")),
            "seed {seed}: {log}"
        );
        wait_until("no agent is left", || !seen.iter().any(|&agent| is_alive(agent)));
        recoveries += run.figure("recoveries");
    }
    println!("{runs} runs, {recoveries} recoveries");
    assert!(recoveries >= runs as f64 / 2.0);
}

/// Kills a process of a long run, which must then end as though undisturbed.
pub fn assert_outlives_a_kill(lab: &Lab, settings: &str) {
    let running =
        lab.start(&format!("run {settings} --json --no-report --out out --checkpoint-every 0"));
    lab.wait_for_rows("out", 500);
    signal(agents_of(running.child.id())[2], Signal::KILL);
    let (run, calm) = (lab.finished("out", running.wait()), lab.local(settings));
    run.verify().assert_same_bytes(&calm, "after a kill");
    assert_eq!(run.figure("recoveries"), 1.0);
    let [state, expected] = [run, calm].map(|run| fs::read(run.folder.join("state.csv")).ok());
    assert!(state == expected);
}
