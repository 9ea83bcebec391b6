//! Reads each table of a scenario.

mod agents;
mod control;
mod events;
mod inputs;
mod links;
mod network;
mod time;

use super::section::{Field, Read, SECTIONS, Section};
use super::{Format, Method, Scenario, Source};
use crate::formula::{Role, Variable};
use crate::kernel::{AgentFormula, has_diverged};
use crate::system::{self, Rule, System};
use crate::{formula, limits};
use agents::Directory;
use inputs::Inputs;

/// By default, rows are spaced so that a run records about this many opinions at most.
const RECORDED_VALUES: u64 = 5_000_000;

pub(super) fn scenario(source: &Source) -> Read<Scenario> {
    let known: Vec<&str> =
        SECTIONS.iter().map(|section| section.0).chain(["seed", "event"]).collect();
    let mut root =
        Field { source, path: String::new(), value: source.table.clone().into() }.table(&known)?;
    let [network, opinion, time, control, links, consensus, record] =
        SECTIONS.map(|section| root.named(section.0));
    let (mut network, mut opinion, mut time, mut control) = (network?, opinion?, time?, control?);
    let (mut links, mut consensus, mut record) = (links?, consensus?, record?);
    let (mut inputs, mut warnings) = (Inputs::default(), Vec::new());

    let seed = source.seed()?;
    root.or("seed", 0);
    let listed = listed_opinions(&mut opinion)?;
    let wiring = network::read(&mut network, listed.as_ref().map(Vec::len), seed)?;
    let (agents, names) = (wiring.agents(), Vec::new());
    let directory = Directory::new(&wiring, &names);
    let (initial, random_start) = initial_opinions(&mut opinion, listed, agents, seed)?;
    let reaction =
        opinion.or("reaction", "y*exp(-y^2)/N^2").formula(Role::Reaction, agents, seed)?;
    let coupling = opinion.or("coupling", "d").formula(Role::Coupling, agents, seed)?;
    let time::Time { dt, ticks, hold, clock } = time::read(&mut time, agents, "N")?;
    let target =
        consensus.or("target", 0).number_that("a number within ±1e12", |y| !has_diverged(y))?;
    let (controlled, settings) =
        control::read(&mut control, &directory, ticks, &mut inputs, &mut warnings)?;
    let laws = links::read(&mut links, &directory, clock, &mut inputs)?;
    let sparse = ((ticks + hold + 1) * agents as u64).div_ceil(RECORDED_VALUES);
    let rule = Rule { agents, seed, dt, target, reaction, coupling };
    if clock.is_wall() && rule.needs_mean() {
        return Err(opinion.error("reaction", "`mean` makes all agents wait for each other, which the wall clock never does; set `time.clock` to `lockstep`"));
    }

    warnings.append(&mut inputs.warnings);
    let mut scenario = Scenario {
        equations_use_seed: random_start || rule.reaction.is_random(),
        system: System { rule, first_number: 1, initial, wiring, controlled },
        names,
        links: laws,
        events: Vec::new(),
        ticks,
        hold,
        clock,
        control: settings,
        tolerance: consensus.or("tolerance", 1e-6).positive()?,
        record_every: record
            .or("every", sparse.min(limits::TICKS) as i64)
            .whole(1..=limits::TICKS)?,
        format: record.or("format", "csv").choice(&[("csv", Format::Csv)])?,
        inputs: inputs.copies,
        warnings,
        resolved: toml::Table::new(),
        added_events: Vec::new(),
    };
    check_reaction(&opinion, &scenario.system, scenario.control.method, &mut scenario.warnings)?;
    events::check_history(&links, &scenario.links, &scenario)?;
    for ((name, _), section) in
        SECTIONS.iter().zip([network, opinion, time, control, links, consensus, record])
    {
        root.resolved.insert((*name).to_owned(), section.resolved.into());
    }
    if let Some(field) = root.get("event") {
        events::read(&field, &mut scenario)?;
    }
    // `event = []` would clash with any `[[event]]` that is added later.
    root.resolved.retain(|key, _| key != "event" || !scenario.events.is_empty());
    Ok(Scenario { resolved: root.resolved, ..scenario })
}

fn listed_opinions(opinion: &mut Section<'_>) -> Read<Option<Vec<f64>>> {
    let Some(list) = opinion.get("initial").filter(|field| field.value.is_array()) else {
        return Ok(None);
    };
    list.list("a list of numbers")?.map(|entry| entry.number()).collect::<Read<_>>().map(Some)
}

/// The opinions, and whether they depend on the seed.
fn initial_opinions(
    opinion: &mut Section<'_>,
    listed: Option<Vec<f64>>,
    agents: usize,
    seed: u64,
) -> Read<(Vec<f64>, bool)> {
    let key = if opinion.has("file") { "file" } else { "initial" };
    let (initial, random) = match listed {
        Some(listed) => (listed, false),
        None => {
            let numbers: Vec<f64> = (1..=agents).map(|number| number as f64).collect();
            let formula =
                opinion.or("initial", "sin(pi*i/N)").formula(Role::Initial, agents, seed)?;
            (formula.over(Variable::I, &numbers), formula.is_random())
        }
    };
    if initial.len() != agents {
        let problem = format!(
            "it has {} opinions, but the network has {agents} agents; give each one",
            initial.len()
        );
        return Err(opinion.error(key, problem));
    }
    match initial.iter().position(|&y| has_diverged(y)) {
        Some(at) => Err(opinion.error(
            key,
            format!("agent {} would start at {}; keep opinions within ±1e12", at + 1, initial[at]),
        )),
        None => Ok((initial, random)),
    }
}

/// Refuses a reaction that is undefined from the start, and warns of one that leaves the target.
fn check_reaction(
    opinion: &Section<'_>,
    system: &System,
    method: Method,
    warnings: &mut Vec<String>,
) -> Read<()> {
    let mut reaction = AgentFormula::new(&system.rule.reaction, system.agents());
    let mut find = |opinions: &[f64], wrong: fn(f64) -> bool| {
        let mean = system::mean(opinions);
        opinions.chunks(formula::LANES).zip((0..).step_by(formula::LANES)).find_map(
            |(part, first)| {
                let values = reaction.run(system, first, part, mean);
                values.iter().position(|&value| wrong(value)).map(|at| (first + at + 1, values[at]))
            },
        )
    };
    if let Some((agent, value)) = find(&system.initial, |value| !value.is_finite()) {
        let problem =
            format!("it is {value} for agent {agent} at its initial opinion; make it finite there");
        return Err(opinion.error("reaction", problem));
    }
    let target = system.rule.target;
    if method != Method::None
        && let Some((agent, value)) =
            find(&vec![target; system.agents()], |value| value.is_nan() || value.abs() > 1e-14)
    {
        warnings.push(format!(
            "the reaction is not zero at the target {target} (it is {value:.3e} for agent {agent}), so opinions will not stay there once control ends"
        ));
    }
    Ok(())
}
