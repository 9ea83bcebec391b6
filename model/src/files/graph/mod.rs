//! Networks from files: edge lists, GML and GraphML.

mod draft;
mod edge_list;
mod gml;
mod graphml;

use crate::InputError;
use crate::network::Wiring;
use draft::Draft;

/// A network as a file gives it.
#[derive(Debug, Clone, PartialEq)]
pub struct Graph {
    /// Each agent's name.
    pub names: Vec<String>,
    /// The links, with the file's weights or else 1.
    pub wiring: Wiring,
    /// Whether links were taken to have a direction.
    pub directed: bool,
    /// Whether the file has weights.
    pub weighted: bool,
    /// What was decided for the user.
    pub warnings: Vec<String>,
}

/// Reads a network in whichever format it has. `directed` overrides what the file says.
pub fn parse(name: &str, text: &str, directed: Option<bool>) -> Result<Graph, InputError> {
    let start = text.trim_start().chars().take(20).collect::<String>().to_lowercase();
    if ["%%matrixmarket", "*vertices", "*network", "{", "digraph ", "strict ", "graph {"]
        .iter()
        .any(|mark| start.starts_with(mark))
    {
        return Err(InputError::new(
            name,
            "this is Matrix Market, Pajek, JSON or DOT; export it as an edge list, GML or GraphML",
        ));
    }
    let mut draft = Draft::new(name);
    let lower = name.to_lowercase();
    if lower.ends_with(".graphml")
        || ["<?xml", "<graphml", "<!--", "<!doctype"].iter().any(|mark| start.starts_with(mark))
    {
        graphml::read(text, &mut draft)?;
    } else if lower.ends_with(".gml") || gml::is_gml(text) {
        gml::read(text, &mut draft)?;
    } else {
        edge_list::read(name, text, &mut draft)?;
    }
    draft.finish(directed)
}
