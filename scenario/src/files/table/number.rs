//! Numbers in cells, with a decimal point or a decimal comma.

use crate::files::said::Separator;
use opinet_model::excerpt;

/// The value of a cell under either convention. Not for cells that may group thousands.
pub(in crate::files) fn parse(cell: &str) -> Option<f64> {
    let cell = cell.strip_prefix('\'').unwrap_or(cell);
    if !cell.bytes().any(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let number = cell.parse().or_else(|_| cell.replace(',', ".").replace('−', "-").parse());
    number.ok().filter(|number: &f64| number.is_finite())
}

/// Whether a cell holds a number, or was meant to. A row with such cells is data, not a heading.
pub(in crate::files) fn is_meant(cell: &str) -> bool {
    // A tuple names a node, though brackets around a number may be an accountant's minus.
    if cell.starts_with('(') && cell.contains(',') {
        return false;
    }
    let digits = cell.trim_start_matches(['+', '-', '−', '.', '\'', '(']);
    let spelled = ["nan", "inf", "infinity", "na", "n/a", "null", "none"];
    parse(cell).is_some()
        || spelled.iter().any(|word| digits.eq_ignore_ascii_case(word))
        || cell.starts_with('#') && cell.ends_with(['!', '?', 'A'])
        || digits.starts_with(|c: char| c.is_ascii_digit())
            && digits.chars().filter(|c| c.is_alphabetic()).count() <= 2
}

/// Whether `mark` may just as well group thousands here, as in `1,234`.
fn may_group(cell: &str, mark: char) -> bool {
    cell.trim_start_matches(['+', '-', '−']).split_once(mark).is_some_and(|(left, right)| {
        (1..=3).contains(&left.len())
            && !left.starts_with('0')
            && right.len() == 3
            && right.bytes().all(|byte| byte.is_ascii_digit())
    })
}

/// Watches the numbers of one file for a mix of conventions that could be misread.
#[derive(Debug, Default)]
pub(super) struct Convention {
    /// The line and text of a number with a point, and of one with a comma.
    point: Option<(usize, String)>,
    comma: Option<(usize, String)>,
    /// The mark that the scenario says is decimal.
    said: Option<char>,
    comma_is_decimal: bool,
    point_is_decimal: bool,
}

impl Convention {
    /// Semicolons between cells are what spreadsheets write where the comma is decimal.
    pub fn new(separator: Separator, said: Option<char>) -> Self {
        let comma = said.map_or(separator == Separator::Mark(b';'), |mark| mark == ',');
        Self { said, comma_is_decimal: comma, point_is_decimal: !comma, ..Self::default() }
    }

    pub fn note(&mut self, line: usize, cell: &str) {
        if cell.contains(',') {
            self.comma.get_or_insert_with(|| (line, excerpt(cell)));
            self.comma_is_decimal |= !may_group(cell, ',');
        } else if cell.contains('.') {
            self.point.get_or_insert_with(|| (line, excerpt(cell)));
            self.point_is_decimal |= !may_group(cell, '.');
        }
    }

    /// The line and description of what is ambiguous, if anything is. `key` settles it.
    pub fn doubt(&self, key: &str) -> Option<(usize, String)> {
        let ungrouped = "write every number with the same decimal mark, and no grouping";
        let either = |(line, cell): &(usize, String), mark: char| {
            let problem = format!(
                "the mark in `{cell}` may be decimal or may group thousands; set `{key}` to \"{mark}\", or remove the grouping"
            );
            Some((*line, problem))
        };
        match (&self.comma, &self.point, self.said) {
            (Some((line, cell)), _, Some('.')) | (_, Some((line, cell)), Some(',')) => {
                Some((*line, format!("`{cell}` has another mark than `{key}`; {ungrouped}")))
            }
            (Some((line, comma)), Some((other, point)), _) => Some((
                *line,
                format!(
                    "`{comma}` has a comma, but `{point}` on line {other} has a point; {ungrouped}"
                ),
            )),
            (Some(comma), None, _) if !self.comma_is_decimal => either(comma, ','),
            (None, Some(point), _) if !self.point_is_decimal => either(point, '.'),
            _ => None,
        }
    }
}
