//! Simulated processes, each around a real [`Agent`], and all that can go wrong with them.

use super::Dice;
use super::wires::{Cable, End, Queue, Time};
use crate::Failure;
use crate::cluster::launcher::Launcher;
use crate::cluster::members::Inbox;
use crate::cluster::roster::{Admission, News, Roster};
use opinet_agent::Agent;
use opinet_model::Feature;
use opinet_proto::v1::coordinator_message::Kind;
use opinet_proto::v1::{Hello, PeerHello};
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;
use tonic::Status;

/// `--timeout`.
pub const TIMEOUT_MS: u64 = 1000;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Fault {
    Kill,
    /// It does nothing for so many milliseconds, and answers no ping.
    Freeze(u64),
    /// It answers pings, and never anything else.
    Stick,
    /// It answers all but orders.
    Idle,
    /// It gets one turn in so many milliseconds.
    Slow(u64),
    /// Its connection to the coordinator breaks.
    Disconnect,
    /// A link between two processes breaks.
    CutLink,
    /// One drops everything without a word.
    MuteLink,
    /// The coordinator does nothing for so many milliseconds.
    FreezeCoordinator(u64),
    CrashCoordinator,
}

struct Connection {
    admission: Admission,
    inbound: Queue<Result<Kind, Status>>,
    agent: Agent<End>,
    callers: Queue<(PeerHello, End)>,
}

#[derive(Default)]
struct Process {
    /// Set if the coordinator started it, for that place.
    child_at: Option<usize>,
    alive: bool,
    run: String,
    connection: Option<Connection>,
    next_turn: u64,
    between_turns: u64,
    /// When it last could have answered a ping.
    heard: u64,
    stuck: bool,
    idle: bool,
}

pub struct World {
    pub time: Time,
    pub latency_ms: u64,
    dice: Dice,
    /// Absent while there is no coordinator.
    pub roster: Option<Roster>,
    processes: Vec<Process>,
    /// The process that the coordinator has started for each place.
    children: Vec<Option<usize>>,
    cables: Vec<Weak<Mutex<Cable>>>,
    news: Queue<News>,
}

impl World {
    pub fn new(seed: u64, places: usize) -> Self {
        Self {
            time: Time::default(),
            latency_ms: 1,
            dice: Dice::new(!seed),
            roster: None,
            processes: Vec::new(),
            children: vec![None; places],
            cables: Vec::new(),
            news: Queue::default(),
        }
    }

    pub fn now(&self) -> u64 {
        self.time.load(Ordering::Relaxed)
    }

    /// Starts a process, which takes a moment to call.
    pub fn spawn(&mut self, child_at: Option<usize>) -> usize {
        let next_turn = self.now() + self.dice.below(40) as u64;
        self.processes.push(Process { child_at, alive: true, next_turn, ..Process::default() });
        self.processes.len() - 1
    }

    /// The processes that could still take part.
    pub fn usable(&self) -> usize {
        self.processes
            .iter()
            .filter(|process| process.alive && (!process.stuck || process.connection.is_some()))
            .count()
    }

    fn disconnect(&mut self, pid: usize) {
        let (process, due) =
            (&mut self.processes[pid], self.time.load(Ordering::Relaxed) + self.latency_ms);
        let Some(Connection { admission, agent, .. }) = process.connection.take() else { return };
        (process.run, process.alive) =
            (agent.run.clone(), process.alive && process.child_at.is_none());
        if let Some(roster) = &self.roster {
            self.news.push(
                due,
                roster.depart(admission.place, admission.serial, Status::unavailable("gone")),
            );
        }
    }

    fn kill(&mut self, pid: usize) {
        self.processes[pid].alive = false;
        self.disconnect(pid);
    }

    /// Strikes the living process, or the link, whose turn `victim` is.
    pub fn strike(&mut self, victim: usize, fault: Fault) {
        let now = self.now();
        self.cables.retain(|cable| cable.strong_count() > 0);
        let cable = self.cables.get(victim % self.cables.len().max(1)).and_then(Weak::upgrade);
        let living: Vec<usize> =
            (0..self.processes.len()).filter(|&pid| self.processes[pid].alive).collect();
        match (fault, living.get(victim % living.len().max(1)).copied()) {
            (Fault::CutLink, _) => cable.iter().for_each(|cable| cable.lock().unwrap().cut(now)),
            (Fault::MuteLink, _) => {
                cable.iter().for_each(|cable| cable.lock().unwrap().dead = true)
            }
            (Fault::CrashCoordinator, _) => {
                (self.roster, self.news) = (None, Queue::default());
                (0..self.processes.len()).for_each(|pid| self.disconnect(pid));
                self.processes
                    .iter_mut()
                    .for_each(|process| process.alive &= process.child_at.is_none());
                self.children.fill(None);
            }
            (Fault::Kill, Some(pid)) => self.kill(pid),
            (Fault::Disconnect, Some(pid)) => self.disconnect(pid),
            (Fault::Freeze(length), Some(pid)) => self.processes[pid].next_turn = now + length,
            (Fault::Slow(gap), Some(pid)) => self.processes[pid].between_turns = gap,
            (Fault::Stick, Some(pid)) => self.processes[pid].stuck = true,
            (Fault::Idle, Some(pid)) => self.processes[pid].idle = true,
            _ => {}
        }
    }

    /// Gives every process a turn, from a random one on, and lets time pass: a millisecond, or
    /// more if nothing is on its way.
    pub fn step(&mut self) {
        let (count, first) = (self.processes.len(), self.dice.below(self.processes.len().max(1)));
        (0..count).for_each(|turn| self.turn((first + turn) % count));
        let cables = self.cables.iter().filter_map(Weak::upgrade);
        let on_cables =
            cables.flat_map(|cable| cable.lock().unwrap().queues.each_ref().map(Queue::next_due));
        let connections = self.processes.iter().filter_map(|process| process.connection.as_ref());
        let dues = connections
            .flat_map(|connection| [connection.inbound.next_due(), connection.callers.next_due()]);
        let (now, dues) =
            (self.now(), dues.chain(on_cables).chain([self.news.next_due()]).flatten());
        self.time.store(
            dues.filter(|&due| due > now).min().unwrap_or(u64::MAX).min(now + 10),
            Ordering::Relaxed,
        );
    }

    fn turn(&mut self, pid: usize) {
        let (now, process) = (self.now(), &mut self.processes[pid]);
        if process.alive && now < process.next_turn && now > process.heard + TIMEOUT_MS {
            self.disconnect(pid);
        }
        let process = &mut self.processes[pid];
        if !process.alive || now < process.next_turn {
            return;
        }
        (process.next_turn, process.heard) = (now + process.between_turns, now);
        if process.stuck {
            // Whoever started it sees that it has lost its place, and starts another.
            process.connection.take_if(|connection| {
                std::iter::from_fn(|| connection.admission.messages.try_recv().ok())
                    .any(|message| message.is_err())
            });
        } else if let Some(mut connection) = process.connection.take() {
            let dismissed = self.serve(pid, &mut connection).is_err();
            self.processes[pid].connection = Some(connection);
            if dismissed {
                self.kill(pid);
            }
        } else {
            self.join(pid);
        }
    }

    fn join(&mut self, pid: usize) {
        let (due, process) = (self.now(), &mut self.processes[pid]);
        let hello = Hello {
            protocol: opinet_proto::PROTOCOL,
            implementation: opinet_proto::IMPLEMENTATION.to_owned(),
            address: format!("process:{pid}"),
            pid: pid as u32,
            run: process.run.clone(),
            instance: pid.to_string(),
            place: process.child_at.map(|place| place as u32),
            features: Feature::ALL.map(|feature| feature.name().to_owned()).into(),
        };
        match self.roster.as_ref().map(|roster| roster.admit(hello, None)) {
            Some(Ok(mut admission)) => {
                admission.replaced.take().into_iter().for_each(|news| self.news.push(due, news));
                let agent = Agent::new(process.run.clone(), usize::MAX);
                process.connection = Some(Connection {
                    admission,
                    agent,
                    inbound: Queue::default(),
                    callers: Queue::default(),
                });
            }
            Some(Err(_)) => process.alive = false,
            None => {}
        }
    }

    fn serve(&mut self, pid: usize, connection: &mut Connection) -> Result<(), ()> {
        let (now, Connection { admission, inbound, agent, callers }) = (self.now(), connection);
        let clock = || Duration::from_millis(now + 1000 * pid as u64);
        while let Ok(message) = admission.messages.try_recv() {
            inbound.push(
                now + self.dice.below(3) as u64,
                message.map(|message| message.kind.unwrap()),
            );
        }
        while let Some(message) = inbound.pop(now) {
            match message {
                Ok(Kind::Finish(_)) | Err(_) => return Err(()),
                Ok(Kind::Order(_)) if self.processes[pid].idle => {}
                Ok(kind) => agent.obey(kind),
            }
        }
        for call in agent.calls() {
            let callee: usize = call.address.rsplit_once(':').unwrap().1.parse().unwrap();
            let [near, far] = End::pair(&self.time, self.latency_ms + self.dice.below(3) as u64);
            self.cables.push(Arc::downgrade(&near.cable));
            let answered = self.processes[callee].connection.as_mut().map(|callee| {
                callee.callers.push(now + self.latency_ms, (call.hello.clone(), far))
            });
            agent.called(
                &call,
                answered.map(|()| near).ok_or_else(|| "connection refused".to_owned()),
            );
        }
        while let Some((hello, link)) = callers.pop(now) {
            agent.admit(hello, link);
        }
        agent.hear(&clock, End::read);
        agent.work(&clock);
        for message in agent.messages() {
            self.news.push(
                now + 1,
                News { place: admission.place, serial: admission.serial, message: Ok(message) },
            );
        }
        Ok(())
    }
}

/// The world as the coordinator sees it.
pub struct Handle(pub Arc<Mutex<World>>);

impl Inbox for Handle {
    fn take(&mut self) -> Option<News> {
        let mut world = self.0.lock().unwrap();
        let now = world.now();
        world.news.pop(now)
    }

    fn wait(&mut self, _: Duration) {}

    fn wait_for_departures(&mut self) {}
}

impl Launcher for Handle {
    fn fill(&mut self) -> Result<bool, Failure> {
        let mut world = self.0.lock().unwrap();
        let vacant: Vec<usize> =
            (0..world.children.len()).filter(|&place| world.children[place].is_none()).collect();
        vacant.iter().for_each(|&place| world.children[place] = Some(world.spawn(Some(place))));
        Ok(!vacant.is_empty())
    }

    fn pid(&self, place: usize) -> Option<u32> {
        self.0.lock().unwrap().children[place].map(|pid| pid as u32)
    }

    fn exited(&mut self, place: usize) -> Option<String> {
        let world = self.0.lock().unwrap();
        world.children[place]
            .filter(|&pid| !world.processes[pid].alive)
            .map(|_| "killed".to_owned())
    }

    fn kill(&mut self, place: usize) -> bool {
        let mut world = self.0.lock().unwrap();
        world.children[place].map(|pid| world.kill(pid)).is_some()
    }

    fn remove(&mut self, place: usize) {
        self.kill(place);
        self.0.lock().unwrap().children[place] = None;
    }
}
