//! Spares a large irregular network a cache miss for each link.
//!
//! What each link hears is first copied to a list, which is sorted by the part of the row that it
//! comes from. The copying reads one part at a time, and that stays in the cache. The step then reads
//! each part's stretch of the list from start to end, which a CPU fetches ahead.

use crate::buffer::Buffer;
use crate::rounds::{Rounds, gather};
use rayon::prelude::*;

/// The values in a part of the row.
const PART: usize = 1 << 15;
/// A relay is made if this share of the links, or more, come from further than so many parts away.
const FAR_LINKS: (f64, usize) = (0.25, 4);

/// It is empty where it would not pay.
#[derive(Debug, Default)]
pub(super) struct Relay {
    /// For each of `values`, its position in a row.
    slots: Vec<u32>,
    values: Buffer,
}

impl Relay {
    /// Makes the rounds that are not banded hear the relay, if that pays.
    pub fn new(mut tiles: Vec<&mut Rounds>) -> Self {
        let (mut starts, mut links, mut far) = (Vec::new(), 0, 0);
        for tile in &mut tiles {
            let first = tile.agents.start;
            for slot in tile.scattered_slots().map(|slot| *slot as usize) {
                starts.resize(starts.len().max(slot / PART + 2), 0);
                starts[slot / PART + 1] += 1;
                (links, far) =
                    (links + 1, far + usize::from(slot.abs_diff(first) > FAR_LINKS.1 * PART));
            }
        }
        if links < PART || (far as f64) < FAR_LINKS.0 * links as f64 {
            return Self::default();
        }
        (1..starts.len()).for_each(|part| starts[part] += starts[part - 1]);
        let mut slots = vec![0; links];
        for slot in tiles.into_iter().flat_map(Rounds::scattered_slots) {
            let next = &mut starts[*slot as usize / PART];
            slots[*next as usize] = std::mem::replace(slot, *next);
            *next += 1;
        }
        Self { slots, values: Buffer::zeros(links) }
    }

    /// Copies what each link hears from `row`.
    pub fn fill(&mut self, row: &[f64]) {
        if !self.slots.is_empty() {
            let parts = (self.values.par_chunks_mut(PART), self.slots.par_chunks(PART));
            parts.into_par_iter().for_each(|(values, slots)| gather(values, row, slots, 1));
        }
    }

    /// What the rounds that are not banded hear, unless that is the row itself.
    pub fn values(&self) -> Option<&[f64]> {
        (!self.slots.is_empty()).then_some(&self.values)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formula::LANES;
    use crate::network::Wiring;

    #[test]
    fn far_links_hear_the_same_through_it_and_near_ones_get_none() {
        let agents = 16 * PART;
        let row: Vec<f64> = (0..agents).map(|agent| (agent as f64).sin()).collect();
        for (reach, pays) in [(agents, true), (PART, false)] {
            let arc = |agent: usize| {
                (((agent + 1 + agent * agent % (reach - 1)) % agents) as u32, agent as u32, 0.5)
            };
            let wiring = Wiring::from_arcs(agents, (0..agents).map(arc));
            let mut tiles: Vec<Rounds> = (0..agents)
                .step_by(LANES)
                .map(|first| Rounds::new(&wiring, first..first + LANES))
                .collect();
            let mut relay = Relay::new(tiles.iter_mut().collect());
            relay.fill(&row);
            assert_eq!(relay.values().is_some(), pays);
            for tile in &tiles {
                let mut sums = [0.0; LANES];
                tile.pull_from_row(
                    &row,
                    relay.values().unwrap_or(&row),
                    &[0.0; LANES],
                    &mut sums,
                    &mut [0.0; LANES],
                );
                assert!(
                    tile.agents
                        .clone()
                        .zip(sums)
                        .all(|(agent, sum)| sum == 0.5 * row[arc(agent).0 as usize])
                );
            }
        }
    }
}
