//! Connections in memory, whose messages take time.

use opinet_agent::Link;
use opinet_proto::v1::PeerMessage;
use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

/// The simulated time in milliseconds.
pub type Time = Arc<AtomicU64>;

/// Messages in order, each with the time at which it arrives.
pub struct Queue<T>(VecDeque<(u64, T)>);

impl<T> Default for Queue<T> {
    fn default() -> Self {
        Self(VecDeque::new())
    }
}

impl<T> Queue<T> {
    pub fn push(&mut self, due: u64, item: T) {
        self.0.push_back((due, item));
    }

    pub fn pop(&mut self, now: u64) -> Option<T> {
        self.0.pop_front_if(|item| item.0 <= now).map(|item| item.1)
    }

    pub fn next_due(&self) -> Option<u64> {
        self.0.front().map(|item| item.0)
    }
}

/// Both directions of a link between two processes.
#[derive(Default)]
pub struct Cable {
    pub queues: [Queue<Result<PeerMessage, String>>; 2],
    /// Set once it drops everything, with or without a word.
    pub dead: bool,
}

impl Cable {
    pub fn cut(&mut self, now: u64) {
        self.queues
            .iter_mut()
            .for_each(|queue| queue.push(now, Err("the connection was reset".to_owned())));
        self.dead = true;
    }
}

pub struct End {
    pub cable: Arc<Mutex<Cable>>,
    side: usize,
    time: Time,
    latency_ms: u64,
}

impl End {
    pub fn pair(time: &Time, latency_ms: u64) -> [End; 2] {
        let cable = Arc::new(Mutex::new(Cable::default()));
        [0, 1].map(|side| End { cable: cable.clone(), side, time: time.clone(), latency_ms })
    }

    pub fn read(&mut self) -> Option<Result<PeerMessage, String>> {
        self.cable.lock().unwrap().queues[self.side].pop(self.time.load(Ordering::Relaxed))
    }

    fn put(&self, item: Result<PeerMessage, String>) {
        let mut cable = self.cable.lock().unwrap();
        if !cable.dead {
            cable.queues[1 - self.side]
                .push(self.time.load(Ordering::Relaxed) + self.latency_ms, item);
        }
    }
}

impl Link for End {
    fn send(&self, message: PeerMessage) {
        self.put(Ok(message));
    }

    fn refuse(self, reason: &str) {
        self.put(Err(reason.to_owned()));
    }
}

impl Drop for End {
    fn drop(&mut self) {
        self.put(Err("the neighbour closed it".to_owned()));
    }
}
