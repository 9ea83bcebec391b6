//! `run`, `coordinator` and `resume`: they differ only in where the agents and the start come from.

use super::args::{self, Choice, Destination, Joining, Watch};
use super::console::Console;
use super::perform::{Performer, announce};
use super::signals::Signals;
use super::{Found, join};
use crate::folder::{Folder, REPORT, SCENARIO};
use crate::job::{Opening, Reopened};
use crate::live::{AUDIENCE_AWAITED, Live};
use crate::story::Story;
use crate::{Error, catalogue};
use opinet_coordinator::Agents;
use opinet_scenario::Source;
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
        &Performer { hosting: conduct.hosting(agents), output, console, stop: signals.defer() },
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
    let agents = Some(awaited(*listen, joining, signals)?);
    start(
        &Performer { hosting: conduct.hosting(agents), output, console, stop: signals.defer() },
        choice,
        destination,
        watch,
    )
}

/// The unfinished run in `folder`, or else whether the finished one found consensus.
fn reopen(folder: &Path, output: &args::Output) -> Result<Result<Opening, bool>, Error> {
    Ok(match Opening::reopen(folder)? {
        Reopened::Unfinished(opening) => Ok(*opening),
        Reopened::Finished(finished) => {
            tracing::info!("this run had finished already");
            Err(announce(&finished, output))
        }
    })
}

fn start(
    performer: &Performer<'_>,
    choice: &Choice,
    destination: &Destination,
    watch: &Watch,
) -> Found {
    let Destination { out, force, resume } = destination;
    let (mut opening, source) =
        match out.as_deref().filter(|out| *resume && out.join(SCENARIO).exists()) {
            Some(out) => match reopen(out, performer.output)? {
                Ok(opening) => (opening, None),
                Err(found) => return Ok(found),
            },
            None => {
                let source = choice.source()?;
                let scenario = catalogue::prepare(&source)?;
                // What is there without a scenario is the start of a run that was ended at once.
                (
                    Opening::new(
                        scenario,
                        Folder::claim(out.as_deref(), &choice.label(), *force || *resume)?,
                    ),
                    Some(source),
                )
            }
        };
    let Some(address) = &watch.live else {
        return Ok(announce(&performer.perform(opening, None)?, performer.output));
    };
    let hosting = &performer.hosting;
    let restartable = !matches!(hosting.agents, Some(Agents::Awaited { .. }));
    let may_kill = restartable && hosting.agents.is_some() && hosting.max_recoveries > 0;
    let source = source.filter(|_| restartable);
    let (mut live, link) = Live::serve(
        address,
        &watch.allow_host,
        &opening.scenario,
        source,
        may_kill,
        performer.stop.clone(),
    )?;
    tracing::info!("live at {link}");
    tracing::info!(
        "it starts when the page is opened, or else in {} s",
        AUDIENCE_AWAITED.as_secs()
    );
    // Each restart gets a folder of its own, beside the first.
    let (parent, label) =
        match destination.out.as_deref().and_then(|out| out.parent().zip(out.file_name())) {
            Some((parent, name)) => {
                (Path::new(".").join(parent), name.to_string_lossy().into_owned())
            }
            None => ("runs".into(), choice.label()),
        };
    loop {
        let found = performer.perform(opening, Some(&mut live)).map(|finished| {
            let found = announce(&finished, performer.output);
            tracing::info!("the page stays up; Ctrl-C ends it");
            let (story, report) = (
                Story::new(&finished.summary, &finished.scenario),
                finished.folder.path().join(REPORT),
            );
            live.linger(&finished.scenario, story, report.exists().then_some(report));
            found
        });
        let Some(next) = live.take_restart() else { return found };
        opening = Opening::new(next, Folder::fresh(&parent, &label)?);
    }
}

pub(super) fn resume(arguments: &args::Resume, console: &Console, signals: &Signals) -> Found {
    let args::Resume { folder, output, local, listen, conduct, joining } = arguments;
    let opening = match reopen(folder, output)? {
        Ok(opening) => opening,
        Err(found) => return Ok(found),
    };
    let agents = match listen {
        Some(listen) => Some(awaited(*listen, joining, signals)?),
        None if *local || opening.earlier_processes() == Some(0) && conduct.processes.is_none() => {
            None
        }
        None => Some(launched()?),
    };
    let performer =
        Performer { hosting: conduct.hosting(agents), output, console, stop: signals.defer() };
    Ok(announce(&performer.perform(opening, None)?, output))
}

pub(super) fn launched() -> Result<Agents, Error> {
    let lost = |error| {
        Error::Failed(format!(
            "cannot find this program to start agents with: {error}; use --local"
        ))
    };
    let own = || std::env::current_exe().map(|program| vec![program.into()]);
    super::PROGRAM.get().cloned().map_or_else(own, Ok).map(Agents::Launched).map_err(lost)
}

fn awaited(listen: SocketAddr, joining: &Joining, signals: &Signals) -> Result<Agents, Error> {
    let security = join::security(joining)?;
    if !listen.ip().is_loopback() && !security.has_token() {
        return Err(Error::Input(format!(
            "--listen: {listen} is beyond loopback, which needs a token; run `export OPINET_TOKEN=$(opinet token)` and give agents the same"
        )));
    }
    Ok(Agents::Awaited {
        listen,
        security,
        wait: joining.wait,
        returning: signals.terminated.clone(),
    })
}
