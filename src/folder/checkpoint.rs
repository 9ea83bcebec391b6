//! What an unfinished run keeps under `checkpoint/`, so that it can be resumed.
//!
//! The plan and the states are protocol buffers behind a magic word and a SHA-256 of the rest.

use super::stream::Mark;
use super::{Folder, SCENARIO};
use crate::error::{Error, cannot_write};
use crate::summary::{FORMAT, Seconds};
use opinet_control::Plan;
use opinet_coordinator::{Checkpoint, Expense, Tally};
use opinet_model::Tick;
use opinet_scenario::Scenario;
use prost::Message;
use ring::digest::SHA256;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::fs;

pub(crate) const FOLDER: &str = "checkpoint";
const LEDGER: &str = "checkpoint/run.json";
pub(super) const PLAN: &str = "checkpoint/plan.bin";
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
    /// The SHA-256 of each input, as given and as understood. Format 1 has none.
    #[serde(default)]
    pub inputs: BTreeMap<String, String>,
    /// `scenario.toml` before any event was added. Format 1 has none.
    #[serde(default)]
    pub scenario: Option<Beginning>,
}

/// The length and SHA-256 of a file that may grow.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Beginning {
    pub length: u64,
    pub digest: String,
}

impl Ledger {
    pub fn new(processes: usize) -> Result<Self, Error> {
        let mut run =
            opinet_proto::random_token().map_err(|error| Error::Failed(error.to_string()))?;
        run.truncate(16);
        Ok(Self {
            format: FORMAT,
            run,
            processes,
            recoveries: 0,
            seconds: Seconds::default(),
            inputs: BTreeMap::new(),
            scenario: None,
        })
    }

    /// Notes what the run rests on, as the folder has it now.
    pub fn note_inputs(&mut self, folder: &Folder, scenario: &Scenario) -> Result<(), Error> {
        for name in scenario
            .inputs
            .iter()
            .map(|input| input.path.as_str())
            .chain(scenario.understood_files())
        {
            self.inputs.insert(name.to_owned(), folder.digest(name)?);
        }
        let path = folder.path().join(SCENARIO);
        let length = path.metadata().map_err(cannot_write(&path))?.len();
        self.scenario = Some(Beginning { length, digest: folder.digest(SCENARIO)? });
        Ok(())
    }

    /// This, with what the run has taken since.
    pub fn with(&self, expense: Expense) -> Self {
        let Seconds { plan, launch, run } = self.seconds;
        let seconds = Seconds {
            plan,
            launch: launch + expense.launching.as_secs_f64(),
            run: run + expense.running.as_secs_f64(),
        };
        Self { seconds, recoveries: self.recoveries + expense.recoveries, ..self.clone() }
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
pub(super) struct State {
    #[prost(message, optional, tag = 1)]
    pub snapshot: Option<opinet_proto::v1::Snapshot>,
    #[prost(message, required, tag = 2)]
    pub tally: Tally,
    /// The length of each streamed file.
    #[prost(uint64, repeated, tag = 3)]
    pub lengths: Vec<u64>,
    /// The length and SHA-256 of `scenario.toml`, to which only events are ever added.
    #[prost(uint64, tag = 4)]
    pub scenario_length: u64,
    #[prost(bytes = "vec", tag = 5)]
    pub scenario_digest: Vec<u8>,
    /// The checksum of each streamed file up to its length. Format 1 has none.
    #[prost(uint32, repeated, tag = 6)]
    pub checksums: Vec<u32>,
}

fn store(folder: &Folder, name: &str, message: &impl Message) -> Result<(), Error> {
    let body = message.encode_to_vec();
    folder.write(name, &[MAGIC, &sha256(&body), &body].concat())
}

pub(super) fn load<M: Message + Default>(folder: &Folder, name: &str) -> Option<M> {
    let bytes = fs::read(folder.path().join(name)).ok()?;
    let (digest, body) = bytes.strip_prefix(MAGIC)?.split_at_checked(32)?;
    M::decode(body).ok().filter(|_| sha256(body) == digest)
}

/// The names of the stored states, newest first.
pub(super) fn states(folder: &Folder) -> Vec<String> {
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

/// Stores a checkpoint. The streamed files must be on disk up to `marks`.
pub(crate) fn save(
    folder: &Folder,
    plan: &Plan,
    checkpoint: &Checkpoint,
    marks: &[Mark],
) -> Result<(), Error> {
    if !folder.path().join(PLAN).exists() {
        store(folder, PLAN, plan)?;
    }
    let scenario = fs::read(folder.path().join(SCENARIO)).unwrap_or_default();
    let state = State {
        snapshot: checkpoint.snapshot.clone().map(Into::into),
        tally: checkpoint.tally.clone(),
        lengths: marks.iter().map(|mark| mark.length).collect(),
        checksums: marks.iter().map(|mark| mark.checksum).collect(),
        scenario_length: scenario.len() as u64,
        scenario_digest: sha256(&scenario),
    };
    store(folder, &state_name(checkpoint.tick()), &state)?;
    states(folder).iter().skip(STATES_KEPT).try_for_each(|name| folder.remove(name))
}

fn sha256(bytes: &[u8]) -> Vec<u8> {
    ring::digest::digest(&SHA256, bytes).as_ref().to_vec()
}
