//! Decides, for each link and tick, which of the neighbour's opinions is the newest to have arrived.
//!
//! Senders send everything, and the listener applies the faults. Since a draw depends only on the
//! seed, the link and the tick, a listener knows which value it needs before that value comes, and
//! can tick ahead of a delayed neighbour.

use super::history::History;
use super::{LinkState, Mismatch};
use crate::event::Pair;
use crate::links::{LawChange, Links};
use crate::random::{Purpose, Stream};
use crate::system::System;
use crate::{AgentIndex, Tick};

/// Ages are counted in this many buckets, the last of which takes all greater ages too.
const AGE_BUCKETS: usize = 1024;

/// The sum of the ages that a link with nothing but a fixed `delay` uses in its first `ticks`.
pub fn plain_age_sum(delay: u64, ticks: u64) -> u64 {
    let ramp = delay.min(ticks);
    ramp * ramp.saturating_sub(1) / 2 + (ticks - ramp) * delay
}

/// The value that a link used in one tick.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Used {
    /// Ticks since it was sent.
    pub age: u64,
    /// The value. A replay looks up those that are absent.
    pub value: Option<f64>,
}

impl Used {
    /// Stands in for what a dead agent would have used.
    pub const NOTHING: Used = Used { age: u64::MAX, value: None };
}

/// A link that carries messages.
#[derive(Debug)]
struct Channel {
    link: usize,
    /// Positions in a row.
    source: usize,
    listener: usize,
    ends: (AgentIndex, AgentIndex),
    supplier: usize,
    draws: Stream,
    cut: bool,
    /// Whether its sender, and whether its listener, has died on the wall clock.
    orphaned: bool,
    unheard: bool,
    /// The value of `LinkState::sent` has yet to be looked up.
    due: bool,
}

#[derive(Debug)]
pub(super) struct Delivery {
    pub links: Links,
    /// Set for as long as all links have had this one delay and no other fault. Until then nothing
    /// is kept for single links.
    pub plain_delay: Option<u64>,
    /// The delay that links had while they were plain.
    first_delay: u64,
    channels: Vec<Channel>,
    channel_count: u64,
    pub states: Vec<LinkState>,
    pub differences: Vec<Option<f64>>,
    pub ages: Vec<u64>,
}

impl Delivery {
    pub fn new(links: Links, system: &System, history: &History) -> Self {
        let plain_delay = links.plain_delay();
        let heard = system.wiring.sources.iter().filter(|&&slot| slot as usize != history.anchor());
        let mut delivery = Self {
            links,
            plain_delay,
            first_delay: plain_delay.unwrap_or(0),
            channels: Vec::new(),
            channel_count: heard.count() as u64,
            states: Vec::new(),
            differences: Vec::new(),
            ages: Vec::new(),
        };
        if plain_delay.is_none() {
            delivery.individualise(system, history);
        }
        delivery
    }

    /// From now on, treats each link on its own.
    pub fn individualise(&mut self, system: &System, history: &History) {
        self.plain_delay = None;
        if self.channels.len() as u64 == self.channel_count {
            return;
        }
        let draws = Stream::new(system.rule.seed, Purpose::Link);
        let heard = system.wiring.links().filter(|&(.., source)| source != history.anchor());
        self.channels.extend(heard.map(|(link, agent, source)| {
            let listener = history.own.start + agent;
            let ends = (history.agent_at(source), history.agent_at(listener));
            let draws = draws.at(ends.0.into()).at(ends.1.into());
            let supplier = history.supplier(source);
            Channel {
                link,
                source,
                listener,
                ends,
                supplier,
                draws,
                cut: false,
                orphaned: false,
                unheard: false,
                due: false,
            }
        }));
    }

    pub fn set_cut(&mut self, pair: Pair, cut: bool) {
        for (sender, listener) in pair.directions() {
            let key = |channel: &Channel| (channel.ends.1, channel.ends.0);
            if let Ok(found) = self.channels.binary_search_by_key(&(listener, sender), key) {
                self.channels[found].cut = cut;
            }
        }
    }

    /// Ends the links from and into `absent`, which are in order.
    pub fn lose(&mut self, absent: &[AgentIndex]) {
        for channel in &mut self.channels {
            channel.orphaned |= absent.binary_search(&channel.ends.0).is_ok();
            channel.unheard |= absent.binary_search(&channel.ends.1).is_ok();
        }
    }

    pub fn change(&mut self, change: &LawChange) {
        self.links.change(change);
    }

    /// Gives each link the state that plain delivery has left it in at `tick`.
    fn start_states(&mut self, links: usize, tick: Tick) {
        if self.states.len() == links {
            return;
        }
        let delay = self.first_delay;
        let sent = tick.saturating_sub(delay + 1);
        let state = LinkState {
            sent,
            arrived: if sent > 0 { tick - 1 } else { 0 },
            unsent: tick,
            in_flight: (sent + 1..tick).map(|sent| (sent, (sent + delay) as f64)).collect(),
            age_sum: plain_age_sum(delay, tick),
            ..LinkState::default()
        };
        self.states = vec![state; links];
        self.channels.iter_mut().for_each(|channel| channel.due = true);
    }

    /// Draws the fate of new messages and lets those arrive that are due. `now` is the time in
    /// ticks on the wall clock, and absent in lockstep.
    ///
    /// Tells whether every value that this tick needs is at hand. Calling it again changes nothing
    /// in lockstep.
    pub fn deliver(&mut self, links: usize, history: &History, now: Option<f64>) -> bool {
        let tick = history.tick;
        if let Some(delay) = self.plain_delay {
            return history.complete(tick.saturating_sub(delay));
        }
        self.start_states(links, tick);
        let mut at_hand = true;
        for channel in
            self.channels.iter_mut().filter(|channel| !channel.orphaned && !channel.unheard)
        {
            let (state, law) = (&mut self.states[channel.link], self.links.law(channel.link));
            let awaited = history.awaited(channel.supplier);
            for sent in state.unsent..if now.is_some() { awaited } else { tick + 1 } {
                state.unsent = sent + 1;
                state.losing = law.loses(channel.draws, sent, state.losing);
                if state.losing || channel.cut || sent < history.oldest() {
                    state.lost += 1;
                    continue;
                }
                let due = match now {
                    None => sent as f64 + law.whole_delay(channel.draws, sent),
                    Some(_) => {
                        history.arrival(sent, channel.supplier)
                            + law.real_delay(channel.draws, sent)
                    }
                };
                while state.in_flight.back().is_some_and(|earlier| earlier.1 >= due) {
                    state.in_flight.pop_back();
                }
                state.in_flight.push_back((sent, due));
            }
            let time = now.unwrap_or(tick as f64);
            while let Some((sent, _)) = state.in_flight.pop_front_if(|message| message.1 <= time) {
                if sent > state.sent && sent >= history.oldest() {
                    (state.sent, state.arrived, channel.due) = (sent, tick, true);
                }
            }
            at_hand &= !channel.due || state.sent < awaited;
        }
        at_hand
    }

    /// Takes the values that a wall-clock run recorded, in place of [`Self::deliver`].
    pub fn replay(
        &mut self,
        links: usize,
        history: &History,
        used: &[Used],
    ) -> Result<(), Mismatch> {
        let tick = history.tick;
        self.start_states(links, tick);
        if used.len() != self.channels.len() {
            return Err(Mismatch("it does not have one age for each link"));
        }
        for (channel, used) in self.channels.iter_mut().zip(used) {
            let state = &mut self.states[channel.link];
            match tick.checked_sub(used.age) {
                None if *used == Used::NOTHING => {}
                Some(sent) if sent == state.sent => {}
                Some(sent) if sent > state.sent && sent >= history.oldest() => {
                    (state.sent, state.arrived, channel.due) = (sent, tick, used.value.is_none());
                    state.value = used.value.unwrap_or(0.0);
                    state.own = history.row(sent)[channel.listener];
                }
                _ => return Err(Mismatch("it names a value that the agent cannot have had")),
            }
        }
        Ok(())
    }

    /// Works out `differences` for this tick, unless delivery is plain, and counts the ages.
    pub fn take_up(&mut self, system: &System, history: &History) {
        let tick = history.tick;
        let mut count = |age: u64, links: u64| {
            let bucket = (age as usize).min(AGE_BUCKETS - 1);
            if self.ages.len() <= bucket {
                self.ages.resize(bucket + 1, 0);
            }
            self.ages[bucket] += links;
        };
        if let Some(delay) = self.plain_delay {
            return count(delay.min(tick), self.channel_count);
        }
        let row = history.row(tick);
        self.differences.resize(system.wiring.sources.len(), None);
        if self.differences.len() > self.channels.len() {
            for (link, agent, _) in system.wiring.links().filter(|link| link.2 == history.anchor())
            {
                self.differences[link] = Some(system.rule.target - row[history.own.start + agent]);
            }
        }
        for channel in self.channels.iter_mut().filter(|channel| !channel.unheard) {
            let (state, law) = (&mut self.states[channel.link], self.links.law(channel.link));
            if std::mem::take(&mut channel.due) {
                let then = history.row(state.sent);
                (state.value, state.own) = (then[channel.source], then[channel.listener]);
            }
            let own = if law.delay_own { state.own } else { row[channel.listener] };
            let silent = law.timeout.is_some_and(|timeout| tick - state.arrived > timeout);
            self.differences[channel.link] = (!silent).then_some(state.value - own);
            state.age_sum += tick - state.sent;
            count(tick - state.sent, 1);
        }
    }

    /// What each link used in `tick`, the one just taken.
    pub fn used(&self, tick: Tick) -> impl Iterator<Item = Used> + '_ {
        self.channels.iter().map(move |channel| match &self.states[channel.link] {
            _ if channel.unheard => Used::NOTHING,
            state => Used { age: tick - state.sent, value: Some(state.value) },
        })
    }
}
