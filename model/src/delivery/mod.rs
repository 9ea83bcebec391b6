//! Decides, for each link and tick, which of the neighbour's messages is the newest to have arrived.
//!
//! Senders send everything, and the listener applies the faults: losses, delays, cuts, crashes and
//! lies. Since a draw depends only on the seed, the link and the tick, a listener knows which value
//! it needs before that value comes, and can tick ahead of a delayed neighbour.

mod bundle;
mod tally;

use crate::block::{LinkState, Mismatch};
use crate::buffer::Buffer;
use crate::event::{Action, Event, Lie};
use crate::history::History;
use crate::interpreter::Messages;
use crate::kernel::{Heard, Moment};
use crate::links::Links;
use crate::maths::vectorised;
use crate::system::System;
use crate::threads::shares_for;
use crate::{AgentIndex, Tick};
use bundle::{BUNDLE, Bundle, CRASHED, CUT, Context, Lies, ORPHANED, UNHEARD, Uptake};
use rayon::prelude::*;
use tally::Tally;

/// The sum of the ages that a link with nothing but a fixed `delay` uses in its first `ticks`.
pub fn plain_age_sum(delay: u64, ticks: u64) -> u64 {
    let ramp = delay.min(ticks);
    ramp * ramp.saturating_sub(1) / 2 + (ticks - ramp) * delay
}

/// The message that a link used in one tick.
#[derive(Debug, Clone, PartialEq)]
pub struct Used {
    /// Ticks since it was sent.
    pub age: u64,
    /// Its numbers. If there are none, a replay looks them up.
    pub values: Vec<f64>,
}

impl Used {
    /// Stands in for what a dead agent would have used.
    pub const NOTHING: Used = Used { age: u64::MAX, values: Vec::new() };
}

#[derive(Debug)]
pub(crate) struct Delivery {
    pub links: Links,
    /// Set for as long as all links have had this one delay and no other fault. Until then nothing
    /// is kept for single links.
    plain_delay: Option<u64>,
    /// The delay that links had while they were plain.
    first_delay: u64,
    channels: u64,
    wall_clock: bool,
    is_ruled: bool,
    bundles: Vec<Bundle>,
    /// Whether the bundles have their state, which they get with the first delivery.
    begun: bool,
    /// The tick whose messages have had their fates, in lockstep.
    drawn: Option<Tick>,
    /// Whether any link comes from another block.
    has_peers: bool,
    lies: Lies,
    /// For each link: the numbers of the message in use, their age, and where the built-in model needs it the
    /// difference from the listener's own opinion.
    values: Buffer,
    ages: Vec<[u32; BUNDLE]>,
    differences: Vec<Option<f64>>,
    /// One for each share of the bundles that a thread may take; never empty.
    tallies: Vec<Tally>,
}

/// The bundles that one thread takes, and where their results go.
struct Share<'a> {
    bundles: &'a mut [Bundle],
    tally: &'a mut Tally,
    values: &'a mut [f64],
    ages: &'a mut [[u32; BUNDLE]],
    differences: &'a mut [Option<f64>],
}

impl Delivery {
    pub fn new(links: Links, wall_clock: bool, system: &System, history: &History) -> Self {
        let heard = system.wiring.sources.iter().filter(|&&slot| slot as usize != history.anchor());
        let mut delivery = Self {
            plain_delay: links.plain_delay(),
            first_delay: links.plain_delay().unwrap_or(0),
            links,
            channels: heard.count() as u64,
            wall_clock,
            is_ruled: system.rule.program.is_some(),
            bundles: Vec::new(),
            begun: false,
            drawn: None,
            has_peers: history.anchor() > history.own.len(),
            lies: Vec::new(),
            values: Buffer::default(),
            ages: Vec::new(),
            differences: Vec::new(),
            tallies: vec![Tally::default()],
        };
        if !delivery
            .links
            .plain_delay()
            .is_some_and(|_| !wall_clock && !system.rule.may_keep_silent())
        {
            delivery.individualise(system, history);
        }
        delivery
    }

    /// From now on, treats each link on its own.
    fn individualise(&mut self, system: &System, history: &History) {
        self.plain_delay = None;
        if self.bundles.is_empty() {
            let mut links = system.wiring.links().peekable();
            while links.peek().is_some() {
                self.bundles.push(Bundle::new(links.by_ref().take(BUNDLE), system, history));
            }
            self.values = Buffer::zeros(self.bundles.len() * BUNDLE * history.shape.width());
            self.values.fill(system.rule.target);
            self.ages = vec![[0; BUNDLE]; self.bundles.len()];
            let (so_far, delay) = (self.tallies[0].counts(), self.links.longest_delay());
            // Two links are at least as much work as an agent's step.
            let shares = shares_for(system.wiring.sources.len() / 2);
            self.tallies = std::iter::repeat_with(|| Tally::new(delay)).take(shares).collect();
            self.tallies[0].merge(&so_far);
        }
    }

    /// Sets or clears `flag` on the links for whose sender and listener `is_meant` holds.
    fn mark(
        &mut self,
        flag: u8,
        on: bool,
        history: &History,
        is_meant: impl Fn(AgentIndex, AgentIndex) -> bool,
    ) {
        self.bundles.iter_mut().for_each(|bundle| bundle.mark(flag, on, history, &is_meant));
    }

    /// Carries out what `event` does to links.
    pub fn apply(&mut self, event: &Event, system: &System, history: &History) {
        if matches!(event.action, Action::Nudge { .. }) {
            return;
        }
        self.individualise(system, history);
        match &event.action {
            Action::Cut(pair) | Action::Heal(pair) => {
                for (sender, listener) in pair.directions() {
                    let at = (listener as usize)
                        .checked_sub(system.first_number as usize - 1)
                        .filter(|&at| at < system.agents());
                    let hears = |&link: &usize| {
                        system.wiring.sources[link] as usize != history.anchor()
                            && history.agent_at(system.wiring.sources[link] as usize) == sender
                    };
                    if let Some(link) = at.and_then(|at| system.wiring.links_of(at).find(hears)) {
                        self.bundles[link / BUNDLE].set(
                            link % BUNDLE,
                            CUT,
                            matches!(event.action, Action::Cut(_)),
                        );
                    }
                }
            }
            Action::Partition(side) => {
                self.mark(CUT, true, history, |a, b| {
                    side.binary_search(&a).is_ok() != side.binary_search(&b).is_ok()
                });
            }
            Action::HealAll => self.mark(CUT, false, history, |_, _| true),
            Action::Crash(agent) => self.mark(CRASHED, true, history, |sender, _| sender == *agent),
            Action::Revive(agent) => {
                self.mark(CRASHED, false, history, |sender, _| sender == *agent)
            }
            Action::Lie(lie) => {
                let at = self.lies.partition_point(|liar| liar.0 < lie.agent);
                if self.lies.get(at).is_none_or(|liar| liar.0 != lie.agent) {
                    self.lies.insert(at, (lie.agent, Vec::new()));
                    self.bundles.iter_mut().for_each(|bundle| bundle.note_liar(lie.agent, history));
                }
                self.lies[at].1.push((event.tick, Lie::clone(lie)));
            }
            Action::Links(change) => {
                self.links.change(change);
                if self.begun {
                    self.make_room(history.tick);
                }
            }
            Action::Nudge { .. } => {}
        }
    }

    /// Ends the links from and into `absent`, which are in order and have died on the wall clock.
    pub fn lose(&mut self, absent: &[AgentIndex], history: &History) {
        if !absent.is_empty() {
            self.mark(ORPHANED, true, history, |sender, _| absent.binary_search(&sender).is_ok());
            self.mark(UNHEARD, true, history, |_, listener| {
                absent.binary_search(&listener).is_ok()
            });
        }
    }

    /// Goes on from a snapshot's `links`, if it has any, and its counts of ages.
    pub fn restore(&mut self, links: &[LinkState], age_counts: &[u64], history: &History) {
        self.tallies[0].merge(age_counts);
        if !links.is_empty() && !self.bundles.is_empty() {
            self.begin_from(&|link| &links[link], false, history);
        }
    }

    /// In lockstep, makes room for the messages of these laws and of earlier ones.
    fn make_room(&mut self, now: Tick) {
        if !self.wall_clock {
            let longest = self.links.longest_ever();
            self.bundles.iter_mut().for_each(|bundle| bundle.make_room(longest, now));
        }
    }

    /// See [`Bundle::restore`].
    fn begin_from<'a>(
        &mut self,
        state_of: &dyn Fn(usize) -> &'a LinkState,
        due: bool,
        history: &History,
    ) {
        self.begun = true;
        self.make_room(history.tick);
        let context = Context { links: &self.links, history, wall_clock: self.wall_clock };
        let values = self.values.chunks_mut(BUNDLE * history.shape.width());
        for (bundle, values) in self.bundles.iter_mut().zip(values) {
            bundle.restore(state_of, due, context, values);
        }
    }

    /// Gives each link the state that plain delivery has left it in.
    fn begin(&mut self, history: &History) {
        if self.begun {
            return;
        }
        let (tick, delay) = (history.tick, self.first_delay);
        let (sent, unheard) = (tick.saturating_sub(delay + 1), tick.saturating_sub(delay));
        let state = LinkState {
            sent,
            started: unheard > 0,
            arrived: if sent > 0 { tick - 1 } else { 0 },
            unsent: tick,
            in_flight: (unheard..tick).map(|sent| (sent, (sent + delay) as f64)).collect(),
            age_sum: plain_age_sum(delay, tick),
            ..LinkState::default()
        };
        self.begin_from(&|_| &state, true, history);
    }

    /// Draws the fate of new messages and lets those arrive that are due. `now` is the time in
    /// ticks on the wall clock, and absent in lockstep.
    ///
    /// Tells whether every value that this stage needs is at hand. Calling it again changes nothing
    /// in lockstep.
    pub fn deliver(&mut self, history: &History, now: Option<f64>) -> bool {
        let tick = history.tick;
        if let Some(delay) = self.plain_delay {
            return history.complete(tick.checked_sub(delay).map_or(0, |sent| history.frame(sent)));
        }
        // Whether a neighbour has said anything is known only once its frame has come.
        if now.is_none() && history.shape.send.is_some() && !history.complete(tick) {
            return false;
        }
        self.begin(history);
        match now {
            Some(now) => {
                let context = Context { links: &self.links, history, wall_clock: true };
                self.bundles.iter_mut().for_each(|bundle| bundle.deliver_by_time(now, context));
            }
            // Nothing can be missing, so the draws wait to share one pass with the looking up.
            None if !self.has_peers => return true,
            None => self.pass(history, None),
        }
        self.bundles.iter().all(|bundle| bundle.is_at_hand(history))
    }

    /// Takes the messages that a wall-clock run recorded, in place of [`Self::deliver`].
    pub fn replay(&mut self, history: &History, used: &[Used]) -> Result<(), Mismatch> {
        self.begin(history);
        if used.len() as u64 != self.channels {
            return Err(Mismatch("it does not have one age for each link"));
        }
        let (mut used, values) =
            (used.iter(), self.values.chunks_mut(BUNDLE * history.shape.width()));
        self.bundles
            .iter_mut()
            .zip(values)
            .try_for_each(|(bundle, values)| bundle.replay(&mut used, history, values))
    }

    /// Looks up what this stage uses, and counts the ages.
    pub fn take_up(&mut self, history: &History, moment: Moment) {
        match self.plain_delay {
            Some(delay) if history.stage == 0 => {
                self.tallies[0].add(delay.min(history.tick), self.channels)
            }
            Some(_) => {}
            None => self.pass(history, Some(moment)),
        }
    }

    /// Goes through the bundles, to draw the fates of this tick's messages in lockstep unless that
    /// is done, and at a `moment` to take up what has arrived.
    fn pass(&mut self, history: &History, moment: Option<Moment>) {
        let draws = !self.wall_clock && self.drawn.replace(history.tick) != Some(history.tick);
        if self.bundles.is_empty() || !draws && moment.is_none() {
            return;
        }
        let (links, laws) = (&self.links, &self.links.laws);
        let context = Context { links, history, wall_clock: self.wall_clock };
        let odds = laws[0].odds(history.tick).filter(|_| laws.len() == 1);
        let count = self.bundles.len() * BUNDLE;
        let uptake = moment.map(|moment| Uptake {
            links,
            history,
            lies: &self.lies,
            moment,
            recent: history.recent_rows(self.channels as usize),
            times_out: laws.iter().any(|law| law.timeout.is_some()),
            delays_own: laws.iter().any(|law| law.delay_own),
        });
        if let Some(Uptake { times_out, delays_own, .. }) = uptake {
            // Otherwise the kernel takes the values as they are.
            let compares = !self.is_ruled && (history.shape.stages > 1 || times_out || delays_own);
            self.differences.resize(if compares { count } else { 0 }, None);
        }
        let (share, width) =
            (self.bundles.len().div_ceil(self.tallies.len()), history.shape.width());
        let mut differences = self.differences.chunks_mut(share * BUNDLE);
        let outputs =
            self.values.chunks_mut(share * BUNDLE * width).zip(self.ages.chunks_mut(share));
        let shares = self.bundles.chunks_mut(share).zip(&mut self.tallies).zip(outputs).map(
            |((bundles, tally), (values, ages))| Share {
                bundles,
                tally,
                values,
                ages,
                differences: differences.next().unwrap_or_default(),
            },
        );
        let work = |Share { bundles, tally, values, ages, differences }| {
            vectorised(
                self.channels as usize,
                #[inline(always)]
                || {
                    let mut differences = differences.chunks_mut(BUNDLE);
                    let outputs = values.chunks_mut(BUNDLE * width).zip(ages);
                    for (bundle, (values, ages)) in bundles.iter_mut().zip(outputs) {
                        if draws {
                            bundle.deliver_in_lockstep(context, odds);
                        }
                        if let Some(uptake) = &uptake {
                            bundle.take_up(
                                uptake,
                                values,
                                ages,
                                differences.next().unwrap_or_default(),
                                tally,
                            );
                        }
                    }
                },
            )
        };
        if shares.len() == 1 {
            shares.for_each(work);
        } else {
            shares.collect::<Vec<_>>().into_par_iter().for_each(work);
        }
    }

    /// What the built-in model has heard, after [`Self::take_up`].
    pub fn heard<'a>(&'a self, history: &'a History) -> Heard<'a> {
        match self.plain_delay.map(|delay| history.tick.checked_sub(delay)) {
            Some(Some(sent)) => Heard::Row(history.plane(sent, history.stage)),
            Some(None) => Heard::Row(history.plane(0, 0)),
            None if self.differences.is_empty() => Heard::Links(&self.values),
            None => Heard::Differences(&self.differences),
        }
    }

    /// What a rule has heard, after [`Self::take_up`].
    pub fn messages<'a>(&'a self, history: &'a History) -> Messages<'a> {
        match self.plain_delay.map(|delay| delay.min(history.tick)) {
            Some(age) => Messages::Row(history.planes(history.tick - age, 0), age),
            None => Messages::Links {
                values: &self.values,
                ages: self.ages.as_flattened(),
                may_ignore: self.links.laws.iter().any(|law| law.timeout.is_some()),
            },
        }
    }

    /// What each link used in the tick that was just taken.
    pub fn used<'a>(&'a self, history: &'a History) -> impl Iterator<Item = Used> + 'a {
        let values = self.values.chunks(BUNDLE * history.shape.width());
        self.bundles
            .iter()
            .zip(values)
            .flat_map(move |(bundle, values)| bundle.used(history, values))
    }

    /// The messages that were not sent since the last call, by crashed agents or for `rule.send`.
    pub fn take_silences(&mut self) -> u64 {
        self.bundles.iter_mut().map(|bundle| std::mem::take(&mut bundle.new_silences)).sum()
    }

    /// The state of each link, or nothing while delivery is plain, and the counts of ages.
    pub fn states(&self, history: &History) -> (Vec<LinkState>, Vec<u64>) {
        let mut all = Tally::default();
        self.tallies.iter().for_each(|tally| all.merge(&tally.counts()));
        let bundles = self
            .bundles
            .iter()
            .zip(self.values.chunks(BUNDLE * history.shape.width()))
            .filter(|_| self.begun);
        (
            bundles.flat_map(|(bundle, values)| bundle.states(history, values)).collect(),
            all.counts(),
        )
    }
}
