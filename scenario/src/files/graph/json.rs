//! Node-link JSON, as NetworkX and D3 write it.

use super::draft::Draft;
use crate::files::File;
use opinet_model::InputError;
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::value::RawValue;
use serde_json::{Map, Value};

/// Nodes and links stay text until their turn, which keeps memory near the file's size.
#[derive(Deserialize)]
struct Document<'a> {
    #[serde(default)]
    directed: bool,
    #[serde(borrow)]
    nodes: Option<Vec<&'a RawValue>>,
    #[serde(borrow, alias = "edges")]
    links: Option<Vec<&'a RawValue>>,
    /// Graphology says here whether links have a direction.
    #[serde(default)]
    options: Value,
    adjacency: Option<IgnoredAny>,
    elements: Option<IgnoredAny>,
}

const ENDS: [[&str; 2]; 2] = [["source", "from"], ["target", "to"]];

/// An id as text. Python's tuples have become lists, and are written as Python would.
fn text(value: &Value) -> String {
    let part = |part: &Value| part.as_str().map_or_else(|| text(part), |word| format!("'{word}'"));
    match value {
        Value::String(text) => text.trim().to_owned(),
        Value::Array(parts) => {
            format!("({})", parts.iter().map(part).collect::<Vec<_>>().join(", "))
        }
        other => other.to_string(),
    }
}

/// Each of `raw`, which are parts of the file in their order, with its line.
fn objects<'a>(
    file: &'a File,
    raw: &'a [&'a RawValue],
) -> impl Iterator<Item = Result<(Map<String, Value>, usize), InputError>> {
    let (mut line, mut counted) = (1, 0);
    raw.iter().map(move |raw| {
        let position = raw.get().as_ptr() as usize - file.text.as_ptr() as usize;
        line += file.text[counted..position].matches('\n').count();
        counted = position;
        let wrong = |error| file.error(line, format!("a node or link must be an object ({error}); write the file with `networkx.node_link_data`"));
        Ok((serde_json::from_str(raw.get()).map_err(wrong)?, line))
    })
}

pub(super) fn read(draft: &mut Draft<'_>) -> Result<(), InputError> {
    let file = draft.file;
    file.note("node-link JSON");
    let document: Document<'_> = serde_json::from_str(&file.text).map_err(|error| {
        file.error(
            error.line().max(1),
            format!("this is not node-link JSON: {error}; write it with `networkx.node_link_data`"),
        )
    })?;
    let Some(links) = document.links else {
        let format = match (document.adjacency, document.elements) {
            (Some(_), _) => "this is NetworkX's adjacency JSON, which opinet does not read",
            (_, Some(_)) => "this is Cytoscape's JSON, which opinet does not read",
            _ => "it has no list called `links` or `edges`",
        };
        return Err(file.whole_error(format!("{format}; write it with `networkx.node_link_data`")));
    };
    let kind = document.options["type"].as_str();
    draft.directed = document.directed || kind == Some("directed");
    // D3 refers to nodes by their positions, unless their ids are numbers.
    let (mut ids, mut has_ids, mut has_numbers) = (Vec::new(), false, false);
    for found in objects(file, &document.nodes.unwrap_or_default()) {
        let (node, line) = found?;
        let label = node.get("label").or(node.get("name")).filter(|label| !label.is_null());
        let id = node.get("id").or(node.get("key"));
        (has_ids, has_numbers) =
            (has_ids || id.is_some(), has_numbers || id.is_some_and(Value::is_number));
        ids.push(id.or(label).map_or_else(|| ids.len().to_string(), text));
        let declared = draft.nodes.declare(&ids[ids.len() - 1], line)?;
        draft.nodes.label(declared, &label.map(text).unwrap_or_default());
    }
    // Where ids are digits in quotes, one number that is no id shows that all are positions.
    let has_stray = |link: &Map<String, Value>| {
        ENDS.as_flattened()
            .iter()
            .filter_map(|&key| link.get(key)?.as_u64())
            .any(|end| !draft.nodes.has(&end.to_string()))
    };
    let by_position = !has_numbers
        && (!has_ids
            || !ids.iter().any(|id| id.parse::<u64>().is_ok())
            || objects(file, &links).flatten().any(|found| has_stray(&found.0)));
    for found in objects(file, &links) {
        let (mut link, line) = found?;
        let mut end = |keys: [&str; 2]| {
            let missing = || file.error(line, format!("this link has no `{}`; add it", keys[0]));
            let end = link
                .shift_remove(keys[0])
                .or_else(|| link.shift_remove(keys[1]))
                .ok_or_else(missing)?;
            let placed = end.as_u64().filter(|_| by_position).and_then(|at| ids.get(at as usize));
            // Once D3 has drawn a graph, its links hold whole nodes.
            Ok(placed.cloned().unwrap_or_else(|| text(end.get("id").unwrap_or(&end))))
        };
        let ends: [Result<String, InputError>; 2] = ENDS.map(&mut end);
        let [from, to] = ends;
        let directed =
            (kind == Some("mixed")).then(|| link.get("undirected") != Some(&true.into()));
        let edge = draft.edge([&from?, &to?], directed, line);
        // Graphology keeps attributes one level down.
        let nested = link.get("attributes").and_then(Value::as_object);
        for (name, value) in nested.unwrap_or(&link).iter().filter(|entry| !entry.1.is_null()) {
            draft.attributes.set(Some(edge), name, &text(value), line);
        }
    }
    Ok(())
}
