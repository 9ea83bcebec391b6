//! What a page needs to know of a scenario, thinned to the agents that it can draw.

use super::thinning::{Line, Thinned, evenly, thin};
use opinet_model::Tick;
use opinet_model::event::{Action, Event};
use opinet_model::network::Shape;
use opinet_scenario::Scenario;
use serde::Serialize;

const MOST_CONTROLS: usize = 40;
const LONGEST_NAME: usize = 100;
const LONGEST_LABEL: usize = 12;
const MOST_EVENTS: usize = 200;

#[derive(Debug, Clone, Serialize)]
pub(crate) struct Agent {
    pub number: usize,
    name: Option<String>,
}

#[derive(Debug, Clone, Serialize)]
pub(crate) struct Control {
    /// Its place among the controls, from 0.
    pub column: usize,
    pub agent: Agent,
}

#[derive(Debug, Clone, Serialize)]
pub(crate) struct Mark {
    pub tick: Tick,
    pub label: String,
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
    /// Whether links between drawn agents are left out too.
    sparse: bool,
    /// The controls that are drawn, of so many.
    pub controls: Vec<Control>,
    control_count: usize,
    /// The positions among the drawn agents of all that are controlled.
    steered: Vec<usize>,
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
        let Thinned { agents, lines, columns, sparse } = thin(scenario);
        let name = |agent: usize| {
            scenario.names.get(agent).map(|name| name.chars().take(LONGEST_NAME).collect())
        };
        let (agent, controlled) = (
            |agent: usize| Agent { number: agent + 1, name: name(agent) },
            &scenario.system.controlled,
        );
        let drawn_at = |column: usize| agents.binary_search(&(controlled[column] as usize)).ok();
        // Where not all fit, those on drawn agents come first.
        let mut columns_shown: Vec<usize> = (0..controlled.len())
            .filter(|&column| controlled.len() <= MOST_CONTROLS || drawn_at(column).is_some())
            .collect();
        if columns_shown.is_empty() {
            columns_shown.extend(0..controlled.len());
        }
        let control = |column: usize| Control { column, agent: agent(controlled[column] as usize) };
        Self {
            sparse,
            controls: evenly(columns_shown.len(), MOST_CONTROLS)
                .map(|at| control(columns_shown[at]))
                .collect(),
            control_count: controlled.len(),
            steered: (0..controlled.len()).filter_map(drawn_at).collect(),
            shape: match scenario.shape {
                Shape::Chain => "chain",
                Shape::Ring => "ring",
                Shape::Grid { .. } => "grid",
                Shape::Stack { .. } | Shape::Graph => "graph",
            },
            columns,
            lines,
            count: scenario.agents(),
            agents: agents.iter().copied().map(agent).collect(),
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
        .map(|event| Mark { tick: event.tick, label: label(event, &scenario.names) })
        .collect()
}

fn label(event: &Event, names: &[String]) -> String {
    let name = |agent: u32| {
        names.get(agent as usize).map_or_else(
            || (agent + 1).to_string(),
            |name| name.chars().take(LONGEST_LABEL).collect(),
        )
    };
    let link = |verb: &str, pair: opinet_model::event::Pair| {
        format!(
            "{verb} {}{}{}",
            name(pair.from),
            if pair.one_way { '→' } else { '–' },
            name(pair.to)
        )
    };
    match event.action {
        Action::Cut(pair) => link("cut", pair),
        Action::Heal(pair) => link("heal", pair),
        Action::Nudge { agent, .. } => format!("nudge {}", name(agent)),
        Action::Crash(agent) => format!("crash {}", name(agent)),
        Action::Revive(agent) => format!("revive {}", name(agent)),
        Action::Lie(ref lie) => format!("{} lies", name(lie.agent)),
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
