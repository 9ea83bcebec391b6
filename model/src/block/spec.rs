//! What a block needs to know.

use crate::event::Event;
use crate::links::Links;
use crate::system::System;
use crate::{AgentIndex, Tick};
use std::ops::Range;

/// One block's share of a run.
#[derive(Debug, Clone)]
pub struct BlockSpec {
    /// Its agents. Sources are indices into the whole network.
    pub system: System,
    /// The laws of the links into them.
    pub links: Links,
    /// Every event of the run, by tick.
    pub events: Vec<Event>,
    /// The blocks that it hears or is heard by, in id order.
    pub peers: Vec<Peer>,
    /// The tick at which control ends.
    pub horizon: Tick,
    /// Set if controlled agents work out their own controls.
    pub local_control: Option<LocalControl>,
    /// The length of a tick on the wall clock; absent in lockstep.
    pub tick_seconds: Option<f64>,
    /// The agents of the whole network that have died on the wall clock, in order.
    pub absent: Vec<AgentIndex>,
}

/// A neighbouring block.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Peer {
    /// Its position among all blocks.
    pub place: usize,
    /// The agents that it holds.
    pub agents: Range<usize>,
    /// Our agents that it hears, in id order.
    pub exports: Vec<AgentIndex>,
}

/// Control that needs no coordinator.
#[derive(Debug, Clone)]
pub struct LocalControl {
    /// The control per unit of distance from the target.
    pub gain: f64,
    /// The user's own formula, in place of that.
    pub law: Option<crate::formula::Formula>,
    /// The bound on the control; infinite if there is none.
    pub limit: f64,
}

/// Cuts `agents` into consecutive blocks whose sizes differ by at most one.
pub fn partition(agents: usize, blocks: usize) -> Vec<Range<usize>> {
    (0..blocks).map(|block| block * agents / blocks..(block + 1) * agents / blocks).collect()
}

impl BlockSpec {
    /// The agents that the block holds.
    pub fn agents(&self) -> Range<usize> {
        let first = self.system.first_number as usize - 1;
        first..first + self.system.agents()
    }
}
