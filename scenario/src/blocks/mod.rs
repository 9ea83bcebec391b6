//! Cuts a scenario into the blocks that processes hold.

#[cfg(test)]
mod tests;

use crate::scenario::{Method, Scenario};
use opinet_model::block::{BlockSpec, LocalControl, Peer};
use opinet_model::scheme::Scheme;
use opinet_model::{AgentIndex, Feature};
use std::ops::Range;

impl Scenario {
    /// What an agent process must be able to do to take part.
    pub fn features(&self) -> Vec<Feature> {
        let rule = &self.system.rule;
        let of_rule = [
            (rule.reaction.is_extended() || rule.coupling.is_extended(), Feature::Formulas),
            (rule.program.is_some(), Feature::Rule),
            (rule.scheme == Scheme::Rk4, Feature::Rk4),
            (self.control.law.is_some(), Feature::Law),
        ];
        let of_events = self.events.iter().find_map(|event| event.action.feature());
        of_rule
            .into_iter()
            .filter(|needed| needed.0)
            .map(|needed| needed.1)
            .chain(of_events)
            .collect()
    }

    /// The one block that holds every agent.
    pub fn block(&self) -> BlockSpec {
        self.part(0..self.agents(), Vec::new())
    }

    /// A block for each of `ranges`, which cover the agents in order.
    pub fn blocks<'a>(
        &'a self,
        ranges: &'a [Range<usize>],
    ) -> impl Iterator<Item = BlockSpec> + 'a {
        let place_of = |agent: usize| ranges.partition_point(|range| range.end <= agent);
        let mut crossings = vec![Vec::new(); ranges.len()];
        for (_, listener, source) in self.system.wiring.channels() {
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
            self.part(range.clone(), peers.collect())
        })
    }

    fn part(&self, agents: Range<usize>, peers: Vec<Peer>) -> BlockSpec {
        let control = &self.control;
        let limit = control.limit.unwrap_or(f64::INFINITY);
        BlockSpec {
            links: self.links.part(self.system.wiring.links_into(agents.clone())),
            system: self.system.part(agents),
            events: self.events.clone(),
            peers,
            horizon: self.ticks,
            local_control: (control.method == Method::Local).then(|| LocalControl {
                gain: control.gain,
                law: control.law.clone(),
                limit,
            }),
            tick_seconds: self.clock.wall_tick(),
            absent: Vec::new(),
        }
    }
}
