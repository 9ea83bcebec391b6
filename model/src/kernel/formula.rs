//! Formulas of an agent's own variables, such as the reaction.

use super::Moment;
use crate::formula::{Evaluator, Formula, Inputs, LANES, Variable};
use crate::maths::mean;
use crate::system::System;

/// Evaluates a formula of the agents' variables over consecutive agents.
#[derive(Debug)]
pub struct AgentFormula {
    evaluator: Evaluator,
    numbers: Vec<f64>,
    /// Those of `mean`, the tick and the time that it uses.
    shared: Vec<(Variable, Vec<f64>)>,
}

impl AgentFormula {
    /// Prepares `formula` for up to `agents` at a time.
    pub fn new(formula: &Formula, agents: usize) -> Self {
        let column =
            |variable| vec![0.0; if formula.uses(variable) { agents.min(LANES) } else { 0 }];
        let evaluator = Evaluator::new(formula, agents);
        let shared = [Variable::Mean, Variable::Tick, Variable::Time]
            .into_iter()
            .filter(|&variable| formula.uses(variable));
        Self {
            evaluator,
            numbers: column(Variable::I),
            shared: shared.map(|variable| (variable, column(variable))).collect(),
        }
    }

    /// The values for at most [`LANES`] agents from `first` on, whose opinions are `opinions`.
    #[inline(always)]
    pub fn run<'a>(
        &'a mut self,
        system: &'a System,
        first: usize,
        opinions: &'a [f64],
        moment: Moment,
    ) -> &'a [f64] {
        for (number, lane) in self.numbers.iter_mut().zip(0..) {
            *number = (system.first_number + first as i64 + lane) as f64;
        }
        let mut inputs = Inputs::default()
            .with(Variable::Y, opinions)
            .with(Variable::Y0, &system.initial[first..])
            .with(Variable::I, &self.numbers)
            .with_columns(&system.parameters, first);
        for (variable, column) in &mut self.shared {
            column.fill(moment.value_of(*variable));
            inputs = inputs.with(*variable, column);
        }
        self.evaluator.run(&inputs, opinions.len())
    }
}

impl System {
    /// A formula of the agents' variables, for every agent, when the opinions at tick 0 are `opinions`.
    pub fn evaluate(&self, formula: &Formula, opinions: &[f64]) -> Vec<f64> {
        let (mut formula, moment) = (
            AgentFormula::new(formula, opinions.len()),
            Moment::new(&self.rule, 0, 0, mean(opinions)),
        );
        let mut values = Vec::with_capacity(opinions.len());
        for part in opinions.chunks(LANES) {
            values.extend_from_slice(formula.run(self, values.len(), part, moment));
        }
        values
    }
}
