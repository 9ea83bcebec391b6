//! The agent process: joins a coordinator, talks to its neighbours, and ticks.
//!
//! This crate is internal to opinet and has no stable API. What to do with each message is
//! decided by [`Agent`], which has no sockets and no clock, so that tests can simulate those.

mod epoch;
mod join;
mod lazy;
mod peers;
mod session;
mod setback;
mod state;

pub use epoch::{Call, Link, Next};
pub use state::Agent;

use opinet_proto::transport::Transport;
use setback::Setback;
use std::net::SocketAddr;
use std::time::Duration;

/// How to find the coordinator, and how to be found.
#[derive(Debug, Clone)]
pub struct Options {
    /// The coordinator's host and port.
    pub join: String,
    /// Where to listen for neighbours, if not on a free port of our choice.
    pub listen: Option<SocketAddr>,
    /// The host, with or without a port, that neighbours should call.
    pub advertise: Option<String>,
    /// How connections are secured and timed out.
    pub transport: Transport,
    /// How long to keep calling a coordinator that does not answer.
    pub wait: Duration,
    /// Set by a coordinator that started this process for that place. It then never outlives it.
    pub child_at: Option<u32>,
}

/// Why an agent stopped before its run was complete.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// It may not take part as it was started.
    #[error("{0}")]
    Refused(String),
    /// The run, or the way to it, failed.
    #[error("{0}")]
    Failed(String),
}

/// Takes part in one run.
pub fn run(options: &Options) -> Result<(), Error> {
    // A closed connection tells a running child that its coordinator is gone; this ends a stopped one.
    #[cfg(target_os = "linux")]
    if options.child_at.is_some() {
        rustix::process::set_parent_process_death_signal(Some(rustix::process::Signal::KILL)).ok();
    }
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    let runtime = runtime.map_err(|error| Error::Failed(format!("cannot start: {error}")))?;
    let result = runtime.block_on(join::take_part(options));
    // A name lookup that hangs must not hold up the exit.
    runtime.shutdown_background();
    result
}
