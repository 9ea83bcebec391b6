//! What a block needs to know, and how a scenario is cut into blocks.

use crate::event::Event;
use crate::links::Links;
use crate::scenario::{Method, Scenario};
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

/// Proportional control that needs no coordinator.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct LocalControl {
    /// The control per unit of distance from the target.
    pub gain: f64,
    /// The bound on the control; infinite if there is none.
    pub limit: f64,
}

/// Cuts `agents` into consecutive blocks whose sizes differ by at most one.
pub fn partition(agents: usize, blocks: usize) -> Vec<Range<usize>> {
    (0..blocks).map(|block| block * agents / blocks..(block + 1) * agents / blocks).collect()
}

impl BlockSpec {
    /// The one block that holds every agent.
    pub fn whole(scenario: &Scenario) -> Self {
        Self::part(scenario, 0..scenario.agents(), Vec::new())
    }

    /// A block for each of `ranges`, which cover the agents in order.
    pub fn split<'a>(
        scenario: &'a Scenario,
        ranges: &'a [Range<usize>],
    ) -> impl Iterator<Item = Self> + 'a {
        let place_of = |agent: usize| ranges.partition_point(|range| range.end <= agent);
        let mut crossings = vec![Vec::new(); ranges.len()];
        for (_, listener, source) in scenario.system.wiring.channels() {
            let (hearing, heard) = (place_of(listener), place_of(source));
            if hearing != heard {
                crossings[heard].push((hearing, Some(source as AgentIndex)));
                crossings[hearing].push((heard, None));
            }
        }
        crossings.into_iter().zip(ranges).map(move |(mut crossings, range)| {
            crossings.sort_unstable();
            crossings.dedup();
            let peers = crossings.chunk_by(|a, b| a.0 == b.0).map(|shared| Peer {
                place: shared[0].0,
                agents: ranges[shared[0].0].clone(),
                exports: shared.iter().filter_map(|crossing| crossing.1).collect(),
            });
            Self::part(scenario, range.clone(), peers.collect())
        })
    }

    fn part(scenario: &Scenario, agents: Range<usize>, peers: Vec<Peer>) -> Self {
        let control = &scenario.control;
        let limit = control.limit.unwrap_or(f64::INFINITY);
        Self {
            links: scenario.links.part(scenario.system.wiring.links_into(agents.clone())),
            system: scenario.system.part(agents),
            events: scenario.events.clone(),
            peers,
            horizon: scenario.ticks,
            local_control: (control.method == Method::Local)
                .then_some(LocalControl { gain: control.gain, limit }),
            tick_seconds: scenario.clock.wall_tick(),
        }
    }

    /// The agents that the block holds.
    pub fn agents(&self) -> Range<usize> {
        let first = self.system.first_number as usize - 1;
        first..first + self.system.agents()
    }
}
