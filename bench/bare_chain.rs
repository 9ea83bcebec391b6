//! The limit that the wire sets: a chain of processes that only exchange one number a tick.
//!
//! `bare-chain tonic|unix|tcp PROCESSES TICKS` prints, as JSON, the seconds that the ticks alone took.
//! There is no coordinator, no control and no recording. `tonic` is gRPC over TCP, `unix` is gRPC over
//! Unix sockets, and `tcp` is raw.

use opinet_proto::transport::{Listener, Transport};
use opinet_proto::v1::agent_client::AgentClient;
use opinet_proto::v1::agent_server::{Agent, AgentServer};
use opinet_proto::v1::{Opinions, PeerMessage, peer_message::Kind};
use std::io::{BufRead, BufReader, Read, Write, stdin};
use std::net::{TcpListener, TcpStream};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use tokio::sync::mpsc;
use tokio_stream::StreamExt;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::service::Routes;
use tonic::{Request, Response, Status, Streaming};

type Fallible<T = ()> = Result<T, Box<dyn std::error::Error>>;
type Link = (mpsc::UnboundedSender<PeerMessage>, Streaming<PeerMessage>);

fn main() -> Fallible {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match &arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        [wire @ ("tonic" | "unix" | "tcp"), processes, ticks] => {
            conduct(wire, processes.parse()?, ticks)
        }
        ["link", wire, place, ticks] => {
            let (has_left, ticks) = (*place != "0", ticks.parse()?);
            if *wire == "tcp" {
                let listener = TcpListener::bind("127.0.0.1:0")?;
                let right = converse(&listener.local_addr()?.to_string())?;
                return tcp(&listener, has_left, &right, ticks);
            }
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
            runtime.block_on(tonic(wire, has_left, ticks))
        }
        _ => Err("usage: bare-chain tonic|unix|tcp PROCESSES TICKS".into()),
    }
}

/// Tells the parent `word`, and waits for its answer.
fn converse(word: &str) -> Fallible<String> {
    println!("{word}");
    Ok(stdin().lines().next().transpose()?.unwrap_or_default())
}

fn conduct(wire: &str, processes: usize, ticks: &str) -> Fallible {
    let mut children = Vec::new();
    for place in 0..processes {
        let mut command = Command::new(std::env::current_exe()?);
        command.args(["link", wire, &place.to_string(), ticks]);
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let pipes = child.stdin.take().zip(child.stdout.take()).ok_or("no pipes")?;
        children.push((child, pipes.0, BufReader::new(pipes.1).lines()));
    }
    let mut round = |words: &[String]| -> Fallible<Vec<String>> {
        children.iter_mut().zip(words).try_for_each(|(child, word)| writeln!(child.1, "{word}"))?;
        children.iter_mut().map(|child| Ok(child.2.next().ok_or("a process ended")??)).collect()
    };
    let addresses = round(&[])?;
    round(&[&addresses[1..], &[String::new()]].concat())?;
    let began = Instant::now();
    round(&vec!["go".to_owned(); processes])?;
    println!("{{\"seconds\": {}}}", began.elapsed().as_secs_f64());
    for (mut child, to_child, _) in children {
        drop(to_child);
        child.wait()?;
    }
    Ok(())
}

fn tcp(listener: &TcpListener, has_left: bool, right: &str, ticks: u64) -> Fallible {
    let mut links = Vec::new();
    if !right.is_empty() {
        links.push(TcpStream::connect(right)?);
    }
    if has_left {
        links.push(listener.accept()?.0);
    }
    links.iter().try_for_each(|link| link.set_nodelay(true))?;
    converse("linked")?;
    let mut opinion = f64::from(std::process::id());
    for _ in 0..ticks {
        links.iter_mut().try_for_each(|link| link.write_all(&opinion.to_le_bytes()))?;
        let (own, mut bytes) = (opinion, [0; 8]);
        for link in &mut links {
            link.read_exact(&mut bytes)?;
            opinion += (f64::from_le_bytes(bytes) - own) / 3.0;
        }
    }
    converse("done").map(drop)
}

struct Left(mpsc::UnboundedSender<Link>);

#[tonic::async_trait]
impl Agent for Left {
    type ExchangeStream = tonic::codegen::BoxStream<PeerMessage>;

    async fn exchange(
        &self,
        request: Request<Streaming<PeerMessage>>,
    ) -> Result<Response<Self::ExchangeStream>, Status> {
        let (sender, receiver) = mpsc::unbounded_channel();
        self.0.send((sender, request.into_inner())).ok();
        Ok(Response::new(Box::pin(UnboundedReceiverStream::new(receiver).map(Ok))))
    }
}

async fn tonic(wire: &str, has_left: bool, ticks: u64) -> Fallible {
    let (listener, address) = if wire == "unix" {
        Listener::local().ok_or("this system has no abstract sockets")?
    } else {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
        let address = listener.local_addr()?.to_string();
        (Listener::Tcp(listener), address)
    };
    let right = converse(&address)?;
    let transport =
        Transport { security: Default::default(), timeout: Duration::from_secs(60), pings: false };
    let ((callers, mut caller), server) = (mpsc::unbounded_channel(), transport.clone());
    tokio::spawn(async move {
        server
            .serve(listener, "opinet.v1.Agent", Routes::new(AgentServer::new(Left(callers))))
            .await
    });
    let mut links: Vec<Link> = Vec::new();
    if !right.is_empty() {
        let mut client =
            AgentClient::new(transport.dial(&right).await.map_err(|fault| fault.to_string())?);
        let (sender, receiver) = mpsc::unbounded_channel();
        links.push((
            sender,
            client.exchange(UnboundedReceiverStream::new(receiver)).await?.into_inner(),
        ));
    }
    if has_left {
        links.extend(caller.recv().await);
    }
    // The streams must keep running while we wait for the parent.
    let pause =
        |word| async move { tokio::task::spawn_blocking(move || converse(word).is_ok()).await };
    pause("linked").await?;
    let mut opinion = f64::from(std::process::id());
    for first_tick in 0..ticks {
        let own = opinion;
        for (sender, _) in &links {
            let opinions = Opinions { first_tick, opinions: vec![own], ..Opinions::default() };
            sender.send(PeerMessage { kind: Some(Kind::Opinions(opinions)) })?;
        }
        for (_, stream) in &mut links {
            let Some(PeerMessage { kind: Some(Kind::Opinions(heard)) }) = stream.message().await?
            else {
                return Err("a neighbour left".into());
            };
            opinion += (heard.opinions[0] - own) / 3.0;
        }
    }
    Ok(pause("done").await.map(drop)?)
}
