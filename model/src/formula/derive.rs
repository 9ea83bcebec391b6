//! Symbolic differentiation.

use super::Variable;
use super::graph::{Graph, Node, NodeId};
use super::op::Op;

/// A derivative; `None` is an exact zero, which must not be multiplied by a possible infinity.
type Slope = Option<NodeId>;

/// Adds the derivative of `root` to the graph.
pub(super) fn derivative(graph: &mut Graph, root: NodeId, variable: Variable) -> NodeId {
    let mut slopes: Vec<Slope> = vec![None; root + 1];
    for id in graph.needed_for(root) {
        slopes[id] = match graph.node(id) {
            Node::Variable(used) if used == variable => Some(graph.number(1.0)),
            Node::Apply(op, operands) if operands.iter().any(|&a| slopes[a].is_some()) => {
                chain_rule(graph, op, id, operands, operands.map(|operand| slopes[operand]))
            }
            _ => None,
        };
    }
    slopes[root].unwrap_or_else(|| graph.number(0.0))
}

fn chain_rule(
    graph: &mut Graph,
    op: Op,
    value: NodeId,
    [a, b, _]: [NodeId; 3],
    [da, db, dc]: [Slope; 3],
) -> Slope {
    let (one, half, minus_one) = (graph.number(1.0), graph.number(0.5), graph.number(-1.0));
    let (by_a, by_b) = match op {
        Op::Sign | Op::Rand(_) | Op::Less | Op::LessOrEqual | Op::Equal | Op::NotEqual => {
            return None;
        }
        Op::Uniform(_)
        | Op::Normal(_)
        | Op::Shared(_)
        | Op::Floor
        | Op::Round
        | Op::Not
        | Op::And
        | Op::Or => return None,
        Op::Mod => {
            let ratio = graph.apply(Op::Div, &[a, b]);
            let times = graph.apply(Op::Floor, &[ratio]);
            (one, Some(graph.apply(Op::Neg, &[times])))
        }
        Op::If => return choose(graph, a, db, dc),
        Op::Min | Op::Max => {
            let second_wins = graph.apply(Op::Less, &if op == Op::Min { [b, a] } else { [a, b] });
            return choose(graph, second_wins, db, da);
        }
        Op::Neg => (minus_one, None),
        Op::Exp => (value, None),
        Op::Log => (graph.apply(Op::Div, &[one, a]), None),
        Op::Sqrt => (graph.apply(Op::Div, &[half, value]), None),
        Op::Sin => (graph.apply(Op::Cos, &[a]), None),
        Op::Cos => {
            let sin = graph.apply(Op::Sin, &[a]);
            (graph.apply(Op::Neg, &[sin]), None)
        }
        Op::Tanh => {
            let square = graph.apply(Op::Mul, &[value, value]);
            (graph.apply(Op::Sub, &[one, square]), None)
        }
        Op::Abs => (graph.apply(Op::Sign, &[a]), None),
        Op::Add => (one, Some(one)),
        Op::Sub => (one, Some(minus_one)),
        Op::Mul => (b, Some(a)),
        Op::NegMul => (graph.apply(Op::Neg, &[b]), Some(graph.apply(Op::Neg, &[a]))),
        Op::Div | Op::DivBy(_) => {
            let ratio = graph.apply(Op::Div, &[value, b]);
            (graph.apply(Op::Div, &[one, b]), Some(graph.apply(Op::Neg, &[ratio])))
        }
        Op::Pow | Op::FractionalPow => {
            let lower = graph.apply(Op::Sub, &[b, one]);
            let (power, log) = (graph.power(a, lower), graph.apply(Op::Log, &[a]));
            (graph.apply(Op::Mul, &[b, power]), Some(graph.apply(Op::Mul, &[value, log])))
        }
    };
    match (times(graph, da, Some(by_a)), times(graph, db, by_b)) {
        (Some(first), Some(second)) => Some(graph.apply(Op::Add, &[first, second])),
        (first, second) => first.or(second),
    }
}

fn times(graph: &mut Graph, slope: Slope, factor: Slope) -> Slope {
    let (slope, factor) = (slope?, factor?);
    Some(match (graph.constant(slope), graph.constant(factor)) {
        (Some(1.0), _) => factor,
        (_, Some(1.0)) => slope,
        _ => graph.apply(Op::Mul, &[slope, factor]),
    })
}

fn choose(graph: &mut Graph, condition: NodeId, then: Slope, otherwise: Slope) -> Slope {
    then.or(otherwise)?;
    let zero = graph.number(0.0);
    Some(graph.apply(Op::If, &[condition, then.unwrap_or(zero), otherwise.unwrap_or(zero)]))
}
