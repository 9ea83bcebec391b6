//! The equations of a run, apart from its links' faults.

use crate::AgentIndex;
use crate::Frame;
use crate::formula::{Formula, Program, Scope, Variable};
use crate::network::Wiring;
use crate::scheme::Scheme;
use std::ops::Range;
use std::sync::Arc;

pub use crate::maths::mean;

/// What every agent does in a tick.
#[derive(Debug, Clone)]
pub struct Rule {
    /// `N`, the seed, `dt` and the parameters.
    pub scope: Scope,
    /// How a tick advances time.
    pub scheme: Scheme,
    /// The consensus that control aims for, and the opinion of anchors.
    pub target: f64,
    /// An agent's own drift.
    pub reaction: Formula,
    /// The pull of a neighbour, from the difference of opinions.
    pub coupling: Formula,
    /// The user's own rule, which takes the place of those two.
    pub program: Option<Arc<Program>>,
}

/// What an agent keeps of each tick, and what it sends.
#[derive(Debug, Clone)]
pub struct Shape {
    /// The values that it keeps: a rule's variables, or its opinion at each stage.
    pub planes: usize,
    /// The exchanges in a tick.
    pub stages: usize,
    /// The planes that it sends in a tick.
    pub message: Vec<usize>,
    /// The plane that says whether it sends at all.
    pub send: Option<usize>,
    /// The plane that says whether it is done.
    pub done: Option<usize>,
    /// Whether it needs the mean of all opinions.
    pub needs_mean: bool,
}

impl Shape {
    /// The numbers in a tick's message.
    #[inline]
    pub fn width(&self) -> usize {
        self.message.len()
    }

    /// The planes in one exchange.
    #[inline]
    pub(crate) fn planes_of(&self, frame: Frame) -> &[usize] {
        if self.stages == 1 {
            &self.message
        } else {
            &self.message[(frame % self.stages as Frame) as usize..][..1]
        }
    }
}

impl Rule {
    /// Whether a tick needs the mean of all opinions.
    pub fn needs_mean(&self) -> bool {
        self.program.as_ref().map_or_else(
            || self.reaction.uses(Variable::Mean),
            |program| program.uses(Variable::Mean),
        )
    }

    /// Whether an agent decides for itself when to send.
    pub fn may_keep_silent(&self) -> bool {
        self.program.as_ref().is_some_and(|program| program.send_plane().is_some())
    }

    /// What an agent keeps and sends.
    pub fn shape(&self) -> Shape {
        let (stages, program) = (self.scheme.stages().len(), self.program.as_deref());
        Shape {
            planes: program.map_or(stages, Program::planes),
            stages,
            message: program
                .map_or_else(|| (0..stages).collect(), |program| program.message.clone()),
            send: program.and_then(Program::send_plane),
            done: program.and_then(Program::done_plane),
            needs_mean: self.needs_mean(),
        }
    }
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
    /// For each parameter that differs between agents, each agent's value.
    pub parameters: Vec<Vec<f64>>,
    /// For each variable of a rule besides `y`, each agent's value before tick 0.
    pub starts: Vec<Vec<f64>>,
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

    /// The part that holds `agents`.
    pub fn part(&self, agents: Range<usize>) -> System {
        let controlled = self.controlled.iter().filter(|&&a| agents.contains(&(a as usize)));
        let part = |columns: &[Vec<f64>]| {
            columns.iter().map(|column| column[agents.clone()].to_vec()).collect()
        };
        System {
            parameters: part(&self.parameters),
            starts: part(&self.starts),
            rule: self.rule.clone(),
            first_number: self.first_number + agents.start as i64,
            initial: self.initial[agents.clone()].to_vec(),
            wiring: self.wiring.part(agents.clone()),
            controlled: controlled.map(|agent| agent - agents.start as AgentIndex).collect(),
        }
    }
}
