//! The `[control]` table.

use super::agents::Directory;
use super::inputs::Inputs;
use crate::files::controls::Wanted;
use crate::scenario::{Control, ControlPath, Method};
use crate::section::{Field, Read, Section};
use opinet_model::formula::Role;
use opinet_model::network::Shape;
use opinet_model::system::Rule;
use opinet_model::{AgentIndex, Clock, Tick, limits};
use std::collections::HashSet;

pub(super) fn read(
    section: &mut Section<'_>,
    directory: &Directory<'_>,
    shape: Shape,
    rule: &Rule,
    (ticks, clock): (Tick, Clock),
    inputs: &mut Inputs<'_>,
) -> Read<(Vec<AgentIndex>, Control)> {
    let default = if section.has("file") {
        Method::File
    } else if section.has("law") {
        Method::Local
    } else if rule.program.is_some() {
        Method::None
    } else {
        Method::Optimal
    };
    let method = section.or("method", default.name()).choice(&Method::NAMES)?;
    match &rule.program {
        Some(_) if method.is_planned() => {
            return Err(section.error("method", "the planner knows the built-in model's derivative, and not a rule's; use `none`, `local`, `file` or `external`"));
        }
        Some(program) if method != Method::None && !program.uses_control() => {
            return Err(section.error("method", "the rule does not use `u`, so no control could act; add `+ dt * u` to its step, or use `none`"));
        }
        _ => {}
    }
    if method == Method::External && clock.is_wall() {
        return Err(section.error("method", "agents wait for an `external` controller, which the wall clock never does; set `time.clock` to `lockstep`"));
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
        law: section
            .parsed("law", |field| field.formula(Role::Law, &rule.scope))?
            .filter(|_| method == Method::Local),
        path: path(section, directory, shape, clock)?,
        given: Vec::new(),
    };
    if section.has("law") && method != Method::Local {
        inputs.warnings.push(format!(
            "`control.law` is ignored, since `control.method` is `{}`",
            method.name()
        ));
    }
    if control.path.take_if(|_| !matches!(method, Method::Feedback | Method::External)).is_some() {
        inputs.warnings.push(format!("`control.observe`, `delay`, `loss` and `noise` are ignored, since `control.method` is `{}` and not `feedback` or `external`", method.name()));
    }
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

/// The control path, unless it is perfect.
fn path(
    section: &mut Section<'_>,
    directory: &Directory<'_>,
    shape: Shape,
    clock: Clock,
) -> Read<Option<ControlPath>> {
    if !["observe", "delay", "loss", "noise"].iter().any(|key| section.has(key)) {
        return Ok(None);
    }
    let (agents, field) = (directory.agents(), section.or("observe", "all"));
    let mut path = ControlPath::perfect(agents);
    if !field.value.as_str().is_some_and(|text| text.eq_ignore_ascii_case("all")) {
        path.observed = chosen_agents(&field, directory, shape.ends(agents))?;
        path.observed.sort_unstable();
    }
    let delay = super::links::duration(&section.or("delay", 0), clock, limits::DELAY_TICKS)?;
    super::links::note_rounding(section, clock, directory);
    path.delay = delay.round() as Tick;
    path.loss = section.or("loss", 0).probability()?;
    path.noise = section
        .or("noise", 0)
        .number_that("a deviation from 0 to 1e12", |noise| (0.0..=1e12).contains(&noise))?;
    Ok(Some(path).filter(|path| path.delay > 0 || !path.shows_all(agents)))
}

/// A share of the chain, as `1/3`, `0.4` or `40%`.
fn share(text: &str) -> Option<f64> {
    let number = |text: &str| text.trim().parse::<f64>().ok();
    let share = match (text.trim().strip_suffix('%'), text.split_once('/')) {
        (Some(percent), _) => number(percent)? / 100.0,
        (_, Some((over, under))) => number(over)? / number(under)?,
        _ => number(text)?,
    };
    (0.0..=1.0).contains(&share).then_some(share)
}

/// The agents between two shares of the chain. Their count is rounded by itself, so that it does
/// not depend on where they begin.
fn between_shares(
    field: &Field<'_>,
    (from, to): (&str, &str),
    agents: usize,
) -> Read<Vec<AgentIndex>> {
    if from.trim() == "1" {
        return Err(field.error(
            "this mixes an agent's number with a share; write `0` for the start of the chain",
        ));
    }
    let shares = share(from).zip(share(to)).filter(|(from, to)| from < to);
    let (from, to) = shares
        .ok_or_else(|| field.must_be("two rising shares of the chain, such as \"1/3..2/3\""))?;
    let count = ((to - from) * agents as f64).round().max(1.0) as usize;
    let first = ((from * agents as f64).round() as usize).min(agents - count);
    Ok((first as AgentIndex..).take(count).collect())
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
        Some(text)
            if let Some(ends) = text.split_once("..").filter(|ends| {
                [ends.0, ends.1].iter().any(|end| end.contains(['.', '/', '%']))
            }) =>
        {
            between_shares(field, ends, agents)?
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
        None if chosen.is_empty() => Err(field.error(if field.path == "control.agents" {
            "it names no agent; name one, or set `control.method` to `none`"
        } else {
            "it names no agent; name one"
        })),
        None => Ok(chosen),
    }
}
