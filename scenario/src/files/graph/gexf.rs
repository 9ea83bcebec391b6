//! GEXF, Gephi's format. What changes with time is taken all at once.

use super::draft::Draft;
use super::xml::{self, Element, Visitor};
use opinet_model::{AgentIndex, InputError};
use std::collections::HashMap;

#[derive(Debug)]
enum Open {
    /// The declarations of edges' attributes.
    EdgeAttributes,
    /// One of them, by its title.
    Attribute(String),
    Default,
    Node(AgentIndex),
    Edge(usize),
    Other,
}

struct Document<'d, 'f> {
    draft: &'d mut Draft<'f>,
    /// The title of each attribute of edges, by its id.
    titles: HashMap<String, String>,
    graphs: usize,
}

pub(super) fn read(draft: &mut Draft<'_>) -> Result<(), InputError> {
    let file = draft.file;
    file.note("GEXF");
    draft.nodes.are_declared = true;
    let mut document = Document { draft, titles: HashMap::new(), graphs: 0 };
    xml::walk(file, &mut document)?;
    xml::check_graphs(file, document.graphs)?;
    // Gephi leaves out every weight that is 1.
    if draft.attributes.has("weight") {
        draft.attributes.set(None, "weight", "1", 1);
    }
    Ok(())
}

impl Visitor for Document<'_, '_> {
    type Open = Open;

    fn start(&mut self, element: &Element<'_>, around: &[Open]) -> Result<Open, InputError> {
        let (draft, line) = (&mut *self.draft, element.line);
        let owner = around.iter().rfind(|open| !matches!(open, Open::Other));
        Ok(match (element.name.as_str(), owner) {
            ("graph", _) => {
                self.graphs += 1;
                draft.directed = element.is("defaultedgetype", "directed") == Some(true);
                Open::Other
            }
            ("attributes", _) if element.is("class", "edge") == Some(true) => Open::EdgeAttributes,
            ("attribute", Some(Open::EdgeAttributes)) => {
                let id = element.required("id")?;
                let title = element.get("title").unwrap_or(id).to_owned();
                self.titles.insert(id.to_owned(), title.clone());
                Open::Attribute(title)
            }
            ("default", Some(Open::Attribute(_))) => Open::Default,
            ("node", _) => {
                if let Some(&Open::Node(group)) = owner {
                    draft.groups.insert(group);
                }
                let node = draft.nodes.declare(element.required("id")?, line)?;
                draft.nodes.label(node, element.get("label").unwrap_or_default());
                Open::Node(node)
            }
            ("edge", _) => {
                let ids = [element.required("source")?, element.required("target")?];
                let edge = draft.edge(ids, element.is("type", "directed"), line);
                element
                    .get("weight")
                    .into_iter()
                    .for_each(|text| draft.attributes.set(Some(edge), "weight", text, line));
                Open::Edge(edge)
            }
            ("attvalue", Some(&Open::Edge(edge))) => {
                let id = element.get("for").map_or_else(|| element.required("id"), Ok)?;
                let title = self.titles.get(id).map_or(id, String::as_str);
                draft.attributes.set(Some(edge), title, element.required("value")?, line);
                Open::Other
            }
            _ => Open::Other,
        })
    }

    fn end(&mut self, ended: Open, text: &str, around: &[Open], line: usize) {
        if let (Open::Default, Some(Open::Attribute(title))) = (ended, around.last()) {
            self.draft.attributes.set(None, title, text, line);
        }
    }
}
