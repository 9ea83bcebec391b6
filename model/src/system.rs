//! The equations of a run, apart from its links' faults.

use crate::AgentIndex;
use crate::formula::{Formula, LANES, Variable};
use crate::kernel::AgentFormula;
use crate::network::Wiring;
use std::ops::Range;

/// What every agent does in a tick.
#[derive(Debug, Clone)]
pub struct Rule {
    /// The `N` of formulas.
    pub agents: usize,
    /// The seed of every random draw.
    pub seed: u64,
    /// The Euler step.
    pub dt: f64,
    /// The consensus that control aims for, and the opinion of anchors.
    pub target: f64,
    /// An agent's own drift.
    pub reaction: Formula,
    /// The pull of a neighbour, from the difference of opinions.
    pub coupling: Formula,
}

impl Rule {
    /// Whether a tick needs the mean of all opinions.
    pub fn needs_mean(&self) -> bool {
        self.reaction.uses(Variable::Mean)
    }
}

/// The mean of all opinions, summed in id order.
pub fn mean(opinions: &[f64]) -> f64 {
    opinions.iter().fold(0.0, |sum, y| sum + y) / opinions.len() as f64
}

/// Consecutive agents with their incoming links: a whole network, or one process's part of it.
#[derive(Debug, Clone)]
pub struct System {
    /// What the agents do.
    pub rule: Rule,
    /// The `i` of the first agent in formulas.
    pub first_number: i64,
    /// The opinions before tick 0.
    pub initial: Vec<f64>,
    /// Who hears whom.
    pub wiring: Wiring,
    /// The controlled agents in the order of the controls, counted from the first agent here.
    pub controlled: Vec<AgentIndex>,
}

impl System {
    /// The number of agents here.
    pub fn agents(&self) -> usize {
        self.initial.len()
    }

    /// A formula of the agents' variables, for every agent, when the opinions are `opinions`.
    pub fn evaluate(&self, formula: &Formula, opinions: &[f64]) -> Vec<f64> {
        let (mut formula, mean) = (AgentFormula::new(formula, opinions.len()), mean(opinions));
        let mut values = Vec::with_capacity(opinions.len());
        for part in opinions.chunks(LANES) {
            values.extend_from_slice(formula.run(self, values.len(), part, mean));
        }
        values
    }

    /// The part that holds `agents`.
    pub fn part(&self, agents: Range<usize>) -> System {
        let controlled = self.controlled.iter().filter(|&&a| agents.contains(&(a as usize)));
        System {
            rule: self.rule.clone(),
            first_number: self.first_number + agents.start as i64,
            initial: self.initial[agents.clone()].to_vec(),
            wiring: self.wiring.part(agents.clone()),
            controlled: controlled.map(|agent| agent - agents.start as AgentIndex).collect(),
        }
    }
}
