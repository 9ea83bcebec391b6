//! What advancing a simulation brings.

use crate::{Checkpoint, Verdict};
use opinet_model::Tick;
use opinet_model::block::{Divergence, Used};
use opinet_scenario::Scenario;
use std::time::Duration;

/// What one step of a simulation brought.
#[derive(Debug)]
pub enum Step {
    /// Nothing yet.
    Pending,
    /// This many agent processes have joined, and more must.
    Gathering(usize),
    /// The agents are ready to tick.
    Started,
    /// More of the run.
    Ticked(Batch),
    /// Something was lost, as described. What came after the last checkpoint is void.
    RolledBack(String),
    /// The end.
    Finished(Box<Outcome>),
}

/// The result of some ticks.
#[derive(Debug)]
pub struct Batch {
    /// The first tick that was taken.
    pub from: Tick,
    /// The tick that was reached.
    pub until: Tick,
    /// The ticks whose opinions were collected: those to record, and perhaps more.
    pub ticks: Vec<Tick>,
    /// For each of them, every opinion.
    pub opinions: Vec<f64>,
    /// For each of them and each variable of a rule, every value, if any is recorded.
    pub variables: Vec<f64>,
    /// For each tick taken before the horizon, the controls that were applied.
    pub controls: Vec<f64>,
    /// On the wall clock: for each tick taken, what each link used.
    pub used: Vec<Used>,
    /// Whether agents have died since the last batch, and are done without.
    pub deaths: bool,
    /// Whether the simulation's checkpoint is now at `until`.
    pub checkpoint: bool,
}

impl Batch {
    /// The rows that the scenario records.
    pub fn recorded<'a>(
        &'a self,
        scenario: &'a Scenario,
    ) -> impl Iterator<Item = (Tick, &'a [f64])> {
        let rows = self.ticks.iter().copied().zip(self.opinions.chunks(scenario.agents()));
        rows.filter(|(tick, _)| scenario.records(*tick))
    }

    /// For those rows, the values of each variable that the scenario records, one after another.
    pub fn recorded_state<'a>(
        &'a self,
        scenario: &'a Scenario,
    ) -> impl Iterator<Item = (Tick, Vec<f64>)> {
        let agents = scenario.agents();
        let rows = self
            .ticks
            .iter()
            .copied()
            .zip(self.variables.chunks(agents * scenario.system.starts.len().max(1)));
        rows.filter(|(tick, _)| scenario.records(*tick)).map(move |(tick, all)| {
            (
                tick,
                scenario
                    .recorded_state
                    .iter()
                    .flat_map(|plane| &all[(plane - 1) * agents..][..agents])
                    .copied()
                    .collect(),
            )
        })
    }
}

/// How a run ended.
#[derive(Debug)]
pub struct Outcome {
    /// The verdict.
    pub verdict: Verdict,
    /// Where it diverged, if it did.
    pub divergence: Option<Divergence>,
    /// The final state, without a snapshot if it diverged.
    pub end: Checkpoint,
    /// What it took, since it began or was resumed.
    pub expense: Expense,
}

/// What a run has taken so far, apart from its ticks.
#[derive(Debug, Clone, Copy, Default)]
pub struct Expense {
    /// Waiting for agents, at first and after each loss.
    pub launching: Duration,
    /// Ticking.
    pub running: Duration,
    /// Rollbacks.
    pub recoveries: u32,
}
