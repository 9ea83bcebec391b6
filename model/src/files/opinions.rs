//! Initial opinions from a table: a column, a row, or agents beside their opinions.

use super::number;
use super::table::{Row, Table, heading};
use crate::InputError;
use crate::error::excerpt;
use std::collections::HashMap;

const AGENTS: [&str; 8] = ["name", "node", "label", "id", "agent", "i", "number", "index"];
const OPINIONS: [&str; 7] =
    ["opinion", "initial", "initialopinion", "y0", "y", "opinions", "value"];

/// Opinions as a file lists them.
#[derive(Debug)]
pub struct Opinions {
    name: String,
    values: Vec<f64>,
    /// The line and agent of each, if the file names agents.
    keys: Vec<(usize, String)>,
    /// Whether those are headings over one row, which may be like `y3`, or mean nothing.
    headed: bool,
}

impl Opinions {
    /// Reads a file of opinions.
    pub fn parse(name: &str, text: &str) -> Result<Self, InputError> {
        // Under a heading that stands alone, a comma can only be decimal.
        let alone = |line: &str| {
            OPINIONS.contains(&heading(line).as_str()) && !line.trim().contains([',', ';', '\t'])
        };
        let single_column = text.lines().take(20).any(alone);
        let table = if single_column {
            Table::split_at(name, text, Some(b';'))
        } else {
            Table::parse(name, text)
        }?
        .without_index();
        let (header, data) = split(&table)?;
        let width = header.map_or(data[0].cells.len(), |header| header.cells.len());
        let mut opinions =
            Self { name: name.to_owned(), values: Vec::new(), keys: Vec::new(), headed: false };
        let named = header
            .and_then(|header| header.column(&OPINIONS))
            .filter(|_| header.is_some_and(|header| header.column(&["y1"]).is_none()));
        if let ([row], None) = (data, named) {
            let is_opinion = |&column: &usize| {
                header.is_none_or(|header| {
                    !["tick", "time"].contains(&heading(header.cell(column)).as_str())
                })
            };
            table.expect_width(row, width)?;
            let headings = header.iter().flat_map(|header| {
                (0..width)
                    .filter(is_opinion)
                    .map(|column| (header.line, header.cell(column).to_owned()))
            });
            (opinions.keys, opinions.headed) = (headings.collect(), true);
            opinions.values = (0..width)
                .filter(is_opinion)
                .map(|column| table.number(row, column))
                .collect::<Result<_, _>>()?;
        } else {
            let column = named.or((width <= 2).then(|| width - 1)).ok_or_else(|| {
                let problem = format!("there are {} rows of {width} cells; keep one row or one column of opinions, or head their column `opinion`", data.len());
                table.error(data[0].line, problem)
            })?;
            if let Some(header) = header.filter(|header| header.column(&AGENTS) == Some(column)) {
                return Err(
                    table.error(header.line, "no column holds opinions; add one headed `opinion`")
                );
            }
            let key = header
                .and_then(|header| header.column(&AGENTS))
                .or((width == 2).then(|| 1 - column));
            refuse_split_decimals(&table, header, data)?;
            for row in data {
                if header.is_none() || row.cells.len() > width {
                    table.expect_width(row, width)?;
                }
                opinions.values.push(table.number(row, column)?);
                opinions.keys.extend(key.map(|key| (row.line, row.cell(key).to_owned())));
            }
        }
        table.finish()?;
        Ok(opinions)
    }

    /// How many there are.
    pub fn count(&self) -> usize {
        self.values.len()
    }

    /// The opinions in the order of the agents, who are called `names` if they have any.
    pub fn in_order(self, names: &[String]) -> Result<Vec<f64>, InputError> {
        let by_name: HashMap<&str, usize> = names.iter().map(String::as_str).zip(0..).collect();
        // `agents.csv` has a quote before a name that looks like a formula.
        let named =
            |key: &str| by_name.get(key).or_else(|| by_name.get(key.strip_prefix('\'')?)).copied();
        let numbered = |key: &str| {
            number::parse(if self.headed {
                key.trim_start_matches(|c: char| !c.is_ascii_digit())
            } else {
                key
            })
            .filter(|number| number.fract() == 0.0 && *number >= 0.0)
            .map(|number| number as usize)
        };
        if self.keys.is_empty()
            || self.headed
                && names.is_empty()
                && self.keys.iter().any(|key| numbered(&key.1).is_none())
        {
            return Ok(self.values);
        }
        let use_names = self.keys.iter().all(|key| named(&key.1).is_some())
            || self.keys.iter().any(|key| numbered(&key.1).is_none());
        let base = usize::from(!self.keys.iter().any(|key| numbered(&key.1) == Some(0)));
        let mut ordered = vec![None; self.values.len().max(names.len())];
        for ((line, key), value) in self.keys.iter().zip(self.values) {
            let agent = if use_names && !names.is_empty() {
                named(key)
            } else {
                numbered(key).map(|number| number - base)
            };
            let problem = match agent.and_then(|agent| ordered.get_mut(agent)) {
                Some(place @ None) => {
                    *place = Some(value);
                    continue;
                }
                Some(_) => "is listed twice; list each agent once",
                None if names.is_empty() => {
                    "is not an agent's number; number the rows from 1 without gaps, or leave that column out"
                }
                None => "is not a node of the network; use the names in its file",
            };
            return Err(InputError::new(
                format!("{}:{line}", self.name),
                format!("`{}` {problem}", excerpt(key)),
            ));
        }
        let missing = |agent: usize| {
            InputError::new(
                &self.name,
                format!("it has no opinion for `{}`; give each node one", excerpt(&names[agent])),
            )
        };
        ordered
            .into_iter()
            .enumerate()
            .map(|(agent, value)| value.ok_or_else(|| missing(agent)))
            .collect()
    }
}

fn split(table: &Table) -> Result<(Option<&Row>, &[Row]), InputError> {
    let has_number = |row: &Row| row.cells.iter().any(|cell| number::is_meant(cell));
    let last = &table.rows[table.rows.len() - 1];
    let opening = table
        .rows
        .iter()
        .position(|row| row.cells.iter().all(|cell| number::is_meant(cell)))
        .unwrap_or(table.rows.len() - 1);
    let is_header = |row: &Row| {
        row.column(&OPINIONS).is_some()
            && !has_number(row)
            && row.cells.len() <= last.cells.len() + usize::from(table.delimiter != b' ')
    };
    if let Some(at) = table.rows[..opening].iter().rposition(is_header) {
        return Ok((Some(&table.rows[at]), &table.rows[at + 1..]));
    }
    // A title may hold a year, but does not have the last row's numbers in the same places.
    let numeric =
        |row: &Row| row.cells.iter().map(|cell| number::is_meant(cell)).collect::<Vec<_>>();
    let (header, data) = table.header_and_data(|row| {
        has_number(row)
            && (numeric(row) == numeric(last)
                || number::is_meant(row.cell(0)) && row.cells.len() == last.cells.len())
    })?;
    Ok((header.filter(|header| header.cells.len() == data[0].cells.len()), data))
}

/// One column of `0,5` looks just like agents beside whole opinions.
fn refuse_split_decimals(
    table: &Table,
    header: Option<&Row>,
    data: &[Row],
) -> Result<(), InputError> {
    let digits = |cell: &str| !cell.is_empty() && cell.bytes().all(|byte| byte.is_ascii_digit());
    let could_be = |row: &Row| {
        row.cells.len() == 2 && digits(row.cell(0).trim_start_matches('-')) && digits(row.cell(1))
    };
    if table.delimiter != b',' || header.is_some() || !data.iter().all(could_be) {
        return Ok(());
    }
    let problem = format!(
        "`{}` may be a number with a decimal comma, or an agent and its opinion; add the header `opinion` or `agent,opinion`",
        data[0].cells.join(",")
    );
    Err(table.error(data[0].line, problem))
}
