//! The delay and loss of one direction of a link.

use crate::random::Stream;
use crate::{Tick, limits, maths};
use std::f64::consts::TAU;

/// How jitter spreads a delay.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Distribution {
    /// Every whole number in `delay ± jitter`, equally likely.
    #[default]
    Uniform,
    /// Mean `delay`, deviation `jitter`.
    Normal,
    /// `delay` plus a draw of mean `jitter`.
    Exponential,
}

/// What one direction of a link does to messages. Times are in ticks.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Law {
    /// The typical delay.
    pub delay: f64,
    /// The spread of the delay.
    pub jitter: f64,
    /// The shape of that spread.
    pub distribution: Distribution,
    /// The share of messages that are lost.
    pub loss: f64,
    /// The mean length of a run of losses, if losses are not independent.
    pub burst: Option<f64>,
    /// Whether a value is compared with the listener's opinion from the tick it was sent.
    pub delay_own: bool,
    /// The ticks of silence after which the neighbour is ignored.
    pub timeout: Option<u64>,
}

/// New values for some parts of a [`Law`].
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[expect(missing_docs, reason = "the fields are those of `Law`")]
pub struct LawChange {
    pub delay: Option<f64>,
    pub jitter: Option<f64>,
    pub distribution: Option<Distribution>,
    pub loss: Option<f64>,
    pub burst: Option<f64>,
    pub delay_own: Option<bool>,
    pub timeout: Option<u64>,
}

impl LawChange {
    /// `law` after this change.
    pub fn applied_to(&self, law: &Law) -> Law {
        Law {
            delay: self.delay.unwrap_or(law.delay),
            jitter: self.jitter.unwrap_or(law.jitter),
            distribution: self.distribution.unwrap_or(law.distribution),
            loss: self.loss.unwrap_or(law.loss),
            burst: self.burst.or(law.burst),
            delay_own: self.delay_own.unwrap_or(law.delay_own),
            timeout: self.timeout.or(law.timeout),
        }
    }
}

impl From<&Law> for LawChange {
    fn from(law: &Law) -> Self {
        Self {
            delay: Some(law.delay),
            jitter: Some(law.jitter),
            distribution: Some(law.distribution),
            loss: Some(law.loss),
            burst: law.burst,
            delay_own: Some(law.delay_own),
            timeout: law.timeout,
        }
    }
}

impl Law {
    /// Whether a fixed delay is all that this link does.
    pub fn is_plain(&self) -> bool {
        self.jitter == 0.0 && self.loss == 0.0 && !self.delay_own && self.timeout.is_none()
    }

    /// The most ticks that a message can take. Draws are cut off here, which for the unbounded
    /// distributions changes about one in a billion.
    pub fn longest_delay(&self) -> u64 {
        let jitters = match self.distribution {
            Distribution::Uniform => 1.0,
            Distribution::Normal => 6.0,
            Distribution::Exponential => 21.0,
        };
        ((self.delay + jitters * self.jitter).round() as u64).min(limits::DELAY_TICKS)
    }

    /// The chance that a message is lost, given whether the one before it was.
    pub(super) fn chance_of_loss(&self, after_loss: bool) -> f64 {
        match self.burst {
            Some(burst) if self.loss > 0.0 && self.loss < 1.0 => match after_loss {
                true => 1.0 - 1.0 / burst,
                false => self.loss / ((1.0 - self.loss) * burst),
            },
            _ => self.loss,
        }
    }

    /// Whether the message of `tick` is lost on the link whose random numbers are `link`.
    pub fn loses(&self, link: Stream, tick: Tick, after_loss: bool) -> bool {
        let chance = if tick == 0 { self.loss } else { self.chance_of_loss(after_loss) };
        chance > 0.0 && link.at(tick).uniform(0) < chance
    }

    /// The least and the greatest whole number in `delay ± jitter`, or the nearest if it has none.
    pub(super) fn uniform_bounds(&self) -> (f64, f64) {
        let (low, high) = ((self.delay - self.jitter).ceil(), (self.delay + self.jitter).floor());
        if low <= high { (low, high) } else { (self.delay.round(), self.delay.round()) }
    }

    /// The delay of the message of `tick`, as it is on the wall clock.
    pub fn real_delay(&self, link: Stream, tick: Tick) -> f64 {
        if self.jitter == 0.0 {
            return self.delay;
        }
        let draws = link.at(tick);
        let exponential = || -maths::log(1.0 - draws.uniform(1));
        let jitters = match self.distribution {
            Distribution::Uniform => 2.0 * draws.uniform(1) - 1.0,
            Distribution::Normal => {
                (2.0 * exponential()).sqrt() * maths::cos(TAU * draws.uniform(2))
            }
            Distribution::Exponential => exponential(),
        };
        (self.delay + self.jitter * jitters).clamp(0.0, self.longest_delay() as f64 + 0.49)
    }

    /// The delay of the message of `tick` in lockstep: a whole number of ticks.
    pub fn whole_delay(&self, link: Stream, tick: Tick) -> f64 {
        if self.distribution != Distribution::Uniform || self.jitter == 0.0 {
            return self.real_delay(link, tick).round();
        }
        let (low, high) = self.uniform_bounds();
        let drawn = low + link.at(tick).below(1, (high - low) as usize + 1) as f64;
        drawn.clamp(0.0, self.longest_delay() as f64)
    }
}

/// A law's draws for one tick in whole numbers, which vector instructions can make for many links
/// at once. They are those of [`Law::loses`] and [`Law::whole_delay`].
#[derive(Debug, Clone, Copy)]
pub(crate) struct Odds {
    tick: Tick,
    /// A message is lost if 53 random bits are below this: after a message that was not, and was.
    loss_bounds: [u64; 2],
    shortest: i64,
    choices: u64,
    longest: i64,
}

impl Law {
    /// Absent unless delays are fixed or uniform.
    pub(crate) fn odds(&self, tick: Tick) -> Option<Odds> {
        let (low, high) = match self.distribution {
            _ if self.jitter == 0.0 => (self.delay.round(), self.delay.round()),
            Distribution::Uniform => self.uniform_bounds(),
            _ => return None,
        };
        let chance =
            |after_loss| if tick == 0 { self.loss } else { self.chance_of_loss(after_loss) };
        Some(Odds {
            tick,
            loss_bounds: [false, true]
                .map(|after_loss| (chance(after_loss) * (1u64 << 53) as f64).ceil() as u64),
            shortest: low as i64,
            choices: (high - low) as u64 + 1,
            longest: self.longest_delay() as i64,
        })
    }
}

impl Odds {
    /// The random numbers of this tick's message on the link whose numbers are `link`.
    #[inline(always)]
    pub fn message(self, link: Stream) -> Stream {
        link.at(self.tick)
    }

    /// Whether that message is lost.
    #[inline(always)]
    pub fn loses(self, message: Stream, after_loss: bool) -> bool {
        message.bits(0) >> 11 < if after_loss { self.loss_bounds[1] } else { self.loss_bounds[0] }
    }

    /// Its delay.
    #[inline(always)]
    pub fn delay(self, message: Stream) -> u16 {
        // The high half of a 128-bit product, which is exact since there are under 2^32 choices.
        let (bits, choices) = (message.bits(1), u64::from(self.choices as u32));
        let choice = ((bits >> 32) * choices + (((bits & 0xffff_ffff) * choices) >> 32)) >> 32;
        (self.shortest + choice as i64).max(0).min(self.longest) as u16
    }
}
