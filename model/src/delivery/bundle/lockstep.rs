//! Delivery in lockstep, where delays are whole ticks: passes over many links at once.

use super::{ANCHORED, Bundle, CRASHED, CUT, Context, DUE, LOSING};
use crate::Tick;
use crate::links::{Links, Odds};
use crate::maths::vectorised;
use crate::random::Stream;

/// Up to this many ticks, a vector pass over each is quicker than a store for each link.
const SHORT_RING: usize = 32;

/// The messages on their way: for each coming tick and each link, one more than the delay of the
/// newest message that arrives then, or 0. A last row takes those that never arrive.
#[derive(Debug, Default)]
pub(super) struct Ring {
    slots: Vec<u16>,
    ticks: usize,
    links: usize,
    /// For each link, as in a slot: the delay of this tick's message.
    delays: Vec<u16>,
    /// The random numbers of each link's message in this tick.
    messages: Vec<Stream>,
}

impl Ring {
    fn row(&self, tick: Tick) -> usize {
        (tick % self.ticks as Tick) as usize * self.links
    }

    /// Adds a message that was on its way before tick `now`.
    pub fn put(&mut self, link: usize, sent: Tick, due: Tick, now: Tick) {
        if (now..now + self.ticks as Tick).contains(&due) && due - sent < self.ticks as Tick {
            let row = self.row(due);
            self.slots[row + link] = (due - sent + 1) as u16;
        }
    }

    /// The link, the tick of sending and the tick of arrival of each message, by arrival.
    pub fn messages(&self, now: Tick) -> impl Iterator<Item = (usize, Tick, Tick)> + '_ {
        (now..now + self.ticks as Tick).flat_map(move |due| {
            let slots = self.slots[self.row(due)..][..self.links].iter().enumerate();
            slots
                .filter(|slot| *slot.1 > 0)
                .map(move |(link, &delay)| (link, due + 1 - Tick::from(delay), due))
        })
    }
}

impl Bundle {
    /// Makes the ring long enough for `links`, and for what was sent under earlier laws.
    pub fn make_room(&mut self, links: &Links, now: Tick) {
        let count = self.flags.len();
        let ticks = 1 + links.longest_ever() as usize;
        if ticks > self.ring.ticks {
            let mut ring = Ring {
                slots: vec![0; (ticks + 1) * count],
                ticks,
                links: count,
                delays: vec![0; count],
                messages: Vec::new(),
            };
            self.ring.messages(now).for_each(|(link, sent, due)| ring.put(link, sent, due, now));
            self.ring = ring;
        }
    }

    pub fn deliver_in_lockstep(&mut self, context: Context<'_>) {
        let tick = context.history.tick;
        vectorised(
            self.flags.len(),
            #[inline(always)]
            || {
                match context.links.laws[..] {
                    [law] if let Some(odds) = law.odds(tick) => self.draw_alike(odds),
                    _ => self.draw_each(context.links, tick),
                }
                self.drop_unsent(context);
                self.post(tick);
                self.arrive(tick);
            },
        );
    }

    /// Draws whether each link loses this tick's message, and its delay, where all have these `odds`.
    ///
    /// Each draw is a long chain of products. In short loops, several vectors of them are under way at once.
    #[inline(always)]
    fn draw_alike(&mut self, odds: Odds) {
        let Ring { delays, messages, .. } = &mut self.ring;
        messages.clone_from(&self.draws);
        messages.iter_mut().for_each(|message| *message = odds.message(*message));
        for (flags, &message) in self.flags.iter_mut().zip(&*messages) {
            *flags =
                *flags & !LOSING | (u8::from(odds.loses(message, *flags & LOSING != 0)) * LOSING);
        }
        delays
            .iter_mut()
            .zip(&*messages)
            .for_each(|(delay, &message)| *delay = odds.delay(message) + 1);
    }

    /// The same under any laws.
    fn draw_each(&mut self, links: &Links, tick: Tick) {
        for at in 0..self.flags.len() {
            let (law, draws) = (links.law(self.first + at), self.draws[at]);
            self.set(at, LOSING, law.loses(draws, tick, self.flags[at] & LOSING != 0));
            self.ring.delays[at] = law.whole_delay(draws, tick) as u16 + 1;
        }
    }

    /// Counts the messages that are not sent or are lost, and clears their delays.
    #[inline(always)]
    fn drop_unsent(&mut self, context: Context<'_>) {
        let history = context.history;
        if let Some(plane) = history.shape.send {
            let speaks = history.plane(history.tick, plane);
            for (delay, &source) in self.ring.delays.iter_mut().zip(&self.sources) {
                *delay *= u16::from(speaks[source as usize] != 0.0);
            }
        }
        let mut silences = 0u32;
        for (((flags, delay), lost), silent) in
            self.flags.iter().zip(&mut self.ring.delays).zip(&mut self.lost).zip(&mut self.silent)
        {
            let carries = flags & ANCHORED == 0;
            let (unsent, dropped) =
                ((flags & CRASHED != 0) | (*delay == 0), flags & (CUT | LOSING) != 0);
            *silent += u32::from(carries & unsent);
            silences += u32::from(carries & unsent);
            *lost += u32::from(carries & !unsent & dropped);
            *delay *= u16::from(carries & !unsent & !dropped);
        }
        self.new_silences += u64::from(silences);
    }

    /// A later message that is due at the same tick as an earlier one takes its slot.
    #[inline(always)]
    fn post(&mut self, tick: Tick) {
        let Ring { slots, ticks, links, delays, .. } = &mut self.ring;
        let present = (tick % *ticks as Tick) as usize;
        if *ticks <= SHORT_RING.min(*links / 8) {
            for (row, slots) in slots.chunks_exact_mut(*links).take(*ticks).enumerate() {
                let meant = ((row + *ticks - present) % *ticks + 1) as u16;
                slots.iter_mut().zip(&*delays).for_each(|(slot, &delay)| {
                    *slot ^= (*slot ^ delay) & u16::from(delay == meant).wrapping_neg()
                });
            }
            return;
        }
        for (link, &delay) in delays.iter().enumerate() {
            let due = (present + usize::from(delay)).wrapping_sub(1);
            let row = std::hint::select_unpredictable(
                delay == 0,
                *ticks,
                due.min(due.wrapping_sub(*ticks)),
            );
            slots[row * *links + link] = delay;
        }
    }

    #[inline(always)]
    fn arrive(&mut self, tick: Tick) {
        let (row, tick) = (self.ring.row(tick), tick as u32);
        let slots = &mut self.ring.slots[row..][..self.flags.len()];
        for (((slot, newest), arrived), flags) in
            slots.iter_mut().zip(&mut self.newest).zip(&mut self.arrived).zip(&mut self.flags)
        {
            let come = if *slot == 0 { 0 } else { tick + 2 - u32::from(*slot) };
            let fresh = come > *newest;
            // The message of tick 0 is no news: starting values are known from the start.
            *arrived = if fresh & (come > 1) { tick } else { *arrived };
            (*slot, *newest, *flags) = (0, come.max(*newest), *flags | (u8::from(fresh) * DUE));
        }
    }
}
