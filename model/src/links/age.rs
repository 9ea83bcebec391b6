//! How old the value in use is, on average, on a lockstep link.

use super::{Distribution, Law};
use crate::random::{Purpose, Stream};
use std::f64::consts::SQRT_2;

impl Law {
    /// The chance that a message which is not lost takes more than `ticks`.
    fn chance_later_than(&self, ticks: u64) -> f64 {
        if ticks >= self.longest_delay() {
            return 0.0;
        }
        if self.jitter == 0.0 {
            return 1.0;
        }
        let jitters = (ticks as f64 + 0.5 - self.delay) / self.jitter;
        match self.distribution {
            Distribution::Uniform => {
                let (low, high) = self.uniform_bounds();
                ((high - ticks as f64) / (high - low + 1.0)).clamp(0.0, 1.0)
            }
            Distribution::Normal => 0.5 * libm::erfc(jitters / SQRT_2),
            Distribution::Exponential => libm::exp(-jitters.max(0.0)),
        }
    }

    /// The mean age, in ticks, of the newest value that has arrived; infinite if none ever does.
    ///
    /// The age exceeds `a` when each of the last `a + 1` messages is lost or still on its way, and
    /// the mean is the sum of those chances. The chain of losses is reversible, so it is followed
    /// from the newest message back.
    pub fn mean_age(&self) -> f64 {
        let (stay_lost, become_lost) = (self.chance_of_loss(true), self.chance_of_loss(false));
        let (mut lost, mut kept, mut mean) = (self.loss, 1.0 - self.loss, 0.0);
        for age in 0..self.longest_delay() {
            kept *= self.chance_later_than(age);
            mean += lost + kept;
            (lost, kept) = (
                lost * stay_lost + kept * become_lost,
                lost * (1.0 - stay_lost) + kept * (1.0 - become_lost),
            );
        }
        // Older messages are missing only if lost, which leaves a geometric series.
        mean + lost / (1.0 - stay_lost)
    }
}

impl Law {
    /// The share of ticks in which the neighbour is not ignored, and the mean age in those. Where a
    /// time-out meets chance, they are counted over `ticks` of a link that is in no run.
    pub fn hearing(&self, ticks: u64) -> (f64, f64) {
        let by_chance = self.jitter > 0.0 || self.loss > 0.0 && self.loss < 1.0;
        let Some(timeout) = self.timeout.filter(|_| by_chance) else {
            return (1.0, self.mean_age());
        };
        let (link, span) = (Stream::new(u64::MAX, Purpose::Link), self.longest_delay() + 1);
        let mut due = vec![0; span as usize];
        let (mut lost, mut newest, mut arrived, mut heard, mut ages) = (false, 0, 0, 0, 0);
        for tick in 1..span + ticks {
            lost = self.loses(link, tick, lost);
            if !lost {
                due[((tick + self.whole_delay(link, tick) as u64) % span) as usize] = tick;
            }
            if due[(tick % span) as usize] > newest {
                (newest, arrived) = (due[(tick % span) as usize], tick);
            }
            if tick >= span && newest > 0 && tick - arrived <= timeout {
                (heard, ages) = (heard + 1, ages + tick - newest);
            }
        }
        match heard {
            0 => (1.0, f64::INFINITY),
            _ if heard == ticks => (1.0, self.mean_age()),
            _ => (heard as f64 / ticks as f64, ages as f64 / heard as f64),
        }
    }
}
