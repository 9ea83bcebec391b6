//! The dynamics of one block: events, delivery and the kernel, one tick at a time.

use super::delivery::Delivery;
use super::history::History;
use super::{BlockSpec, Mismatch, Snapshot, Used};
use crate::event::{Action, Event};
use crate::kernel::{Heard, Kernel, Now, has_diverged};
use crate::system::System;
use crate::{AgentIndex, Clock, Tick};
use std::collections::VecDeque;

/// Consecutive agents and the links into them.
#[derive(Debug)]
pub struct Block {
    kernel: Kernel,
    pub(super) history: History,
    delivery: Delivery,
    upcoming: VecDeque<Event>,
    first_agent: usize,
    /// Extra ticks of history, for real latency.
    patience: u64,
    suspect: bool,
    /// The positions of the agents that have died, whose opinions are held.
    held: Vec<usize>,
}

impl Block {
    /// A block at tick 0, or where `snapshot` left it. The snapshot must fit the spec.
    pub fn new(spec: BlockSpec, snapshot: Option<Snapshot>) -> Self {
        let agents = spec.agents();
        let BlockSpec { mut system, links, events, peers, tick_seconds, absent, .. } = spec;
        let anchor = (system.rule.agents, system.rule.target);
        let past = match &snapshot {
            Some(snapshot) => (snapshot.tick, &snapshot.rows[..]),
            None => (0, std::slice::from_ref(&system.initial)),
        };
        let history =
            History::new(agents.clone(), &mut system.wiring.sources, &peers, anchor, past);
        let mut delivery = Delivery::new(links, &system, &history);
        if tick_seconds.is_some() {
            delivery.individualise(&system, &history);
        }
        let patience = tick_seconds.map_or(0, |tick| Clock::Wall(tick).patience());
        let mut block = Self {
            kernel: Kernel::new(system),
            history,
            delivery,
            upcoming: events.into(),
            first_agent: agents.start,
            patience,
            suspect: true,
            held: Vec::new(),
        };
        block.lose(&absent);
        block.deepen();
        block.apply_events(snapshot.is_none());
        if let Some(snapshot) = snapshot {
            (block.delivery.states, block.delivery.ages) = (snapshot.links, snapshot.ages);
        }
        block
    }

    /// The tick that the opinions are at.
    pub fn tick(&self) -> Tick {
        self.history.tick
    }

    /// The block's agents, with sources numbered in a way of the block's own.
    pub fn system(&self) -> &System {
        self.kernel.system()
    }

    /// The opinions now.
    pub fn opinions(&self) -> &[f64] {
        self.opinions_at(self.tick())
    }

    pub(super) fn opinions_at(&self, tick: Tick) -> &[f64] {
        &self.history.row(tick)[self.history.own.clone()]
    }

    /// Holds the opinions of `absent`, which are in order and have died on the wall clock, and ends
    /// their links.
    pub fn lose(&mut self, absent: &[AgentIndex]) {
        let own = absent.iter().map(|&agent| (agent as usize).wrapping_sub(self.first_agent));
        self.held.extend(own.filter(|&at| at < self.history.own.len()));
        self.held.sort_unstable();
        self.delivery.lose(absent);
    }

    /// Whether the agent at this position among the block's own has died.
    pub(super) fn is_held(&self, at: usize) -> bool {
        self.held.binary_search(&at).is_ok()
    }

    fn opinions_mut(&mut self) -> &mut [f64] {
        self.suspect = true;
        self.history.opinions_mut()
    }

    /// The first agent whose opinion has diverged.
    pub fn diverged(&self) -> Option<AgentIndex> {
        let opinions = if self.suspect { self.opinions() } else { &[] };
        opinions
            .iter()
            .position(|&y| has_diverged(y))
            .map(|at| (self.first_agent + at) as AgentIndex)
    }

    /// Adds an event for a tick to come, after the others of that tick.
    pub fn schedule(&mut self, event: Event) {
        self.upcoming
            .insert(self.upcoming.partition_point(|other| other.tick <= event.tick), event);
    }

    fn deepen(&mut self) {
        let needed = self.delivery.links.longest_delay() + self.patience;
        self.history.depth = self.history.depth.max(needed);
    }

    /// Applies the events up to now. A snapshot's opinions have had their nudges already.
    fn apply_events(&mut self, nudge: bool) {
        while let Some(event) = self.upcoming.pop_front_if(|event| event.tick <= self.history.tick)
        {
            if !matches!(event.action, Action::Nudge { .. }) {
                self.delivery.individualise(self.kernel.system(), &self.history);
            }
            match event.action {
                Action::Cut(pair) => self.delivery.set_cut(pair, true),
                Action::Heal(pair) => self.delivery.set_cut(pair, false),
                Action::Links(change) => {
                    self.delivery.change(&change);
                    self.deepen();
                }
                Action::Nudge { agent, by } => {
                    let at = (agent as usize).wrapping_sub(self.first_agent);
                    if nudge && at < self.history.own.len() && !self.is_held(at) {
                        self.opinions_mut()[at] += by;
                    }
                }
            }
        }
    }

    /// Lets messages arrive, and tells whether all that this tick needs is at hand. `now` is the
    /// time in ticks on the wall clock, and absent in lockstep.
    pub fn deliver(&mut self, now: Option<f64>) -> bool {
        self.delivery.deliver(self.kernel.system().wiring.sources.len(), &self.history, now)
    }

    /// Delivers exactly what a wall-clock run recorded for this tick.
    pub fn deliver_as(&mut self, used: &[Used]) -> Result<(), Mismatch> {
        self.delivery.replay(self.kernel.system().wiring.sources.len(), &self.history, used)
    }

    /// Takes one tick, after a delivery that succeeded. `now` stamps the result on the wall clock.
    pub fn step(&mut self, controls: &[f64], mean: f64, now: f64) {
        self.delivery.take_up(self.kernel.system(), &self.history);
        let mut next = self.history.spare();
        let (history, tick) = (&self.history, self.history.tick);
        let heard = match self.delivery.plain_delay {
            Some(delay) => Heard::Row(history.row(tick.saturating_sub(delay))),
            None => Heard::Differences(&self.delivery.differences),
        };
        let opinions = &history.row(tick)[history.own.clone()];
        let now_values = Now { opinions, heard, mean, controls };
        self.suspect = self.kernel.step(now_values, &mut next[history.own.clone()]);
        self.held.iter().for_each(|&at| next[history.own.start + at] = opinions[at]);
        self.history.push(next, now);
        self.apply_events(true);
    }

    /// What each link used in the last tick.
    pub(super) fn used(&self) -> impl Iterator<Item = Used> + '_ {
        self.delivery.used(self.tick() - 1)
    }

    /// The state now. Take it before [`Self::deliver`].
    pub fn snapshot(&self) -> Snapshot {
        let ticks = self.history.oldest()..=self.tick();
        Snapshot {
            tick: self.tick(),
            rows: ticks.map(|tick| self.opinions_at(tick).to_vec()).collect(),
            links: self.delivery.states.clone(),
            ages: self.delivery.ages.clone(),
            missed_deadlines: 0,
        }
    }
}
