//! Looks up the messages that have arrived, and hands them to the step.

use super::{ANCHORED, BUNDLE, Bundle, DUE, UNHEARD};
use crate::delivery::tally::Tally;
use crate::event::Lie;
use crate::history::History;
use crate::interpreter::IGNORED;
use crate::kernel::Moment;
use crate::links::Links;
use crate::{AgentIndex, Tick};

/// Each liar, in order, with its lies by tick.
pub(in crate::delivery) type Lies = Vec<(AgentIndex, Vec<(Tick, Lie)>)>;

/// What is the same for all bundles in one stage.
#[derive(Debug)]
pub(in crate::delivery) struct Uptake<'a> {
    pub links: &'a Links,
    pub history: &'a History,
    pub lies: &'a Lies,
    pub moment: Moment,
    /// The newest rows, by age.
    pub recent: Vec<&'a [f64]>,
    /// Whether any law has a time-out, and `delay_own`.
    pub times_out: bool,
    pub delays_own: bool,
}

/// Calls `work` for each link whose byte in `marks` has the bit `mark`. Which those are is random,
/// so a branch for each link would be guessed wrong half the time.
#[inline(always)]
fn each_marked(marks: &[u8; BUNDLE], mark: u8, mut work: impl FnMut(usize)) {
    let mut marked = 0;
    for (eight, first) in marks.as_chunks().0.iter().zip((0..).step_by(8)) {
        // The product moves the lowest bit of each byte into the highest byte.
        let bits = u64::from_le_bytes(*eight) >> mark.trailing_zeros() & 0x0101_0101_0101_0101;
        marked |= bits.wrapping_mul(0x0102_0408_1020_4080) >> 56 << first;
    }
    while marked != 0 {
        work(marked.trailing_zeros() as usize % BUNDLE);
        marked &= marked - 1;
    }
}

impl Bundle {
    /// Fills in this stage's `values`, `ages` and, for the built-in model, `differences`.
    #[inline(always)]
    pub fn take_up(
        &mut self,
        uptake: &Uptake<'_>,
        values: &mut [f64],
        ages: &mut [u32; BUNDLE],
        differences: &mut [Option<f64>],
        tally: &mut Tally,
    ) {
        let history = uptake.history;
        let tick = history.tick as u32;
        let mut since_sent = [0; BUNDLE];
        for (age, newest) in since_sent.iter_mut().zip(&self.newest) {
            *age = tick - newest.saturating_sub(1);
        }
        self.look_up(uptake, &since_sent, values);
        if !self.misled.is_empty() {
            self.mislead(uptake, values);
        }
        if history.stage + 1 == history.shape.stages {
            self.flags.iter_mut().for_each(|flags| *flags &= !DUE);
        }
        if history.stage == 0 {
            self.count_ages(since_sent, ages, tally);
            if uptake.times_out {
                self.time_out(uptake, ages);
            }
        }
        if !differences.is_empty() {
            self.compare(uptake, values, ages, differences);
        }
    }

    #[inline(always)]
    fn look_up(&mut self, uptake: &Uptake<'_>, ages: &[u32; BUNDLE], values: &mut [f64]) {
        let (history, recent) = (uptake.history, &uptake.recent[..]);
        let (width, stride, stage) = (history.shape.width(), history.stride(), history.stage);
        let row_of = |at: usize| match recent.get(ages[at] as usize) {
            Some(row) => *row,
            None => history.row(history.tick - Tick::from(ages[at])),
        };
        if self.own.is_empty() {
            // Planes are taken two at a time, since finding the row costs as much as a value.
            for (planes, first) in history.shape.message.chunks(2).zip((0..).step_by(2)) {
                let [one, other] =
                    [planes[0], planes[planes.len() - 1]].map(|plane| plane * stride);
                let (values, last) = (&mut values[first..], planes.len() - 1);
                each_marked(
                    &self.flags,
                    DUE,
                    #[inline(always)]
                    |at| {
                        let (row, source) = (row_of(at), self.sources[at] as usize);
                        values[at * width] = row[one + source];
                        values[at * width + last] = row[other + source];
                    },
                );
            }
        } else if width == 1 {
            let (values, own) = (&mut values[..BUNDLE], &mut self.own[..BUNDLE]);
            each_marked(
                &self.flags,
                DUE,
                #[inline(always)]
                |at| {
                    let row = row_of(at);
                    (values[at], own[at]) =
                        (row[self.sources[at] as usize], row[self.listeners[at] as usize]);
                },
            );
        } else {
            each_marked(&self.flags, DUE, |at| {
                let plane = &row_of(at)[if self.newest[at] == 0 { 0 } else { stage * stride }..];
                let place = at * width + stage;
                (values[place], self.own[place]) =
                    (plane[self.sources[at] as usize], plane[self.listeners[at] as usize]);
            });
        }
    }

    /// Replaces what has just come from liars by what they said.
    fn mislead(&self, Uptake { history, lies, moment, .. }: &Uptake<'_>, values: &mut [f64]) {
        for &at in self.misled.iter().filter(|&&at| self.flags[at] & DUE != 0) {
            let ([liar, listener], sent) = (self.ends(at, history), self.sent(at));
            let told = &lies[lies.partition_point(|other| other.0 < liar)].1;
            if let Some((_, lie)) = told.iter().rfind(|lie| lie.0 <= sent) {
                // `y` comes first in a message, and under Runge–Kutta once for each stage.
                let value = &mut values[at * history.shape.width() + history.stage];
                let then =
                    if self.newest[at] == 0 { moment.at_start() } else { moment.at_tick(sent) };
                *value = lie.told(listener, *value, then);
            }
        }
    }

    /// Links that nobody hears have the age 0, and are not counted.
    #[inline(always)]
    fn count_ages(&mut self, mut ages: [u32; BUNDLE], out: &mut [u32; BUNDLE], tally: &mut Tally) {
        let mut small = [0; BUNDLE];
        for ((age, small), flags) in ages.iter_mut().zip(&mut small).zip(&self.flags) {
            let is_heard = flags & (ANCHORED | UNHEARD) == 0;
            *age *= u32::from(is_heard);
            *small =
                if is_heard { (*age).min(Tally::LARGE.into()) as u8 } else { Tally::UNCOUNTED };
        }
        self.age_sums.iter_mut().zip(&ages).for_each(|(sum, &age)| *sum += u64::from(age));
        *out = ages;
        if let Some(rest) = tally.add_small(&small) {
            each_marked(&rest, 1, |at| tally.add(ages[at].into(), 1));
        }
    }

    fn time_out(&self, Uptake { links, history, .. }: &Uptake<'_>, ages: &mut [u32; BUNDLE]) {
        for at in self.channels() {
            let silence = history.tick - Tick::from(self.arrived[at]);
            if links.law(self.first + at).timeout.is_some_and(|timeout| silence > timeout) {
                ages[at] = IGNORED;
            }
        }
    }

    fn compare(
        &self,
        uptake: &Uptake<'_>,
        values: &[f64],
        ages: &[u32; BUNDLE],
        differences: &mut [Option<f64>],
    ) {
        let (history, stages) = (uptake.history, uptake.history.shape.stages);
        let present = history.plane(history.tick, history.stage);
        for (at, difference) in differences[..self.count].iter_mut().enumerate() {
            let delayed = uptake.delays_own
                && self.flags[at] & ANCHORED == 0
                && uptake.links.law(self.first + at).delay_own;
            let place = at * stages + history.stage;
            let own = if delayed { self.own[place] } else { present[self.listeners[at] as usize] };
            *difference = (ages[at] != IGNORED).then_some(values[place] - own);
        }
    }
}
