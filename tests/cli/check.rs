//! `opinet check`.

use crate::support::{Lab, assert_near};
use serde_json::{Value, json};

pub fn check(lab: &Lab, settings: &str) -> Value {
    lab.line(&format!("check {settings} --json")).json()
}

#[test]
fn the_chain_has_its_known_spectrum_and_ranks() {
    let lab = Lab::new();
    let found = check(&lab, "");
    for (field, expected) in
        [("lambda_max", 1.331709), ("delay_margin", 1.179534), ("largest_dt", 2.0 / 1.331709)]
    {
        assert_near(found[field].as_f64().unwrap(), expected, 1e-6, field);
    }
    assert_eq!(
        (&found["links"], &found["connected"], &found["scenario"]["time"]["dt"]),
        (&json!(44), &json!(true), &json!(1))
    );
    for (agent, rank, suggestion) in
        [(1, 45, Value::Null), (2, 44, json!([1])), (23, 23, json!([1]))]
    {
        let found = check(&lab, &format!("control.agents=[{agent}]"));
        assert_eq!(
            (&found["kalman_rank"], &found["suggested_agents"]),
            (&json!(rank), &suggestion)
        );
    }
    assert_eq!(
        check(&lab, "control.agents=[23] network.weight=sin(pi*(x-0.5/N))/3")["kalman_rank"],
        23,
        "symmetric up to rounding"
    );
    assert_eq!(check(&lab, "control.agents=[23] opinion.reaction=x*y/9")["kalman_rank"], 45);
    assert_eq!(check(&lab, "network.agents=1000")["kalman_rank"], 1000);
    assert!(!lab.path("runs").exists());
}

#[test]
fn suggested_agents_do_reach_every_state() {
    let lab = Lab::new();
    lab.write("parts.txt", "hub a\nhub b\nhub c\nx y\n");
    lab.line("check network.file=parts.txt")
        .expect(2, "no, it has 2 components")
        .expect(2, r#"2 agents: "x", "y""#);
    for network in [
        "network.file=parts.txt",
        "network.shape=ring",
        "lattice",
        "network.file=parts.txt network.directed=true",
    ] {
        let found = check(&lab, &format!("{network} control.agents=[2]"));
        assert_eq!(found["controllable"], false, "{network}");
        assert_eq!(
            check(&lab, &format!("{network} control.agents={}", found["suggested_agents"]))["kalman_rank"],
            found["agents"],
            "{network}"
        );
    }
}

#[test]
fn the_largest_dt_of_a_directed_cycle_counts_its_rotation() {
    let lab = Lab::new();
    lab.write("cycle.txt", "1 2 0.5\n2 3 0.5\n3 1 0.5\n");
    let found =
        check(&lab, "network.file=cycle.txt network.directed=true control.method=none time.dt=2.2");
    assert_near(found["largest_dt"].as_f64().unwrap(), 2.0, 1e-9, "largest dt");
    assert_eq!(found["valid"], false);
}

#[test]
fn doubtful_settings_get_a_warning_and_sound_ones_none() {
    let lab = Lab::new();
    lab.write("cycle.txt", "1 2\n2 3\n3 4\n4 5\n5 6\n6 7\n7 8\n8 1\n");
    let cycle = "free network.file=cycle.txt network.directed=true time.dt=0.1 links.delay_own=true links.delay";
    for (key, sound, doubtful, warning) in
        [("local control.gain", 1, 5, "may overshoot"), (cycle, 9, 10, "Levin–May")]
    {
        assert_eq!(check(&lab, &format!("{key}={sound}"))["warnings"], json!([]));
        assert!(
            check(&lab, &format!("{key}={doubtful}"))["warnings"][0]
                .as_str()
                .unwrap()
                .contains(warning)
        );
    }
}
