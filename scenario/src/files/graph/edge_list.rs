//! Edge lists: two nodes on each line, and perhaps a weight, a time or other things.

use super::draft::Draft;
use super::edge_layout::{self, EdgeColumns};
use crate::files::column::heading;
use crate::files::names::integer;
use crate::files::table::{Frame, Table, number};
use opinet_model::{InputError, excerpt};
use std::cell::LazyCell;

/// What KONECT's first line says, as in `% asym unweighted`.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Konect {
    Undirected,
    Directed,
    /// The two columns number their nodes separately.
    Bipartite,
}

fn konect(table: &Table<'_>) -> Option<Konect> {
    let mut words = table.comments().first()?.1.strip_prefix('%')?.split_whitespace();
    match (words.next()?, words.count()) {
        ("sym", 0 | 1) => Some(Konect::Undirected),
        ("asym", 0 | 1) => Some(Konect::Directed),
        ("bip", 0 | 1) => Some(Konect::Bipartite),
        _ => None,
    }
}

pub(super) fn read(table: &Table<'_>, draft: &mut Draft<'_>) -> Result<(), InputError> {
    let (file, konect) = (table.file, konect(table));
    let layout = edge_layout::settle(table, konect.is_some())?;
    let EdgeColumns { frame, ends, weight, by_heading, kind, dictionary } = &layout;
    refuse_missing_nodes(frame, *ends)?;
    draft.directed = konect == Some(Konect::Directed);
    let mut prose =
        table.comments().iter().take(5).flat_map(|comment| comment.1.split_whitespace());
    if konect.is_none()
        && kind.is_none()
        && draft.said_directed.is_none()
        && prose.any(|word| word.eq_ignore_ascii_case("directed"))
    {
        file.warn("it mentions direction, but was read as undirected; set `network.directed` to say which you mean");
    }
    let sides = ["left ", "right "].map(|side| (konect == Some(Konect::Bipartite)).then_some(side));
    for (column, side) in ends.iter().zip(sides).filter_map(|(&column, side)| Some((column, side?)))
    {
        let mut ids: Vec<&str> = frame.cells(column).collect();
        ids.sort_by_cached_key(|id| integer(id));
        ids.into_iter().for_each(|id| _ = draft.nodes.get(&format!("{side}{id}"), 0));
    }
    draft.edges.reserve(frame.rows().len());
    for row in frame.rows() {
        let (ids, line) = (ends.map(|column| row.cell(column)), row.line());
        // Files that were joined repeat their header.
        if frame.headed && row.cells().eq(frame.columns.headings.iter().map(String::as_str)) {
            continue;
        }
        if ids.iter().any(|id| id.is_empty() || id.contains('\n')) {
            return Err(file.error(
                line,
                "a node is missing, or its name runs over two lines; give each row two",
            ));
        }
        // Headings that only tell the direction leave the agents in the order of the cells.
        if !by_heading && ends[1] < ends[0] {
            draft.nodes.get(ids[1], line);
        }
        let directed = kind.and_then(|column| edge_layout::direction(row.cell(column)));
        let edge = match sides {
            [Some(left), Some(right)] => draft.edge(
                [&format!("{left}{}", ids[0]), &format!("{right}{}", ids[1])],
                directed,
                line,
            ),
            _ => draft.edge(ids, directed, line),
        };
        draft.edges[edge].weight = weight.map(|column| table.number(row, column)).transpose()?;
        for (name, value) in dictionary.iter().flat_map(|&column| entries(row.cell(column))) {
            draft.attributes.set(Some(edge), name, value, line);
        }
    }
    refuse_hidden_rows(&layout, draft)
}

/// Among nodes that are all numbers, R's `NA` and pandas's `nan` are gaps and no names.
fn refuse_missing_nodes(frame: &Frame<'_>, ends: [usize; 2]) -> Result<(), InputError> {
    let is_gap = |id: &str| ["NA", "NaN", "nan", "<NA>", "None", "NULL", "#N/A"].contains(&id);
    let ids = frame.rows().flat_map(|row| ends.map(|column| (row.line(), row.cell(column))));
    let mut words = ids.filter(|found| integer(found.1).is_none());
    match words.next() {
        Some((line, id)) if is_gap(id) && words.all(|found| is_gap(found.1)) => {
            Err(frame.table.file.error(
                line,
                format!("`{id}` stands for a missing node; fill it in, or remove the row"),
            ))
        }
        _ => Ok(()),
    }
}

/// The keys and values of a dictionary that Python has printed, such as `{'weight': np.int64(2)}`.
fn entries(cell: &str) -> impl Iterator<Item = (&str, &str)> {
    let (mut depth, mut quote) = (0, None);
    let separates = move |c: char| {
        match (quote, c) {
            (Some(open), _) => quote = quote.filter(|_| c != open),
            (None, '\'' | '"') => quote = Some(c),
            (None, '(' | '[' | '{') => depth += 1,
            (None, ')' | ']' | '}') => depth -= 1,
            _ => {}
        }
        c == ',' && depth == 0 && quote.is_none()
    };
    let inside = cell.strip_prefix('{').and_then(|cell| cell.strip_suffix('}')).unwrap_or_default();
    inside.split(separates).filter_map(|entry| {
        let (key, value) = entry.split_once("':").or(entry.split_once("\":"))?;
        let wrapped = value
            .strip_suffix(')')
            .and_then(|value| value.split_once('('))
            .filter(|parts| !parts.0.trim().is_empty());
        Some((
            key.trim_start_matches([' ', '\'', '"']),
            wrapped.map_or(value, |parts| parts.1).trim_matches([' ', '\'']),
        ))
    })
}

/// A node may be called `#trees`, and then its rows look like comments.
fn refuse_hidden_rows(layout: &EdgeColumns<'_>, draft: &Draft<'_>) -> Result<(), InputError> {
    let EdgeColumns { frame, ends, weight, .. } = layout;
    let Frame { table, columns, .. } = frame;
    let is_named = LazyCell::new(|| frame.cells(ends[0]).any(|id| integer(id).is_none()));
    let is_row = |(line, text): &&(usize, String)| {
        let cells = table.cells_of(text);
        if *line == columns.line
            || cells.len() != frame.width()
            || text[1..].starts_with([' ', '\t'])
        {
            return false;
        }
        let bare = cells[0].trim_start_matches(['#', '%']);
        let switched_off = bare.is_empty()
            || draft.nodes.has(bare)
            || integer(bare).is_some()
            || heading(bare).is_empty();
        let has_node = ends.iter().any(|&end| draft.nodes.has(&cells[end]));

        weight.is_none_or(|column| number::is_meant(&cells[column]))
            && (draft.nodes.has(&cells[0])
                || !switched_off
                    && (has_node
                        || layout.dictionary.is_some()
                        || *line > columns.line && *is_named))
    };
    let doubtful = table
        .comments()
        .iter()
        .filter(|_| table.file.said.comments.is_none())
        .take(1000)
        .find(is_row);
    doubtful.map_or(Ok(()), |(line, text)| {
        let problem = format!(
            "`{}` may be a comment, or a link; set `{}` to true or false",
            excerpt(text),
            table.file.key("comments")
        );
        Err(table.file.error(*line, problem))
    })
}
