//! The paper's other systems.

use crate::bad_input::assert_refused;
use crate::layouts::assert_layouts_agree;
use crate::planning::assert_optimal;
use crate::support::Lab;

#[test]
fn other_ends_controls_and_horizons_have_their_known_costs() {
    assert_optimal(
        1e-3,
        &[
            ("one-end", 0.891582, 9.4e-11),
            ("network.ends=anchored", 0.175430, 2.3e-11),
            ("network.ends=anchored control.agents=[1]", 0.422683, 1.3e-10),
            ("anchored", 0.00428443, 2.9e-13),
            ("linear time.horizon=50 network.agents=6", 0.397848, 5.1e-11),
            ("linear time.horizon=50 network.agents=14", 1.8786, 5.1e-11),
            ("linear time.horizon=50 network.agents=22", 23.1228, 5.1e-11),
            ("extension", 0.820309, 6.4e-11),
        ],
    );
}

#[test]
fn strong_reactions_are_steered_as_cheaply_as_by_ipopt() {
    for (scale, agents, cost) in [
        ("N", 5, 1.1165),
        ("N", 10, 1.4054),
        ("N", 15, 1.6153),
        ("N", 20, 1.8766),
        ("1", 4, 1.7955),
        ("1", 6, 3.6876),
    ] {
        let run = Lab::new().local(&format!(
            "opinion.reaction=y*exp(-y^2)/{scale} network.agents={agents} control.method=feedback"
        ));
        assert!(
            run.figure("final_rms") <= 1e-6 && run.figure("control_cost") <= 1.001 * cost,
            "{}",
            run.summary
        );
        assert!(!run.stderr.contains("fragile"));
    }
}

#[test]
fn a_plan_that_rounding_would_destroy_is_flagged() {
    let lab = Lab::new();
    let strong = "opinion.reaction=y*exp(-y^2) network.agents=6";
    assert!(lab.local(strong).stderr.contains("set `control.method` to `feedback`"));
    let disturbed = |method| {
        lab.local(&format!("{strong} event=[{{tick=0,nudge={{agent=2,by=1e-13}}}}] control.every=2 control.method={method}"))
    };
    assert!(
        disturbed("optimal").figure("final_rms") > 1e-6
            && disturbed("feedback").figure("final_rms") < 1e-6
    );
    assert!(
        !lab.local("strong network.agents=5 control.method=optimal").stderr.contains("fragile")
    );
}

#[test]
fn each_system_reaches_consensus_with_the_same_bytes_on_a_cluster() {
    for settings in [
        "control.method=extension network.agents=9",
        "control.method=extension network.agents=8 links.delay=1 network.weight=(1+x)/6",
        "network.agents=9 network.ends=anchored control.agents=4..6 links.delay=2",
        "network.agents=9 consensus.target=2 opinion.reaction=sin(y-2)/N^2",
        "network.agents=9 opinion.reaction=y*log(1+y^2)/N^2 control.agents=[9,1]",
        "mean-field network.agents=9 control.method=feedback links.delay=1",
        "network.rows=3 network.columns=4 network.ends=anchored consensus.target=1 opinion.reaction=0",
    ] {
        let lab = Lab::new();
        assert_eq!(assert_layouts_agree(&lab, settings).verdict(), "consensus", "{settings}");
        assert_layouts_agree(
            &lab,
            &format!("{settings} links.jitter=1 links.loss=0.1 event=[{{tick=4,cut=[2,3]}}]"),
        );
    }
}

#[test]
fn weights_are_taken_at_a_links_midpoint() {
    let run = Lab::new().local("opinion.initial=[0,1,0,0] network.weight=x/2 network.ends=anchored consensus.target=8 opinion.reaction=0 control.method=none");
    assert_eq!(
        run.opinions()[1],
        [8.0 / 16.0 + 3.0 / 16.0, 1.0 - 8.0 / 16.0, 5.0 / 16.0, 8.0 * 9.0 / 16.0]
    );
}

#[test]
fn what_cannot_work_is_refused_with_the_reason() {
    let lab = Lab::new();
    assert!(
        lab.local("network.agents=5 consensus.target=0.5")
            .stderr
            .contains("the reaction is not zero at the target")
    );
    assert_refused(
        &lab,
        &[
            ("extension network.ends=anchored", "these ends are anchored"),
            ("extension control.agents=[1]", "must be \"ends\""),
            ("extension control.limit=1", "cannot be held to `control.limit`"),
            ("extension opinion.reaction=mean", "another `mean`"),
            ("lattice control.method=extension", "this network is not one"),
            ("network.shape=ring", "list the agents to control"),
            ("network.shape=ring network.ends=anchored", "only chains and grids have ends"),
            ("network.shape=grid network.agents=45", "does not have 45 agents"),
            ("network.rewire=0.5", "it is for the shape `small-world`"),
            ("network.weight=x-0.5", "keep weights finite and not negative"),
            ("control.agents=[3,3]", "named twice"),
            ("control.agents=40..46", "a range such as \"1..45\""),
        ],
    );
}
