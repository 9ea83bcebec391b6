//! The streams between neighbouring processes: calling, and being called.

use crate::epoch::Link;
use crate::lazy::Lazy;
use opinet_proto::transport::{
    Fault, LARGEST_MESSAGE, Listener, Responder, Responses, Transport, opening_with,
};
use opinet_proto::v1::agent_client::AgentClient;
use opinet_proto::v1::agent_server::{self, Agent, AgentServer};
use opinet_proto::v1::{PeerHello, PeerMessage, peer_message};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tonic::service::Routes;
use tonic::{Request, Response, Status, Streaming};

/// Calls that may queue while the session is busy.
const QUEUED_CALLS: usize = 64;

/// One open exchange.
pub(crate) struct Exchange {
    outgoing: Outgoing,
    pub incoming: Lazy<Streaming<PeerMessage>>,
}

/// The sending half of an exchange.
enum Outgoing {
    Caller(mpsc::UnboundedSender<PeerMessage>),
    Called(Responder<PeerMessage>),
}

impl Link for Exchange {
    fn send(&self, message: PeerMessage) {
        match &self.outgoing {
            Outgoing::Caller(sender) => sender.send(message).ok(),
            Outgoing::Called(sender) => sender.send(Ok(message)).ok(),
        };
    }

    fn refuse(self, reason: &str) {
        if let Outgoing::Called(sender) = self.outgoing {
            sender.send(Err(Status::failed_precondition(reason))).ok();
        }
    }
}

/// A neighbour that has called us.
pub(crate) struct Caller {
    pub hello: PeerHello,
    pub exchange: Exchange,
}

/// Calls the neighbour at `address`.
pub(crate) async fn call(
    transport: &Transport,
    address: &str,
    hello: PeerHello,
) -> Result<Exchange, Fault> {
    let mut client =
        AgentClient::new(transport.dial(address).await?).max_decoding_message_size(LARGEST_MESSAGE);
    let (sender, stream) =
        opening_with(PeerMessage { kind: Some(peer_message::Kind::Hello(hello)) });
    let incoming = client.exchange(transport.security.request(stream)).await?.into_inner();
    Ok(Exchange { outgoing: Outgoing::Caller(sender), incoming: Lazy::new(incoming) })
}

/// Takes neighbours' calls until it is dropped.
pub(crate) struct Server {
    _task: JoinSet<()>,
}

impl Server {
    pub fn start(listener: Listener, transport: &Transport) -> (Self, mpsc::Receiver<Caller>) {
        let (callers, receiver) = mpsc::channel(QUEUED_CALLS);
        let service = AgentServer::new(Service { transport: transport.clone(), callers })
            .max_decoding_message_size(LARGEST_MESSAGE);
        let (transport, mut task) = (transport.clone(), JoinSet::new());
        task.spawn(async move {
            if let Err(fault) =
                transport.serve(listener, agent_server::SERVICE_NAME, Routes::new(service)).await
            {
                tracing::error!("cannot take neighbours' calls: {fault}");
            }
        });
        (Self { _task: task }, receiver)
    }
}

struct Service {
    transport: Transport,
    callers: mpsc::Sender<Caller>,
}

#[tonic::async_trait]
impl Agent for Service {
    type ExchangeStream = Responses<PeerMessage>;

    async fn exchange(
        &self,
        request: Request<Streaming<PeerMessage>>,
    ) -> Result<Response<Self::ExchangeStream>, Status> {
        self.transport.security.admit(&request)?;
        let mut incoming = request.into_inner();
        let Some(peer_message::Kind::Hello(hello)) =
            self.transport.greeting(&mut incoming).await?.kind
        else {
            return Err(Status::invalid_argument("the first message must be a PeerHello"));
        };
        let (sender, receiver) = mpsc::unbounded_channel();
        let caller = Caller {
            hello,
            exchange: Exchange {
                outgoing: Outgoing::Called(sender),
                incoming: Lazy::new(incoming),
            },
        };
        self.callers
            .send(caller)
            .await
            .map_err(|_| Status::unavailable("this agent has left the run"))?;
        Ok(Response::new(receiver.into()))
    }
}
