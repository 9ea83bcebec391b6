//! A run with a folder, from claiming that to sealing it: [`Opening`], [`Launched`], then [`Job`].

use crate::drive::Stop;
use crate::folder::checkpoint::{self, Ledger};
use crate::folder::recorder::FolderRecorder;
use crate::folder::restart::{self, Restart};
use crate::folder::{self, Folder, LINKS, REPORT, tables};
use crate::summary::{FORMAT, Summary};
use crate::{Error, catalogue, report};
use opinet_control::{Plan, Watch};
use opinet_coordinator::{
    Agents, Cluster, ClusterOptions, Local, Network, Outcome, Recovery, Simulation, following,
};
use opinet_scenario::Scenario;
use opinet_scenario::words::{counted, grouped};
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// More processes than this would exhaust an ordinary host, or a coordinator's descriptors.
pub(crate) const MOST_PROCESSES: usize = 10_000;
/// Up to this many agents get a process each by default.
const PROCESS_EACH: usize = 256;

/// Where a run's agents are, and how it guards against losing them.
#[derive(Debug, Clone)]
pub(crate) struct Hosting {
    /// Absent to run in this process.
    pub agents: Option<Agents>,
    pub processes: Option<usize>,
    pub timeout: Duration,
    pub checkpoint_every: Option<Duration>,
    pub max_recoveries: u32,
}

impl Hosting {
    /// The number of agent processes. `before` is that of the run's earlier part.
    pub fn processes(&self, scenario: &Scenario, before: Option<usize>) -> usize {
        let agents = scenario.agents();
        let asked = match (&self.agents, self.processes.or(before)) {
            (None, _) => 0,
            (_, Some(asked)) => asked,
            (Some(Agents::Launched(_)), None) if agents > PROCESS_EACH => {
                tracing::info!(
                    "with more than {PROCESS_EACH} agents the default is one process per core; --processes changes that"
                );
                std::thread::available_parallelism().map_or(1, usize::from)
            }
            (_, None) => MOST_PROCESSES,
        };
        asked.min(agents)
    }

    /// The network for the run that `ledger` describes, whose agents begin to start or to join.
    pub fn network(&self, scenario: &Scenario, ledger: &Ledger) -> Result<Box<dyn Network>, Error> {
        let Some(agents) = self.agents.clone() else { return Ok(Box::new(Local::default())) };
        let options = ClusterOptions {
            agents,
            processes: ledger.processes,
            run: ledger.run.clone(),
            timeout: self.timeout,
        };
        let (cluster, address) = Cluster::open(scenario, options)?;
        if let Some(Agents::Awaited { security, .. }) = &self.agents {
            let protection = if security.has_tls() { "with TLS" } else { "in plain text" };
            let processes = counted(ledger.processes as u64, "agent process|agent processes");
            tracing::info!("listening on {address} {protection}, for {processes}");
        }
        Ok(Box::new(cluster))
    }

    pub fn recovery(&self) -> Recovery {
        Recovery {
            checkpoint_every: self.checkpoint_every,
            most_rollbacks: self.max_recoveries,
            ..Recovery::default()
        }
    }
}

/// A scenario and its folder, in which nothing has changed yet.
pub(crate) struct Opening {
    pub scenario: Scenario,
    pub folder: Folder,
    /// Set for a run that has begun before, with its ledger if that survived.
    pub earlier: Option<Option<Ledger>>,
}

pub(crate) struct Finished {
    pub scenario: Scenario,
    pub folder: Folder,
    pub summary: Summary,
}

pub(crate) enum Reopened {
    Unfinished(Box<Opening>),
    Finished(Box<Finished>),
}

impl Opening {
    pub fn new(scenario: Scenario, folder: Folder) -> Self {
        Self { scenario, folder, earlier: None }
    }

    /// Claims the folder of a run that has begun.
    pub fn reopen(path: &Path) -> Result<Reopened, Error> {
        let folder = Folder::reopen(path)?;
        if path.join(folder::SUMMARY).exists() {
            folder.remove(checkpoint::FOLDER)?;
            let summary = folder::read_summary(path)?;
            let scenario = folder::read_scenario(path, Some(summary.format))?;
            return Ok(Reopened::Finished(Box::new(Finished { scenario, folder, summary })));
        }
        let ledger = Ledger::read(&folder)?;
        ledger.as_ref().map_or(Ok(()), |ledger| restart::check_unchanged(&folder, ledger))?;
        let scenario = catalogue::vetted(folder::read_scenario(
            path,
            ledger.as_ref().map(|ledger| ledger.format),
        )?)?;
        Ok(Reopened::Unfinished(Box::new(Self { scenario, folder, earlier: Some(ledger) })))
    }

    /// The number of processes that the run had before; 0 in one process.
    pub fn earlier_processes(&self) -> Option<usize> {
        Some(self.earlier.as_ref()?.as_ref()?.processes)
    }

    /// Starts the agents or begins to wait for them, and writes what a `resume` would need.
    pub fn launch(self, hosting: &Hosting) -> Result<Launched, Error> {
        let processes = hosting
            .processes(&self.scenario, self.earlier_processes().filter(|&before| before > 0));
        let Self { scenario, folder, earlier } = self;
        let resumed = earlier.is_some();
        let mut ledger = Ledger {
            format: FORMAT,
            processes,
            ..earlier.flatten().map_or_else(|| Ledger::new(processes), Ok)?
        };
        let restart =
            if resumed { restart::latest(&folder, &scenario)? } else { Restart::default() };
        let began = Instant::now();
        let network = hosting.network(&scenario, &ledger)?;
        ledger.seconds.launch += began.elapsed().as_secs_f64();
        if resumed {
            // This is all that a folder of format 1 lacks.
            folder.store_understood(&scenario)?;
        } else {
            folder.begin(&scenario)?;
        }
        ledger.recoveries += u32::from(resumed);
        ledger.note_inputs(&folder, &scenario)?;
        ledger.write(&folder)?;
        if resumed {
            tracing::info!("resuming from tick {}", grouped(restart.checkpoint.tick()));
        }
        Ok(Launched { scenario, folder, ledger, restart, network, recovery: hosting.recovery() })
    }
}

/// A run whose agents are on their way.
pub(crate) struct Launched {
    pub scenario: Scenario,
    pub folder: Folder,
    pub ledger: Ledger,
    restart: Restart,
    network: Box<dyn Network>,
    recovery: Recovery,
}

impl Launched {
    /// Finds the controls, unless the folder has them.
    pub fn plan(self, watch: Watch<'_>) -> Result<Job, Error> {
        let Self { scenario, folder, mut ledger, restart, network, recovery } = self;
        let began = Instant::now();
        let plan =
            Arc::new(restart.plan.map_or_else(|| opinet_control::plan(&scenario, watch), Ok)?);
        ledger.seconds.plan += began.elapsed().as_secs_f64();
        let recorder =
            FolderRecorder::open(folder, &scenario, plan.clone(), ledger, &restart.marks)?;
        let (controller, recovery) =
            (following(plan.clone(), &scenario), Recovery { from: restart.checkpoint, ..recovery });
        Ok(Job {
            simulation: Simulation::new(scenario, network, controller, recorder, recovery),
            plan,
        })
    }
}

/// A run that is under way. Dropping it leaves a folder that can be resumed.
pub(crate) struct Job {
    pub simulation: Simulation<FolderRecorder>,
    pub plan: Arc<Plan>,
}

impl Job {
    /// Completes the folder of a run that has come to `outcome`, and lets its agents go.
    pub fn finish(
        self,
        outcome: &Outcome,
        with_report: bool,
        stop: &Stop,
    ) -> Result<Finished, Error> {
        let (scenario, mut network, recorder) = self.simulation.into_parts();
        let (folder, Ledger { processes, recoveries, seconds, .. }) =
            recorder.close(outcome.expense)?;
        let mut summary = Summary {
            processes,
            recoveries,
            seconds,
            ..Summary::new(&scenario, &self.plan, outcome)
        };
        if let Some(table) =
            Some(tables::links(&scenario, &outcome.end)).filter(|table| !table.is_empty())
        {
            folder.write(LINKS, &table)?;
        }
        if with_report {
            folder.write(
                REPORT,
                report::render(folder.path(), &scenario, &summary, &outcome.end, stop)?.as_bytes(),
            )?;
        }
        folder.seal(&scenario, &mut summary)?;
        // Launchers such as `mpirun` end the whole job once agents exit, so they are told last.
        network.finish();
        Ok(Finished { scenario, folder, summary })
    }
}
