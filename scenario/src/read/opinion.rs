//! The `[opinion]` table.

use super::inputs::Inputs;
use crate::files::names::Names;
use crate::files::opinions::Wish;
use crate::scenario::Method;
use crate::section::{Read, Section};
use opinet_model::formula::{Formula, Role, Scope};
use opinet_model::kernel::has_diverged;
use opinet_model::system::System;

/// Where the initial opinions come from. A list or a file may also set the number of agents.
pub(super) enum Initial {
    Formula,
    List(Vec<f64>),
    File(Vec<f64>),
}

impl Initial {
    /// `agents` is their number, if the network fixes it.
    pub fn read(
        section: &mut Section<'_>,
        inputs: &mut Inputs<'_>,
        names: &Names<'_>,
        agents: Option<usize>,
        wishes: &[Wish],
    ) -> Read<Self> {
        if section.has("file") {
            section.forbid(&["initial"], "the opinions come from `opinion.file`")?;
        }
        if let Some(opinions) = inputs.opinions(section, names, agents, wishes)? {
            return Ok(Initial::File(opinions));
        }
        match section.get("initial").filter(|field| field.value.is_array()) {
            Some(list) => list
                .list("a list of numbers")?
                .map(|entry| entry.number())
                .collect::<Read<_>>()
                .map(Initial::List),
            None => Ok(Initial::Formula),
        }
    }

    pub fn count(&self) -> Option<usize> {
        match self {
            Initial::Formula => None,
            Initial::List(list) | Initial::File(list) => Some(list.len()),
        }
        .filter(|&count| count >= 2)
    }

    /// The opinions, and whether they depend on the seed.
    pub fn values(
        self,
        section: &mut Section<'_>,
        scope: &Scope,
        columns: &[Vec<f64>],
    ) -> Read<(Vec<f64>, bool)> {
        let agents = scope.agents;
        let (key, initial, random) = match self {
            Initial::List(list) => ("initial", list, false),
            Initial::File(list) => ("file", list, false),
            Initial::Formula => {
                let formula = section.or("initial", "sin(pi*i/N)").formula(Role::Initial, scope)?;
                ("initial", formula.for_agents(agents, &[], columns), formula.is_random())
            }
        };
        if initial.len() != agents {
            return Err(section.error(
                key,
                format!(
                    "it has {} opinions, but the network has {agents} agents; give each one",
                    initial.len()
                ),
            ));
        }
        match initial.iter().position(|&y| has_diverged(y)) {
            Some(at) => Err(section.error(
                key,
                format!(
                    "agent {} would start at {}; keep opinions within ±1e12",
                    at + 1,
                    initial[at]
                ),
            )),
            None => Ok((initial, random)),
        }
    }
}

/// The reaction or the coupling. A rule takes the place of both, which then do nothing.
pub(super) fn dynamics(
    section: &mut Section<'_>,
    key: &str,
    default: String,
    role: Role,
    scope: &Scope,
    is_ruled: bool,
) -> Read<Formula> {
    if !is_ruled {
        return section.or(key, default).formula(role, scope);
    }
    section.forbid(&[key], "`rule.step` is the whole of a tick, so this belongs there")?;
    Formula::parse("0", role, scope).map_err(|error| section.error(key, error.to_string()))
}

/// Refuses a reaction that is undefined from the start, and warns of one that leaves the target.
pub(super) fn check_reaction(
    opinion: &Section<'_>,
    system: &System,
    method: Method,
    warnings: &mut Vec<String>,
) -> Read<()> {
    let find = |opinions: &[f64], wrong: fn(f64) -> bool| {
        (1..)
            .zip(system.evaluate(&system.rule.reaction.without_noise(), opinions))
            .find(|found| wrong(found.1))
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
