//! Launching, conducting, judging and recovering a run.
//!
//! This crate is internal to opinet and has no stable API. A [`Simulation`] drives a [`Network`],
//! which is a [`Cluster`] of processes or the in-process [`Local`] engine. Nothing here prints or
//! touches a run folder.

mod checkpoint;
mod cluster;
mod controller;
mod following;
mod judge;
mod local;
mod network;
mod path;
mod recorder;
mod remote;
mod schedule;
mod simulation;
mod steering;
mod step;
#[cfg(test)]
mod tests;
pub mod traffic;

pub use checkpoint::{Absence, Checkpoint, Tally};
pub use cluster::{Agents, Cluster, ClusterOptions};
pub use controller::{Controller, Measurement, Sampling};
pub use following::following;
pub use judge::{Figures, Judge, Verdict};
pub use local::Local;
pub use network::{Network, Process};
pub use path::Channel;
pub use recorder::Recorder;
pub use simulation::{Recovery, Simulation};
pub use step::{Batch, Expense, Outcome, Step};

use opinet_model::InputError;

/// Why a run cannot go on.
#[derive(Debug, thiserror::Error)]
pub enum Failure {
    /// It cannot start as it was asked for.
    #[error(transparent)]
    Input(#[from] InputError),
    /// Agents were lost once too often.
    #[error("{cause}; the run has used its {recoveries} recoveries (--max-recoveries)")]
    Lost {
        /// Which agents, and how.
        cause: String,
        /// The recoveries made before.
        recoveries: u32,
    },
    /// Not all agents came.
    #[error(
        "{missing} of {wanted} agent processes did not join within {seconds} s; start them with `opinet agent --join`, or raise --wait"
    )]
    Missing {
        /// How many did not.
        missing: usize,
        /// How many should have.
        wanted: usize,
        /// How long they had.
        seconds: f64,
    },
    /// Something else went wrong.
    #[error("{0}")]
    Broken(String),
}
