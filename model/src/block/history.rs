//! The recent opinions of a block's agents and of the agents that they hear.

use super::{Mismatch, Peer};
use crate::{AgentIndex, Tick};
use std::collections::VecDeque;
use std::ops::Range;

/// One row for each recent tick.
///
/// A row holds the opinions of own and heard agents in id order, then the target for anchors, then
/// the time at which each peer's part arrived, then the time at which the own part was computed.
#[derive(Debug)]
pub(super) struct History {
    rows: VecDeque<Vec<f64>>,
    /// The tick of the newest row.
    pub tick: Tick,
    /// How many ticks back a link may look.
    pub depth: u64,
    /// Where the block's own agents are in a row.
    pub own: Range<usize>,
    first_agent: usize,
    /// The heard agents of other blocks, in id order.
    halo: Vec<AgentIndex>,
    inboxes: Vec<Inbox>,
}

#[derive(Debug)]
struct Inbox {
    slots: Range<usize>,
    /// The first tick that has not come yet.
    expected: Tick,
    /// Frames from a peer that is ahead of us, each followed by its time of arrival.
    early: VecDeque<f64>,
}

impl History {
    /// Starts from `past`, the own opinions of the ticks up to `tick`, and renumbers `sources`
    /// from agents to positions in a row.
    pub fn new(
        agents: Range<usize>,
        sources: &mut [AgentIndex],
        peers: &[Peer],
        (anchor, target): (usize, f64),
        (tick, past): (Tick, &[Vec<f64>]),
    ) -> Self {
        let foreign = |&source: &AgentIndex| {
            !agents.contains(&(source as usize)) && source as usize != anchor
        };
        let mut halo: Vec<AgentIndex> = sources.iter().copied().filter(foreign).collect();
        halo.sort_unstable();
        halo.dedup();
        let slot = |agent: usize| {
            halo.partition_point(|&heard| (heard as usize) < agent)
                + agent.clamp(agents.start, agents.end)
                - agents.start
        };
        sources.iter_mut().for_each(|source| *source = slot(*source as usize) as AgentIndex);
        let own = slot(agents.start)..slot(agents.end);
        let rows = past.iter().map(|opinions| {
            let mut row = vec![0.0; slot(anchor) + peers.len() + 2];
            row[own.clone()].copy_from_slice(opinions);
            row[slot(anchor)] = target;
            row
        });
        let inboxes = peers.iter().map(|peer| Inbox {
            slots: slot(peer.agents.start)..slot(peer.agents.end),
            expected: tick + 1 - past.len() as Tick,
            early: VecDeque::new(),
        });
        let (rows, inboxes) = (rows.collect(), inboxes.collect());
        Self { rows, tick, depth: 0, own, first_agent: agents.start, halo, inboxes }
    }

    /// The position of the anchor in a row.
    pub fn anchor(&self) -> usize {
        self.halo.len() + self.own.len()
    }

    /// The agent at a position in a row, other than the anchor.
    pub fn agent_at(&self, slot: usize) -> AgentIndex {
        match slot {
            _ if slot < self.own.start => self.halo[slot],
            _ if slot < self.own.end => (self.first_agent + slot - self.own.start) as AgentIndex,
            _ => self.halo[slot - self.own.len()],
        }
    }

    /// Who supplies a position in a row: a peer, or one past the last peer for the block itself.
    pub fn supplier(&self, slot: usize) -> usize {
        let peer = self.inboxes.partition_point(|inbox| inbox.slots.end <= slot);
        let holds = self.inboxes.get(peer).is_some_and(|inbox| inbox.slots.contains(&slot));
        if holds { peer } else { self.inboxes.len() }
    }

    /// The first tick whose row still lacks the part of `supplier`.
    #[inline]
    pub fn awaited(&self, supplier: usize) -> Tick {
        let next = self.tick + 1;
        self.inboxes.get(supplier).map_or(next, |inbox| inbox.expected.min(next))
    }

    /// Whether every peer that is heard has supplied `tick`.
    pub fn complete(&self, tick: Tick) -> bool {
        self.inboxes.iter().all(|inbox| inbox.slots.is_empty() || inbox.expected > tick)
    }

    /// The tick of the oldest row.
    pub fn oldest(&self) -> Tick {
        self.tick + 1 - self.rows.len() as Tick
    }

    /// The row of `tick`, which must be one that is kept.
    #[inline]
    pub fn row(&self, tick: Tick) -> &[f64] {
        &self.rows[self.rows.len() - 1 - (self.tick - tick) as usize]
    }

    /// When the part of `supplier` came into the row of `tick`.
    pub fn arrival(&self, tick: Tick, supplier: usize) -> f64 {
        self.row(tick)[self.anchor() + 1 + supplier]
    }

    /// The block's own opinions now.
    pub fn opinions_mut(&mut self) -> &mut [f64] {
        let newest = self.rows.len() - 1;
        &mut self.rows[newest][self.own.clone()]
    }

    /// Takes in a peer's opinions of consecutive ticks from `first` on.
    pub fn receive(
        &mut self,
        peer: usize,
        first: Tick,
        values: &[f64],
        now: f64,
    ) -> Result<(), Mismatch> {
        let (oldest, stamp) = (self.oldest(), self.anchor() + 1 + peer);
        let inbox = &mut self.inboxes[peer];
        let width = inbox.slots.len();
        if width == 0 || first != inbox.expected || !values.len().is_multiple_of(width) {
            return Err(Mismatch(
                "its opinions are not for the next tick and the agents that we hear",
            ));
        }
        for frame in values.chunks(width) {
            if inbox.expected > self.tick {
                inbox.early.extend(frame);
                inbox.early.push_back(now);
            } else if let Some(age) = inbox.expected.checked_sub(oldest) {
                let row = &mut self.rows[age as usize];
                row[inbox.slots.clone()].copy_from_slice(frame);
                row[stamp] = now;
            }
            inbox.expected += 1;
        }
        Ok(())
    }

    /// A row to compute the next tick into: the oldest one, once no link can need it.
    ///
    /// One row beyond the depth stays until then, for links that must start from what they used
    /// in the tick before.
    pub fn spare(&mut self) -> Vec<f64> {
        let surplus = self.rows.len() as u64 >= self.depth + 2;
        surplus.then(|| self.rows.pop_front()).flatten().unwrap_or_else(|| self.rows[0].clone())
    }

    /// Makes `row`, computed at time `now`, the newest.
    pub fn push(&mut self, mut row: Vec<f64>, now: f64) {
        let stamps = self.anchor() + 1;
        row[stamps + self.inboxes.len()] = now;
        for (peer, inbox) in self.inboxes.iter_mut().enumerate() {
            for slot in inbox.slots.clone().chain([stamps + peer]) {
                let Some(value) = inbox.early.pop_front() else { break };
                row[slot] = value;
            }
        }
        self.rows.push_back(row);
        self.tick += 1;
    }
}
