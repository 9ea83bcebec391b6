//! Networks: their shapes, and the wiring that each gives. Every weight here is 1.

mod random;
mod wiring;

pub use random::{scale_free, small_world};
pub use wiring::Wiring;

use crate::AgentIndex;

/// What a network looks like, as far as that gives it ends or a way to be drawn.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Shape {
    /// Each agent between the one before and the one after.
    Chain,
    /// A chain whose ends are joined.
    Ring,
    /// A square lattice, numbered row by row.
    Grid {
        /// The number of rows.
        rows: usize,
        /// The number of agents in a row.
        columns: usize,
    },
    /// Grids one behind the other, numbered layer by layer.
    Stack {
        /// The number of layers, of rows in each, and of agents in a row.
        sides: [usize; 3],
    },
    /// Any other.
    Graph,
}

impl Shape {
    /// The agents at the ends of a chain or on the border of a grid.
    pub fn ends(self, agents: usize) -> Option<Vec<AgentIndex>> {
        match self {
            Shape::Chain => Some(vec![0, agents as AgentIndex - 1]),
            Shape::Grid { rows, columns } => {
                Shape::Stack { sides: [1, rows, columns] }.ends(agents)
            }
            Shape::Stack { sides } => {
                let outermost = |(count, _, at)| count > 1 && (at == 0 || at == count - 1);
                let on_border = |&agent: &usize| axes(sides, agent).into_iter().any(outermost);
                Some((0..agents).filter(on_border).map(|agent| agent as AgentIndex).collect())
            }
            Shape::Ring | Shape::Graph => None,
        }
    }
}

/// For each axis of a lattice: its length, the step between neighbours along it, and the place of
/// `agent` on it.
fn axes([layers, rows, columns]: [usize; 3], agent: usize) -> [(usize, usize, usize); 3] {
    [(layers, rows * columns), (rows, columns), (columns, 1)]
        .map(|(count, step)| (count, step, agent / step % count))
}

/// A lattice of layers, rows and columns; with one row in all, a chain. If `anchored`, an anchor
/// stands in for each missing neighbour.
pub fn lattice(sides: [usize; 3], anchored: bool) -> Wiring {
    let agents = sides.iter().product();
    let mut wiring = Wiring::default();
    for agent in 0..agents {
        let axes = axes(sides, agent);
        let before = axes.map(|(count, step, at)| (count, (at > 0).then(|| agent - step)));
        let after = axes.map(|(count, step, at)| (count, (at + 1 < count).then_some(agent + step)));
        let sources = before
            .into_iter()
            .chain(after.into_iter().rev())
            .filter_map(|(extent, source)| source.or((anchored && extent > 1).then_some(agents)));
        wiring.push(sources.map(|source| (source as AgentIndex, 1.0)));
    }
    wiring
}

/// A ring of at least three.
pub fn ring(agents: usize) -> Wiring {
    Wiring::from_edges(agents, (0..agents).map(|agent| (agent, (agent + 1) % agents)))
}

/// Every agent linked to every other.
pub fn complete(agents: usize) -> Wiring {
    let mut wiring = Wiring::default();
    for agent in 0..agents as AgentIndex {
        wiring.push(
            (0..agents as AgentIndex).filter(|&other| other != agent).map(|other| (other, 1.0)),
        );
    }
    wiring
}
