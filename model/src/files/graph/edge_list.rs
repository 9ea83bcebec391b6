//! Edge lists: two nodes on each line, and perhaps a weight.

use super::draft::{Draft, Edge, integer};
use crate::InputError;
use crate::error::excerpt;
use crate::files::number;
use crate::files::table::{Row, Table, heading};
use std::collections::HashSet;

const SOURCES: [&str; 14] = [
    "source",
    "from",
    "src",
    "node1",
    "nodea",
    "fromnodeid",
    "fromnode",
    "sourceid",
    "id1",
    "sender",
    "origin",
    "start",
    "agent1",
    "v1",
];
const TARGETS: [&str; 15] = [
    "target",
    "to",
    "dst",
    "node2",
    "nodeb",
    "tonodeid",
    "tonode",
    "targetid",
    "id2",
    "receiver",
    "destination",
    "dest",
    "end",
    "agent2",
    "v2",
];
const WEIGHTS: [&str; 4] = ["weight", "value", "w", "strength"];
/// Titles and the header are looked for in this many rows.
const OPENING_ROWS: usize = 12;

/// Where the data are.
struct Columns {
    first_row: usize,
    ends: [usize; 2],
    weight: Option<usize>,
    /// With a header, rows may have up to this many cells; without, exactly this many.
    width: usize,
    headed: bool,
}

pub(super) fn read(name: &str, text: &str, draft: &mut Draft) -> Result<(), InputError> {
    let table = Table::parse(name, &without_dictionaries(text))?.without_index();
    let columns = columns(&table, draft)?;
    let above = &table.rows[..columns.first_row];
    for row in &above[..above.len() - usize::from(columns.headed)] {
        draft.warn(format!(
            "line {} was taken for a title or header, not an edge: `{}`",
            row.line,
            excerpt(&row.cells.join(" "))
        ));
    }
    // Gephi says so in a column, and KONECT and SNAP in a comment.
    let comments = table.comments.iter().take(3).flat_map(|comment| comment.1.split_whitespace());
    let mut words = comments.chain(
        table
            .rows
            .iter()
            .take(OPENING_ROWS)
            .flat_map(|row| row.cells.iter().skip(2).map(String::as_str)),
    );
    draft.hints_at_direction =
        words.any(|word| ["directed", "asym"].contains(&word.to_lowercase().as_str()));
    let weighted = |&column: &usize| {
        table.rows[columns.first_row..].iter().any(|row| !row.cell(column).is_empty())
    };
    let weights = columns.weight.filter(weighted);
    for row in &table.rows[columns.first_row..] {
        if !columns.headed || row.cells.len() > columns.width {
            table.expect_width(row, columns.width)?;
        }
        if columns.headed && row.cells == above[above.len() - 1].cells {
            continue;
        }
        let ids = columns.ends.map(|column| row.cell(column));
        if ids.contains(&"") {
            return Err(table.error(row.line, "a node is missing; give each row two"));
        }
        if let Some(id) = ids.iter().find(|id| id.starts_with(['#', '%']))
            && let Some((line, _)) =
                table.comments.iter().find(|(_, comment)| !comment[1..].starts_with(' '))
        {
            let problem = format!(
                "this may be a comment, or a link from a node named like `{}`; put such names in quotes, and a space after a comment's mark",
                excerpt(id)
            );
            return Err(table.error(*line, problem));
        }
        let weight = weights.map(|column| table.number(row, column)).transpose()?;
        let ends = ids.map(|id| draft.node(id, row.line));
        draft.edges.push(Edge { ends, weight, directed: None, line: row.line });
    }
    table.finish()
}

/// NetworkX writes an edge's attributes as `{}` or `{'weight': 2}`. Only the weight is kept.
fn without_dictionaries(text: &str) -> String {
    let weighted = text.lines().any(|line| {
        line.contains('{')
            && ["'weight':", "'value':"].iter().any(|key| line.to_lowercase().contains(key))
    });
    let unstated = if weighted { "1" } else { "" };
    let plain = |line: &str| {
        let (edge, attributes) = line.trim_end().strip_suffix('}')?.split_once('{')?;
        let delimiter = edge.chars().last().filter(|c| {
            " \t,;".contains(*c) && (attributes.is_empty() || attributes.contains("':"))
        })?;
        let attributes = attributes.to_lowercase();
        let value = |key: &str| attributes.split_once(key)?.1.split(',').next();
        let weight = value("'weight':")
            .or(value("'value':"))
            .map(|weight| weight.trim().trim_start_matches("np.float64(").trim_end_matches(')'));
        Some(format!(
            "{}{delimiter}{}",
            edge.trim_end_matches(delimiter),
            weight.unwrap_or(unstated)
        ))
    };
    text.lines().map(|line| plain(line).unwrap_or_else(|| line.to_owned()) + "\n").collect()
}

fn columns(table: &Table, draft: &mut Draft) -> Result<Columns, InputError> {
    let rows = &table.rows;
    let opening = &rows[..rows.len().min(OPENING_ROWS)];
    let named = |row: &Row| {
        let ends = [row.column(&SOURCES)?, row.column(&TARGETS)?];
        // Nodes may be called `v1` or `start` too, but then they come again.
        let names_it = |other: &Row| {
            other.cells != row.cells
                && ends.iter().any(|&a| ends.iter().any(|&b| other.cell(a) == row.cell(b)))
        };
        let is_prose =
            table.delimiter == b' ' && row.cells.len() > rows[rows.len() - 1].cells.len() + 1;
        (!is_prose && !rows.iter().any(names_it)).then_some(ends)
    };
    if let Some((at, ends)) =
        opening.iter().enumerate().find_map(|(at, row)| Some((at, named(row)?)))
    {
        let (header, data) = (&rows[at], &rows[at + 1..]);
        let spare: Vec<usize> = (0..header.cells.len())
            .filter(|column| !ends.contains(column) && !header.cell(*column).is_empty())
            .collect();
        let weight = header.column(&WEIGHTS);
        let numeric = |&&column: &&usize| {
            data.first().is_some_and(|row| number::parse(row.cell(column)).is_some())
        };
        if let Some(&column) = spare.iter().find(numeric).filter(|_| weight.is_none()) {
            draft.warn(format!(
                "the column `{}` was ignored; if it holds weights, call it `weight`",
                excerpt(header.cell(column))
            ));
        }
        return Ok(Columns {
            first_row: at + 1,
            ends,
            weight,
            width: header.cells.len(),
            headed: true,
        });
    }

    let mut by_width: Vec<&Row> = rows.iter().collect();
    by_width.sort_by_key(|row| row.cells.len());
    let widths = by_width.chunk_by(|a, b| a.cells.len() == b.cells.len());
    let typical =
        widths.max_by_key(|same| (same.len(), same[0].line)).map_or(&rows[0], |same| same[0]);
    let width = typical.cells.len();
    if !(2..=3).contains(&width) {
        let problem = format!(
            "this row has {width} cell(s), but an edge has two nodes and perhaps a weight; for other layouts add a header with `source`, `target` and `weight`"
        );
        return Err(table.error(typical.line, problem));
    }
    let first_row = first_edge(table, width)?;
    let third =
        first_row.checked_sub(1).map(|header| heading(rows[header].cell(2))).unwrap_or_default();
    let weighted = width == 3 && !["time", "timestamp", "date", "year"].contains(&third.as_str());
    Ok(Columns { first_row, ends: [0, 1], weight: weighted.then_some(2), width, headed: false })
}

/// The first row that is an edge, where no header says so in words that we know.
fn first_edge(table: &Table, width: usize) -> Result<usize, InputError> {
    let rows = &table.rows;
    let is_numbered = |row: &Row| (0..2).all(|column| integer(row.cell(column)).is_some());
    for (at, row) in rows.iter().enumerate().take(OPENING_ROWS) {
        if is_numbered(row) {
            return Ok(at);
        }
        let later: HashSet<&str> =
            rows[at + 1..].iter().flat_map(|row| [row.cell(0), row.cell(1)]).collect();
        let known = (0..2)
            .filter(|&column| !row.cell(column).is_empty() && later.contains(row.cell(column)))
            .count();
        let shaped = row.cells.len() == width && (width == 2 || number::is_meant(row.cell(2)));
        let numbers_follow = rows
            .iter()
            .skip(at + 1)
            .skip_while(|row| !is_numbered(row))
            .filter(|row| is_numbered(row))
            .count()
            * 2
            > rows.len();
        match (shaped, known) {
            (true, 1..) | (false, 2) => return Ok(at),
            (true, 0) if rows.len() - at <= 2 && !is_numbered(&rows[rows.len() - 1]) => {
                return Ok(at);
            }
            (true, 0) if !numbers_follow && !is_numbered(&rows[rows.len() - 1]) => {
                let problem = format!(
                    "`{}` may be a heading, or a link between two nodes that have no other; put `#` before a heading, or add the header `source`, `target` above a link",
                    excerpt(&row.cells.join(" "))
                );
                return Err(table.error(row.line, problem));
            }
            _ => {}
        }
    }
    Err(table.error(rows[0].line, "no edge was found; write two nodes on each line"))
}
