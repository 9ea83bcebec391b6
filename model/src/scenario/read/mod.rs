//! Reads each table of a scenario.

mod agents;
mod control;
mod events;
mod inputs;
mod links;
mod network;
mod opinion;
mod time;

use super::section::{Field, Read, SECTIONS};
use super::{Format, Scenario, Source};
use crate::formula::Role;
use crate::kernel::has_diverged;
use crate::limits;
use crate::network::Shape;
use crate::system::{Rule, System};
use agents::Directory;
use inputs::Inputs;
use network::Network;
use opinion::Initial;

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
    let initial = Initial::read(&mut opinion, &mut inputs)?;
    let Network { shape, wiring, names, random } =
        network::read(&mut network, initial.count(), seed, &mut inputs)?;
    let (agents, directory) = (wiring.agents(), Directory::new(&wiring, &names));
    let (initial, random_start) = initial.values(&mut opinion, agents, &names, seed)?;
    // The length that opinions must cross, whose square is the natural unit of time.
    let length = match shape {
        Shape::Grid { rows, columns } => rows.max(columns).to_string(),
        _ => "N".to_owned(),
    };
    let reaction = opinion.or("reaction", format!("y*exp(-y^2)/{length}^2")).formula(
        Role::Reaction,
        agents,
        seed,
    )?;
    let coupling = opinion.or("coupling", "d").formula(Role::Coupling, agents, seed)?;
    let time::Time { dt, ticks, hold, clock } = time::read(&mut time, agents, &length)?;
    let target =
        consensus.or("target", 0).number_that("a number within ±1e12", |y| !has_diverged(y))?;
    let (controlled, settings) =
        control::read(&mut control, &directory, shape, (ticks, dt), &mut inputs, &mut warnings)?;
    let laws = links::read(&mut links, &directory, clock, &mut inputs)?;
    let sparse = ((ticks + hold + 1) * agents as u64).div_ceil(RECORDED_VALUES);
    let rule = Rule { agents, seed, dt, target, reaction, coupling };
    if clock.is_wall() && rule.needs_mean() {
        return Err(opinion.error("reaction", "`mean` makes all agents wait for each other, which the wall clock never does; set `time.clock` to `lockstep`"));
    }

    warnings.append(&mut inputs.warnings);
    let mut scenario = Scenario {
        equations_use_seed: random || random_start || rule.reaction.is_random(),
        system: System { rule, first_number: 1, initial, wiring, controlled },
        shape,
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
        format: record.or("format", "csv").choice(&[("csv", Format::Csv), ("npy", Format::Npy)])?,
        inputs: inputs.copies,
        warnings,
        resolved: toml::Table::new(),
        added_events: Vec::new(),
    };
    opinion::check_reaction(
        &opinion,
        &scenario.system,
        scenario.control.method,
        &mut scenario.warnings,
    )?;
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
