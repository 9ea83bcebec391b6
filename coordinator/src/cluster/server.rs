//! The coordinator's server, on a thread of its own so that it answers while the caller plans or writes.

use super::members::Inbox;
use super::roster::{News, Roster};
use super::service::Service;
use crate::Failure;
use opinet_model::InputError;
use opinet_proto::transport::{LARGEST_MESSAGE, Transport};
use opinet_proto::v1::coordinator_server::{self, CoordinatorServer};
use std::net::SocketAddr;
use std::time::{Duration, Instant};
use tokio::net::TcpSocket;
use tokio::runtime::Runtime;
use tokio::sync::mpsc;
use tonic::service::Routes;

/// Messages from agents that may queue for the simulation.
const QUEUED_NEWS: usize = 1024;
/// How long agents that others started get to hear that the run is over.
const FAREWELL: Duration = Duration::from_secs(2);
/// Room for any report but a snapshot.
const SMALL_MESSAGE: usize = 32 << 20;

pub(super) struct Server {
    pub address: SocketAddr,
    roster: Roster,
    /// News that has been waited for, and not taken yet.
    arrived: Option<News>,
    news: mpsc::Receiver<News>,
    runtime: Runtime,
}

impl Server {
    /// Listens for the processes of `roster`, the largest of which holds `largest` agents and links.
    pub fn start(
        listen: SocketAddr,
        transport: Transport,
        roster: Roster,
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
            let listener = socket.listen(roster.held().len().clamp(128, 1 << 16) as u32)?;
            Ok((listener.local_addr()?, listener))
        };
        let (address, listener) = bind().map_err(|error: std::io::Error| {
            InputError::new(
                "--listen",
                format!("cannot listen on {listen}: {error}; choose another address or port"),
            )
        })?;
        let (sender, news) = mpsc::channel(QUEUED_NEWS);
        // A snapshot has at most 24 bytes for each agent or link and each tick of the longest delay.
        let limit = SMALL_MESSAGE.saturating_add(
            largest.saturating_mul(24 * opinet_model::limits::DELAY_TICKS as usize),
        );
        let service = Service {
            transport: transport.clone(),
            roster: roster.clone(),
            news: sender,
            beyond_loopback: !listen.ip().is_loopback(),
        };
        let routes = Routes::new(
            CoordinatorServer::new(service).max_decoding_message_size(limit.min(LARGEST_MESSAGE)),
        );
        runtime.spawn(async move {
            if let Err(fault) = transport
                .serve(
                    opinet_proto::transport::Listener::Tcp(listener),
                    coordinator_server::SERVICE_NAME,
                    routes,
                )
                .await
            {
                tracing::error!("cannot take agents' calls: {fault}");
            }
        });
        Ok(Self { address, roster, arrived: None, news, runtime })
    }
}

impl Inbox for Server {
    fn take(&mut self) -> Option<News> {
        self.arrived.take().or_else(|| self.news.try_recv().ok())
    }

    fn wait(&mut self, longest: Duration) {
        if self.arrived.is_none() {
            let news = &mut self.news;
            self.arrived = self
                .runtime
                .block_on(async { tokio::time::timeout(longest, news.recv()).await.ok()? });
        }
    }

    fn wait_for_departures(&mut self) {
        let began = Instant::now();
        while self.roster.held().contains(&true) && began.elapsed() < FAREWELL {
            self.wait(FAREWELL / 100);
            self.take();
        }
    }
}
