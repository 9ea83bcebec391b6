//! The live page's server, through plain HTTP.

use crate::support::{Lab, Running, wait_until};
use serde_json::{Value, json};
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

struct Site {
    running: Running,
    host: String,
    token: String,
}

impl Site {
    fn start(lab: &Lab, flags: &str) -> Self {
        let site = Self::of(lab.start(&format!("run {flags} --live --out out")));
        wait_until("it runs", || site.state()["now"]["tick"].as_u64() > Some(0));
        site
    }

    fn of(running: Running) -> Self {
        let link = running.word_after("live at http://");
        let (host, token) = link.split_once("/?token=").unwrap();
        Self { host: host.to_owned(), token: token.to_owned(), running }
    }

    fn request(&self, line: &str, headers: &str, body: &str) -> (u16, String) {
        let mut stream = TcpStream::connect(&self.host).unwrap();
        let host = if headers.contains("Host") {
            String::new()
        } else {
            format!("Host: {}\r\n", self.host)
        };
        stream
            .write_all(
                format!(
                    "{line} HTTP/1.0\r\n{host}{headers}Content-Length: {}\r\n\r\n{body}",
                    body.len()
                )
                .as_bytes(),
            )
            .unwrap();
        let mut response = String::new();
        stream.read_to_string(&mut response).unwrap();
        (response[9..12].parse().unwrap(), response.split_once("\r\n\r\n").unwrap().1.to_owned())
    }

    fn state(&self) -> Value {
        serde_json::from_str(&self.request("GET /state?agent=4", "", "").1).unwrap()
    }

    fn try_to(&self, command: &Value) -> (u16, String) {
        self.request(
            "POST /command",
            &format!("Authorization: Bearer {}\r\n", self.token),
            &command.to_string(),
        )
    }

    #[track_caller]
    fn tell(&self, command: Value) {
        assert_eq!(self.try_to(&command), (204, String::new()));
    }

    fn finish(&self) {
        self.tell(json!({"command": "play"}));
        self.tell(json!({"command": "speed", "factor": 1000}));
        wait_until("it finishes", || self.state()["phase"] == "finished");
    }
}

#[test]
fn interventions_are_recorded_as_events_so_the_run_verifies_and_repeats() {
    let lab = Lab::new();
    let site = Site::start(&lab, "demo network.agents=8 time.horizon=3000 --max-recoveries 1");
    site.tell(json!({"command": "pause"}));
    site.tell(json!({"command": "event", "cut": [3, 4]}));
    let cut_at = || site.state()["marks"][0]["tick"].as_u64();
    wait_until("the cut shows", || site.state()["faults"][2]["cut"] == true);
    for step in 1..=3 {
        site.tell(json!({"command": "step"}));
        wait_until("it steps", || {
            site.state()["now"]["tick"].as_u64() == cut_at().map(|tick| tick + step)
        });
    }
    wait_until("the value ages", || {
        site.state()["selected"]["neighbours"] == json!([[3, 3], [5, 0]])
    });
    for event in [
        json!({"nudge": {"agent": 2, "by": 0.5}}),
        json!({"links": {"delay": 2, "loss": 0.1}}),
        json!({"heal": [3, 4]}),
    ] {
        site.tell(
            json!({"command": "event"})
                .as_object()
                .unwrap()
                .clone()
                .into_iter()
                .chain(event.as_object().unwrap().clone())
                .collect(),
        );
    }
    for _ in 0..2 {
        let before = site.state()["selected"]["process"]["pid"].clone();
        site.tell(json!({"command": "kill", "agent": 4}));
        wait_until("it is back", || site.state()["selected"]["process"]["pid"] != before);
    }
    site.finish();
    assert!(site.request("GET /metrics", "", "").1.contains("\nopinet_recoveries 2\n"));
    assert!(site.request("GET /report", "", "").1.contains("cut 3–4"));
    lab.line("verify out").expect(0, "bit for bit");
    let stored = std::fs::read_to_string(lab.path("out/opinions.csv")).unwrap();
    assert!(lab.local("out/scenario.toml").read("opinions.csv") == stored);

    site.tell(json!({"command": "restart", "method": "optimal", "keep_events": true}));
    wait_until("it restarts", || {
        site.state()["start"]["scene"]["method"] == "optimal" && site.state()["phase"] == "running"
    });
    assert_eq!(site.state()["marks"].as_array().unwrap().len(), 4);
    site.finish();
    lab.line("verify out-001").expect(0, "bit for bit");
}

#[test]
fn strangers_and_bad_commands_are_refused() {
    let lab = Lab::new();
    let site = Site::start(&lab, "demo --local --allow-host Lab.example");
    assert!(site.host.starts_with("127.0.0.1:"));
    let (bearer, pause) =
        (format!("Authorization: Bearer {}\r\n", site.token), r#"{"command": "pause"}"#);
    for (line, headers, status) in [
        ("POST /command", String::new(), 401),
        ("POST /command", "Authorization: Bearer guess\r\n".to_owned(), 401),
        ("POST /command", format!("{bearer}Origin: http://example.org\r\n"), 403),
        ("POST /command", format!("{bearer}Host: example.org\r\n"), 403),
        ("GET /state", "Host: example.org:80\r\n".to_owned(), 403),
        ("GET /metrics", "Host: lab.example:80\r\n".to_owned(), 200),
        ("GET /", "Origin: null\r\n".to_owned(), 403),
        ("GET /", "Host: localhost:9\r\n".to_owned(), 200),
    ] {
        assert_eq!(site.request(line, &headers, pause).0, status, "{headers}");
    }
    for (command, reason) in [
        (json!({"command": "event", "cut": [1, 9]}), "there is no link"),
        (json!({"command": "event", "links": {"loss": 2}}), "must be a probability"),
        (json!({"command": "event", "cut": [1, 2], "tick": 1}), "tick 1 has passed"),
        (json!({"command": "speed", "factor": -1}), "from 0.01"),
        (json!({"command": "kill", "agent": 1}), "only an agent process"),
        (json!({"command": "restart", "method": "file"}), "needs `control.file`"),
        (json!({"command": "explode"}), "unknown variant"),
    ] {
        let (status, text) = site.try_to(&command);
        assert!(status == 400 && text.contains(reason), "{command}: {text}");
    }
    assert_eq!(site.state()["paused"], false);

    let busy = TcpListener::bind("127.0.0.1:0").unwrap();
    lab.line(&format!("run --live={} --out busy", busy.local_addr().unwrap()))
        .expect(2, "choose another port");
    assert!(!lab.path("busy").exists());
}

#[test]
fn viewers_that_never_read_do_not_hold_up_the_run() {
    let lab = Lab::new();
    let site = Site::start(&lab, "demo --local");
    let stall = |_| {
        let mut stream = TcpStream::connect(&site.host).unwrap();
        stream
            .write_all(
                format!("GET / HTTP/1.1\r\nHost: {}\r\n\r\n", site.host).repeat(200).as_bytes(),
            )
            .unwrap();
        stream
    };
    let _stalled: Vec<TcpStream> = (0..20).map(stall).collect();
    site.finish();
    assert_eq!(site.state()["story"]["verdict"], "consensus");
    #[cfg(target_os = "linux")]
    crate::support::linux::signal(site.running.child.id(), crate::support::linux::Signal::INT);
    #[cfg(target_os = "linux")]
    site.running.wait().expect(0, "consensus");
}

#[cfg(target_os = "linux")]
#[test]
fn an_event_sent_while_agents_link_up_reaches_them() {
    use crate::joining::{TOKEN, agents, assert_all_succeed, coordinator};
    use crate::support::linux::{Signal, signal};
    let lab = Lab::new();
    let (running, address) = coordinator(
        &lab,
        TOKEN,
        "network.agents=2 time.horizon=50 control.method=local --live --timeout 60",
    );
    let (site, mut members) = (Site::of(running), agents(&lab, TOKEN, 1, &address));
    members[0].word_after("joined");
    signal(members[0].child.id(), Signal::STOP);
    members.extend(agents(&lab, TOKEN, 1, &format!("{address} --verbose")));
    members[1].word_after("holding agents");
    site.tell(json!({"command": "event", "nudge": {"agent": 1, "by": 1}}));
    site.tell(json!({"command": "event", "nudge": {"agent": 2, "by": 1}, "tick": 40}));
    signal(members[0].child.id(), Signal::CONT);
    site.finish();
    assert_eq!(site.state()["marks"][1]["tick"], 40);
    lab.line("verify out").expect(0, "bit for bit");
    assert_all_succeed(members);
}

#[test]
fn a_demonstration_waits_for_its_audience() {
    let lab = Lab::new();
    lab.line("run demo --live 127.0.0.1:8080").expect(2, "--live=127.0.0.1:8080");
    let site = Site::of(lab.start("run demo --local --live --out out"));
    lab.wait_for_rows("out", 1);
    std::thread::sleep(std::time::Duration::from_millis(500));
    assert_eq!(crate::support::table(&lab.path("out/opinions.csv")).len(), 1);
    wait_until("it runs", || site.state()["now"]["tick"].as_u64() > Some(0));
}
