//! A formula as a list of operations, each after its operands.

use super::Variable;
use super::op::Op;
use crate::maths;

pub(super) type NodeId = usize;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Node {
    Constant(f64),
    Variable(Variable),
    /// An operation with fewer than three operands repeats its first.
    Apply(Op, [NodeId; 3]),
}

#[derive(Debug, Clone, Default)]
pub(super) struct Graph {
    nodes: Vec<Node>,
    /// Whether its text needs [`crate::Feature::Formulas`].
    pub extended: bool,
}

impl Graph {
    pub(super) fn node(&self, id: NodeId) -> Node {
        self.nodes[id]
    }

    pub(super) fn constant(&self, id: NodeId) -> Option<f64> {
        match self.nodes[id] {
            Node::Constant(value) => Some(value),
            _ => None,
        }
    }

    /// Whether it has the same operations as `other`, on constants with the same bits.
    pub(super) fn is_same(&self, other: &Graph) -> bool {
        let bits = |graph: &Graph, id| graph.constant(id).map(f64::to_bits);
        self.nodes == other.nodes
            && (0..self.nodes.len()).all(|id| bits(self, id) == bits(other, id))
    }

    pub(super) fn push(&mut self, node: Node) -> NodeId {
        self.nodes.push(node);
        self.nodes.len() - 1
    }

    pub(super) fn replace(&mut self, id: NodeId, value: f64) {
        self.nodes[id] = Node::Constant(value);
    }

    pub(super) fn number(&mut self, value: f64) -> NodeId {
        self.push(Node::Constant(value))
    }

    /// Adds an operation. On constants it is carried out now, with the same arithmetic.
    pub(super) fn apply(&mut self, op: Op, given: &[NodeId]) -> NodeId {
        if let (Op::Neg, Node::Apply(Op::Mul, factors)) = (op, self.nodes[given[0]]) {
            return self.push(Node::Apply(Op::NegMul, factors));
        }
        let operands = std::array::from_fn(|slot| *given.get(slot).unwrap_or(&given[0]));
        match operands.map(|id| self.constant(id)) {
            [Some(a), Some(b), Some(c)] => {
                let mut value = [0.0];
                op.apply(&mut value, [&[a], &[b], &[c]]);
                self.number(value[0])
            }
            [_, Some(divisor), _] if op == Op::Div => {
                self.push(Node::Apply(maths::Divisor::new(divisor).map_or(op, Op::DivBy), operands))
            }
            _ => self.push(Node::Apply(op, operands)),
        }
    }

    /// Adds `base^exponent`, as plain products where the exponent is a known whole number.
    pub(super) fn power(&mut self, base: NodeId, exponent: NodeId) -> NodeId {
        match self.constant(exponent).map(maths::whole) {
            None => self.apply(Op::Pow, &[base, exponent]),
            Some(None) => self.apply(Op::FractionalPow, &[base, exponent]),
            Some(Some(0)) => self.number(1.0),
            Some(Some(power)) => {
                let times = power.unsigned_abs();
                let product = maths::multiply_out(base, times, |a, b| self.apply(Op::Mul, &[a, b]));
                if power > 0 {
                    return product;
                }
                let one = self.number(1.0);
                self.apply(Op::Div, &[one, product])
            }
        }
    }

    /// The nodes that `root` depends on, itself included, operands first.
    pub(super) fn needed_for(&self, root: NodeId) -> Vec<NodeId> {
        let mut needed = vec![false; root + 1];
        needed[root] = true;
        for id in (0..=root).rev() {
            if let (true, Node::Apply(_, operands)) = (needed[id], self.nodes[id]) {
                operands.into_iter().for_each(|operand| needed[operand] = true);
            }
        }
        (0..=root).filter(|&id| needed[id]).collect()
    }
}
