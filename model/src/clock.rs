//! What ticks have to do with real time.

/// On the wall clock, a message that the network holds up for longer than both of these is lost.
const LATE_SECONDS: f64 = 2.0;
const LATE_TICKS: u64 = 64;

/// How agents keep time.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Clock {
    /// A tick happens when its inputs are there. Its length, if any, only converts delays.
    Lockstep(Option<f64>),
    /// Each agent ticks on its own timer, this many seconds apart.
    Wall(f64),
}

impl Clock {
    /// The length of a tick, on the wall clock.
    pub fn wall_tick(self) -> Option<f64> {
        match self {
            Clock::Lockstep(_) => None,
            Clock::Wall(seconds) => Some(seconds),
        }
    }

    /// Whether agents tick on their own timers.
    pub fn is_wall(self) -> bool {
        self.wall_tick().is_some()
    }

    /// `seconds` in ticks, whole ones in lockstep; absent if a tick has no length.
    pub fn ticks_in(self, seconds: f64) -> Option<f64> {
        // 35 ms in ticks of 10 ms must be 3.5, not the float just below it.
        let ratio = |tick: f64| (seconds / tick * 1e9).round() / 1e9;
        match self {
            Clock::Lockstep(tick) => tick.map(|tick| ratio(tick).round()),
            Clock::Wall(tick) => Some(ratio(tick)),
        }
    }

    /// The ticks of history that real latency needs, beyond the configured delays.
    pub fn spare_ticks(self) -> u64 {
        self.wall_tick().map_or(0, |tick| LATE_TICKS.max((LATE_SECONDS / tick) as u64))
    }
}
