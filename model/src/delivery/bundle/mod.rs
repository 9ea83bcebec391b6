//! The state of consecutive links, one list for each thing that a link remembers.

mod lockstep;
mod wall;

use super::{BUNDLE, Used};
use crate::block::LinkState;
use crate::event::Lie;
use crate::history::History;
use crate::interpreter::IGNORED;
use crate::kernel::Moment;
use crate::links::Links;
use crate::maths::vectorised;
use crate::random::{Purpose, Stream};
use crate::system::System;
use crate::{AgentIndex, Tick};
use lockstep::Ring;
use wall::Timed;

/// Ages are counted in this many buckets, the last of which takes all greater ages too.
const AGE_BUCKETS: usize = 1024;
/// Ages below this are counted by vector passes, in a bundle of at least so many links.
const PASSED_AGES: u32 = 32;
const FEWEST_PASSED: usize = 512;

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

pub(super) fn count_age(counts: &mut Vec<u64>, age: u64, links: u64) {
    let bucket = (age as usize).min(AGE_BUCKETS - 1);
    if counts.len() <= bucket {
        counts.resize(bucket + 1, 0);
    }
    counts[bucket] += links;
}

/// Calls `work` for each link that is [`DUE`]. Which those are is random, so a branch for each link
/// would be guessed wrong half the time.
#[inline(always)]
fn each_due(flags: &[u8], mut work: impl FnMut(usize)) {
    for (flags, first) in flags.chunks(64).zip((0..).step_by(64)) {
        let mut due = flags
            .iter()
            .enumerate()
            .fold(0u64, |due, (bit, flags)| due | u64::from(flags & DUE != 0) << bit);
        while due != 0 {
            work(first + due.trailing_zeros() as usize);
            due &= due - 1;
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Context<'a> {
    pub links: &'a Links,
    pub history: &'a History,
    pub wall_clock: bool,
}

/// Ticks fit in 32 bits, of which twice as many fill a vector.
#[derive(Debug, Default)]
pub(super) struct Bundle {
    /// The number of its first link in the block.
    pub first: usize,
    /// Positions in a plane.
    pub sources: Vec<u32>,
    pub listeners: Vec<u32>,
    pub draws: Vec<Stream>,
    pub flags: Vec<u8>,
    /// One more than the tick of the message in use; 0 while that is only the starting value.
    pub newest: Vec<u32>,
    /// The tick at which it arrived.
    pub arrived: Vec<u32>,
    pub lost: Vec<u32>,
    pub silent: Vec<u32>,
    pub new_silences: u64,
    age_sums: Vec<u64>,
    pub age_counts: Vec<u64>,
    /// For the built-in model: the listener's own value at each stage of the tick in use.
    pub own: Vec<f64>,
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
        let (mut bundle, draws) =
            (Self::default(), Stream::new(system.rule.scope.seed, Purpose::Link));
        for (at, (link, agent, source)) in links.enumerate() {
            let (listener, anchored) = (history.own.start + agent, source == history.anchor());
            bundle.first = link - at;
            bundle.sources.push(source as u32);
            bundle.listeners.push(listener as u32);
            bundle.flags.push(if anchored { ANCHORED } else { 0 });
            bundle.draws.push(if anchored {
                draws
            } else {
                draws.at(history.agent_at(source).into()).at(history.agent_at(listener).into())
            });
            bundle.remote.extend(
                (!anchored && !history.own.contains(&source))
                    .then(|| (at, history.supplier(source))),
            );
        }
        let count = bundle.flags.len();
        [bundle.newest, bundle.arrived, bundle.lost, bundle.silent] =
            [(); 4].map(|()| vec![0; count]);
        bundle.own =
            vec![0.0; if system.rule.program.is_some() { 0 } else { count * history.shape.stages }];
        Self { age_sums: vec![0; count], age_counts: vec![0; AGE_BUCKETS + 1], ..bundle }
    }

    /// The links that carry messages.
    pub fn channels(&self) -> impl Iterator<Item = usize> + '_ {
        (0..self.flags.len()).filter(|&at| self.flags[at] & ANCHORED == 0)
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
        for at in 0..self.flags.len() {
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

    /// Fills in this stage's `values`, `ages` and, for the built-in model, `differences`.
    pub fn take_up(
        &mut self,
        context: Context<'_>,
        lies: &[(AgentIndex, Vec<(Tick, Lie)>)],
        moment: Moment,
        values: &mut [f64],
        ages: &mut [u32],
        differences: &mut [Option<f64>],
    ) {
        let history = context.history;
        vectorised(
            ages.len(),
            #[inline(always)]
            || {
                self.look_up(history, values);
                for &at in self.misled.iter().filter(|&&at| self.flags[at] & DUE != 0) {
                    let ([liar, listener], sent) = (self.ends(at, history), self.sent(at));
                    let told = &lies[lies.partition_point(|other| other.0 < liar)].1;
                    if let Some((_, lie)) = told.iter().rfind(|lie| lie.0 <= sent) {
                        // `y` comes first in a message, and under Runge–Kutta once for each stage.
                        let value = &mut values[at * history.shape.width() + history.stage];
                        let then = if self.newest[at] == 0 {
                            moment.at_start()
                        } else {
                            moment.at_tick(sent)
                        };
                        *value = lie.told(listener, *value, then);
                    }
                }
                if history.stage + 1 == history.shape.stages {
                    self.flags.iter_mut().for_each(|flags| *flags &= !DUE);
                }
                if history.stage == 0 {
                    self.work_out_ages(context, ages);
                }
                self.compare(context, values, ages, differences);
            },
        );
    }

    #[inline(always)]
    fn look_up(&mut self, history: &History, values: &mut [f64]) {
        let (shape, stride, stage) = (&history.shape, history.stride(), history.stage);
        let (width, count, recent) = (shape.width(), self.flags.len(), history.recent_rows());
        let row_of = |newest: u32| {
            let sent = Tick::from(newest.saturating_sub(1));
            recent.get((history.tick - sent) as usize).copied().unwrap_or_else(|| history.row(sent))
        };
        let (newest, sources, listeners) =
            (&self.newest[..count], &self.sources[..count], &self.listeners[..count]);
        if self.own.is_empty() {
            for (number, plane) in shape.message.iter().map(|plane| plane * stride).enumerate() {
                each_due(
                    &self.flags,
                    #[inline(always)]
                    |at| {
                        values[at * width + number] =
                            row_of(newest[at])[plane + sources[at] as usize]
                    },
                );
            }
        } else if width == 1 {
            let (values, own) = (&mut values[..count], &mut self.own[..count]);
            each_due(
                &self.flags,
                #[inline(always)]
                |at| {
                    let row = row_of(newest[at]);
                    (values[at], own[at]) =
                        (row[sources[at] as usize], row[listeners[at] as usize]);
                },
            );
        } else {
            each_due(&self.flags, |at| {
                let (plane, place) = (
                    &row_of(newest[at])[if newest[at] == 0 { 0 } else { stage * stride }..],
                    at * width + stage,
                );
                (values[place], self.own[place]) =
                    (plane[sources[at] as usize], plane[listeners[at] as usize]);
            });
        }
    }

    /// Counts the ages of the links that are heard. Most are small, and for each of those one vector
    /// pass is far quicker than a count that every link must wait its turn to raise.
    #[inline(always)]
    fn count_ages(&mut self, ages: &[u32]) {
        const UNCOUNTED: u8 = u8::MAX;
        let passes = if ages.len() < FEWEST_PASSED { 0 } else { PASSED_AGES };
        let mut beyond = passes == 0;
        if passes > 0 {
            let mut small = [UNCOUNTED; BUNDLE];
            for ((small, &age), flags) in small.iter_mut().zip(ages).zip(&self.flags) {
                *small = if flags & (ANCHORED | UNHEARD) == 0 {
                    age.min(passes) as u8
                } else {
                    UNCOUNTED
                };
            }
            let oldest = ages.iter().fold(0, |oldest, &age| age.max(oldest));
            beyond = oldest >= passes;
            for age in 0..passes.min(oldest + 1) as u8 {
                // Hidden from the compiler, which would otherwise compare in 64 bits.
                let (mut counts, age) = ([0u8; 64], std::hint::black_box(age));
                for part in small.as_chunks::<64>().0 {
                    counts
                        .iter_mut()
                        .zip(part)
                        .for_each(|(count, &other)| *count += u8::from(other == age));
                }
                self.age_counts[usize::from(age)] +=
                    u64::from(counts.iter().map(|&count| u16::from(count)).sum::<u16>());
            }
        }
        if beyond {
            for (&age, flags) in ages.iter().zip(&self.flags).filter(|link| *link.0 >= passes) {
                self.age_counts[(age as usize).min(AGE_BUCKETS - 1)] +=
                    u64::from(flags & (ANCHORED | UNHEARD) == 0);
            }
        }
    }

    #[inline(always)]
    fn work_out_ages(&mut self, context: Context<'_>, ages: &mut [u32]) {
        let tick = context.history.tick as u32;
        for (((age, newest), flags), sum) in
            ages.iter_mut().zip(&self.newest).zip(&self.flags).zip(&mut self.age_sums)
        {
            *age =
                if flags & (ANCHORED | UNHEARD) == 0 { tick - newest.saturating_sub(1) } else { 0 };
            *sum += u64::from(*age);
        }
        self.count_ages(ages);
        if context.links.laws.iter().any(|law| law.timeout.is_some()) {
            for at in self.channels() {
                if context
                    .links
                    .law(self.first + at)
                    .timeout
                    .is_some_and(|timeout| u64::from(tick - self.arrived[at]) > timeout)
                {
                    ages[at] = IGNORED;
                }
            }
        }
    }

    #[inline(always)]
    fn compare(
        &self,
        context: Context<'_>,
        values: &[f64],
        ages: &[u32],
        differences: &mut [Option<f64>],
    ) {
        let (history, stages) = (context.history, context.history.shape.stages);
        let present = history.plane(history.tick, history.stage);
        let any_delays_own = context.links.laws.iter().any(|law| law.delay_own);
        for (at, ((difference, &age), &listener)) in
            differences.iter_mut().zip(ages).zip(&self.listeners).enumerate()
        {
            let delayed = any_delays_own
                && self.flags[at] & ANCHORED == 0
                && context.links.law(self.first + at).delay_own;
            let place = at * stages + history.stage;
            let own = if delayed { self.own[place] } else { present[listener as usize] };
            *difference = (age != IGNORED).then_some(values[place] - own);
        }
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
        let (history, count) = (context.history, self.flags.len());
        let (width, stages) = (history.shape.width(), history.shape.stages);
        if !context.wall_clock {
            self.make_room(context.links, history.tick);
        }
        for at in 0..count {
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
        let mut states: Vec<LinkState> = (0..self.flags.len()).map(state).collect();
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
