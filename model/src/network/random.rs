//! Networks that are drawn from a seed. Stored runs rebuild them: never change the draws.

use super::Wiring;
use crate::random::{Purpose, Stream};
use std::collections::HashSet;

/// Rewiring may split a network, which is then drawn again, up to this many times.
const ATTEMPTS: u64 = 20;

/// Watts and Strogatz's: a ring in which each agent has an even number of nearest `neighbours`,
/// fewer than `agents`, and each link moves its far end with probability `rewire`.
pub fn small_world(agents: usize, neighbours: usize, rewire: f64, seed: u64) -> Wiring {
    let ordered = |a: usize, b: usize| (a.min(b), a.max(b));
    let regular = || {
        (1..=neighbours / 2)
            .flat_map(|reach| (0..agents).map(move |agent| (agent, (agent + reach) % agents)))
    };
    let draw = |attempt: u64| {
        let mut edges: HashSet<(usize, usize)> = regular().map(|(a, b)| ordered(a, b)).collect();
        for ((near, far), edge) in regular().zip(0..) {
            let draws = Stream::new(seed, Purpose::Network).at(attempt).at(edge);
            let mut others = (1..100).map(|try_number| draws.below(try_number, agents));
            if draws.uniform(0) < rewire
                && let Some(other) =
                    others.find(|&other| other != near && !edges.contains(&ordered(near, other)))
            {
                edges.remove(&ordered(near, far));
                edges.insert(ordered(near, other));
            }
        }
        Wiring::from_edges(agents, edges)
    };
    (0..ATTEMPTS).map(draw).find(|wiring| wiring.components().len() == 1).unwrap_or_else(|| draw(0))
}

/// Barabási and Albert's: from a star on, each new agent links to `attach` earlier ones, fewer than
/// `agents`, which are chosen in proportion to their degree.
pub fn scale_free(agents: usize, attach: usize, seed: u64) -> Wiring {
    let mut edges: Vec<[usize; 2]> = (1..=attach).map(|agent| [0, agent]).collect();
    for agent in attach + 1..agents {
        let draws = Stream::new(seed, Purpose::Network).at(agent as u64);
        let (ends, mut seen) = (edges.as_flattened(), HashSet::new());
        let drawn = (0..)
            .map(|draw| ends[draws.below(draw, ends.len())])
            .filter(|&other| seen.insert(other));
        let chosen: Vec<[usize; 2]> = drawn.take(attach).map(|other| [other, agent]).collect();
        edges.extend(chosen);
    }
    Wiring::from_edges(agents, edges.into_iter().map(Into::into))
}
