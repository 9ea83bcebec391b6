//! Adjacency matrices: telling one from an edge list, and which way its entries point.

use super::GraphFormat;
use super::attributes::Edge;
use super::draft::Draft;
use super::edge_layout::has_known_ends;
use crate::files::names::integer;
use crate::files::said::Pick;
use crate::files::square::{Square, is_missing};
use crate::files::table::{Row, Table, number};
use opinet_model::{AgentIndex, InputError};

/// An entry that is not zero.
#[derive(Debug, Clone, Copy)]
pub(super) struct Entry {
    pub row: AgentIndex,
    pub column: AgentIndex,
    pub weight: Option<f64>,
    pub line: usize,
}

/// R and MATLAB write logical matrices in words.
fn logical(cell: &str) -> Option<f64> {
    [("false", 0.0), ("true", 1.0)]
        .into_iter()
        .find(|word| cell.eq_ignore_ascii_case(word.0))
        .map(|word| word.1)
}

/// The table as a matrix, if it is one. `format` is what the scenario says.
pub(super) fn recognise<'t>(
    table: &'t Table<'t>,
    format: Option<GraphFormat>,
) -> Result<Option<Square<'t>>, InputError> {
    let file = table.file;
    if format == Some(GraphFormat::Adjacency) {
        return Square::new(table).map(Some);
    }
    let says_columns = file.said.pick("to").is_some();
    if format.is_some()
        || says_columns
        || table.len()
            > table.rows_from(0).map(|row| row.len()).max().unwrap_or(0)
                + crate::files::table::OPENING_ROWS
    {
        return Ok(None);
    }
    let Ok(square) = Square::new(table) else { return Ok(None) };
    let size = square.size;
    let cells = || (0..size).flat_map(|from| (0..size).map(move |to| (from, to)));
    let value = |from, to| number::parse(square.cell(from, to));
    let is_entry =
        |cell: &str| is_missing(cell) || number::is_meant(cell) || logical(cell).is_some();
    if size < 2 || !cells().all(|(from, to)| is_entry(square.cell(from, to))) {
        return Ok(None);
    }
    let has_words = square.labels.iter().flatten().any(|label| integer(label).is_none());
    if square.matched && has_words {
        return Ok(Some(square));
    }
    // R heads columns without names `V1`, `V2`, …, in a matrix as in an edge list.
    let names_ends = |header: Row<'_>| {
        has_known_ends(header.cells()) && !header.cells().any(|cell| cell == "V3")
    };
    if (table.len() - size).checked_sub(1).is_some_and(|above| names_ends(table.row(above))) {
        return Ok(None);
    }
    // Three headings over two rows head an edge list, unless they are the rows' labels.
    if size == 2 && square.labelled && !square.matched && !square.corner.is_empty() {
        return Ok(None);
    }
    if square.matched && size > 3 {
        return Ok(Some(square));
    }
    let (hollow, symmetric) =
        (square.is_hollow(), cells().all(|(from, to)| value(from, to) == value(to, from)));
    // An edge list has no loops, as a rule, and names no node 0.5.
    let is_edge = |row: usize| {
        let ends = [0, 1].map(|column| square.row(row).cell(column + usize::from(square.labelled)));
        ends[0] != ends[1]
            && ends.iter().all(|end| number::parse(end).is_none_or(|id| id.fract() == 0.0))
    };
    // Labels on one side alone may be the first row or column of an edge list.
    let one_sided = square.headed != square.labelled && (square.labelled || !has_words);
    let misfits = if one_sided { 0 } else { (0..size).filter(|&row| !is_edge(row)).count() };
    let no_edges = misfits > 0;
    let is_framed = square.headed && !one_sided;
    if size > 3 && (hollow || symmetric || misfits > 1) || size == 3 && is_framed && hollow {
        return Ok(Some(square));
    }
    // `0 1` over `1 0` is the same network either way.
    if !(no_edges
        || size > 3 && is_framed && square.labelled
        || hollow && (size == 3 || square.labelled && has_words))
    {
        return Ok(None);
    }
    let problem = format!(
        "this may be the adjacency matrix of {size} nodes, or a list of edges; set `{}` to \"adjacency\" or \"edges\"",
        file.key("format")
    );
    Err(file.error(square.row(0).line(), problem))
}

pub(super) fn read(square: &Square<'_>, draft: &mut Draft<'_>) -> Result<(), InputError> {
    let (file, size) = (draft.file, square.size);
    file.note("an adjacency matrix");
    square.check_diagonal()?;
    match &square.labels {
        Some(labels) => {
            for (site, label) in labels.iter().enumerate() {
                draft.nodes.declare(label, square.row(site).line())?;
            }
        }
        None => _ = draft.nodes.declare_numbered("", size, square.row(0).line())?,
    }
    let mut entries = Vec::new();
    for (row, column) in (0..size).flat_map(|row| (0..size).map(move |column| (row, column))) {
        let cell = square.cell(row, column);
        let Some(place) = square.column(row, column).filter(|_| !is_missing(cell)) else {
            continue;
        };
        let weight =
            logical(cell).map_or_else(|| square.table.number(square.row(row), place), Ok)?;
        let line = square.row(row).line();
        entries.extend((weight != 0.0).then_some(Entry {
            row: row as AgentIndex,
            column: column as AgentIndex,
            weight: Some(weight),
            line,
        }));
    }
    let halved = square.is_triangular(is_missing);
    if !halved
        && draft.said_directed.is_none()
        && square.is_triangular(|cell| is_missing(cell) || number::parse(cell) == Some(0.0))
    {
        return Err(file.whole_error(
            "only one triangle is filled, so its links may have one direction or both; set `network.directed` to true or false",
        ));
    }
    add_entries(draft, entries, halved)
}

/// Makes edges of a matrix's entries. They have a direction unless they are `mutual`, or symmetric.
pub(super) fn add_entries(
    draft: &mut Draft<'_>,
    mut entries: Vec<Entry>,
    mutual: bool,
) -> Result<(), InputError> {
    let file = draft.file;
    let said = match file.said.pick("from") {
        None => None,
        Some(Pick::Heading(word)) if ["rows", "columns"].contains(&word.as_str()) => {
            Some(word == "columns")
        }
        Some(_) => {
            return Err(file.whole_error(format!(
                "it is a matrix; set `{}` to \"rows\" or \"columns\"",
                file.key("from")
            )));
        }
    };
    if entries.iter().all(|entry| entry.weight == Some(1.0)) {
        entries.iter_mut().for_each(|entry| entry.weight = None);
    }
    let sorted = |flip: bool| {
        let key = |entry: &Entry| {
            (
                if flip { [entry.column, entry.row] } else { [entry.row, entry.column] },
                entry.weight.map(f64::to_bits),
            )
        };
        let mut keys: Vec<_> = entries.iter().map(key).collect();
        keys.sort_unstable();
        keys
    };
    draft.directed = !mutual && sorted(false) != sorted(true);
    if draft.directed && draft.said_directed != Some(false) {
        file.note(if said == Some(true) {
            "each row hears its columns"
        } else {
            "each column hears its rows"
        });
        if said.is_none() {
            file.warn(format!(
                "it is not symmetric, and was read as sending from rows to columns; set `{}` to \"rows\", or to \"columns\" if a row lists whom its node hears",
                file.key("from")
            ));
        }
    }
    draft.edges.extend(entries.into_iter().map(|Entry { row, column, weight, line }| {
        let ends = if said == Some(true) { [column, row] } else { [row, column] };
        Edge { ends, weight, directed: None, line: line as u32 }
    }));
    Ok(())
}
