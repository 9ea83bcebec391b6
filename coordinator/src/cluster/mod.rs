//! A network of agent processes.
//!
//! It gathers a process for each place, assigns them their blocks, and runs. When a process or a
//! link is lost it calls the roll, to learn of everyone who is gone at once, and then gathers again.

pub(crate) mod launcher;
pub(crate) mod members;
mod merge;
mod open;
pub(crate) mod roster;
mod server;
mod service;
mod size;
mod watchdog;

pub use open::{Agents, ClusterOptions};

use crate::network::{LONGEST_WAIT, Network, Process, Update};
use crate::{Checkpoint, Failure};
use members::{Gathered, Members};
use merge::Merger;
use opinet_model::block::{Amendment, BlockSpec, Order};
use opinet_model::event::Event;
use opinet_model::{Feature, InputError, Tick};
use opinet_proto::v1::coordinator_message::Kind;
use opinet_proto::v1::{self, agent_message};
use opinet_scenario::Scenario;
use roster::News;
use std::collections::BTreeSet;
use std::time::Duration;
use watchdog::Watchdog;

/// Nothing wakes us when a process joins.
const GATHERING_PAUSE: Duration = Duration::from_millis(2);
/// A longer gap between two polls is our own absence, and is not held against the agents.
const LONGEST_GAP: Duration = Duration::from_millis(100);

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
    since: Duration,
}

/// Agents in processes of their own. Dropping it ends those that it started.
pub struct Cluster {
    members: Members,
    merger: Merger,
    watchdog: Watchdog,
    phase: Phase,
    phase_began: Duration,
    epoch: u64,
    /// Events that were added since the agents were given theirs.
    unannounced: Vec<Event>,
    breakages: Vec<Breakage>,
    /// Why the roll was called, if it was for silence.
    silence: Option<String>,
    timeout: Duration,
    /// The time for which we have been listening, and the caller's time at the last poll.
    now: Duration,
    polled: Option<Duration>,
}

impl Cluster {
    pub(crate) fn new(scenario: &Scenario, members: Members, timeout: Duration) -> Self {
        Self {
            merger: Merger::new(scenario, &members.ranges, &Checkpoint::default(), |_| true),
            watchdog: Watchdog::new(timeout, None, 0),
            members,
            phase: Phase::Gathering,
            phase_began: Duration::ZERO,
            epoch: 0,
            unannounced: Vec::new(),
            breakages: Vec::new(),
            silence: None,
            timeout,
            now: Duration::ZERO,
            polled: None,
        }
    }

    /// How long a process that answers pings may say nothing else. Pings find a dead one sooner.
    fn patience(&self) -> Duration {
        2 * self.timeout
    }

    fn enter(&mut self, phase: Phase) {
        (self.phase, self.phase_began) = (phase, self.now);
    }

    fn assign(&mut self, scenario: &Scenario, from: &Checkpoint) {
        self.epoch += 1;
        self.breakages.clear();
        self.unannounced.clear();
        let (ranges, absent) = (self.members.ranges.clone(), from.absent());
        self.merger =
            Merger::new(scenario, &ranges, from, |place| self.members.has(place, Feature::Pulse));
        self.watchdog = Watchdog::new(self.patience(), scenario.clock.wall_tick(), from.tick());
        for (place, spec) in scenario.blocks(&ranges).enumerate() {
            let spec = BlockSpec { absent: absent.clone(), ..spec };
            let snapshot = from.snapshot.as_ref().map(|whole| {
                whole.part(spec.agents(), scenario.system.wiring.links_into(spec.agents()))
            });
            let assignment =
                v1::Assignment::new(spec, snapshot, |peer| self.members.address(peer, place));
            let assignment =
                v1::Assignment { epoch: self.epoch, place: place as u32, ..assignment };
            self.members.send(place, Kind::Assignment(Box::new(assignment)));
        }
        self.enter(Phase::Linking(self.members.living()));
    }

    fn call_the_roll(&mut self) {
        if !matches!(self.phase, Phase::RollCall(_)) {
            self.epoch += 1;
            self.members.living().into_iter().for_each(|place| {
                self.members.send(place, Kind::Halt(v1::Halt { epoch: self.epoch }))
            });
            self.enter(Phase::RollCall(self.members.living()));
        }
    }

    fn lose(&mut self, place: usize, cause: &str) {
        let description = self.members.lose(place, cause);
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
        if matches!(self.phase, Phase::Gathering) || !self.members.is_living(place, serial) {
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
            (Some(agent_message::Kind::Stage(row)), Phase::Running) => {
                match self.merger.share_stage(place, row.opinions) {
                    Ok(mean) => {
                        for (place, mean) in
                            (0..self.members.ranges.len()).zip(mean.into_iter().cycle())
                        {
                            self.members.send(place, Kind::Mean(v1::Mean { mean: Some(mean) }));
                        }
                    }
                    Err(mismatch) => self.lose(place, mismatch.0),
                }
            }
            (Some(agent_message::Kind::Trouble(trouble)), phase) => {
                let (name, running) = (self.members.name(place), matches!(phase, Phase::Running));
                let said: String =
                    trouble.description.chars().filter(|c| !c.is_control()).take(300).collect();
                let Some(peer) = trouble
                    .peer
                    .map(|peer| peer as usize)
                    .filter(|&peer| peer < self.members.ranges.len())
                else {
                    return Err(Failure::Broken(format!("{name} cannot take part: {said}")));
                };
                let description =
                    format!("the link from {name} to {} broke: {said}", self.members.name(peer));
                self.breakages.push(Breakage {
                    places: [place, peer],
                    description,
                    since: self.now,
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

    /// Acts on what has been silent for too long.
    fn enforce_deadlines(&mut self) {
        let (patience, waited) = (self.patience(), self.now - self.phase_began);
        match &self.phase {
            Phase::Linking(awaited) if waited > 3 * patience => {
                self.silence = Some(self.members.names(awaited, "did not link up in time"));
                self.call_the_roll();
            }
            Phase::RollCall(awaited) if waited > patience => {
                awaited.clone().into_iter().for_each(|place| self.lose(place, "stopped answering"));
            }
            Phase::Running
                if self.watchdog.is_overdue(self.now) && !self.merger.awaited().is_empty() =>
            {
                let (awaited, what) = (
                    self.merger.awaited(),
                    format!("gave no report for {} s (twice --timeout)", patience.as_secs_f64()),
                );
                if self.watchdog.needs_nobody() {
                    awaited.into_iter().for_each(|place| self.lose(place, &what));
                } else {
                    // Most of them only wait for the one at fault, who will fail the roll call, or
                    // else the first tick of the next epoch.
                    self.silence = Some(self.members.names(&awaited, &what));
                    self.call_the_roll();
                }
            }
            Phase::Running => {
                self.breakages.retain(|breakage| {
                    !breakage.places.iter().any(|&place| self.members.is_lost(place))
                });
                if self.breakages.iter().any(|breakage| self.now - breakage.since > patience) {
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
                let silence = self.silence.take();
                Some(Update::Lost(self.members.losses().or(silence).or(broken).unwrap_or_default()))
            }
            Phase::Running => {
                let Some(mut collected) = self.merger.take(scenario) else { return Ok(None) };
                if collected.report.snapshot.as_ref().is_some_and(|whole| !scenario.admits(whole)) {
                    return Err(Failure::Broken("the agents' snapshots do not fit together; one of them breaks the protocol".to_owned()));
                }
                self.watchdog.collected(self.now);
                collected.foreign = self.members.has_foreigners();
                Some(Update::Collected(Box::new(collected)))
            }
            _ => None,
        })
    }
}

impl Network for Cluster {
    fn poll(
        &mut self,
        now: Duration,
        scenario: &Scenario,
        from: &Checkpoint,
    ) -> Result<Update, Failure> {
        self.now += now.saturating_sub(self.polled.replace(now).unwrap_or(now)).min(LONGEST_GAP);
        if matches!(self.phase, Phase::Gathering) {
            let absence = (!from.tally.absences.is_empty()).then_some(Feature::Absence);
            self.members.roster.require(scenario.features().into_iter().chain(absence).collect());
            match self.members.gather(self.now, self.timeout)? {
                Gathered::All => self.assign(scenario, from),
                Gathered::Some(joined) => return Ok(Update::Gathering { joined }),
                Gathered::Lost(cause) => return Ok(Update::Lost(cause)),
            }
        }
        loop {
            if let Some(update) = self.conclude(scenario)? {
                return Ok(update);
            }
            match self.members.inbox.take() {
                Some(news) => self.hear(news, scenario.clock.is_wall())?,
                None => {
                    self.enforce_deadlines();
                    return Ok(self.conclude(scenario)?.unwrap_or(Update::Pending));
                }
            }
        }
    }

    fn wait(&mut self) {
        let gathering = matches!(self.phase, Phase::Gathering);
        self.members.inbox.wait(if gathering { GATHERING_PAUSE } else { LONGEST_WAIT });
    }

    fn longest_order(&self) -> Tick {
        self.watchdog.longest_order
    }

    fn check_event(&self, scenario: &Scenario, event: &Event) -> Result<(), InputError> {
        self.members.check(event.action.feature().as_slice())?;
        size::check(scenario, &self.members.ranges, Some(event))
    }

    fn announce(&mut self, event: Event) {
        self.unannounced.push(event);
    }

    fn order(&mut self, mut order: Order) -> Result<(), Failure> {
        if matches!(self.phase, Phase::Running) {
            self.merger.expect(&order);
            self.watchdog.ordered(self.now, order.until);
            order.events = std::mem::take(&mut self.unannounced);
            let controls = std::mem::take(&mut order.controls);
            let order = v1::Order::from(order);
            for place in 0..self.members.ranges.len() {
                self.members
                    .send(place, Kind::Order(self.merger.order_for(place, &order, &controls)));
            }
        }
        Ok(())
    }

    fn restart(&mut self) {
        self.enter(Phase::Gathering);
    }

    fn amend(&mut self, amendment: Amendment) {
        for place in 0..self.members.ranges.len() {
            let controls = self.merger.controls_for(place, &amendment.controls);
            if !controls.is_empty() {
                self.members.send(
                    place,
                    Kind::Amendment(v1::Amendment { first_tick: amendment.first, controls }),
                );
            }
        }
    }

    fn process_count(&self) -> usize {
        self.members.ranges.len()
    }

    fn processes(&self) -> Vec<Process> {
        self.members.processes()
    }

    fn kill(&mut self, agent: usize) -> bool {
        self.members.kill(agent)
    }

    fn finish(&mut self) {
        self.members.completed = true;
    }
}
