//! Reads each table of a scenario.

mod control;
mod inputs;
mod network;
mod time;

use super::section::{Field, Read, SECTIONS, Section};
use super::{Format, Method, Scenario, Source};
use crate::formula::{Role, Variable};
use crate::kernel::{AgentFormula, has_diverged};
use crate::links::Links;
use crate::system::{self, Rule, System};
use crate::{formula, limits};
use inputs::Inputs;

/// By default, rows are spaced so that a run records about this many opinions at most.
const RECORDED_VALUES: u64 = 5_000_000;

pub(super) fn scenario(source: &Source) -> Read<Scenario> {
    let known: Vec<&str> =
        SECTIONS.iter().map(|section| section.0).chain(["seed", "event"]).collect();
    let mut root =
        Field { source, path: String::new(), value: source.table.clone().into() }.table(&known)?;
    let mut sections = Vec::new();
    for (name, _) in SECTIONS {
        sections.push(root.named(name)?);
    }
    let [network, opinion, time, control, _links, consensus, record] = &mut sections[..] else {
        unreachable!("there is a section for each name")
    };
    let mut inputs = Inputs::default();
    let mut warnings = Vec::new();

    let seed = root.or("seed", 0).whole(0..=i64::MAX as u64)?;
    let listed = listed_opinions(opinion)?;
    let wiring = network::read(network, listed.as_ref().map(Vec::len), seed)?;
    let agents = wiring.agents();
    let initial = initial_opinions(opinion, listed, agents, seed)?;
    let reaction =
        opinion.or("reaction", "y*exp(-y^2)/N^2").formula(Role::Reaction, agents, seed)?;
    let coupling = opinion.or("coupling", "d").formula(Role::Coupling, agents, seed)?;
    let time = time::read(time, agents, "N")?;
    let target =
        consensus.or("target", 0).number_that("a number within ±1e12", |y| !has_diverged(y))?;
    let tolerance = consensus.or("tolerance", 1e-6).positive()?;
    let (controlled, settings) =
        control::read(control, agents, time.ticks, &mut inputs, &mut warnings)?;
    let rule = Rule { agents, seed, dt: time.dt, target, reaction, coupling };
    let system = System { rule, first_number: 1, initial, wiring, controlled };
    check_reaction(opinion, &system, settings.method, &mut warnings)?;

    let sparse = ((time.ticks + time.hold + 1) * agents as u64).div_ceil(RECORDED_VALUES);
    let record_every =
        record.or("every", sparse.min(limits::TICKS) as i64).whole(1..=limits::TICKS)?;
    let format = record.or("format", "csv").choice(&[("csv", Format::Csv)])?;

    for ((name, _), section) in SECTIONS.iter().zip(sections) {
        root.resolved.insert((*name).to_owned(), section.resolved.into());
    }
    warnings.append(&mut inputs.warnings);
    Ok(Scenario {
        system,
        links: Links::default(),
        events: Vec::new(),
        ticks: time.ticks,
        hold: time.hold,
        wall_clock: time.wall_clock,
        tick_seconds: time.tick_seconds,
        control: settings,
        tolerance,
        record_every,
        format,
        inputs: inputs.copies,
        warnings,
        resolved: root.resolved,
    })
}

fn listed_opinions(opinion: &mut Section<'_>) -> Read<Option<Vec<f64>>> {
    let Some(list) = opinion.get("initial").filter(|field| field.value.is_array()) else {
        return Ok(None);
    };
    list.list("a list of numbers")?.map(|entry| entry.number()).collect::<Read<_>>().map(Some)
}

fn initial_opinions(
    opinion: &mut Section<'_>,
    listed: Option<Vec<f64>>,
    agents: usize,
    seed: u64,
) -> Read<Vec<f64>> {
    let key = if opinion.has("file") { "file" } else { "initial" };
    let initial = match listed {
        Some(listed) => listed,
        None => {
            let numbers: Vec<f64> = (1..=agents).map(|number| number as f64).collect();
            opinion
                .or("initial", "sin(pi*i/N)")
                .formula(Role::Initial, agents, seed)?
                .over(Variable::I, &numbers)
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
        None => Ok(initial),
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
