//! Keeps a process at every place: finds them, speaks to them, and lets them go.

use super::launcher::Launcher;
use super::roster::{Member, News, Roster, check_features};
use crate::Failure;
use crate::network::Process;
use opinet_model::{Feature, InputError};
use opinet_proto::IMPLEMENTATION;
use opinet_proto::v1::Finish;
use opinet_proto::v1::coordinator_message::Kind;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use tonic::Status;

/// A message names at most this many lost processes.
const NAMED_LOSSES: usize = 3;
/// What gRPC libraries accept unless they are told otherwise.
const USUAL_MESSAGE_LIMIT: usize = 4 << 20;

/// What members have said, in the order in which it came.
pub(crate) trait Inbox: Send {
    fn take(&mut self) -> Option<News>;

    /// Blocks until there is news, or for `longest`.
    fn wait(&mut self, longest: Duration);

    /// Blocks briefly, until all members have left.
    fn wait_for_departures(&mut self);
}

/// Where processes come from.
pub(crate) enum Source {
    Launched(Box<dyn Launcher>),
    /// See [`super::Agents::Awaited`].
    Awaited {
        wait: Duration,
        returning: Arc<AtomicBool>,
    },
}

pub(super) enum Gathered {
    All,
    Some(usize),
    /// Processes of ours failed before they had all joined.
    Lost(String),
}

pub(crate) struct Members {
    /// Dropped before the inbox, so that children are gone before their connections close.
    source: Source,
    pub inbox: Box<dyn Inbox>,
    pub roster: Roster,
    /// The agents of each place.
    pub ranges: Vec<Range<usize>>,
    /// The processes of the present epoch.
    members: Vec<Member>,
    /// Those of them that are gone, and how.
    lost: BTreeMap<usize, String>,
    /// Those of another implementation that have been sent more than is usually accepted.
    overfed: BTreeSet<usize>,
    /// While gathering: since when, and how many had joined.
    waiting: Option<(Duration, usize)>,
    pub completed: bool,
}

impl Members {
    pub fn new(
        source: Source,
        inbox: Box<dyn Inbox>,
        roster: Roster,
        ranges: Vec<Range<usize>>,
    ) -> Self {
        Self {
            source,
            inbox,
            roster,
            ranges,
            members: Vec::new(),
            lost: BTreeMap::new(),
            overfed: BTreeSet::new(),
            waiting: None,
            completed: false,
        }
    }

    /// Looks for a process for each place, starting ours where there is none. One of ours has
    /// `timeout` to join.
    pub(super) fn gather(&mut self, now: Duration, timeout: Duration) -> Result<Gathered, Failure> {
        // Only departures can come now, and the roster shows those.
        while self.inbox.take().is_some() {}
        let held = self.roster.held();
        let joined = held.iter().filter(|&&held| held).count();
        if joined == held.len()
            && let Some(members) = self.roster.members().into_iter().collect()
        {
            (self.members, self.waiting) = (members, None);
            self.lost.clear();
            self.overfed.clear();
            return Ok(Gathered::All);
        }
        let (since, before) = self.waiting.get_or_insert((now, joined));
        let launcher = match &mut self.source {
            Source::Launched(launcher) => launcher,
            Source::Awaited { wait, .. } if now - *since <= *wait => {
                return Ok(Gathered::Some(joined));
            }
            Source::Awaited { wait, .. } => {
                return Err(Failure::Missing {
                    missing: held.len() - joined,
                    wanted: held.len(),
                    seconds: wait.as_secs_f64(),
                });
            }
        };
        if launcher.fill()? || joined != *before {
            (*since, *before) = (now, joined);
        }
        let overdue = now - *since > timeout;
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
        Ok(summarise(&failed).map_or(Gathered::Some(joined), Gathered::Lost))
    }

    /// Refuses what a process that has joined could not do.
    pub fn check(&self, needed: &[Feature]) -> Result<(), InputError> {
        self.roster.members().into_iter().flatten().try_for_each(|member| {
            let place = || format!("the agent at {}", member.hello.address);
            check_features(&member.hello, needed)
                .map_err(|refusal| InputError::new(place(), refusal.message()))
        })
    }

    /// The agents and process of `place`, for people.
    pub fn name(&self, place: usize) -> String {
        name(&self.ranges[place], Some(self.members[place].hello.pid))
    }

    /// Where the process of `caller` can reach that of `place`.
    pub fn address(&self, place: usize, caller: usize) -> String {
        self.members[place].address_for(&self.members[caller])
    }

    /// The names of `places`, followed by `what`.
    pub fn names(&self, places: &BTreeSet<usize>, what: &str) -> String {
        let named: Vec<String> =
            places.iter().take(NAMED_LOSSES).map(|&place| self.name(place)).collect();
        let more = if places.len() > NAMED_LOSSES { " and others" } else { "" };
        format!("{}{more} {what}", named.join(", "))
    }

    pub fn send(&mut self, place: usize, kind: Kind) {
        if let Some(member) = self.members.get(place).filter(|_| !self.lost.contains_key(&place)) {
            if member.hello.implementation != IMPLEMENTATION
                && kind.encoded_len() > USUAL_MESSAGE_LIMIT
            {
                self.overfed.insert(place);
            }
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
        let hint = match self.overfed.contains(&place) {
            true => {
                " after a message above 4 MiB, which gRPC refuses unless the agent raises its limit"
            }
            false => "",
        };
        let description = format!("{} {cause}{hint}", self.name(place));
        let reason = Status::invalid_argument(format!("it {cause}"));
        self.roster.vacate(place, self.members[place].serial, reason);
        if let Source::Launched(launcher) = &mut self.source {
            launcher.remove(place);
        }
        self.lost.insert(place, description.clone());
        description
    }

    /// The losses of this epoch, for people.
    pub fn losses(&self) -> Option<String> {
        summarise(&self.lost.values().cloned().collect::<Vec<_>>())
    }

    pub fn has(&self, place: usize, feature: Feature) -> bool {
        self.members
            .get(place)
            .is_some_and(|member| check_features(&member.hello, &[feature]).is_ok())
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
        match (place, &mut self.source) {
            (Some(place), Source::Launched(launcher)) => launcher.kill(place),
            _ => false,
        }
    }
}

impl Drop for Members {
    fn drop(&mut self) {
        if let Source::Awaited { returning, .. } = &self.source
            && (self.completed || !returning.load(Ordering::SeqCst))
        {
            for member in self.roster.members().into_iter().flatten() {
                member.send(Kind::Finish(Finish { completed: self.completed }));
            }
            self.inbox.wait_for_departures();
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
