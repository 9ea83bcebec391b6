//! The wall clock. Whatever the machine's load does to a run, it must replay.

use crate::support::Lab;

#[test]
fn a_run_of_45_processes_replays_bit_for_bit() {
    let lab = Lab::new();
    let faults = "links.delay=12ms links.jitter=8ms links.loss=0.1 event=[{tick=50,cut=[3,4]},{tick=99,nudge={agent=7,by=1}}]";
    let run = lab.run(&format!("time.clock=wall time.tick=10ms time.horizon=300 control.method=feedback control.beta=1e-4 {faults}"));
    assert_eq!(run.verify().figure("processes"), 45.0);
    assert!(run.figure("seconds.run") >= 3.0 && run.figure("messages.mean_age") >= 1.0);

    let ages = run.read("ages.csv");
    let (kept, last) = ages.trim_end().rsplit_once(',').unwrap();
    lab.write("run-0/ages.csv", format!("{kept},{}\n", last.parse::<u32>().unwrap() + 1));
    lab.line("verify run-0").expect(1, "ages.csv: it has changed").expect(1, "at tick ");
}

#[test]
fn configured_delays_are_real_ones_in_one_process_too() {
    let run = Lab::new().local("network.agents=5 time.clock=wall time.tick=4ms links.delay=14ms links.delay_own=true time.dt=0.2 time.horizon=20 control.method=local");
    assert!(
        run.verify().table("ages.csv")[20..].iter().map(|row| row[1]).sum::<f64>() >= 80.0 * 2.5
    );
}

#[cfg(target_os = "linux")]
#[test]
fn neighbours_carry_on_without_a_dead_agent_and_late_ticks_are_counted() {
    use crate::support::linux::{Signal, agents_of, signal};
    let lab = Lab::new();
    let running = lab.start("run network.agents=6 time.clock=wall time.horizon=500 control.method=local links.timeout=20 --json --out out");
    lab.wait_for_rows("out", 30);
    let agents = agents_of(running.child.id());
    signal(agents[2], Signal::KILL);
    signal(agents[4], Signal::STOP);
    std::thread::sleep(std::time::Duration::from_millis(200));
    signal(agents[4], Signal::CONT);
    let run = lab.finished("out", running.wait());
    assert_eq!(
        (run.verify().figure("wall.lost_agents.0.agent"), run.figure("recoveries")),
        (3.0, 0.0)
    );
    assert!(run.figure("wall.missed_deadlines") >= 5.0);
    let (opinions, died) = (run.opinions(), run.figure("wall.lost_agents.0.tick") as usize);
    assert!(opinions[died][2] == opinions[500][2] && opinions[died][1] != opinions[500][1]);
    assert!(run.read("report.html").contains("carried on without agent 3"));
}

#[cfg(target_os = "linux")]
#[test]
fn a_resumed_run_remembers_who_died_and_counts_what_was_sent_to_them() {
    use crate::support::linux::{Signal, agents_of, signal};
    for layout in ["--local", "--processes 2"] {
        let lab = Lab::new();
        let running = lab.start("run network.agents=4 time.clock=wall time.horizon=700 control.method=local control.agents=[2,4] --checkpoint-every 0.2 --out out");
        lab.wait_for_rows("out", 30);
        signal(agents_of(running.child.id())[1], Signal::KILL);
        running.word_after("the others carry");
        let written = crate::support::table(&lab.path("out/controls.csv")).len();
        let is_later = |name: &str| {
            name.strip_prefix("tick-")?
                .strip_suffix(".bin")?
                .parse()
                .ok()
                .filter(|&tick: &usize| tick > written + 50)
        };
        crate::support::wait_until("a checkpoint follows the death", || {
            let mut entries =
                std::fs::read_dir(lab.path("out/checkpoint")).into_iter().flatten().flatten();
            entries.any(|entry| is_later(entry.file_name().to_str().unwrap()).is_some())
        });
        drop(running);
        let run = lab.finished("out", lab.line(&format!("resume out --json {layout}")));
        let died = run.verify().figure("wall.lost_agents.0.tick");
        assert_eq!(run.opinions()[died as usize][1], run.opinions()[700][1]);
        assert!(run.figure("messages.lost") >= 2.0 * (700.0 - died));
        assert_eq!(run.figure("messages.sent"), 4.0 * 700.0 + 2.0 * died);
    }
}
