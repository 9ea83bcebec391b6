//! The messages of a run, link by link.

use crate::Checkpoint;
use opinet_model::{AgentIndex, Tick};
use opinet_scenario::Scenario;

/// What happened on one direction of a link.
#[derive(Debug, Clone, Copy, serde::Serialize)]
pub struct Traffic {
    /// The sender's number.
    pub from: usize,
    /// The listener's number.
    pub to: usize,
    /// Messages.
    pub sent: u64,
    /// Those that were lost, cut off, or sent to an agent that had died.
    pub lost: u64,
    /// Of the values that were used, in ticks.
    pub mean_age: f64,
}

/// The traffic of each link up to `end`, or nothing if all links had only one fixed delay.
pub fn by_link<'a>(
    scenario: &'a Scenario,
    end: &'a Checkpoint,
) -> impl Iterator<Item = Traffic> + 'a {
    let (absences, links) =
        (&end.tally.absences, end.snapshot.as_ref().map_or(&[][..], |end| &end.links));
    let last_tick = move |agent: usize| -> Tick {
        let absence =
            absences.get(absences.partition_point(|gone| gone.agents().end as usize <= agent));
        absence
            .filter(|gone| gone.agents().contains(&(agent as AgentIndex)))
            .map_or(end.tick(), |gone| gone.tick)
    };
    scenario.system.wiring.channels().map_while(move |(link, listener, sender)| {
        let (state, sent, heard) = (links.get(link)?, last_tick(sender), last_tick(listener));
        // A dead listener's own counts are those of its last checkpoint, where `unsent` stopped.
        let counted = if heard < end.tick() { state.unsent } else { heard };
        let (lost, sent) =
            (state.lost + sent.saturating_sub(heard), sent.saturating_sub(state.silent));
        Some(Traffic {
            from: sender + 1,
            to: listener + 1,
            sent,
            lost: lost.min(sent),
            mean_age: state.age_sum as f64 / counted.max(1) as f64,
        })
    })
}
