//! GML: nested lists of keys and values.

use super::{Draft, Edge};
use crate::format1::table::number;
use std::borrow::Cow;
use std::collections::HashMap;

enum Token<'a> {
    Open,
    Close,
    Text(&'a str),
}

fn tokens(mut rest: &str) -> impl Iterator<Item = Token<'_>> {
    std::iter::from_fn(move || {
        rest = rest.trim_start();
        while rest.starts_with('#') {
            rest = rest.split_once('\n')?.1.trim_start();
        }
        let (length, token) = match rest.chars().next()? {
            '[' => (1, Token::Open),
            ']' => (1, Token::Close),
            '"' => {
                rest[1..].split_once('"').map(|(text, _)| (text.len() + 2, Token::Text(text)))?
            }
            _ => {
                let word = rest.split(|c: char| c.is_whitespace() || "[]\"".contains(c)).next()?;
                (word.len(), Token::Text(word))
            }
        };
        rest = &rest[length..];
        Some(token)
    })
}

/// Whether a file of any name opens a `graph [` near its start.
pub(super) fn is_gml(text: &str) -> bool {
    Vec::from_iter(tokens(text).take(30)).windows(2).any(
        |pair| matches!(pair, [Token::Text(key), Token::Open] if key.eq_ignore_ascii_case("graph")),
    )
}

/// The first value under each key of one node or edge.
type Record<'a> = HashMap<String, Cow<'a, str>>;

pub(super) fn read(text: &str) -> Option<Draft> {
    let (mut draft, mut record, mut tokens) = (Draft::default(), Record::new(), tokens(text));
    let mut open: Vec<String> = Vec::new();
    while let Some(token) = tokens.next() {
        let in_graph = open.first().is_some_and(|key| key == "graph");
        let depth = if in_graph { open.len() } else { 0 };
        let Token::Text(key) = token else {
            let kind = open.pop()?;
            if depth == 2 {
                add(&mut draft, &kind, &std::mem::take(&mut record))?;
            }
            continue;
        };
        let key = key.to_lowercase();
        match tokens.next()? {
            Token::Open => open.push(key),
            Token::Text(value) if depth == 1 && key == "directed" => draft.directed = is_yes(value),
            Token::Text(value) if depth == 2 => {
                record
                    .entry(key)
                    .or_insert(quick_xml::escape::unescape(value).unwrap_or(value.into()));
            }
            _ => {}
        }
    }
    Some(draft)
}

fn add(draft: &mut Draft, kind: &str, record: &Record<'_>) -> Option<()> {
    let value = |key: &str| record.get(key).map(Cow::as_ref);
    if kind == "node" {
        let node = draft.node(value("id")?);
        draft.label(node, value("label").or(value("name")).unwrap_or_default());
    } else if kind == "edge" {
        let ends = [value("source")?, value("target")?].map(|id| draft.node(id));
        let weight = value("weight").or(value("value")).and_then(|text| number(text.trim()));
        draft.edges.push(Edge { ends, weight, directed: value("directed").map(is_yes) });
    }
    Some(())
}

fn is_yes(value: &str) -> bool {
    !["0", "false", "no"].contains(&value.to_lowercase().as_str())
}
