//! Formulas: parsed once, differentiated exactly, evaluated over many agents at a time.

mod derive;
mod eval;
mod graph;
mod op;
mod parse;
pub(crate) mod program;
mod scope;
#[cfg(test)]
mod tests;

pub(crate) use eval::VECTOR;
pub use eval::{Evaluator, Inputs, LANES};
pub use parse::FormulaError;
pub use program::{Program, RuleText};
pub use scope::{Parameter, Role, Scope, Variable, check_name};

use graph::{Graph, Node, NodeId};
use op::Op;

/// A parsed formula, with `N` and the seed filled in.
///
/// ```
/// use opinet_model::formula::{Formula, Role, Scope, Variable};
/// let scope = Scope { agents: 4, ..Scope::default() };
/// let reaction = Formula::parse("-y^2/N", Role::Reaction, &scope).unwrap();
/// assert_eq!(reaction.at(&[(Variable::Y, 2.0)]), -1.0);
/// ```
#[derive(Debug, Clone)]
pub struct Formula {
    text: String,
    graph: Graph,
    root: NodeId,
}

impl Formula {
    /// Parses `text`.
    pub fn parse(text: &str, role: Role, scope: &Scope) -> Result<Self, FormulaError> {
        let mut parser = parse::Parser::new(text, role, scope)?;
        let root = parser.whole()?;
        Ok(Self { text: text.to_owned(), graph: parser.graph, root })
    }

    /// Whether it has more than the first release's formulas could: see [`crate::Feature::Formulas`].
    pub fn is_extended(&self) -> bool {
        self.graph.extended
    }

    /// The formula with each draw that changes from tick to tick replaced by its mean.
    pub fn without_noise(&self) -> Self {
        let mut graph = self.graph.clone();
        for id in self.graph.needed_for(self.root) {
            match graph.node(id) {
                Node::Apply(Op::Uniform(_), _) => graph.replace(id, 0.5),
                Node::Apply(Op::Normal(_), _) => graph.replace(id, 0.0),
                _ => {}
            }
        }
        Self { graph, ..self.clone() }
    }

    /// The formula multiplied by `factor`. It keeps its text.
    pub fn times(&self, factor: f64) -> Self {
        let mut graph = self.graph.clone();
        let factor = graph.number(factor);
        let root = graph.apply(Op::Mul, &[factor, self.root]);
        Self { graph, root, text: self.text.clone() }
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

    /// Whether the value depends on the seed, noise aside.
    pub fn is_random(&self) -> bool {
        let needed = self.graph.needed_for(self.root);
        needed.into_iter().any(|id| matches!(self.graph.node(id), Node::Apply(Op::Rand(_), _)))
    }

    /// The exact derivative. Steps, such as `sign` and comparisons, count as flat.
    pub fn derivative(&self, variable: Variable) -> Self {
        let mut graph = self.graph.clone();
        let root = derive::derivative(&mut graph, self.root, variable);
        Self { text: format!("({})'", self.text), graph, root }
    }

    /// The value at one point. Variables that are not listed are 0. It must use no column.
    pub fn at(&self, point: &[(Variable, f64)]) -> f64 {
        let mut values = [[0.0]; Inputs::COUNT];
        for &(variable, value) in point {
            values[Inputs::index(variable)] = [value];
        }
        let inputs = Inputs {
            named: std::array::from_fn(|variable| &values[variable][..]),
            ..Inputs::default()
        };
        Evaluator::new(self, 1).run(&inputs, 1)[0]
    }

    /// The values for all of `agents` before tick 0, given any `opinions` and further `columns`.
    pub fn for_agents(&self, agents: usize, opinions: &[f64], columns: &[Vec<f64>]) -> Vec<f64> {
        let (mut evaluator, mut values) =
            (Evaluator::new(self, agents), Vec::with_capacity(agents));
        let (zeros, means) = ([0.0; LANES], [crate::maths::mean(opinions); LANES]);
        for first in (0..agents).step_by(LANES) {
            let numbers: Vec<f64> =
                (first + 1..=agents.min(first + LANES)).map(|number| number as f64).collect();
            let own = opinions.get(first..).unwrap_or_default();
            let named = [
                (Variable::I, &numbers[..]),
                (Variable::Y, own),
                (Variable::Y0, own),
                (Variable::Mean, &means),
                (Variable::Tick, &zeros),
                (Variable::Time, &zeros),
            ];
            let inputs = named.into_iter().fold(Inputs::default(), |inputs, (variable, column)| {
                inputs.with(variable, column)
            });
            values.extend_from_slice(
                evaluator.run(&inputs.with_columns(columns, first), numbers.len()),
            );
        }
        values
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
