//! Evaluates a formula one operation at a time over a short run of values.
//!
//! Each operation is a plain loop that the compiler vectorises, so every formula gets vector
//! instructions, and the cost of interpreting is shared by the whole run.

use super::graph::Node;
use super::op::Op;
use super::{Formula, Variable};
use crate::maths::vectorised;

/// The most values in one evaluation: few enough for a formula's registers to stay in L1 cache.
pub const LANES: usize = 256;

/// A column of values for each variable that a formula uses.
#[derive(Debug, Default, Clone, Copy)]
pub struct Inputs<'a>(pub(super) [&'a [f64]; Inputs::COUNT]);

impl<'a> Inputs<'a> {
    pub(super) const COUNT: usize = Variable::D as usize + 1;

    /// Sets the column of `variable`.
    #[inline(always)]
    pub fn with(mut self, variable: Variable, column: &'a [f64]) -> Self {
        self.0[variable as usize] = column;
        self
    }
}

#[derive(Debug, Clone, Copy)]
enum Operand {
    Input(Variable),
    Register(usize),
}

#[derive(Debug, Clone)]
struct Step {
    op: Op,
    operands: [Operand; 3],
    register: usize,
}

/// A formula with the scratch space to evaluate it.
#[derive(Debug, Clone)]
pub struct Evaluator {
    steps: Vec<Step>,
    result: Operand,
    registers: Vec<Vec<f64>>,
}

impl Evaluator {
    /// Prepares to evaluate up to `lanes` values at a time, and never more than [`LANES`].
    pub fn new(formula: &Formula, lanes: usize) -> Self {
        let (graph, lanes) = (&formula.graph, lanes.min(LANES));
        let needed = graph.needed_for(formula.root);
        let mut last_use = vec![0; formula.root + 1];
        for &id in &needed {
            if let Node::Apply(_, operands) = graph.node(id) {
                operands.into_iter().for_each(|operand| last_use[operand] = id);
            }
        }
        let mut places = vec![Operand::Register(0); formula.root + 1];
        let (mut steps, mut registers, mut free) = (Vec::new(), Vec::new(), Vec::new());
        let mut allocate = |value: f64| {
            registers.push(vec![value; lanes]);
            registers.len() - 1
        };
        for id in needed {
            places[id] = match graph.node(id) {
                Node::Variable(variable) => Operand::Input(variable),
                Node::Constant(value) => Operand::Register(allocate(value)),
                Node::Apply(op, operands) => {
                    let register = free.pop().unwrap_or_else(|| allocate(0.0));
                    steps.push(Step { op, operands: operands.map(|a| places[a]), register });
                    for operand in operands {
                        if let (Node::Apply(..), Operand::Register(spent)) =
                            (graph.node(operand), places[operand])
                            && last_use[operand] == id
                            && !free.contains(&spent)
                        {
                            free.push(spent);
                        }
                    }
                    Operand::Register(register)
                }
            };
        }
        Self { steps, result: places[formula.root], registers }
    }

    /// The formula's first `count` values.
    pub fn run<'a>(&'a mut self, inputs: &Inputs<'a>, count: usize) -> &'a [f64] {
        let Self { steps, registers, .. } = self;
        vectorised(
            #[inline(always)]
            || {
                for step in steps.iter() {
                    let mut out = std::mem::take(&mut registers[step.register]);
                    let [a, b, c] = step.operands;
                    let column = |operand| column(operand, inputs, registers, count);
                    step.op.apply(&mut out[..count], [column(a), column(b), column(c)]);
                    registers[step.register] = out;
                }
            },
        );
        column(self.result, inputs, &self.registers, count)
    }
}

#[inline(always)]
fn column<'a>(
    operand: Operand,
    inputs: &Inputs<'a>,
    registers: &'a [Vec<f64>],
    count: usize,
) -> &'a [f64] {
    match operand {
        Operand::Input(variable) => &inputs.0[variable as usize][..count],
        Operand::Register(register) => &registers[register][..count],
    }
}
