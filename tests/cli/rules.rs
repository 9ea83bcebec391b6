//! Users' rules, parameters and faulty agents.

use crate::layouts::assert_layouts_agree;
use crate::support::Lab;
use serde_json::json;

#[test]
fn the_papers_model_as_a_rule_gives_the_kernels_bytes() {
    let lab = Lab::new();
    let paper = lab.local("paper");
    lab.write(
        "rule.toml",
        "[rule]\nstep = 'y = y + dt * (sum(weight * (their.y - y)) + y*exp(-y^2)/N^2 + u)'\n",
    );
    let rule = lab.run("rule.toml control.file=run-0/controls.csv --processes 3");
    rule.assert_same_bytes(&paper, "as a rule");
}

#[test]
fn a_mistake_is_pointed_at() {
    let lab = Lab::new();
    for (step, place, remedy) in [
        ("y = y + sum(wieght)", "r.toml:4:13", "weight"),
        ("y = their.y", "r.toml:4:5", "sum("),
        ("y = y + later\nlater = 1", "r.toml:4:9", "before"),
        ("y = sum(their.nothing)", "r.toml:4:", "state"),
    ] {
        lab.write("r.toml", format!("[rule]\nstep = '''\nfirst = 1\n{step}\n'''\n"));
        lab.line("run r.toml").expect(2, place).expect(2, remedy).expect(2, "line 2, column");
    }
    let state: Vec<String> = (0..33).map(|at| format!("v{at} = 0")).collect();
    lab.write("r.toml", format!("[rule]\nstate = {{ {} }}\nstep = 'y = y'", state.join(", ")));
    lab.line("run r.toml").expect(2, "r.toml:2").expect(2, "the limit is 32");
    lab.line("run ratio opinion.reaction=y").expect(2, "opinion.reaction");
    lab.line("run momentum control.method=optimal").expect(2, "control.method");
    lab.line("run ratio control.method=local control.agents=[1]").expect(2, "`u`");
}

#[test]
fn a_variable_that_is_no_number_is_named() {
    let lab = Lab::new();
    lab.write(
        "r.toml",
        "[rule]\nstate = { fuel = 'i + 2', z = 0 }\nstep = 'fuel = fuel - 1; z = sqrt(fuel)'",
    );
    let run = assert_layouts_agree(&lab, "r.toml network.agents=6");
    assert_eq!(run.verdict(), "diverged");
    assert_eq!(run.summary["diverged"], json!({ "tick": 4, "agent": 1, "variable": "z" }));
}

#[test]
fn parameters_come_from_formulas_lists_and_columns() {
    let lab = Lab::new();
    lab.write("o.csv", "agent,opinion,pull\n1,0,10\n2,0,20\n3,0,30\n");
    lab.write("r.toml", "[parameters]\na = 2\nb = 'a*i'\nc = [100, 200, 300]\ne = 'pull'\n[opinion]\nfile = 'o.csv'\nreaction = 'a + b + c + e'\n");
    let run = lab.run("r.toml control.method=none time.horizon=1");
    assert_eq!(run.verify().opinions()[1], [114.0, 226.0, 338.0]);
}

#[test]
fn the_verdict_counts_honest_running_agents() {
    let lab = Lab::new();
    let ring = "network.shape=ring network.agents=6 opinion.initial=i opinion.reaction=0 control.method=none time.horizon=600";
    let run = |events: &str| assert_layouts_agree(&lab, &format!("{ring} event=[{events}]"));

    let lied = run("{tick=0,lie={agent=2,says=\"9\"}}");
    assert!(lied.verdict() == "consensus" && (lied.opinions()[600][4] - 9.0).abs() < 1e-6);

    let revived = run("{tick=0,crash=6},{tick=50,revive=6}");
    let sixth: Vec<f64> = revived.opinions().iter().map(|row| row[5]).collect();
    assert!(sixth[..=50].iter().all(|&y| y == 6.0) && sixth[51] != 6.0);
    assert!(revived.verdict() == "consensus" && revived.summary["faulty_agents"].is_null());

    let ignored = format!("{ring} links.timeout=0 event=[{{tick=1,crash=6}}]");
    let ignored = assert_layouts_agree(&lab, &ignored);
    assert!(
        ignored.verdict() == "consensus"
            && ignored.summary["faulty_agents"]["crashed"] == json!([6])
    );

    assert_eq!(run("{tick=0,partition=[1,2,3]}").verdict(), "no-consensus");
    assert_eq!(run("{tick=0,partition=[1,2,3]},{tick=99,heal=\"all\"}").verdict(), "consensus");
}

#[test]
fn a_reaction_may_follow_time_and_draw_noise() {
    let lab = Lab::new();
    let planned = lab.local("network.agents=10 opinion.reaction=y*sin(t/20)/N^2");
    assert!(planned.figure("final_rms") < 1e-8);
    let noisy = "network.agents=4000 network.weight=1e-300 opinion.initial=0 opinion.reaction=normal() control.method=none time.horizon=4";
    let variance = lab.local(noisy).figure("final_rms").powi(2);
    assert!((3.7..4.3).contains(&variance), "{variance}");
}

#[test]
fn an_aggregate_that_is_written_again_sees_what_was_set_since() {
    let lab = Lab::new();
    let step = "a = sum(their.y - y); b = sum(their.y - y) + sum(min(their.y - y)); y = y + 10
        c = sum(their.y - y) + sum(min(their.y - y)); alike = sum(shared()) == sum(shared())
        y = a + 10*b + 100*c + alike/2 + (sum(uniform()) == sum(uniform()))";
    lab.write("r.toml", format!("[rule]\nstep = '''{step}'''"));
    let run = lab.local("r.toml opinion.initial=[0,1] time.horizon=1");
    assert_eq!(run.opinions()[1], [1.0 + 20.0 - 1800.0 + 0.5, -1.0 - 20.0 - 2200.0 + 0.5]);
}
