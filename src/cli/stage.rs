//! Carries one run out: its agents, its plan, its folder and its summary.

use super::args::{Conduct, MOST_PROCESSES, Output};
use super::console::{Console, say, tell_story};
use crate::drive::{Audience, Stop, drive};
use crate::folder::checkpoint::{Ledger, Restart};
use crate::folder::recorder::Recorder;
use crate::folder::{self, Folder, LINKS, REPORT, tables};
use crate::live::Live;
use crate::story::Story;
use crate::summary::Summary;
use crate::{Error, report};
use opinet_coordinator::{Agents, Cluster, ClusterOptions, Conductor, Local, Network, Verdict};
use opinet_scenario::Scenario;
use opinet_scenario::words::counted;
use std::path::Path;
use std::time::Instant;

/// Up to this many agents get a process each by default.
const PROCESS_EACH: usize = 256;

/// How runs are carried out.
pub(super) struct Stage<'a> {
    /// Absent to run in this process.
    pub agents: Option<Agents>,
    pub conduct: &'a Conduct,
    pub output: &'a Output,
    pub console: &'a Console,
    pub stop: Stop,
}

/// Prints the result, and tells whether it is consensus.
pub(super) fn announce(
    summary: &Summary,
    scenario: &Scenario,
    folder: &Path,
    output: &Output,
) -> bool {
    let report = folder.join(REPORT);
    if output.json {
        say(format!("{:#}", summary.to_json()));
    } else {
        let place = if report.exists() { ("report", report.as_path()) } else { ("folder", folder) };
        tell_story(&Story::new(summary, scenario), (place.0, place.1.display().to_string()));
    }
    summary.verdict == Verdict::Consensus
}

impl Stage<'_> {
    /// Runs a scenario from its start, into a folder that has been claimed.
    pub fn open(
        &self,
        scenario: &mut Scenario,
        folder: &Folder,
        live: Option<&mut Live>,
    ) -> Result<Summary, Error> {
        let mut ledger = Ledger::new(self.processes(scenario, None))?;
        let network = self.network(scenario, &mut ledger)?;
        folder.begin(scenario)?;
        self.perform(scenario, folder, network, (ledger, Restart::default()), live)
    }

    pub fn processes(&self, scenario: &Scenario, before: Option<usize>) -> usize {
        let agents = scenario.agents();
        let asked = match (&self.agents, self.conduct.processes.map(usize::from).or(before)) {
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

    pub fn network(
        &self,
        scenario: &Scenario,
        ledger: &mut Ledger,
    ) -> Result<Box<dyn Network>, Error> {
        let Some(agents) = self.agents.clone() else { return Ok(Box::new(Local::default())) };
        let (began, processes, timeout) =
            (Instant::now(), ledger.processes, self.conduct.resilience.patience.timeout);
        let cluster = Cluster::open(
            scenario,
            ClusterOptions { agents, processes, run: ledger.run.clone(), timeout },
        )?;
        ledger.seconds.launch += began.elapsed().as_secs_f64();
        if let Some(Agents::Awaited { security, .. }) = &self.agents {
            let protection = if security.has_tls() { "with TLS" } else { "in plain text" };
            tracing::info!(
                "listening on {} {protection}, for {}",
                cluster.address(),
                counted(processes as u64, "agent process|agent processes")
            );
        }
        Ok(Box::new(cluster))
    }

    /// Takes a run whose folder has begun to its end.
    pub fn perform(
        &self,
        scenario: &mut Scenario,
        folder: &Folder,
        network: Box<dyn Network>,
        start: (Ledger, Restart),
        live: Option<&mut Live>,
    ) -> Result<Summary, Error> {
        let hosts = match start.0.processes {
            0 => "this process".to_owned(),
            processes => counted(processes as u64, "process|processes"),
        };
        let (agents, ticks) =
            (counted(scenario.agents() as u64, "agent"), counted(scenario.last_tick(), "tick"));
        tracing::info!("running {agents} in {hosts} for {ticks}, into {}", folder.path().display());
        scenario.readings().for_each(|reading| tracing::info!("{reading}"));
        scenario.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        self.carry_out(scenario, folder, network, start, live).inspect_err(|_| {
            self.console.clear();
            tracing::info!(
                "what was written so far is kept; `opinet resume {}` finishes the run",
                folder.path().display()
            );
        })
    }

    fn carry_out(
        &self,
        scenario: &mut Scenario,
        folder: &Folder,
        mut network: Box<dyn Network>,
        (mut ledger, restart): (Ledger, Restart),
        live: Option<&mut Live>,
    ) -> Result<Summary, Error> {
        ledger.write(folder)?;
        if !scenario.names.is_empty() {
            folder.write(folder::AGENTS, &tables::agents(scenario))?;
        }
        let began = Instant::now();
        let watch = |planning| {
            self.console.planning(planning);
            self.stop.check()
        };
        let plan = restart.plan.map_or_else(|| opinet_control::plan(scenario, &watch), Ok)?;
        ledger.seconds.plan += began.elapsed().as_secs_f64();
        plan.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));

        let mut recorder = Recorder::open(
            folder,
            scenario,
            &plan,
            ledger,
            &restart.lengths,
            self.conduct.checkpoint_every,
        )?;
        let conductor = Conductor::new(
            &mut *network,
            scenario,
            &plan,
            restart.checkpoint,
            self.conduct.resilience.max_recoveries,
        );
        let (mut console, mut stop) = (self.console, self.stop.clone());
        // The page goes first, so that an event which it adds is stored before agents hear of it.
        let mut audiences: Vec<&mut dyn Audience> =
            live.into_iter().map(|live| live as _).collect();
        audiences.extend([&mut recorder as &mut dyn Audience, &mut console, &mut stop]);
        let outcome = drive(conductor, scenario, &mut audiences)?;

        let Ledger { processes, recoveries, seconds, .. } = recorder.ledger;
        let mut summary =
            Summary { processes, recoveries, seconds, ..Summary::new(scenario, &plan, &outcome) };
        let end = outcome.end.snapshot.as_ref();
        if let Some(table) =
            end.map(|end| tables::links(scenario, end)).filter(|table| !table.is_empty())
        {
            folder.write(LINKS, &table)?;
        }
        if !self.output.no_report {
            folder.write(
                REPORT,
                report::render(folder.path(), scenario, &summary, end, &self.stop)?.as_bytes(),
            )?;
        }
        folder.seal(scenario, &mut summary)?;
        // Launchers such as `mpirun` end the whole job once agents exit, so they are told last.
        network.finish();
        Ok(summary)
    }
}
