//! One assignment: drives a worker with the streams to its peers and a clock.

use crate::lazy::Lazy;
use crate::peers::{self, Caller, Link, Outgoing};
use crate::session::Uplink;
use opinet_model::block::{Frames, Mismatch, Progress, Worker};
use opinet_proto::transport::{Fault, Transport, root_cause};
use opinet_proto::v1::{
    self, Assignment, Opinions, PeerHello, PeerMessage, agent_message, peer_message,
};
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;
use tokio::task::JoinSet;
use tokio::time::Instant;
use tokio_stream::Stream;
use tonic::{Status, Streaming};

/// The most updates before the streams get a turn: a few milliseconds' worth.
const STRETCH_UPDATES: usize = 500_000;
/// What a tick costs beyond its agents, in updates.
const TICK_OVERHEAD: usize = 500;

struct Peer {
    place: u32,
    outgoing: Option<Outgoing>,
    incoming: Option<Lazy<Streaming<PeerMessage>>>,
    /// On the wall clock: its time stamp less our time when that came, in microseconds.
    clock_offset: Option<u64>,
}

enum Next {
    Message,
    /// Go on at once, after letting the streams run.
    Turn,
    Time(Instant),
}

pub(crate) struct Epoch {
    pub worker: Worker,
    uplink: Uplink,
    peers: Vec<Peer>,
    calls: JoinSet<(usize, Result<Link, Fault>)>,
    began: Instant,
    wall_clock: bool,
    /// The ticks that may follow a first one without a break.
    stretch: usize,
    linked: bool,
    ready: bool,
    next: Next,
    /// The count and total seconds of the round trips since the last report.
    round_trips: (u64, f64),
}

impl Epoch {
    pub fn start(
        assignment: Assignment,
        run: &str,
        transport: &Transport,
        uplink: Uplink,
    ) -> Result<Self, Mismatch> {
        let hello =
            PeerHello { run: run.to_owned(), epoch: assignment.epoch, place: assignment.place };
        let mut calls = JoinSet::new();
        for (index, peer) in
            assignment.peers.iter().enumerate().filter(|(_, peer)| peer.place > hello.place)
        {
            let (transport, address, hello) =
                (transport.clone(), peer.address.clone(), hello.clone());
            calls.spawn(async move {
                let link = peers::call(&transport, &address, hello).await;
                (
                    index,
                    link.map_err(|fault| {
                        format!("cannot call {address}: {}", root_cause(&*fault)).into()
                    }),
                )
            });
        }
        let peer = |peer: &v1::Peer| Peer {
            place: peer.place,
            outgoing: None,
            incoming: None,
            clock_offset: None,
        };
        let peers = assignment.peers.iter().map(peer).collect();
        let (spec, snapshot) = assignment.into_block()?;
        tracing::debug!(
            "epoch {}: holding agents {}..{}",
            hello.epoch,
            spec.agents().start + 1,
            spec.agents().end
        );
        Ok(Self {
            wall_clock: spec.tick_seconds.is_some(),
            stretch: STRETCH_UPDATES / (spec.agents().len() + TICK_OVERHEAD),
            worker: Worker::new(spec, snapshot),
            uplink,
            peers,
            calls,
            began: Instant::now(),
            linked: false,
            ready: false,
            next: Next::Message,
            round_trips: (0, 0.0),
        })
    }

    pub fn admit(&mut self, caller: Caller) {
        match self
            .peers
            .iter()
            .position(|peer| peer.place == caller.hello.place && peer.outgoing.is_none())
        {
            Some(index) => self.attach(index, caller.link),
            None => {
                caller.link.outgoing.refuse("that place is not a neighbour that is still to call")
            }
        }
    }

    fn attach(&mut self, index: usize, link: Link) {
        (self.peers[index].outgoing, self.peers[index].incoming) =
            (Some(link.outgoing), Some(Lazy::new(link.incoming)));
    }

    /// Lockstep has no use for the time, and reading it is not free.
    fn now(&self) -> Duration {
        if self.wall_clock { self.began.elapsed() } else { Duration::ZERO }
    }

    /// Ticks as far as it can, then sends all of those ticks to each peer in one message.
    pub fn work(&mut self) {
        self.linked = self.linked || self.peers.iter().all(|peer| peer.outgoing.is_some());
        if !self.linked {
            return;
        }
        if !self.ready && self.worker.has_first_opinions() {
            self.ready = true;
            self.uplink.ready();
        }
        let (mut now, mut ticks) = (self.now().as_secs_f64(), 0);
        self.next = loop {
            match self.worker.advance(now) {
                Progress::Waiting => break Next::Message,
                Progress::Due(time) => {
                    break Next::Time(self.began + Duration::from_secs_f64(time));
                }
                Progress::Ticked if ticks == self.stretch => break Next::Turn,
                Progress::Ticked => (now, ticks) = (self.now().as_secs_f64(), ticks + 1),
                Progress::Finished(report) => {
                    let (round_trips, round_trip_seconds) = std::mem::take(&mut self.round_trips);
                    self.uplink.send(agent_message::Kind::Report(v1::Report {
                        round_trips,
                        round_trip_seconds,
                        ..(*report).into()
                    }));
                }
            }
        };
        let sent_micros = self.wall_clock.then_some((now * 1e6) as u64);
        for (index, peer) in self.peers.iter().enumerate() {
            if let (Some(Frames { first, opinions }), Some(outgoing)) =
                (self.worker.frames_for(index), &peer.outgoing)
            {
                let echo_micros = sent_micros
                    .zip(peer.clock_offset)
                    .map(|(now, offset)| now.wrapping_add(offset));
                let opinions = Opinions { first_tick: first, opinions, sent_micros, echo_micros };
                outgoing.send(PeerMessage { kind: Some(peer_message::Kind::Opinions(opinions)) });
            }
        }
    }

    /// Waits until there may be work. Dropping the future loses nothing.
    pub async fn wait(&mut self) {
        if matches!(self.next, Next::Turn) {
            tokio::task::yield_now().await;
        }
        let mut timer = match self.next {
            Next::Time(time) => Some(Box::pin(tokio::time::sleep_until(time))),
            _ => None,
        };
        std::future::poll_fn(|context| {
            let due = timer.as_mut().is_some_and(|timer| timer.as_mut().poll(context).is_ready());
            if self.drain(context) || due || matches!(self.next, Next::Turn) {
                Poll::Ready(())
            } else {
                Poll::Pending
            }
        })
        .await;
    }

    /// Takes in everything that has come, and tells whether there was anything. Streams are always
    /// drained, since HTTP/2 closes a connection that holds too many unread frames.
    fn drain(&mut self, context: &mut Context<'_>) -> bool {
        let mut any = false;
        while !self.linked
            && let Poll::Ready(Some(Ok((index, link)))) = self.calls.poll_join_next(context)
        {
            any = true;
            match link {
                Ok(link) => self.attach(index, link),
                Err(fault) => self.uplink.trouble(fault.to_string(), Some(self.peers[index].place)),
            }
        }
        for index in 0..self.peers.len() {
            while let Some(incoming) = &mut self.peers[index].incoming
                && let Poll::Ready(message) = Pin::new(incoming).poll_next(context)
            {
                any = true;
                if let Err(cause) = self.receive(index, message) {
                    self.peers[index].incoming = None;
                    self.uplink.broken(cause, self.peers[index].place);
                }
            }
        }
        any
    }

    fn receive(
        &mut self,
        index: usize,
        message: Option<Result<PeerMessage, Status>>,
    ) -> Result<(), String> {
        let message =
            message.ok_or("the neighbour closed it")?.map_err(|status| root_cause(&status))?;
        let Some(peer_message::Kind::Opinions(opinions)) = message.kind else { return Ok(()) };
        let now = self.now();
        let micros = now.as_micros() as u64;
        self.peers[index].clock_offset = opinions.sent_micros.map(|sent| sent.wrapping_sub(micros));
        if let Some(echo) = opinions.echo_micros {
            self.round_trips.0 += 1;
            self.round_trips.1 += micros.saturating_sub(echo) as f64 / 1e6;
        }
        let frames = Frames { first: opinions.first_tick, opinions: opinions.opinions };
        self.worker
            .receive(index, &frames, now.as_secs_f64())
            .map_err(|mismatch| mismatch.to_string())
    }
}
