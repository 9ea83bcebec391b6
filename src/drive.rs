//! Advances a simulation on the real clock, in front of whoever shows or steers it.

use crate::Error;
use opinet_control::{Plan, Stopped};
use opinet_coordinator::{Local, Outcome, Recorder, Recovery, Simulation, Step, following};
use opinet_model::Tick;
use opinet_scenario::Scenario;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

/// A simulation, whatever it records to.
pub(crate) type AnySimulation = Simulation<dyn Recorder>;

/// The time since a moment that is fixed for this process.
pub(crate) fn now() -> Duration {
    static ORIGIN: LazyLock<Instant> = LazyLock::new(Instant::now);
    ORIGIN.elapsed()
}

/// Follows a run.
pub(crate) trait Audience {
    /// Acts before a step, and returns the last tick that may be ordered.
    fn before(&mut self, _simulation: &mut AnySimulation) -> Result<Tick, Error> {
        Ok(Tick::MAX)
    }

    /// Sees what a step brought.
    fn after(&mut self, step: &Step, simulation: &AnySimulation) -> Result<(), Error>;
}

/// Takes a simulation to its end.
pub(crate) fn drive(
    simulation: &mut AnySimulation,
    audiences: &mut [&mut dyn Audience],
) -> Result<Outcome, Error> {
    loop {
        let mut limit = Tick::MAX;
        for audience in audiences.iter_mut() {
            limit = limit.min(audience.before(simulation)?);
        }
        let step = simulation.advance(now(), limit)?;
        audiences.iter_mut().try_for_each(|audience| audience.after(&step, simulation))?;
        match step {
            Step::Finished(outcome) => return Ok(*outcome),
            Step::Pending | Step::Gathering(_) => simulation.wait(),
            _ => {}
        }
    }
}

/// A simulation in this process, from tick 0.
pub(crate) fn local<R: Recorder>(
    scenario: Scenario,
    plan: Arc<Plan>,
    recorder: R,
) -> Simulation<R> {
    let controller = following(plan, &scenario);
    Simulation::new(scenario, Box::new(Local::default()), controller, recorder, Recovery::default())
}

/// Ends a run when it is set, as by a signal.
#[derive(Debug, Clone, Default)]
pub(crate) struct Stop(pub Arc<AtomicBool>);

impl Stop {
    pub fn check(&self) -> Result<(), Stopped> {
        if self.0.load(Ordering::Relaxed) { Err(Stopped) } else { Ok(()) }
    }
}

impl Audience for Stop {
    fn after(&mut self, _: &Step, _: &AnySimulation) -> Result<(), Error> {
        Ok(self.check()?)
    }
}
