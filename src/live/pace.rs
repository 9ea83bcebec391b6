//! How far a live run may have come by now.

use opinet_model::Tick;
use opinet_scenario::Scenario;
use std::time::Duration;

/// How long a run in lockstep lasts at the default speed.
const DURATION_SECONDS: f64 = 30.0;
/// Ticks are ordered at most this far ahead, so that a pause or an intervention acts soon. On the
/// wall clock they must be, or the agents' timers would stop.
const LEAD_SECONDS: f64 = 0.4;
const SPEEDS: std::ops::RangeInclusive<f64> = 0.01..=1000.0;

#[derive(Debug)]
pub(super) struct Pace {
    ticks_per_second: f64,
    wall_clock: bool,
    pub speed: f64,
    pub paused: bool,
    allowed: f64,
    /// Absent until the first report: the time spent planning is not to be caught up.
    reached: Option<Tick>,
    updated: Duration,
}

impl Pace {
    pub fn new(scenario: &Scenario) -> Self {
        let wall_tick = scenario.clock.wall_tick();
        let ticks_per_second =
            wall_tick.map_or(scenario.last_tick() as f64 / DURATION_SECONDS, f64::recip);
        Self {
            ticks_per_second,
            wall_clock: wall_tick.is_some(),
            speed: 1.0,
            paused: false,
            allowed: 0.0,
            reached: None,
            updated: Duration::ZERO,
        }
    }

    /// The last tick that may be ordered now.
    pub fn limit(&mut self, now: Duration) -> Tick {
        let (rate, elapsed) = (
            self.ticks_per_second * self.speed,
            now.saturating_sub(std::mem::replace(&mut self.updated, now)),
        );
        if let Some(reached) = self.reached.filter(|_| !self.paused) {
            let ceiling = reached as f64 + (rate * LEAD_SECONDS).max(3.0);
            let wanted =
                if self.wall_clock { ceiling } else { self.allowed + rate * elapsed.as_secs_f64() };
            self.allowed = self.allowed.max(wanted.min(ceiling));
        }
        self.allowed as Tick
    }

    pub fn reached(&mut self, tick: Tick) {
        self.reached = Some(tick);
    }

    /// Lets the run get as far as `tick`, even while paused.
    pub fn reach(&mut self, tick: Tick) {
        self.allowed = self.allowed.max(tick as f64);
    }

    pub fn pause_at(&mut self, ordered: Tick) {
        (self.paused, self.allowed) = (true, ordered as f64);
    }

    pub fn step_from(&mut self, ordered: Tick) {
        self.pause_at(ordered + 1);
    }

    pub fn play(&mut self) {
        self.paused = false;
    }

    pub fn set_speed(&mut self, factor: f64) -> Result<(), String> {
        if self.wall_clock {
            return Err("on the wall clock `time.tick` sets the speed".to_owned());
        }
        if !SPEEDS.contains(&factor) {
            return Err(format!("the factor must be from {} to {}", SPEEDS.start(), SPEEDS.end()));
        }
        self.speed = factor;
        Ok(())
    }
}
