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
use crate::files::names::Names;
use agents::Directory;
use inputs::Inputs;
pub use inputs::Readers;
use network::Network;
use opinet_model::formula::Role;
use opinet_model::kernel::has_diverged;
use opinet_model::limits;
use opinet_model::network::Shape;
use opinet_model::system::{Rule, System};
use opinion::Initial;

/// By default, rows are spaced so that a run records about this many opinions at most.
const RECORDED_VALUES: u64 = 5_000_000;

pub(crate) fn scenario(source: &Source, readers: Readers<'_>) -> Read<Scenario> {
    let known: Vec<&str> =
        SECTIONS.iter().map(|section| section.0).chain(["seed", "event"]).collect();
    let mut root =
        Field { source, path: String::new(), value: source.table.clone().into() }.table(&known)?;
    let [network, opinion, time, control, links, consensus, record] =
        SECTIONS.map(|section| root.named(section.0));
    let (mut network, mut opinion, mut time, mut control) = (network?, opinion?, time?, control?);
    let (mut links, mut consensus, mut record) = (links?, consensus?, record?);
    let (mut inputs, mut warnings) = (Inputs::new(readers), Vec::new());

    let seed = source.seed()?;
    root.or("seed", 0);
    // A file's nodes tell whose each opinion is, and without one the opinions tell how many agents.
    let mut loaded = network::from_file(&mut network, &mut inputs)?;
    let names = loaded.as_mut().map(|loaded| std::mem::take(&mut loaded.names)).unwrap_or_default();
    let (index, size) = (Names::new(&names), loaded.as_ref().map(|_| names.len()));
    let initial =
        Initial::read(&mut opinion, &mut inputs, &index, size.or(network::stated_size(&network)))?;
    let Network { shape, wiring, random, .. } =
        loaded.map_or_else(|| network::from_shape(&mut network, initial.count(), seed), Ok)?;
    let (agents, directory) = (wiring.agents(), Directory::new(&wiring, &index));
    let (initial, random_start) = initial.values(&mut opinion, agents, seed)?;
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
    warnings.extend(directory.warnings.take());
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
        understood: inputs.understood,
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
