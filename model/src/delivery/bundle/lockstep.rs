//! Delivery in lockstep, where delays are whole ticks: passes over many links at once.

use super::{ANCHORED, BUNDLE, Bundle, CRASHED, CUT, Context, DUE, LOSING};
use crate::Tick;
use crate::history::History;
use crate::links::{Links, Odds};

/// Up to this many ticks, a vector pass over each is quicker than a store for each link.
const SHORT_RING: usize = 32;
/// Fewer links than this are quicker one by one than with the rest of their bundle.
const FEW_LINKS: usize = 8;

/// For each link, one more than the delay of a message, or 0 if it has none.
#[derive(Debug, Clone)]
#[repr(align(64))]
struct Delays([u16; BUNDLE]);

/// The messages on their way: for each coming tick, the newest that arrive then.
#[derive(Debug, Default)]
pub(super) struct Ring(Vec<Delays>);

impl Ring {
    #[inline(always)]
    fn row(&self, tick: Tick) -> usize {
        (tick as u32 % self.0.len() as u32) as usize
    }

    /// Adds a message that was on its way before tick `now`.
    pub fn put(&mut self, link: usize, sent: Tick, due: Tick, now: Tick) {
        let ticks = self.0.len() as Tick;
        if (now..now + ticks).contains(&due) && due - sent < ticks {
            let row = self.row(due);
            self.0[row].0[link] = (due - sent + 1) as u16;
        }
    }

    /// The link, the tick of sending and the tick of arrival of each message, by arrival.
    pub fn messages(&self, now: Tick) -> impl Iterator<Item = (usize, Tick, Tick)> + '_ {
        (now..now + self.0.len() as Tick).flat_map(move |due| {
            let slots = self.0[self.row(due)].0.iter().enumerate();
            slots
                .filter(|slot| *slot.1 > 0)
                .map(move |(link, &delay)| (link, due + 1 - Tick::from(delay), due))
        })
    }

    /// Adds the messages of `tick`, and takes out those that arrive in it. A later message that is
    /// due at the same tick as an earlier one takes its slot.
    #[inline(always)]
    fn turn(&mut self, tick: Tick, Delays(delays): &Delays) -> Delays {
        let (present, rows) = (self.row(tick), &mut self.0[..]);
        if rows.len() <= SHORT_RING {
            let (later, sooner) = rows.split_at_mut(present);
            let (mut meant, delays) = (0, *delays);
            for rows in [sooner, later] {
                for Delays(slots) in rows {
                    meant += 1;
                    for (slot, &delay) in slots.iter_mut().zip(&delays) {
                        *slot = std::hint::select_unpredictable(delay == meant, delay, *slot);
                    }
                }
            }
        } else {
            for (link, &delay) in delays.iter().enumerate() {
                let due = present + usize::from(delay.saturating_sub(1));
                let slot = &mut rows[due.min(due.wrapping_sub(rows.len()))].0[link];
                *slot = std::hint::select_unpredictable(delay == 0, *slot, delay);
            }
        }
        std::mem::replace(&mut rows[present], Delays([0; BUNDLE]))
    }
}

impl Bundle {
    /// Makes the ring long enough for messages that take `longest` ticks.
    pub fn make_room(&mut self, longest: u64, now: Tick) {
        if longest as usize >= self.ring.0.len() {
            let mut ring = Ring(vec![Delays([0; BUNDLE]); longest as usize + 1]);
            self.ring.messages(now).for_each(|(link, sent, due)| ring.put(link, sent, due, now));
            self.ring = ring;
        }
    }

    /// `odds` are those of this tick, if all links have the same.
    #[inline(always)]
    pub fn deliver_in_lockstep(&mut self, context: Context<'_>, odds: Option<Odds>) {
        let (tick, mut delays) = (context.history.tick, Delays([0; BUNDLE]));
        match odds.filter(|_| self.count >= FEW_LINKS) {
            Some(odds) => self.draw_alike(odds, &mut delays),
            None => self.draw_each(context.links, tick, &mut delays),
        }
        self.drop_unsent(context.history, &mut delays);
        let arrivals = self.ring.turn(tick, &delays);
        self.arrive(tick as u32, &arrivals);
    }

    /// Draws whether each link loses this tick's message, and its delay, where all have these `odds`.
    ///
    /// Each draw is a long chain of products. In short loops, several vectors of them are under way at once.
    #[inline(always)]
    fn draw_alike(&mut self, odds: Odds, Delays(delays): &mut Delays) {
        let mut messages = self.draws;
        messages.iter_mut().for_each(|message| *message = odds.message(*message));
        for (flags, &message) in self.flags.iter_mut().zip(&messages) {
            *flags =
                *flags & !LOSING | (u8::from(odds.loses(message, *flags & LOSING != 0)) * LOSING);
        }
        for (delay, &message) in delays.iter_mut().zip(&messages) {
            *delay = odds.delay(message) + 1;
        }
    }

    /// The same under any laws.
    fn draw_each(&mut self, links: &Links, tick: Tick, Delays(delays): &mut Delays) {
        for (at, delay) in delays[..self.count].iter_mut().enumerate() {
            let (law, draws) = (links.law(self.first + at), self.draws[at]);
            self.set(at, LOSING, law.loses(draws, tick, self.flags[at] & LOSING != 0));
            *delay = law.whole_delay(draws, tick) as u16 + 1;
        }
    }

    /// Counts the messages that are not sent or are lost, and clears their delays.
    #[inline(always)]
    fn drop_unsent(&mut self, history: &History, Delays(delays): &mut Delays) {
        if let Some(plane) = history.shape.send {
            let speaks = history.plane(history.tick, plane);
            for (delay, &source) in delays.iter_mut().zip(&self.sources) {
                *delay *= u16::from(speaks[source as usize] != 0.0);
            }
        }
        let (mut silent, mut lost) = ([0u8; BUNDLE], [0u8; BUNDLE]);
        for (((flags, delay), lost), silent) in
            self.flags.iter().zip(delays).zip(&mut lost).zip(&mut silent)
        {
            let carries = flags & ANCHORED == 0;
            let (unsent, dropped) =
                ((flags & CRASHED != 0) | (*delay == 0), flags & (CUT | LOSING) != 0);
            (*silent, *lost) = (u8::from(carries & unsent), u8::from(carries & !unsent & dropped));
            *delay *= u16::from(carries & !unsent & !dropped);
        }
        self.lost.iter_mut().zip(&lost).for_each(|(count, &more)| *count += u32::from(more));
        if let silences @ 1.. = silent.iter().sum::<u8>() {
            self.silent
                .iter_mut()
                .zip(&silent)
                .for_each(|(count, &more)| *count += u32::from(more));
            self.new_silences += u64::from(silences);
        }
    }

    #[inline(always)]
    fn arrive(&mut self, tick: u32, Delays(delays): &Delays) {
        let mut fresh = [0; BUNDLE];
        for ((fresh, &delay), newest) in fresh.iter_mut().zip(delays).zip(&mut self.newest) {
            let come = if delay == 0 { 0 } else { tick + 2 - u32::from(delay) };
            (*fresh, *newest) = (if come > *newest { come } else { 0 }, come.max(*newest));
        }
        // The message of tick 0 is no news: starting values are known from the start.
        for (arrived, &fresh) in self.arrived.iter_mut().zip(&fresh) {
            *arrived = (*arrived).max(if fresh > 1 { tick } else { 0 });
        }
        for (flags, &fresh) in self.flags.iter_mut().zip(&fresh) {
            *flags |= u8::from(fresh > 0) * DUE;
        }
    }
}
