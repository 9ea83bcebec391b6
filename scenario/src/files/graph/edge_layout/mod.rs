//! Works out what each column of an edge list holds.

mod start;
mod weight;

use super::attributes::WEIGHT;
use crate::files::column::{Role, heading};
use crate::files::names::integer;
use crate::files::said::Separator;
use crate::files::table::{Frame, Row, Table, number};
use opinet_model::InputError;
use start::find_start;
use std::collections::{HashMap, HashSet};
use weight::{holds_instants, is_date, weight};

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
pub(super) const ASIDE: Role = Role {
    key: "",
    holds: "",
    ranks: &["time timestamp t date datetime year day step id edgeid index key"],
};

pub(super) struct EdgeColumns<'t> {
    pub frame: Frame<'t>,
    pub ends: [usize; 2],
    pub weight: Option<usize>,
    /// Whether the scenario, or headings that we know, named the ends.
    pub by_heading: bool,
    /// Gephi's column that gives each edge its direction.
    pub kind: Option<usize>,
    /// NetworkX's column of attributes.
    pub dictionary: Option<usize>,
}

pub(super) fn has_known_ends<'a>(cells: impl Iterator<Item = &'a str> + Clone) -> bool {
    [FROM, TO].iter().all(|role| cells.clone().any(|cell| role.knows(cell)))
        || !twins(cells).is_empty()
}

/// The pairs of headings that differ only in a word for an end, as `sender_id` and `receiver_id` do.
fn twins<'a>(cells: impl Iterator<Item = &'a str>) -> Vec<[usize; 2]> {
    const WORDS: [(&str, &str); 6] = [
        ("source", "target"),
        ("from", "to"),
        ("src", "dst"),
        ("sender", "receiver"),
        ("sender", "recipient"),
        ("origin", "destination"),
    ];
    let headings: Vec<String> = cells.map(heading).collect();
    let columns: HashMap<&str, usize> = headings.iter().map(String::as_str).zip(0..).collect();
    let twin = |cell: &String| {
        WORDS.iter().find_map(|(from, to)| {
            let before = cell.strip_prefix(from).map(|rest| format!("{to}{rest}"));
            let after = || cell.strip_suffix(from).map(|rest| format!("{rest}{to}"));
            columns.get(before.or_else(after)?.as_str()).copied()
        })
    };
    headings.iter().zip(0..).filter_map(|(cell, from)| Some([from, twin(cell)?])).collect()
}

pub(super) fn direction(cell: &str) -> Option<bool> {
    let kinds = [("directed", true), ("undirected", false), ("mutual", false)];
    kinds.into_iter().find(|kind| cell.eq_ignore_ascii_case(kind.0)).map(|kind| kind.1)
}

pub(super) fn is_dictionary(cell: &str) -> bool {
    cell == "{}" || cell.ends_with('}') && (cell.starts_with("{'") || cell.starts_with("{\""))
}

pub(super) fn settle<'t>(
    table: &'t Table<'t>,
    is_konect: bool,
) -> Result<EdgeColumns<'t>, InputError> {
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
    // A line of counts has had its own warning.
    let is_title = |row: &Row<'_>| {
        file.said.header.is_none()
            && (row.len() == 1 || row.cells().any(|cell| integer(cell).is_none()))
    };
    for row in table.rows(0..frame.titles).filter(is_title).take(3) {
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
    let is_flag = |&column: &usize| frame.cells(column).all(|cell| ["0", "1"].contains(&cell));
    if frame.indexed && !by_heading && !frame.is_numeric(0) && free.iter().all(is_flag) {
        let problem = format!(
            "this may be a table of who belongs to what, which must be rewritten with a row for each 1, or links between the nodes 0 and 1; for that, set `{}` and `{}`",
            file.key(FROM.key),
            file.key(TO.key)
        );
        return Err(file.error(columns.line, problem));
    }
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
    Ok(EdgeColumns { frame, ends, weight, by_heading, kind, dictionary })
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
        // `date_from` and `date_to` are twins too, so they must lead, or share a node.
        if let [pair] = twins(columns.headings.iter().map(String::as_str))[..]
            && pair.iter().all(|column| free.contains(column) && !frame.cells(*column).all(is_date))
            && (free.starts_with(&pair)
                || free.starts_with(&[pair[1], pair[0]])
                || free.len() == 3 && overlap(frame, pair) > 0.0)
        {
            return Ok((pair, false));
        }
    }
    let taken =
        [columns.said(&WEIGHT).unwrap_or_default().flatten(), said[0].flatten(), said[1].flatten()];
    let is_aside = |column: usize| {
        [WEIGHT, ASIDE].iter().any(|role| role.knows(&columns.headings[column]))
            && frame.data_columns().len() > 2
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
        (_, &[a, b, c]) if said == [None, None] => match two_of_three(frame, [a, b, c]) {
            Some(pair) => Ok((pair, false)),
            None if frame.headed || frame.is_numeric(c) || leads_with_number(frame, [a, b]) => {
                Err(either([[a, b], [b, c]]))
            }
            None => {
                let problem = format!(
                    "the third column holds no weights, so this may be an adjacency list, which `networkx.read_adjlist` converts, or an edge list with a further column; for that, set {keys}"
                );
                Err(file.error(columns.line, problem))
            }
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

fn leads_with_number(frame: &Frame<'_>, [a, b]: [usize; 2]) -> bool {
    frame.is_numeric(a) && !frame.is_numeric(b)
}

/// The two ends among three columns, if only their contents tell, and leave no doubt.
fn two_of_three(frame: &Frame<'_>, [a, b, c]: [usize; 3]) -> Option<[usize; 2]> {
    let last_is_no_node = || {
        let stands_apart = || overlap(frame, [a, c]) + overlap(frame, [b, c]) == 0.0;
        frame.cells(c).all(is_date)
            || frame.headed && overlap(frame, [a, b]) > 0.0 && stands_apart()
    };
    match (frame.is_numeric(c), leads_with_number(frame, [a, b])) {
        (true, false) if !leads_with_no_node(frame, [a, b, c]) => Some([a, b]),
        (false, _) if last_is_no_node() => Some([a, b]),
        (false, true) if frame.counts_rows(a) => Some([b, c]),
        _ => None,
    }
}

/// Whether the first of three columns of numbers looks like times, row numbers or weights, before two nodes.
fn leads_with_no_node(frame: &Frame<'_>, [a, b, c]: [usize; 3]) -> bool {
    let could_be_ends =
        frame.rows().all(|row| row.cell(b) != row.cell(c) && integer(row.cell(c)).is_some());
    let is_fraction = |cell: &str| number::parse(cell).is_some_and(|value| value.fract() != 0.0);
    if !could_be_ends {
        return false;
    }
    if (frame.cells(a).any(is_fraction) || holds_instants(frame, a))
        && frame.integers(b).is_some()
        && !holds_instants(frame, b)
        && overlap(frame, [a, b]) < 0.5
    {
        return true;
    }
    let Some(first) = frame.integers(a).filter(|first| first.is_sorted()) else { return false };
    let steps = first.chunk_by(|a, b| a == b).count();
    // SocioPatterns records contacts every 20 seconds.
    if steps > 1
        && first.iter().all(|time| time % 20 == 0)
        && frame.cells(b).any(|cell| integer(cell).is_some_and(|id| id % 10 != 0))
        && overlap(frame, [a, b]) == 0.0
    {
        return true;
    }
    if steps <= 2 {
        return false;
    }
    // A chain or a ring lists its nodes in order too.
    let is_chain =
        || frame.cells(b).zip(&first[1..]).all(|(cell, next)| integer(cell) == Some(*next));
    let is_index = frame.counts_rows(a)
        && (first[0] == 0 || frame.table.separator != Separator::Blank)
        && !is_chain();
    let later = overlap(frame, [b, c]);
    later >= 0.25 && later > 3.0 * overlap(frame, [a, b]) || is_index
}
