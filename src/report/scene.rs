//! What a page needs to know of a scenario, thinned to the agents that it can draw.

use super::thinning::{Line, Thinned, thin};
use opinet_model::Tick;
use opinet_model::event::{Action, Event};
use opinet_model::network::Shape;
use opinet_scenario::Scenario;
use serde::Serialize;

const MOST_CONTROLS: usize = 40;
const LONGEST_NAME: usize = 100;
const MOST_EVENTS: usize = 200;

#[derive(Debug, Clone, Serialize)]
struct Agent {
    number: usize,
    name: Option<String>,
}

#[derive(Debug, Clone, Serialize)]
pub(crate) struct Mark {
    tick: Tick,
    label: String,
}

#[derive(Debug, Clone, Serialize)]
pub(crate) struct Scene {
    /// In the whole network.
    count: usize,
    shape: &'static str,
    agents: Vec<Agent>,
    /// The drawn agents in a row of a chain or grid.
    columns: usize,
    pub lines: Vec<Line>,
    /// The number of the agent that each control acts on.
    pub controlled: Vec<usize>,
    pub method: &'static str,
    /// Whether a user's rule takes the place of the built-in model.
    ruled: bool,
    target: f64,
    tolerance: f64,
    horizon: Tick,
    pub last: Tick,
    events: Vec<Mark>,
}

impl Scene {
    pub fn new(scenario: &Scenario) -> Self {
        let Thinned { agents, lines, columns } = thin(scenario);
        let name = |agent: usize| {
            scenario.names.get(agent).map(|name| name.chars().take(LONGEST_NAME).collect())
        };
        Self {
            shape: match scenario.shape {
                Shape::Chain => "chain",
                Shape::Ring => "ring",
                Shape::Grid { .. } => "grid",
                Shape::Stack { .. } | Shape::Graph => "graph",
            },
            columns,
            lines,
            count: scenario.agents(),
            agents: agents
                .into_iter()
                .map(|agent| Agent { number: agent + 1, name: name(agent) })
                .collect(),
            controlled: scenario
                .system
                .controlled
                .iter()
                .take(MOST_CONTROLS)
                .map(|&agent| agent as usize + 1)
                .collect(),
            method: scenario.control.method.name(),
            ruled: scenario.system.rule.program.is_some(),
            target: scenario.system.rule.target,
            tolerance: scenario.tolerance,
            horizon: scenario.ticks,
            last: scenario.last_tick(),
            events: marks(scenario),
        }
    }

    /// The indices of the agents that are drawn.
    pub fn shown(&self) -> impl Iterator<Item = usize> + '_ {
        self.agents.iter().map(|agent| agent.number - 1)
    }
}

/// The scenario's events, for the time axis.
pub(crate) fn marks(scenario: &Scenario) -> Vec<Mark> {
    scenario
        .events
        .iter()
        .take(MOST_EVENTS)
        .map(|event| Mark { tick: event.tick, label: label(event) })
        .collect()
}

fn label(event: &Event) -> String {
    let link = |verb: &str, pair: opinet_model::event::Pair| {
        format!("{verb} {}{}{}", pair.from + 1, if pair.one_way { '→' } else { '–' }, pair.to + 1)
    };
    match event.action {
        Action::Cut(pair) => link("cut", pair),
        Action::Heal(pair) => link("heal", pair),
        Action::Nudge { agent, .. } => format!("nudge {}", agent + 1),
        Action::Crash(agent) => format!("crash {}", agent + 1),
        Action::Revive(agent) => format!("revive {}", agent + 1),
        Action::Lie(ref lie) => format!("{} lies", lie.agent + 1),
        Action::Partition(_) => "partition".to_owned(),
        Action::HealAll => "heal all".to_owned(),
        Action::Links(change) => {
            let named = [("delay", change.delay), ("jitter", change.jitter), ("loss", change.loss)];
            let parts: Vec<String> = named
                .iter()
                .filter_map(|(name, value)| {
                    Some(format!("{name} {}", opinet_scenario::words::figure((*value)?, 3)))
                })
                .collect();
            if parts.is_empty() { "links".to_owned() } else { parts.join(", ") }
        }
    }
}
