//! What an unfinished run keeps under `checkpoint/`, so that it can be resumed.
//!
//! The plan and the states are protocol buffers behind a magic word and a SHA-256 of the rest.

use super::{Folder, SCENARIO};
use crate::error::Error;
use crate::summary::{FORMAT, Seconds};
use opinet_control::Plan;
use opinet_coordinator::{Checkpoint, Tally};
use opinet_model::Tick;
use opinet_model::block::Snapshot;
use opinet_scenario::Scenario;
use prost::Message;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use std::fs;

pub(crate) const FOLDER: &str = "checkpoint";
const LEDGER: &str = "checkpoint/run.json";
const PLAN: &str = "checkpoint/plan.bin";
const MAGIC: &[u8] = b"opinet\0\x01";
/// The newest state, and one to fall back to.
const STATES_KEPT: usize = 2;

/// What a run is apart from its ticks. It is rewritten whenever it changes.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Ledger {
    pub format: u32,
    /// The name that its agents know the run by.
    pub run: String,
    /// 0 in one process.
    pub processes: usize,
    pub recoveries: u32,
    pub seconds: Seconds,
}

impl Ledger {
    pub fn new(processes: usize) -> Result<Self, Error> {
        let mut run =
            opinet_proto::random_token().map_err(|error| Error::Failed(error.to_string()))?;
        run.truncate(16);
        Ok(Self { format: FORMAT, run, processes, recoveries: 0, seconds: Seconds::default() })
    }

    /// Absent if the run died before writing it, or it is damaged.
    pub fn read(folder: &Folder) -> Result<Option<Self>, Error> {
        let path = folder.path().join(LEDGER);
        let json: serde_json::Value = fs::read(&path)
            .ok()
            .and_then(|bytes| serde_json::from_slice(&bytes).ok())
            .unwrap_or_default();
        super::check_format(&path, json["format"].as_u64())?;
        Ok(serde_json::from_value(json).ok())
    }

    pub fn write(&self, folder: &Folder) -> Result<(), Error> {
        folder.write(LEDGER, &serde_json::to_vec_pretty(self).unwrap_or_default())
    }
}

#[derive(Clone, PartialEq, Message)]
struct State {
    #[prost(message, optional, tag = 1)]
    snapshot: Option<opinet_proto::v1::Snapshot>,
    #[prost(message, required, tag = 2)]
    tally: Tally,
    /// The length of each streamed file.
    #[prost(uint64, repeated, tag = 3)]
    lengths: Vec<u64>,
    /// The length and SHA-256 of `scenario.toml`, to which only events are ever added.
    #[prost(uint64, tag = 4)]
    scenario_length: u64,
    #[prost(bytes = "vec", tag = 5)]
    scenario_digest: Vec<u8>,
}

/// A point that a run can go on from.
#[derive(Debug, Default)]
pub(crate) struct Restart {
    /// Absent if the run must plan again.
    pub plan: Option<Plan>,
    pub checkpoint: Checkpoint,
    /// The length of each streamed file; empty to start them afresh.
    pub lengths: Vec<u64>,
}

fn store(folder: &Folder, name: &str, message: &impl Message) -> Result<(), Error> {
    let body = message.encode_to_vec();
    folder.write(name, &[MAGIC, &Sha256::digest(&body), &body].concat())
}

fn load<M: Message + Default>(folder: &Folder, name: &str) -> Option<M> {
    let bytes = fs::read(folder.path().join(name)).ok()?;
    let (digest, body) = bytes.strip_prefix(MAGIC)?.split_at_checked(32)?;
    M::decode(body).ok().filter(|_| Sha256::digest(body)[..] == *digest)
}

/// The names of the stored states, newest first.
fn states(folder: &Folder) -> Vec<String> {
    let tick_of = |entry: fs::DirEntry| {
        entry.file_name().to_str()?.strip_prefix("tick-")?.strip_suffix(".bin")?.parse().ok()
    };
    let mut ticks: Vec<Tick> = fs::read_dir(folder.path().join(FOLDER))
        .into_iter()
        .flatten()
        .flatten()
        .filter_map(tick_of)
        .collect();
    ticks.sort_unstable();
    ticks.into_iter().rev().map(state_name).collect()
}

fn state_name(tick: Tick) -> String {
    format!("{FOLDER}/tick-{tick}.bin")
}

/// Stores a checkpoint. The streamed files must be on disk up to `lengths`.
pub(crate) fn save(
    folder: &Folder,
    plan: &Plan,
    checkpoint: &Checkpoint,
    lengths: &[u64],
) -> Result<(), Error> {
    if !folder.path().join(PLAN).exists() {
        store(folder, PLAN, plan)?;
    }
    let scenario = fs::read(folder.path().join(SCENARIO)).unwrap_or_default();
    let state = State {
        snapshot: checkpoint.snapshot.clone().map(Into::into),
        tally: checkpoint.tally.clone(),
        lengths: lengths.to_vec(),
        scenario_length: scenario.len() as u64,
        scenario_digest: Sha256::digest(&scenario).to_vec(),
    };
    store(
        folder,
        &state_name(checkpoint.snapshot.as_ref().map_or(0, |snapshot| snapshot.tick)),
        &state,
    )?;
    states(folder).iter().skip(STATES_KEPT).try_for_each(|name| folder.remove(name))
}

/// The newest checkpoint that is whole, or else the start. Those that are not are removed.
pub(crate) fn latest(folder: &Folder, scenario: &Scenario) -> Result<Restart, Error> {
    let plan: Option<Plan> = load(folder, PLAN);
    let text = fs::read(folder.path().join(SCENARIO)).unwrap_or_default();
    let streams = super::recorder::streams(scenario);
    for name in states(folder) {
        let state = load::<State>(folder, &name);
        let unchanged = |state: &State| {
            text.get(..state.scenario_length as usize)
                .is_some_and(|then| Sha256::digest(then)[..] == state.scenario_digest)
        };
        if state.as_ref().is_some_and(|state| !unchanged(state)) {
            let path = folder.path().join(SCENARIO);
            return Err(Error::Input(format!(
                "{}: it has changed since the run began; restore it, or start a new run from it",
                path.display()
            )));
        }
        let is_on_disk = |(name, &length): (&&str, &u64)| {
            folder.path().join(name).metadata().is_ok_and(|file| file.len() >= length)
        };
        let problem = match state {
            None => "is damaged",
            Some(_) if plan.is_none() => "belongs to a plan that is damaged",
            Some(state)
                if state.lengths.len() != streams.len()
                    || !streams.iter().zip(&state.lengths).all(is_on_disk) =>
            {
                "counts on rows that are missing"
            }
            Some(State { snapshot, tally, lengths, .. }) => {
                let snapshot = snapshot.map(Snapshot::from);
                if snapshot.as_ref().is_some_and(|snapshot| {
                    snapshot.fits(scenario.agents(), scenario.system.wiring.sources.len())
                }) {
                    return Ok(Restart {
                        plan,
                        checkpoint: Checkpoint { snapshot, tally },
                        lengths,
                    });
                }
                "does not fit the scenario"
            }
        };
        tracing::warn!("{name} {problem}; falling back to what came before it");
        folder.remove(&name)?;
    }
    if plan.is_none() {
        folder.remove(PLAN)?;
    }
    Ok(Restart { plan, ..Restart::default() })
}
