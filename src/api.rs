//! The public API. Whatever is public here stays for good, so it is kept small.

use crate::drive;
use crate::summary::Summary;
use crate::{Error, Verdict, catalogue};
use opinet_control::Plan;
use opinet_coordinator::{Batch, Failure, Recorder};
use opinet_scenario::{self as resolved, Method, Source};
use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;

/// An experiment, with the keys of a scenario file. It is checked when it is planned or run.
#[derive(Debug, Clone, Default)]
pub struct Scenario(pub(crate) Source);

/// For each tick, a value for each controlled agent.
#[derive(Debug, Clone)]
pub struct Controls {
    plan: Plan,
    width: usize,
}

/// A finished run, with its recorded opinions in memory.
#[derive(Debug, Clone)]
pub struct Run {
    summary: Summary,
    rows: Rows,
}

#[derive(Debug, Clone, Default)]
struct Rows {
    ticks: Vec<u64>,
    opinions: Vec<f64>,
    controls: Vec<f64>,
    width: usize,
}

impl Scenario {
    /// The paper's experiment.
    pub fn new() -> Self {
        Self::default()
    }

    /// The scenario in a file, or else the bundled example of that name.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        catalogue::find(Some(path.as_ref())).map(Self)
    }

    /// The scenario in a TOML text, whose paths are relative to the current folder.
    pub fn from_toml(text: &str) -> Result<Self, Error> {
        Ok(Self(Source::parse("scenario", text, Path::new(""))?))
    }

    /// Changes one key, as `--set KEY=VALUE` does.
    pub fn set(mut self, key: &str, value: impl Display) -> Result<Self, Error> {
        self.0.set(key, &value.to_string())?;
        Ok(self)
    }

    /// The controls that `control.method` gives before a run: no rows for `none` and `local`, and
    /// for `feedback` those that it would correct.
    pub fn plan(&self) -> Result<Controls, Error> {
        let scenario = catalogue::prepare(&self.0)?;
        Ok(Controls {
            plan: opinet_control::plan(&scenario, &|_| Ok(()))?,
            width: scenario.system.controlled.len(),
        })
    }

    /// Plans and runs, as `opinet run --local` does, but writes no files.
    pub fn run(&self) -> Result<Run, Error> {
        let scenario = catalogue::prepare(&self.0)?;
        let plan = opinet_control::plan(&scenario, &|_| Ok(()))?;
        Run::of(scenario, plan)
    }

    /// Runs with `controls` as they are, on `control.agents`, whatever `control.method` is.
    pub fn run_with(&self, controls: &Controls) -> Result<Run, Error> {
        // `local` is the method that asks for nothing but the agents.
        let mut scenario = catalogue::prepare(&self.clone().set("control.method", "local")?.0)?;
        scenario.control.method = Method::File;
        let (ticks, width) = (scenario.ticks, scenario.system.controlled.len());
        if (controls.rows().len() as u64, controls.width) != (ticks, width) {
            let given = format!("{} rows of {}", controls.rows().len(), controls.width);
            return Err(Error::Input(format!(
                "controls: there are {given}, but the scenario needs {ticks} rows of {width}"
            )));
        }
        if let Some(limit) = scenario
            .control
            .limit
            .filter(|&limit| controls.plan.controls.iter().any(|u| u.abs() > limit))
        {
            return Err(Error::Input(format!(
                "controls: some are beyond `control.limit`, {limit}; raise it or remove it"
            )));
        }
        Run::of(scenario, Plan { feedback: None, ..controls.plan.clone() })
    }
}

impl Controls {
    /// Controls of your own: a row for each tick, in the order of `control.agents`.
    pub fn new(
        rows: impl IntoIterator<Item = impl IntoIterator<Item = f64>>,
    ) -> Result<Self, Error> {
        let mut controls = Self { plan: Plan::default(), width: 0 };
        for (tick, row) in rows.into_iter().enumerate() {
            let values = &mut controls.plan.controls;
            values.extend(row);
            if tick == 0 {
                controls.width = values.len();
            }
            if values.len() != (tick + 1) * controls.width
                || values[tick * controls.width..].iter().any(|u| !u.is_finite())
            {
                return Err(Error::Input(format!(
                    "controls: the row of tick {tick} must have {} finite values, like the first",
                    controls.width
                )));
            }
        }
        Ok(controls)
    }

    /// The row of each tick, from 0 on.
    pub fn rows(&self) -> impl ExactSizeIterator<Item = &[f64]> {
        self.plan.controls.chunks(self.width.max(1))
    }

    /// What the planner had to say, such as that it did not converge.
    pub fn warnings(&self) -> &[String] {
        &self.plan.warnings
    }
}

impl Recorder for Rows {
    fn record(&mut self, scenario: &resolved::Scenario, batch: &Batch) -> Result<(), Failure> {
        for (tick, opinions) in batch.recorded(scenario) {
            self.ticks.push(tick);
            self.opinions.extend(opinions);
        }
        self.controls.extend(&batch.controls);
        Ok(())
    }
}

impl Run {
    fn of(scenario: resolved::Scenario, plan: Plan) -> Result<Self, Error> {
        let (rows, plan) =
            (Rows { width: scenario.system.controlled.len(), ..Rows::default() }, Arc::new(plan));
        let mut simulation = drive::local(scenario, plan.clone(), rows);
        let outcome = drive::drive(&mut simulation, &mut [])?;
        let (scenario, _, rows) = simulation.into_parts();
        Ok(Self { summary: Summary::new(&scenario, &plan, &outcome), rows })
    }

    /// How it ended.
    pub fn verdict(&self) -> Verdict {
        self.summary.verdict
    }

    /// The root mean square distance from the target at the horizon; `None` if it diverged before.
    pub fn final_rms(&self) -> Option<f64> {
        self.summary.final_rms
    }

    /// `sqrt(dt·Σ|u|²)`; `None` if it diverged before the horizon.
    pub fn control_cost(&self) -> Option<f64> {
        self.summary.control_cost
    }

    /// Each tick that `record.every` selects, with every agent's opinion.
    pub fn opinions(&self) -> impl ExactSizeIterator<Item = (u64, &[f64])> {
        self.rows.ticks.iter().copied().zip(self.rows.opinions.chunks(self.summary.agents))
    }

    /// The controls of each tick, as they were applied.
    pub fn controls(&self) -> impl ExactSizeIterator<Item = &[f64]> {
        self.rows.controls.chunks(self.rows.width.max(1))
    }

    /// What is allowed in the scenario or its plan, but may not be what was meant.
    pub fn warnings(&self) -> &[String] {
        &self.summary.warnings
    }
}
