//! `run`, `coordinator` and `resume`: they differ only in where the agents and the start come from.

use super::args::{self, Choice, Destination, Joining, Watch};
use super::console::Console;
use super::signals::Signals;
use super::stage::{Stage, announce};
use super::{Found, join};
use crate::folder::checkpoint::{self, Ledger};
use crate::folder::{self, Folder, REPORT};
use crate::live::Live;
use crate::story::Story;
use crate::summary::FORMAT;
use crate::{Error, catalogue};
use opinet_coordinator::Agents;
use opinet_scenario::Source;
use opinet_scenario::words::grouped;
use std::net::SocketAddr;
use std::path::Path;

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

pub(super) fn run(arguments: &args::Run, console: &Console, signals: &Signals) -> Found {
    let args::Run { choice, watch, destination, output, local, threads, conduct } = arguments;
    if let Some(threads) = *threads {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.into());
        pool.build_global()
            .map_err(|error| Error::Failed(format!("--threads: {error}; use fewer")))?;
    }
    let agents = if *local { None } else { Some(launched()?) };
    start(
        &Stage { agents, conduct, output, console, stop: signals.defer() },
        choice,
        destination,
        watch,
    )
}

pub(super) fn coordinate(
    arguments: &args::Coordinator,
    console: &Console,
    signals: &Signals,
) -> Found {
    let args::Coordinator { choice, watch, listen, destination, output, conduct, joining } =
        arguments;
    let agents = Some(awaited(*listen, joining)?);
    start(
        &Stage { agents, conduct, output, console, stop: signals.defer() },
        choice,
        destination,
        watch,
    )
}

fn start(stage: &Stage<'_>, choice: &Choice, destination: &Destination, watch: &Watch) -> Found {
    let source = choice.source()?;
    let mut scenario = catalogue::prepare(&source)?;
    let mut folder = Folder::claim(destination.out.as_deref(), &choice.label(), destination.force)?;
    let Some(address) = &watch.live else {
        let summary = stage.open(&mut scenario, &folder, None)?;
        return Ok(announce(&summary, &scenario, folder.path(), stage.output));
    };
    let restartable = !matches!(stage.agents, Some(Agents::Awaited { .. }));
    let may_kill =
        restartable && stage.agents.is_some() && stage.conduct.resilience.max_recoveries > 0;
    let (mut live, link) = Live::serve(
        address,
        &scenario,
        restartable.then_some(source),
        may_kill,
        stage.stop.clone(),
    )?;
    tracing::info!("live at {link}");
    // Each restart gets a folder of its own, beside the first.
    let (parent, label) =
        match destination.out.as_deref().and_then(|out| out.parent().zip(out.file_name())) {
            Some((parent, name)) => {
                (Path::new(".").join(parent), name.to_string_lossy().into_owned())
            }
            None => ("runs".into(), choice.label()),
        };
    loop {
        let found = stage.open(&mut scenario, &folder, Some(&mut live)).map(|summary| {
            let found = announce(&summary, &scenario, folder.path(), stage.output);
            tracing::info!("the page stays up; Ctrl-C ends it");
            let (story, report) = (Story::new(&summary, &scenario), folder.path().join(REPORT));
            live.linger(&mut scenario, story, report.exists().then_some(report));
            found
        });
        let Some(next) = live.take_restart() else { return found };
        (scenario, folder) = (next, Folder::fresh(&parent, &label)?);
    }
}

pub(super) fn resume(arguments: &args::Resume, console: &Console, signals: &Signals) -> Found {
    let args::Resume { folder, output, local, listen, conduct, joining } = arguments;
    let folder = Folder::reopen(folder)?;
    if folder.path().join(folder::SUMMARY).exists() {
        tracing::info!("this run had finished already");
        folder.remove(checkpoint::FOLDER)?;
        let summary = folder::read_summary(folder.path())?;
        let scenario = folder::read_scenario(folder.path(), Some(summary.format))?;
        return Ok(announce(&summary, &scenario, folder.path(), output));
    }
    let ledger = Ledger::read(&folder)?;
    let mut scenario =
        folder::read_scenario(folder.path(), ledger.as_ref().map(|ledger| ledger.format))?;
    opinet_control::vet(&mut scenario)?;
    let before = ledger.as_ref().map(|ledger| ledger.processes);
    let agents = match listen {
        Some(listen) => Some(awaited(*listen, joining)?),
        None if *local || before == Some(0) && conduct.processes.is_none() => None,
        None => Some(launched()?),
    };
    let stage = Stage { agents, conduct, output, console, stop: signals.defer() };
    let processes = stage.processes(&scenario, before.filter(|&before| before > 0));
    let mut ledger =
        Ledger { format: FORMAT, processes, ..ledger.map_or_else(|| Ledger::new(processes), Ok)? };
    ledger.recoveries += 1;
    let restart = checkpoint::latest(&folder, &scenario)?;
    // This is all that a folder of format 1 lacks.
    folder.store_understood(&scenario)?;
    ledger.write(&folder)?;
    tracing::info!(
        "resuming from tick {}",
        grouped(restart.checkpoint.snapshot.as_ref().map_or(0, |snapshot| snapshot.tick))
    );
    let network = stage.network(&scenario, &mut ledger)?;
    let summary = stage.perform(&mut scenario, &folder, network, (ledger, restart), None)?;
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
