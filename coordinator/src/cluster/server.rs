//! The coordinator's server, on a thread of its own so that it answers while the caller plans or writes.

use super::door::{Door, News, Roster};
use crate::Failure;
use crate::network::POLL;
use opinet_model::InputError;
use opinet_proto::transport::{LARGEST_MESSAGE, Transport};
use opinet_proto::v1::coordinator_server::{self, CoordinatorServer};
use std::net::SocketAddr;
use tokio::net::TcpSocket;
use tokio::runtime::Runtime;
use tokio::sync::mpsc;
use tonic::service::Routes;

/// Messages from agents that may queue for the conductor.
const QUEUED_NEWS: usize = 1024;
/// Room for any report but a snapshot.
const SMALL_MESSAGE: usize = 32 << 20;

pub(super) struct Server {
    pub address: SocketAddr,
    pub roster: Roster,
    news: mpsc::Receiver<News>,
    runtime: Runtime,
}

impl Server {
    /// Listens for `places` processes, the largest of which holds `largest` agents and links.
    pub fn start(
        listen: SocketAddr,
        transport: Transport,
        run: String,
        places: usize,
        largest: usize,
    ) -> Result<Self, Failure> {
        let runtime =
            tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build();
        let runtime = runtime
            .map_err(|error| Failure::Broken(format!("cannot start the coordinator: {error}")))?;
        let bind = || {
            let _context = runtime.enter();
            let socket = if listen.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
            socket.set_reuseaddr(cfg!(unix))?;
            socket.bind(listen)?;
            let listener = socket.listen(places.clamp(128, 1 << 16) as u32)?;
            Ok((listener.local_addr()?, listener))
        };
        let (address, listener) = bind().map_err(|error: std::io::Error| {
            InputError::new(
                "--listen",
                format!("cannot listen on {listen}: {error}; choose another address or port"),
            )
        })?;
        let (sender, news) = mpsc::channel(QUEUED_NEWS);
        let roster = Roster::new(places);
        // A snapshot has at most 24 bytes for each agent or link and each tick of the longest delay.
        let limit = SMALL_MESSAGE.saturating_add(
            largest.saturating_mul(24 * opinet_model::limits::DELAY_TICKS as usize),
        );
        let door = Door { transport: transport.clone(), run, roster: roster.clone(), news: sender };
        let routes = Routes::new(
            CoordinatorServer::new(door).max_decoding_message_size(limit.min(LARGEST_MESSAGE)),
        );
        runtime.spawn(async move {
            if let Err(fault) =
                transport.serve(listener, coordinator_server::SERVICE_NAME, routes).await
            {
                tracing::error!("cannot take agents' calls: {fault}");
            }
        });
        Ok(Self { address, roster, news, runtime })
    }

    /// The next news, if any comes soon.
    pub fn news(&mut self) -> Option<News> {
        let news = &mut self.news;
        news.try_recv().ok().or_else(|| {
            self.runtime.block_on(async { tokio::time::timeout(POLL, news.recv()).await.ok()? })
        })
    }
}
