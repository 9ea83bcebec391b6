//! The arithmetic of a step, tile by tile.

use super::tile::{Span, Tile};
use super::{Heard, Now, Scratch, Tiling, has_diverged};
use crate::formula::{Evaluator, Inputs, LANES, Variable};
use crate::maths::vectorised;
use std::ops::Range;

/// Takes the step without controls, and tells whether any opinion has diverged.
#[inline(always)]
fn advance(
    next: &mut [f64],
    opinions: &[f64],
    pulls: impl Iterator<Item = f64>,
    drifts: &[f64],
    dt: f64,
) -> bool {
    let mut within = true;
    for (((next, y), pull), drift) in next.iter_mut().zip(opinions).zip(pulls).zip(drifts) {
        *next = y + dt * (pull + drift);
        within &= !has_diverged(*next);
    }
    !within
}

impl Tiling {
    pub(super) fn step(
        &self,
        tiles: &[Tile],
        scratch: &mut Scratch,
        now: Now<'_>,
        dt: Option<f64>,
        next: &mut [f64],
    ) -> bool {
        vectorised(
            next.len(),
            #[inline(always)]
            || {
                let mut diverged = false;
                for (tile, next) in tiles.iter().zip(next.chunks_mut(LANES)) {
                    diverged |= self.step_tile(tile, scratch, now, dt, next);
                }
                diverged
            },
        )
    }

    #[inline(always)]
    fn step_tile(
        &self,
        tile: &Tile,
        scratch: &mut Scratch,
        now: Now<'_>,
        dt: Option<f64>,
        next: &mut [f64],
    ) -> bool {
        let Scratch { reaction, coupling, rates, lanes, pulls } = scratch;
        let (first, opinions) = (tile.agents.start, &now.opinions[tile.agents.clone()]);
        let (from, dt) = dt.map_or((&[0.0; LANES][..], 1.0), |dt| (opinions, dt));
        let drifts = reaction.run(&self.system, first, opinions, now.moment);
        // Inside a chain the pulls need not be stored on the way.
        if let ([Span { banded: true, .. }], Heard::Row(row), None, []) =
            (&tile.spans[..], now.heard, &coupling, &tile.controls[..])
            && self.system.wiring.links_of(first).len() == 2
        {
            return advance(next, from, self.first_two_pulls(first, opinions, row), drifts, dt);
        }
        let rates = &mut rates[..opinions.len()];
        let by_rounds =
            tile.rounds.as_ref().filter(|_| !matches!(now.heard, Heard::Differences(_)));
        if let Some(rounds) = by_rounds {
            let (own, sums) = lanes.split_at_mut(LANES);
            rounds.load(now.opinions, own);
            sums.fill(0.0);
            match now.heard {
                Heard::Row(row) => {
                    rounds.pull_from_row(row, self.relay.values().unwrap_or(row), own, sums, rates)
                }
                Heard::Links(values) => rounds.pull_from_links(values, own, sums, rates),
                Heard::Differences(_) => {}
            }
            rounds.store(sums, rates);
        }
        for Span { agents, banded } in tile.spans.iter().filter(|_| by_rounds.is_none()) {
            let (rates, links) = (
                &mut rates[agents.start - first..agents.end - first],
                self.system.wiring.links_into(agents.clone()),
            );
            match now.heard {
                Heard::Links(values)
                    if *banded && coupling.is_none() && links.len() == 2 * agents.len() =>
                {
                    let [left, right] =
                        [0, 1].map(|side| self.system.wiring.weights[links.start + side]);
                    for ((rate, y), [a, b]) in rates
                        .iter_mut()
                        .zip(&now.opinions[agents.clone()])
                        .zip(values[links].as_chunks().0)
                    {
                        *rate = (0.0 + left * (a - y)) + right * (b - y);
                    }
                }
                Heard::Row(row) if *banded => self.pull_band(
                    agents,
                    &now.opinions[agents.clone()],
                    row,
                    coupling,
                    pulls,
                    rates,
                ),
                _ => self.pull_each(agents, now, coupling, pulls, rates),
            }
        }
        let diverged = advance(next, from, rates.iter().copied(), drifts, dt);
        if now.controls.is_empty() || tile.controls.is_empty() {
            return diverged;
        }
        for &(at, column) in &tile.controls {
            next[at] = from[at] + dt * ((rates[at] + drifts[at]) + now.controls[column]);
        }
        next.iter().fold(false, |any, &y| any | has_diverged(y))
    }

    /// The weight of a band's link, and the opinions that it shows to `count` agents.
    #[inline(always)]
    fn side<'a>(&self, link: usize, row: &'a [f64], count: usize) -> (f64, &'a [f64]) {
        (
            self.system.wiring.weights[link],
            &row[self.system.wiring.sources[link] as usize..][..count],
        )
    }

    /// The pull of the first two neighbours on each agent of a band, under the plain coupling.
    #[inline(always)]
    fn first_two_pulls<'a>(
        &self,
        first: usize,
        own: &'a [f64],
        row: &'a [f64],
    ) -> impl Iterator<Item = f64> + 'a {
        let link = self.system.wiring.links_of(first).start;
        let ((first, lefts), (second, rights)) =
            (self.side(link, row, own.len()), self.side(link + 1, row, own.len()));
        own.iter().zip(lefts).zip(rights).map(
            #[inline(always)]
            move |((y, left), right)| (0.0 + first * (left - y)) + second * (right - y),
        )
    }

    /// Adds the neighbours' pulls one side at a time: all the left ones, then all the right ones.
    #[inline(always)]
    fn pull_band(
        &self,
        agents: &Range<usize>,
        own: &[f64],
        row: &[f64],
        coupling: &mut Option<Evaluator>,
        pulls: &mut Vec<f64>,
        rates: &mut [f64],
    ) {
        let wiring = &self.system.wiring;
        let mut links = wiring.links_of(agents.start);
        if coupling.is_none() && links.len() >= 2 {
            for (rate, pull) in rates.iter_mut().zip(self.first_two_pulls(agents.start, own, row)) {
                *rate = pull;
            }
            links.start += 2;
        } else {
            rates.fill(0.0);
        }
        for (weight, theirs) in links.map(|link| self.side(link, row, own.len())) {
            if let Some(coupling) = coupling {
                pulls.resize(own.len(), 0.0);
                for ((pull, z), y) in pulls.iter_mut().zip(theirs).zip(own) {
                    *pull = z - y;
                }
                let pulls = coupling.run(&Inputs::default().with(Variable::D, pulls), own.len());
                for (rate, pull) in rates.iter_mut().zip(pulls) {
                    *rate += weight * pull;
                }
            } else {
                for ((rate, z), y) in rates.iter_mut().zip(theirs).zip(own) {
                    *rate += weight * (z - y);
                }
            }
        }
    }

    /// Adds the neighbours' pulls link by link.
    #[inline(always)]
    fn pull_each(
        &self,
        agents: &Range<usize>,
        now: Now<'_>,
        coupling: &mut Option<Evaluator>,
        pulls: &mut Vec<f64>,
        rates: &mut [f64],
    ) {
        let wiring = &self.system.wiring;
        let difference = |agent: usize, link: usize| match now.heard {
            Heard::Row(row) => Some(row[wiring.sources[link] as usize] - now.opinions[agent]),
            Heard::Links(values) => Some(values[link] - now.opinions[agent]),
            Heard::Differences(differences) => differences[link],
        };
        if let Some(coupling) = coupling {
            pulls.clear();
            for agent in agents.clone() {
                pulls.extend(wiring.links_of(agent).map(|l| difference(agent, l).unwrap_or(0.0)));
            }
            for part in pulls.chunks_mut(LANES) {
                let mut differences = [0.0; LANES];
                differences[..part.len()].copy_from_slice(part);
                let inputs = Inputs::default().with(Variable::D, &differences);
                part.copy_from_slice(coupling.run(&inputs, part.len()));
            }
        }
        let first_link = wiring.links_of(agents.start).start;
        for (agent, rate) in agents.clone().zip(rates) {
            *rate = 0.0;
            for link in wiring.links_of(agent) {
                if let Some(difference) = difference(agent, link) {
                    let pull =
                        if coupling.is_some() { pulls[link - first_link] } else { difference };
                    *rate += wiring.weights[link] * pull;
                }
            }
        }
    }
}
