//! Keeps a process at every place: finds them, speaks to them, and lets them go.

use super::door::Member;
use super::launcher::Launcher;
use super::server::Server;
use crate::Failure;
use crate::network::Process;
use opinet_proto::IMPLEMENTATION;
use opinet_proto::v1::Finish;
use opinet_proto::v1::coordinator_message::Kind;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::time::{Duration, Instant};
use tonic::Status;

const GATHERING_PAUSE: Duration = Duration::from_millis(2);
/// How long agents that others started get to hear that the run is over.
const FAREWELL: Duration = Duration::from_secs(2);
/// A message names at most this many lost processes.
const NAMED_LOSSES: usize = 3;

pub(super) enum Gathered {
    All,
    Some(usize),
    /// Processes of ours failed before they had all joined.
    Lost(String),
}

pub(super) struct Seats {
    /// Dropped before the server, so that children are gone before their connections close.
    launcher: Option<Launcher>,
    pub server: Server,
    /// The agents of each place.
    pub ranges: Vec<Range<usize>>,
    /// The processes of the present epoch.
    members: Vec<Member>,
    /// Those of them that are gone, and how.
    lost: BTreeMap<usize, String>,
    /// How long to wait for processes: in all if others start them, else for the next one.
    wait: Duration,
    /// While gathering: since when, and how many had joined.
    waiting: Option<(Instant, usize)>,
    pub completed: bool,
}

impl Seats {
    pub fn new(
        server: Server,
        launcher: Option<Launcher>,
        ranges: Vec<Range<usize>>,
        wait: Duration,
    ) -> Self {
        Self {
            launcher,
            server,
            ranges,
            members: Vec::new(),
            lost: BTreeMap::new(),
            wait,
            waiting: None,
            completed: false,
        }
    }

    /// Looks for a process for each place, starting ours where there is none.
    pub fn gather(&mut self) -> Result<Gathered, Failure> {
        let held = self.server.roster.held();
        let joined = held.iter().filter(|&&held| held).count();
        if joined == held.len()
            && let Some(members) = self.server.roster.members().into_iter().collect()
        {
            (self.members, self.waiting) = (members, None);
            self.lost.clear();
            return Ok(Gathered::All);
        }
        let (since, before) = self.waiting.get_or_insert((Instant::now(), joined));
        let Some(launcher) = &mut self.launcher else {
            if since.elapsed() > self.wait {
                return Err(Failure::Missing {
                    missing: held.len() - joined,
                    wanted: held.len(),
                    seconds: self.wait.as_secs_f64(),
                });
            }
            // Only departures can come now, and the roster shows those.
            self.server.news();
            return Ok(Gathered::Some(joined));
        };
        if launcher.fill()? || joined != *before {
            (*since, *before) = (Instant::now(), joined);
        }
        let overdue = since.elapsed() > self.wait;
        let mut failed = Vec::new();
        for place in (0..held.len()).filter(|&place| !held[place]) {
            let exited =
                launcher.exited(place).map(|status| format!("ended as it started ({status})"));
            if let Some(cause) =
                exited.or(overdue.then(|| "stopped answering as it started".to_owned()))
            {
                failed.push(format!("{} {cause}", name(&self.ranges[place], launcher.pid(place))));
                launcher.remove(place);
            }
        }
        if let Some(cause) = summarise(&failed) {
            return Ok(Gathered::Lost(cause));
        }
        std::thread::sleep(GATHERING_PAUSE);
        Ok(Gathered::Some(joined))
    }

    /// The agents and process of `place`, for people.
    pub fn name(&self, place: usize) -> String {
        name(&self.ranges[place], Some(self.members[place].hello.pid))
    }

    /// Where the process of `caller` can reach that of `place`.
    pub fn address(&self, place: usize, caller: usize) -> String {
        self.members[place].address_for(&self.members[caller])
    }

    pub fn send(&self, place: usize, kind: Kind) {
        if let Some(member) = self.members.get(place).filter(|_| !self.is_lost(place)) {
            member.send(kind);
        }
    }

    pub fn is_lost(&self, place: usize) -> bool {
        self.lost.contains_key(&place)
    }

    /// Whether the connection `serial` is the one at `place` in this epoch, and not lost.
    pub fn is_living(&self, place: usize, serial: u64) -> bool {
        self.members[place].serial == serial && !self.is_lost(place)
    }

    pub fn living(&self) -> BTreeSet<usize> {
        (0..self.members.len()).filter(|&place| !self.is_lost(place)).collect()
    }

    /// Gives up the process of `place`, and describes that.
    pub fn lose(&mut self, place: usize, cause: &str) -> String {
        let description = format!("{} {cause}", self.name(place));
        let reason = Status::invalid_argument(format!("it {cause}"));
        self.server.roster.vacate(place, self.members[place].serial, reason);
        if let Some(launcher) = &mut self.launcher {
            launcher.remove(place);
        }
        self.lost.insert(place, description.clone());
        description
    }

    /// The losses of this epoch, for people.
    pub fn losses(&self) -> Option<String> {
        summarise(&self.lost.values().cloned().collect::<Vec<_>>())
    }

    pub fn has_foreigners(&self) -> bool {
        self.members.iter().any(|member| member.hello.implementation != IMPLEMENTATION)
    }

    pub fn processes(&self) -> Vec<Process> {
        let process = |(place, member): (usize, &Member)| Process {
            agents: self.ranges[place].clone(),
            pid: member.hello.pid,
            address: member.hello.address.clone(),
            alive: !self.is_lost(place),
        };
        self.members.iter().enumerate().map(process).collect()
    }

    pub fn kill(&mut self, agent: usize) -> bool {
        let place = self.ranges.iter().position(|range| range.contains(&agent));
        place.zip(self.launcher.as_mut()).is_some_and(|(place, launcher)| launcher.kill(place))
    }
}

impl Drop for Seats {
    fn drop(&mut self) {
        if self.launcher.is_some() {
            return;
        }
        for member in self.server.roster.members().into_iter().flatten() {
            member.send(Kind::Finish(Finish { completed: self.completed }));
        }
        let began = Instant::now();
        while self.server.roster.held().contains(&true) && began.elapsed() < FAREWELL {
            self.server.news();
        }
    }
}

fn name(agents: &Range<usize>, pid: Option<u32>) -> String {
    let process = pid.map(|pid| format!(" (process {pid})")).unwrap_or_default();
    match agents.len() {
        1 => format!("agent {}{process}", agents.end),
        _ => format!("the block of agents {}..{}{process}", agents.start + 1, agents.end),
    }
}

fn summarise(losses: &[String]) -> Option<String> {
    let named = losses.get(..NAMED_LOSSES).unwrap_or(losses).join(", ");
    match losses.len() {
        0 => None,
        1..=NAMED_LOSSES => Some(named),
        count => Some(format!("{named}, and {} more processes were lost", count - NAMED_LOSSES)),
    }
}
