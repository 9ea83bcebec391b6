//! Feedback behind a control path.

use crate::controller::{Controller, Measurement, Sampling, misfit};
use crate::{Channel, Failure};
use opinet_control::{Belief, Observer, Plan};
use opinet_model::Tick;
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
    /// The controls since the last measurement, which agents acknowledge at the next.
    #[prost(double, repeated, tag = 3)]
    applied: Vec<f64>,
}

/// Feedback behind a control path.
pub(crate) struct Remote {
    observer: Observer,
    plan: Arc<Plan>,
    every: Tick,
    width: usize,
    channel: Channel,
    memory: Memory,
}

impl Remote {
    /// Absent unless the plan's feedback estimates the state.
    pub fn new(plan: &Arc<Plan>, scenario: &Scenario) -> Option<Self> {
        Some(Self {
            observer: Observer::new(scenario, plan)?,
            plan: plan.clone(),
            every: scenario.control.every,
            width: scenario.system.controlled.len(),
            channel: Channel::new(scenario),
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
        let (path, width) = (&self.channel.path, self.width);
        let seen: Vec<_> = self.channel.measure(tick, opinions).collect();
        let orders = self
            .observer
            .order(&mut self.memory.belief, tick as usize, &seen, &self.memory.applied)
            .ok_or_else(misfit)?;

        // An agent that has no newer orders goes on with its last, and beyond those with the plan.
        let (held, period, late) =
            (&mut self.memory.held, self.every as usize * width, path.delay as usize * width);
        let planned = self.plan.controls.iter().skip(tick as usize * width);
        held.extend(planned.take(period.max(late + orders.len())).skip(held.len()));
        self.channel.deliver(tick, &orders, held.get_mut(late..).unwrap_or_default());
        self.memory.applied = held.drain(..period.min(held.len())).collect();
        Ok(self.memory.applied.clone())
    }

    fn memory(&self) -> Vec<u8> {
        self.memory.encode_to_vec()
    }

    fn recall(&mut self, memory: &[u8]) {
        self.memory = Memory::decode(memory).unwrap_or_default();
    }
}
