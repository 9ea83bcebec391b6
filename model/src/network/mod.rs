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
    /// Any other.
    Graph,
}

impl Shape {
    /// The agents at the ends of a chain or on the border of a grid.
    pub fn ends(self, agents: usize) -> Option<Vec<AgentIndex>> {
        match self {
            Shape::Chain => Some(vec![0, agents as AgentIndex - 1]),
            Shape::Grid { rows, columns } => {
                let outermost = |at: usize, count: usize| count > 1 && (at == 0 || at == count - 1);
                let on_border = |&agent: &usize| {
                    outermost(agent / columns, rows) || outermost(agent % columns, columns)
                };
                Some((0..agents).filter(on_border).map(|agent| agent as AgentIndex).collect())
            }
            Shape::Ring | Shape::Graph => None,
        }
    }
}

/// A lattice; with one row, a chain. If `anchored`, an anchor stands in for each missing neighbour.
pub fn lattice(rows: usize, columns: usize, anchored: bool) -> Wiring {
    let agents = rows * columns;
    let mut wiring = Wiring::default();
    for agent in 0..agents {
        let (row, column) = (agent / columns, agent % columns);
        let sides = [
            (rows, (row > 0).then(|| agent - columns)),
            (columns, (column > 0).then(|| agent - 1)),
            (columns, (column + 1 < columns).then_some(agent + 1)),
            (rows, (row + 1 < rows).then_some(agent + columns)),
        ];
        let sources = sides
            .into_iter()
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
