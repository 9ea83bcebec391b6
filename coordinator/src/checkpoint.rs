//! A consistent state of a whole run, and when to take one.

use crate::Judge;
use opinet_model::block::Snapshot;
use opinet_model::{AgentIndex, Tick};
use std::ops::Range;
use std::time::Duration;

/// Checkpoints are spaced so that the time between two is at least this many times their cost.
const SPACING: u32 = 20;

/// Agents that died in a wall-clock run, which went on without them.
#[derive(Clone, Copy, PartialEq, Eq, prost::Message)]
pub struct Absence {
    /// The first of them, counted from 0.
    #[prost(uint32, tag = 1)]
    pub first: u32,
    /// How many.
    #[prost(uint32, tag = 2)]
    pub count: u32,
    /// The last tick that they reported. Their opinions are held from then on.
    #[prost(uint64, tag = 3)]
    pub tick: u64,
}

impl Absence {
    /// The agents.
    pub fn agents(&self) -> Range<AgentIndex> {
        self.first..self.first + self.count
    }
}

/// All that the coordinator has gathered. Checkpoints store this: only ever add fields.
#[derive(Clone, PartialEq, prost::Message)]
pub struct Tally {
    /// What the verdict needs.
    #[prost(message, required, tag = 1)]
    pub judge: Judge,
    /// The latest opinions, newest first, for the controller and the mean.
    #[prost(double, repeated, tag = 2)]
    pub(crate) recent: Vec<f64>,
    /// The controller's decisions for the ticks from `journal_from` on.
    #[prost(double, repeated, tag = 3)]
    pub(crate) journal: Vec<f64>,
    #[prost(uint64, tag = 4)]
    pub(crate) journal_from: u64,
    /// The round trips that agents have measured.
    #[prost(uint64, tag = 5)]
    pub round_trips: u64,
    /// Their total length.
    #[prost(double, tag = 6)]
    pub round_trip_seconds: f64,
    /// Whether an agent of another implementation has taken part.
    #[prost(bool, tag = 7)]
    pub foreign: bool,
    /// The agents that have died and been done without, in order.
    #[prost(message, repeated, tag = 8)]
    pub absences: Vec<Absence>,
    /// What the controller had learnt by the end of the journal.
    #[prost(bytes, tag = 9)]
    pub(crate) controller: Vec<u8>,
}

/// A consistent state of the whole run. The default is the state before tick 0.
#[derive(Debug, Clone, Default)]
pub struct Checkpoint {
    /// The agents and the values in flight.
    pub snapshot: Option<Snapshot>,
    /// The coordinator.
    pub tally: Tally,
}

impl Checkpoint {
    /// The tick that a run would go on from.
    pub fn tick(&self) -> Tick {
        self.snapshot.as_ref().map_or(0, |snapshot| snapshot.tick)
    }

    /// The agents that have died, in order.
    pub fn absent(&self) -> Vec<AgentIndex> {
        self.tally.absences.iter().flat_map(Absence::agents).collect()
    }
}

/// Decides which orders end in a checkpoint that is stored.
#[derive(Debug)]
pub(crate) struct Timetable {
    interval: Option<Duration>,
    /// Orders on the wall clock are given far ahead, so there the interval is counted in ticks.
    interval_ticks: Option<Tick>,
    last_tick: Tick,
    /// Absent while one is on its way.
    due: Option<Duration>,
    /// Storing one before this would take too much of the time.
    affordable: Duration,
}

impl Timetable {
    pub fn new(interval: Option<Duration>, wall_tick: Option<f64>) -> Self {
        let interval_ticks = interval
            .zip(wall_tick)
            .map(|(interval, tick)| (interval.as_secs_f64() / tick).round() as Tick);
        Self { interval, interval_ticks, last_tick: 0, due: None, affordable: Duration::ZERO }
    }

    /// The agents have started from `tick`.
    pub fn start(&mut self, now: Duration, tick: Tick) {
        (self.last_tick, self.due) = (tick, self.interval.map(|interval| now + interval));
    }

    /// Whether the order that ends at `until` should end in one.
    pub fn wants(&mut self, now: Duration, until: Tick) -> bool {
        let Some(ticks) = self.interval_ticks else {
            return self.due.take_if(|due| *due <= now).is_some();
        };
        let wanted = until >= self.last_tick + ticks;
        self.last_tick = if wanted { until } else { self.last_tick };
        wanted
    }

    /// Whether one that has come is worth storing.
    pub fn affords(&self, now: Duration) -> bool {
        now >= self.affordable
    }

    pub fn stored(&mut self, now: Duration, cost: Duration) {
        self.affordable = now + SPACING * cost;
        self.due = self.interval.map(|interval| self.affordable.max(now + interval));
    }
}
