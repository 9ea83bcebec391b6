//! Bad input gets exit 2 and a message that names the place and the remedy, before anything starts.

use crate::support::Lab;

pub fn assert_refused(lab: &Lab, cases: &[(&str, &str)]) {
    for (settings, message) in cases {
        lab.line(&format!("run {settings} --out refused")).expect(2, message);
        assert!(!lab.path("refused").exists(), "{settings} left a folder");
    }
}

#[test]
fn mistakes_in_settings_are_named() {
    assert_refused(
        &Lab::new(),
        &[
            ("network.agnets=5", "network.agnets: unknown key; did you mean `agents`?"),
            ("netwrk.agents=5", "did you mean `network`?"),
            ("beta=1", "did you mean `control.beta`?"),
            ("opinion.reaction=y*(", "opinion.reaction: at character 4 of the formula"),
            ("opinion.reaction=log(y-5)", "it is NaN for agent 1"),
            ("opinion.initial=1/(i-2)", "agent 2 would start at inf"),
            ("opinion.initial=[1,nan]", "opinion.initial.2: must be a finite number"),
            ("opinion.initial=[1,2] network.agents=3", "it has 2 opinions, but the network has 3"),
            ("time.dt=nan", "time.dt: must be a number above 0, not nan"),
            ("time.dt=1.6", "the largest safe dt is 1.5018"),
            ("time.dt=1.6 network.agents=2000 control.method=none", "the largest safe dt is 1.5"),
            ("network.agents=0", "network.agents: must be a whole number from 2"),
            ("network.agents=1e12", "from 2 to 20000000"),
            ("network.agents=6000 time.horizon=10", "the planner handles up to 5000 agents"),
            ("time.horizon=1e15", "a run has from 1 to 1000000000"),
            ("time.horizon=-3", "time.horizon"),
            ("control.method=optimum", "did you mean `optimal`?"),
            ("control.method=file", "needs `control.file`"),
            ("control.file=absent.csv", "control.file: absent.csv: cannot read it"),
            ("event.1.tick=3", "there is no such entry"),
            ("network=5", "network: must be a table"),
            ("--set agents", "network.agents=20"),
            ("--processes 0", "--processes"),
            ("papre", "did you mean `paper`?"),
        ],
    );
}

#[test]
fn mistakes_in_a_file_come_with_their_line() {
    let lab = Lab::new();
    lab.write("key.toml", "seed = 1\n\n[time]\nhorizn = 3\n");
    lab.write("syntax.toml", "seed = 1\n[time\n");
    lab.write("deep.toml", format!("seed = {}", "[".repeat(100_000)));
    assert_refused(
        &lab,
        &[
            ("key.toml", "key.toml:4: time.horizn: unknown key; did you mean `horizon`?"),
            ("syntax.toml", "syntax.toml:2:"),
            ("deep.toml", "deep.toml:1:"),
            (".", "not a regular file"),
        ],
    );
}

#[cfg(unix)]
#[test]
fn a_host_that_cannot_take_the_run_says_so() {
    let lab = Lab::new();
    lab.shell("ulimit -n 40; opinet run --out few").expect(2, "ulimit -n 77");
    assert!(!lab.path("few").exists());
    lab.write("file", "");
    lab.line("run --out file/run").expect(2, "cannot write a run there");
}
