//! The whole state of some agents between two ticks.

use crate::Tick;
use crate::system::System;
use std::collections::VecDeque;
use std::ops::Range;

/// What one link remembers.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct LinkState {
    /// The tick at which the value in use was sent.
    pub sent: Tick,
    /// Under Runge–Kutta: whether any message has arrived, so that it is more than the starting value.
    pub started: bool,
    /// That value.
    pub value: f64,
    /// The listener's own opinion at that tick.
    pub own: f64,
    /// The further numbers of the message, then the listener's own at any further stages.
    pub more: Vec<f64>,
    /// The tick at which the value arrived.
    pub arrived: Tick,
    /// The first tick whose message has no fate yet.
    pub unsent: Tick,
    /// Whether the last draw was a loss, which bursts depend on.
    pub losing: bool,
    /// The tick and due time of each message on its way that no later one will overtake.
    pub in_flight: VecDeque<(Tick, f64)>,
    /// Messages lost so far, to cuts too.
    pub lost: u64,
    /// Ticks so far in which the sender said nothing.
    pub silent: u64,
    /// The sum over all ticks so far of the age of the value used.
    pub age_sum: u64,
}

/// The state of consecutive agents after the events of a tick, before its exchange.
///
/// It does not depend on how agents are grouped into blocks, so a run may go on in another layout.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Snapshot {
    /// The tick.
    pub tick: Tick,
    /// The opinions at that tick and at those before it that links may still need, oldest first.
    pub rows: Vec<Vec<f64>>,
    /// For each of those ticks, each further plane: a rule's variables, or the later stages.
    pub planes: Vec<Vec<f64>>,
    /// The state of each incoming link; empty while all links have only one fixed delay.
    pub links: Vec<LinkState>,
    /// How often a value of each age was used.
    pub ages: Vec<u64>,
    /// Agent ticks that began more than a tick late, on the wall clock.
    pub missed_deadlines: u64,
}

impl Snapshot {
    /// The state before the events of tick 0, when every agent speaks and none is done.
    pub fn start(system: &System) -> Self {
        let shape = system.rule.shape();
        let plane = |plane: usize| {
            system
                .starts
                .get(plane - 1)
                .cloned()
                .unwrap_or_else(|| vec![f64::from(Some(plane) == shape.send); system.agents()])
        };
        Self {
            rows: vec![system.initial.clone()],
            planes: (1..shape.planes).map(plane).collect(),
            ..Self::default()
        }
    }

    /// The planes besides the opinions, at its tick.
    pub fn latest_planes(&self) -> &[Vec<f64>] {
        &self.planes[self.planes.len() - self.planes.len() / self.rows.len().max(1)..]
    }

    /// Adds the agents that come next.
    pub fn append(&mut self, next: Snapshot) {
        self.tick = next.tick;
        for (rows, more) in [(&mut self.rows, next.rows), (&mut self.planes, next.planes)] {
            rows.resize(more.len(), Vec::new());
            rows.iter_mut().zip(more).for_each(|(row, more)| row.extend(more));
        }
        self.links.extend(next.links);
        self.ages.resize(self.ages.len().max(next.ages.len()), 0);
        self.ages.iter_mut().zip(next.ages).for_each(|(count, more)| *count += more);
        self.missed_deadlines += next.missed_deadlines;
    }

    /// The state of `agents`, whose links are `links`. The first part inherits the totals.
    pub fn part(&self, agents: Range<usize>, links: Range<usize>) -> Snapshot {
        let first = agents.start == 0;
        Snapshot {
            tick: self.tick,
            rows: self.rows.iter().map(|row| row[agents.clone()].to_vec()).collect(),
            planes: self.planes.iter().map(|row| row[agents.clone()].to_vec()).collect(),
            links: self.links.get(links).unwrap_or_default().to_vec(),
            ages: if first { self.ages.clone() } else { Vec::new() },
            missed_deadlines: if first { self.missed_deadlines } else { 0 },
        }
    }

    /// Whether this could be the state of `agents` with `links` between them, and `planes` values each.
    pub fn fits(&self, agents: usize, links: usize, planes: usize) -> bool {
        let oldest = self.tick.saturating_add(1).checked_sub(self.rows.len() as Tick);
        let sound = |link: &LinkState| {
            let flown = link.in_flight.iter().map(|message| message.0);
            flown.chain([link.sent, link.arrived, link.unsent]).all(|tick| tick <= self.tick)
        };
        oldest.is_some_and(|oldest| oldest <= self.tick)
            && self.rows.iter().chain(&self.planes).all(|row| row.len() == agents)
            && self.planes.len() == self.rows.len() * (planes - 1)
            && (self.links.is_empty() || self.links.len() == links)
            && self.links.iter().all(sound)
    }

    /// The messages lost on all links.
    pub fn lost(&self) -> u64 {
        self.links.iter().map(|link| link.lost).sum()
    }
}
