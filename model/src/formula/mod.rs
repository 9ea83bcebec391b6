//! Formulas: parsed once, differentiated exactly, evaluated over many agents at a time.

mod derive;
mod eval;
mod graph;
mod op;
mod parse;
#[cfg(test)]
mod tests;

pub use eval::{Evaluator, Inputs, LANES};
pub use parse::FormulaError;

use crate::random::{Purpose, Stream};
use graph::{Graph, Node, NodeId};

/// A quantity that changes from one evaluation to the next.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Variable {
    /// The agent's opinion.
    Y,
    /// The agent's initial opinion.
    Y0,
    /// The agent's number.
    I,
    /// The position of a link's midpoint. For agents, `x` is `i/N`.
    Midpoint,
    /// The mean of all opinions.
    Mean,
    /// A neighbour's opinion minus one's own.
    D,
}

/// What a formula is for, which decides the names that it may use.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// `opinion.initial`.
    Initial,
    /// `opinion.reaction`.
    Reaction,
    /// `opinion.coupling`.
    Coupling,
    /// `network.weight`.
    Weight,
    /// `time.horizon`.
    Horizon,
}

impl Role {
    fn names(self) -> &'static [&'static str] {
        match self {
            Role::Initial => &["i", "x", "N", "pi"],
            Role::Reaction => &["y", "y0", "i", "x", "mean", "N", "pi"],
            Role::Coupling => &["d", "N", "pi"],
            Role::Weight => &["x", "N", "pi"],
            Role::Horizon => &["N", "pi"],
        }
    }

    fn randomness(self) -> Option<Purpose> {
        match self {
            Role::Initial => Some(Purpose::Initial),
            Role::Reaction => Some(Purpose::Reaction),
            _ => None,
        }
    }
}

/// A parsed formula, with `N` and the seed filled in.
///
/// ```
/// use opinet_model::formula::{Formula, Role, Variable};
/// let reaction = Formula::parse("-y^2/N", Role::Reaction, 4, 0).unwrap();
/// assert_eq!(reaction.at(&[(Variable::Y, 2.0)]), -1.0);
/// ```
#[derive(Debug, Clone)]
pub struct Formula {
    text: String,
    graph: Graph,
    root: NodeId,
}

impl Formula {
    /// Parses `text` for a network of `agents`.
    pub fn parse(text: &str, role: Role, agents: usize, seed: u64) -> Result<Self, FormulaError> {
        let random = role.randomness().map(|purpose| Stream::new(seed, purpose));
        let (graph, root) = parse::parse(text, role, agents as f64, random)?;
        Ok(Self { text: text.to_owned(), graph, root })
    }

    /// The text that was parsed.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// The value, if it depends on no variable.
    pub fn constant(&self) -> Option<f64> {
        self.graph.constant(self.root)
    }

    /// Whether the formula is that variable and nothing more.
    pub fn is_just(&self, variable: Variable) -> bool {
        self.graph.node(self.root) == Node::Variable(variable)
    }

    /// Whether the value depends on `variable`.
    pub fn uses(&self, variable: Variable) -> bool {
        let needed = self.graph.needed_for(self.root);
        needed.into_iter().any(|id| self.graph.node(id) == Node::Variable(variable))
    }

    /// Whether the value depends on the seed.
    pub fn is_random(&self) -> bool {
        let needed = self.graph.needed_for(self.root);
        needed.into_iter().any(|id| matches!(self.graph.node(id), Node::Apply(op::Op::Rand(_), _)))
    }

    /// The exact derivative. Steps, such as `sign` and comparisons, count as flat.
    pub fn derivative(&self, variable: Variable) -> Self {
        let mut graph = self.graph.clone();
        let root = derive::derivative(&mut graph, self.root, variable);
        Self { text: format!("({})'", self.text), graph, root }
    }

    /// The value at one point. Variables that are not listed are 0.
    pub fn at(&self, point: &[(Variable, f64)]) -> f64 {
        let mut values = [[0.0]; Inputs::COUNT];
        for &(variable, value) in point {
            values[variable as usize] = [value];
        }
        let inputs = Inputs(std::array::from_fn(|variable| &values[variable][..]));
        Evaluator::new(self, 1).run(&inputs, 1)[0]
    }

    /// The values over `column`, for a formula of that one variable.
    pub fn over(&self, variable: Variable, column: &[f64]) -> Vec<f64> {
        let mut evaluator = Evaluator::new(self, column.len());
        let mut values = Vec::with_capacity(column.len());
        for part in column.chunks(LANES) {
            let inputs = Inputs::default().with(variable, part);
            values.extend_from_slice(evaluator.run(&inputs, part.len()));
        }
        values
    }
}
