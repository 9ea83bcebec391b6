//! What an agent process does with each message. The caller owns the sockets and the clock.

use crate::epoch::{Call, Epoch, Link, Next};
use opinet_model::block::{Amendment, Mismatch};
use opinet_proto::v1::coordinator_message::Kind;
use opinet_proto::v1::{AgentMessage, PeerHello, PeerMessage, Ready, Trouble, agent_message};
use std::time::Duration;

/// Calls for an epoch whose assignment has not come yet. One from each peer is the most needed.
const EARLY_CALLS: usize = 10_000;

/// An agent process, for as long as one connection to the coordinator lasts.
pub struct Agent<L> {
    /// The run that it was welcomed to.
    pub run: String,
    /// The number of the last assignment or halt.
    number: u64,
    epoch: Option<Epoch<L>>,
    early: Vec<(PeerHello, L)>,
    /// The most peers that the process can have connections to.
    most_peers: usize,
    messages: Vec<agent_message::Kind>,
    calls: Vec<Call>,
}

impl<L: Link> Agent<L> {
    /// An agent that waits for its welcome. `run` is the one that it was in before, if any.
    pub fn new(run: String, most_peers: usize) -> Self {
        Self {
            run,
            number: 0,
            epoch: None,
            early: Vec::new(),
            most_peers,
            messages: Vec::new(),
            calls: Vec::new(),
        }
    }

    /// Follows the coordinator. `Finish` is for the caller to act on.
    pub fn obey(&mut self, message: Kind) {
        if let Err(problem) = self.try_to_obey(message) {
            self.epoch = None;
            tracing::warn!("{problem}");
            self.trouble(problem, None);
        }
    }

    fn try_to_obey(&mut self, message: Kind) -> Result<(), String> {
        let lost = |mismatch: Mismatch| format!("it cannot follow the coordinator: {mismatch}");
        match (message, &mut self.epoch) {
            (Kind::Welcome(welcome), _) => self.run = welcome.run,
            (Kind::Halt(halt), _) => {
                self.enter(halt.epoch);
                self.messages.push(agent_message::Kind::Ready(Ready {}));
            }
            (Kind::Assignment(assignment), _) => {
                self.enter(assignment.epoch);
                if assignment.peers.len() > self.most_peers {
                    return Err(format!(
                        "it has {} neighbouring processes, but its limit on open files allows {}; raise it with `ulimit -n`, or use fewer --processes",
                        assignment.peers.len(),
                        self.most_peers
                    ));
                }
                let (epoch, calls) = Epoch::start(*assignment, &self.run).map_err(lost)?;
                (self.epoch, self.calls) = (Some(epoch), calls);
                std::mem::take(&mut self.early)
                    .into_iter()
                    .for_each(|(hello, link)| self.admit(hello, link));
            }
            (Kind::Order(order), Some(epoch)) => {
                order
                    .into_order(&epoch.worker.rule().scope)
                    .and_then(|order| epoch.worker.order(order))
                    .map_err(lost)?;
            }
            (Kind::Amendment(amendment), Some(epoch)) => {
                epoch.worker.amend(&Amendment {
                    first: amendment.first_tick,
                    controls: amendment.controls,
                });
            }
            (Kind::Mean(mean), Some(epoch)) => epoch.worker.take_mean(mean.mean()),
            _ => {}
        }
        Ok(())
    }

    fn enter(&mut self, number: u64) {
        (self.epoch, self.number) = (None, number);
        self.messages.clear();
        self.calls.clear();
    }

    fn trouble(&mut self, description: String, peer: Option<u32>) {
        self.messages.push(agent_message::Kind::Trouble(Trouble { description, peer }));
    }

    /// Takes a neighbour's call.
    pub fn admit(&mut self, hello: PeerHello, link: L) {
        match &mut self.epoch {
            _ if hello.run != self.run && !self.run.is_empty() => {
                link.refuse("this agent is in another run")
            }
            Some(epoch) if hello.epoch == self.number => epoch.admit(hello.place, link),
            _ if hello.epoch > self.number && self.early.len() < EARLY_CALLS => {
                self.early.push((hello, link))
            }
            _ => link.refuse("that epoch is over"),
        }
    }

    /// Takes the outcome of one of [`Self::calls`].
    pub fn called(&mut self, call: &Call, outcome: Result<L, String>) {
        let Some(epoch) = self.epoch.as_mut().filter(|_| call.hello.epoch == self.number) else {
            return;
        };
        match outcome {
            Ok(link) => epoch.attach(call.peer, link),
            Err(cause) => {
                let (description, place) =
                    (format!("cannot call {}: {cause}", call.address), epoch.place_of(call.peer));
                tracing::warn!("{description}");
                self.trouble(description, Some(place));
            }
        }
    }

    /// Takes in all that `read` finds on each link, and tells whether there was anything. `read`
    /// gives the next message, or why the link has ended, or nothing for now.
    pub fn hear(
        &mut self,
        clock: &dyn Fn() -> Duration,
        read: impl FnMut(&mut L) -> Option<Result<PeerMessage, String>>,
    ) -> bool {
        self.epoch.as_mut().is_some_and(|epoch| epoch.hear(clock, read, &mut self.messages))
    }

    /// Ticks as far as it can, and tells when to call again. `clock` is the time since any moment.
    pub fn work(&mut self, clock: &dyn Fn() -> Duration) -> Next {
        self.epoch.as_mut().map_or(Next::Message, |epoch| epoch.work(clock, &mut self.messages))
    }

    /// Takes what waits to be sent to the coordinator.
    pub fn messages(&mut self) -> impl Iterator<Item = AgentMessage> {
        let epoch = self.number;
        self.messages.drain(..).map(move |kind| AgentMessage { epoch, kind: Some(kind) })
    }

    /// Takes the calls that it wants made.
    pub fn calls(&mut self) -> Vec<Call> {
        std::mem::take(&mut self.calls)
    }
}
