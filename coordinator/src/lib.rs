//! Launching, conducting, judging and recovering a run.
//!
//! This crate is internal to opinet and has no stable API. A [`Conductor`] drives a [`Network`],
//! which is a [`Cluster`] of processes or the in-process [`Local`] engine. Nothing here prints or
//! touches a run folder.

mod cluster;
mod conductor;
mod judge;
mod local;
mod network;
mod schedule;

pub use cluster::{Agents, Cluster, ClusterOptions};
pub use conductor::{Batch, Checkpoint, Conductor, Outcome, Step, Tally};
pub use judge::{Figures, Judge, Verdict};
pub use local::Local;
pub use network::{Absence, Network, Process};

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
