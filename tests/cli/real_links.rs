//! Links that are slow or break for real, through a relay between the agents.

use crate::joining::{TOKEN, agents, assert_all_succeed, coordinator};
use crate::support::{Lab, Running};
use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex, mpsc};
use std::thread::{sleep, spawn};
use std::time::{Duration, Instant};

type Connections = Arc<Mutex<Vec<TcpStream>>>;

fn pass_on(mut from: TcpStream, mut to: TcpStream, delay: Duration) {
    let (sender, held) = mpsc::channel::<(Instant, Vec<u8>)>();
    spawn(move || {
        let mut buffer = [0; 4096];
        while let Ok(length @ 1..) = from.read(&mut buffer) {
            sender.send((Instant::now() + delay, buffer[..length].to_vec())).ok();
        }
    });
    spawn(move || {
        to.set_nodelay(true).ok();
        for (due, bytes) in held {
            sleep(due.saturating_duration_since(Instant::now()));
            to.write_all(&bytes).ok();
        }
        to.shutdown(Shutdown::Both).ok();
    });
}

/// An agent that its neighbours reach only through a relay, which holds all bytes for `delay`.
fn relayed_agent(lab: &Lab, join: &str, delay: Duration, connections: &Connections) -> Running {
    let relay = TcpListener::bind("127.0.0.1:0").unwrap();
    let (front, connections) = (relay.local_addr().unwrap(), connections.clone());
    let back = format!("127.0.0.2:{}", front.port());
    let agent =
        agents(lab, TOKEN, 1, &format!("{join} --advertise {front} --bind {back}")).remove(0);
    spawn(move || {
        for (caller, agent) in relay
            .incoming()
            .flatten()
            .filter_map(|caller| Some((caller, TcpStream::connect(&back).ok()?)))
        {
            connections.lock().unwrap().push(caller.try_clone().unwrap());
            pass_on(caller.try_clone().unwrap(), agent.try_clone().unwrap(), delay);
            pass_on(agent, caller, delay);
        }
    });
    agent
}

#[test]
fn a_wall_clock_run_reports_real_latency_and_verifies() {
    let lab = Lab::new();
    let (running, address) = coordinator(
        &lab,
        TOKEN,
        "network.agents=4 time.clock=wall time.tick=20ms time.horizon=120 control.method=local",
    );
    let members = (0..4)
        .map(|_| relayed_agent(&lab, &address, Duration::from_millis(70), &Connections::default()))
        .collect();
    let run = lab.finished("out", running.wait());
    assert!(
        run.verify().figure("wall.latency_ms") >= 70.0 && run.figure("messages.mean_age") >= 2.5,
        "{}",
        run.summary
    );
    assert_all_succeed(members);
}

#[test]
fn a_broken_link_between_living_agents_is_made_again() {
    for settings in ["time.horizon=20000", "time.horizon=1200 time.clock=wall"] {
        let (lab, connections) = (Lab::new(), Connections::default());
        let settings = format!("network.agents=3 control.method=local {settings}");
        let (running, address) = coordinator(&lab, TOKEN, &format!("{settings} --timeout 2"));
        let members =
            (0..3).map(|_| relayed_agent(&lab, &address, Duration::ZERO, &connections)).collect();
        lab.wait_for_rows("out", 150);
        connections.lock().unwrap()[0].shutdown(Shutdown::Both).unwrap();
        let run = lab.finished("out", running.wait());
        assert!(
            run.verify().figure("recoveries") == 1.0 && run.stderr.contains("broke"),
            "{}",
            run.stderr
        );
        assert_all_succeed(members);
    }
}
