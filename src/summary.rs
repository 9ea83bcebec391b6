//! The content of `summary.json`.

use opinet_control::Plan;
use opinet_coordinator::{Outcome, Verdict, traffic};
use opinet_model::block::Snapshot;
use opinet_model::event::Standing;
use opinet_scenario::{Method, Scenario, Stopped};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// The version of the run folder that we write.
pub(crate) const FORMAT: u32 = 2;

/// The figures of a finished run. What is undefined is null.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Summary {
    pub format: u32,
    pub verdict: Verdict,
    pub agents: usize,
    pub processes: usize,
    pub ticks: u64,
    pub final_rms: Option<f64>,
    pub final_max_error: Option<f64>,
    pub final_spread: Option<f64>,
    pub final_mean: Option<f64>,
    pub hold_max_error: Option<f64>,
    pub control_cost: Option<f64>,
    pub agreed_value: Option<f64>,
    pub consensus_tick: Option<u64>,
    pub stopped: Option<Stopped>,
    pub diverged: Option<Diverged>,
    pub faulty_agents: Option<Faulty>,
    pub messages: Messages,
    pub planner: Option<Planner>,
    pub wall: Option<Wall>,
    pub recoveries: u32,
    pub foreign_agents: bool,
    pub seconds: Seconds,
    pub warnings: Vec<String>,
    pub version: String,
    pub digests: BTreeMap<String, String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct AgentAt {
    pub tick: u64,
    /// Numbered from 1.
    pub agent: usize,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Diverged {
    pub tick: u64,
    pub agent: usize,
    /// Only under a rule.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub variable: Option<String>,
}

/// The numbers of the agents that the verdict leaves out at the end.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Faulty {
    pub crashed: Vec<u32>,
    pub liars: Vec<u32>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Messages {
    pub sent: u64,
    pub lost: Option<u64>,
    pub mean_age: Option<f64>,
    pub to_consensus: Option<u64>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Planner {
    pub iterations: u32,
    pub converged: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Wall {
    pub missed_deadlines: Option<u64>,
    pub latency_ms: Option<f64>,
    pub lost_agents: Vec<AgentAt>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Seconds {
    pub plan: f64,
    pub launch: f64,
    pub run: f64,
}

impl Summary {
    /// The summary of a run in one process that took no time and has no files.
    pub fn new(scenario: &Scenario, plan: &Plan, outcome: &Outcome) -> Self {
        let (tally, end) = (&outcome.end.tally, outcome.end.snapshot.as_ref());
        let (figures, finished) = (
            tally.judge.at_horizon.filter(|figures| figures.rms.is_finite()),
            outcome.divergence.is_none(),
        );
        let ticks = outcome.divergence.map_or(scenario.last_tick(), |divergence| divergence.tick);
        let unsent_by_the_dead = |tick: u64| -> u64 {
            let since = |sender: usize| {
                tally
                    .absences
                    .iter()
                    .find(|gone| gone.agents().contains(&(sender as u32)))
                    .map_or(0, |gone| tick.saturating_sub(gone.tick))
            };
            scenario
                .system
                .wiring
                .channels()
                .filter(|_| !tally.absences.is_empty())
                .map(|link| since(link.2))
                .sum()
        };
        let agreed =
            scenario.control.method == Method::None && outcome.verdict == Verdict::Consensus;
        let lost_agents = tally.absences.iter().flat_map(|gone| {
            gone.agents().map(|agent| AgentAt { tick: gone.tick, agent: agent as usize + 1 })
        });
        let counts = traffic::by_link(scenario, &outcome.end)
            .map(|link| (link.sent, link.lost))
            .reduce(|a, b| (a.0 + b.0, a.1 + b.1));
        let (channels, standing) = (
            scenario.system.wiring.channels().count() as u64,
            Standing::at(&scenario.events, ticks),
        );
        let consensus_tick = tally.judge.agreed_since.filter(|_| finished);
        Self {
            format: FORMAT,
            verdict: outcome.verdict,
            agents: scenario.agents(),
            processes: 0,
            ticks: scenario.ticks,
            final_rms: figures.map(|figures| figures.rms),
            final_max_error: figures.map(|figures| figures.max_error),
            final_spread: figures.map(|figures| figures.spread),
            final_mean: figures.map(|figures| figures.mean),
            hold_max_error: finished.then_some(tally.judge.hold_max_error),
            control_cost: figures.map(|_| tally.judge.control_cost(scenario)),
            agreed_value: figures.filter(|_| agreed).map(|figures| figures.mean),
            diverged: outcome.divergence.map(|at| Diverged {
                tick: at.tick,
                agent: at.agent as usize + 1,
                variable: scenario
                    .system
                    .rule
                    .program
                    .as_ref()
                    .map(|program| program.name(at.plane).to_owned()),
            }),
            consensus_tick,
            stopped: scenario.stopped,
            faulty_agents: (!standing.unjudged.is_empty()).then(|| {
                let [crashed, liars] = [standing.crashed, standing.liars]
                    .map(|agents| agents.iter().map(|agent| agent + 1).collect());
                Faulty { crashed, liars }
            }),
            messages: Messages {
                sent: counts
                    .map_or((ticks * channels).saturating_sub(tally.judge.silences), |counts| {
                        counts.0
                    }),
                lost: end.map(|_| counts.map_or(0, |counts| counts.1)),
                to_consensus: consensus_tick.map(|tick| {
                    (tick * channels)
                        .saturating_sub(tally.judge.silences_before + unsent_by_the_dead(tick))
                }),
                mean_age: end.and_then(|end| mean_age(end, scenario)),
            },
            planner: scenario
                .control
                .method
                .is_planned()
                .then_some(Planner { iterations: plan.iterations, converged: plan.converged }),
            wall: scenario.clock.is_wall().then(|| Wall {
                missed_deadlines: end.map(|end| end.missed_deadlines),
                latency_ms: (tally.round_trips > 0)
                    .then(|| 500.0 * tally.round_trip_seconds / tally.round_trips as f64),
                lost_agents: lost_agents.collect(),
            }),
            recoveries: 0,
            foreign_agents: tally.foreign,
            seconds: Seconds::default(),
            warnings: [&scenario.warnings[..], &plan.warnings].concat(),
            version: env!("CARGO_PKG_VERSION").to_owned(),
            digests: BTreeMap::new(),
        }
    }

    pub fn to_json(&self) -> serde_json::Value {
        serde_json::to_value(self).unwrap_or_default()
    }
}

fn mean_age(end: &Snapshot, scenario: &Scenario) -> Option<f64> {
    let uses: u64 = end.ages.iter().sum();
    let total = match scenario.links.plain_delay().filter(|_| end.links.is_empty()) {
        Some(delay) => {
            uses as f64 / end.tick as f64
                * opinet_model::block::plain_age_sum(delay, end.tick) as f64
        }
        None => end.links.iter().map(|link| link.age_sum as f64).sum(),
    };
    (uses > 0).then(|| total / uses as f64)
}
