//! The control path: what is late, lost or blurred between the agents and their controller.
//!
//! Only this end sees the true opinions and knows which orders arrived. Each draw depends on the
//! seed, the agent and the tick alone.

use crate::Failure;
use crate::controller::{Controller, Measurement, Sampling, misfit};
use opinet_control::{Belief, Observer, Plan};
use opinet_model::links::Law;
use opinet_model::random::{Purpose, Stream};
use opinet_model::{AgentIndex, Tick};
use opinet_scenario::Scenario;
use prost::Message;
use std::sync::Arc;

/// Checkpoints store this: only ever add fields.
#[derive(Clone, PartialEq, Message)]
struct Memory {
    #[prost(message, required, tag = 1)]
    belief: Belief,
    /// The orders that have got through, from the next measurement on.
    #[prost(double, repeated, tag = 2)]
    held: Vec<f64>,
}

/// Feedback behind a control path.
pub(crate) struct Remote {
    observer: Observer,
    plan: Arc<Plan>,
    every: Tick,
    controlled: Vec<AgentIndex>,
    draws: Stream,
    memory: Memory,
}

impl Remote {
    /// Absent unless the plan's feedback estimates the state.
    pub fn new(plan: &Arc<Plan>, scenario: &Scenario) -> Option<Self> {
        Some(Self {
            observer: Observer::new(scenario, plan)?,
            plan: plan.clone(),
            every: scenario.control.every,
            controlled: scenario.system.controlled.clone(),
            draws: Stream::new(scenario.system.rule.scope.seed, Purpose::Path),
            memory: Memory::default(),
        })
    }
}

impl Controller for Remote {
    fn planned(&self) -> &[f64] {
        &self.plan.controls
    }

    fn sampling(&self) -> Option<Sampling> {
        Some(Sampling { every: self.every, depth: 0 })
    }

    fn decide(
        &mut self,
        Measurement { tick, opinions }: Measurement<'_>,
    ) -> Result<Vec<f64>, Failure> {
        let (path, width) = (&self.observer.path, self.controlled.len());
        let (law, [up, down, noise]) =
            (Law { loss: path.loss, ..Law::default() }, [0, 1, 2].map(|way| self.draws.at(way)));
        let arrives =
            |way: Stream, agent: AgentIndex| !law.loses(way.at(agent.into()), tick, false);
        let blurred = |agent: AgentIndex| {
            opinions[agent as usize] + path.noise * noise.at(agent.into()).at(tick).normal()
        };
        let seen: Vec<_> =
            path.observed.iter().map(|&agent| arrives(up, agent).then(|| blurred(agent))).collect();
        let orders = self
            .observer
            .order(&mut self.memory.belief, tick as usize, &seen)
            .ok_or_else(misfit)?;

        // An agent that has no newer orders goes on with its last, and beyond those with the plan.
        let (held, period, late) =
            (&mut self.memory.held, self.every as usize * width, path.delay as usize * width);
        let planned = self.plan.controls.iter().skip(tick as usize * width);
        held.extend(planned.take(period.max(late + orders.len())).skip(held.len()));
        let arrived: Vec<bool> =
            self.controlled.iter().map(|&agent| arrives(down, agent)).collect();
        for ((held, order), arrived) in
            held.iter_mut().skip(late).zip(orders).zip(arrived.iter().cycle())
        {
            *held = if *arrived { order } else { *held };
        }
        Ok(held.drain(..period.min(held.len())).collect())
    }

    fn memory(&self) -> Vec<u8> {
        self.memory.encode_to_vec()
    }

    fn recall(&mut self, memory: &[u8]) {
        self.memory = Memory::decode(memory).unwrap_or_default();
    }
}
