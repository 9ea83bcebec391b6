//! Sets a cluster up on real sockets and processes.

use super::Cluster;
use super::launcher::{self, Children};
use super::members::{Members, Source};
use super::roster::Roster;
use super::server::Server;
use crate::Failure;
use opinet_model::block::partition;
use opinet_proto::transport::Transport;
use opinet_proto::{Security, SecurityError, random_token};
use opinet_scenario::Scenario;
use std::ffi::OsString;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

/// Where agent processes come from.
#[derive(Debug, Clone)]
pub enum Agents {
    /// We start each with these words, which stand for `opinet`, on loopback and with a token of our own.
    Launched(Vec<OsString>),
    /// Someone else starts them.
    Awaited {
        /// Where they join.
        listen: SocketAddr,
        /// What they must show.
        security: Security,
        /// How long to wait for them, at first and after a loss.
        wait: Duration,
        /// Set if this coordinator is being ended in order to come back, as by an eviction. Its
        /// agents are then left waiting, and are not told that the run has failed.
        returning: Arc<AtomicBool>,
    },
}

/// How to set up a cluster.
#[derive(Debug, Clone)]
pub struct ClusterOptions {
    /// Where processes come from.
    pub agents: Agents,
    /// How many; at most one for each agent.
    pub processes: usize,
    /// The name of the run, which keeps out the agents of others.
    pub run: String,
    /// The longest that a process may stay silent.
    pub timeout: Duration,
}

impl Cluster {
    /// Listens for agent processes, and begins to start them if that is our job. Also returns the
    /// address at which they join.
    pub fn open(
        scenario: &Scenario,
        options: ClusterOptions,
    ) -> Result<(Self, SocketAddr), Failure> {
        let ClusterOptions { agents, processes, run, timeout } = options;
        launcher::reserve_descriptors(processes)?;
        let ranges = partition(scenario.agents(), processes);
        super::size::check(scenario, &ranges, None)?;
        let sizes = ranges
            .iter()
            .map(|range| range.len() + scenario.system.wiring.links_into(range.clone()).len());
        let largest = sizes.max().unwrap_or(0);
        let roster = Roster::new(run, processes, scenario.features());
        let serve = |listen, security| {
            Server::start(
                listen,
                Transport { security, timeout, pings: true },
                roster.clone(),
                largest,
            )
        };
        let (server, source) = match agents {
            Agents::Awaited { listen, security, wait, returning } => {
                (serve(listen, security)?, Source::Awaited { wait, returning })
            }
            Agents::Launched(program) => {
                let broken = |error: SecurityError| Failure::Broken(error.to_string());
                let token = random_token().map_err(broken)?;
                let server = serve(
                    (Ipv4Addr::LOCALHOST, 0).into(),
                    Security::plain(&token).map_err(broken)?,
                )?;
                let mut children =
                    Children::new(program, server.address, token, timeout, processes);
                launcher::Launcher::fill(&mut children)?;
                (server, Source::Launched(Box::new(children)))
            }
        };
        let address = server.address;
        Ok((
            Self::new(scenario, Members::new(source, Box::new(server), roster, ranges), timeout),
            address,
        ))
    }
}
