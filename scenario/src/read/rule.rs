//! The `[rule]` table.

use super::parameters::draw_key;
use crate::section::{Read, Section};
use opinet_model::formula::{Parameter, Program, Role, RuleText, Scope, check_name};
use opinet_model::network::Wiring;
use opinet_model::{excerpt, limits};

/// A rule, and how its variables start.
pub(super) struct UserRule {
    pub program: Program,
    pub starts: Vec<Vec<f64>>,
}

/// Reads the rule, if there is one. It adds `listeners` to the scope and to its `columns`.
pub(super) fn read(
    section: &mut Section<'_>,
    wiring: &Wiring,
    initial: &[f64],
    scope: &mut Scope,
    columns: &mut Vec<Vec<f64>>,
) -> Read<Option<UserRule>> {
    if section.keys().is_empty() {
        return Ok(None);
    }
    let mut listeners = vec![0.0; scope.agents];
    wiring.channels().for_each(|(.., sender)| listeners[sender] += 1.0);
    scope.parameters.push(Parameter { name: "listeners".to_owned(), value: None });
    columns.push(listeners);
    let (state, starts) = starts(section, wiring, initial, scope, columns)?;
    section.required("step", "\"y = y + sum(weight * (their.y - y))\"")?;
    let mut text = |key| section.parsed(key, |field| field.text());
    let text = RuleText {
        state,
        step: text("step")?.unwrap_or_default(),
        send: text("send")?,
        done: text("done")?,
    };
    let program = Program::compile(text, scope).map_err(|(key, error)| {
        let field = section.or(key, "");
        let shown = field
            .value
            .as_str()
            .and_then(|text| text.lines().nth(error.line - 1))
            .unwrap_or_default();
        let mut refusal = field.error(format!(
            "at line {}, column {}, in `{}`: {}",
            error.line,
            error.column,
            excerpt(shown.trim()),
            error.problem
        ));
        if let Some(place) = field.source.place_inside(&field.path, shown, error.line, error.column)
        {
            refusal.place = place;
        }
        refusal
    })?;
    let anchored = wiring.channels().count() < wiring.sources.len();
    if let Some(plane) = (1..=starts.len()).find(|&plane| anchored && program.hears(plane)) {
        let problem = format!(
            "an anchor has an opinion but no `{}`; set `network.ends` to \"free\"",
            program.name(plane)
        );
        return Err(section.error("step", problem));
    }
    Ok(Some(UserRule { program, starts }))
}

/// The names of the state, and each agent's value of each. A start may use those before it.
fn starts(
    section: &mut Section<'_>,
    wiring: &Wiring,
    initial: &[f64],
    scope: &Scope,
    columns: &[Vec<f64>],
) -> Read<(Vec<String>, Vec<Vec<f64>>)> {
    let Some(field) = section.get("state") else { return Ok(Default::default()) };
    let mut state = field.open_table("before = \"y\"")?;
    let names = state.keys();
    if names.len() > limits::STATE {
        return Err(state.whole_error(format!("there are too many variables: the limit is {} besides `y`; make some of them temporaries", limits::STATE)));
    }
    let (mut scope, mut columns) = (scope.clone(), columns.to_vec());
    scope.parameters.extend([
        Parameter { name: "degree".to_owned(), value: None },
        Parameter { name: "u".to_owned(), value: Some(0.0) },
    ]);
    columns.push((0..scope.agents).map(|agent| wiring.links_of(agent).len() as f64).collect());
    for name in &names {
        check_name(name).map_err(|problem| state.error(name, problem))?;
        let field = state.or(name, 0);
        if scope.parameters.iter().any(|parameter| parameter.name == *name) {
            return Err(field.error("a parameter has this name too; rename one of them"));
        }
        let values = field.formula(Role::Start(draw_key(name)), &scope)?.for_agents(
            scope.agents,
            initial,
            &columns,
        );
        if let Some(at) = values.iter().position(|value| value.is_nan()) {
            return Err(
                field.error(format!("it is no number for agent {}; make it one there", at + 1))
            );
        }
        scope.parameters.push(Parameter { name: name.clone(), value: None });
        columns.push(values);
    }
    let starts = columns.split_off(columns.len() - names.len());
    Ok((names, starts))
}

/// The planes of the variables that `record.state` names.
pub(super) fn recorded(record: &mut Section<'_>, program: Option<&Program>) -> Read<Vec<usize>> {
    let Some(field) = record.get("state") else { return Ok(Vec::new()) };
    let names: Vec<&str> =
        program.iter().flat_map(|program| &program.text.state).map(String::as_str).collect();
    if names.is_empty() && field.value.as_bool() != Some(false) {
        return Err(field.error("there is no `rule.state` to record; remove it"));
    }
    if let Some(all) = field.value.as_bool() {
        return Ok((1..=names.len()).filter(|_| all).collect());
    }
    let planes: Vec<(&str, usize)> = names.into_iter().zip(1..).collect();
    if field.value.is_str() {
        return Ok(vec![field.choice(&planes)?]);
    }
    let mut chosen: Vec<usize> = field
        .list("true, or a list of the rule's variables")?
        .map(|entry| entry.choice(&planes))
        .collect::<Read<_>>()?;
    chosen.sort_unstable();
    chosen.dedup();
    Ok(chosen)
}
