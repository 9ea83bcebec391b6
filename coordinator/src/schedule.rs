//! How a run is cut into orders, and which opinions each asks for.

use crate::Sampling;
use opinet_model::Tick;
use opinet_scenario::{Method, Scenario};

/// An order is for at most this many agents and links times ticks in each process, so that signals
/// are noticed soon.
const WORK_PER_ORDER: u64 = 60_000_000;
/// A report holds about this many opinions at most, which bounds the coordinator's memory.
const VALUES_PER_REPORT: u64 = 500_000;
/// An order is for about this many messages between processes, a fraction of a second's worth.
const MESSAGES_PER_ORDER: u64 = 16_384;
const TICKS_PER_ORDER: std::ops::RangeInclusive<u64> = 64..=4096;
/// Orders that may be open at once in lockstep. This bounds how far any agent runs ahead.
const OPEN_ORDERS: u64 = 3;
/// On the wall clock an order lasts about this long.
const WALL_ORDER_SECONDS: f64 = 0.1;
/// Orders are given this far ahead, to outlast the wait for a silent agent's time-out.
const WALL_LEAD_SECONDS: f64 = 15.0;

#[derive(Debug)]
pub(crate) struct Schedule {
    /// Ticks in an order before the horizon, and after it.
    lengths: (Tick, Tick),
    /// On the wall clock, how far the orders may be ahead of the reports.
    lead: Tick,
    sampling: Option<Sampling>,
    pub needs_mean: bool,
}

impl Schedule {
    pub fn new(scenario: &Scenario, sampling: Option<Sampling>, processes: usize) -> Self {
        let (agents, links) =
            (scenario.agents() as u64, scenario.system.wiring.sources.len() as u64);
        // Links with faults, and further planes, take several times the work of plain ones.
        let cost = scenario.system.rule.shape().planes as u64
            * if scenario.links.plain_delay().is_some() { 1 } else { 4 };
        // Delayed agents send several ticks in a message.
        let batch = 1 + scenario.links.plain_delay().unwrap_or(0);
        let by_messages = batch * MESSAGES_PER_ORDER / processes.max(1) as u64;
        let mut longest = by_messages.clamp(*TICKS_PER_ORDER.start(), *TICKS_PER_ORDER.end());
        longest = longest.min(WORK_PER_ORDER * processes.max(1) as u64 / (agents + links) / cost);
        longest = longest.min(VALUES_PER_REPORT / scenario.system.controlled.len().max(1) as u64);
        let wall_tick = scenario.clock.wall_tick();
        if let Some(tick) = wall_tick {
            longest = longest
                .min((WALL_ORDER_SECONDS / tick) as u64)
                .min(VALUES_PER_REPORT / links.max(1));
        }
        let length = |spacing: Tick| {
            longest
                .min(
                    VALUES_PER_REPORT * spacing
                        / (agents * (1 + scenario.system.starts.len() as u64)),
                )
                .max(1)
        };
        let lengths = (length(scenario.record_every), length(1));
        let wall_lead = wall_tick.map_or(0, |tick| (WALL_LEAD_SECONDS / tick) as u64);
        Self {
            lengths,
            lead: wall_lead.min(100 * VALUES_PER_REPORT / (agents + links)),
            sampling,
            needs_mean: scenario.system.rule.needs_mean(),
        }
    }

    /// How many of the latest rows the simulation must keep.
    pub fn rows_to_keep(&self) -> usize {
        self.sampling.map_or(usize::from(self.needs_mean), |sampling| sampling.depth as usize + 1)
    }

    /// Where the order that starts at `from` ends, unless it must wait for reports beyond
    /// `collected`. It is for `longest` ticks at most.
    pub fn next(
        &self,
        scenario: &Scenario,
        from: Tick,
        collected: Option<Tick>,
        longest: Tick,
    ) -> Option<Tick> {
        let (collected, holding) = (collected?, from >= scenario.ticks);
        let length = longest.min(if holding { self.lengths.1 } else { self.lengths.0 });
        if self.needs_mean && collected < from
            || from - collected >= self.lead.max(OPEN_ORDERS * length)
        {
            return None;
        }
        Some(match self.sampling {
            _ if self.needs_mean => from + 1,
            _ if holding => from + length,
            Some(Sampling { every, .. }) => {
                (from + length).min((from / every + 1) * every).min(scenario.ticks)
            }
            None => (from + length).min(scenario.ticks),
        })
    }

    /// The ticks after `from`, up to `until`, whose opinions someone needs.
    pub fn rows(&self, scenario: &Scenario, from: Tick, until: Tick) -> Vec<Tick> {
        let measured = |tick: Tick| {
            self.sampling.is_some_and(|Sampling { every, depth }| {
                tick.next_multiple_of(every) - tick <= depth
            })
        };
        // On the wall clock, an agent that dies is held at the last opinion that it reported.
        let last = self.needs_mean
            || scenario.clock.is_wall()
            || scenario.control.method == Method::External;
        let wanted = |&tick: &Tick| {
            scenario.records(tick)
                || scenario.clock.is_wall() && scenario.may_stop()
                || tick >= scenario.ticks
                || measured(tick)
                || last && tick == until
        };
        (from + 1..=until).filter(wanted).collect()
    }
}
