//! One scenario, one answer.

use crate::support::{Dice, Lab};

/// Runs in one process, in blocks of unequal size and with a process each, and compares.
pub fn assert_layouts_agree(lab: &Lab, settings: &str) -> crate::support::Run {
    let local = lab.local(settings);
    local.verify();
    for layout in ["--processes 4", ""] {
        lab.run(&format!("{settings} {layout}"))
            .assert_same_bytes(&local, &format!("{settings} {layout}"));
    }
    local
}

#[test]
fn random_chains_give_the_same_bytes_in_every_layout() {
    for (seed, agents) in (0..).zip([2, 3, 5, 7, 10, 13, 18, 23]) {
        let mut dice = Dice::new(seed);
        let settings = format!(
            "seed={seed} network.agents={agents} time.horizon={} time.dt={} opinion.initial={} opinion.reaction={} control.method={}",
            20 + dice.below(200),
            dice.pick(&[1.0, 0.7, 0.25]),
            dice.pick(&["rand()", "cos(3*x)", "-0.0*i", "rand()*i-2"]),
            dice.pick(&["y*exp(-y^2)/N^2", "0", "sin(y)*x/N^2", "-tanh(y)*log(2+y0^2)/N"]),
            dice.pick(&["optimal", "optimal", "none"]),
        );
        assert_layouts_agree(&Lab::new(), &settings);
    }
}

#[test]
fn sparse_recording_keeps_the_same_rows() {
    let lab = Lab::new();
    let full = lab.local("network.agents=7 time.hold=5").read("opinions.csv");
    let full: Vec<&str> = full.lines().collect();
    assert_eq!(full[0], "tick,time,y1,y2,y3,y4,y5,y6,y7");
    assert!(
        full[1..]
            .iter()
            .map(|row| row.split(',').next().unwrap().parse::<u32>().unwrap())
            .eq(0..=103)
    );
    let sparse = lab.run("network.agents=7 time.hold=5 record.every=25");
    let expected = [0, 1, 26, 51, 76, 99, 101, 104].map(|line| full[line]);
    assert_eq!(sparse.verify().read("opinions.csv").lines().collect::<Vec<_>>(), expected);
    assert_eq!(sparse.table("controls.csv").len(), 98);
}

#[test]
fn a_large_network_gets_a_process_per_core_and_any_number_of_threads() {
    let lab = Lab::new();
    let settings = "network.agents=70001 time.horizon=5 control.method=none record.every=5 opinion.initial=rand()";
    let run = lab.run(settings);
    assert!(run.stderr.contains("one process per core"));
    for threads in ["1", "2"] {
        let mut command =
            lab.command(&format!("run {settings} --local --json --no-report --out t{threads}"));
        let ended = command.env("RAYON_NUM_THREADS", threads).output().unwrap().into();
        lab.finished(&format!("t{threads}"), ended).assert_same_bytes(&run, threads);
    }
}

/// One process lays these out for vector instructions, and small blocks take them link by link.
#[test]
fn large_and_irregular_blocks_give_the_bytes_of_small_ones() {
    let lab = Lab::new();
    for network in [
        "network.shape=scale-free",
        "network.shape=small-world network.weight=x/12",
        "network.shape=chain",
    ] {
        for links in ["links.delay=1", "links.delay=5 links.jitter=5 links.loss=0.6 links.burst=12"]
        {
            let settings = format!(
                "{network} {links} network.agents=700 opinion.initial=rand() control.method=none time.horizon=90"
            );
            lab.run(&format!("{settings} --processes 14"))
                .assert_same_bytes(&lab.local(&settings), &settings);
        }
    }
}

#[test]
fn threads_share_faulty_links_without_changing_their_counts() {
    let lab = Lab::new();
    let events = "event=[{tick=9,links={delay=40,timeout=3}},{tick=20,crash=8200}]";
    for example in ["free", "ratio"] {
        let settings = format!(
            "{example} network.agents=9001 time.horizon=60 record.every=60 links.jitter=3 links.loss=0.3 {events}"
        );
        let one = lab.local(&format!("{settings} --threads 1"));
        for layout in ["--local --threads 3", "--processes 2"] {
            let other = lab.run(&format!("{settings} {layout}"));
            other.assert_same_bytes(&one, layout);
            assert!(other.read("links.csv") == one.read("links.csv"), "{layout}");
            assert_eq!(other.summary["messages"], one.summary["messages"]);
        }
    }
}
