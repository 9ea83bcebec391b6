//! Pajek: numbered vertices, then sections of edges and arcs.

use super::adjacency::{self, Entry};
use super::attributes::Edge;
use super::attributes::plain_number;
use super::draft::Draft;
use crate::files::names::Names;
use crate::files::said::Separator;
use crate::files::table::{Row, Table};
use opinet_model::{AgentIndex, InputError};

#[derive(Debug, Clone, Copy, PartialEq)]
enum Section {
    Vertices,
    /// Two vertices and perhaps a weight on each line.
    Pairs {
        directed: bool,
    },
    /// A vertex and all its neighbours on each line.
    Lists {
        directed: bool,
    },
    /// The next row of a matrix.
    Matrix {
        row: usize,
    },
    /// What a project file keeps beside its network.
    Other,
}

pub(super) fn read(draft: &mut Draft<'_>) -> Result<(), InputError> {
    let file = draft.file;
    file.note("Pajek");
    let table = Table::new(file, Some(Separator::Blank), &Names::default())?;
    // A network of two modes has a matrix from the first kind to the second.
    let (mut section, mut count, mut first_mode, mut entries) = (Section::Other, 0, 0, Vec::new());
    for row in table.rows_from(0) {
        let line = row.line();
        let wrong = |wanted: &str| {
            file.error(
                line,
                format!("{} is not {wanted}; mend it, or export the file again", row.shown()),
            )
        };
        let vertex = |cell: &str| {
            let number = cell
                .parse::<AgentIndex>()
                .ok()
                .filter(|&number| (1..=count).contains(&(number as usize)));
            number
                .map(|number| number - 1)
                .ok_or_else(|| wrong(&format!("about vertices numbered from 1 to {count}")))
        };
        if let Some(keyword) = row.cell(0).strip_prefix('*') {
            section = match keyword.to_lowercase().as_str() {
                "network" if count > 0 => {
                    return Err(file.error(line, "a second network starts here; keep one"));
                }
                "vertices" if count == 0 => {
                    count = row
                        .cell(1)
                        .parse()
                        .map_err(|_| wrong("followed by the number of vertices"))?;
                    first_mode = row.cell(2).parse().unwrap_or(0).min(count);
                    draft.nodes.declare_numbered("", count, line)?;
                    Section::Vertices
                }
                kind @ ("edges" | "arcs") => Section::Pairs { directed: kind == "arcs" },
                kind @ ("edgeslist" | "arcslist") => {
                    Section::Lists { directed: kind == "arcslist" }
                }
                "matrix" => Section::Matrix { row: 0 },
                "network" | "vertices" | "partition" | "vector" | "permutation" | "cluster"
                | "hierarchy" | "description" => Section::Other,
                _ => return Err(wrong("a section that opinet knows, such as `*Edges` or `*Arcs`")),
            };
            continue;
        }
        let mut add = |ends, weight, directed| {
            draft.edges.push(Edge { ends, weight, directed: Some(directed), line: line as u32 })
        };
        match section {
            Section::Vertices => draft.nodes.label(vertex(row.cell(0))?, row.cell(1)),
            Section::Pairs { directed } => add(
                [vertex(row.cell(0))?, vertex(row.cell(1))?],
                weight(row).ok_or_else(|| wrong("an edge with a plain number for its weight"))?,
                directed,
            ),
            Section::Lists { directed } => {
                for neighbour in row.cells().skip(1) {
                    add([vertex(row.cell(0))?, vertex(neighbour)?], None, directed);
                }
            }
            Section::Matrix { row: from } => {
                let weights: Option<Vec<f64>> = row.cells().map(plain_number).collect();
                let rows = if first_mode > 0 { first_mode } else { count };
                let weights = weights
                    .filter(|weights| weights.len() == count - first_mode && from < rows)
                    .ok_or_else(|| wrong("a row of the matrix"))?;
                let filled =
                    (first_mode as AgentIndex..).zip(weights).filter(|found| found.1 != 0.0);
                entries.extend(filled.map(|(column, weight)| Entry {
                    row: from as AgentIndex,
                    column,
                    weight: Some(weight),
                    line,
                }));
                section = Section::Matrix { row: from + 1 };
            }
            Section::Other => {}
        }
    }
    if entries.is_empty() { Ok(()) } else { adjacency::add_entries(draft, entries, first_mode > 0) }
}

/// The third cell, unless it is missing or starts the edge's drawing, as `c Blue` does.
fn weight(row: Row<'_>) -> Option<Option<f64>> {
    let cell = row.cell(2);
    let is_meant = crate::files::table::number::is_meant(cell);
    if is_meant { plain_number(cell).map(Some) } else { Some(None) }
}
