//! Delays and faults: what they do, and planning for them.

use crate::bad_input::assert_refused;
use crate::layouts::assert_layouts_agree;
use crate::planning::assert_optimal;
use crate::support::{Dice, Lab, assert_near};
use std::f64::consts::PI;

const FREE: &str = "control.method=none opinion.reaction=0";

#[test]
fn a_plan_that_ignores_delay_fails() {
    for (delay, rms) in [(1, 0.453096), (5, 0.593488), (10, 0.618311), (20, 0.634568)] {
        let run = Lab::new().local(&format!("naive links.delay={delay} record.every=9999"));
        assert_near(run.figure("final_rms"), rms, 1e-5, "the naive plan");
    }
}

#[test]
fn a_plan_for_the_delay_succeeds_and_settles_what_is_in_flight() {
    assert_optimal(
        1e-2,
        &[
            ("links.delay=1", 0.8210, 7.6e-12),
            ("links.delay=5", 2.112, 2.1e-11),
            ("links.delay=20", 33.64, 1e-10),
        ],
    );
    let held = Lab::new().local("links.delay=10 time.hold=405");
    assert_near(held.figure("control_cost"), 5.678, 1e-2, "delay 10");
    assert!(held.figure("final_rms") <= 1e-9 && held.figure("hold_max_error") <= 1e-8);
}

#[test]
fn agents_agree_on_the_closed_form_under_unequal_delays() {
    let lab = Lab::new();
    let three =
        lab.local(&format!("{FREE} opinion.initial=[0,0,3] links.delay=1 time.horizon=200"));
    assert_near(three.figure("agreed_value"), 12.0 / 13.0, 1e-12, "the chain of three");

    let (initial, dt) = ([0.5, -1.0, 3.0, 2.0], 0.8);
    let delays = [(1, 2, 4), (2, 1, 0), (2, 3, 7), (3, 2, 1), (3, 4, 2), (4, 3, 2)];
    let overrides = delays
        .map(|(from, to, delay)| format!("{{between=[{from},{to}],one_way=true,delay={delay}}}"))
        .join(",");
    let run = lab.run(&format!("{FREE} opinion.initial=[0.5,-1,3,2] time.dt={dt} time.horizon=900 links.override=[{overrides}]"));
    let in_flight = |of: &dyn Fn(usize) -> f64| {
        delays
            .iter()
            .map(|&(from, _, delay)| dt / 3.0 * f64::from(delay) * of(from - 1))
            .sum::<f64>()
    };
    let expected = (initial.iter().sum::<f64>() + in_flight(&|agent| initial[agent]))
        / (4.0 + in_flight(&|_| 1.0));
    assert_near(run.figure("agreed_value"), expected, 1e-10, "one-way overrides");
}

#[test]
fn the_levin_may_bound_divides_decay_from_growth() {
    let lambda = (2.0 + 2.0 * (PI / 6.0).cos()) / 3.0;
    for delay in [1.0, 3.0, 8.0] {
        let run = |share: f64| {
            let dt = share * 2.0 * (PI / (4.0 * delay + 2.0)).sin() / lambda;
            let links = format!("links.delay={delay} links.delay_own=true");
            Lab::new().local(&format!("{FREE} network.agents=6 opinion.initial=rand() {links} time.dt={dt} time.horizon={}", 2e4 * dt))
        };
        let (inside, outside) = (run(0.98), run(1.02));
        assert_eq!(
            (inside.verdict(), outside.verdict()),
            ("consensus", "diverged"),
            "delay {delay}"
        );
        assert!(outside.stderr.contains("Levin–May") && !inside.stderr.contains("Levin–May"));
    }
}

#[test]
fn events_apply_before_their_tick_and_spare_what_is_in_flight() {
    let lab = Lab::new();
    let events = "event=[{tick=3,cut=[1,2],one_way=true},{tick=2,nudge={agent=1,by=6}},{tick=3,nudge={agent=1,by=100}},{tick=9,heal=[2,1]}]";
    let run = assert_layouts_agree(
        &lab,
        &format!("{FREE} opinion.initial=[0,0] links.delay=2 time.horizon=12 {events}"),
    );
    let opinions = run.opinions();
    assert_eq!((opinions[2][0], opinions[3][0]), (6.0, 104.0));
    // The 6 of tick 2 arrives at tick 4 and is held; the 104 of tick 3 never does.
    assert_eq!([opinions[4][1], opinions[5][1], opinions[6][1]], [0.0, 2.0, 2.0 + 4.0 / 3.0]);
    assert_eq!(run.figure("messages.lost"), 6.0);

    let silent = lab
        .local(&format!("{FREE} opinion.initial=[0,3] time.horizon=9 links.loss=1 links.timeout=2"))
        .opinions();
    assert!(
        silent[2] != silent[3] && silent[3] == silent[9],
        "a neighbour is ignored after two silent ticks"
    );
}

#[test]
fn random_faults_give_the_same_bytes_in_every_layout_and_others_with_another_seed() {
    for seed in 0..6 {
        let (lab, mut dice) = (Lab::new(), Dice::new(seed));
        let settings = format!(
            "network.agents={} time.hold=7 links.delay={} links.jitter={} links.distribution={} links.loss=0.2 {} control.method={} control.every={} \
             links.override=[{{between=[2,3],delay=4}}] \
             event=[{{tick=0,nudge={{agent=2,by=0.1}}}},{{tick=9,cut=[3,4]}},{{tick=20,links={{delay=6,loss=0.1}}}},{{tick=31,heal=[3,4]}}]",
            5 + dice.below(7),
            dice.below(3),
            1 + dice.below(2),
            ["uniform", "normal", "exponential"][seed as usize % 3],
            dice.pick(&["links.burst=3", "links.timeout=4", "links.delay_own=true time.dt=0.1"]),
            ["feedback", "feedback", "local", "optimal"][seed as usize % 4],
            dice.pick(&[1, 7, 10]),
        );
        let run = assert_layouts_agree(&lab, &format!("{settings} seed={seed}"));
        assert_ne!(
            run.read("opinions.csv"),
            lab.local(&format!("{settings} seed=99")).read("opinions.csv")
        );
    }
}

#[test]
fn links_that_lose_everything_finish_without_consensus() {
    for method in ["optimal", "feedback"] {
        let run = Lab::new().run(&format!("network.agents=9 links.loss=1 control.method={method}"));
        assert_eq!(
            (run.verify().verdict(), run.figure("messages.lost")),
            ("no-consensus", run.figure("messages.sent"))
        );
    }
}

#[test]
fn a_matrix_gives_each_link_half_its_round_trip() {
    let lab = Lab::new();
    lab.write(
        "rtt.csv",
        ",São Paulo,Oslo,Perth\nSão Paulo,2,200,330\nOslo,180,1,70\nPerth,310,44,3\n",
    );
    let run = lab.local(&format!(
        "{FREE} network.agents=4 time.horizon=1e5 time.tick=10ms links.matrix=rtt.csv"
    ));
    let ages: Vec<[f64; 3]> = run
        .verify()
        .table("links.csv")
        .iter()
        .map(|row| [row[0], row[1], row[4].round()])
        .collect();
    assert_eq!(
        ages,
        [[2., 1., 9.], [1., 2., 10.], [3., 2., 2.], [2., 3., 4.], [4., 3., 17.], [3., 4., 16.]]
    );
    assert_eq!(
        lab.local("network.agents=6 time.horizon=600 time.tick=40ms links.matrix=rtt.csv")
            .verdict(),
        "consensus"
    );
}

#[test]
fn impossible_links_are_refused() {
    let lab = Lab::new();
    lab.write("ragged.csv", "0,5,6\n5,0\n6,7,0\n");
    lab.write("gap.csv", ",a,b,c\na,0,5,6\nb,5,0,0\nc,6,,0\n");
    lab.write("seconds.csv", "0,0.05\n0.05,0\n");
    assert_refused(
        &lab,
        &[
            ("links.delay=-1", "links.delay: must be from 0 to 10000 ticks"),
            ("links.loss=1.5", "links.loss: must be a probability"),
            ("links.loss=0.9 links.burst=2", "raise `burst` to at least 9"),
            ("links.delay=40ms", "set `time.tick`"),
            ("links.delay=500", "set `control.assume` to `perfect`"),
            (
                "links.override=[{between=[1,3],delay=1}]",
                "there is no link from agent 1 to agent 3",
            ),
            ("event=[{tick=5,cut=[45,46]}]", "event.1.cut.2: must be a whole number from 1 to 45"),
            ("event=[{tick=5,cut=[1,2],heal=[1,2]}]", "exactly one of"),
            ("event=[{tick=5000,cut=[1,2]}]", "from 0 to 4050"),
            ("links.matrix=gap.csv network.agents=2", "set `time.tick`"),
            (
                "time.tick=1ms links.matrix=ragged.csv",
                "ragged.csv:2: this row has 2 entries, but the matrix has 3 rows",
            ),
            (
                "time.tick=1ms links.matrix=gap.csv",
                "gap.csv:4: the round trip from `c` to `b` is missing",
            ),
            ("time.tick=1ms links.matrix=seconds.csv", "set `links.matrix_unit`"),
            ("time.clock=wall opinion.reaction=mean-y", "set `time.clock` to `lockstep`"),
        ],
    );
}
