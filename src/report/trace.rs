//! A run thinned to what a page can draw. Its size does not depend on the agents or ticks.

use super::scene::Scene;
use opinet_coordinator::{Batch, Checkpoint, Expense, Failure, Figures, Recorder};
use opinet_model::Tick;
use opinet_scenario::Scenario;
use serde::Serialize;

const MOST_ROWS: u64 = 600;
const MOST_VALUES: u64 = 100_000;
const MOST_CONTROL_ROWS: u64 = 1500;

#[derive(Debug, Clone, Serialize)]
pub(crate) struct Row {
    pub tick: Tick,
    /// Of the agents that the scene shows.
    opinions: Vec<f64>,
    /// Of all agents that the verdict counts.
    pub rms: f64,
    pub largest: f64,
    pub spread: f64,
}

#[derive(Debug, Clone, Serialize)]
pub(crate) struct ControlRow {
    tick: Tick,
    values: Vec<f64>,
}

#[derive(Debug, Clone, Serialize)]
pub(crate) struct Trace {
    pub rows: Vec<Row>,
    pub controls: Vec<ControlRow>,
    #[serde(skip)]
    sampling: Sampling,
}

#[derive(Debug, Clone)]
struct Sampling {
    agents: Vec<usize>,
    controls: Vec<usize>,
    target: f64,
    spacing: Tick,
    control_spacing: Tick,
    horizon: Tick,
    last: Tick,
}

/// Five significant digits are more than a screen shows, and keep a page small.
fn shortened(value: f64) -> f64 {
    format!("{value:.4e}").parse().unwrap_or(value)
}

impl Trace {
    pub fn new(scenario: &Scenario, scene: &Scene) -> Self {
        let agents: Vec<usize> = scene.shown().collect();
        let rows = MOST_ROWS.min(MOST_VALUES / agents.len() as u64);
        let sampling = Sampling {
            agents,
            controls: scene.controls.iter().map(|control| control.column).collect(),
            target: scenario.system.rule.target,
            spacing: scenario.last_tick().div_ceil(rows).next_multiple_of(scenario.record_every),
            control_spacing: scenario.ticks.div_ceil(MOST_CONTROL_ROWS),
            horizon: scenario.ticks,
            last: scenario.last_tick(),
        };
        Self { rows: Vec::new(), controls: Vec::new(), sampling }
    }

    /// The ticks between rows.
    pub fn spacing(&self) -> Tick {
        self.sampling.spacing
    }

    pub fn wants_opinions(&self, tick: Tick) -> bool {
        // The first rows all count, or a run that diverges early would have nothing to show.
        let Sampling { spacing, horizon, last, .. } = self.sampling;
        self.rows.len() < 20 || tick.is_multiple_of(spacing) || tick == horizon || tick == last
    }

    pub fn wants_controls(&self, tick: Tick) -> bool {
        tick.is_multiple_of(self.sampling.control_spacing) || tick + 1 == self.sampling.horizon
    }

    /// The row of `tick`, whether or not the trace keeps it.
    pub fn row(&self, scenario: &Scenario, tick: Tick, opinions: &[f64]) -> Row {
        let (target, figures) = (self.sampling.target, Figures::judged(scenario, tick, opinions));
        let opinions = self
            .sampling
            .agents
            .iter()
            .map(|&agent| target + shortened(opinions[agent] - target))
            .collect();
        let [rms, largest, spread] =
            [figures.rms, figures.max_error, figures.spread].map(shortened);
        Row { tick, opinions, rms, largest, spread }
    }

    pub fn add_opinions(&mut self, scenario: &Scenario, tick: Tick, opinions: &[f64]) {
        self.rows.push(self.row(scenario, tick, opinions));
    }

    pub fn add_controls(&mut self, tick: Tick, controls: &[f64]) {
        self.controls.push(ControlRow {
            tick,
            values: self
                .sampling
                .controls
                .iter()
                .map(|&column| shortened(controls[column]))
                .collect(),
        });
    }

    pub fn add(&mut self, scenario: &Scenario, batch: &Batch) {
        for (tick, opinions) in batch.recorded(scenario) {
            if self.wants_opinions(tick) {
                self.add_opinions(scenario, tick, opinions);
            }
        }
        for (tick, controls) in
            (batch.from..).zip(batch.controls.chunks(scenario.system.controlled.len().max(1)))
        {
            if self.wants_controls(tick) {
                self.add_controls(tick, controls);
            }
        }
    }

    /// Drops what came after `checkpoint`.
    pub fn cut_back(&mut self, checkpoint: &Checkpoint) {
        let kept = checkpoint.snapshot.as_ref().map(|snapshot| snapshot.tick);
        self.rows.retain(|row| Some(row.tick) <= kept);
        self.controls.retain(|row| Some(row.tick) < kept);
    }
}

impl Recorder for Trace {
    fn record(&mut self, scenario: &Scenario, batch: &Batch) -> Result<(), Failure> {
        self.add(scenario, batch);
        Ok(())
    }

    fn roll_back(&mut self, checkpoint: &Checkpoint, _: Expense) -> Result<(), Failure> {
        self.cut_back(checkpoint);
        Ok(())
    }
}
