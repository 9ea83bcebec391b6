//! The `[time]` table.

use crate::section::{Read, Section};
use opinet_model::Clock;
use opinet_model::formula::{Role, Scope};
use opinet_model::scheme::Scheme;
use opinet_model::{Tick, limits};

/// Timers are no finer than a millisecond.
const WALL_TICK_SECONDS: std::ops::RangeInclusive<f64> = 1e-3..=3600.0;

pub(super) struct Time {
    pub dt: f64,
    pub ticks: Tick,
    pub hold: Tick,
    pub clock: Clock,
    pub scheme: Scheme,
    pub stops_at_consensus: bool,
}

/// `scale` is the length, as a formula, whose square sets the default horizon.
pub(super) fn read(
    section: &mut Section<'_>,
    scope: &Scope,
    scale: &str,
    is_ruled: bool,
) -> Read<Time> {
    let field = section.or("horizon", format!("2*{scale}^2"));
    let horizon = field.formula(Role::Horizon, scope)?.at(&[]);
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
    let scheme = section
        .parsed("scheme", |field| field.choice(&[("euler", Scheme::Euler), ("rk4", Scheme::Rk4)]))?
        .unwrap_or_default();
    if scheme == Scheme::Rk4 && (is_ruled || wall_clock) {
        let reason = match is_ruled {
            true => "a rule is the whole of a tick, and has no rates to integrate",
            false => {
                "each of its stages waits for the neighbours', which the wall clock never does"
            }
        };
        return Err(section.error("scheme", format!("`rk4` cannot work here: {reason}; remove it")));
    }
    let stop =
        section.parsed("stop", |field| field.choice(&[("horizon", false), ("consensus", true)]))?;
    Ok(Time { dt, ticks, hold, clock, scheme, stops_at_consensus: stop == Some(true) })
}
