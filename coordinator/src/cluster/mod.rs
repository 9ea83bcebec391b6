//! A network of agent processes.
//!
//! It gathers a process for each place, assigns them their blocks, and runs. When a process or a
//! link is lost it calls the roll, to learn of everyone who is gone at once, and then gathers again.

mod door;
mod launcher;
mod merge;
mod seats;
mod server;

use crate::Failure;
use crate::network::{Network, Process, Update};
use door::News;
use launcher::Launcher;
use merge::Merger;
use opinet_model::AgentIndex;
use opinet_model::block::{Amendment, Order, Snapshot, partition};
use opinet_proto::transport::Transport;
use opinet_proto::v1::coordinator_message::Kind;
use opinet_proto::v1::{self, agent_message};
use opinet_proto::{Security, random_token};
use opinet_scenario::Scenario;
use seats::{Gathered, Seats};
use server::Server;
use std::collections::BTreeSet;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::time::{Duration, Instant};

/// Where agent processes come from.
#[derive(Debug, Clone)]
pub enum Agents {
    /// We start this `opinet` program for each, on loopback and with a token of our own.
    Launched(PathBuf),
    /// Someone else starts them.
    Awaited {
        /// Where they join.
        listen: SocketAddr,
        /// What they must show.
        security: Security,
        /// How long to wait for them, at first and after a loss.
        wait: Duration,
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

#[derive(Debug)]
enum Phase {
    Gathering,
    /// Waiting for these places to answer an assignment.
    Linking(BTreeSet<usize>),
    Running,
    /// Waiting for these places to answer a halt.
    RollCall(BTreeSet<usize>),
}

/// A link that an agent has reported broken.
#[derive(Debug)]
struct Breakage {
    places: [usize; 2],
    description: String,
    since: Instant,
}

/// Agents in processes of their own. Dropping it ends those that it started.
pub struct Cluster {
    seats: Seats,
    merger: Merger,
    phase: Phase,
    phase_began: Instant,
    epoch: u64,
    breakages: Vec<Breakage>,
    timeout: Duration,
}

impl Cluster {
    /// Listens for agent processes, and begins to start them if that is our job.
    pub fn open(scenario: &Scenario, options: ClusterOptions) -> Result<Self, Failure> {
        let ClusterOptions { agents, processes, run, timeout } = options;
        launcher::reserve_descriptors(processes)?;
        let ranges = partition(scenario.agents(), processes);
        let sizes = ranges
            .iter()
            .map(|range| range.len() + scenario.system.wiring.links_into(range.clone()).len());
        let largest = sizes.max().unwrap_or(0);
        let serve = |listen, security| {
            Server::start(
                listen,
                Transport { security, timeout, pings: true },
                run,
                processes,
                largest,
            )
        };
        let merger = Merger::new(scenario, &ranges, None);
        let seats = match agents {
            Agents::Awaited { listen, security, wait } => {
                Seats::new(serve(listen, security)?, None, ranges, wait)
            }
            Agents::Launched(program) => {
                let broken =
                    |error: opinet_proto::SecurityError| Failure::Broken(error.to_string());
                let token = random_token().map_err(broken)?;
                let server = serve(
                    (Ipv4Addr::LOCALHOST, 0).into(),
                    Security::plain(&token).map_err(broken)?,
                )?;
                let mut launcher =
                    Launcher::new(program, server.address, token, timeout, processes);
                launcher.fill()?;
                Seats::new(server, Some(launcher), ranges, timeout)
            }
        };
        Ok(Self {
            seats,
            merger,
            phase: Phase::Gathering,
            phase_began: Instant::now(),
            epoch: 0,
            breakages: Vec::new(),
            timeout,
        })
    }

    /// Where agents join.
    pub fn address(&self) -> SocketAddr {
        self.seats.server.address
    }

    fn enter(&mut self, phase: Phase) {
        (self.phase, self.phase_began) = (phase, Instant::now());
    }

    fn assign(&mut self, scenario: &Scenario, from: Option<&Snapshot>) {
        self.epoch += 1;
        self.breakages.clear();
        self.merger = Merger::new(scenario, &self.seats.ranges, from);
        for (place, spec) in scenario.blocks(&self.seats.ranges).enumerate() {
            let snapshot = from.map(|whole| {
                whole.part(spec.agents(), scenario.system.wiring.links_into(spec.agents()))
            });
            let assignment =
                v1::Assignment::new(spec, snapshot, |peer| self.seats.address(peer, place));
            let assignment =
                v1::Assignment { epoch: self.epoch, place: place as u32, ..assignment };
            self.seats.send(place, Kind::Assignment(Box::new(assignment)));
        }
        self.enter(Phase::Linking(self.seats.living()));
    }

    fn call_the_roll(&mut self) {
        if !matches!(self.phase, Phase::RollCall(_)) {
            self.epoch += 1;
            self.seats.living().into_iter().for_each(|place| {
                self.seats.send(place, Kind::Halt(v1::Halt { epoch: self.epoch }))
            });
            self.enter(Phase::RollCall(self.seats.living()));
        }
    }

    fn lose(&mut self, place: usize, cause: &str) {
        let description = self.seats.lose(place, cause);
        match &mut self.phase {
            Phase::RollCall(awaited) => _ = awaited.remove(&place),
            Phase::Running if self.merger.do_without(place) => {
                tracing::warn!("{description}; the others carry on")
            }
            _ => self.call_the_roll(),
        }
    }

    fn hear(&mut self, news: News, wall_clock: bool) -> Result<(), Failure> {
        let News { place, serial, message } = news;
        if matches!(self.phase, Phase::Gathering) || !self.seats.is_living(place, serial) {
            return Ok(());
        }
        let kind = match message {
            Ok(message) => message.kind.filter(|_| message.epoch == self.epoch),
            Err(cause) => {
                self.lose(place, &cause);
                None
            }
        };
        match (kind, &mut self.phase) {
            (
                Some(agent_message::Kind::Ready(_)),
                Phase::Linking(awaited) | Phase::RollCall(awaited),
            ) => _ = awaited.remove(&place),
            (Some(agent_message::Kind::Report(report)), Phase::Running) => {
                let fits = self.merger.accept(place, report);
                if !fits {
                    self.lose(place, "sent a report that does not fit its order");
                }
            }
            (Some(agent_message::Kind::Trouble(trouble)), phase) => {
                let (name, running) = (self.seats.name(place), matches!(phase, Phase::Running));
                let said: String =
                    trouble.description.chars().filter(|c| !c.is_control()).take(300).collect();
                let Some(peer) = trouble
                    .peer
                    .map(|peer| peer as usize)
                    .filter(|&peer| peer < self.seats.ranges.len())
                else {
                    return Err(Failure::Broken(format!("{name} cannot take part: {said}")));
                };
                let description =
                    format!("the link from {name} to {} broke: {said}", self.seats.name(peer));
                self.breakages.push(Breakage {
                    places: [place, peer],
                    description,
                    since: Instant::now(),
                });
                // On the wall clock the neighbour may just have died, which needs no rollback.
                if !(wall_clock && running) {
                    self.call_the_roll();
                }
            }
            _ => {}
        }
        Ok(())
    }

    /// Acts on what has been silent for too long. Pings find a dead process sooner than this; it is
    /// for one that answers pings and nothing else.
    fn enforce_deadlines(&mut self) {
        let patience = 2 * self.timeout;
        match &self.phase {
            Phase::Linking(_) if self.phase_began.elapsed() > 3 * patience => self.call_the_roll(),
            Phase::RollCall(awaited) if self.phase_began.elapsed() > patience => {
                awaited.clone().into_iter().for_each(|place| self.lose(place, "stopped answering"));
            }
            Phase::Running => {
                self.breakages.retain(|breakage| {
                    !breakage.places.iter().any(|&place| self.seats.is_lost(place))
                });
                if self.breakages.iter().any(|breakage| breakage.since.elapsed() > patience) {
                    self.call_the_roll();
                }
            }
            _ => {}
        }
    }

    fn conclude(&mut self, scenario: &Scenario) -> Result<Option<Update>, Failure> {
        Ok(match &self.phase {
            Phase::Linking(awaited) if awaited.is_empty() => {
                self.enter(Phase::Running);
                Some(Update::Started)
            }
            Phase::RollCall(awaited) if awaited.is_empty() => {
                self.enter(Phase::Gathering);
                let broken = self.breakages.drain(..).next().map(|breakage| breakage.description);
                let cause = self.seats.losses().or(broken);
                Some(Update::Lost(
                    cause.unwrap_or_else(|| "the agents did not link up in time".to_owned()),
                ))
            }
            Phase::Running => {
                let Some(mut collected) = self.merger.take() else { return Ok(None) };
                let links = scenario.system.wiring.sources.len();
                if collected
                    .report
                    .snapshot
                    .as_ref()
                    .is_some_and(|whole| !whole.fits(scenario.agents(), links))
                {
                    return Err(Failure::Broken("the agents' snapshots do not fit together; one of them breaks the protocol".to_owned()));
                }
                collected.foreign = self.seats.has_foreigners();
                Some(Update::Collected(Box::new(collected)))
            }
            _ => None,
        })
    }
}

impl Network for Cluster {
    fn poll(&mut self, scenario: &Scenario, from: Option<&Snapshot>) -> Result<Update, Failure> {
        if matches!(self.phase, Phase::Gathering) {
            match self.seats.gather()? {
                Gathered::All => self.assign(scenario, from),
                Gathered::Some(joined) => return Ok(Update::Gathering { joined }),
                Gathered::Lost(cause) => return Ok(Update::Lost(cause)),
            }
        }
        loop {
            self.enforce_deadlines();
            if let Some(update) = self.conclude(scenario)? {
                return Ok(update);
            }
            match self.seats.server.news() {
                Some(news) => self.hear(news, scenario.clock.is_wall())?,
                None => return Ok(Update::Pending),
            }
        }
    }

    fn order(&mut self, mut order: Order) -> Result<(), Failure> {
        if matches!(self.phase, Phase::Running) {
            self.merger.expect(&order);
            let controls = std::mem::take(&mut order.controls);
            let order = v1::Order::from(order);
            for place in 0..self.seats.ranges.len() {
                self.seats.send(
                    place,
                    Kind::Order(v1::Order {
                        controls: self.merger.controls_for(place, &controls),
                        ..order.clone()
                    }),
                );
            }
        }
        Ok(())
    }

    fn amend(&mut self, amendment: Amendment) {
        for place in 0..self.seats.ranges.len() {
            let controls = self.merger.controls_for(place, &amendment.controls);
            if !controls.is_empty() {
                self.seats.send(
                    place,
                    Kind::Amendment(v1::Amendment { first_tick: amendment.first, controls }),
                );
            }
        }
    }

    fn process_count(&self) -> usize {
        self.seats.ranges.len()
    }

    fn processes(&self) -> Vec<Process> {
        self.seats.processes()
    }

    fn kill(&mut self, agent: AgentIndex) -> bool {
        self.seats.kill(agent as usize)
    }

    fn finish(&mut self) {
        self.seats.completed = true;
    }
}
