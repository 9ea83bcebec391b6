//! The coordinator's gRPC service: gives each process that may join a place, and passes on what it says.

use opinet_proto::PROTOCOL;
use opinet_proto::transport::{Responder, Responses, Transport};
use opinet_proto::v1::coordinator_server::Coordinator;
use opinet_proto::v1::{
    AgentMessage, CoordinatorMessage, Hello, Welcome, agent_message, coordinator_message,
};
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use tokio::sync::mpsc;
use tonic::{Request, Response, Status, Streaming};

const LONGEST_NAME: usize = 300;

/// One connection of a process that has a place.
#[derive(Debug, Clone)]
pub(super) struct Member {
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
pub(super) struct News {
    pub place: usize,
    pub serial: u64,
    /// A message, or why the connection ended.
    pub message: Result<AgentMessage, String>,
}

/// Who holds each place.
#[derive(Debug, Clone)]
pub(super) struct Roster(Arc<Mutex<Places>>);

#[derive(Debug)]
struct Places {
    members: Vec<Option<Member>>,
    serials: u64,
}

impl Roster {
    pub fn new(places: usize) -> Self {
        Self(Arc::new(Mutex::new(Places { members: vec![None; places], serials: 0 })))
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

    /// Frees `place`, if the connection `serial` still holds it, and tells the process why.
    pub fn vacate(&self, place: usize, serial: u64, reason: Status) {
        if let Some(member) = self.lock().members[place].take_if(|member| member.serial == serial) {
            member.sender.send(Err(reason)).ok();
        }
    }
}

pub(super) struct Door {
    pub transport: Transport,
    pub run: String,
    pub roster: Roster,
    pub news: mpsc::Sender<News>,
}

impl Door {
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
        if port.is_none()
            || ![&hello.address, &hello.implementation, &hello.instance].iter().all(printable)
        {
            return Err(Status::invalid_argument(
                "its hello needs an address of the form host:port, and short names",
            ));
        }
        Ok(())
    }

    /// Seats a process, and returns its place and the connection that it replaces there, if any.
    fn seat(&self, mut member: Member) -> Result<(usize, u64, Option<Member>), Status> {
        let mut places = self.roster.lock();
        let (members, hello) = (&places.members, &member.hello);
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
        member.serial = places.serials;
        member.send(coordinator_message::Kind::Welcome(Welcome { run: self.run.clone() }));
        tracing::debug!(
            "process {} at {} took place {place}",
            member.hello.pid,
            member.hello.address
        );
        Ok((place, member.serial, places.members[place].replace(member)))
    }

    async fn admit(
        &self,
        request: Request<Streaming<AgentMessage>>,
    ) -> Result<Responses<CoordinatorMessage>, Status> {
        self.transport.security.admit(&request)?;
        let reached_at = request.local_addr();
        let mut messages = request.into_inner();
        let Some(agent_message::Kind::Hello(hello)) =
            self.transport.greeting(&mut messages).await?.kind
        else {
            return Err(Status::invalid_argument("its first message must be a Hello"));
        };
        self.check(&hello)?;
        let (sender, receiver) = mpsc::unbounded_channel();
        let (place, serial, replaced) =
            self.seat(Member { serial: 0, hello, reached_at, sender })?;
        let (news, roster) = (self.news.clone(), self.roster.clone());
        tokio::spawn(async move {
            if let Some(Member { serial, .. }) = replaced {
                news.send(News {
                    place,
                    serial,
                    message: Err("lost its connection and came back".to_owned()),
                })
                .await
                .ok();
            }
            let ending = loop {
                match messages.message().await {
                    Ok(Some(message)) => {
                        drop(news.send(News { place, serial, message: Ok(message) }).await)
                    }
                    Ok(None) => break Status::unavailable("the call was ended"),
                    Err(status) => break status,
                }
            };
            roster.vacate(place, serial, ending);
            news.send(News { place, serial, message: Err("died or stopped answering".to_owned()) })
                .await
                .ok();
        });
        Ok(receiver.into())
    }
}

#[tonic::async_trait]
impl Coordinator for Door {
    type JoinStream = Responses<CoordinatorMessage>;

    async fn join(
        &self,
        request: Request<Streaming<AgentMessage>>,
    ) -> Result<Response<Self::JoinStream>, Status> {
        let caller = request
            .remote_addr()
            .map_or_else(|| "a caller".to_owned(), |address| address.to_string());
        let admitted = self.admit(request).await;
        admitted
            .map(Response::new)
            .inspect_err(|status| tracing::warn!("refused {caller}: {}", status.message()))
    }
}
