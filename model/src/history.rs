//! The recent values of a block's agents and of the agents that they hear.

use crate::Frame;
use crate::block::{Mismatch, Peer};
use crate::buffer::Buffer;
use crate::system::{Shape, System};
use crate::{AgentIndex, Tick};
use std::collections::VecDeque;
use std::ops::Range;

/// One row for each recent tick.
///
/// A row has a plane for each value that an agent keeps, the opinion first. A plane holds own and
/// heard agents in id order, then the target for anchors. After the planes come the time at which
/// each peer's part arrived, and the time at which the own part was computed.
#[derive(Debug)]
pub(crate) struct History {
    rows: VecDeque<Buffer>,
    pub shape: Shape,
    /// The tick of the newest row, and its stage whose values are the newest.
    pub tick: Tick,
    pub stage: usize,
    /// How many ticks back a link may look.
    pub depth: u64,
    /// Where the block's own agents are in a plane.
    pub own: Range<usize>,
    first_agent: usize,
    /// The heard agents of other blocks, in id order.
    halo: Vec<AgentIndex>,
    inboxes: Vec<Inbox>,
}

#[derive(Debug)]
struct Inbox {
    slots: Range<usize>,
    /// The first frame that has not come yet.
    expected: Frame,
    /// Frames from a peer that is ahead of us, each followed by its time of arrival.
    early: VecDeque<f64>,
}

impl History {
    /// Starts from `past`, which has each plane of the own agents for the ticks up to `tick`, and
    /// renumbers the system's sources from agents to positions in a plane.
    pub fn new(system: &mut System, peers: &[Peer], tick: Tick, past: &[Vec<&[f64]>]) -> Self {
        let (shape, anchor) = (system.rule.shape(), system.rule.scope.agents);
        let first_agent = system.first_number as usize - 1;
        let (agents, sources) =
            (first_agent..first_agent + system.agents(), &mut system.wiring.sources);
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
        let (own, stride) = (slot(agents.start)..slot(agents.end), slot(anchor) + 1);
        let rows = past.iter().map(|planes| {
            let mut row = Buffer::zeros(shape.planes * stride + peers.len() + 1);
            for (plane, values) in row.chunks_mut(stride).zip(planes) {
                plane[own.clone()].copy_from_slice(values);
                plane[stride - 1] = system.rule.target;
            }
            row
        });
        let inboxes = peers.iter().map(|peer| Inbox {
            slots: slot(peer.agents.start)..slot(peer.agents.end),
            expected: (tick + 1 - past.len() as Tick) * shape.stages as Frame,
            early: VecDeque::new(),
        });
        let (rows, inboxes) = (rows.collect(), inboxes.collect());
        Self { rows, shape, tick, stage: 0, depth: 0, own, first_agent, halo, inboxes }
    }

    /// The position of the anchor in a plane.
    #[inline]
    pub fn anchor(&self) -> usize {
        self.halo.len() + self.own.len()
    }

    /// The length of a plane.
    #[inline]
    pub fn stride(&self) -> usize {
        self.anchor() + 1
    }

    /// The agent at a position in a plane, other than the anchor.
    pub fn agent_at(&self, slot: usize) -> AgentIndex {
        match slot {
            _ if slot < self.own.start => self.halo[slot],
            _ if slot < self.own.end => (self.first_agent + slot - self.own.start) as AgentIndex,
            _ => self.halo[slot - self.own.len()],
        }
    }

    /// Who supplies a position in a plane: a peer, or one past the last peer for the block itself.
    pub fn supplier(&self, slot: usize) -> usize {
        let peer = self.inboxes.partition_point(|inbox| inbox.slots.end <= slot);
        let holds = self.inboxes.get(peer).is_some_and(|inbox| inbox.slots.contains(&slot));
        if holds { peer } else { self.inboxes.len() }
    }

    /// The frame of `tick` at the present stage.
    #[inline]
    pub fn frame(&self, tick: Tick) -> Frame {
        tick * self.shape.stages as Frame + self.stage as Frame
    }

    /// The first frame that still lacks the part of `supplier`.
    #[inline]
    pub fn awaited(&self, supplier: usize) -> Frame {
        let next = self.frame(self.tick) + 1;
        self.inboxes.get(supplier).map_or(next, |inbox| inbox.expected.min(next))
    }

    /// Whether every peer that is heard has supplied `frame`.
    pub fn complete(&self, frame: Frame) -> bool {
        self.inboxes.iter().all(|inbox| inbox.slots.is_empty() || inbox.expected > frame)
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

    /// Up to `count` of the newest rows by age, for looking up many values.
    pub fn recent_rows(&self, count: usize) -> Vec<&[f64]> {
        self.rows.iter().rev().take(count).map(|row| &row[..]).collect()
    }

    /// The row of `tick`, from the position `first` of its first plane on.
    pub fn planes(&self, tick: Tick, first: usize) -> Planes<'_> {
        Planes { values: &self.row(tick)[first..], stride: self.stride() }
    }

    #[inline]
    pub fn plane(&self, tick: Tick, plane: usize) -> &[f64] {
        &self.row(tick)[plane * self.stride()..][..self.stride()]
    }

    /// The own agents' part of a plane.
    #[inline]
    pub fn own_values(&self, tick: Tick, plane: usize) -> &[f64] {
        &self.plane(tick, plane)[self.own.clone()]
    }

    /// That part in the newest row.
    pub fn own_values_mut(&mut self, plane: usize) -> &mut [f64] {
        let (newest, start) = (self.rows.len() - 1, plane * self.stride());
        &mut self.rows[newest][start..][self.own.clone()]
    }

    /// When the part of `supplier` came into the row of `tick`.
    pub fn arrival(&self, tick: Tick, supplier: usize) -> f64 {
        self.row(tick)[self.shape.planes * self.stride() + supplier]
    }

    /// Takes in a peer's consecutive frames from `first` on.
    pub fn receive(
        &mut self,
        peer: usize,
        first: Frame,
        values: &[f64],
        now: f64,
    ) -> Result<(), Mismatch> {
        let (oldest, stride, shape) = (self.oldest(), self.stride(), &self.shape);
        let inbox = &mut self.inboxes[peer];
        let width = inbox.slots.len() * shape.planes_of(0).len();
        if width == 0 || first != inbox.expected || !values.len().is_multiple_of(width) {
            return Err(Mismatch(
                "its opinions are not for the next tick and the agents that we hear",
            ));
        }
        for frame in values.chunks(width) {
            let tick = inbox.expected / shape.stages as Frame;
            if tick > self.tick {
                inbox.early.extend(frame);
                inbox.early.push_back(now);
            } else if let Some(age) = tick.checked_sub(oldest) {
                let row = &mut self.rows[age as usize];
                for (plane, values) in
                    shape.planes_of(inbox.expected).iter().zip(frame.chunks(inbox.slots.len()))
                {
                    row[plane * stride..][inbox.slots.clone()].copy_from_slice(values);
                }
                row[shape.planes * stride + peer] = now;
            }
            inbox.expected += 1;
        }
        Ok(())
    }

    /// A row to compute the next tick into: the oldest one, once no link can need it.
    ///
    /// One row beyond the depth stays until then, for links that must start from what they used
    /// in the tick before.
    pub fn spare(&mut self) -> Buffer {
        let surplus = self.rows.len() as u64 >= self.depth + 2;
        surplus.then(|| self.rows.pop_front()).flatten().unwrap_or_else(|| self.rows[0].clone())
    }

    /// Makes `row`, computed at time `now`, the newest.
    pub fn push(&mut self, mut row: Buffer, now: f64) {
        let (stride, shape) = (self.stride(), &self.shape);
        let stamps = shape.planes * stride;
        row[stamps + self.inboxes.len()] = now;
        for (peer, inbox) in self.inboxes.iter_mut().enumerate() {
            for stage in 0..shape.stages as Frame {
                if inbox.early.is_empty() {
                    break;
                }
                let planes = shape.planes_of(stage).iter();
                let places = planes
                    .flat_map(|plane| inbox.slots.clone().map(move |slot| plane * stride + slot));
                places
                    .chain([stamps + peer])
                    .for_each(|place| row[place] = inbox.early.pop_front().unwrap_or(0.0));
            }
        }
        self.rows.push_back(row);
        (self.tick, self.stage) = (self.tick + 1, 0);
    }
}

/// Several values for each agent, one plane after another.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Planes<'a> {
    pub values: &'a [f64],
    /// The distance from one plane to the next.
    pub stride: usize,
}
