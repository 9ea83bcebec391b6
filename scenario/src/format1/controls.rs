//! Controls: a row for each tick, a column for each controlled agent.

use super::table::{Row, Table, heading, is_numeric, number};
use std::collections::HashMap;

/// The controls, tick by tick, of the agents called `names`, which are empty where they have none.
pub(crate) fn controls(text: &str, ticks: u64, names: &[&str]) -> Option<Vec<f64>> {
    let table = Table::parse(text, None)?.without_index();
    let rows = &table.rows;
    let (header, data) =
        match rows[..rows.len() - 1].iter().position(|row| row.column(&["u1"]).is_some()) {
            Some(at) => (Some(&rows[at]), &rows[at + 1..]),
            None => table.header_and_data(|row| {
                row.cells.iter().all(|cell| cell.is_empty() || is_numeric(cell))
            })?,
        };
    let width = data[0].cells.len();
    let header = header
        .filter(|row| row.cells.len() == width || row.column(&["tick", "time", "u1"]).is_some());
    let (tick_column, columns) = match header {
        Some(header) => headed_columns(header, names),
        None => {
            ((width > names.len()).then_some(0), (width.checked_sub(names.len())?..width).collect())
        }
    };
    if data.len() as u64 != ticks || columns.len() != names.len() {
        return None;
    }
    let mut data: Vec<&Row> = data.iter().collect();
    data.sort_by_cached_key(|row| Some(number(row.cell(tick_column?))? as u64));
    data.iter().flat_map(|row| columns.iter().map(|&column| number(row.cell(column)))).collect()
}

/// The column of ticks, and those of controls: `u1`, `u2`, …, or the agents' names, or all others.
fn headed_columns(header: &Row, names: &[&str]) -> (Option<usize>, Vec<usize>) {
    let (tick, time) = (header.column(&["tick", "k", "step"]), header.column(&["time", "t"]));
    let index = |key: fn(&str) -> String| -> HashMap<String, usize> {
        header.cells.iter().map(|cell| key(cell)).zip(0..).collect()
    };
    let (exact, headings) = (index(str::to_owned), index(heading));
    let mut columns: Vec<usize> =
        (1..).map_while(|n| headings.get(&format!("u{n}")).copied()).collect();
    if columns.len() < names.len() {
        let names = names.iter().filter(|name| !name.is_empty());
        columns = names.filter_map(|&name| exact.get(name).copied()).collect();
    }
    if columns.is_empty() {
        let is_control = |&column: &usize| {
            ![tick, time].contains(&Some(column)) && !header.cell(column).is_empty()
        };
        columns = (0..header.cells.len()).filter(is_control).collect();
    }
    (tick, columns)
}
