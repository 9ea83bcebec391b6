//! The links of a tile of agents, laid out for vector instructions whatever the network's shape.
//!
//! The agents are sorted by falling degree, so that those who have an n-th link are always the
//! first few. A sum over links is then one pass for all first links, one for all second links, and
//! so on. That has no branch to guess, and still adds each agent's links in id order.

use crate::network::Wiring;
use std::ops::Range;

#[derive(Debug)]
pub(crate) struct Rounds {
    pub agents: Range<usize>,
    /// The agent in each lane, counted from the tile's first; empty if they are in order.
    pub order: Vec<u32>,
    /// The other way round: the lane of each agent.
    lanes: Vec<u32>,
    pub rounds: Vec<Round>,
    /// Round by round: each link, the position in a row that it hears, and its weight.
    pub links: Vec<u32>,
    pub slots: Vec<u32>,
    pub weights: Vec<f64>,
}

/// The lanes' n-th links.
#[derive(Debug)]
pub(crate) struct Round {
    /// A range in the lists of [`Rounds`].
    pub links: Range<usize>,
    /// Whether the slots are consecutive, as inside a chain or grid.
    pub banded: bool,
    /// The weight, if all have the same.
    pub weight: Option<f64>,
}

impl Rounds {
    pub fn new(wiring: &Wiring, agents: Range<usize>) -> Self {
        let links_of = |at: u32| wiring.links_of(agents.start + at as usize);
        let mut order: Vec<u32> = (0..agents.len() as u32).collect();
        order.sort_by_key(|&at| std::cmp::Reverse(links_of(at).len()));
        let (mut rounds, mut links) =
            (Vec::new(), Vec::with_capacity(wiring.links_into(agents.clone()).len()));
        for round in 0..links_of(order[0]).len() {
            let start = links.len();
            links.extend(
                order.iter().map_while(|&at| links_of(at).nth(round)).map(|link| link as u32),
            );
            let banded = links[start..].is_sorted_by(|&a, &b| {
                wiring.sources[a as usize] + 1 == wiring.sources[b as usize]
            });
            let weight = Some(wiring.weights[links[start] as usize]).filter(|first| {
                links[start..]
                    .iter()
                    .all(|&link| wiring.weights[link as usize].to_bits() == first.to_bits())
            });
            rounds.push(Round { links: start..links.len(), banded, weight });
        }
        if order.is_sorted() {
            order = Vec::new();
        }
        let mut lanes = vec![0; order.len()];
        order.iter().zip(0..).for_each(|(&at, lane)| lanes[at as usize] = lane);
        Self {
            order,
            lanes,
            rounds,
            slots: links.iter().map(|&link| wiring.sources[link as usize]).collect(),
            weights: links.iter().map(|&link| wiring.weights[link as usize]).collect(),
            links,
            agents,
        }
    }

    /// Adds `weight·(heard − own)` to each lane's sum, link by link, where all hear one `row`.
    /// Rounds that are not banded take it from `scattered`. `spare` has room for a value in each lane.
    #[inline(always)]
    pub fn pull_from_row(
        &self,
        row: &[f64],
        scattered: &[f64],
        own: &[f64],
        sums: &mut [f64],
        spare: &mut [f64],
    ) {
        for round in &self.rounds {
            let slots = &self.slots[round.links.clone()];
            let heard = if round.banded {
                &row[slots[0] as usize..]
            } else {
                gather(spare, scattered, slots, 1);
                &*spare
            };
            self.pull(round, &heard[..slots.len()], own, sums);
        }
    }

    /// The same where each link has heard its own one of `values`.
    #[inline(always)]
    pub fn pull_from_links(
        &self,
        values: &[f64],
        own: &[f64],
        sums: &mut [f64],
        spare: &mut [f64],
    ) {
        for round in &self.rounds {
            gather(spare, values, &self.links[round.links.clone()], 1);
            self.pull(round, &spare[..round.links.len()], own, sums);
        }
    }

    #[inline(always)]
    fn pull(&self, round: &Round, heard: &[f64], own: &[f64], sums: &mut [f64]) {
        let lanes = sums.iter_mut().zip(own).zip(heard);
        if let Some(weight) = round.weight {
            for ((sum, y), heard) in lanes {
                *sum += weight * (heard - y);
            }
        } else {
            for (((sum, y), heard), weight) in lanes.zip(&self.weights[round.links.clone()]) {
                *sum += weight * (heard - y);
            }
        }
    }

    /// The slots of the rounds that are not banded.
    pub fn scattered_slots(&mut self) -> impl Iterator<Item = &mut u32> {
        let mut rest = &mut self.slots[..];
        let rounds = self.rounds.iter().filter_map(move |round| {
            rest.split_off_mut(..round.links.len()).filter(|_| !round.banded)
        });
        rounds.flatten()
    }

    /// The lane of the agent that is `at` from the tile's first.
    pub fn lane_of(&self, at: usize) -> usize {
        self.lanes.get(at).map_or(at, |&lane| lane as usize)
    }

    /// Puts the tile's part of a value for each agent into lanes.
    #[inline(always)]
    pub fn load(&self, values: &[f64], lanes: &mut [f64]) {
        let values = &values[self.agents.clone()];
        if self.order.is_empty() {
            return lanes[..values.len()].copy_from_slice(values);
        }
        gather(lanes, values, &self.order, 1);
    }

    /// The way back from [`Self::load`].
    #[inline(always)]
    pub fn store(&self, lanes: &[f64], values: &mut [f64]) {
        if self.order.is_empty() {
            return values.copy_from_slice(&lanes[..values.len()]);
        }
        gather(values, lanes, &self.lanes, 1);
    }
}

/// Fills `lanes` with the values at `places`, which count in steps of `step`. In a loop that does
/// nothing else, a CPU waits for many cache misses at once.
#[inline(always)]
pub(crate) fn gather(lanes: &mut [f64], values: &[f64], places: &[u32], step: usize) {
    let (lanes, other_lanes) = lanes[..places.len()].as_chunks_mut::<8>();
    let (places, other_places) = places.as_chunks::<8>();
    for (lanes, places) in lanes.iter_mut().zip(places) {
        for (lane, &place) in lanes.iter_mut().zip(places) {
            *lane = values[place as usize * step];
        }
    }
    for (lane, &place) in other_lanes.iter_mut().zip(other_places) {
        *lane = values[place as usize * step];
    }
}
