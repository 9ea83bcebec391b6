//! Tells agents that are stuck from agents that are slow.
//!
//! An agent says nothing between two reports, so silence shows nothing if orders may take any time.
//! They start at one tick, and grow only as far as the pace seen so far keeps them short.

use opinet_model::Tick;
use std::collections::VecDeque;
use std::time::Duration;

/// An order should take at most this share of the patience, so that the pace may drop a lot.
const SHARE: f64 = 0.025;
/// Agents that hear old values run ahead at first, so a pace is trusted only this far beyond the
/// ticks that showed it.
const GROWTH: Tick = 4;

#[derive(Debug)]
struct Given {
    until: Tick,
    at: Duration,
    /// The tick that had been collected then.
    collected: Tick,
}

#[derive(Debug)]
pub(super) struct Watchdog {
    patience: Duration,
    wall_tick: Option<f64>,
    open: VecDeque<Given>,
    start: Tick,
    collected: Tick,
    /// When the oldest open order became the oldest.
    since: Duration,
    pub longest_order: Tick,
}

impl Watchdog {
    pub fn new(patience: Duration, wall_tick: Option<f64>, start: Tick) -> Self {
        let longest_order = if wall_tick.is_some() { Tick::MAX } else { 1 };
        Self {
            patience,
            wall_tick,
            open: VecDeque::new(),
            start,
            collected: start,
            since: Duration::ZERO,
            longest_order,
        }
    }

    pub fn ordered(&mut self, now: Duration, until: Tick) {
        if self.open.is_empty() {
            self.since = now;
        }
        self.open.push_back(Given { until, at: now, collected: self.collected });
    }

    pub fn collected(&mut self, now: Duration) {
        let Some(given) = self.open.pop_front() else { return };
        (self.collected, self.since) = (given.until, now);
        let ticks = given.until - given.collected;
        if self.wall_tick.is_none() && ticks > 0 {
            let affordable =
                ticks as f64 * SHARE * self.patience.as_secs_f64() / (now - given.at).as_secs_f64();
            self.longest_order =
                (affordable as Tick).clamp(1, self.longest_order.max(GROWTH * ticks));
        }
    }

    /// Whether the oldest open order has taken too long.
    pub fn is_overdue(&self, now: Duration) -> bool {
        self.open.front().is_some_and(|given| {
            let length =
                self.wall_tick.map_or(0.0, |tick| tick * (given.until - self.collected) as f64);
            now > self.since + self.patience + Duration::from_secs_f64(length)
        })
    }

    /// Whether an agent could finish that order by itself, so that it has only itself to blame.
    /// In a first tick it could. Where that has several stages it waits for its neighbours, but
    /// nothing tells them apart then, so all who are late are replaced.
    pub fn needs_nobody(&self) -> bool {
        self.wall_tick.is_some()
            || self.open.front().is_some_and(|given| given.until <= self.start + 1)
    }
}
