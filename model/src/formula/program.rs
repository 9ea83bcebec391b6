//! A user's rule, compiled to formulas that each fill one column.
//!
//! The columns are the parameters that differ between agents, then the planes (`y`, the other state,
//! and the results of `send` and `done`), then what the agent is given, then temporaries.

use super::graph::Node;
use super::op::Op;
use super::{Formula, Variable};

/// A rule as it is written.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct RuleText {
    /// The names of the variables besides `y`, in lower case.
    pub state: Vec<String>,
    /// The statements of a tick.
    pub step: String,
    /// While this is 0 the agent says nothing.
    pub send: Option<String>,
    /// The run ends once this holds for every honest agent.
    pub done: Option<String>,
}

/// How the values of an agent's links are combined.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Fold {
    Sum,
    Min,
    Max,
}

/// What fills a column.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Task {
    /// The formula, for each agent.
    Assign,
    /// The formula for each link, combined for each agent.
    Fold(Fold),
    /// For each link, the place of the formula's value among the agent's. It is the rule's n-th rank.
    Rank(usize),
}

/// What a formula of links reads from each link.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum LinkInput {
    Weight,
    Age,
    /// The neighbour's number.
    Source,
    /// This plane of the neighbour.
    Their(usize),
    Rank(usize),
}

#[derive(Debug, Clone)]
pub(crate) struct Instruction {
    pub task: Task,
    pub formula: Formula,
    pub column: usize,
    /// Each with the column that it is put in.
    pub inputs: Vec<(LinkInput, usize)>,
}

impl Instruction {
    /// If it is `sum(weight * (their.a - b))`, as most are: the plane of `a`, and the column of `b`.
    pub fn as_pull(&self) -> Option<(usize, usize)> {
        let Formula { graph, root, .. } = &self.formula;
        let Node::Apply(Op::Mul, [weight, difference, _]) = graph.node(*root) else { return None };
        let Node::Apply(Op::Sub, [theirs, own, _]) = graph.node(difference) else { return None };
        let column = |id| match graph.node(id) {
            Node::Variable(Variable::Column(column)) => Some((
                column,
                self.inputs.iter().find(|input| input.1 == column).map(|input| input.0),
            )),
            _ => None,
        };
        match (self.task, column(weight)?.1?, column(theirs)?.1?, column(own)?) {
            (Task::Fold(Fold::Sum), LinkInput::Weight, LinkInput::Their(plane), (own, None)) => {
                Some((plane, own))
            }
            _ => None,
        }
    }
}

/// A compiled rule.
#[derive(Debug, Clone)]
pub struct Program {
    /// What it was compiled from.
    pub text: RuleText,
    /// The planes that neighbours are sent, in rising order.
    pub message: Vec<usize>,
    pub(crate) instructions: Vec<Instruction>,
    /// The column of plane 0.
    pub(crate) first_plane: usize,
    pub(crate) columns: usize,
    pub(crate) ranks: usize,
}

impl Program {
    /// The values that an agent keeps for each tick: `y`, the other state, `send` and `done`.
    pub fn planes(&self) -> usize {
        1 + self.text.state.len()
            + usize::from(self.text.send.is_some())
            + usize::from(self.text.done.is_some())
    }

    /// The plane of `send`, if the rule has one.
    pub fn send_plane(&self) -> Option<usize> {
        self.text.send.as_ref().map(|_| 1 + self.text.state.len())
    }

    /// The plane of `done`, if the rule has one.
    pub fn done_plane(&self) -> Option<usize> {
        self.text.done.as_ref().map(|_| self.planes() - 1)
    }

    /// The name of a plane.
    pub fn name(&self, plane: usize) -> &str {
        match plane {
            0 => "y",
            _ if Some(plane) == self.send_plane() => "send",
            _ => self.text.state.get(plane - 1).map_or("done", String::as_str),
        }
    }

    pub(crate) fn control_column(&self) -> usize {
        self.first_plane + self.planes()
    }

    pub(crate) fn degree_column(&self) -> usize {
        self.control_column() + 1
    }

    /// Whether any of its formulas uses `variable`.
    pub fn uses(&self, variable: Variable) -> bool {
        self.instructions.iter().any(|instruction| instruction.formula.uses(variable))
    }

    /// Whether a control can act on it.
    pub fn uses_control(&self) -> bool {
        self.uses(Variable::Column(self.control_column()))
    }

    /// Whether it hears the neighbours' `plane`.
    pub fn hears(&self, plane: usize) -> bool {
        self.instructions
            .iter()
            .flat_map(|instruction| &instruction.inputs)
            .any(|input| input.0 == LinkInput::Their(plane))
    }
}
