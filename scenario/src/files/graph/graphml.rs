//! GraphML: nodes and edges in XML, with data under keys that are declared elsewhere.

use super::draft::Draft;
use super::xml::{self, Element, Visitor};
use opinet_model::{AgentIndex, InputError};
use std::collections::HashMap;

/// An element that is open, as far as it matters to those inside it.
#[derive(Debug, Clone)]
enum Open {
    Graph {
        directed: bool,
    },
    Key {
        name: String,
        for_edges: bool,
    },
    Node(AgentIndex),
    Edge(usize),
    /// `data` under this key, or `default`.
    Value(Option<String>),
    /// A label in a drawing by yEd.
    Label,
    Other,
}

/// A `data` element, to be read once all keys are known.
struct Datum {
    owner: Open,
    key: String,
    text: String,
    line: usize,
}

struct Document<'d, 'f> {
    draft: &'d mut Draft<'f>,
    /// The name of each key, by its id.
    names: HashMap<String, String>,
    data: Vec<Datum>,
    graphs: usize,
}

pub(super) fn read(draft: &mut Draft<'_>) -> Result<(), InputError> {
    let file = draft.file;
    file.note("GraphML");
    if xml::root(&file.text) == "graph" && file.text.contains("XGMML") {
        return Err(file.whole_error(
            "this is XGMML, which opinet does not read; export it from Cytoscape as GraphML",
        ));
    }
    draft.nodes.are_declared = true;
    let mut document = Document { draft, names: HashMap::new(), data: Vec::new(), graphs: 0 };
    xml::walk(file, &mut document)?;
    xml::check_graphs(file, document.graphs)?;
    let Document { draft, names, data, .. } = document;

    // A label wins over a name.
    for wanted in ["name", "label"] {
        for datum in &data {
            let name = names.get(&datum.key).unwrap_or(&datum.key);
            match datum.owner {
                Open::Node(node) if name.eq_ignore_ascii_case(wanted) => {
                    draft.nodes.label(node, &datum.text)
                }
                Open::Edge(edge) if wanted == "name" && !datum.text.trim().is_empty() => {
                    draft.attributes.set(Some(edge), name, &datum.text, datum.line);
                }
                _ => {}
            }
        }
    }
    Ok(())
}

impl Visitor for Document<'_, '_> {
    type Open = Open;

    fn start(&mut self, element: &Element<'_>, around: &[Open]) -> Result<Open, InputError> {
        let (draft, line) = (&mut *self.draft, element.line);
        // Editors keep drawings inside `data`, whose elements may have any name.
        if around.iter().any(|open| matches!(open, Open::Value(_))) {
            return Ok(if element.name == "nodelabel" { Open::Label } else { Open::Other });
        }
        let directed = around.iter().rev().find_map(|open| match open {
            Open::Graph { directed } => Some(*directed),
            _ => None,
        });
        Ok(match element.name.as_str() {
            "graph" => {
                let own = element.is("edgedefault", "directed").or(directed).unwrap_or(false);
                if let Some(&Open::Node(group)) = around.last() {
                    draft.groups.insert(group);
                } else {
                    (self.graphs, draft.directed) = (self.graphs + 1, own);
                }
                Open::Graph { directed: own }
            }
            "key" => {
                let id = element.required("id")?;
                let name = element.get("attr.name").unwrap_or(id).to_owned();
                self.names.insert(id.to_owned(), name.clone());
                Open::Key {
                    name,
                    for_edges: element.is("for", "edge") != Some(false)
                        || element.is("for", "all") == Some(true),
                }
            }
            "node" => Open::Node(draft.nodes.declare(element.required("id")?, line)?),
            "edge" => {
                let own = element
                    .is("directed", "true")
                    .map(|yes| yes || element.is("directed", "1") == Some(true));
                let edge = draft.edge(
                    [element.required("source")?, element.required("target")?],
                    own.or(directed),
                    line,
                );
                element
                    .get("weight")
                    .into_iter()
                    .for_each(|text| draft.attributes.set(Some(edge), "weight", text, line));
                Open::Edge(edge)
            }
            "data" => Open::Value(Some(element.required("key")?.to_owned())),
            "default" => Open::Value(None),
            "hyperedge" => {
                return Err(draft
                    .file
                    .error(line, "hyperedges have no meaning here; replace each with edges"));
            }
            _ => Open::Other,
        })
    }

    fn end(&mut self, ended: Open, text: &str, around: &[Open], line: usize) {
        let mut keep = |owner: &Open, key: String| {
            self.data.push(Datum { owner: owner.clone(), key, text: text.to_owned(), line })
        };
        match (ended, around.last()) {
            (Open::Value(Some(key)), Some(owner)) => keep(owner, key),
            (Open::Label, _) if !text.trim().is_empty() => {
                around
                    .iter()
                    .rfind(|open| matches!(open, Open::Node(_)))
                    .into_iter()
                    .for_each(|node| keep(node, "name".to_owned()));
            }
            (Open::Value(None), Some(Open::Key { name, for_edges: true })) => {
                self.draft.attributes.set(None, name, text, line)
            }
            _ => {}
        }
    }
}
