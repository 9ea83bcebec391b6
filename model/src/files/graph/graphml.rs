//! GraphML: nodes and edges in XML, with data under keys that are declared elsewhere.

use super::draft::{Draft, Edge};
use crate::{AgentIndex, InputError, limits};
use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};
use std::collections::HashMap;

/// An element that is open, as far as it matters to those inside it.
#[derive(Debug, Clone)]
enum Open {
    Key(String),
    Node(AgentIndex),
    Edge(usize),
    /// `data` under this key, or `default`.
    Value(Option<String>),
    /// A label in a drawing by yEd.
    Label,
    Other,
}

#[derive(Debug, Default)]
struct Key {
    name: String,
    for_edges: bool,
    default: Option<String>,
}

#[derive(Debug, Default)]
struct Document {
    open: Vec<Open>,
    text: String,
    keys: HashMap<String, Key>,
    /// The owner, key, text and line of each `data`, to be read once all keys are known.
    data: Vec<(Open, String, String, usize)>,
    graphs: usize,
}

pub(super) fn read(text: &str, draft: &mut Draft) -> Result<(), InputError> {
    draft.declares_nodes = true;
    let mut reader = Reader::from_str(text);
    reader.config_mut().expand_empty_elements = true;
    let (mut document, mut line, mut counted) = (Document::default(), 1, 0);
    loop {
        let event = reader.read_event();
        let position = (reader.buffer_position() as usize).clamp(counted, text.len());
        line += text.as_bytes()[counted..position].iter().filter(|&&byte| byte == b'\n').count();
        counted = position;
        let invalid = |error: &dyn std::fmt::Display| {
            draft.error(
                line,
                format!("this is not valid XML: {error}; mend it, or export the file again"),
            )
        };
        match event.map_err(|error| invalid(&error))? {
            Event::Start(_) if document.open.len() == limits::NESTING => {
                return Err(draft.too_deep(line));
            }
            Event::Start(element) => {
                let attributes = attributes(&element).map_err(|error| invalid(&error))?;
                let open = document.start(
                    &element.local_name().into_inner().to_lowercase(),
                    &attributes,
                    draft,
                    line,
                )?;
                document.open.push(open);
            }
            Event::End(_) => document.end(line),
            Event::Text(text) => document.text += &text.into_inner(),
            Event::CData(text) => document.text += &text.into_inner(),
            Event::GeneralRef(name) => {
                document.text += &quick_xml::escape::unescape(&format!("&{};", name.into_inner()))
                    .map_err(|error| invalid(&error))?
            }
            Event::Eof if !document.open.is_empty() => {
                return Err(invalid(&"an element is never closed"));
            }
            Event::Eof if document.graphs != 1 => {
                return Err(draft.error(
                    1,
                    format!(
                        "the file has {} `graph` elements; it needs exactly one, with none nested",
                        document.graphs
                    ),
                ));
            }
            Event::Eof => return document.apply_data(draft),
            _ => {}
        }
    }
}

fn attributes(element: &BytesStart<'_>) -> Result<HashMap<String, String>, quick_xml::Error> {
    // The check for repeated attributes would take quadratic time.
    let mut all = element.attributes();
    let read = |attribute: Result<quick_xml::events::attributes::Attribute<'_>, _>| {
        let attribute = attribute.map_err(quick_xml::Error::InvalidAttr)?;
        Ok((
            attribute.key.into_inner().to_lowercase(),
            attribute.normalized_value(XmlVersion::Implicit1_0)?.trim().to_owned(),
        ))
    };
    all.with_checks(false).map(read).collect()
}

impl Document {
    fn start(
        &mut self,
        name: &str,
        attributes: &HashMap<String, String>,
        draft: &mut Draft,
        line: usize,
    ) -> Result<Open, InputError> {
        let is = |key: &str, value: &str| {
            attributes.get(key).map(|found| found.eq_ignore_ascii_case(value))
        };
        let required = |key: &str| {
            attributes
                .get(key)
                .ok_or_else(|| draft.error(line, format!("this {name} has no `{key}`; add it")))
        };
        // Editors keep drawings inside `data`, whose elements may have any name.
        if self.open.iter().any(|open| matches!(open, Open::Value(_))) {
            if name != "nodelabel" {
                return Ok(Open::Other);
            }
            self.text.clear();
            return Ok(Open::Label);
        }
        self.text.clear();
        Ok(match name {
            "graph" => {
                self.graphs += 1;
                draft.directed = is("edgedefault", "directed") == Some(true);
                Open::Other
            }
            "key" => {
                let id = required("id")?.clone();
                let name = attributes.get("attr.name").unwrap_or(&id).to_lowercase();
                let for_edges = is("for", "edge").unwrap_or(true) || is("for", "all") == Some(true);
                self.keys.insert(id.clone(), Key { name, for_edges, default: None });
                Open::Key(id)
            }
            "node" => Open::Node(draft.declare(required("id")?, line)?),
            "edge" => {
                let ends =
                    [required("source")?, required("target")?].map(|id| draft.node(id, line));
                let weight =
                    attributes.get("weight").map(|text| draft.weight(text, line)).transpose()?;
                let directed =
                    is("directed", "true").map(|yes| yes || is("directed", "1") == Some(true));
                draft.edges.push(Edge { ends, weight, directed, line });
                Open::Edge(draft.edges.len() - 1)
            }
            "data" => Open::Value(Some(required("key")?.clone())),
            "default" => Open::Value(None),
            "hyperedge" => {
                return Err(
                    draft.error(line, "hyperedges have no meaning here; replace each with edges")
                );
            }
            "gexf" => return Err(draft.error(line, "this is GEXF; export it as GraphML")),
            _ => Open::Other,
        })
    }

    fn end(&mut self, line: usize) {
        match (self.open.pop(), self.open.last()) {
            (Some(Open::Value(Some(key))), Some(owner)) => {
                self.data.push((owner.clone(), key, std::mem::take(&mut self.text), line))
            }
            (Some(Open::Label), _) => {
                let node = self
                    .open
                    .iter()
                    .rfind(|open| matches!(open, Open::Node(_)))
                    .filter(|_| !self.text.trim().is_empty());
                self.data.extend(
                    node.map(|node| (node.clone(), "name".to_owned(), self.text.clone(), line)),
                );
            }
            (Some(Open::Value(None)), Some(Open::Key(id))) => {
                _ = self
                    .keys
                    .entry(id.clone())
                    .and_modify(|key| key.default = Some(self.text.clone()))
            }
            _ => {}
        }
    }

    fn apply_data(self, draft: &mut Draft) -> Result<(), InputError> {
        let name_of =
            |id: &str| self.keys.get(id).map_or_else(|| id.to_lowercase(), |key| key.name.clone());
        // The later name of each pair wins where a file has both.
        for (label, weight) in [("name", "value"), ("label", "weight")] {
            if let Some(default) = self
                .keys
                .values()
                .find(|key| key.for_edges && key.name == weight)
                .and_then(|key| key.default.as_ref())
            {
                let default = draft.weight(default, 1)?;
                draft.edges.iter_mut().for_each(|edge| edge.weight = Some(default));
            }
            for (owner, key, text, line) in &self.data {
                match *owner {
                    Open::Node(node) if name_of(key) == label => draft.label(node, text),
                    Open::Edge(edge) if name_of(key) == weight => {
                        draft.edges[edge].weight = Some(draft.weight(text, *line)?)
                    }
                    _ => {}
                }
            }
        }
        Ok(())
    }
}
