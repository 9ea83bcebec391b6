//! Initial opinions: a column, a row, or agents beside their opinions.

use super::table::{Row, Table, heading, is_numeric, number};
use std::collections::HashMap;

const AGENTS: [&str; 8] = ["name", "node", "label", "id", "agent", "i", "number", "index"];
const OPINIONS: [&str; 7] =
    ["opinion", "initial", "initialopinion", "y0", "y", "opinions", "value"];

/// An opinion's cell, and the cell that says whose it is.
struct Entry<'a> {
    agent: Option<&'a str>,
    opinion: &'a str,
}

/// The opinions in the order of the agents, who are called `names` if they have any.
pub(crate) fn opinions(text: &str, names: &[String]) -> Option<Vec<f64>> {
    // Under a heading that stands alone, a comma can only be decimal.
    let alone = |line: &str| {
        OPINIONS.contains(&heading(line).as_str()) && !line.trim().contains([',', ';', '\t'])
    };
    let table =
        Table::parse(text, text.lines().take(20).any(alone).then_some(b';'))?.without_index();
    let (header, data) = split(&table)?;
    let width = header.unwrap_or(&data[0]).cells.len();
    let headed =
        header.filter(|row| row.column(&["y1"]).is_none()).and_then(|row| row.column(&OPINIONS));
    let one_row = data.len() == 1 && headed.is_none();
    let mut entries: Vec<Entry<'_>> = if one_row {
        let is_clock = |cell: &str| ["tick", "time"].contains(&heading(cell).as_str());
        (0..width)
            .map(|at| Entry { agent: header.map(|row| row.cell(at)), opinion: data[0].cell(at) })
            .filter(|entry| !entry.agent.is_some_and(is_clock))
            .collect()
    } else {
        let column = headed.unwrap_or(width - 1);
        let key = header.and_then(|row| row.column(&AGENTS)).or((width == 2).then(|| 1 - column));
        data.iter()
            .map(|row| Entry { agent: key.map(|key| row.cell(key)), opinion: row.cell(column) })
            .collect()
    };

    let places: HashMap<&str, usize> = names.iter().map(String::as_str).zip(0..).collect();
    let by_name = |entry: &Entry<'_>| {
        let agent = entry.agent?;
        places.get(agent).or_else(|| places.get(agent.strip_prefix('\'')?)).copied()
    };
    let by_number = |entry: &Entry<'_>| {
        // Headings over one row may be like `y3`.
        let place =
            number(entry.agent?.trim_start_matches(|c: char| one_row && !c.is_ascii_digit()))?;
        (place.fract() == 0.0 && place >= 0.0).then_some(place as usize)
    };
    if entries.iter().all(|entry| by_name(entry).is_some()) {
        entries.sort_by_cached_key(by_name);
    } else if entries.iter().all(|entry| by_number(entry).is_some()) {
        entries.sort_by_cached_key(by_number);
    }
    entries.iter().map(|entry| number(entry.opinion)).collect()
}

/// The header, and at least one row of data.
fn split(table: &Table) -> Option<(Option<&Row>, &[Row])> {
    let numeric = |row: &Row| row.cells.iter().map(|cell| is_numeric(cell)).collect::<Vec<_>>();
    let (last, earlier) = table.rows.split_last()?;
    let last = numeric(last);
    let opening = earlier.iter().take_while(|row| numeric(row).contains(&false)).count();
    let is_header = |row: &Row| {
        row.column(&OPINIONS).is_some()
            && !numeric(row).contains(&true)
            && row.cells.len() <= last.len() + usize::from(table.delimiter != b' ')
    };
    if let Some(at) = earlier[..opening].iter().rposition(is_header) {
        return Some((Some(&earlier[at]), &table.rows[at + 1..]));
    }
    let (header, data) = table.header_and_data(|row| {
        let row = numeric(row);
        row.contains(&true) && (row == last || row[0] && row.len() == last.len())
    })?;
    Some((header.filter(|header| header.cells.len() == data[0].cells.len()), data))
}
