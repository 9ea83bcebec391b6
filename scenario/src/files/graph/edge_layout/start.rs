//! Works out where an edge list's data begin, below any titles, header or line of counts.

use super::{direction, has_known_ends, is_dictionary};
use crate::files::names::integer;
use crate::files::said::Separator;
use crate::files::table::{OPENING_ROWS, Row, Table, number};
use opinet_model::InputError;
use std::collections::HashSet;

/// The first row that is an edge.
pub(super) fn find_start(table: &Table<'_>) -> Result<usize, InputError> {
    let last = table.last();
    let is_numbered =
        |row: Row<'_>| row.len() > 1 && row.cells().take(2).all(|cell| integer(cell).is_some());
    // A node comes again, as a rule, and a heading does not.
    let recurs = |at: usize| {
        let row = table.row(at);
        let words: HashSet<&str> =
            row.cells().filter(|cell| !cell.is_empty() && !is_dictionary(cell)).collect();
        // Hashing every cell of a long file would take longer than reading it.
        let mut is_initial = [false; 256];
        words.iter().for_each(|word| is_initial[usize::from(word.as_bytes()[0])] = true);
        let is_word = |cell: &str| {
            cell.bytes().next().is_some_and(|first| is_initial[usize::from(first)])
                && words.contains(cell)
        };
        let is_numeric = |column: usize| {
            column >= 2 && number::is_meant(last.cell(column)) && !is_numbered(last)
        };
        table.rows_from(at + 1).any(|other| {
            other.cells().enumerate().any(|(column, cell)| {
                is_word(cell) && !is_numeric(column) && (column < 2 || !number::is_meant(cell))
            }) && !other.cells().eq(row.cells())
        })
    };
    let opening = || table.rows_from(0).take(OPENING_ROWS).enumerate();
    let is_prose = |row: Row<'_>| table.separator == Separator::Blank && row.len() > last.len() + 1;
    let is_header = |&(at, row): &(usize, Row<'_>)| {
        let is_short = row.cells().all(|cell| cell.len() <= 1);
        has_known_ends(row.cells())
            && !is_prose(row)
            && !recurs(at)
            && (!is_short || is_numbered(last) || last.cell(0).len() > 1)
    };
    if let Some((at, _)) = opening().take_while(|found| !is_numbered(found.1)).find(is_header) {
        return Ok(at + 1);
    }
    for (at, row) in opening() {
        if row.cell(0).is_empty() && !last.cell(0).is_empty() && row.len() == last.len() {
            return Ok(at + 1);
        }
        if is_numbered(row) {
            return numbered_start(table, at);
        }
        let is_shaped = row.len() == last.len()
            && row.len() > 1
            && (2..row.len()).all(|column| {
                number::is_meant(row.cell(column)) == number::is_meant(last.cell(column))
            });
        let has_datum = row
            .cells()
            .skip(2)
            .any(|cell| is_dictionary(cell) || number::is_meant(cell) && integer(cell).is_none());
        match (is_shaped, recurs(at)) {
            (true, true) => return Ok(at),
            (true, false) if number::is_meant(row.cell(0)) && row.len() > 2 => return Ok(at),
            (true, false) if has_datum => return Ok(at),
            (true, false)
                if at + 1 < table.len()
                    && (0..2).any(|column| {
                        integer(row.cell(column)).is_none()
                            && table
                                .rows_from(at + 1)
                                .all(|row| integer(row.cell(column)).is_some())
                    }) => {}
            // Which of three columns of words are nodes is the first question to ask.
            (true, false)
                if row.len() > 2
                    && !number::is_meant(last.cell(2))
                    && direction(last.cell(2)).is_none()
                    && table.file.said.picks.is_empty() =>
            {
                return Ok(at);
            }
            (true, false) if table.len() - at <= 2 && !is_numbered(last) => return Ok(at),
            (true, false) if is_numbered(last) && !is_numbered(table.row(at + 1)) => {}
            (true, false) => {
                return Err(table.header_or_data(
                    row,
                    "a header",
                    "a link between two nodes that have no other",
                ));
            }
            (false, true) if row.len() > 1 && !is_numbered(last) => {
                return Err(table.header_or_data(row, "a title", "a link whose row differs from the others, as when a name with spaces lacks its quotes"));
            }
            (false, _) => {}
        }
    }
    Err(table.file.error(table.row(0).line(), "no edge was found; write two nodes on each line"))
}

/// A first row of whole numbers is an edge, unless it counts the nodes and edges, or the columns.
fn numbered_start(table: &Table<'_>, at: usize) -> Result<usize, InputError> {
    let (file, row, below) = (table.file, table.row(at), table.rows_from(at + 1));
    let Some(values) =
        row.cells().map(integer).collect::<Option<Vec<i128>>>().filter(|_| below.len() > 0)
    else {
        return Ok(at);
    };
    let ids = || below.clone().flat_map(|row| [row.cell(0), row.cell(1)]);
    if row.counts_columns(0) && table.separator != Separator::Blank && at == 0 {
        if ids().all(|id| integer(id).is_none()) {
            return Ok(1);
        }
        let whole_weights = || below.clone().any(|row| row.cell(2).parse::<i64>().is_ok());
        if row.len() == 3 && !whole_weights() {
            return Err(table.header_or_data(
                row,
                "pandas's headings for columns without names",
                "a link",
            ));
        }
        file.warn(format!("line {} was read as a link; if it is pandas's headings for columns without names, set `{}` to true", row.line(), file.key("header")));
    }
    let (nodes, edges) = match values[..] {
        [nodes, edges] => (nodes, edges),
        [rows, columns, edges] if rows == columns => (rows, edges),
        _ => return Ok(at),
    };
    // Counts come before a header, not after it.
    let is_headed = at > 0 && table.row(at - 1).len() == row.len();
    if is_headed
        || edges != below.len() as i128
        || !ids().all(|id| integer(id).is_some_and(|id| (0..=nodes).contains(&id)))
    {
        return Ok(at);
    }
    let distinct: HashSet<i128> = ids().filter_map(integer).collect();
    if distinct.len() as i128 > nodes {
        return Ok(at);
    }
    if row.len() == table.last().len()
        && (distinct.len() as i128 != nodes || distinct.contains(&nodes))
    {
        return Err(table.header_or_data(row, "the numbers of nodes and edges", "a link"));
    }
    file.warn(format!(
        "line {} was taken for the numbers of nodes and edges, which it matches; if it is a link, set `{}` to false",
        row.line(),
        file.key("header")
    ));
    Ok(at + 1)
}
