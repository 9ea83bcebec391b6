//! The state of consecutive links, one list for each thing that a link remembers.

mod lockstep;
mod uptake;
mod wall;

pub(super) use uptake::{Lies, Uptake};

use super::Used;
use crate::block::LinkState;
use crate::history::History;
use crate::links::Links;
use crate::random::{Purpose, Stream};
use crate::system::System;
use crate::{AgentIndex, Tick};
use lockstep::Ring;
use wall::Timed;

/// The links in a bundle: as many as the widest vector has bytes. With a fixed number, a pass over
/// them is a few instructions and no loop.
pub(super) const BUNDLE: usize = 64;

// A link's flags.
pub(super) const CUT: u8 = 1;
/// Its sender has crashed.
pub(super) const CRASHED: u8 = 2;
/// Its sender, and its listener, has died on the wall clock.
pub(super) const ORPHANED: u8 = 4;
pub(super) const UNHEARD: u8 = 8;
/// It is from an anchor, and carries no messages.
pub(super) const ANCHORED: u8 = 16;
/// The last draw was a loss, which bursts depend on.
pub(super) const LOSING: u8 = 32;
/// The values of its newest message have yet to be looked up.
pub(super) const DUE: u8 = 64;

#[derive(Debug, Clone, Copy)]
pub(super) struct Context<'a> {
    pub links: &'a Links,
    pub history: &'a History,
    pub wall_clock: bool,
}

/// Ticks fit in 32 bits, of which twice as many fill a vector. Each list starts on a cache line.
#[derive(Debug)]
#[repr(C, align(64))]
pub(super) struct Bundle {
    draws: [Stream; BUNDLE],
    /// Positions in a plane.
    sources: [u32; BUNDLE],
    listeners: [u32; BUNDLE],
    flags: [u8; BUNDLE],
    /// One more than the tick of the message in use; 0 while that is only the starting value.
    newest: [u32; BUNDLE],
    /// The tick at which it arrived.
    arrived: [u32; BUNDLE],
    lost: [u32; BUNDLE],
    silent: [u32; BUNDLE],
    age_sums: [u64; BUNDLE],
    /// The number of its first link in the block, and how many it has. The rest count as anchored.
    first: usize,
    count: usize,
    pub new_silences: u64,
    /// For the built-in model: the listener's own value at each stage of the tick in use.
    own: Vec<f64>,
    /// The links that a peer supplies, each with that peer.
    remote: Vec<(usize, usize)>,
    /// The links from agents that lie.
    misled: Vec<usize>,
    /// The messages on their way, in lockstep and on the wall clock.
    ring: Ring,
    timed: Vec<Timed>,
}

impl Bundle {
    /// `links` are as [`crate::network::Wiring::links`] gives them.
    pub fn new(
        links: impl Iterator<Item = (usize, usize, usize)>,
        system: &System,
        history: &History,
    ) -> Self {
        let draws = Stream::new(system.rule.scope.seed, Purpose::Link);
        let stages = if system.rule.program.is_some() { 0 } else { history.shape.stages };
        let mut bundle = Self {
            draws: [draws; BUNDLE],
            sources: [0; BUNDLE],
            listeners: [0; BUNDLE],
            flags: [ANCHORED; BUNDLE],
            newest: [0; BUNDLE],
            arrived: [0; BUNDLE],
            lost: [0; BUNDLE],
            silent: [0; BUNDLE],
            age_sums: [0; BUNDLE],
            first: 0,
            count: 0,
            new_silences: 0,
            own: vec![0.0; BUNDLE * stages],
            remote: Vec::new(),
            misled: Vec::new(),
            ring: Ring::default(),
            timed: Vec::new(),
        };
        for (at, (link, agent, source)) in links.enumerate() {
            let listener = history.own.start + agent;
            (bundle.first, bundle.count) = (link - at, at + 1);
            (bundle.sources[at], bundle.listeners[at]) = (source as u32, listener as u32);
            if source != history.anchor() {
                let [sender, listener] = bundle.ends(at, history);
                (bundle.flags[at], bundle.draws[at]) =
                    (0, draws.at(sender.into()).at(listener.into()));
                bundle.remote.extend(
                    (!history.own.contains(&source)).then(|| (at, history.supplier(source))),
                );
            }
        }
        bundle
    }

    /// The links that carry messages.
    pub fn channels(&self) -> impl Iterator<Item = usize> + '_ {
        (0..self.count).filter(|&at| self.flags[at] & ANCHORED == 0)
    }

    pub fn set(&mut self, at: usize, flag: u8, on: bool) {
        self.flags[at] = self.flags[at] & !flag | if on { flag } else { 0 };
    }

    fn ends(&self, at: usize, history: &History) -> [AgentIndex; 2] {
        [self.sources[at], self.listeners[at]].map(|slot| history.agent_at(slot as usize))
    }

    pub fn mark(
        &mut self,
        flag: u8,
        on: bool,
        history: &History,
        is_meant: &impl Fn(AgentIndex, AgentIndex) -> bool,
    ) {
        for at in 0..self.count {
            if self.flags[at] & ANCHORED == 0
                && let [sender, listener] = self.ends(at, history)
                && is_meant(sender, listener)
            {
                self.set(at, flag, on);
            }
        }
    }

    pub fn note_liar(&mut self, liar: AgentIndex, history: &History) {
        let misled: Vec<usize> =
            self.channels().filter(|&at| self.ends(at, history)[0] == liar).collect();
        self.misled.extend(misled);
    }

    /// The tick at which the message in use was sent.
    #[inline(always)]
    pub fn sent(&self, at: usize) -> Tick {
        self.newest[at].saturating_sub(1).into()
    }

    pub fn is_at_hand(&self, history: &History) -> bool {
        self.remote.iter().all(|&(at, peer)| {
            let frame = if self.newest[at] == 0 { 0 } else { history.frame(self.sent(at)) };
            self.flags[at] & DUE == 0 || frame < history.awaited(peer)
        })
    }

    pub fn used<'a>(
        &'a self,
        history: &'a History,
        values: &'a [f64],
    ) -> impl Iterator<Item = Used> + 'a {
        let width = history.shape.width();
        self.channels().map(move |at| match self.flags[at] & UNHEARD {
            0 => Used {
                age: history.tick - 1 - self.sent(at),
                values: values[at * width..][..width].to_vec(),
            },
            _ => Used::NOTHING,
        })
    }

    /// Takes each link's state from `state_of`, given its number in the block. If `due`, that has
    /// no values, and they are looked up.
    pub fn restore<'a>(
        &mut self,
        state_of: &dyn Fn(usize) -> &'a LinkState,
        due: bool,
        context: Context<'_>,
        values: &mut [f64],
    ) {
        let history = context.history;
        let (width, stages) = (history.shape.width(), history.shape.stages);
        for at in 0..self.count {
            let state = state_of(self.first + at);
            self.age_sums[at] = state.age_sum;
            self.timed.extend(
                context
                    .wall_clock
                    .then(|| Timed::new(state, history.supplier(self.sources[at] as usize))),
            );
            if self.flags[at] & ANCHORED != 0 {
                continue;
            }
            self.newest[at] =
                if state.sent > 0 || state.started { state.sent as u32 + 1 } else { 0 };
            (self.arrived[at], self.lost[at], self.silent[at]) =
                (state.arrived as u32, state.lost as u32, state.silent as u32);
            self.set(at, LOSING, state.losing);
            self.set(at, DUE, due);
            let own = self.own.get_mut(at * stages..(at + 1) * stages).unwrap_or_default();
            let ([value, more @ ..], mut stored) =
                (&mut values[at * width..][..width], state.more.iter())
            else {
                continue;
            };
            *value = state.value;
            own.iter_mut().take(1).for_each(|own| *own = state.own);
            more.iter_mut()
                .chain(own.iter_mut().skip(1))
                .zip(&mut stored)
                .for_each(|(value, stored)| *value = *stored);
            for &(sent, due) in state
                .in_flight
                .iter()
                .filter(|message| !context.wall_clock && message.0 >= history.oldest())
            {
                self.ring.put(at, sent, due as Tick, history.tick);
            }
        }
    }

    pub fn states(&self, history: &History, values: &[f64]) -> Vec<LinkState> {
        let (width, stages) = (history.shape.width(), history.shape.stages);
        let state = |at: usize| {
            let (values, own) = (
                &values[at * width..][..width],
                self.own.get(at * stages..(at + 1) * stages).unwrap_or(&[0.0]),
            );
            LinkState {
                sent: self.sent(at),
                // Only under Runge–Kutta does the message of tick 0 say more than was known.
                started: stages > 1 && self.newest[at] > 0,
                value: values[0],
                own: own[0],
                more: values[1..].iter().chain(&own[1..]).copied().collect(),
                arrived: self.arrived[at].into(),
                unsent: self.timed.get(at).map_or(history.tick, |timed| timed.unsent),
                losing: self.flags[at] & LOSING != 0,
                in_flight: self
                    .timed
                    .get(at)
                    .map(|timed| timed.in_flight.clone())
                    .unwrap_or_default(),
                lost: self.lost[at].into(),
                silent: self.silent[at].into(),
                age_sum: self.age_sums[at],
            }
        };
        let mut states: Vec<LinkState> = (0..self.count).map(state).collect();
        for (at, sent, due) in self.ring.messages(history.tick) {
            let LinkState { in_flight, sent: in_use, .. } = &mut states[at];
            // What an earlier arrival has overtaken is of no use.
            if in_flight
                .back()
                .map_or(sent > *in_use || stages > 1 && self.newest[at] == 0, |before| {
                    sent > before.0
                })
            {
                in_flight.push_back((sent, due as f64));
            }
        }
        states
    }
}
