//! The controllers that follow a plan.

use crate::Failure;
use crate::controller::{Controller, Measurement, Sampling, misfit};
use crate::remote::Remote;
use opinet_control::Plan;
use opinet_model::Tick;
use opinet_scenario::Scenario;
use std::sync::Arc;

/// The controller that carries out a plan, with its feedback if it has any.
pub fn following(plan: Arc<Plan>, scenario: &Scenario) -> Box<dyn Controller> {
    if let Some(remote) = Remote::new(&plan, scenario) {
        return Box::new(remote);
    }
    Box::new(Planned {
        plan,
        every: scenario.control.every,
        width: scenario.system.controlled.len(),
    })
}

struct Planned {
    plan: Arc<Plan>,
    every: Tick,
    width: usize,
}

impl Controller for Planned {
    fn planned(&self) -> &[f64] {
        &self.plan.controls
    }

    fn sampling(&self) -> Option<Sampling> {
        self.plan
            .feedback
            .as_ref()
            .map(|feedback| Sampling { every: self.every, depth: feedback.depth })
    }

    fn decide(
        &mut self,
        Measurement { tick, opinions }: Measurement<'_>,
    ) -> Result<Vec<f64>, Failure> {
        let number = (tick / self.every) as usize;
        let planned = self.plan.controls.chunks(self.every as usize * self.width).nth(number);
        let mut controls = planned.unwrap_or_default().to_vec();
        if self
            .plan
            .feedback
            .as_ref()
            .is_some_and(|feedback| !feedback.correct(number, opinions, &mut controls))
        {
            return Err(misfit());
        }
        Ok(controls)
    }
}
