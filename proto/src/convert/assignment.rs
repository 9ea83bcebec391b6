//! A block's share of a run.

use super::event::events;
use super::{all, columns, index, rows};
use crate::v1;
use opinet_model::block::{BlockSpec, LocalControl, Mismatch, Peer, Snapshot};
use opinet_model::formula::{Formula, Program, Role, RuleText, Scope};
use opinet_model::links::{Law, LawChange, Links};
use opinet_model::network::Wiring;
use opinet_model::scheme::Scheme;
use opinet_model::system::{Rule, System};
use std::sync::Arc;

impl v1::Assignment {
    /// The assignment of `spec`, with no epoch or place yet. `address` finds a peer by its place.
    pub fn new(
        spec: BlockSpec,
        snapshot: Option<Snapshot>,
        address: impl Fn(usize) -> String,
    ) -> Self {
        let System { rule, first_number, initial, parameters, starts, wiring, controlled } =
            spec.system;
        let (agents, first_agent) = (rule.scope.agents as u32, first_number as u32);
        let peer = |peer: Peer| v1::Peer {
            place: peer.place as u32,
            address: address(peer.place),
            first_agent: peer.agents.start as u32 + 1,
            agents: peer.agents.len() as u32,
            exports: peer.exports.iter().map(|agent| agent + 1).collect(),
        };
        Self {
            epoch: 0,
            place: 0,
            rule: Some(v1::Rule {
                agents,
                seed: rule.scope.seed,
                dt: rule.scope.dt,
                target: Some(rule.target),
                reaction: rule.reaction.text().to_owned(),
                coupling: rule.coupling.text().to_owned(),
                horizon: spec.horizon,
                parameters: rule.scope.parameters.into_iter().map(Into::into).collect(),
                program: rule.program.map(|program| {
                    let RuleText { state, step, send, done } = program.text.clone();
                    v1::Program { state, step, send, done }
                }),
                rk4: rule.scheme == Scheme::Rk4,
            }),
            first_agent,
            parameters: rows(parameters),
            starts: rows(starts),
            degrees: (0..initial.len()).map(|agent| wiring.links_of(agent).len() as u32).collect(),
            initial,
            sources: wiring
                .sources
                .iter()
                .map(|&source| if source == agents { 0 } else { source + 1 })
                .collect(),
            weights: wiring.weights,
            laws: spec.links.laws.iter().map(|law| LawChange::from(law).into()).collect(),
            law_of: spec.links.law_of,
            controlled: controlled.iter().map(|agent| agent + first_agent).collect(),
            local_control: spec.local_control.map(|LocalControl { gain, law, limit }| {
                v1::LocalControl { gain, limit, law: law.map(|law| law.text().to_owned()) }
            }),
            events: spec.events.into_iter().map(Into::into).collect(),
            peers: spec.peers.into_iter().map(peer).collect(),
            tick_seconds: spec.tick_seconds,
            snapshot: snapshot.map(Into::into),
            absent: spec.absent.iter().map(|agent| agent + 1).collect(),
        }
    }

    /// Whether all counts and numbers agree, so that nothing is looked up out of range.
    fn is_sound(&self, agents: u32) -> bool {
        let block = |first: u32, count: usize| u64::from(first)..u64::from(first) + count as u64;
        let (own, links) = (block(self.first_agent, self.initial.len()), self.sources.len());
        let peers: Vec<_> =
            self.peers.iter().map(|peer| block(peer.first_agent, peer.agents as usize)).collect();
        let is_own = |&agent: &u32| own.contains(&agent.into());
        let is_supplied = |&agent: &u32| {
            let peer = peers.get(peers.partition_point(|peer| peer.end <= agent.into()));
            agent == 0 || is_own(&agent) || peer.is_some_and(|peer| peer.contains(&agent.into()))
        };
        let apart = |peer: &std::ops::Range<u64>| peer.end <= own.start || own.end <= peer.start;
        peers.iter().chain([&own]).all(|block| {
            0 < block.start && block.start < block.end && block.end <= u64::from(agents) + 1
        }) && peers.iter().all(apart)
            && peers.is_sorted_by(|a, b| a.end <= b.start)
            && self.degrees.len() == self.initial.len()
            && self.degrees.iter().map(|&degree| degree as usize).sum::<usize>() == links
            && self.weights.len() == links
            && self.sources.iter().all(is_supplied)
            && self.absent.is_sorted()
            && self
                .parameters
                .iter()
                .chain(&self.starts)
                .all(|row| row.opinions.len() == self.initial.len())
            && !self.laws.is_empty()
            && (self.law_of.is_empty() || self.law_of.len() == links)
            && self.law_of.iter().all(|&law| (law as usize) < self.laws.len())
            && self
                .controlled
                .iter()
                .chain(self.peers.iter().flat_map(|peer| &peer.exports))
                .all(is_own)
            && self.local_control.as_ref().is_none_or(|control| control.limit >= 0.0)
            && self.tick_seconds.is_none_or(|seconds| (1e-6..1e6).contains(&seconds))
    }

    /// The block and where it starts.
    pub fn into_block(mut self) -> Result<(BlockSpec, Option<Snapshot>), Mismatch> {
        let sound = self.rule.take().filter(|rule| self.is_sound(rule.agents));
        let rule = sound.ok_or(Mismatch("the counts in its assignment do not agree"))?;
        let dynamics = rule.to_rule()?;
        let state = dynamics.program.as_ref().map_or(0, |program| program.text.state.len());
        if (self.parameters.len(), self.starts.len()) != (dynamics.scope.columns(), state)
            || rule.rk4 && (rule.program.is_some() || self.tick_seconds.is_some())
        {
            return Err(Mismatch("its rule does not fit its assignment"));
        }
        let mut wiring = Wiring::default();
        let mut links = self
            .sources
            .iter()
            .map(|source| source.checked_sub(1).unwrap_or(rule.agents))
            .zip(self.weights);
        self.degrees.iter().for_each(|&degree| wiring.push(links.by_ref().take(degree as usize)));
        let snapshot = self.snapshot.map(Snapshot::from);
        if snapshot.as_ref().is_some_and(|snapshot| {
            !snapshot.fits(self.initial.len(), self.sources.len(), dynamics.shape().planes)
        }) {
            return Err(Mismatch("its snapshot does not fit its assignment"));
        }
        let peer = |peer: v1::Peer| {
            let first = index(peer.first_agent)? as usize;
            let exports = peer.exports.into_iter().map(index).collect::<Result<_, _>>()?;
            Ok(Peer {
                place: peer.place as usize,
                agents: first..first + peer.agents as usize,
                exports,
            })
        };
        let laws = all::<_, LawChange>(self.laws)?
            .iter()
            .map(|law| law.applied_to(&Law::default()))
            .collect();
        let events = events(self.events, &dynamics.scope)?;
        let local = |v1::LocalControl { gain, limit, law }| {
            let law = law.map(|text| Formula::parse(&text, Role::Law, &dynamics.scope)).transpose();
            Ok(LocalControl {
                gain,
                limit,
                law: law.map_err(|_| Mismatch("its law is no formula"))?,
            })
        };
        let local_control = self.local_control.map(local).transpose()?;
        let system = System {
            rule: dynamics,
            parameters: columns(self.parameters),
            starts: columns(self.starts),
            first_number: self.first_agent.into(),
            initial: self.initial,
            wiring,
            controlled: self.controlled.iter().map(|agent| agent - self.first_agent).collect(),
        };
        let spec = BlockSpec {
            system,
            links: Links::new(laws, self.law_of),
            events,
            peers: self.peers.into_iter().map(peer).collect::<Result<_, _>>()?,
            horizon: rule.horizon,
            local_control,
            tick_seconds: self.tick_seconds,
            absent: self.absent.into_iter().map(index).collect::<Result<_, _>>()?,
        };
        Ok((spec, snapshot))
    }
}

impl v1::Rule {
    fn to_rule(&self) -> Result<Rule, Mismatch> {
        let parameters = self.parameters.iter().cloned().map(Into::into).collect();
        let scope =
            Scope { agents: self.agents as usize, seed: self.seed, dt: self.dt, parameters };
        let unparsed = Mismatch("a formula in its assignment does not parse");
        let formula =
            |text: &str, role| Formula::parse(text, role, &scope).map_err(|_| unparsed.clone());
        let compile = |v1::Program { state, step, send, done }| {
            Program::compile(RuleText { state, step, send, done }, &scope).map(Arc::new)
        };
        Ok(Rule {
            scheme: if self.rk4 { Scheme::Rk4 } else { Scheme::Euler },
            target: self.target(),
            reaction: formula(&self.reaction, Role::Reaction)?,
            coupling: formula(&self.coupling, Role::Coupling)?,
            program: self.program.clone().map(compile).transpose().map_err(|_| unparsed.clone())?,
            scope,
        })
    }
}
