//! A square table of round-trip times.

use super::table::{Row, Table, heading, is_numeric, number};
use std::collections::HashMap;

/// The number of sites, and the entries row by row in the file's unit.
pub(crate) fn round_trips(text: &str) -> Option<(usize, Vec<Option<f64>>)> {
    let mut rows = Table::parse(text, None)?.rows;
    let width = rows.iter().map(|row| row.cells.len()).max()?;
    // Filling out a table this ragged, or one far from square, could exhaust memory.
    if rows.len().saturating_mul(width) > text.len().max(1 << 24) {
        return None;
    }
    labels_first(&mut rows, width);
    let (header, data, labelled) = layout(&rows);
    let sites = data.len();
    if sites > width + 1 {
        return None;
    }
    let matched = header.filter(|_| labelled).and_then(|header| matching_columns(header, data));
    let columns = matched.unwrap_or_else(|| (0..sites).collect());
    let mut entries = Vec::new();
    for (from, row) in data.iter().enumerate() {
        for (to, column) in columns.iter().enumerate() {
            let time = number(row.cell(column + usize::from(labelled)));
            entries.push(time.filter(|&time| time > 0.0 || time == 0.0 && from == to));
        }
    }
    Some((sites, entries))
}

fn is_text(cell: &str) -> bool {
    let missing = ["", "-", "–", "—", "?", "x", "#n/a"];
    !missing.iter().any(|mark| cell.eq_ignore_ascii_case(mark)) && !is_numeric(cell)
}

/// Moves a column of labels to the front, and drops any other column of text.
fn labels_first(rows: &mut [Row], width: usize) {
    let has_numbers = |row: &Row| row.cells.iter().filter(|cell| is_numeric(cell)).count() > 1;
    let data = &rows[rows.iter().position(has_numbers).unwrap_or(0)..];
    let (texts, mut order): (Vec<usize>, Vec<usize>) =
        (0..width).partition(|&column| data.iter().all(|row| is_text(row.cell(column))));
    if order.is_empty() || texts.iter().all(|&column| column == 0) {
        return;
    }
    order.insert(0, texts[0]);
    for row in rows.iter_mut().filter(|row| row.cells.len() > 1) {
        row.cells = order.iter().map(|&column| row.cell(column).to_owned()).collect();
    }
}

/// Splits off the header, and tells whether each row starts with a label.
fn layout(rows: &[Row]) -> (Option<&Row>, &[Row], bool) {
    let is_data = |row: &Row| {
        let cells = &row.cells[1..];
        cells.iter().any(|cell| is_numeric(cell))
            && 2 * cells.iter().filter(|cell| is_text(cell)).count() < cells.len()
    };
    let (above, data) = rows.split_at(rows.iter().position(is_data).unwrap_or(0));
    // Sites that are only numbered have a header like a row of data, but for its corner.
    if let [top, second, ..] = data
        && !is_numeric(top.cell(0))
        && !second.cell(1).is_empty()
        && data[1..].iter().map(|row| row.cell(0)).eq(&top.cells[1..])
    {
        return (Some(top), &data[1..], true);
    }
    let header = above.last().filter(|row| row.cells.len() > 1);
    let counted = data.iter().all(|row| row.cells.len() == data.len() + 1)
        && header.is_some_and(|row| row.cell(0).is_empty());
    (header, data, counted || data.iter().any(|row| is_text(row.cell(0))))
}

/// The column of each row's site, if the columns name the same sites in any order.
fn matching_columns(header: &Row, data: &[Row]) -> Option<Vec<usize>> {
    let headings = &header.cells[header.cells.len().checked_sub(data.len())?..];
    let by_key = |key: fn(&str) -> String| -> Option<Vec<usize>> {
        let mut columns: HashMap<String, usize> =
            headings.iter().map(|cell| key(cell)).zip(0..).collect();
        data.iter().map(|row| columns.remove(&key(row.cell(0)))).collect()
    };
    by_key(str::to_lowercase).or_else(|| by_key(heading))
}
