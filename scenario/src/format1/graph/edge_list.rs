//! Edge lists: two nodes on each line, and perhaps a weight.

use super::{Draft, Edge, integer};
use crate::format1::table::{Row, Table, heading, is_numeric, number};

const SOURCES: &str = "source from src node1 nodea fromnodeid fromnode sourceid id1 sender origin \
    start agent1 v1";
const TARGETS: &str = "target to dst node2 nodeb tonodeid tonode targetid id2 receiver destination \
    dest end agent2 v2";
/// Titles and the header are looked for in this many rows.
const OPENING_ROWS: usize = 12;

pub(super) fn read(text: &str) -> Option<Draft> {
    let table = Table::parse(&without_dictionaries(text), None)?.without_index();
    let rows = &table.rows;
    let (header, data, ends, weights) = if let Some((at, ends)) = find_header(&table) {
        let weights = rows[at].column(&["weight", "value", "w", "strength"]);
        (Some(&rows[at]), &rows[at + 1..], ends, weights)
    } else {
        let (above, data) = rows.split_at(first_edge(rows)?);
        let third = heading(above.last().map_or("", |row| row.cell(2)));
        let is_time = ["time", "timestamp", "date", "year"].contains(&third.as_str());
        (None, data, [0, 1], (!is_time).then_some(2))
    };
    let mut draft = Draft::default();
    for row in data.iter().filter(|&row| Some(row) != header) {
        let ends = ends.map(|column| draft.node(row.cell(column)));
        let weight = weights.and_then(|column| number(row.cell(column)));
        draft.edges.push(Edge { ends, weight, directed: None });
    }
    Some(draft)
}

/// NetworkX writes an edge's attributes as `{}` or `{'weight': 2}`. Only the weight is kept.
fn without_dictionaries(text: &str) -> String {
    let keys = ["'weight':", "'value':"];
    let weighted = text
        .lines()
        .any(|line| line.contains('{') && keys.iter().any(|key| line.to_lowercase().contains(key)));
    let plain = |line: &str| {
        let (edge, attributes) = line.trim_end().strip_suffix('}')?.split_once('{')?;
        let is_dictionary = attributes.is_empty() || attributes.contains("':");
        let delimiter = edge.chars().last().filter(|&c| is_dictionary && " \t,;".contains(c))?;
        let attributes = attributes.to_lowercase();
        let stated = keys.iter().find_map(|key| attributes.split_once(key)?.1.split(',').next());
        let weight = stated.unwrap_or(if weighted { "1" } else { "" });
        let weight = weight.trim().trim_start_matches("np.float64(").trim_end_matches(')');
        Some(format!("{}{delimiter}{weight}", edge.trim_end_matches(delimiter)))
    };
    text.lines().map(|line| plain(line).unwrap_or_else(|| line.to_owned()) + "\n").collect()
}

/// The row that heads the columns of sources and targets in known words, and those columns.
fn find_header(table: &Table) -> Option<(usize, [usize; 2])> {
    let width = table.rows.last()?.cells.len();
    table.rows.iter().take(OPENING_ROWS).enumerate().find_map(|(at, row)| {
        let column = |words: &str| row.column(&Vec::from_iter(words.split(' ')));
        let ends = [column(SOURCES)?, column(TARGETS)?];
        // Nodes may be called `v1` or `start` too, but then they come again.
        let names_it = |other: &Row| {
            other != row && ends.iter().any(|&a| ends.iter().any(|&b| other.cell(a) == row.cell(b)))
        };
        let is_prose = table.delimiter == b' ' && row.cells.len() > width + 1;
        (!is_prose && !table.rows.iter().any(names_it)).then_some((at, ends))
    })
}

/// The first row that is an edge, where there is no such header.
fn first_edge(rows: &[Row]) -> Option<usize> {
    let last = rows.last()?;
    let width = last.cells.len();
    let is_numbered = |row: &Row| (0..2).all(|column| integer(row.cell(column)).is_some());
    (0..rows.len().min(OPENING_ROWS)).find(|&at| {
        let (row, later) = (&rows[at], &rows[at + 1..]);
        let recurs = |id: &str| {
            !id.is_empty() && later.iter().any(|other| other.cell(0) == id || other.cell(1) == id)
        };
        let known = (0..2).filter(|&column| recurs(row.cell(column))).count();
        let shaped = row.cells.len() == width && (width == 2 || is_numeric(row.cell(2)));
        is_numbered(row)
            || known == 2
            || shaped && (known == 1 || later.len() <= 1 && !is_numbered(last))
    })
}
