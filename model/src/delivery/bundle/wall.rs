//! Delivery on the wall clock, where a message is sent when it really comes, and its replay.

use super::Used;
use super::{ANCHORED, Bundle, CRASHED, CUT, Context, DUE, LOSING, ORPHANED, UNHEARD};
use crate::Tick;
use crate::block::{LinkState, Mismatch};
use crate::history::History;
use std::collections::VecDeque;

/// The messages on their way along one link.
#[derive(Debug)]
pub(super) struct Timed {
    supplier: usize,
    /// The first tick whose message has no fate yet.
    pub unsent: Tick,
    /// The tick and due time of each message that no later one will overtake.
    pub in_flight: VecDeque<(Tick, f64)>,
}

impl Timed {
    pub fn new(state: &LinkState, supplier: usize) -> Self {
        Self { supplier, unsent: state.unsent, in_flight: state.in_flight.clone() }
    }
}

impl Bundle {
    /// `now` is the time in ticks.
    pub fn deliver_by_time(&mut self, now: f64, Context { links, history, .. }: Context<'_>) {
        for at in 0..self.count {
            if self.flags[at] & (ANCHORED | ORPHANED | UNHEARD) != 0 {
                continue;
            }
            let (law, draws, supplier) =
                (links.law(self.first + at), self.draws[at], self.timed[at].supplier);
            for sent in self.timed[at].unsent..history.awaited(supplier) {
                self.timed[at].unsent = sent + 1;
                self.set(at, LOSING, law.loses(draws, sent, self.flags[at] & LOSING != 0));
                let kept = sent >= history.oldest();
                let is_quiet =
                    |plane| kept && history.plane(sent, plane)[self.sources[at] as usize] == 0.0;
                if self.flags[at] & CRASHED != 0 || history.shape.send.is_some_and(is_quiet) {
                    self.silent[at] += 1;
                    self.new_silences += 1;
                } else if self.flags[at] & (CUT | LOSING) != 0 || !kept {
                    self.lost[at] += 1;
                } else {
                    let (due, in_flight) = (
                        history.arrival(sent, supplier) + law.real_delay(draws, sent),
                        &mut self.timed[at].in_flight,
                    );
                    while in_flight.back().is_some_and(|earlier| earlier.1 >= due) {
                        in_flight.pop_back();
                    }
                    in_flight.push_back((sent, due));
                }
            }
            while let Some((sent, _)) =
                self.timed[at].in_flight.pop_front_if(|message| message.1 <= now)
            {
                self.take(at, sent, history);
            }
        }
    }

    /// Puts the message of tick `sent` to use, and tells whether it is newer and can be looked up.
    fn take(&mut self, at: usize, sent: Tick, history: &History) -> bool {
        let usable = sent > self.sent(at) && sent >= history.oldest();
        if usable {
            (self.newest[at], self.arrived[at]) = (sent as u32 + 1, history.tick as u32);
            self.set(at, DUE, true);
        }
        usable
    }

    pub fn replay<'a>(
        &mut self,
        used: &mut impl Iterator<Item = &'a Used>,
        history: &History,
        values: &mut [f64],
    ) -> Result<(), Mismatch> {
        let width = history.shape.width();
        for (at, used) in self.channels().collect::<Vec<_>>().into_iter().zip(used) {
            let sent = history.tick.checked_sub(used.age);
            if *used == Used::NOTHING || sent == Some(self.sent(at)) {
                continue;
            }
            let fits = [0, width].contains(&used.values.len());
            let Some(sent) = sent.filter(|&sent| fits && self.take(at, sent, history)) else {
                return Err(Mismatch("it names a value that the agent cannot have had"));
            };
            if !used.values.is_empty() {
                values[at * width..][..width].copy_from_slice(&used.values);
                self.own
                    .get_mut(at)
                    .into_iter()
                    .for_each(|own| *own = history.row(sent)[self.listeners[at] as usize]);
                self.set(at, DUE, false);
            }
        }
        Ok(())
    }
}
