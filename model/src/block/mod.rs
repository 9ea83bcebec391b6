//! A block of agents as a synchronous state machine.
//!
//! An agent process holds one block, and the in-process engine holds one block of all agents. The
//! caller owns the sockets and the clock; a [`Worker`] answers "can I tick, and what do I send?".

mod local;
mod pulse;
mod snapshot;
mod spec;
mod state;
mod worker;

pub use crate::delivery::{Used, plain_age_sum};
pub use pulse::{Divergence, Pulse, Watch};
pub use snapshot::{LinkState, Snapshot};
pub use spec::{BlockSpec, LocalControl, Peer, partition};
pub use state::Block;
pub use worker::{Amendment, Frames, Order, Progress, Report, Worker};

/// A peer sent something that does not fit the run.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Mismatch(pub &'static str);
