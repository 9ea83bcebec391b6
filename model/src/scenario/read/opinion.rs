//! The `[opinion]` table.

use super::inputs::Inputs;
use crate::files::opinions::Opinions;
use crate::formula::{Role, Variable};
use crate::kernel::has_diverged;
use crate::scenario::Method;
use crate::scenario::section::{Read, Section};
use crate::system::System;

/// Where the initial opinions come from. A list or a file may also set the number of agents.
pub(super) enum Initial {
    Formula,
    List(Vec<f64>),
    File(Opinions),
}

impl Initial {
    pub fn read(section: &mut Section<'_>, inputs: &mut Inputs) -> Read<Self> {
        if let Some(file) = inputs.read(section, "file")? {
            section.forbid(&["initial"], "the opinions come from `opinion.file`")?;
            return Opinions::parse(&file.name, &file.text).map(Initial::File);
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
            Initial::List(list) => Some(list.len()),
            Initial::File(file) => Some(file.count()),
        }
        .filter(|&count| count >= 2)
    }

    /// The opinions, and whether they depend on the seed.
    pub fn values(
        self,
        section: &mut Section<'_>,
        agents: usize,
        names: &[String],
        seed: u64,
    ) -> Read<(Vec<f64>, bool)> {
        let (key, initial, random) = match self {
            Initial::List(list) => ("initial", list, false),
            Initial::File(file) => ("file", file.in_order(names)?, false),
            Initial::Formula => {
                let numbers: Vec<f64> = (1..=agents).map(|number| number as f64).collect();
                let formula =
                    section.or("initial", "sin(pi*i/N)").formula(Role::Initial, agents, seed)?;
                ("initial", formula.over(Variable::I, &numbers), formula.is_random())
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

/// Refuses a reaction that is undefined from the start, and warns of one that leaves the target.
pub(super) fn check_reaction(
    opinion: &Section<'_>,
    system: &System,
    method: Method,
    warnings: &mut Vec<String>,
) -> Read<()> {
    let find = |opinions: &[f64], wrong: fn(f64) -> bool| {
        (1..).zip(system.evaluate(&system.rule.reaction, opinions)).find(|found| wrong(found.1))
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
