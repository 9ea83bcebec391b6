//! One connection to the coordinator: obeys its messages, and works in between.

use crate::Error;
use crate::epoch::Epoch;
use crate::join::Setback;
use crate::lazy::Lazy;
use crate::peers::Caller;
use opinet_model::block::{Amendment, Mismatch};
use opinet_proto::transport::{Fault, Transport};
use opinet_proto::v1::coordinator_message::Kind;
use opinet_proto::v1::{AgentMessage, CoordinatorMessage, Ready, Trouble, agent_message};
use tokio::sync::mpsc;
use tokio_stream::StreamExt;
use tokio_stream::wrappers::ReceiverStream;
use tonic::Streaming;

/// Calls for an epoch whose assignment has not come yet. One from each peer is the most needed.
const EARLY_CALLS: usize = 10_000;

/// Sends to the coordinator, in the name of the present epoch.
#[derive(Clone)]
pub(crate) struct Uplink {
    sender: mpsc::UnboundedSender<AgentMessage>,
    pub epoch: u64,
}

impl Uplink {
    /// A failure shows on the receiving half, and is handled there.
    pub fn send(&self, kind: agent_message::Kind) {
        self.sender.send(AgentMessage { epoch: self.epoch, kind: Some(kind) }).ok();
    }

    pub fn ready(&self) {
        self.send(agent_message::Kind::Ready(Ready {}));
    }

    pub fn trouble(&self, description: String, peer: Option<u32>) {
        tracing::warn!("{description}");
        self.send(agent_message::Kind::Trouble(Trouble { description, peer }));
    }

    /// Links also break whenever a run ends or rolls back, so only the coordinator speaks of it.
    pub fn broken(&self, description: String, peer: u32) {
        self.send(agent_message::Kind::Trouble(Trouble { description, peer: Some(peer) }));
    }
}

pub(crate) struct Session<'a> {
    transport: &'a Transport,
    uplink: Uplink,
    orders: Lazy<Streaming<CoordinatorMessage>>,
    callers: Lazy<ReceiverStream<Caller>>,
    early: Vec<Caller>,
    epoch: Option<Epoch>,
}

impl<'a> Session<'a> {
    pub fn new(
        transport: &'a Transport,
        sender: mpsc::UnboundedSender<AgentMessage>,
        orders: Streaming<CoordinatorMessage>,
        callers: mpsc::Receiver<Caller>,
    ) -> Self {
        let (orders, callers) = (Lazy::new(orders), Lazy::new(callers.into()));
        Self {
            transport,
            uplink: Uplink { sender, epoch: 0 },
            orders,
            callers,
            early: Vec::new(),
            epoch: None,
        }
    }

    /// Works until the run is complete. `run` is set to its name.
    pub async fn serve(&mut self, run: &mut String) -> Result<(), Setback> {
        loop {
            if let Some(epoch) = &mut self.epoch {
                epoch.work();
            }
            tokio::select! {
                biased;
                message = self.orders.next() => {
                    let closed = || Setback::Passing("it closed the connection".to_owned());
                    match message.ok_or_else(closed)?.map_err(Fault::from)?.kind {
                        Some(Kind::Finish(finish)) if finish.completed => return Ok(()),
                        Some(Kind::Finish(_)) => {
                            let reason = "the coordinator ended the run early; its output says why";
                            return Err(Setback::Final(Error::Failed(reason.to_owned())));
                        }
                        Some(kind) => if let Err(mismatch) = self.obey(kind, run) {
                            self.epoch = None;
                            self.uplink.trouble(format!("it cannot follow the coordinator: {mismatch}"), None);
                        },
                        None => {}
                    }
                }
                Some(caller) = self.callers.next() => self.admit(caller, run),
                () = wait(&mut self.epoch) => {}
            }
        }
    }

    fn obey(&mut self, kind: Kind, run: &mut String) -> Result<(), Mismatch> {
        match (kind, &mut self.epoch) {
            (Kind::Welcome(welcome), _) => *run = welcome.run,
            (Kind::Halt(halt), _) => {
                (self.epoch, self.uplink.epoch) = (None, halt.epoch);
                self.uplink.ready();
            }
            (Kind::Assignment(assignment), _) => {
                (self.epoch, self.uplink.epoch) = (None, assignment.epoch);
                self.epoch =
                    Some(Epoch::start(*assignment, run, self.transport, self.uplink.clone())?);
                std::mem::take(&mut self.early)
                    .into_iter()
                    .for_each(|caller| self.admit(caller, run));
            }
            (Kind::Order(order), Some(epoch)) => epoch.worker.order(order.try_into()?)?,
            (Kind::Amendment(amendment), Some(epoch)) => {
                epoch.worker.amend(&Amendment {
                    first: amendment.first_tick,
                    controls: amendment.controls,
                });
            }
            _ => {}
        }
        Ok(())
    }

    fn admit(&mut self, caller: Caller, run: &str) {
        let (hello, present) = (&caller.hello, self.uplink.epoch);
        match &mut self.epoch {
            _ if hello.run != run && !run.is_empty() => {
                caller.link.outgoing.refuse("this agent is in another run")
            }
            Some(epoch) if hello.epoch == present => epoch.admit(caller),
            _ if hello.epoch > present && self.early.len() < EARLY_CALLS => self.early.push(caller),
            _ => caller.link.outgoing.refuse("that epoch is over"),
        }
    }
}

async fn wait(epoch: &mut Option<Epoch>) {
    match epoch {
        Some(epoch) => epoch.wait().await,
        None => std::future::pending().await,
    }
}
