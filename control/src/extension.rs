//! The construction in the paper's proof: control a longer chain from inside, and read the boundary
//! controls off the real chain's ends.

use crate::problem::Problem;
use crate::rollout::Rollout;
use opinet_model::formula::Variable;
use opinet_model::links::Links;
use opinet_model::network::{self, Shape};
use opinet_model::system::System;
use opinet_scenario::Scenario;

/// The agents that are added on the left of a chain of `agents`.
fn padding(agents: usize) -> usize {
    agents / 2 + 1
}

/// Why the construction cannot serve `scenario`, if it cannot.
pub(crate) fn obstacle(scenario: &Scenario) -> Option<&'static str> {
    let (system, agents) = (&scenario.system, scenario.agents());
    let obstacles = [
        (scenario.shape != Shape::Chain, "it lengthens a chain, and this network is not one"),
        (
            system.wiring.channels().count() != system.wiring.sources.len(),
            "it stands in for the neighbours that free ends lack, and these ends are anchored",
        ),
        (
            system.controlled != [0, agents as u32 - 1],
            "its controls act on both ends, so `control.agents` must be \"ends\"",
        ),
        (!system.parameters.is_empty(), "the agents that it adds have no parameters"),
        (
            system.rule.scheme.stages().len() > 1,
            "its pulls would change within a tick of `rk4`, and a control cannot",
        ),
        (system.rule.needs_mean(), "the longer chain would have another `mean`"),
        (
            scenario.control.limit.is_some(),
            "its controls follow from opinions, so they cannot be held to `control.limit`",
        ),
    ];
    obstacles.into_iter().find(|obstacle| obstacle.0).map(|obstacle| obstacle.1)
}

/// The anchored chain of `2N + 1`. Each added link is like the nearest real one in its direction.
pub(crate) fn padded(real: &System, links: &Links, ticks: u64) -> Problem {
    let (agents, left) = (real.agents(), padding(real.agents()));
    let mut wiring = network::lattice([1, 1, 2 * agents + 1], true);
    // Link 2i of the long chain is heard from the left, and link 2i + 1 from the right.
    let model = |link: usize| {
        let listener = (link / 2).saturating_sub(left);
        if link.is_multiple_of(2) {
            2 * listener.clamp(1, agents - 1) - 1
        } else {
            2 * listener.min(agents - 2)
        }
    };
    wiring
        .weights
        .iter_mut()
        .enumerate()
        .for_each(|(link, weight)| *weight = real.wiring.weights[model(link)]);
    let law_of = (0..wiring.sources.len()).map(|link| links.index(model(link)) as u32).collect();
    let mut initial = vec![real.rule.target; 2 * agents + 1];
    initial[left..left + agents].copy_from_slice(&real.initial);
    let system = System {
        rule: real.rule.clone(),
        parameters: Vec::new(),
        starts: Vec::new(),
        first_number: 1 - left as i64,
        initial,
        wiring,
        controlled: (1..left as u32).collect(),
    };
    Problem::new(system, Links::new(links.laws.clone(), law_of), ticks, None)
}

/// For each tick, the pulls of the two added neighbours on the real chain's ends.
pub(crate) fn boundary_controls(padded: &Problem, controls: &[f64]) -> Vec<f64> {
    let system = &padded.system;
    let agents = system.rule.scope.agents;
    let (first, last) = (padding(agents), padding(agents) + agents - 1);
    let sides = [(2 * first, first), (2 * last + 1, last)];
    let mut rollout = Rollout::new(padded, &system.initial);
    let mut differences = Vec::new();
    for controls in controls.chunks(padded.width()) {
        differences.extend(sides.map(|(link, listener)| rollout.difference(link, listener)));
        rollout.step(controls, None);
    }
    let pulls = system.rule.coupling.over(Variable::D, &differences);
    pulls
        .iter()
        .zip(sides.iter().cycle())
        .map(|(pull, side)| system.wiring.weights[side.0] * pull)
        .collect()
}
