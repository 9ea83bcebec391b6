//! Steps a conductor to the end of its run, in front of whoever records, shows or steers it.

use crate::Error;
use opinet_coordinator::{Conductor, Outcome, Step};
use opinet_model::Tick;
use opinet_scenario::Scenario;

/// Follows a run.
pub(crate) trait Audience {
    /// Acts before a step, and returns the last tick that may be ordered.
    fn before(
        &mut self,
        _conductor: &mut Conductor<'_>,
        _scenario: &mut Scenario,
    ) -> Result<Tick, Error> {
        Ok(Tick::MAX)
    }

    /// Sees what a step brought.
    fn after(
        &mut self,
        step: &Step,
        conductor: &mut Conductor<'_>,
        scenario: &Scenario,
    ) -> Result<(), Error>;
}

pub(crate) fn drive(
    mut conductor: Conductor<'_>,
    scenario: &mut Scenario,
    audiences: &mut [&mut dyn Audience],
) -> Result<Outcome, Error> {
    loop {
        let mut limit = Tick::MAX;
        for audience in audiences.iter_mut() {
            limit = limit.min(audience.before(&mut conductor, scenario)?);
        }
        let step = conductor.step(scenario, limit)?;
        for audience in audiences.iter_mut() {
            audience.after(&step, &mut conductor, scenario)?;
        }
        if let Step::Finished(outcome) = step {
            return Ok(*outcome);
        }
    }
}

/// Runs in this process, from tick 0.
pub(crate) fn drive_locally(
    scenario: &mut Scenario,
    plan: &opinet_control::Plan,
    audiences: &mut [&mut dyn Audience],
) -> Result<Outcome, Error> {
    let mut engine = opinet_coordinator::Local::default();
    drive(Conductor::new(&mut engine, scenario, plan, Default::default(), 0), scenario, audiences)
}

/// Ends a run when it is set, as by a signal.
#[derive(Debug, Clone, Default)]
pub(crate) struct Stop(pub std::sync::Arc<std::sync::atomic::AtomicBool>);

impl Stop {
    pub fn check(&self) -> Result<(), opinet_control::Stopped> {
        if self.0.load(std::sync::atomic::Ordering::Relaxed) {
            Err(opinet_control::Stopped)
        } else {
            Ok(())
        }
    }
}

impl Audience for Stop {
    fn after(&mut self, _: &Step, _: &mut Conductor<'_>, _: &Scenario) -> Result<(), Error> {
        Ok(self.check()?)
    }
}
