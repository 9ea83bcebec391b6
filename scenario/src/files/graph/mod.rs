//! Networks from files. Each format fills a [`Draft`], which numbers the nodes and merges the edges.

mod adjacency;
mod attributes;
mod draft;
mod edge_layout;
mod edge_list;
mod gexf;
mod gml;
mod graphml;
mod json;
mod market;
mod nodes;
mod pajek;
mod xml;

use super::names::Names;
use super::said::{GraphFormat, TABLE_KEYS};
use super::table::Table;
use super::{File, foreign};
use draft::Draft;
use opinet_model::InputError;
use opinet_model::network::Wiring;

/// A network as a file gives it.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Graph {
    /// Each agent's name.
    pub names: Vec<String>,
    /// The links, with the file's weights or else 1.
    pub wiring: Wiring,
    /// Whether links were taken to have a direction.
    pub directed: bool,
    /// Whether the file has weights.
    pub weighted: bool,
}

impl GraphFormat {
    /// The format that the text declares, or else the file's ending. `None` is a table.
    fn of(file: &File) -> Option<Self> {
        let opening =
            |text: &str| text.trim_start().chars().take(20).collect::<String>().to_lowercase();
        let starts =
            |text: &str, marks: &[&str]| marks.iter().any(|mark| opening(text).starts_with(mark));
        let uncommented =
            file.text.lines().find(|line| !line.trim().is_empty() && !line.starts_with(['%', '#']));
        Some(match file.ending().as_str() {
            _ if starts(&file.text, &["%%matrixmarket", "%matrixmarket"]) => Self::MatrixMarket,
            _ if starts(uncommented.unwrap_or_default(), &["*vertices", "*network"]) => Self::Pajek,
            _ if starts(&file.text, &["<?xml", "<graphml", "<gexf", "<!--", "<!doctype"]) => {
                if xml::root(&file.text) == "gexf" {
                    Self::Gexf
                } else {
                    Self::GraphMl
                }
            }
            _ if file
                .text
                .trim_start()
                .strip_prefix('{')
                .is_some_and(|rest| starts(rest, &["\""])) =>
            {
                Self::Json
            }
            _ if gml::is_gml(&file.text) => Self::Gml,
            "gml" => Self::Gml,
            "graphml" => Self::GraphMl,
            "gexf" => Self::Gexf,
            "json" => Self::Json,
            _ => return None,
        })
    }

    /// Refuses the keys of `network.read` that have no meaning in this format.
    fn check_keys(self, file: &File) -> Result<(), InputError> {
        let (tabular, own): (bool, &[&str]) = match self {
            Self::Edges => (true, &["from", "to", "weight"]),
            Self::Adjacency => (true, &["from", "weight"]),
            Self::MatrixMarket => (false, &["from", "weight"]),
            _ => (false, &["weight"]),
        };
        let applies = |key: &str| {
            key == "format" || own.contains(&key) || tabular && TABLE_KEYS.contains(&key)
        };
        file.said.keys.iter().find(|key| !applies(key)).map_or(Ok(()), |key| {
            let format = Self::NAMES[self as usize].0;
            Err(file.whole_error(format!(
                "`{}` has no meaning in the format `{format}`; remove it",
                file.key(key)
            )))
        })
    }
}

/// Reads a network in whichever format it has. `directed` overrides what the file says.
pub(crate) fn read(file: &File, directed: Option<bool>) -> Result<Graph, InputError> {
    if let Some(problem) = foreign::graph(file).filter(|_| file.said.format.is_none()) {
        return Err(file.whole_error(problem));
    }
    let mut draft = Draft::new(file, directed);
    let format = file.said.format.or_else(|| GraphFormat::of(file));
    format.map_or(Ok(()), |format| format.check_keys(file))?;
    match format {
        Some(GraphFormat::Gml) => gml::read(&mut draft)?,
        Some(GraphFormat::GraphMl) => graphml::read(&mut draft)?,
        Some(GraphFormat::Gexf) => gexf::read(&mut draft)?,
        Some(GraphFormat::Json) => json::read(&mut draft)?,
        Some(GraphFormat::Pajek) => pajek::read(&mut draft)?,
        Some(GraphFormat::MatrixMarket) => market::read(&mut draft)?,
        Some(GraphFormat::Edges | GraphFormat::Adjacency) | None => {
            let table = Table::new(file, None, &Names::default())?;
            match adjacency::recognise(&table, format)? {
                Some(square) => {
                    GraphFormat::Adjacency.check_keys(file)?;
                    adjacency::read(&square, &mut draft)?;
                }
                None => edge_list::read(&table, &mut draft)?,
            }
            table.finish()?;
        }
    }
    draft.finish()
}

fn too_deep(file: &File, line: usize) -> InputError {
    file.error(
        line,
        format!(
            "the limit is {} levels of nesting; flatten the file",
            opinet_model::limits::NESTING
        ),
    )
}
