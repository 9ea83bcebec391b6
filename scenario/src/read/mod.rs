//! Reads each table of a scenario.

mod agents;
mod control;
mod events;
mod inputs;
mod links;
mod network;
mod opinion;
mod parameters;
mod resolve;
mod rule;
mod time;

pub use inputs::Readers;

use crate::files::names::Names;
use crate::section::{Field, Read, SECTIONS, Section};
use crate::{Format, Scenario, Source};
use agents::Directory;
use inputs::Inputs;
use network::Network;
use opinet_model::formula::{Role, Scope};
use opinet_model::kernel::has_diverged;
use opinet_model::limits;
use opinet_model::network::Shape;
use opinet_model::system::{Rule, System};
use opinion::Initial;
use std::sync::Arc;

/// By default, rows are spaced so that a run records about this many opinions at most.
const RECORDED_VALUES: u64 = 5_000_000;

fn scenario(source: &Source, readers: Readers<'_>) -> Read<Scenario> {
    let known: Vec<&str> =
        SECTIONS.iter().map(|section| section.0).chain(["seed", "parameters", "event"]).collect();
    let mut root =
        Field { source, path: String::new(), value: source.table.clone().into() }.table(&known)?;
    let [network, opinion, rule, time, control, links, consensus, record] =
        SECTIONS.map(|section| root.named(section.0));
    let (mut network, mut opinion, mut rule, mut time) = (network?, opinion?, rule?, time?);
    let (mut control, mut links, mut consensus, mut record) =
        (control?, links?, consensus?, record?);
    let (mut parameters, mut inputs) = (parameters::section(&root)?, Inputs::new(readers));
    let seed = source.seed()?;
    root.or("seed", 0);

    // A file's nodes tell whose each opinion is, and without one the opinions tell how many agents.
    let mut loaded = network::from_file(&mut network, &mut inputs)?;
    let names = loaded.as_mut().map(|loaded| std::mem::take(&mut loaded.names)).unwrap_or_default();
    let (index, size) = (
        Names::new(&names),
        loaded.as_ref().map(|_| names.len()).or(network::stated_size(&network)),
    );
    let initial =
        Initial::read(&mut opinion, &mut inputs, &index, size, &parameters::wishes(&parameters))?;
    let mut built =
        loaded.map_or_else(|| network::from_shape(&mut network, initial.count(), seed), Ok)?;
    let mut scope = Scope { agents: built.wiring.agents(), seed, ..Scope::default() };
    let mut columns = parameters::read(&mut parameters, &inputs.understood.parameters, &mut scope)?;
    let is_ruled = !rule.keys().is_empty();
    network::weigh(&mut network, &mut built, &scope, is_ruled, &mut inputs.warnings)?;
    let Network { shape, wiring, random, .. } = built;
    let (initial, random_start) = initial.values(&mut opinion, &scope, &columns.values)?;

    // The length that opinions must cross, whose square is the natural unit of time.
    let length = match shape {
        Shape::Grid { rows, columns } => rows.max(columns).to_string(),
        Shape::Stack { sides: [layers, rows, columns] } => {
            layers.max(rows).max(columns).to_string()
        }
        _ => "N".to_owned(),
    };
    let time::Time { dt, ticks, hold, clock, scheme, stops_at_consensus } =
        time::read(&mut time, &scope, &length, is_ruled)?;
    scope.dt = dt;
    let user_rule = rule::read(&mut rule, &wiring, &initial, &mut scope, &mut columns.values)?;
    let (program, starts) =
        user_rule.map_or((None, Vec::new()), |rule| (Some(Arc::new(rule.program)), rule.starts));
    let [reaction, coupling] = [
        ("reaction", format!("y*exp(-y^2)/{length}^2"), Role::Reaction),
        ("coupling", "d".to_owned(), Role::Coupling),
    ]
    .map(|(key, default, role)| {
        opinion::dynamics(&mut opinion, key, default, role, &scope, is_ruled)
    });
    let target =
        consensus.or("target", 0).number_that("a number within ±1e12", |y| !has_diverged(y))?;
    let dynamics =
        Rule { scope, scheme, target, reaction: reaction?, coupling: coupling?, program };
    if clock.is_wall() && dynamics.needs_mean() {
        let (section, key) = if is_ruled { (&rule, "step") } else { (&opinion, "reaction") };
        return Err(section.error(key, "`mean` makes all agents wait for each other, which the wall clock never does; set `time.clock` to `lockstep`"));
    }

    let directory = Directory::new(&wiring, &index);
    let (controlled, settings) =
        control::read(&mut control, &directory, shape, &dynamics, (ticks, clock), &mut inputs)?;
    let laws = links::read(&mut links, &directory, clock, &mut inputs)?;
    inputs.warnings.extend(directory.warnings.take());
    let recorded_state = rule::recorded(&mut record, dynamics.program.as_deref())?;
    let sparse = ((ticks + hold + 1) * (wiring.agents() * (1 + recorded_state.len())) as u64)
        .div_ceil(RECORDED_VALUES);
    let mut scenario = Scenario {
        equations_use_seed: random
            || random_start
            || columns.random
            || dynamics.reaction.is_random(),
        system: System {
            rule: dynamics,
            first_number: 1,
            initial,
            parameters: columns.values,
            starts,
            wiring,
            controlled,
        },
        shape,
        names,
        links: laws,
        events: Vec::new(),
        ticks,
        hold,
        clock,
        stops_at_consensus,
        stopped: None,
        control: settings,
        tolerance: consensus.or("tolerance", 1e-6).positive()?,
        record_every: record
            .or("every", sparse.min(limits::TICKS) as i64)
            .whole(1..=limits::TICKS)?,
        recorded_state,
        format: record.or("format", "csv").choice(&[("csv", Format::Csv), ("npy", Format::Npy)])?,
        inputs: inputs.copies,
        understood: inputs.understood,
        warnings: inputs.warnings,
        resolved: toml::Table::new(),
        added_events: Vec::new(),
    };
    opinion::check_reaction(
        &opinion,
        &scenario.system,
        scenario.control.method,
        &mut scenario.warnings,
    )?;
    events::check_links(&links, &scenario.links, &scenario)?;
    let tables = [network, opinion, rule, time, control, links, consensus, record];
    for (name, Section { resolved, .. }) in [("parameters", parameters)]
        .into_iter()
        .chain(SECTIONS.map(|section| section.0).into_iter().zip(tables))
    {
        root.resolved.extend((!resolved.is_empty()).then(|| (name.to_owned(), resolved.into())));
    }
    if let Some(field) = root.get("event") {
        events::read(&field, &mut scenario)?;
    }
    // `event = []` would clash with any `[[event]]` that is added later.
    root.resolved.retain(|key, _| key != "event" || !scenario.events.is_empty());
    Ok(Scenario { resolved: root.resolved, ..scenario })
}
