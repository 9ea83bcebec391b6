//! Controls from a table: a row for each tick, a column for each controlled agent.

use super::number;
use super::table::{Row, Table, heading};
use crate::{InputError, Tick};
use std::collections::HashMap;

/// Reads `ticks` rows of controls for the agents called `names`, which are empty where agents have
/// none. Columns `tick` and `time` may stand beside them.
pub fn parse(
    name: &str,
    text: &str,
    (ticks, dt): (Tick, f64),
    names: &[&str],
) -> Result<Vec<f64>, InputError> {
    let (table, width) = (Table::parse(name, text)?.without_index(), names.len());
    let (header, data) = match table.rows[..table.rows.len() - 1]
        .iter()
        .position(|row| row.column(&["u1"]).is_some())
    {
        Some(at) => (Some(&table.rows[at]), &table.rows[at + 1..]),
        None => table.header_and_data(|row| {
            row.cells.iter().all(|cell| cell.is_empty() || number::is_meant(cell))
        })?,
    };
    let cells = data[0].cells.len();
    let titled = |header: &&Row| {
        header.cells.len() == cells || header.column(&["tick", "time", "u1"]).is_some()
    };
    let header = header.filter(titled);
    let cells = header.map_or(cells, |header| header.cells.len());
    let (tick_column, time_column, columns) = match header {
        Some(header) => named_columns(header, names),
        None if (width + 1..=width + 2).contains(&cells) => {
            (Some(0), (cells == width + 2).then_some(1), (cells - width..cells).collect())
        }
        None => (None, None, (0..cells).collect()),
    };
    if columns.len() != width {
        let problem = format!(
            "it has {} columns of controls, but `control.agents` names {width}; give each agent one column",
            columns.len()
        );
        return Err(table.error(header.unwrap_or(&data[0]).line, problem));
    }
    if data.len() as Tick != ticks {
        let problem = format!(
            "it has {} rows, but the run has {ticks} ticks; give each tick one row, or change `time.horizon`",
            data.len()
        );
        return Err(InputError::new(name, problem));
    }
    let mut controls = vec![0.0; data.len() * width];
    let mut seen = vec![false; data.len()];
    for (position, row) in data.iter().enumerate() {
        if header.is_none() || row.cells.len() > cells {
            table.expect_width(row, cells)?;
        }
        let tick = tick_column.map_or(Ok(position as f64), |column| table.number(row, column))?;
        if tick.fract() != 0.0 || tick < 0.0 || seen.get(tick as usize) != Some(&false) {
            let problem = format!(
                "tick {tick} is repeated or out of range; number the rows from 0 to {}",
                ticks - 1
            );
            return Err(table.error(row.line, problem));
        }
        seen[tick as usize] = true;
        if let Some(time) = time_column
            .map(|column| table.number(row, column))
            .transpose()?
            .filter(|time| (time / dt - tick).abs() > 0.1)
        {
            return Err(table.error(row.line, format!("the time {time} is not that of tick {tick} with dt = {dt}; match `time.dt`, and head the columns `tick`, `time`, `u1`, …")));
        }
        for (control, &column) in controls[tick as usize * width..].iter_mut().zip(&columns) {
            *control = table.number(row, column)?;
        }
    }
    table.finish()?;
    Ok(controls)
}

/// The columns of ticks and times, and those of controls: by the agents' names or as `u1`, `u2`, …
/// if so headed, else all that are left.
fn named_columns(header: &Row, names: &[&str]) -> (Option<usize>, Option<usize>, Vec<usize>) {
    let (tick, time) = (header.column(&["tick", "k", "step"]), header.column(&["time", "t"]));
    let index = |key: fn(&str) -> String| {
        header.cells.iter().map(|cell| key(cell)).zip(0..).collect::<HashMap<String, usize>>()
    };
    let (exact, headings) = (index(str::to_owned), index(heading));
    let by_name: Vec<usize> = names
        .iter()
        .filter(|name| !name.is_empty())
        .filter_map(|&name| exact.get(name).copied())
        .collect();
    let numbered: Vec<usize> =
        (1..).map_while(|n| headings.get(&format!("u{n}")).copied()).collect();
    let is_control =
        |&column: &usize| ![tick, time].contains(&Some(column)) && !header.cell(column).is_empty();
    let headed = if numbered.len() >= names.len() { numbered } else { by_name };
    (
        tick,
        time,
        if headed.is_empty() {
            (0..header.cells.len()).filter(is_control).collect()
        } else {
            headed
        },
    )
}
