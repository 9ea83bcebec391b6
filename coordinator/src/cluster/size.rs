//! Refuses a cluster whose processes could not send their state in one message.

use opinet_model::InputError;
use opinet_model::event::{Action, Event};
use opinet_proto::transport::LARGEST_MESSAGE;
use opinet_scenario::Scenario;
use std::ops::Range;

/// On the wire: a link's state, and each message that it has in flight.
const LINK_BYTES: u64 = 70;
const IN_FLIGHT_BYTES: u64 = 13;

/// `added` is an event that the scenario does not have yet.
pub(super) fn check(
    scenario: &Scenario,
    ranges: &[Range<usize>],
    added: Option<&Event>,
) -> Result<(), InputError> {
    let (mut links, mut plain) = (
        scenario.links.clone(),
        scenario.links.plain_delay().is_some() && !scenario.clock.is_wall(),
    );
    let mut delay = links.longest_delay();
    for event in scenario.events.iter().chain(added) {
        plain &= matches!(event.action, Action::Nudge { .. });
        if let Action::Links(change) = &event.action {
            links.change(change);
            delay = delay.max(links.longest_delay());
        }
    }
    let shape = scenario.system.rule.shape();
    let delay = delay.min(scenario.last_tick());
    let rows = (delay + scenario.clock.spare_ticks()).min(scenario.last_tick()) + 2;
    let link_bytes =
        if plain { 0 } else { LINK_BYTES + 16 * shape.width() as u64 + IN_FLIGHT_BYTES * delay };
    let bytes = |agents: &Range<usize>| {
        8 * rows * shape.planes as u64 * agents.len() as u64
            + link_bytes * scenario.system.wiring.links_into(agents.clone()).len() as u64
    };
    match ranges.iter().map(bytes).max().unwrap_or(0).div_ceil(LARGEST_MESSAGE as u64) {
        0 | 1 => Ok(()),
        times => Err(InputError::new(
            "--processes",
            format!(
                "with delays of up to {delay} ticks, a process's state would pass the 2 GiB that a message can hold; use {} or more, or --local",
                times * ranges.len() as u64
            ),
        )),
    }
}
