//! The named attributes of edges, one of which may be their weight.

use crate::files::File;
use crate::files::column::{Columns, Role};
use crate::files::said::Pick;
use crate::files::table::number;
use opinet_model::{AgentIndex, InputError, excerpt};
use std::collections::HashMap;

pub(super) const WEIGHT: Role = Role {
    key: "weight",
    holds: "the weights",
    ranks: &["weight weights", "value", "w", "strength"],
};

/// Numbers that editors and libraries keep on edges for themselves, or that tell when.
const NEVER_WEIGHTS: Role = Role {
    key: "",
    holds: "",
    ranks: &["id key networkxkey label index time timestamp t date year start end"],
};

/// Warns if a column of numbers that might be weights was left unread.
pub(super) fn warn_of_unused(columns: &Columns<'_>, mut numeric: impl Iterator<Item = usize>) {
    let file = columns.file;
    let unused = numeric.find(|&column| !NEVER_WEIGHTS.knows(&columns.headings[column]));
    if let Some(column) = unused.filter(|_| file.said.pick(WEIGHT.key).is_none()) {
        let (label, key) = (columns.label(column), file.key(WEIGHT.key));
        file.warn(format!(
            "{label} was ignored; if it holds weights, set `{key}` to {}, or else to \"none\"",
            columns.value(column)
        ));
    }
}

#[derive(Debug, Default)]
struct Attribute {
    /// Each after the position of its edge.
    values: Vec<(u32, f64)>,
    default: Option<f64>,
    /// The line and text of the first value that is no number.
    flaw: Option<(usize, String)>,
}

#[derive(Debug, Default)]
pub(super) struct Attributes {
    names: Vec<String>,
    by_name: HashMap<String, usize>,
    all: Vec<Attribute>,
}

/// A number in a format that has a decimal point.
pub(super) fn plain_number(text: &str) -> Option<f64> {
    number::parse(text.trim()).filter(|_| !text.contains(','))
}

impl Attributes {
    pub fn has(&self, name: &str) -> bool {
        self.by_name.contains_key(name)
    }

    /// Gives `edge` a value, or with no edge sets the default.
    pub fn set(&mut self, edge: Option<usize>, name: &str, text: &str, line: usize) {
        let at = self.by_name.get(name).copied().unwrap_or_else(|| {
            self.by_name.insert(name.to_owned(), self.all.len());
            self.names.push(name.to_owned());
            self.all.push(Attribute::default());
            self.all.len() - 1
        });
        let attribute = &mut self.all[at];
        match (plain_number(text), edge) {
            (Some(value), Some(edge)) => attribute.values.push((edge as u32, value)),
            (Some(value), None) => _ = attribute.default.get_or_insert(value),
            (None, _) => _ = attribute.flaw.get_or_insert_with(|| (line, excerpt(text))),
        }
    }

    /// Chooses the attribute that holds the weights, and gives them to the edges.
    pub fn weigh(self, file: &File, edges: &mut [Edge]) -> Result<(), InputError> {
        let is_named = matches!(file.said.pick(WEIGHT.key), Some(Pick::Heading(_)));
        if self.all.is_empty() && (!is_named || edges.iter().any(|edge| edge.weight.is_some())) {
            return Ok(());
        }
        let columns = Columns {
            file,
            line: edges.first().map_or(1, |edge| edge.line as usize),
            headings: self.names,
            margin: 0,
        };
        let has_numbers = |&column: &usize| {
            !self.all[column].values.is_empty() || self.all[column].default.is_some()
        };
        // A `value` may well be a word, but a `weight` that is one is a mistake.
        let may_weigh = |column: &usize| {
            has_numbers(column) || columns.headings[*column].eq_ignore_ascii_case("weight")
        };
        let chosen = columns.settle(&WEIGHT, columns.all().filter(may_weigh))?;
        if let Some(column) = chosen {
            let Attribute { values, default, flaw } = &self.all[column];
            if let Some((line, text)) = flaw {
                let problem = format!(
                    "the weight `{text}` is not a number; write a finite one, with a decimal point, or set `{}` to \"none\"",
                    file.key(WEIGHT.key)
                );
                return Err(file.error(*line, problem));
            }
            for &(edge, value) in values {
                let edge = &mut edges[edge as usize];
                if edge.weight.replace(value).is_some_and(|other| other != value) {
                    let problem = format!(
                        "this edge has several weights; keep one, or set `{}` to \"none\"",
                        file.key(WEIGHT.key)
                    );
                    return Err(file.error(edge.line as usize, problem));
                }
            }
            edges.iter_mut().for_each(|edge| edge.weight = edge.weight.or(*default));
            file.note(format!("weights from {}", columns.label(column)));
        } else {
            warn_of_unused(&columns, columns.all().filter(has_numbers));
        }
        columns.note_ignored(|column| Some(column) == chosen);
        Ok(())
    }
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Edge {
    pub ends: [AgentIndex; 2],
    pub weight: Option<f64>,
    /// Set if the edge has a say of its own.
    pub directed: Option<bool>,
    pub line: u32,
}
