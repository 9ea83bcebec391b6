//! Who holds each place. Processes join on the server's thread, while the caller plans or writes.

use opinet_model::Feature;
use opinet_proto::PROTOCOL;
use opinet_proto::transport::Responder;
use opinet_proto::v1::{AgentMessage, CoordinatorMessage, Hello, Welcome, coordinator_message};
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use tokio::sync::mpsc;
use tonic::Status;

const LONGEST_NAME: usize = 300;

/// One connection of a process that has a place.
#[derive(Debug, Clone)]
pub(crate) struct Member {
    /// Tells this connection from earlier ones at the same place.
    pub serial: u64,
    pub hello: Hello,
    /// Our own address as this process reached it.
    reached_at: Option<SocketAddr>,
    sender: Responder<CoordinatorMessage>,
}

impl Member {
    /// A failure shows as the member leaving, and is handled then.
    pub fn send(&self, kind: coordinator_message::Kind) {
        self.sender.send(Ok(CoordinatorMessage { kind: Some(kind) })).ok();
    }

    /// Where `caller` can reach this member. One that is on our host may know itself only by a
    /// loopback address, which means nothing elsewhere.
    pub fn address_for(&self, caller: &Member) -> String {
        match (self.hello.address.parse::<SocketAddr>(), caller.reached_at) {
            (Ok(own), Some(host))
                if own.ip().is_loopback() && !host.ip().to_canonical().is_loopback() =>
            {
                SocketAddr::new(host.ip().to_canonical(), own.port()).to_string()
            }
            _ => self.hello.address.clone(),
        }
    }
}

/// What a member's connection brought.
#[derive(Debug)]
pub(crate) struct News {
    pub place: usize,
    pub serial: u64,
    /// A message, or why the connection ended.
    pub message: Result<AgentMessage, String>,
}

/// A place that has just been taken.
pub(crate) struct Admission {
    pub place: usize,
    pub serial: u64,
    /// What is sent to the process.
    pub messages: mpsc::UnboundedReceiver<Result<CoordinatorMessage, Status>>,
    /// The end of the connection that the same process had there before.
    pub replaced: Option<News>,
}

#[derive(Debug, Clone)]
pub(crate) struct Roster(Arc<Mutex<Places>>);

#[derive(Debug)]
struct Places {
    run: String,
    members: Vec<Option<Member>>,
    serials: u64,
    needed: Vec<Feature>,
}

/// Refuses an agent that lacks any of `needed`.
pub(crate) fn check_features(hello: &Hello, needed: &[Feature]) -> Result<(), Status> {
    let lacking = needed
        .iter()
        .map(|feature| feature.name())
        .filter(|name| !hello.features.iter().any(|has| has == name));
    match lacking.map(|name| format!("`{name}`")).collect::<Vec<_>>().join(" and ") {
        none if none.is_empty() => Ok(()),
        names => Err(Status::failed_precondition(format!(
            "it lacks the feature {names}, which this run needs; use a release of the agent that has it"
        ))),
    }
}

impl Roster {
    pub fn new(run: String, places: usize, needed: Vec<Feature>) -> Self {
        Self(Arc::new(Mutex::new(Places { run, members: vec![None; places], serials: 0, needed })))
    }

    fn lock(&self) -> MutexGuard<'_, Places> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn members(&self) -> Vec<Option<Member>> {
        self.lock().members.clone()
    }

    /// Which places are held.
    pub fn held(&self) -> Vec<bool> {
        self.lock().members.iter().map(Option::is_some).collect()
    }

    /// From now on, gives places only to those who have `needed`, and takes them from the others.
    pub fn require(&self, needed: Vec<Feature>) {
        let mut places = self.lock();
        for held in &mut places.members {
            if let Some(member) = held
                && let Err(refusal) = check_features(&member.hello, &needed)
            {
                tracing::warn!("refused {}: {}", member.hello.address, refusal.message());
                member.sender.send(Err(refusal)).ok();
                *held = None;
            }
        }
        places.needed = needed;
    }

    /// Frees `place`, if the connection `serial` still holds it, and tells the process why.
    pub fn vacate(&self, place: usize, serial: u64, reason: Status) {
        if let Some(member) = self.lock().members[place].take_if(|member| member.serial == serial) {
            member.sender.send(Err(reason)).ok();
        }
    }

    /// Frees the place of a connection that has ended, and returns the news of that.
    pub fn depart(&self, place: usize, serial: u64, ending: Status) -> News {
        self.vacate(place, serial, ending);
        News { place, serial, message: Err("died or stopped answering".to_owned()) }
    }

    /// Gives a process a place, and welcomes it.
    pub fn admit(&self, hello: Hello, reached_at: Option<SocketAddr>) -> Result<Admission, Status> {
        let mut places = self.lock();
        places.check(&hello)?;
        let members = &places.members;
        let same = |held: &Option<Member>| {
            held.as_ref().is_some_and(|held| {
                !hello.instance.is_empty() && held.hello.instance == hello.instance
            })
        };
        let wished = hello
            .place
            .map(|place| place as usize)
            .filter(|&place| matches!(members.get(place), Some(None)));
        let Some(place) = members
            .iter()
            .position(same)
            .or(wished)
            .or_else(|| members.iter().position(Option::is_none))
        else {
            return Err(Status::already_exists(format!(
                "all {} places are taken; start no more agents than that",
                members.len()
            )));
        };
        places.serials += 1;
        tracing::debug!("process {} at {} took place {place}", hello.pid, hello.address);
        let ((sender, messages), serial) = (mpsc::unbounded_channel(), places.serials);
        let member = Member { serial, hello, reached_at, sender };
        member.send(coordinator_message::Kind::Welcome(Welcome { run: places.run.clone() }));
        let replaced = places.members[place].replace(member).map(|before| News {
            place,
            serial: before.serial,
            message: Err("lost its connection and came back".to_owned()),
        });
        Ok(Admission { place, serial, messages, replaced })
    }
}

impl Places {
    fn check(&self, hello: &Hello) -> Result<(), Status> {
        if hello.protocol != PROTOCOL {
            let theirs = hello.protocol;
            return Err(Status::failed_precondition(format!(
                "it speaks protocol version {theirs}, and the coordinator speaks {PROTOCOL}; use a release of the agent that does too"
            )));
        }
        if !hello.run.is_empty() && hello.run != self.run {
            return Err(Status::failed_precondition(
                "it belongs to an earlier run; start a new agent for this one",
            ));
        }
        let port = hello.address.rsplit_once(':').and_then(|(_, port)| port.parse::<u16>().ok());
        let printable =
            |text: &&String| text.len() <= LONGEST_NAME && !text.contains(char::is_control);
        let is_local =
            hello.place.is_some() && hello.address.starts_with(opinet_proto::transport::LOCAL);
        if port.is_none() && !is_local
            || ![&hello.address, &hello.implementation, &hello.instance].iter().all(printable)
        {
            return Err(Status::invalid_argument(
                "its hello needs an address of the form host:port, and short names",
            ));
        }
        check_features(hello, &self.needed)
    }
}
