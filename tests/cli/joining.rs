//! `coordinator` and `agent`, started by someone else.

use crate::support::{Lab, Running};
use opinet_proto::transport::{Transport, opening_with};
use opinet_proto::v1::coordinator_client::CoordinatorClient;
use opinet_proto::v1::{AgentMessage, Hello, Ready, agent_message::Kind};
use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::time::Duration;
use tonic::Code;

pub const TOKEN: &str = "a-token-for-these-tests-alone";

pub fn with_token(lab: &Lab, token: &str, line: &str) -> Running {
    let mut command = lab.command(line);
    command.env("OPINET_TOKEN", token);
    lab.spawn(command)
}

/// A coordinator that writes to `out`, and its address.
pub fn coordinator(lab: &Lab, token: &str, flags: &str) -> (Running, String) {
    let coordinator = with_token(
        lab,
        token,
        &format!("coordinator --listen 127.0.0.1:0 --json --no-report --out out {flags}"),
    );
    let address = coordinator.word_after("listening on ");
    (coordinator, address)
}

pub fn agents(lab: &Lab, token: &str, count: usize, flags: &str) -> Vec<Running> {
    (0..count).map(|_| with_token(lab, token, &format!("agent --join {flags}"))).collect()
}

pub fn assert_all_succeed(agents: Vec<Running>) {
    agents.into_iter().for_each(|agent| _ = agent.wait().expect(0, ""));
}

#[test]
fn agents_may_start_first_and_join_by_name_ipv4_or_ipv6_over_tls() {
    for (interface, name) in
        [("127.0.0.1", "localhost"), ("127.0.0.1", "127.0.0.1"), ("[::1]", "[::1]")]
    {
        let lab = Lab::new();
        let port =
            TcpListener::bind(format!("{interface}:0")).unwrap().local_addr().unwrap().port();
        let early = agents(&lab, TOKEN, 2, &format!("{name}:{port}"));
        early[0].word_after("waiting for the coordinator");
        lab.write("token", format!("\u{feff}{TOKEN}\r\n"));
        let mut by_variables = lab.command("agent");
        by_variables.envs([
            ("OPINET_JOIN", &*format!("{name}:{port}")),
            ("OPINET_TOKEN_FILE", "token"),
            ("OPINET_VERBOSE", "1"),
        ]);
        let late = lab.spawn(by_variables);
        let line = format!(
            "coordinator network.agents=7 --processes 3 --listen {interface}:{port} --json --out out --log-format json"
        );
        let run = lab.finished("out", with_token(&lab, TOKEN, &line).wait());
        run.assert_same_bytes(&lab.local("network.agents=7"), name);
        assert!(
            run.stderr.contains("with TLS")
                && run
                    .stderr
                    .lines()
                    .all(|line| serde_json::from_str::<serde_json::Value>(line).is_ok())
        );
        late.wait().expect(0, "holding agents");
        assert_all_succeed(early);
    }
}

#[test]
fn each_side_says_what_it_waited_for() {
    let lab = Lab::new();
    let (waiting, address) = coordinator(&lab, "", "network.agents=3 --wait 3");
    let lone = agents(&lab, "", 1, &address).remove(0);
    waiting
        .wait()
        .expect(3, "1 of 3 agent processes have joined")
        .expect(3, "2 of 3 agent processes did not join within 3 s");
    lone.wait().expect(3, "ended the run early");

    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    lab.line(&format!("agent --join {} --timeout 0.5 --wait 1", silent.local_addr().unwrap()))
        .expect(3, "no coordinator at");
    lab.line(&format!("coordinator --listen {} --out busy", silent.local_addr().unwrap()))
        .expect(2, "cannot listen on");
    lab.line("coordinator --listen 0.0.0.0:0").expect(2, "needs a token");
    with_token(&lab, "short", "coordinator --listen 127.0.0.1:0")
        .wait()
        .expect(2, "at least 16 characters");
}

/// Calls `Join` with `first` as its first message, and returns the refusal.
fn refusal(address: &str, first: Kind) -> tonic::Status {
    let transport = Transport {
        security: opinet_proto::Security::encrypted(TOKEN).unwrap(),
        timeout: Duration::from_secs(60),
        pings: false,
    };
    tokio::runtime::Runtime::new().unwrap().block_on(async {
        let (_sender, stream) = opening_with(AgentMessage { epoch: 0, kind: Some(first) });
        let mut client = CoordinatorClient::new(transport.dial(address).await.unwrap());
        client.join(transport.security.request(stream)).await.unwrap_err()
    })
}

#[test]
fn those_who_do_not_belong_are_refused_and_the_run_goes_on() {
    let lab = Lab::new();
    let settings = "network.agents=3 time.horizon=30000 control.method=local";
    let (running, address) = coordinator(&lab, TOKEN, settings);
    let mut members = agents(&lab, TOKEN, 2, &address);
    agents(&lab, "another-token-of-some-length", 1, &address)
        .remove(0)
        .wait()
        .expect(2, "the token is wrong");
    agents(&lab, "", 1, &address).remove(0).wait().expect(2, "the coordinator uses TLS");
    let hello = Hello { protocol: 1, address: "127.0.0.1:1".into(), ..Hello::default() };
    for (first, code, text) in [
        (
            Kind::Hello(Hello { protocol: 2, ..hello.clone() }),
            Code::FailedPrecondition,
            "protocol version 2",
        ),
        (
            Kind::Hello(Hello { run: "before".into(), ..hello.clone() }),
            Code::FailedPrecondition,
            "an earlier run",
        ),
        (
            Kind::Hello(Hello { address: "nowhere".into(), ..hello.clone() }),
            Code::InvalidArgument,
            "host:port",
        ),
        (
            Kind::Hello(Hello { instance: "x".repeat(40 << 20), ..hello }),
            Code::OutOfRange,
            "too large",
        ),
        (Kind::Ready(Ready {}), Code::InvalidArgument, "must be a Hello"),
    ] {
        let status = refusal(&address, first);
        assert!(status.code() == code && status.message().contains(text), "{status}");
    }
    members.extend(agents(&lab, TOKEN, 1, &address));
    lab.wait_for_rows("out", 2);
    let surplus = agents(&lab, TOKEN, 1, &address).remove(0);
    for target in [address, members[0].word_after(" as ")] {
        TcpStream::connect(target).unwrap().write_all(&[0xff; 5000]).ok();
    }
    surplus.wait().expect(2, "all 3 places are taken");
    let run = lab.finished("out", running.wait());
    run.assert_same_bytes(&lab.local(settings), "after strangers called");
    assert_eq!(run.figure("recoveries"), 0.0);
    assert!(!run.stderr.contains(TOKEN));
    assert_all_succeed(members);
}

#[test]
fn in_plain_text_the_token_is_still_checked() {
    let lab = Lab::new();
    let (running, address) = coordinator(&lab, TOKEN, "network.agents=2 --plaintext");
    agents(&lab, "wrong", 1, &format!("{address} --plaintext"))
        .remove(0)
        .wait()
        .expect(2, "the token is wrong");
    agents(&lab, TOKEN, 1, &address).remove(0).wait().expect(2, "the coordinator does not use TLS");
    assert_all_succeed(agents(&lab, TOKEN, 2, &format!("{address} --plaintext")));
    running.wait().expect(0, "in plain text");
}

#[test]
fn a_state_too_large_for_one_message_is_refused_at_once() {
    let lab = Lab::new();
    lab.line("run free network.agents=40000 links.delay=9000 time.horizon=1e4 --processes 1")
        .expect(2, "use 2 or more, or --local");
}
