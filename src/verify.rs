//! Checks a run folder: its digests, a replay of every tick, and the summary's figures.

use crate::Error;
use crate::folder::replay::{FOREIGN_TOLERANCE, Replay, agree};
use crate::folder::{self, SUMMARY};
use crate::summary::Summary;
use opinet_control::Plan;
use opinet_model::Tick;
use serde::Serialize;
use serde_json::Value;
use std::path::Path;

/// The fields of the summary that a replay works out again.
const REPLAYED: [&str; 13] = [
    "verdict",
    "agents",
    "ticks",
    "final_rms",
    "final_max_error",
    "final_spread",
    "final_mean",
    "hold_max_error",
    "control_cost",
    "agreed_value",
    "diverged",
    "stopped",
    "faulty_agents",
];

#[derive(Debug, Default, Serialize)]
pub(crate) struct Verification {
    pub verified: bool,
    /// The files whose digests were checked.
    pub files: usize,
    /// The opinions that were compared.
    pub opinions: u64,
    /// 0 for bit for bit.
    pub tolerance: f64,
    pub differences: Vec<String>,
}

/// `progress` is told each tick that is replayed, and the last.
pub(crate) fn verify(folder: &Path, progress: &dyn Fn(Tick, Tick)) -> Result<Verification, Error> {
    if !folder.join(SUMMARY).exists() {
        let remedy = if folder.join(folder::SWEEP).exists() {
            "this is a sweep; repeat one of its rows with `opinet run`, and verify that"
        } else if folder.join(folder::SCENARIO).exists() {
            "the run is unfinished; finish it with `opinet resume`"
        } else {
            "name the folder of a finished run"
        };
        return Err(Error::Input(format!("{}: it has no {SUMMARY}; {remedy}", folder.display())));
    }
    let summary = match folder::read_summary(folder) {
        Err(Error::Failed(damage)) => {
            return Ok(Verification { differences: vec![damage], ..Verification::default() });
        }
        read => read?,
    };
    let mut result = Verification {
        files: summary.digests.len(),
        tolerance: if summary.foreign_agents { FOREIGN_TOLERANCE } else { 0.0 },
        differences: summary
            .digests
            .iter()
            .filter_map(|(name, digest)| check_digest(folder, name, digest))
            .collect(),
        ..Verification::default()
    };
    let replayed = folder::read_scenario(folder, Some(summary.format))
        .map_err(|error| error.to_string())
        .and_then(|mut scenario| {
            if let Some(name) = folder::data_files(&scenario, summary.format)
                .into_iter()
                .find(|&name| !summary.digests.contains_key(name))
            {
                return Err(format!("{SUMMARY}: it has no digest for {name}"));
            }
            let dead = summary.wall.as_ref().map_or(&[][..], |wall| &wall.lost_agents);
            let mut replay = Replay {
                folder,
                scenario: &mut scenario,
                dead,
                tolerance: result.tolerance,
                compared: 0,
            };
            let outcome = replay.run(Tick::MAX, progress);
            result.opinions = replay.compared;
            let outcome = outcome?;
            compare(
                &summary,
                &Summary::new(&scenario, &Plan::default(), &outcome),
                result.tolerance,
            )
        });
    let news = replayed.err().filter(|difference| !result.differences.contains(difference));
    result.differences.extend(news);
    result.verified = result.differences.is_empty();
    Ok(result)
}

fn check_digest(folder: &Path, name: &str, expected: &str) -> Option<String> {
    if !folder::is_inside(name) {
        return Some(format!("{SUMMARY}: it names {name}, which is outside the folder"));
    }
    match folder::digest(&folder.join(name)) {
        Ok(found) if found == expected => None,
        Ok(_) => Some(format!("{name}: it has changed: its SHA-256 is not the one in {SUMMARY}")),
        Err(error) => Some(format!("{name}: {error}")),
    }
}

fn compare(recorded: &Summary, replayed: &Summary, tolerance: f64) -> Result<(), String> {
    // What the real network lost is not something that a replay can know.
    let messages = recorded.wall.is_none().then_some("messages");
    // Format 1 does not say when the agents agreed, and another implementation's rounding may move it.
    let mut replayed = replayed.clone();
    if recorded.format == 1 || tolerance > 0.0 {
        (replayed.consensus_tick, replayed.messages.to_consensus) =
            (recorded.consensus_tick, recorded.messages.to_consensus);
    }
    let (recorded, replayed) = (recorded.to_json(), replayed.to_json());
    let same = |a: &Value, b: &Value| {
        a == b || a.as_f64().zip(b.as_f64()).is_some_and(|(a, b)| agree(a, b, 2.0 * tolerance))
    };
    match REPLAYED
        .into_iter()
        .chain(["consensus_tick"])
        .chain(messages)
        .find(|&field| !same(&recorded[field], &replayed[field]))
    {
        Some(field) => Err(format!(
            "{SUMMARY}: `{field}` is {}, but the replay gives {}",
            recorded[field], replayed[field]
        )),
        None => Ok(()),
    }
}
