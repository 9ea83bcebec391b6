//! How long a very long run will take.

use opinet_model::Clock;
use opinet_model::block::Block;
use opinet_scenario::Scenario;
use opinet_scenario::words::{figure, grouped};
use std::time::{Duration, Instant};

/// A run of fewer seconds than this is not spoken of.
const LONG: f64 = 120.0;
/// One with fewer links times ticks than this is not even timed.
const MUCH_WORK: f64 = 2e9;
const TRIAL: Duration = Duration::from_millis(30);
/// No exchange between processes is quicker than this many seconds.
const EXCHANGE: f64 = 1e-5;

/// The seconds that a tick takes in this process.
fn trial(scenario: &Scenario) -> f64 {
    let mut block = Block::new(scenario.block(), None);
    let began = Instant::now();
    while block.tick() < scenario.last_tick() && began.elapsed() < TRIAL {
        block.deliver(None);
        block.take_tick(&[]);
    }
    began.elapsed().as_secs_f64() / block.tick().max(1) as f64
}

/// What to say before a run in so many `processes`, if it is long.
pub(crate) fn warning(scenario: &Scenario, processes: usize) -> Option<String> {
    let ticks = scenario.last_tick() as f64;
    let is_large =
        ticks * scenario.system.wiring.sources.len() as f64 > MUCH_WORK && ticks > 1000.0;
    let computing = || if is_large { trial(scenario) } else { 0.0 };
    let (tick, bound) = match scenario.clock {
        Clock::Wall(tick) => (tick, "about"),
        _ if processes > 1 => (EXCHANGE.max(computing() / processes as f64), "at least"),
        _ => (computing(), "about"),
    };
    let units = [(86_400.0, "days"), (3600.0, "hours"), (60.0, "minutes")];
    let (unit, name) = units.into_iter().find(|unit| tick * ticks >= LONG.max(2.0 * unit.0))?;
    let remedy = if scenario.may_stop() {
        ", unless it stops early"
    } else {
        "; shorten `time.horizon`, or set `time.stop` to `consensus`"
    };
    Some(format!(
        "{} ticks will take {bound} {} {name}{remedy}",
        grouped(scenario.last_tick()),
        figure(tick * ticks / unit, 2)
    ))
}
