//! Networks: their shapes, and the wiring that each gives.

mod wiring;

pub use wiring::Wiring;

use crate::AgentIndex;

/// The wiring of a chain, with every weight 1.
pub fn chain(agents: usize, anchored: bool) -> Wiring {
    let anchor = anchored.then_some(agents as AgentIndex);
    let mut wiring = Wiring::default();
    for agent in 0..agents as AgentIndex {
        let right = Some(agent + 1).filter(|&next| (next as usize) < agents);
        let sides = [agent.checked_sub(1).or(anchor), right.or(anchor)];
        wiring.push(sides.into_iter().flatten().map(|source| (source, 1.0)));
    }
    wiring
}
