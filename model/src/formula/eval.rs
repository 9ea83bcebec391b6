//! Evaluates a formula one operation at a time over a short run of values.
//!
//! Each operation is a plain loop that the compiler vectorises, so every formula gets vector
//! instructions, and the cost of interpreting is shared by the whole run.

use super::graph::Node;
use super::op::Op;
use super::{Formula, Variable};
use crate::buffer::Buffer;
use crate::maths::{FEWEST_VECTORISED, vectorised};

/// The most values in one evaluation: few enough for a formula's registers to stay in L1 cache.
pub const LANES: usize = 512;

/// A column of values for each variable that a formula uses.
#[derive(Debug, Default, Clone, Copy)]
pub struct Inputs<'a> {
    pub(super) named: [&'a [f64]; Inputs::COUNT],
    /// The further columns, and where in them to begin.
    pub(super) columns: &'a [Vec<f64>],
    pub(super) first: usize,
    /// A rule's columns, which take their place.
    pub(super) lanes: &'a [Buffer],
}

impl<'a> Inputs<'a> {
    pub(super) const COUNT: usize = 9;

    #[inline(always)]
    pub(super) fn index(variable: Variable) -> usize {
        match variable {
            Variable::Y => 0,
            Variable::Y0 => 1,
            Variable::I => 2,
            Variable::Midpoint => 3,
            Variable::Mean => 4,
            Variable::D => 5,
            Variable::Tick => 6,
            Variable::Time => 7,
            Variable::Listener | Variable::Column(_) => 8,
        }
    }

    /// Sets the column of a named `variable`.
    #[inline(always)]
    pub fn with(mut self, variable: Variable, column: &'a [f64]) -> Self {
        self.named[Self::index(variable)] = column;
        self
    }

    /// Sets the further columns, which are read from position `first` on.
    #[inline(always)]
    pub fn with_columns(self, columns: &'a [Vec<f64>], first: usize) -> Self {
        Self { columns, first, ..self }
    }

    /// Sets the further columns to those of a rule.
    #[inline(always)]
    pub(crate) fn with_lanes(self, lanes: &'a [Buffer]) -> Self {
        Self { lanes, ..self }
    }

    #[inline(always)]
    fn of(&self, variable: Variable) -> &'a [f64] {
        match variable {
            Variable::Column(column) if !self.lanes.is_empty() => &self.lanes[column],
            Variable::Column(column) => &self.columns[column][self.first..],
            named => self.named[Self::index(named)],
        }
    }
}

/// The values in the widest vector. Runs are padded to a multiple, since a scalar remainder would
/// take longer than all the vectors of a short run.
pub(crate) const VECTOR: usize = 8;

#[derive(Debug, Clone, Copy)]
struct Operand {
    register: usize,
    /// Set for a variable, whose column is used where it lies unless it needs padding.
    input: Option<Variable>,
}

#[derive(Debug, Clone)]
struct Step {
    op: Op,
    operands: [Operand; 3],
    register: usize,
}

/// A formula with the scratch space to evaluate it.
#[derive(Debug)]
pub struct Evaluator {
    steps: Vec<Step>,
    inputs: Vec<(Variable, usize)>,
    result: Operand,
    /// The registers one after another.
    memory: Buffer,
    lanes: usize,
}

impl Evaluator {
    /// Prepares to evaluate up to `lanes` values at a time, and never more than [`LANES`].
    pub fn new(formula: &Formula, lanes: usize) -> Self {
        let (graph, lanes) = (&formula.graph, lanes.min(LANES).next_multiple_of(VECTOR));
        let needed = graph.needed_for(formula.root);
        let mut last_use = vec![0; formula.root + 1];
        for &id in &needed {
            if let Node::Apply(_, operands) = graph.node(id) {
                operands.into_iter().for_each(|operand| last_use[operand] = id);
            }
        }
        let mut places = vec![Operand { register: 0, input: None }; formula.root + 1];
        let (mut steps, mut inputs, mut contents, mut free) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        let mut allocate = |value: f64| {
            contents.push(value);
            contents.len() - 1
        };
        for id in needed {
            places[id] = match graph.node(id) {
                Node::Constant(value) => Operand { register: allocate(value), input: None },
                Node::Variable(variable) => {
                    let known = inputs.iter().position(|&(other, _)| other == variable);
                    let at = known.unwrap_or_else(|| {
                        inputs.push((variable, allocate(1.0)));
                        inputs.len() - 1
                    });
                    Operand { register: inputs[at].1, input: Some(variable) }
                }
                Node::Apply(op, operands) => {
                    let register = free.pop().unwrap_or_else(|| allocate(0.0));
                    steps.push(Step { op, operands: operands.map(|a| places[a]), register });
                    for operand in operands.into_iter().filter(|&operand| last_use[operand] == id) {
                        if matches!(graph.node(operand), Node::Apply(..))
                            && !free.contains(&places[operand].register)
                        {
                            free.push(places[operand].register);
                        }
                    }
                    Operand { register, input: None }
                }
            };
        }
        let mut memory = Buffer::zeros(contents.len() * lanes);
        contents
            .iter()
            .enumerate()
            .for_each(|(register, &value)| memory[register * lanes..][..lanes].fill(value));
        Self { steps, inputs, result: places[formula.root], memory, lanes }
    }

    /// The formula's first `count` values.
    pub fn run<'a>(&'a mut self, inputs: &Inputs<'a>, count: usize) -> &'a [f64] {
        self.evaluate(inputs, count, None)
    }

    /// Writes them to `out`, which has room for a whole number of vectors.
    pub(crate) fn run_into(&mut self, inputs: &Inputs<'_>, count: usize, out: &mut [f64]) {
        if self.steps.is_empty() {
            out[..count].copy_from_slice(self.run(inputs, count));
        } else {
            self.evaluate(inputs, count, Some(out));
        }
    }

    /// The last step writes to `last_out`, if there is one, in place of its register.
    fn evaluate<'a>(
        &'a mut self,
        inputs: &Inputs<'a>,
        count: usize,
        mut last_out: Option<&mut [f64]>,
    ) -> &'a [f64] {
        let (lanes, padded) = (
            self.lanes,
            if count < FEWEST_VECTORISED { count } else { count.next_multiple_of(VECTOR) },
        );
        let registers = &mut self.memory[..];
        for &(variable, register) in self.inputs.iter().filter(|_| padded > count) {
            let (column, register) =
                (&inputs.of(variable)[..count], &mut registers[register * lanes..][..padded]);
            register[..count].copy_from_slice(column);
            // Padding like the data keeps to the same quick paths.
            register[count..].fill(column[0]);
        }
        let in_place = (padded == count).then_some(inputs);
        vectorised(
            count,
            #[inline(always)]
            || {
                for (step, number) in self.steps.iter().zip(1..) {
                    let (before, rest) = registers.split_at_mut(step.register * lanes);
                    let (out, after) = rest.split_at_mut(lanes);
                    let out = last_out.take_if(|_| number == self.steps.len()).unwrap_or(out);
                    let columns = Columns { in_place, before, after, lanes };
                    let [a, b, c] = step.operands;
                    step.op.apply(
                        &mut out[..padded],
                        [columns.of(a, padded), columns.of(b, padded), columns.of(c, padded)],
                    );
                }
            },
        );
        Columns { in_place, before: registers, after: &[], lanes }.of(self.result, count)
    }
}

/// Where operands are found while one register is being written.
#[derive(Clone, Copy)]
struct Columns<'a, 'b> {
    in_place: Option<&'b Inputs<'a>>,
    before: &'a [f64],
    after: &'a [f64],
    lanes: usize,
}

impl<'a> Columns<'a, '_> {
    #[inline(always)]
    fn of(self, operand: Operand, count: usize) -> &'a [f64] {
        let start = operand.register * self.lanes;
        match operand.input.zip(self.in_place) {
            Some((variable, inputs)) => &inputs.of(variable)[..count],
            None if start < self.before.len() => &self.before[start..][..count],
            None => &self.after[start - self.before.len() - self.lanes..][..count],
        }
    }
}
