//! The `[parameters]` table: names for numbers, which may differ between agents.

use crate::files::opinions::Wish;
use crate::section::{Field, Read, Section};
use opinet_model::formula::{Formula, Parameter, Role, Scope, check_name};
use opinet_model::limits;

/// The table, whose keys are the user's own.
pub(super) fn section<'a>(root: &Section<'a>) -> Read<Section<'a>> {
    let section = root.field_or_empty("parameters").open_table("alpha = 0.5")?;
    if section.keys().len() > limits::PARAMETERS {
        return Err(section
            .whole_error(format!("the limit is {} parameters; use fewer", limits::PARAMETERS)));
    }
    section
        .keys()
        .iter()
        .try_for_each(|name| check_name(name).map_err(|problem| section.error(name, problem)))?;
    Ok(section)
}

pub(super) fn wishes(section: &Section<'_>) -> Vec<Wish> {
    let wish = |parameter: String| {
        let value = section.peek(&parameter)?;
        let heading = value.get("column").unwrap_or(value).as_str()?.trim().to_owned();
        Some(Wish { heading, certain: value.is_table(), parameter })
    };
    section.keys().into_iter().filter_map(wish).collect()
}

/// A number that keeps the draws of one name apart from those of others, whatever their order.
pub(super) fn draw_key(name: &str) -> u64 {
    name.bytes().fold(0, |key: u64, byte| key.wrapping_mul(257).wrapping_add(byte.into()))
}

/// Adds the parameters to `scope`, and returns the values of those that differ between agents.
/// `from_file` has the columns that `opinion.file` had for them.
pub(super) fn read(
    section: &mut Section<'_>,
    from_file: &[(String, Vec<f64>)],
    scope: &mut Scope,
) -> Read<Columns> {
    let mut columns = Columns::default();
    for name in section.keys() {
        let field = section.or(&name, 0);
        let role = Role::Parameter(draw_key(&name));
        let values = match (from_file.iter().find(|column| column.0 == name), field.value.as_str())
        {
            (Some(_), Some(text)) if Formula::parse(text, role, scope).is_ok() => {
                let problem = format!(
                    "this may be a formula, or the column of `opinion.file`; write `({text})` or `{{ column = \"{text}\" }}`"
                );
                return Err(field.error(problem));
            }
            (Some((_, values)), heading) => {
                if let Some(heading) = heading {
                    section.resolved.insert(
                        name.clone(),
                        toml::Table::from_iter([("column".to_owned(), heading.into())]).into(),
                    );
                }
                values.clone()
            }
            (None, _) if field.value.is_table() => {
                let heading = field.table(&["column"])?.required("column", "\"stubbornness\"")?;
                return Err(heading
                    .error("there is no `opinion.file` with such a column; name one that it has"));
            }
            (None, _) if field.value.is_array() => {
                field.list("a list")?.map(|entry| entry.number()).collect::<Read<_>>()?
            }
            (None, _) => match field.formula(role, scope)? {
                formula if let Some(value) = formula.constant() => {
                    check_finite(&field, &[value])?;
                    scope.parameters.push(Parameter { name, value: Some(value) });
                    continue;
                }
                formula => {
                    columns.random |= formula.is_random();
                    formula.for_agents(scope.agents, &[], &columns.values)
                }
            },
        };
        if values.len() != scope.agents {
            return Err(field.error(format!(
                "it has {} values, but the network has {} agents; give each one",
                values.len(),
                scope.agents
            )));
        }
        check_finite(&field, &values)?;
        scope.parameters.push(Parameter { name, value: None });
        columns.values.push(values);
    }
    Ok(columns)
}

fn check_finite(field: &Field<'_>, values: &[f64]) -> Read<()> {
    let wrong = values.iter().position(|value| !value.is_finite());
    wrong.map_or(Ok(()), |at| {
        Err(field.error(format!("it is {} for agent {}; make it finite", values[at], at + 1)))
    })
}

/// The parameters that differ between agents.
#[derive(Debug, Default)]
pub(super) struct Columns {
    /// For each, every agent's value.
    pub values: Vec<Vec<f64>>,
    /// Whether any depends on the seed.
    pub random: bool,
}
