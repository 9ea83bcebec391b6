//! Works out where an edge list's data begin, and what each column holds.

use super::attributes::{WEIGHT, warn_of_unused};
use crate::files::column::{Role, heading};
use crate::files::names::integer;
use crate::files::said::Separator;
use crate::files::table::{Frame, OPENING_ROWS, Row, Table, number};
use opinet_model::InputError;
use std::collections::HashSet;

/// The headings of the two ends come in pairs, which stand in the same places here.
const FROM: Role = Role {
    key: "from",
    holds: "the senders",
    ranks: &[
        "source from src node1 nodea fromnodeid fromnode sourceid id1 sender origin agent1 ego sourcenode fromid",
        "start v1",
        "u i",
    ],
};
const TO: Role = Role {
    key: "to",
    holds: "the listeners",
    ranks: &[
        "target to dst node2 nodeb tonodeid tonode targetid id2 receiver destination agent2 alter targetnode toid dest",
        "end v2",
        "v j",
    ],
};
/// Columns that are neither a node nor a weight.
const ASIDE: Role = Role {
    key: "",
    holds: "",
    ranks: &["time timestamp t date datetime year day step id edgeid index key"],
};

/// Seconds since 1970 that fall between 1985 and 2100.
const UNIX_TIMES: std::ops::Range<f64> = 5e8..4e9;

pub(super) struct Layout<'t> {
    pub frame: Frame<'t>,
    pub ends: [usize; 2],
    pub weight: Option<usize>,
    /// Gephi's column that gives each edge its direction.
    pub kind: Option<usize>,
    /// NetworkX's column of attributes.
    pub dictionary: Option<usize>,
}

pub(super) fn has_known_ends<'a>(cells: impl Iterator<Item = &'a str> + Clone) -> bool {
    [FROM, TO].iter().all(|role| cells.clone().any(|cell| role.knows(cell)))
}

pub(super) fn direction(cell: &str) -> Option<bool> {
    let kinds = [("directed", true), ("undirected", false), ("mutual", false)];
    kinds.into_iter().find(|kind| cell.eq_ignore_ascii_case(kind.0)).map(|kind| kind.1)
}

fn is_dictionary(cell: &str) -> bool {
    cell == "{}" || cell.ends_with('}') && (cell.starts_with("{'") || cell.starts_with("{\""))
}

pub(super) fn settle<'t>(table: &'t Table<'t>, is_konect: bool) -> Result<Layout<'t>, InputError> {
    let file = table.file;
    let has_dictionary = table.last().cells().next_back().is_some_and(is_dictionary);
    if let Some(row) = table
        .rows_from(0)
        .find(|row| has_dictionary && row.len() > 3 && is_dictionary(row.cell(row.len() - 1)))
    {
        let problem = format!(
            "{} has more than two names, so some name holds the separator; write the file with another `delimiter`, and give that in `{}`",
            row.shown(),
            file.key("separator")
        );
        return Err(file.error(row.line(), problem));
    }
    let find = || if is_konect { Ok(0) } else { find_start(table) };
    let frame = Frame::new(table, find, |cells| has_known_ends(cells.iter().map(String::as_str)))?;
    for row in table.rows(0..frame.titles).filter(|_| file.said.header.is_none()).take(3) {
        file.warn(format!(
            "line {} was taken for a title, not an edge: {}",
            row.line(),
            row.shown()
        ));
    }
    let columns = &frame.columns;
    let dictionary = has_dictionary.then(|| table.last().len() - 1);
    let kind = frame
        .data_columns()
        .find(|&column| frame.cells(column).all(|cell| direction(cell).is_some()) && column >= 2);
    let mut free: Vec<usize> = frame
        .data_columns()
        .filter(|&column| ![dictionary, kind].contains(&Some(column)))
        .collect();
    free.retain(|&column| frame.cells(column).any(|cell| !cell.is_empty()));
    let (ends, by_heading) = ends(&frame, &free, is_konect)?;
    free.retain(|column| !ends.contains(column));
    let weight = match dictionary {
        Some(_) => None,
        None => weight(&frame, &free, is_konect, by_heading)?,
    };
    let weights = weight.map(|column| format!(", weights from {}", columns.label(column)));
    file.note(format!(
        "{} to {}{}",
        columns.label(ends[0]),
        columns.label(ends[1]),
        weights.unwrap_or_default()
    ));
    columns.note_ignored(|column| {
        ends.contains(&column) || [weight, kind, dictionary].contains(&Some(column))
    });
    Ok(Layout { frame, ends, weight, kind, dictionary })
}

/// The first row that is an edge.
fn find_start(table: &Table<'_>) -> Result<usize, InputError> {
    let last = table.last();
    let is_numbered =
        |row: Row<'_>| row.len() > 1 && row.cells().take(2).all(|cell| integer(cell).is_some());
    // A node comes again, as a rule, and a heading does not.
    let recurs = |at: usize| {
        let row = table.row(at);
        let words: HashSet<&str> =
            row.cells().filter(|cell| !cell.is_empty() && !is_dictionary(cell)).collect();
        let others = table.rows_from(at + 1).filter(|other| !other.cells().eq(row.cells()));
        let is_numeric = |column: usize| {
            column >= 2 && number::is_meant(last.cell(column)) && !is_numbered(last)
        };
        others.flat_map(|other| other.cells().enumerate()).any(|(column, cell)| {
            words.contains(cell) && !is_numeric(column) && (column < 2 || !number::is_meant(cell))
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
    if edges != below.len() as i128
        || !ids().all(|id| integer(id).is_some_and(|id| (0..=nodes).contains(&id)))
    {
        return Ok(at);
    }
    let distinct: HashSet<i128> = ids().filter_map(integer).collect();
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

/// The share of their values that two columns have in common.
fn overlap(frame: &Frame<'_>, [a, b]: [usize; 2]) -> f64 {
    let [a, b] = [a, b].map(|column| frame.cells(column).collect::<HashSet<_>>());
    let shared = a.intersection(&b).count();
    shared as f64 / (a.len() + b.len() - shared) as f64
}

/// The columns of the two ends among `free`, and whether their headings told.
fn ends(
    frame: &Frame<'_>,
    free: &[usize],
    is_konect: bool,
) -> Result<([usize; 2], bool), InputError> {
    let (columns, file) = (&frame.columns, frame.table.file);
    let keys = format!("`{}` and `{}`", file.key(FROM.key), file.key(TO.key));
    let either = |pairs: [[usize; 2]; 2]| {
        let [first, second] = pairs
            .map(|[from, to]| format!("from {} to {}", columns.label(from), columns.label(to)));
        let [from, to] = pairs[1].map(|column| columns.value(column));
        file.error(
            columns.line,
            format!(
                "links may run {first}, or {second}; set {keys}, to {from} and {to} for the second"
            ),
        )
    };
    let said = [columns.said(&FROM)?, columns.said(&TO)?];
    if said == [None, None] {
        for (froms, tos) in FROM.ranks.iter().zip(TO.ranks) {
            let headed = |word: &str| {
                free.iter().copied().find(|&column| heading(&columns.headings[column]) == word)
            };
            let mut pairs: Vec<[usize; 2]> = froms
                .split(' ')
                .zip(tos.split(' '))
                .filter_map(|(from, to)| Some([headed(from)?, headed(to)?]))
                .collect();
            // `from` and `to` may be dates, beside `source` and `target`.
            if pairs.len() > 1 && pairs.iter().any(|&pair| overlap(frame, pair) > 0.0) {
                pairs.retain(|&pair| overlap(frame, pair) > 0.0);
            }
            match pairs[..] {
                [] => {}
                [pair] => return Ok((pair, true)),
                [first, second, ..] => return Err(either([first, second])),
            }
        }
    }
    let taken =
        [columns.said(&WEIGHT).unwrap_or_default().flatten(), said[0].flatten(), said[1].flatten()];
    let is_aside = |column: usize| {
        [WEIGHT, ASIDE].iter().any(|role| role.knows(&columns.headings[column])) && free.len() > 2
    };
    let rest: Vec<usize> = free
        .iter()
        .copied()
        .filter(|&column| !taken.contains(&Some(column)) && !is_aside(column))
        .collect();
    let found =
        [columns.settle(&FROM, rest.iter().copied())?, columns.settle(&TO, rest.iter().copied())?];
    match (found, &rest[..]) {
        ([Some(from), Some(to)], _) if from != to => Ok(([from, to], true)),
        ([Some(from), None], &[to]) | ([None, Some(to)], &[from]) if from != to => Ok(([from, to], true)),
        ([from, to], &[a, b]) if said == [None, None] => Ok((if from == Some(b) || to == Some(a) { [b, a] } else { [a, b] }, false)),
        (_, &[a, b, ..]) if is_konect && said == [None, None] => Ok(([a, b], false)),
        (_, &[a, b, c]) if said == [None, None] => match (frame.is_numeric(c), frame.is_numeric(a) && !frame.is_numeric(b)) {
            (true, false) if !leads_with_a_counter(frame, [a, b, c]) => Ok(([a, b], false)),
            (false, _) if frame.cells(c).all(is_date) || frame.headed && overlap(frame, [a, b]) > 0.0 && overlap(frame, [a, c]) + overlap(frame, [b, c]) == 0.0 => Ok(([a, b], false)),
            (false, true) if frame.counts_rows(a) => Ok(([b, c], false)),
            (false, false) if !frame.headed => Err(file.error(
                columns.line,
                format!("the third column holds no weights, so this may be an adjacency list, which `networkx.read_adjlist` converts, or an edge list with a further column; for that, set {keys}"),
            )),
            _ => Err(either([[a, b], [b, c]])),
        },
        _ => Err(file.error(
            columns.line,
            format!(
                "rows have {} cell(s), and it is not clear which two are nodes; set {keys}, and `{}`, or add a header with `source`, `target` and `weight`",
                frame.width(),
                file.key(WEIGHT.key)
            ),
        )),
    }
}

/// Whether the first of three columns of numbers looks like times or row numbers, before two nodes.
fn leads_with_a_counter(frame: &Frame<'_>, [a, b, c]: [usize; 3]) -> bool {
    let could_be_ends =
        frame.rows().all(|row| row.cell(b) != row.cell(c) && integer(row.cell(c)).is_some());
    let Some(first) = frame.integers(a).filter(|first| {
        could_be_ends && first.is_sorted() && first.chunk_by(|a, b| a == b).count() > 2
    }) else {
        return false;
    };
    // A chain or a ring lists its nodes in order too.
    let is_chain =
        || frame.cells(b).zip(&first[1..]).all(|(cell, next)| integer(cell) == Some(*next));
    let is_index = frame.counts_rows(a)
        && (first[0] == 0 || frame.table.separator != Separator::Blank)
        && !is_chain();
    let later = overlap(frame, [b, c]);
    later >= 0.25 && later > 3.0 * overlap(frame, [a, b]) || is_index
}

fn is_date(cell: &str) -> bool {
    cell.starts_with(|c: char| c.is_ascii_digit())
        && (cell.matches(['-', '/', '.']).count() >= 2 || cell.contains(':'))
        && number::parse(cell).is_none()
}

/// The column of weights among `free`. `by_heading` is whether the header named the ends.
fn weight(
    frame: &Frame<'_>,
    free: &[usize],
    is_konect: bool,
    by_heading: bool,
) -> Result<Option<usize>, InputError> {
    let (columns, file) = (&frame.columns, frame.table.file);
    let may_weigh = |&column: &usize| {
        frame.is_numeric(column) || heading(&columns.headings[column]) == "weight"
    };
    let settled = columns.settle(&WEIGHT, free.iter().copied().filter(may_weigh))?;
    if settled.is_some() || file.said.pick(WEIGHT.key).is_some() {
        return Ok(settled);
    }
    if is_konect {
        return Ok(free.first().copied());
    }
    let is_number = |&column: &usize| frame.is_numeric(column) && !frame.cells(column).all(is_date);
    let numeric: Vec<usize> = free
        .iter()
        .copied()
        .filter(is_number)
        .filter(|&column| !ASIDE.knows(&columns.headings[column]))
        .collect();
    let (key, &[column]) = (file.key(WEIGHT.key), &numeric[..]) else {
        warn_of_unused(columns, numeric.into_iter());
        return Ok(None);
    };
    if by_heading && frame.headed || column < 2 || frame.width() > 3 + usize::from(frame.indexed) {
        warn_of_unused(columns, numeric.into_iter());
        return Ok(None);
    }
    let (label, value) = (columns.label(column), columns.value(column));
    let all_within = |range: std::ops::Range<f64>, scale: f64| {
        frame
            .cells(column)
            .all(|cell| number::parse(cell).is_some_and(|value| range.contains(&(value / scale))))
    };
    if all_within(UNIX_TIMES, 1.0) || all_within(UNIX_TIMES, 1e3) {
        file.warn(format!("{label} looks like times, and was ignored; if it holds weights, set `{key}` to {value}, or else to \"none\""));
        return Ok(None);
    }
    // Contacts are listed in the order of time, and the same two nodes meet again.
    let meet_again = || {
        let mut pairs = HashSet::new();
        frame.rows().any(|row| !pairs.insert([row.cell(column - 2), row.cell(column - 1)]))
    };
    let is_times = |values: Vec<i128>| {
        values.iter().all(|year| (1900..2100).contains(year))
            || values.is_sorted() && values.first() < values.last() && meet_again()
    };
    if frame.integers(column).is_some_and(is_times) {
        return Err(file.error(
            columns.line,
            format!("{label} may hold weights, or times; set `{key}` to {value} or to \"none\""),
        ));
    }
    if frame.headed {
        file.warn(format!(
            "{label} was taken for weights; set `{key}` to {value} to confirm that, or to \"none\""
        ));
    }
    Ok(Some(column))
}
