//! Asks a controller when a measurement is due, and keeps a journal of its answers.
//!
//! After a rollback in lockstep the run takes the same course again, so it is given the controls in
//! the journal, and the controller hears nothing until the run is further than it has been.

use crate::Failure;
use crate::checkpoint::Checkpoint;
use crate::controller::{Controller, Measurement, Sampling};
use opinet_model::Tick;
use opinet_model::block::Amendment;
use opinet_scenario::{Method, Scenario};
use std::ops::Range;

pub(crate) struct Steering {
    controller: Box<dyn Controller>,
    pub sampling: Option<Sampling>,
    /// Whether the controls are supplied, and not asked for.
    is_external: bool,
    horizon: Tick,
    /// The controls that an order has for each tick.
    width: usize,
    /// What was decided for each tick from `first` on.
    journal: Vec<f64>,
    first: Tick,
    next_measurement: Tick,
}

impl Steering {
    pub fn new(controller: Box<dyn Controller>, scenario: &Scenario, from: &Checkpoint) -> Self {
        let mut steering = Self {
            sampling: controller.sampling(),
            controller,
            is_external: scenario.control.method == Method::External,
            horizon: scenario.ticks,
            width: if scenario.control.method == Method::Local {
                0
            } else {
                scenario.system.controlled.len()
            },
            journal: Vec::new(),
            first: 0,
            next_measurement: 0,
        };
        steering.restore(from);
        steering
    }

    /// Forgets what was decided since `checkpoint`.
    pub fn restore(&mut self, checkpoint: &Checkpoint) {
        (self.journal, self.first) =
            (checkpoint.tally.journal.clone(), checkpoint.tally.journal_from);
        self.controller.recall(&checkpoint.tally.controller);
        self.next_measurement = self.first + (self.journal.len() / self.width.max(1)) as Tick;
    }

    /// Drops what no rollback can need once there is `checkpoint`, and stores the rest in it.
    pub fn save(&mut self, checkpoint: &mut Checkpoint) {
        let first = checkpoint.tick().min(self.next_measurement).max(self.first);
        self.journal.drain(..(first - self.first) as usize * self.width);
        self.first = first;
        checkpoint.tally.controller = self.controller.memory();
        (checkpoint.tally.journal, checkpoint.tally.journal_from) = (self.journal.clone(), first);
    }

    /// The tick from which the controls are still open.
    pub fn decided_until(&self) -> Tick {
        let is_open =
            (self.sampling.is_some() || self.is_external) && self.next_measurement < self.horizon;
        if is_open { self.next_measurement } else { Tick::MAX }
    }

    /// Decides that `controls` apply to each tick that is still open before `until`.
    pub fn supply(&mut self, controls: &[f64], until: Tick) {
        for _ in self.next_measurement..until.min(self.horizon) {
            self.journal.extend_from_slice(controls);
            self.next_measurement += 1;
        }
    }

    /// The controls of `ticks`, as far as they are before the horizon.
    pub fn controls(&self, ticks: Range<Tick>) -> Vec<f64> {
        let (planned, width) = (self.controller.planned(), self.width);
        let mut controls = Vec::new();
        for tick in ticks.start..ticks.end.min(self.horizon) {
            let row = |rows: &'_ [f64], index: Tick| {
                (rows.len() >= (index as usize + 1) * width).then_some(index as usize * width)
            };
            let decided = tick.checked_sub(self.first).and_then(|index| row(&self.journal, index));
            match (decided, row(planned, tick)) {
                (Some(at), _) => controls.extend_from_slice(&self.journal[at..][..width]),
                (None, Some(at)) => controls.extend_from_slice(&planned[at..][..width]),
                (None, None) => controls.resize(controls.len() + width, 0.0),
            }
        }
        controls
    }

    /// Has the controller decide, if `tick` is its next measurement.
    pub fn measure(&mut self, tick: Tick, opinions: &[f64]) -> Result<Option<Amendment>, Failure> {
        if self.is_external || tick != self.decided_until() {
            return Ok(None);
        }
        let controls = self.controller.decide(Measurement { tick, opinions })?;
        if controls.is_empty() || !controls.len().is_multiple_of(self.width) {
            return Err(Failure::Broken(
                "the controller did not give each agent a control".to_owned(),
            ));
        }
        self.journal.extend(&controls);
        self.next_measurement += (controls.len() / self.width) as Tick;
        Ok(Some(Amendment { first: tick, controls }))
    }
}
