//! What a block says of every tick, so that the coordinator can tell when agents came to agree.

use crate::{AgentIndex, Tick};

/// The verdict's test.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Watch {
    /// How close counts as consensus.
    pub tolerance: f64,
    /// What opinions must be close to; absent if only to each other.
    pub target: Option<f64>,
}

/// How some agents stand at one tick.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Pulse {
    /// The lowest opinion of those that are judged; infinite if none is. If they fail the test, it
    /// may be that of only as many as show it.
    pub low: f64,
    /// The highest, likewise.
    pub high: f64,
    /// Whether all of them say that they are done.
    pub done: bool,
    /// The messages to them that were not sent in the tick before.
    pub silences: u64,
}

impl Pulse {
    /// That of no agents.
    pub const EMPTY: Pulse =
        Pulse { low: f64::INFINITY, high: f64::NEG_INFINITY, done: true, silences: 0 };

    /// That of both sets of agents.
    pub fn and(self, other: Pulse) -> Pulse {
        Pulse {
            low: self.low.min(other.low),
            high: self.high.max(other.high),
            done: self.done && other.done,
            silences: self.silences + other.silences,
        }
    }
}

impl Watch {
    /// Whether there are agents to judge, and they pass.
    pub fn passes(self, Pulse { low, high, .. }: Pulse) -> bool {
        let distance = self
            .target
            .map_or(high - low, |target| (high - target).abs().max((low - target).abs()));
        low <= high && distance <= self.tolerance
    }

    /// The pulse of `opinions`, leaving out those at the rising positions `unjudged`. It looks no
    /// further than it takes to see them fail, which for most of a run is the first few.
    pub fn measure(self, opinions: &[f64], unjudged: impl Iterator<Item = usize>) -> Pulse {
        const AT_A_TIME: usize = 32;
        let (mut pulse, mut start) = (Pulse::EMPTY, 0);
        for end in unjudged.chain([opinions.len()]) {
            for part in opinions[start..end].chunks(AT_A_TIME) {
                for &y in part {
                    (pulse.low, pulse.high) = (
                        if y < pulse.low { y } else { pulse.low },
                        if y > pulse.high { y } else { pulse.high },
                    );
                }
                if !self.passes(pulse) {
                    return pulse;
                }
            }
            start = end + 1;
        }
        pulse
    }
}

/// The first opinion to leave the range in which it means anything.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Divergence {
    /// When.
    pub tick: Tick,
    /// Whose.
    pub agent: AgentIndex,
    /// 0 for the opinion, or else the variable of a rule that is no number.
    pub plane: usize,
}
