//! `check`.

use super::console::{DOUBTFUL, GOOD, say, tell};
use super::{Found, args};
use crate::Error;
use crate::folder::rows::RowFormat;
use opinet_control::{Analysis, DECAY_STATE, DENSE_AGENTS, WorstCase};
use opinet_model::AgentIndex;
use opinet_scenario::Scenario;
use opinet_scenario::words::{counted, figure, grouped};
use serde_json::json;
use std::io::Write;
use std::path::Path;

/// The text names this many components, and this many agents of a list.
const SHOWN_COMPONENTS: usize = 20;
const SHOWN_AGENTS: usize = 6;
/// The JSON lists this many components, and this many agents of each.
const LISTED: usize = 1000;

/// Estimates, from the sizes of what is kept for each agent, link and row.
struct Size {
    memory_bytes: u64,
    disk_bytes: u64,
}

fn size(scenario: &Scenario, analysis: &Analysis) -> Size {
    let (agents, links) = (scenario.agents() as u64, scenario.system.wiring.sources.len() as u64);
    let plain = scenario.links.plain_delay().is_some()
        && scenario.events.is_empty()
        && !scenario.clock.is_wall();
    let history = (scenario.links.longest_delay() + scenario.clock.spare_ticks())
        .min(scenario.last_tick())
        + 2;
    let rows = scenario.last_tick() / scenario.record_every + 2;
    let cell = if RowFormat::opinions(scenario).is_binary() { 8 } else { 21 };
    let ages = if scenario.clock.is_wall() { 2 * links * scenario.last_tick() } else { 0 };
    Size {
        memory_bytes: (10 << 20)
            + agents * (64 + 24 * history)
            + links * if plain { 24 } else { 450 }
            + analysis.planner_bytes,
        disk_bytes: rows * (agents + 2) * cell
            + RowFormat::controls(scenario)
                .map_or(0, |layout| scenario.ticks * (23 * layout.width as u64 + 12))
            + ages,
    }
}

fn megabytes(bytes: u64) -> String {
    format!("{} MB", figure(bytes as f64 / 1e6, 2))
}

/// As a scenario would write it: a name in quotes, or else the number.
fn name(scenario: &Scenario, agent: AgentIndex) -> String {
    scenario
        .names
        .get(agent as usize)
        .map_or_else(|| (agent + 1).to_string(), |name| format!("{name:?}"))
}

fn connection(scenario: &Scenario, components: &[Vec<AgentIndex>]) -> Vec<(&'static str, String)> {
    if components.len() == 1 {
        return vec![("connected", "yes".to_owned())];
    }
    let describe = |component: &Vec<AgentIndex>| {
        let names: Vec<String> =
            component.iter().take(SHOWN_AGENTS).map(|&agent| name(scenario, agent)).collect();
        let more = if component.len() > SHOWN_AGENTS { ", …" } else { "" };
        ("", format!("{}: {}{more}", counted(component.len() as u64, "agent"), names.join(", ")))
    };
    let heading =
        ("connected", format!("no, it has {}", counted(components.len() as u64, "component")));
    [heading].into_iter().chain(components.iter().take(SHOWN_COMPONENTS).map(describe)).collect()
}

fn findings(
    scenario: &Scenario,
    analysis: &Analysis,
    worst: &Result<WorstCase, &str>,
) -> Vec<(&'static str, String)> {
    let (agents, is_built_in) = (scenario.agents(), scenario.system.rule.program.is_none());
    let rank = analysis.kalman_rank.map(|rank| match rank == agents {
        true => format!("{rank} of {agents}: the controls can reach every state"),
        false => format!("{rank} of {agents}: some states are out of the controls' reach"),
    });
    let suggestion = analysis.suggested_agents.as_ref().map(|agents| {
        let numbers: Vec<String> = agents.iter().map(|agent| (agent + 1).to_string()).collect();
        let names: Vec<String> = agents.iter().map(|&agent| name(scenario, agent)).collect();
        let nodes = if scenario.names.is_empty() {
            String::new()
        } else {
            format!("; by name, those are the nodes {}", names.join(", "))
        };
        format!("`control.agents = [{}]` would reach all{nodes}", numbers.join(", "))
    });
    let lambda = analysis
        .lambda_max
        .map(|lambda| format!(" (λmax = {})", figure(lambda, 7)))
        .unwrap_or_default();
    let seen = analysis.observability_rank.map(|rank| match rank == agents {
        true => format!("{rank} of {agents}: the observed agents reveal every state"),
        false => format!("{rank} of {agents}: the observed agents cannot reveal the state"),
    });
    let worst = match worst {
        Ok(worst) => format!(
            "a cost of {}, from an rms of 1 in the linearised system",
            figure(worst.cost, 6)
        ),
        Err(reason) => format!("skipped: {reason}"),
    };
    let decay = match analysis.convergence_factor {
        Some(factor) if factor < 1.0 - 1e-12 => format!(
            "disagreement shrinks by {} a tick, and tenfold in {} ticks, without reaction or control",
            figure(factor, 6),
            figure(-factor.log10().recip(), 3)
        ),
        Some(factor) => format!(
            "none: disagreement is multiplied by {} a tick, without reaction or control",
            figure(factor, 6)
        ),
        None => format!(
            "skipped: it needs links that deliver, and at most {DECAY_STATE} opinions now and in flight"
        ),
    };
    let delay = analysis.largest_delay.zip(analysis.delay_margin).map(|(ticks, margin)| {
        format!(
            "{} with `delay_own` at this dt; a time of {} as dt goes to 0",
            counted(ticks, "tick"),
            figure(margin, 7)
        )
    });
    let lines = [
        (
            "λ2",
            Some(analysis.lambda_2.map_or_else(
                || format!("skipped above {DENSE_AGENTS} agents"),
                |lambda| figure(lambda, 6),
            )),
        ),
        ("decay", is_built_in.then_some(decay)),
        (
            "largest dt",
            analysis
                .largest_dt
                .filter(|_| is_built_in)
                .map(|largest| format!("{}{lambda}", figure(largest, 7))),
        ),
        ("largest delay", delay),
        ("kalman rank", rank),
        ("", suggestion),
        ("observed rank", seen),
        ("worst case", (is_built_in && !scenario.system.controlled.is_empty()).then_some(worst)),
    ];
    lines.into_iter().filter_map(|(label, text)| Some((label, text?))).collect()
}

fn write_worst_case(path: &Path, worst: &Result<WorstCase, &str>) -> Result<(), Error> {
    let refuse = |problem| Error::Input(format!("--worst-case {}: {problem}", path.display()));
    let worst =
        worst.as_ref().map_err(|reason| refuse(format!("there is none, since {reason}")))?;
    // Without labels, rows go by agents' numbers whatever their nodes are called.
    let rows: String = worst.opinions.iter().map(|opinion| format!("{opinion:?}\n")).collect();
    let written =
        std::fs::File::create_new(path).and_then(|mut file| write!(file, "opinion\n{rows}"));
    written.map_err(|error| refuse(format!("cannot make it: {error}; name a new file")))
}

pub(super) fn check(arguments: &args::Check) -> Found {
    let mut scenario = arguments.choice.source()?.resolve()?;
    scenario.readings().for_each(|reading| tracing::info!("{reading}"));
    let refusal = opinet_control::vet(&mut scenario).err();
    let (analysis, wiring) = (opinet_control::analyse(&scenario), &scenario.system.wiring);
    let (components, size) = (wiring.components(), size(&scenario, &analysis));
    let (directed_links, links) = (wiring.channels().count(), wiring.pairs().len());
    let worst = match refusal {
        None => opinet_control::worst_case(&scenario, &|_| Ok(()))?,
        Some(_) => Err("the scenario cannot run"),
    };
    if let Some(path) = arguments.worst_case.as_deref().filter(|_| refusal.is_none()) {
        write_worst_case(path, &worst)?;
    }
    if arguments.json {
        let describe = |component: &Vec<AgentIndex>| {
            let listed = component.iter().take(LISTED);
            let names = (!scenario.names.is_empty()).then(|| {
                listed.clone().map(|&agent| &scenario.names[agent as usize]).collect::<Vec<_>>()
            });
            json!({ "size": component.len(), "agents": listed.map(|agent| agent + 1).collect::<Vec<_>>(), "names": names })
        };
        let found = json!({
            "valid": refusal.is_none(),
            "error": refusal.as_ref().map(ToString::to_string),
            "warnings": scenario.warnings,
            "readings": scenario.readings().collect::<Vec<_>>(),
            "agents": scenario.agents(),
            "links": links,
            "directed_links": directed_links,
            "ticks": scenario.ticks,
            "memory_bytes": size.memory_bytes,
            "disk_bytes": size.disk_bytes,
            "connected": components.len() == 1,
            "components": components.len(),
            "component_members": components.iter().take(LISTED).map(describe).collect::<Vec<_>>(),
            "kalman_rank": analysis.kalman_rank,
            "controllable": analysis.kalman_rank.map(|rank| rank == scenario.agents()),
            "suggested_agents": analysis.suggested_agents.as_ref().map(|agents| agents.iter().map(|agent| agent + 1).collect::<Vec<_>>()),
            "lambda_max": analysis.lambda_max,
            "largest_dt": analysis.largest_dt,
            "delay_margin": analysis.delay_margin,
            "lambda_2": analysis.lambda_2,
            "convergence_factor": analysis.convergence_factor,
            "largest_delay": analysis.largest_delay,
            "observability_rank": analysis.observability_rank,
            "worst_case_cost": worst.as_ref().ok().map(|worst| worst.cost),
            "worst_case_opinions": worst.as_ref().ok().map(|worst| &worst.opinions),
            "scenario": scenario.resolved(),
        });
        say(format!("{found:#}"));
    } else {
        let links = format!(
            "{} ({} directions)",
            counted(links as u64, "link"),
            grouped(directed_links as u64)
        );
        let headline = format!(
            "{}, {links}, {}",
            counted(scenario.agents() as u64, "agent"),
            counted(scenario.ticks, "tick")
        );
        let size = (
            "size",
            format!(
                "about {} of memory in one process, and {} on disk",
                megabytes(size.memory_bytes),
                megabytes(size.disk_bytes)
            ),
        );
        let lines = [
            vec![size],
            connection(&scenario, &components),
            findings(&scenario, &analysis, &worst),
        ]
        .concat();
        let (style, title) =
            if refusal.is_none() { (GOOD, "ready to run") } else { (DOUBTFUL, "cannot run") };
        tell(style, title, &headline, &lines);
        say(format!("\n{}", scenario.to_toml().trim_end()));
    }
    scenario.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    refusal.map_or(Ok(true), |refusal| Err(refusal.into()))
}
