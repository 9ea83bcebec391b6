//! Servers and connections, set up alike for the coordinator and for agents.

use crate::Security;
use std::error::Error;
use std::pin::Pin;
use std::time::Duration;
use tokio::net::TcpListener;
use tokio::sync::mpsc;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::service::Routes;
use tonic::transport::server::TcpIncoming;
use tonic::transport::{Channel, Endpoint, Server};
use tonic::{Status, Streaming};

const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));

/// The largest message that an agent takes from those who have shown the token.
pub const LARGEST_MESSAGE: usize = (2 << 30) - 1;

/// Any error of the layers below.
pub type Fault = Box<dyn Error + Send + Sync>;

/// In a box, the whole of HTTP/2 and TLS is compiled here, and not again in each crate that waits for it.
pub type Boxed<'a, T> = Pin<Box<dyn Future<Output = Result<T, Fault>> + Send + 'a>>;

/// The sending half of a served call. It needs no bound of its own: nobody sends more than the
/// ticks that have been ordered, and the coordinator bounds those.
pub type Responder<T> = mpsc::UnboundedSender<Result<T, Status>>;

/// What a served call answers with.
pub type Responses<T> = UnboundedReceiverStream<Result<T, Status>>;

/// How the address of a socket in Linux's abstract namespace begins, in gRPC's notation.
pub const LOCAL: &str = "unix-abstract:";

/// Where calls come in.
#[derive(Debug)]
pub enum Listener {
    /// From anywhere.
    Tcp(TcpListener),
    /// From this host, which spares each message the network stack.
    #[cfg(target_os = "linux")]
    Local(tokio::net::UnixListener),
}

impl Listener {
    /// A listener for this host alone, and its address; absent where there are none such. It leaves
    /// no file behind, and nobody can take its name beforehand.
    pub fn local() -> Option<(Self, String)> {
        #[cfg(target_os = "linux")]
        {
            let name = format!("opinet-{:.16}", crate::random_token().ok()?);
            let listener = tokio::net::UnixListener::bind(format!("\0{name}")).ok()?;
            Some((Self::Local(listener), format!("{LOCAL}{name}")))
        }
        #[cfg(not(target_os = "linux"))]
        None
    }
}

/// How connections are secured, and when one counts as dead.
#[derive(Debug, Clone)]
pub struct Transport {
    /// The token and TLS.
    pub security: Security,
    /// The longest that the other end may stay silent.
    pub timeout: Duration,
    /// Whether this end pings quiet connections. Its timers cost a busy agent a few percent.
    pub pings: bool,
}

impl Transport {
    /// The quiet time before a ping, and the time allowed for its answer.
    fn keepalive(&self) -> (Duration, Duration) {
        (self.timeout / 5, self.timeout * 4 / 5)
    }

    /// Serves `routes`, named `service`, beside the standard health and reflection services.
    #[inline(never)]
    pub fn serve<'a>(
        &'a self,
        listener: Listener,
        service: &'a str,
        routes: Routes,
    ) -> Boxed<'a, ()> {
        Box::pin(self.serve_unboxed(listener, service, routes))
    }

    async fn serve_unboxed(
        &self,
        listener: Listener,
        service: &str,
        routes: Routes,
    ) -> Result<(), Fault> {
        let (reporter, health) = tonic_health::server::health_reporter();
        reporter.set_service_status(service, tonic_health::ServingStatus::Serving).await;
        let reflection = || {
            tonic_reflection::server::Builder::configure()
                .register_encoded_file_descriptor_set(DESCRIPTORS)
                .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
                .with_service_name(service)
                .with_service_name("grpc.health.v1.Health")
        };
        let routes = routes
            .add_service(health)
            .add_service(reflection().build_v1()?)
            .add_service(reflection().build_v1alpha()?);
        let (quiet, answer) = self.keepalive();
        let mut server = Server::builder()
            .http2_keepalive_interval(self.pings.then_some(quiet))
            .http2_keepalive_timeout(Some(answer));
        if let Some((tls, _)) = self.security.tls.as_deref() {
            server = server.tls_config(tls.clone().timeout(self.timeout))?;
        }
        let server = server.add_routes(routes);
        Ok(match listener {
            // The server's own no-delay setting does not reach a listener that it is handed.
            Listener::Tcp(listener) => {
                server
                    .serve_with_incoming(TcpIncoming::from(listener).with_nodelay(Some(true)))
                    .await
            }
            #[cfg(target_os = "linux")]
            Listener::Local(listener) => {
                server
                    .serve_with_incoming(tokio_stream::wrappers::UnixListenerStream::new(listener))
                    .await
            }
        }?)
    }

    /// Connects to `address`, which is a host and a port, or that of a [`Listener::local`].
    #[inline(never)]
    pub fn dial<'a>(&'a self, address: &'a str) -> Boxed<'a, Channel> {
        Box::pin(self.dial_unboxed(address))
    }

    async fn dial_unboxed(&self, address: &str) -> Result<Channel, Fault> {
        let scheme = if self.security.has_tls() { "https" } else { "http" };
        let (quiet, answer) = self.keepalive();
        let mut endpoint = Endpoint::from_shared(match address.strip_prefix(LOCAL) {
            Some(name) => format!("unix:\0{name}"),
            None => format!("{scheme}://{address}"),
        })?;
        if self.pings {
            endpoint = endpoint
                .http2_keep_alive_interval(quiet)
                .keep_alive_timeout(answer)
                .keep_alive_while_idle(true);
        }
        if let Some((_, tls)) = self.security.tls.as_deref() {
            endpoint = endpoint.tls_config(tls.clone())?;
        }
        Ok(tokio::time::timeout(self.timeout, endpoint.connect())
            .await
            .map_err(|_| "it did not answer in time")??)
    }

    /// The first message of a served call, which must come soon.
    pub async fn greeting<T>(&self, stream: &mut Streaming<T>) -> Result<T, Status> {
        let first = tokio::time::timeout(self.timeout, stream.message()).await;
        let first = first.map_err(|_| {
            Status::deadline_exceeded("no hello came; send it before waiting for an answer")
        })?;
        first?.ok_or_else(|| Status::invalid_argument("the call ended before its hello"))
    }
}

/// The sending half of a call, with `first` queued, and the stream that the call reads it from.
///
/// A bidirectional call returns only once the server has answered, and ours answer only a hello.
pub fn opening_with<T>(first: T) -> (mpsc::UnboundedSender<T>, UnboundedReceiverStream<T>) {
    let (sender, receiver) = mpsc::unbounded_channel();
    sender.send(first).ok();
    (sender, receiver.into())
}

/// The innermost cause of an error, which is the one that means something to people.
pub fn root_cause(error: &(dyn Error + 'static)) -> String {
    match (error.source(), error.downcast_ref::<Status>()) {
        (Some(source), _) => root_cause(source),
        (None, Some(status)) => status.message().to_owned(),
        (None, None) => match error.to_string() {
            // The right name with the wrong key, as from another token, is a bad signature instead.
            cause if cause.contains("UnknownIssuer") => {
                "its certificate's issuer is not `CN=opinet authority`; that name must be a UTF8String".to_owned()
            }
            cause => cause,
        },
    }
}

/// Raises this process's limit on open files to `wanted`, as far as it may, and returns the limit.
pub fn allow_open_files(wanted: u64) -> u64 {
    #[cfg(unix)]
    {
        use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
        let limit = getrlimit(Resource::Nofile);
        let raised =
            limit.maximum.unwrap_or(u64::MAX).min(wanted).max(limit.current.unwrap_or(u64::MAX));
        setrlimit(Resource::Nofile, Rlimit { current: Some(raised), ..limit }).ok();
        getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX)
    }
    #[cfg(not(unix))]
    wanted
}
