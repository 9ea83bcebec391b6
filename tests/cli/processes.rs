//! Whatever happens to a run, no agent outlives it.

use crate::support::linux::{Signal, agents_of, command_line, is_alive, signal};
use crate::support::{Lab, Running, table, wait_until};
use std::process::Stdio;

/// A run that would take hours, once it is under way.
fn endless(lab: &Lab, flags: &str) -> (Running, Vec<u32>) {
    let run = lab.start(&format!("run network.agents=5 control.method=none time.horizon=1e8 record.every=50 --out out {flags}"));
    lab.wait_for_rows("out", 3);
    let agents = agents_of(run.child.id());
    assert_eq!(agents.len(), 5);
    (run, agents)
}

fn assert_cleaned_up(lab: &Lab, agents: &[u32]) {
    wait_until("all agents are gone", || !agents.iter().any(|&pid| is_alive(pid)));
    assert!(table(&lab.path("out/opinions.csv")).len() >= 3);
    assert!(!lab.path("out/summary.json").exists());
}

#[test]
fn no_agent_outlives_its_coordinator_even_if_frozen() {
    for (how, code) in [(Signal::INT, 130), (Signal::TERM, 130), (Signal::KILL, -1)] {
        let lab = Lab::new();
        let (run, agents) = endless(&lab, "");
        signal(agents[1], Signal::STOP);
        signal(run.child.id(), how);
        assert_eq!(run.wait().code, code);
        assert_cleaned_up(&lab, &agents);
    }
}

#[test]
fn a_killed_or_frozen_agent_fails_the_run_by_name() {
    for how in [Signal::KILL, Signal::STOP] {
        let lab = Lab::new();
        let (run, agents) = endless(&lab, "--max-recoveries 0 --timeout 2");
        signal(agents[2], how);
        run.wait().expect(
            3,
            &format!("error: agent 3 (process {}) died or stopped answering", agents[2]),
        );
        assert_cleaned_up(&lab, &agents);
    }
}

#[test]
fn the_token_is_in_no_command_line_or_file_and_keeps_strangers_out() {
    let lab = Lab::new();
    let (run, agents) = endless(&lab, "--verbose");
    let environment = std::fs::read_to_string(format!("/proc/{}/environ", agents[0])).unwrap();
    let token =
        environment.split('\0').find_map(|entry| entry.strip_prefix("OPINET_TOKEN=")).unwrap();
    assert_eq!(token.len(), 64);
    let line = command_line(agents[0]);
    assert!(!line.contains(token) && !run.stderr().contains(token));
    lab.shell(&format!("! grep -r {token} out")).expect(0, "");
    let address = line.split(' ').find(|word| word.starts_with("127.0.0.1:")).unwrap();
    lab.line(&format!("agent --join {address}")).expect(2, "the token is missing");
}

#[test]
fn two_runs_at_once_do_not_disturb_each_other() {
    let lab = Lab::new();
    let runs = [12, 13].map(|agents| lab.start(&format!("run network.agents={agents} --json")));
    let summaries = runs.map(|run| run.wait().expect(0, "").json());
    for (summary, agents) in summaries.iter().zip([12, 13]) {
        assert_eq!(
            summary["digests"]["opinions.csv"],
            lab.local(&format!("network.agents={agents}")).summary["digests"]["opinions.csv"]
        );
    }
}

#[test]
fn a_closed_pipe_is_no_failure() {
    let lab = Lab::new();
    for line in [
        "run network.agents=4",
        "run network.agents=4 --json",
        "example paper",
        "verify runs/paper-001",
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let status = lab
            .command(line)
            .stdout(Stdio::from(writer.try_clone().unwrap()))
            .stderr(writer)
            .status()
            .unwrap();
        assert_eq!(status.code(), Some(0), "{line}");
    }
}
