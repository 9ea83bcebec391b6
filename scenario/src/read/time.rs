//! The `[time]` table.

use crate::section::{Read, Section};
use opinet_model::Clock;
use opinet_model::formula::Role;
use opinet_model::{Tick, limits};

/// Timers are no finer than a millisecond.
const WALL_TICK_SECONDS: std::ops::RangeInclusive<f64> = 1e-3..=3600.0;

pub(super) struct Time {
    pub dt: f64,
    pub ticks: Tick,
    pub hold: Tick,
    pub clock: Clock,
}

/// `scale` is the length, as a formula, whose square sets the default horizon.
pub(super) fn read(section: &mut Section<'_>, agents: usize, scale: &str) -> Read<Time> {
    let field = section.or("horizon", format!("2*{scale}^2"));
    let horizon = field.formula(Role::Horizon, agents, 0)?.at(&[]);
    let dt = section.or("dt", 1).positive()?;
    let ticks = (horizon / dt).round();
    if !(1.0..=limits::TICKS as f64).contains(&ticks) {
        let problem = format!(
            "a horizon of {horizon} with dt = {dt} makes {ticks} ticks, but a run has from 1 to {}; change `time.horizon` or `time.dt`",
            limits::TICKS
        );
        return Err(field.error(problem));
    }
    let ticks = ticks as Tick;
    let hold = section.or("hold", 0).whole(0..=limits::TICKS - ticks)?;
    let wall_clock =
        section.or("clock", "lockstep").choice(&[("lockstep", false), ("wall", true)])?;
    let tick = if wall_clock { Some(section.or("tick", "10ms")) } else { section.get("tick") };
    let tick_seconds = tick.map(|field| match field.seconds() {
        Some(seconds) if wall_clock && !WALL_TICK_SECONDS.contains(&seconds) => {
            Err(field.must_be("from \"1ms\" to \"3600s\" on the wall clock"))
        }
        Some(seconds) if seconds > 0.0 => Ok(seconds),
        _ => Err(field.must_be("a length of time with its unit, such as \"10ms\"")),
    });
    let clock = match tick_seconds.transpose()? {
        Some(seconds) if wall_clock => Clock::Wall(seconds),
        seconds => Clock::Lockstep(seconds),
    };
    Ok(Time { dt, ticks, hold, clock })
}
