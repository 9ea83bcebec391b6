//! `run`, `coordinator` and `resume`: they differ only in where the agents and the start come from.

use super::args::{self, Choice, Conduct, Destination, Joining, MOST_PROCESSES, Output};
use super::console::{Console, say, tell_story};
use super::signals::Signals;
use super::{Found, join};
use crate::drive::{Audience, Stop, drive};
use crate::folder::checkpoint::{self, Ledger, Restart};
use crate::folder::recorder::Recorder;
use crate::folder::{self, Folder, LINKS, REPORT, tables};
use crate::story::{Story, counted, grouped};
use crate::summary::Summary;
use crate::{Error, catalogue, report};
use opinet_coordinator::{Agents, Cluster, ClusterOptions, Conductor, Local, Network, Verdict};
use opinet_model::scenario::{Scenario, Source};
use std::net::SocketAddr;
use std::path::Path;
use std::time::Instant;

/// Up to this many agents get a process each by default.
const PROCESS_EACH: usize = 256;

impl Choice {
    pub(super) fn source(&self) -> Result<Source, Error> {
        let mut source = catalogue::find(self.scenario.as_deref())?;
        self.set.iter().try_for_each(|(key, value)| source.set(key, value))?;
        Ok(source)
    }

    /// What a fresh folder is named after.
    pub(super) fn label(&self) -> String {
        self.scenario
            .as_deref()
            .and_then(Path::file_stem)
            .map_or("paper".into(), |stem| stem.to_string_lossy().into_owned())
    }
}

/// How runs are carried out.
struct Stage<'a> {
    /// Absent to run in this process.
    agents: Option<Agents>,
    conduct: &'a Conduct,
    output: &'a Output,
    console: &'a Console,
    stop: Stop,
}

pub(super) fn run(arguments: &args::Run, console: &Console, signals: &Signals) -> Found {
    let args::Run { choice, destination, output, local, conduct } = arguments;
    let agents = if *local { None } else { Some(launched()?) };
    Stage { agents, conduct, output, console, stop: signals.defer() }.open(choice, destination)
}

pub(super) fn coordinate(
    arguments: &args::Coordinator,
    console: &Console,
    signals: &Signals,
) -> Found {
    let args::Coordinator { choice, listen, destination, output, conduct, joining } = arguments;
    Stage {
        agents: Some(awaited(*listen, joining)?),
        conduct,
        output,
        console,
        stop: signals.defer(),
    }
    .open(choice, destination)
}

pub(super) fn resume(arguments: &args::Resume, console: &Console, signals: &Signals) -> Found {
    let args::Resume { folder, output, local, listen, conduct, joining } = arguments;
    let folder = Folder::reopen(folder)?;
    let mut scenario = folder::read_scenario(folder.path())?;
    if folder.path().join(folder::SUMMARY).exists() {
        tracing::info!("this run had finished already");
        folder.remove(checkpoint::FOLDER)?;
        return Ok(announce(
            &folder::read_summary(folder.path())?,
            &scenario,
            folder.path(),
            output,
        ));
    }
    opinet_control::vet(&mut scenario)?;
    let ledger = Ledger::read(&folder)?;
    let before = ledger.as_ref().map(|ledger| ledger.processes);
    let agents = match listen {
        Some(listen) => Some(awaited(*listen, joining)?),
        None if *local || before == Some(0) && conduct.processes.is_none() => None,
        None => Some(launched()?),
    };
    let stage = Stage { agents, conduct, output, console, stop: signals.defer() };
    let processes = stage.processes(&scenario, before.filter(|&before| before > 0));
    let mut ledger = Ledger { processes, ..ledger.map_or_else(|| Ledger::new(processes), Ok)? };
    ledger.recoveries += 1;
    let restart = checkpoint::latest(&folder, &scenario)?;
    ledger.write(&folder)?;
    tracing::info!(
        "resuming from tick {}",
        grouped(restart.checkpoint.snapshot.as_ref().map_or(0, |snapshot| snapshot.tick))
    );
    let network = stage.network(&scenario, &mut ledger)?;
    let summary = stage.perform(&mut scenario, &folder, network, ledger, restart)?;
    Ok(announce(&summary, &scenario, folder.path(), output))
}

pub(super) fn launched() -> Result<Agents, Error> {
    let lost = |error| {
        Error::Failed(format!(
            "cannot find this program to start agents with: {error}; use --local"
        ))
    };
    std::env::current_exe().map(Agents::Launched).map_err(lost)
}

fn awaited(listen: SocketAddr, joining: &Joining) -> Result<Agents, Error> {
    let security = join::security(joining)?;
    if !listen.ip().is_loopback() && !security.has_token() {
        return Err(Error::Input(format!(
            "--listen: {listen} is beyond loopback, which needs a token; run `export OPINET_TOKEN=$(opinet token)` and give agents the same"
        )));
    }
    Ok(Agents::Awaited { listen, security, wait: joining.wait })
}

/// Prints the result, and tells whether it is consensus.
fn announce(summary: &Summary, scenario: &Scenario, folder: &Path, output: &Output) -> bool {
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
    /// Runs a scenario from its start.
    fn open(&self, choice: &Choice, destination: &Destination) -> Found {
        let mut scenario = catalogue::prepare(&choice.source()?)?;
        let folder = Folder::claim(destination.out.as_deref(), &choice.label(), destination.force)?;
        let mut ledger = Ledger::new(self.processes(&scenario, None))?;
        let network = self.network(&scenario, &mut ledger)?;
        folder.begin(&scenario)?;
        let summary = self.perform(&mut scenario, &folder, network, ledger, Restart::default())?;
        Ok(announce(&summary, &scenario, folder.path(), self.output))
    }

    fn processes(&self, scenario: &Scenario, before: Option<usize>) -> usize {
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

    fn network(&self, scenario: &Scenario, ledger: &mut Ledger) -> Result<Box<dyn Network>, Error> {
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
    fn perform(
        &self,
        scenario: &mut Scenario,
        folder: &Folder,
        network: Box<dyn Network>,
        ledger: Ledger,
        restart: Restart,
    ) -> Result<Summary, Error> {
        let hosts = match ledger.processes {
            0 => "this process".to_owned(),
            processes => counted(processes as u64, "process|processes"),
        };
        let (agents, ticks) =
            (counted(scenario.agents() as u64, "agent"), counted(scenario.last_tick(), "tick"));
        tracing::info!("running {agents} in {hosts} for {ticks}, into {}", folder.path().display());
        scenario.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        self.carry_out(scenario, folder, network, ledger, restart).inspect_err(|_| {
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
        mut ledger: Ledger,
        restart: Restart,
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
        let audiences: &mut [&mut dyn Audience] =
            &mut [&mut recorder, &mut { self.console }, &mut self.stop.clone()];
        let outcome = drive(conductor, scenario, audiences)?;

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
