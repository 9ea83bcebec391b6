//! The public API for a run that its caller steers, step by step.

mod launch;

pub use launch::Launch;

use crate::drive::{Stop, now};
use crate::folder::Folder;
use crate::job::{Job, Opening};
use crate::{Error, Scenario, Verdict};
use launch::Watcher;
use opinet_coordinator::{Channel, Outcome, Step};
use opinet_model::{AgentIndex, Tick};
use std::time::Duration;

/// A watcher hears of a call that takes this long, and again as often.
const WATCH_EVERY: Duration = Duration::from_millis(50);

/// A run under `control.method = "external"`, which waits for your controls.
///
/// If a process dies, the run rolls back and takes the same steps again by itself. Dropping it ends
/// every process that it started.
///
/// ```
/// use opinet::{Launch, Scenario, Simulation, Verdict};
///
/// # let folder = tempfile::tempdir().unwrap();
/// let scenario = Scenario::new().set("network.agents", 5)?.set("time.horizon", 1000)?;
/// let mut simulation = Simulation::start(&scenario, Launch::new(folder.path()))?;
/// while !simulation.is_done() {
///     let y = simulation.opinions();
///     simulation.step(&[-0.3 * y[0], -0.3 * y[4]], 1)?;
/// }
/// assert_eq!(simulation.finish()?, Verdict::Consensus);
/// # Ok::<(), opinet::Error>(())
/// ```
pub struct Simulation {
    job: Job,
    channel: Channel,
    report: bool,
    watcher: Option<Watcher>,
    /// The last tick that has been asked for.
    goal: Tick,
    /// The last that has been reached, if any has, and its opinions.
    reached: Option<Tick>,
    opinions: Vec<f64>,
    /// The last control that got through to each controlled agent.
    held: Vec<f64>,
    /// Set once it has ended, well or not.
    end: Option<Result<Outcome, Error>>,
}

impl Simulation {
    /// Starts the agents, or waits for them, and stops at tick 0.
    pub fn start(scenario: &Scenario, launch: Launch) -> Result<Self, Error> {
        let mut source = scenario.0.clone();
        source.set("control.method", "external")?;
        let (mut scenario, hosting) = (source.resolve()?, launch.hosting()?);
        opinet_control::vet(&mut scenario)?;
        let (channel, held) =
            (Channel::new(&scenario), vec![0.0; scenario.system.controlled.len()]);
        let folder = Folder::claim(Some(&launch.folder), "", false)?;
        let mut job = Opening::new(scenario, folder).launch(&hosting)?.plan(&|_| Ok(()))?;
        job.simulation.supply(&held, channel.path.delay);
        let Launch { report, watcher, .. } = launch;
        let mut simulation = Self {
            job,
            channel,
            report,
            watcher,
            goal: 0,
            reached: None,
            opinions: Vec::new(),
            held,
            end: None,
        };
        simulation.catch_up().map(|()| simulation)
    }

    fn scenario(&self) -> &opinet_scenario::Scenario {
        self.job.simulation.scenario()
    }

    /// The tick that it has reached.
    pub fn tick(&self) -> u64 {
        self.reached.unwrap_or(0)
    }

    /// Whether it has passed the horizon and any hold, stopped early, or diverged.
    pub fn is_done(&self) -> bool {
        self.end.is_some()
    }

    /// Every agent's true opinion at [`Self::tick`].
    pub fn opinions(&self) -> &[f64] {
        &self.opinions
    }

    /// What the control path shows of each of [`Self::observed`] at that tick; `None` if it is lost.
    pub fn observation(&self) -> Vec<Option<f64>> {
        self.channel.measure(self.tick(), &self.opinions).collect()
    }

    /// The positions in [`Self::opinions`] of `control.observe`, rising.
    pub fn observed(&self) -> Vec<usize> {
        positions(&self.channel.path.observed)
    }

    /// The positions in [`Self::opinions`] of `control.agents`, in the order of the controls.
    pub fn controlled(&self) -> Vec<usize> {
        positions(&self.scenario().system.controlled)
    }

    /// `sqrt(dt·Σ|u|²)` over the controls that have been applied so far.
    pub fn control_cost(&self) -> f64 {
        match &self.end {
            Some(Ok(outcome)) => outcome.end.tally.judge.control_cost(self.scenario()),
            _ => self.job.simulation.control_cost(),
        }
    }

    /// What is allowed in the scenario, but may not be what was meant.
    pub fn warnings(&self) -> &[String] {
        &self.scenario().warnings
    }

    /// Orders `controls`, and takes `ticks`. They act after `control.delay`; an agent that they do
    /// not reach keeps its last. At the horizon it goes on through `time.hold` to the end.
    ///
    /// After an [`Error::Input`] nothing has changed. After [`Error::Interrupted`] the next call
    /// first completes this step.
    pub fn step(&mut self, controls: &[f64], ticks: u64) -> Result<(), Error> {
        self.catch_up()?;
        let (width, limit) = (self.held.len(), self.scenario().control.limit.unwrap_or(f64::MAX));
        let problem = match controls.iter().find(|u| u.is_nan() || u.abs() > limit) {
            _ if self.is_done() => "the run has ended; finish it".to_owned(),
            _ if ticks == 0 => "it must be for at least one tick".to_owned(),
            _ if controls.len() != width => format!(
                "it has {} controls; give one for each of the {width} `control.agents`",
                controls.len()
            ),
            Some(u) if u.is_finite() => format!("{u} is beyond `control.limit`, {limit}; clip it"),
            Some(u) => format!("a control is {u}; give finite ones"),
            None => {
                self.channel.deliver(self.goal, controls, &mut self.held);
                return self.go_on(self.goal.saturating_add(ticks));
            }
        };
        Err(Error::Input(format!("step: {problem}")))
    }

    /// Adds an `[[event]]`, given as TOML such as `cut = [1, 2]`, and returns its tick. Without one
    /// of its own, it gets the next.
    pub fn event(&mut self, event: &str) -> Result<u64, Error> {
        self.catch_up()?;
        let table = event.parse().map_err(|error: toml::de::Error| {
            Error::Input(format!("event: it is not valid TOML: {}", error.message()))
        })?;
        if self.is_done() {
            return Err(Error::Input("event: the run has ended; finish it".to_owned()));
        }
        Ok(self.job.simulation.add_event(table)?)
    }

    /// Takes any ticks that are left with no further control, and completes the run's folder.
    pub fn finish(mut self) -> Result<Verdict, Error> {
        self.held.fill(0.0);
        self.go_on(Tick::MAX)?;
        let outcome = self.end.unwrap_or(Err(Error::Interrupted))?;
        Ok(self.job.finish(&outcome, self.report, &Stop::default())?.summary.verdict)
    }

    /// Goes to `tick` under the controls that agents hold.
    fn go_on(&mut self, tick: Tick) -> Result<(), Error> {
        self.goal = if tick < self.scenario().ticks { tick } else { Tick::MAX };
        self.job.simulation.supply(&self.held, self.goal.saturating_add(self.channel.path.delay));
        self.catch_up()
    }

    fn catch_up(&mut self) -> Result<(), Error> {
        let (mut watched, mut ending) = (None, false);
        while self.end.is_none() && (self.reached < Some(self.goal) || ending) {
            let (time, tick, simulation) = (now(), self.tick(), &mut self.job.simulation);
            if time > *watched.get_or_insert(time) + WATCH_EVERY {
                watched = Some(time);
                if self.watcher.as_mut().is_some_and(|go_on| !go_on(tick)) {
                    return Err(Error::Interrupted);
                }
            }
            match simulation.advance(time, self.goal) {
                Ok(Step::Ticked(batch)) => {
                    let row = batch
                        .ticks
                        .last()
                        .zip(batch.opinions.rchunks(simulation.scenario().agents()).next());
                    // After a rollback, ticks come again that the caller has seen.
                    if let Some((&tick, opinions)) = row.filter(|row| Some(*row.0) > self.reached) {
                        self.reached = Some(tick);
                        opinions.clone_into(&mut self.opinions);
                    }
                    ending = simulation.has_ended();
                }
                Ok(Step::Finished(outcome)) => self.end = Some(Ok(*outcome)),
                Ok(Step::Pending | Step::Gathering(_)) => simulation.wait(),
                Ok(Step::Started | Step::RolledBack(_)) => {}
                Err(failure) => self.end = Some(Err(failure.into())),
            }
        }
        self.end.as_ref().and_then(|end| end.as_ref().err().cloned()).map_or(Ok(()), Err)
    }
}

fn positions(agents: &[AgentIndex]) -> Vec<usize> {
    agents.iter().map(|&agent| agent as usize).collect()
}
