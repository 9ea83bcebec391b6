//! One assignment: a worker, and its links to its peers.

use opinet_model::block::{Frames, Mismatch, Progress, Worker};
use opinet_proto::v1::{
    self, Assignment, Opinions, PeerHello, PeerMessage, Ready, Trouble, agent_message, peer_message,
};
use std::time::Duration;

/// The most updates before the streams get a turn: a few milliseconds' worth.
const STRETCH_UPDATES: usize = 500_000;
/// What a tick costs beyond its agents, in updates.
const TICK_OVERHEAD: usize = 500;

/// An open exchange with a neighbouring process. Dropping it closes it.
pub trait Link {
    /// A failure shows when the link is read.
    fn send(&self, message: PeerMessage);

    /// Closes the link of a caller, and tells it why.
    fn refuse(self, reason: &str);
}

/// A call to make to a neighbouring process.
#[derive(Debug, Clone)]
pub struct Call {
    /// Where.
    pub address: String,
    /// Its first message.
    pub hello: PeerHello,
    /// The neighbour's position among the assignment's peers.
    pub(crate) peer: usize,
}

/// When an agent has work again.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Next {
    /// Once a message comes.
    Message,
    /// At once, after letting the streams run.
    Turn,
    /// At this time on its clock.
    Time(Duration),
}

struct Peer<L> {
    place: u32,
    link: Option<L>,
    broken: bool,
    /// On the wall clock: its time stamp less our time when that came, in microseconds.
    clock_offset: Option<u64>,
}

pub(crate) struct Epoch<L> {
    pub worker: Worker,
    peers: Vec<Peer<L>>,
    wall_clock: bool,
    /// The ticks that may follow a first one without a break.
    stretch: usize,
    linked: bool,
    ready: bool,
    /// The count and total seconds of the round trips since the last report.
    round_trips: (u64, f64),
}

impl<L: Link> Epoch<L> {
    pub fn start(assignment: Assignment, run: &str) -> Result<(Self, Vec<Call>), Mismatch> {
        let hello =
            PeerHello { run: run.to_owned(), epoch: assignment.epoch, place: assignment.place };
        let higher =
            assignment.peers.iter().enumerate().filter(|(_, peer)| peer.place > hello.place);
        let calls = higher
            .map(|(peer, wire)| Call { address: wire.address.clone(), hello: hello.clone(), peer })
            .collect();
        let peer = |peer: &v1::Peer| Peer {
            place: peer.place,
            link: None,
            broken: false,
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
        let epoch = Self {
            wall_clock: spec.tick_seconds.is_some(),
            stretch: STRETCH_UPDATES / (spec.agents().len() + TICK_OVERHEAD),
            worker: Worker::new(spec, snapshot),
            peers,
            linked: false,
            ready: false,
            round_trips: (0, 0.0),
        };
        Ok((epoch, calls))
    }

    pub fn admit(&mut self, place: u32, link: L) {
        match self.peers.iter().position(|peer| peer.place == place && peer.link.is_none()) {
            Some(peer) => self.attach(peer, link),
            None => link.refuse("that place is not a neighbour that is still to call"),
        }
    }

    pub fn attach(&mut self, peer: usize, link: L) {
        self.peers[peer].link = Some(link);
    }

    pub fn place_of(&self, peer: usize) -> u32 {
        self.peers[peer].place
    }

    /// Lockstep has no use for the time, and reading it is not free.
    fn now(&self, clock: &dyn Fn() -> Duration) -> Duration {
        if self.wall_clock { clock() } else { Duration::ZERO }
    }

    /// Ticks as far as it can, then sends all of those ticks to each peer in one message.
    pub fn work(
        &mut self,
        clock: &dyn Fn() -> Duration,
        messages: &mut Vec<agent_message::Kind>,
    ) -> Next {
        self.linked = self.linked || self.peers.iter().all(|peer| peer.link.is_some());
        if !self.linked {
            return Next::Message;
        }
        if !self.ready && self.worker.has_first_opinions() {
            self.ready = true;
            messages.push(agent_message::Kind::Ready(Ready {}));
        }
        let (mut now, mut ticks) = (self.now(clock).as_secs_f64(), 0);
        let next = loop {
            match self.worker.advance(now) {
                Progress::Waiting => break Next::Message,
                Progress::Due(time) => break Next::Time(Duration::from_secs_f64(time)),
                Progress::Ticked if ticks == self.stretch => break Next::Turn,
                Progress::Ticked => (now, ticks) = (self.now(clock).as_secs_f64(), ticks + 1),
                Progress::Sharing(opinions) => {
                    messages.push(agent_message::Kind::Stage(v1::Row { opinions }))
                }
                Progress::Finished(report) => {
                    let (round_trips, round_trip_seconds) = std::mem::take(&mut self.round_trips);
                    messages.push(agent_message::Kind::Report(v1::Report {
                        round_trips,
                        round_trip_seconds,
                        ..(*report).into()
                    }));
                }
            }
        };
        let sent_micros = self.wall_clock.then_some((now * 1e6) as u64);
        for (index, peer) in self.peers.iter().enumerate() {
            if let (Some(Frames { first, opinions }), Some(link)) =
                (self.worker.frames_for(index), &peer.link)
            {
                let echo_micros = sent_micros
                    .zip(peer.clock_offset)
                    .map(|(now, offset)| now.wrapping_add(offset));
                let opinions = Opinions { first_tick: first, opinions, sent_micros, echo_micros };
                link.send(PeerMessage { kind: Some(peer_message::Kind::Opinions(opinions)) });
            }
        }
        next
    }

    pub fn hear(
        &mut self,
        clock: &dyn Fn() -> Duration,
        mut read: impl FnMut(&mut L) -> Option<Result<PeerMessage, String>>,
        messages: &mut Vec<agent_message::Kind>,
    ) -> bool {
        let mut any = false;
        for index in 0..self.peers.len() {
            while let Peer { link: Some(link), broken: false, .. } = &mut self.peers[index]
                && let Some(message) = read(link)
            {
                any = true;
                // Links also break whenever a run ends or rolls back, so only the coordinator logs it.
                if let Err(description) =
                    message.and_then(|message| self.receive(index, message, self.now(clock)))
                {
                    self.peers[index].broken = true;
                    messages.push(agent_message::Kind::Trouble(Trouble {
                        description,
                        peer: Some(self.peers[index].place),
                    }));
                }
            }
        }
        any
    }

    fn receive(&mut self, index: usize, message: PeerMessage, now: Duration) -> Result<(), String> {
        let Some(peer_message::Kind::Opinions(opinions)) = message.kind else { return Ok(()) };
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
