//! The coordinator's gRPC service: has each caller admitted, and passes on what it says.

use super::roster::{Admission, News, Roster};
use opinet_proto::transport::{Responses, Transport};
use opinet_proto::v1::coordinator_server::Coordinator;
use opinet_proto::v1::{AgentMessage, CoordinatorMessage, Reach, ReachRequest, agent_message};
use tokio::sync::mpsc;
use tonic::{Request, Response, Status, Streaming};

pub(super) struct Service {
    pub transport: Transport,
    pub roster: Roster,
    pub news: mpsc::Sender<News>,
    pub beyond_loopback: bool,
}

impl Service {
    async fn admit(
        &self,
        request: Request<Streaming<AgentMessage>>,
    ) -> Result<Responses<CoordinatorMessage>, Status> {
        self.transport.security.admit(&request)?;
        let reached_at = request.local_addr();
        let mut incoming = request.into_inner();
        let Some(agent_message::Kind::Hello(hello)) =
            self.transport.greeting(&mut incoming).await?.kind
        else {
            return Err(Status::invalid_argument("its first message must be a Hello"));
        };
        let Admission { place, serial, messages, replaced } =
            self.roster.admit(hello, reached_at)?;
        let (news, roster) = (self.news.clone(), self.roster.clone());
        tokio::spawn(async move {
            if let Some(replaced) = replaced {
                news.send(replaced).await.ok();
            }
            let ending = loop {
                match incoming.message().await {
                    Ok(Some(message)) => {
                        drop(news.send(News { place, serial, message: Ok(message) }).await)
                    }
                    Ok(None) => break Status::unavailable("the call was ended"),
                    Err(status) => break status,
                }
            };
            news.send(roster.depart(place, serial, ending)).await.ok();
        });
        Ok(messages.into())
    }
}

#[tonic::async_trait]
impl Coordinator for Service {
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

    async fn get_reach(&self, request: Request<ReachRequest>) -> Result<Response<Reach>, Status> {
        self.transport.security.admit(&request)?;
        Ok(Response::new(Reach { beyond_loopback: self.beyond_loopback }))
    }
}
