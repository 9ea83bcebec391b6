//! The `[control]` table.

use super::agents::Directory;
use super::inputs::Inputs;
use crate::files::controls::Wanted;
use crate::scenario::{Control, Method};
use crate::section::{Field, Read, Section};
use opinet_model::network::Shape;
use opinet_model::system::Rule;
use opinet_model::{AgentIndex, Tick, limits};
use std::collections::HashSet;

pub(super) fn read(
    section: &mut Section<'_>,
    directory: &Directory<'_>,
    shape: Shape,
    rule: &Rule,
    ticks: Tick,
    inputs: &mut Inputs<'_>,
) -> Read<(Vec<AgentIndex>, Control)> {
    let default = if section.has("file") {
        Method::File
    } else if rule.program.is_some() {
        Method::None
    } else {
        Method::Optimal
    };
    let method = section.or("method", default.name()).choice(&Method::NAMES)?;
    match &rule.program {
        Some(_) if method.is_planned() => {
            return Err(section.error("method", "the planner knows the built-in model's derivative, and not a rule's; use `none`, `local` or `file`"));
        }
        Some(program) if method != Method::None && !program.uses_control() => {
            return Err(section.error("method", "the rule does not use `u`, so no control could act; add `+ dt * u` to its step, or use `none`"));
        }
        _ => {}
    }
    let ends = shape.ends(directory.agents());
    // Without ends there is no default. `check` still has much to say, so that is refused later.
    let field =
        if ends.is_some() { Some(section.or("agents", "ends")) } else { section.get("agents") };
    let mut controlled =
        field.map_or(Ok(Vec::new()), |field| chosen_agents(&field, directory, ends))?;
    if method == Method::None {
        controlled.clear();
    }
    if method != Method::Local && ticks * controlled.len() as u64 > limits::CONTROL_VALUES {
        let problem = format!(
            "{} controls over {ticks} ticks are more than the limit of {} values; shorten `time.horizon`, or set `control.method` to `none` or `local`",
            controlled.len(),
            limits::CONTROL_VALUES
        );
        return Err(section.error("agents", problem));
    }
    let regularisation = |field: Field<'_>| {
        field.number_that("a number from 1e-24 to 1e12", |b| (1e-24..=1e12).contains(&b))
    };
    let mut control = Control {
        method,
        beta: regularisation(section.or("beta", 1e-15))?,
        feedback_beta: regularisation(section.or("feedback_beta", 1e-3))?,
        every: section.or("every", 10).whole(1..=limits::TICKS)?,
        assume_perfect: section
            .or("assume", "links")
            .choice(&[("links", false), ("perfect", true)])?,
        limit: section
            .get("limit")
            .filter(|field| field.value.as_str() != Some("none"))
            .map(|field| field.positive())
            .transpose()?,
        gain: section.or("gain", 1.0 / 3.0).positive()?,
        given: Vec::new(),
    };
    if method == Method::File && !controlled.is_empty() {
        let missing = section
            .error("method", "`file` needs `control.file`; name a CSV file of controls there");
        let wanted =
            Wanted { ticks, dt: rule.scope.dt, agents: &controlled, names: directory.names };
        control.given = inputs.controls(section, &wanted)?.ok_or(missing)?;
        if let Some(at) =
            control.limit.and_then(|limit| control.given.iter().position(|u| u.abs() > limit))
        {
            let (value, tick) = (control.given[at], at / controlled.len());
            return Err(section.error(
                "limit",
                format!("`control.file` has {value} at tick {tick}; raise the limit or remove it"),
            ));
        }
    } else if method != Method::File && section.has("file") {
        inputs.warnings.push(format!(
            "`control.file` is ignored, since `control.method` is `{}`",
            method.name()
        ));
    } else if !section.has("file") {
        section.forbid(&["read"], "there is no `control.file` for it to describe")?;
    }
    Ok((controlled, control))
}

pub(super) fn chosen_agents(
    field: &Field<'_>,
    directory: &Directory<'_>,
    ends: Option<Vec<AgentIndex>>,
) -> Read<Vec<AgentIndex>> {
    let agents = directory.agents();
    let wanted =
        format!("\"ends\", a list such as [1, {agents}] or a range such as \"1..{agents}\"");

    let chosen: Vec<AgentIndex> = match field.value.as_str().map(str::trim) {
        Some(text) if text.eq_ignore_ascii_case("ends") => ends.ok_or_else(|| {
            field.error("only chains and grids have ends; list the agents, as in [1, 2]")
        })?,
        Some(text) if directory.names.exactly(text).is_some() && !text.contains("..") => {
            vec![directory.agent(field)?]
        }
        Some(text) => {
            let number = |text: &str| {
                text.trim().parse().ok().filter(|&n| (1..=agents).contains(&(n as usize)))
            };
            let range = text
                .split_once("..")
                .and_then(|(first, last)| Some(number(first)? - 1..number(last)?));
            let range: std::ops::Range<AgentIndex> = range.ok_or_else(|| field.must_be(&wanted))?;
            range.clone().take(1).for_each(|first| directory.note_number(field, first));
            range.collect()
        }
        None if field.value.is_integer() => vec![directory.agent(field)?],
        None => field.list(&wanted)?.map(|entry| directory.agent(&entry)).collect::<Read<_>>()?,
    };
    let mut seen = HashSet::new();
    match chosen.iter().find(|&&agent| !seen.insert(agent)) {
        Some(twice) => {
            Err(field.error(format!("{} is named twice; name it once", directory.describe(*twice))))
        }
        None if chosen.is_empty() => Err(field.error(if field.path.starts_with("control") {
            "it names no agent; name one, or set `control.method` to `none`"
        } else {
            "it names no agent; name one"
        })),
        None => Ok(chosen),
    }
}
