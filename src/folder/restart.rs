//! Finds the point that an unfinished run can go on from, and refuses a folder that was edited.

use super::checkpoint::{self, Ledger, PLAN, State};
use super::replay::Replay;
use super::stream::{self, Mark};
use super::{Folder, SCENARIO};
use crate::Error;
use opinet_control::Plan;
use opinet_coordinator::Checkpoint;
use opinet_model::Tick;
use opinet_model::block::Snapshot;
use opinet_scenario::Scenario;

/// A point that a run can go on from.
#[derive(Debug, Default)]
pub(crate) struct Restart {
    /// Absent if the run must plan again.
    pub plan: Option<Plan>,
    pub checkpoint: Checkpoint,
    /// The end of each streamed file; empty to start them afresh.
    pub marks: Vec<Mark>,
}

fn changed(folder: &Folder, name: &str, how: &str) -> Error {
    let path = folder.path().join(name);
    Error::Input(format!(
        "{}: it has changed since the run began{how}; restore it, or start a new run from {SCENARIO}",
        path.display()
    ))
}

/// Refuses a run whose scenario or inputs are not those that it began with.
pub(crate) fn check_unchanged(folder: &Folder, ledger: &Ledger) -> Result<(), Error> {
    for (name, digest) in &ledger.inputs {
        if super::is_inside(name)
            && super::digest(&folder.path().join(name)).ok().as_ref() != Some(digest)
        {
            return Err(changed(folder, name, ""));
        }
    }
    ledger
        .scenario
        .as_ref()
        .map_or(Ok(()), |then| check_scenario(folder, then.length, &then.digest, None))
}

/// `scenario.toml` must start as it did, and go on with nothing but events after tick `past`.
fn check_scenario(
    folder: &Folder,
    length: u64,
    digest: &str,
    past: Option<Tick>,
) -> Result<(), Error> {
    let text = std::fs::read(folder.path().join(SCENARIO)).unwrap_or_default();
    let same =
        |(then, _): &(&[u8], &[u8])| super::digest_of(*then).is_ok_and(|found| found == digest);
    let added = text
        .split_at_checked(length as usize)
        .filter(same)
        .and_then(|(_, added)| str::from_utf8(added).ok());
    let mut added: toml::Table =
        added.and_then(|added| added.parse().ok()).ok_or_else(|| changed(folder, SCENARIO, ""))?;
    let events = added.remove("event").unwrap_or_else(|| toml::Value::Array(Vec::new()));
    let events = events
        .as_array()
        .filter(|_| added.is_empty())
        .ok_or_else(|| changed(folder, SCENARIO, ""))?;
    let is_to_come = |event: &toml::Value| {
        event.get("tick").and_then(toml::Value::as_integer).map(|tick| tick as Tick) > past
    };
    match past {
        Some(past) if !events.iter().all(is_to_come) => Err(changed(
            folder,
            SCENARIO,
            &format!(": an event was added for tick {past} or before, which has passed"),
        )),
        _ => Ok(()),
    }
}

/// The newest checkpoint that is whole, or else the start. Those that are not are removed.
pub(crate) fn latest(folder: &Folder, scenario: &Scenario) -> Result<Restart, Error> {
    let mut plan: Option<Plan> = checkpoint::load(folder, PLAN);
    for name in checkpoint::states(folder) {
        let state = checkpoint::load::<State>(folder, &name);
        if let Some(state) = &state {
            let digest: String =
                state.scenario_digest.iter().map(|byte| format!("{byte:02x}")).collect();
            check_scenario(
                folder,
                state.scenario_length,
                &digest,
                state.snapshot.as_ref().map(|snapshot| snapshot.tick),
            )?;
        }
        let has_checksums = state.as_ref().is_none_or(|state| !state.checksums.is_empty());
        let found = match state {
            None => Err("is damaged"),
            Some(_) if plan.is_none() => Err("belongs to a plan that is damaged"),
            Some(state) => examine(folder, scenario, state),
        };
        match found {
            Ok((checkpoint, marks)) => return Ok(Restart { plan, checkpoint, marks }),
            Err(problem) => tracing::warn!("{name} {problem}; falling back to what came before it"),
        }
        folder.remove(&name)?;
        // Format 1 cannot tell damaged rows from an edited input, for which the plan would be wrong.
        plan = plan.filter(|_| has_checksums || !checkpoint::states(folder).is_empty());
    }
    if plan.is_none() {
        folder.remove(PLAN)?;
    }
    Ok(Restart { plan, ..Restart::default() })
}

/// Checks a state against the scenario and against the rows that led up to it.
fn examine(
    folder: &Folder,
    scenario: &Scenario,
    state: State,
) -> Result<(Checkpoint, Vec<Mark>), &'static str> {
    let State { snapshot, mut tally, lengths, checksums, .. } = state;
    let contents = stream::contents(scenario);
    let marks: Option<Vec<Mark>> = contents
        .iter()
        .zip(&lengths)
        .map(|(content, &length)| content.mark(folder.path(), length))
        .collect();
    let marks = marks
        .filter(|marks| marks.len() == contents.len())
        .ok_or("counts on rows that are missing")?;
    let snapshot = snapshot
        .map(Snapshot::from)
        .filter(|snapshot| scenario.admits(snapshot))
        .ok_or("does not fit the scenario")?;
    let whole = match checksums.is_empty() {
        // Format 1 has none, so its rows are replayed.
        true => {
            let tolerance = if tally.foreign { super::replay::FOREIGN_TOLERANCE } else { 0.0 };
            let mut replay = Replay {
                folder: folder.path(),
                scenario: &mut scenario.clone(),
                dead: &[],
                tolerance,
                compared: 0,
            };
            // Nor did it follow since when the agents have agreed.
            replay
                .run(snapshot.tick, &|_, _| {})
                .map(|replayed| tally.judge.agreed_since = replayed.end.tally.judge.agreed_since)
                .is_ok()
        }
        false => marks.iter().map(|mark| mark.checksum).eq(checksums),
    };
    if whole {
        Ok((Checkpoint { snapshot: Some(snapshot), tally }, marks))
    } else {
        Err("counts on rows that are damaged")
    }
}
