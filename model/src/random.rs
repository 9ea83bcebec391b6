//! Random numbers as a pure function of a seed and a position.
//!
//! No generator carries state from one draw to the next, so a draw cannot depend on the order in
//! which things happen. Stored runs replay these bits: never change them.

use crate::maths;

/// What a draw is for. Each purpose has numbers of its own.
#[derive(Debug, Clone, Copy)]
pub enum Purpose {
    /// `rand()` in `opinion.initial`.
    Initial = 1,
    /// `rand()` in `opinion.reaction`.
    Reaction = 2,
    /// The links of a generated network.
    Network = 3,
    /// The loss and delay of messages.
    Link = 4,
    /// `rand()` in a parameter.
    Parameter = 5,
    /// Draws in the start of a rule's variable.
    Start = 6,
    /// Draws in what a liar says.
    Lie = 7,
    /// Draws in a rule.
    Rule = 8,
    /// `shared()`.
    Shared = 9,
    /// Loss and noise between the agents and their controller.
    Path = 10,
    /// Draws in `control.law`.
    Law = 11,
}

/// A family of independent random numbers.
///
/// ```
/// use opinet_model::random::{Purpose, Stream};
/// let link = Stream::new(7, Purpose::Link).at(3);
/// assert_eq!(link.uniform(100), link.uniform(100));
/// assert_ne!(link.uniform(100), link.uniform(101));
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Stream(u64);

impl Stream {
    /// The numbers of `seed` for one purpose.
    pub fn new(seed: u64, purpose: Purpose) -> Self {
        Self(0).at(seed).at(purpose as u64)
    }

    /// The sub-family at `position`: output number `position` of SplitMix64 seeded with this key.
    #[inline(always)]
    pub fn at(self, position: u64) -> Self {
        let step = position.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let mut z = self.0.wrapping_add(step);
        z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        Self(z ^ (z >> 31))
    }

    /// The number at `position`, uniform on [0, 1).
    #[inline(always)]
    pub fn uniform(self, position: u64) -> f64 {
        (self.at(position).0 >> 11) as f64 / (1u64 << 53) as f64
    }

    /// The 64 bits at `position`.
    #[inline(always)]
    pub fn bits(self, position: u64) -> u64 {
        self.at(position).0
    }

    /// A normal number of mean 0 and deviation 1, from positions 0 and 1, by Box and Muller's method.
    #[inline(always)]
    pub fn normal(self) -> f64 {
        (-2.0 * maths::log(1.0 - self.uniform(0))).sqrt()
            * maths::cos(std::f64::consts::TAU * self.uniform(1))
    }

    /// The number at `position`, uniform on `0..count`.
    pub fn below(self, position: u64, count: usize) -> usize {
        ((u128::from(self.at(position).0) * count as u128) >> 64) as usize
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_generator_is_splitmix64() {
        assert_eq!(Stream(0).at(0).0, 0xe220_a839_7b1d_cdaf);
        assert_eq!(Stream(0).at(1).0, 0x6e78_9e6a_a1b9_65f4);
    }

    #[test]
    fn neighbouring_streams_are_uniform_and_uncorrelated() {
        let (a, b) = (Stream::new(1, Purpose::Link), Stream::new(2, Purpose::Link));
        let mean = |f: &dyn Fn(u64) -> f64| (0..100_000).map(f).sum::<f64>() / 1e5;
        assert!((mean(&|k| a.uniform(k)) - 0.5).abs() < 0.004);
        assert!((mean(&|k| a.uniform(k) * b.uniform(k)) - 0.25).abs() < 0.004);
        assert!((mean(&|k| a.uniform(k) * a.uniform(k + 1)) - 0.25).abs() < 0.004);
    }
}
