//! A run's summary in words, for the terminal, the report and the live page alike.

use crate::summary::Summary;
use opinet_coordinator::Verdict;
use opinet_scenario::words::{counted, figure, grouped};
use opinet_scenario::{Method, Scenario, Stopped};
use serde::Serialize;
use std::collections::BTreeSet;

#[derive(Debug, Clone, Serialize)]
pub(crate) struct Story {
    pub verdict: Verdict,
    pub title: &'static str,
    pub headline: String,
    /// Each a label and a short text.
    pub lines: Vec<(&'static str, String)>,
}

impl Story {
    pub fn new(summary: &Summary, scenario: &Scenario) -> Self {
        let title = match summary.verdict {
            Verdict::Consensus => "consensus",
            Verdict::NoConsensus
                if scenario.control.method != Method::None
                    && summary.consensus_tick.is_none()
                    && summary.final_spread.is_some_and(|spread| spread <= scenario.tolerance) =>
            {
                "wrong value"
            }
            Verdict::NoConsensus => "no consensus",
            _ => "diverged",
        };
        let lines = [
            ("error", error(summary, scenario)),
            ("control", Some(control(summary, scenario))),
            ("network", Some(network(summary))),
            ("clock", clock(summary, scenario)),
            ("time", Some(time(summary))),
        ];
        let lines = lines.into_iter().filter_map(|(label, text)| Some((label, text?))).collect();
        Self { verdict: summary.verdict, title, headline: headline(summary, scenario), lines }
    }
}

fn headline(summary: &Summary, scenario: &Scenario) -> String {
    if let Some(at) = &summary.diverged {
        let what = match at.variable.as_deref() {
            None | Some("y") => {
                format!("the opinion `y` of agent {} passed ±1e12 or was", at.agent)
            }
            Some(variable) => format!("`{variable}` of agent {} was", at.agent),
        };
        return format!("{what} not a number at tick {}", grouped(at.tick));
    }
    let faulty =
        summary.faulty_agents.iter().flat_map(|faulty| faulty.crashed.iter().chain(&faulty.liars));
    let agents = match faulty.collect::<BTreeSet<_>>().len() {
        0 => counted(summary.agents as u64, "agent"),
        faulty => format!(
            "the {} of {} agents that are honest and running",
            grouped((summary.agents - faulty) as u64),
            grouped(summary.agents as u64)
        ),
    };
    let held = if scenario.hold > 0 {
        format!(" and {} more", grouped(scenario.hold))
    } else {
        String::new()
    };
    let end = match summary.stopped {
        None => format!("the run's end, after {}{held}", counted(summary.ticks, "tick")),
        Some(Stopped::Consensus) => {
            format!("tick {}, where `time.stop` ended the run", grouped(scenario.last_tick()))
        }
        Some(Stopped::Done) => {
            format!("tick {}, where all said that they were done", grouped(scenario.last_tick()))
        }
    };
    let (tolerance, target) =
        (figure(scenario.tolerance, 3), figure(scenario.system.rule.target, 6));
    let together = summary.final_spread.is_some_and(|spread| spread <= scenario.tolerance);
    match (summary.verdict, summary.consensus_tick, scenario.control.method) {
        (Verdict::Consensus, Some(tick), _) => {
            let value = summary.agreed_value.map_or(target, |value| figure(value, 6));
            format!(
                "{agents} agree on {value} within {tolerance} from tick {} until {end}",
                grouped(tick)
            )
        }
        (Verdict::Consensus, None, _) => format!(
            "{agents} agree on {} within {tolerance} at {end}",
            summary.agreed_value.map_or(target, |value| figure(value, 6))
        ),
        (_, Some(tick), _) => format!(
            "{agents} pass the test only from tick {}, which is past the horizon of {}",
            grouped(tick),
            grouped(summary.ticks)
        ),
        (_, _, Method::None) => {
            format!("{agents} are not within {tolerance} of each other at {end}")
        }
        _ if together => format!(
            "{agents} agree with each other, but on {} and not on the target {target}, at {end}",
            figure(summary.final_mean.unwrap_or(f64::NAN), 6)
        ),
        _ => format!("{agents} are not all within {tolerance} of {target} at {end}"),
    }
}

fn error(summary: &Summary, scenario: &Scenario) -> Option<String> {
    let [rms, largest, spread] =
        [summary.final_rms?, summary.final_max_error?, summary.final_spread?]
            .map(|value| figure(value, 3));
    let held = summary
        .hold_max_error
        .filter(|_| scenario.hold > 0)
        .map(|error| format!("; largest in the hold {}", figure(error, 3)));
    Some(format!("rms {rms}, largest {largest}, spread {spread}{}", held.unwrap_or_default()))
}

fn control(summary: &Summary, scenario: &Scenario) -> String {
    let mut text = scenario.control.method.name().to_owned();
    if let Some(cost) = summary.control_cost.filter(|_| scenario.control.method != Method::None) {
        text += &format!(
            " on {}, cost {}",
            counted(scenario.system.controlled.len() as u64, "agent"),
            figure(cost, 6)
        );
    }
    if let Some(planner) = summary.planner {
        let result = if planner.converged { "converged" } else { "did NOT converge" };
        text += &format!(
            "; the planner {result} in {}",
            counted(planner.iterations.into(), "iteration")
        );
    }
    text
}

fn network(summary: &Summary) -> String {
    let mut parts = vec![match summary.processes {
        0 => "in one process".to_owned(),
        processes => counted(processes as u64, "agent process|agent processes"),
    }];
    let before = summary.messages.to_consensus.filter(|&before| before != summary.messages.sent);
    parts.push(
        counted(summary.messages.sent, "message")
            + &before
                .map(|before| format!(" ({} until consensus)", grouped(before)))
                .unwrap_or_default(),
    );
    parts.extend(
        summary.messages.lost.map(|lost| {
            format!("{} lost", if lost == 0 { "none".to_owned() } else { grouped(lost) })
        }),
    );
    parts.extend(
        summary
            .messages
            .mean_age
            .filter(|&age| age > 0.0)
            .map(|age| format!("mean age {} ticks", figure(age, 3))),
    );
    parts.extend(
        (summary.recoveries > 0).then(|| counted(summary.recoveries.into(), "recovery|recoveries")),
    );
    parts
        .extend(summary.foreign_agents.then(|| "with agents of another implementation".to_owned()));
    parts.join(", ")
}

fn clock(summary: &Summary, scenario: &Scenario) -> Option<String> {
    let wall = summary.wall.as_ref()?;
    let mut parts =
        vec![format!("wall, {} ms a tick", figure(1e3 * scenario.clock.wall_tick()?, 4))];
    parts.extend(
        wall.latency_ms.map(|latency| format!("measured latency {} ms", figure(latency, 3))),
    );
    parts.extend(wall.missed_deadlines.map(|missed| counted(missed, "missed deadline")));
    if let Some((first, others)) = wall.lost_agents.split_first() {
        let others =
            if others.is_empty() { String::new() } else { format!(" and {} more", others.len()) };
        parts.push(format!(
            "carried on without agent {} (from tick {}){others}",
            first.agent,
            grouped(first.tick)
        ));
    }
    Some(parts.join(", "))
}

fn time(summary: &Summary) -> String {
    let seconds = summary.seconds;
    format!("plan {:.2} s, launch {:.2} s, run {:.2} s", seconds.plan, seconds.launch, seconds.run)
}
