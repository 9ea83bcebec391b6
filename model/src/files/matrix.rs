//! A square table of measured round-trip times.

use super::number;
use super::table::{Row, Table, heading};
use crate::InputError;
use crate::error::excerpt;
use std::collections::HashMap;

/// Round trips between sites, in the file's own unit.
#[derive(Debug)]
pub struct Matrix {
    name: String,
    /// The unit that its title or corner names: "s", "ms" or "us".
    pub unit: Option<&'static str>,
    labels: Vec<String>,
    lines: Vec<usize>,
    /// Row by row. Absent where nothing was measured.
    entries: Vec<Option<f64>>,
}

fn is_missing(cell: &str) -> bool {
    ["", "-", "–", "—", "?", "x", "na", "n/a", "#n/a", "nan", "null", "none", "inf"]
        .iter()
        .any(|mark| cell.eq_ignore_ascii_case(mark))
}

fn is_text(cell: &str) -> bool {
    !is_missing(cell) && !number::is_meant(cell)
}

/// The unit in a text such as `RTT (s)` or `latency in ms`.
fn stated_unit(text: &str) -> Option<&'static str> {
    let text = text.to_lowercase();
    let words: Vec<&str> = text.split(|c: char| !c.is_alphabetic()).collect();
    let spellings =
        [("ms", ["ms", "milliseconds"]), ("us", ["µs", "microseconds"]), ("s", ["sec", "seconds"])];
    let names = |unit: &str, long: &[&str]| {
        [format!("({unit})"), format!("[{unit}]")].iter().any(|mark| text.contains(mark))
            || long.iter().any(|word| words.contains(word))
    };
    spellings.into_iter().find(|(unit, long)| names(unit, long)).map(|found| found.0)
}

/// Moves a column of labels to the front, and drops any other column of text, such as notes.
fn labels_first(rows: &mut [Row]) {
    let width = rows.iter().map(|row| row.cells.len()).max().unwrap_or(0);
    let start = rows
        .iter()
        .position(|row| row.cells.iter().filter(|cell| number::is_meant(cell)).count() > 1)
        .unwrap_or(0);
    let texts: Vec<usize> = (0..width)
        .filter(|&column| rows[start..].iter().all(|row| is_text(row.cell(column))))
        .collect();
    if texts.len() == width || texts.iter().all(|&column| column == 0) {
        return;
    }
    let order: Vec<usize> = [texts[0]]
        .into_iter()
        .chain((0..width).filter(|column| texts.binary_search(column).is_err()))
        .collect();
    for row in rows.iter_mut().filter(|row| row.cells.len() > 1) {
        row.cells = order.iter().map(|&column| row.cell(column).to_owned()).collect();
    }
}

/// Splits off the header, and tells whether each row starts with a label.
fn layout(rows: &[Row]) -> (Option<&Row>, &[Row], bool) {
    let has_numbers = |row: &Row| {
        row.cells.iter().skip(1).any(|cell| number::is_meant(cell))
            && !row.cells.iter().skip(1).all(|cell| is_text(cell))
    };
    let is_data = |row: &Row| {
        has_numbers(row)
            && 2 * row.cells.iter().skip(1).filter(|cell| is_text(cell)).count()
                < row.cells.len() - 1
    };
    let start = rows.iter().position(is_data).unwrap_or(0);
    let (above, data) = rows.split_at(start);
    // Sites that are only numbered have a header like a row of data, but for its corner.
    if let [top, second, rest @ ..] = data
        && !number::is_meant(top.cell(0))
        && !second.cell(1).is_empty()
        && [second]
            .into_iter()
            .chain(rest)
            .map(|row| row.cell(0))
            .eq(top.cells[1..].iter().map(String::as_str))
    {
        return (Some(top), &data[1..], true);
    }
    let header = above.last().filter(|row| row.cells.len() > 1);
    let counted = data.iter().all(|row| row.cells.len() == data.len() + 1)
        && header.is_some_and(|row| row.cell(0).is_empty());
    (header, data, counted || data.iter().any(|row| is_text(row.cell(0))))
}

impl Matrix {
    /// Reads a matrix, with or without a header and row labels.
    pub fn parse(name: &str, text: &str) -> Result<Self, InputError> {
        let mut table = Table::parse(name, text)?;
        if let Some(row) = table.rows.iter().take(3).find(|row| {
            row.column(&["from", "source"]).and(row.column(&["to", "target"])).is_some()
        }) {
            return Err(
                table.error(row.line, "this is a list of pairs; pivot it into a square matrix")
            );
        }
        let unit = table.rows.iter().take(3).find_map(|row| stated_unit(row.cell(0)));
        labels_first(&mut table.rows);
        let (header, data, labelled) = layout(&table.rows);
        let (sites, margin) = (data.len(), usize::from(labelled));
        for (site, row) in data.iter().enumerate() {
            // An empty diagonal makes the last row look one short.
            let found = row.cells.len() - margin;
            if found != sites
                && !(site + 1 == sites && found + 1 == sites && is_missing(data[0].cell(margin)))
            {
                let problem = format!(
                    "this row has {found} entries, but the matrix has {sites} rows; make it square, with 0 for what was not measured"
                );
                return Err(table.error(row.line, problem));
            }
        }
        let headings = header.and_then(|row| row.cells.get(row.cells.len().checked_sub(sites)?..));
        let label = |(site, row): (usize, &Row)| match headings {
            _ if labelled => row.cell(0).to_owned(),
            Some(headings) => headings[site].clone(),
            None => format!("site {}", site + 1),
        };
        let labels: Vec<String> = data.iter().enumerate().map(label).collect();
        let matched = headings.and_then(|headings| matching_columns(&labels, headings));
        if let Some((header, headings)) = header.zip(headings).filter(|_| matched.is_none()) {
            let rows: HashMap<&String, usize> = labels.iter().zip(0..).collect();
            if headings
                .iter()
                .enumerate()
                .any(|(column, site)| *site != labels[column] && rows.contains_key(site))
            {
                return Err(table.error(header.line, "the columns are in another order than the rows, and not all names match; spell them alike"));
            }
        }
        let columns = matched.unwrap_or_else(|| (0..sites).collect());
        let mut entries = Vec::with_capacity(sites * sites);
        for (from, row) in data.iter().enumerate() {
            for (to, column) in columns.iter().map(|column| column + margin).enumerate() {
                let entry = (!is_missing(row.cell(column)))
                    .then(|| table.number(row, column))
                    .transpose()?;
                entries.push(entry.filter(|&time| time > 0.0 || time == 0.0 && from == to));
            }
        }
        table.finish()?;
        Ok(Self {
            name: name.to_owned(),
            unit,
            labels,
            lines: data.iter().map(|row| row.line).collect(),
            entries,
        })
    }

    /// The number of sites.
    pub fn sites(&self) -> usize {
        self.labels.len()
    }

    /// The median of the entries that are above zero.
    pub fn median(&self) -> Option<f64> {
        let mut times: Vec<f64> =
            self.entries.iter().flatten().copied().filter(|&time| time > 0.0).collect();
        let middle = times.len().checked_sub(1)? / 2;
        Some(*times.select_nth_unstable_by(middle, f64::total_cmp).1)
    }

    /// The round trip that a message from one agent to another needs. Agents take the sites in turn.
    pub fn between(&self, sender: usize, listener: usize) -> Result<f64, InputError> {
        let (from, to) = (sender % self.sites(), listener % self.sites());
        self.entries[from * self.sites() + to].ok_or_else(|| {
            let (a, b) = (excerpt(&self.labels[from]), excerpt(&self.labels[to]));
            let problem = format!(
                "the round trip from `{a}` to `{b}` is missing (empty, negative or 0), and the link from agent {} to agent {} needs it; fill it in",
                sender + 1,
                listener + 1
            );
            InputError::new(format!("{}:{}", self.name, self.lines[from]), problem)
        })
    }
}

/// The column of each row's site, if the columns name the same sites in any order.
fn matching_columns(labels: &[String], headings: &[String]) -> Option<Vec<usize>> {
    let by_key = |key: fn(&str) -> String| {
        let mut columns: HashMap<String, usize> =
            headings.iter().map(|cell| key(cell)).zip(0..).collect();
        labels.iter().map(|label| columns.remove(&key(label))).collect::<Option<Vec<usize>>>()
    };
    by_key(str::to_lowercase).or_else(|| by_key(heading))
}
