//! What a simulation writes its results to.

use crate::{Batch, Checkpoint, Expense, Failure};
use opinet_scenario::Scenario;
use std::time::Duration;

/// Keeps the results of a run.
#[expect(unused_variables, reason = "most recorders need few of these")]
pub trait Recorder {
    /// Takes more of the run.
    fn record(&mut self, scenario: &Scenario, batch: &Batch) -> Result<(), Failure> {
        Ok(())
    }

    /// Drops all that came after `checkpoint`, the last batch to end in one.
    fn roll_back(&mut self, checkpoint: &Checkpoint, expense: Expense) -> Result<(), Failure> {
        Ok(())
    }

    /// Keeps the checkpoint of the last batch beyond a crash, and tells how long that took.
    fn store(&mut self, checkpoint: &Checkpoint, expense: Expense) -> Result<Duration, Failure> {
        Ok(Duration::ZERO)
    }

    /// Keeps the event that was just added to `scenario`. Agents hear of it only afterwards.
    fn store_event(&mut self, scenario: &Scenario) -> Result<(), Failure> {
        Ok(())
    }

    /// Nothing is coming for the moment.
    fn pause(&mut self) -> Result<(), Failure> {
        Ok(())
    }
}

/// Keeps nothing, for a run of which only the outcome matters.
impl Recorder for () {}
