//! GraphML: nodes and edges in XML, with data under keys that are declared elsewhere.

use super::{Draft, Edge};
use crate::format1::table::number;
use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};
use std::collections::HashMap;

/// Release 1's limit, which keeps searches among the open elements short.
const NESTING: usize = 100;

/// An element that is open, as far as it matters to those inside it.
#[derive(Clone)]
enum Open {
    Key(String),
    Node(usize),
    Edge(usize),
    /// `data` under this key, or `default`.
    Value(Option<String>),
    /// A label in a drawing by yEd.
    Label,
    Other,
}

struct Key {
    position: u64,
    name: String,
    for_edges: bool,
    default: Option<String>,
}

/// Kept until the end, since its key may be declared later.
struct Datum {
    owner: Open,
    key: String,
    text: String,
}

#[derive(Default)]
struct Document {
    draft: Draft,
    open: Vec<Open>,
    text: String,
    keys: HashMap<String, Key>,
    data: Vec<Datum>,
}

pub(super) fn read(text: &str, second_guess: bool) -> Option<Draft> {
    let (mut reader, mut document) = (Reader::from_str(text), Document::default());
    reader.config_mut().expand_empty_elements = true;
    loop {
        match reader.read_event().ok()? {
            Event::Start(_) if document.open.len() == NESTING => return None,
            Event::Start(element) => {
                let open = document.start(&element, reader.buffer_position())?;
                document.open.push(open);
            }
            Event::End(_) => document.end(),
            Event::Text(text) => document.text += &text.into_inner(),
            Event::CData(text) => document.text += &text.into_inner(),
            Event::GeneralRef(name) => {
                let reference = format!("&{};", name.into_inner());
                document.text += &quick_xml::escape::unescape(&reference).ok()?;
            }
            Event::Eof => return Some(document.finish(second_guess)),
            _ => {}
        }
    }
}

impl Document {
    fn start(&mut self, element: &BytesStart<'_>, position: u64) -> Option<Open> {
        let name = element.local_name().into_inner().to_lowercase();
        let in_value = self.open.iter().any(|open| matches!(open, Open::Value(_)));
        if in_value && name != "nodelabel" {
            return Some(Open::Other);
        }
        self.text.clear();
        let mut attributes = HashMap::new();
        for attribute in element.attributes().with_checks(false) {
            let attribute = attribute.ok()?;
            let value = attribute.normalized_value(XmlVersion::Implicit1_0).ok()?;
            attributes.insert(attribute.key.into_inner().to_lowercase(), value.trim().to_owned());
        }
        let get = |key: &str| attributes.get(key).map(String::as_str);
        let is_any = |key: &str, words: &[&str]| {
            get(key).map(|value| words.iter().any(|word| value.eq_ignore_ascii_case(word)))
        };
        Some(match name.as_str() {
            _ if in_value => Open::Label,
            "graph" => {
                self.draft.directed = is_any("edgedefault", &["directed"]).unwrap_or(false);
                Open::Other
            }
            "key" => {
                let id = get("id")?;
                let name = get("attr.name").unwrap_or(id).to_lowercase();
                let for_edges = is_any("for", &["edge", "all"]).unwrap_or(true);
                self.keys.insert(id.to_owned(), Key { position, name, for_edges, default: None });
                Open::Key(id.to_owned())
            }
            "node" => Open::Node(self.draft.node(get("id")?)),
            "edge" => {
                let ends = [get("source")?, get("target")?].map(|id| self.draft.node(id));
                let (weight, directed) =
                    (get("weight").and_then(number), is_any("directed", &["true", "1"]));
                self.draft.edges.push(Edge { ends, weight, directed });
                Open::Edge(self.draft.edges.len() - 1)
            }
            "data" => Open::Value(Some(get("key")?.to_owned())),
            "default" => Open::Value(None),
            _ => Open::Other,
        })
    }

    fn end(&mut self) {
        match (self.open.pop(), self.open.last()) {
            (Some(Open::Value(Some(key))), Some(owner @ (Open::Node(_) | Open::Edge(_)))) => {
                self.data.push(Datum { owner: owner.clone(), key, text: self.text.clone() });
            }
            (Some(Open::Label), _) if !self.text.trim().is_empty() => {
                if let Some(node) = self.open.iter().rfind(|open| matches!(open, Open::Node(_))) {
                    let (key, text) = ("name".to_owned(), self.text.clone());
                    self.data.push(Datum { owner: node.clone(), key, text });
                }
            }
            (Some(Open::Value(None)), Some(Open::Key(id))) => {
                if let Some(key) = self.keys.get_mut(id) {
                    key.default = Some(self.text.clone());
                }
            }
            _ => {}
        }
    }

    fn finish(self, second_guess: bool) -> Draft {
        let Self { mut draft, keys, data, .. } = self;
        let is_called = |id: &str, name: &str| {
            keys.get(id).map_or_else(|| id.to_lowercase() == name, |key| key.name == name)
        };
        // The later name of each pair wins where a file has both.
        for (label, weight) in [("name", "value"), ("label", "weight")] {
            let mut rivals: Vec<&Key> =
                keys.values().filter(|key| key.for_edges && key.name == weight).collect();
            rivals.sort_by_key(|key| key.position);
            let chosen = if second_guess { rivals.last() } else { rivals.first() };
            if let Some(default) = chosen.and_then(|key| number(key.default.as_ref()?.trim())) {
                draft.edges.iter_mut().for_each(|edge| edge.weight = Some(default));
            }
            for Datum { owner, key, text } in &data {
                match *owner {
                    Open::Node(node) if is_called(key, label) => draft.label(node, text),
                    Open::Edge(edge) if is_called(key, weight) => {
                        draft.edges[edge].weight = number(text.trim())
                    }
                    _ => {}
                }
            }
        }
        draft
    }
}
