//! How old the value in use is, on average, on a lockstep link.

use super::{Distribution, Law};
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
