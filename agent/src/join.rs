//! Finds the coordinator, and finds it again when the connection breaks.

use crate::lazy::Lazy;
use crate::session::Session;
use crate::{Agent, Error, Options, Setback, peers};
use opinet_model::Feature;
use opinet_proto::transport::{Fault, LARGEST_MESSAGE, Listener, allow_open_files, opening_with};
use opinet_proto::v1::coordinator_client::CoordinatorClient;
use opinet_proto::v1::{AgentMessage, Hello, ReachRequest, agent_message};
use opinet_proto::{IMPLEMENTATION, PROTOCOL};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::time::{Duration, Instant};
use tokio::net::TcpListener;
use tonic::transport::Channel;

/// Open files that we ask for, which is more than a cluster has processes.
const WANTED_DESCRIPTORS: u64 = 1 << 15;
/// Those for standard streams, the runtime, our server and the coordinator.
const SPARE_DESCRIPTORS: u64 = 12;
const FIRST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

pub(crate) async fn take_part(options: &Options) -> Result<(), Error> {
    let mut hello = Hello {
        protocol: PROTOCOL,
        implementation: IMPLEMENTATION.to_owned(),
        pid: std::process::id(),
        instance: opinet_proto::random_token().map_err(|error| Error::Failed(error.to_string()))?,
        place: options.child_at,
        features: Feature::ALL.map(|feature| feature.name().to_owned()).into(),
        ..Hello::default()
    };
    let (mut since, mut pause) = (Instant::now(), FIRST_PAUSE);
    loop {
        let cause = match call(options, &mut hello).await {
            Ok((mut session, _server)) => {
                let ended = session.serve().await;
                hello.run = session.agent.run;
                (since, pause) = (Instant::now(), FIRST_PAUSE);
                match ended {
                    Ok(()) => return Ok(()),
                    Err(setback) => setback,
                }
            }
            Err(setback) => setback,
        };
        let cause = match cause {
            Setback::Final(error) => return Err(error),
            Setback::Passing(cause) => cause,
        };
        if options.child_at.is_some() || since.elapsed() >= options.wait {
            let (join, seconds) = (&options.join, options.wait.as_secs_f64());
            return Err(Error::Failed(format!(
                "no coordinator at {join} after {seconds} s ({cause}); check the address, or raise --wait"
            )));
        }
        if pause == FIRST_PAUSE {
            tracing::info!("waiting for the coordinator at {} ({cause})", options.join);
        }
        tokio::time::sleep(pause).await;
        pause = (2 * pause).min(LONGEST_PAUSE);
    }
}

/// Joins, with a new server for neighbours: our address may have changed since the last call.
async fn call<'a>(
    options: &'a Options,
    hello: &mut Hello,
) -> Result<(Session<'a>, peers::Server), Setback> {
    let (channel, coordinator) = reach(options).await?;
    let mut client = CoordinatorClient::new(channel).max_decoding_message_size(LARGEST_MESSAGE);
    // Those who were started with us are on this host too.
    let listener;
    (listener, hello.address) = match options.child_at.and_then(|_| Listener::local()) {
        Some(local) => local,
        None => {
            listen(options, own_address(coordinator).map_err(Fault::from)?, &mut client).await?
        }
    };
    let (server, callers) = peers::Server::start(listener, &options.transport);

    let (sender, stream) = opening_with(AgentMessage {
        epoch: 0,
        kind: Some(agent_message::Kind::Hello(hello.clone())),
    });
    let orders =
        client.join(options.transport.security.request(stream)).await.map_err(Fault::from)?;
    if options.child_at.is_none() {
        tracing::info!("joined {} as {}", options.join, hello.address);
    }
    let most_peers = allow_open_files(WANTED_DESCRIPTORS).saturating_sub(SPARE_DESCRIPTORS);
    let session = Session {
        transport: &options.transport,
        agent: Agent::new(hello.run.clone(), most_peers.try_into().unwrap_or(usize::MAX)),
        sender,
        orders: Lazy::new(orders.into_inner()),
        callers: Lazy::new(callers.into()),
    };
    Ok((session, server))
}

/// Listens on TCP, and tells the address at which neighbours should call.
async fn listen(
    options: &Options,
    own: IpAddr,
    client: &mut CoordinatorClient<Channel>,
) -> Result<(Listener, String), Setback> {
    let listen = match options.listen {
        Some(listen) => listen,
        None => SocketAddr::new(interface(options, own, client).await, 0),
    };
    if !listen.ip().is_loopback() && !options.transport.security.has_token() {
        return Err(needs_token(listen));
    }
    let unusable = |error| {
        Setback::Final(Error::Refused(format!(
            "cannot listen on {listen}: {error}; choose another with --bind"
        )))
    };
    let listener = TcpListener::bind(listen).await.map_err(unusable)?;
    let port = listener.local_addr().map_err(unusable)?.port();
    let address = match &options.advertise {
        Some(host) => with_port(host, port),
        None => SocketAddr::new(if listen.ip().is_unspecified() { own } else { listen.ip() }, port)
            .to_string(),
    };
    Ok((Listener::Tcp(listener), address))
}

fn needs_token(address: SocketAddr) -> Setback {
    let problem = format!(
        "{address} is beyond loopback, which needs the cluster's token; set OPINET_TOKEN or --token-file"
    );
    Setback::Final(Error::Refused(problem))
}

/// Connects to the first address of the coordinator's name that answers.
async fn reach(options: &Options) -> Result<(Channel, SocketAddr), Setback> {
    let mut last = Setback::Passing("its name has no address".to_owned());
    for address in tokio::net::lookup_host(&options.join).await.map_err(Fault::from)? {
        if !address.ip().is_loopback() && !options.transport.security.has_token() {
            return Err(needs_token(address));
        }
        match options.transport.dial(&address.to_string()).await.map_err(Setback::from) {
            Ok(channel) => return Ok((channel, address)),
            Err(Setback::Final(error)) => return Err(Setback::Final(error)),
            Err(passing) => last = passing,
        }
    }
    Err(last)
}

fn everywhere(like: IpAddr) -> IpAddr {
    if like.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() }
}

/// The address from which this host reaches `coordinator`. Connecting UDP sends nothing.
fn own_address(coordinator: SocketAddr) -> std::io::Result<IpAddr> {
    let socket = UdpSocket::bind((everywhere(coordinator.ip()), 0))?;
    socket.connect(coordinator)?;
    Ok(socket.local_addr()?.ip())
}

/// Where to listen. An agent that reaches the coordinator over loopback must still be reachable
/// from other hosts, if the coordinator is.
async fn interface(
    options: &Options,
    own: IpAddr,
    client: &mut CoordinatorClient<Channel>,
) -> IpAddr {
    let Options { transport, advertise, child_at, .. } = options;
    if !transport.security.has_token()
        || child_at.is_some()
        || !own.is_loopback() && advertise.is_none()
    {
        return own;
    }
    let reach = client.get_reach(transport.security.request(ReachRequest {}));
    let beyond = match tokio::time::timeout(transport.timeout, reach).await {
        Ok(Ok(reach)) => reach.get_ref().beyond_loopback,
        // An earlier release does not say. A host's own name often means loopback on that host alone.
        _ => options.join.parse::<SocketAddr>().is_err() && !options.join.starts_with("localhost:"),
    };
    if beyond || advertise.is_some() { everywhere(own) } else { own }
}

fn with_port(host: &str, port: u16) -> String {
    match host.trim_matches(['[', ']']).parse::<IpAddr>() {
        Ok(address) => SocketAddr::new(address, port).to_string(),
        Err(_) if host.contains(':') => host.to_owned(),
        Err(_) => format!("{host}:{port}"),
    }
}

#[cfg(test)]
mod tests {
    use super::with_port;

    #[test]
    fn an_advertised_host_gets_our_port_unless_it_has_one() {
        for (host, address) in [
            ("a", "a:9"),
            ("a:1", "a:1"),
            ("::1", "[::1]:9"),
            ("[::1]", "[::1]:9"),
            ("[::1]:1", "[::1]:1"),
        ] {
            assert_eq!(with_port(host, 9), address);
        }
    }
}
