//! GML: nested lists of keys and values.

use super::draft::Draft;
use opinet_model::{InputError, excerpt, limits};
use std::borrow::Cow;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Token<'a> {
    Open,
    Close,
    Text(&'a str),
    UnclosedQuote,
}

/// The tokens of a text, each with its line.
fn tokens(mut rest: &str) -> impl Iterator<Item = (usize, Token<'_>)> {
    let mut line = 1;
    std::iter::from_fn(move || {
        loop {
            let (length, token) = match rest.chars().next()? {
                '#' => (rest.find('\n').unwrap_or(rest.len()), None),
                '[' => (1, Some(Token::Open)),
                ']' => (1, Some(Token::Close)),
                '"' => {
                    rest[1..].find('"').map_or((rest.len(), Some(Token::UnclosedQuote)), |end| {
                        (end + 2, Some(Token::Text(&rest[1..=end])))
                    })
                }
                blank if blank.is_whitespace() => (blank.len_utf8(), None),
                _ => {
                    let end = rest
                        .find(|c: char| c.is_whitespace() || "[]\"".contains(c))
                        .unwrap_or(rest.len());
                    (end, Some(Token::Text(&rest[..end])))
                }
            };
            let start = line;
            line += rest[..length].matches('\n').count();
            rest = &rest[length..];
            if let Some(token) = token {
                return Some((start, token));
            }
        }
    })
}

/// Whether a file of any name opens a `graph [` near its start.
pub(super) fn is_gml(text: &str) -> bool {
    let start: Vec<Token<'_>> = tokens(text).take(30).map(|token| token.1).collect();
    start.windows(2).any(
        |pair| matches!(pair, [Token::Text(key), Token::Open] if key.eq_ignore_ascii_case("graph")),
    )
}

/// The plain values of one node or edge.
type Record<'a> = Vec<(&'a str, Cow<'a, str>)>;

pub(super) fn read(draft: &mut Draft<'_>) -> Result<(), InputError> {
    let file = draft.file;
    file.note("GML");
    draft.nodes.are_declared = true;
    // The key and line of each list that is open.
    let mut open: Vec<(String, usize)> = Vec::new();
    let (mut record, mut graphs, mut tokens) = (Record::new(), 0, tokens(&file.text));
    while let Some((line, token)) = tokens.next() {
        let in_graph = open.first().is_some_and(|list| list.0 == "graph");
        let written = match token {
            Token::Text(key) => key,
            Token::Close => {
                let (kind, line) = open
                    .pop()
                    .ok_or_else(|| file.error(line, "this `]` closes nothing; remove it"))?;
                if in_graph && open.len() == 1 {
                    add(draft, &kind, &std::mem::take(&mut record), line)?;
                }
                continue;
            }
            _ => {
                return Err(file.error(
                    line,
                    "expected a key, such as `node`; check the brackets and quotes before here",
                ));
            }
        };
        let key = written.to_lowercase();
        match tokens.next().map(|value| value.1) {
            Some(Token::Open) if open.len() == limits::NESTING => {
                return Err(super::too_deep(file, line));
            }
            Some(Token::Open) => {
                graphs += usize::from(open.is_empty() && key == "graph");
                open.push((key, line));
            }
            Some(Token::Text(value)) if in_graph && open.len() == 1 && key == "directed" => {
                draft.directed = is_yes(value)
            }
            Some(Token::Text(value)) if in_graph && open.len() == 2 => {
                record.push((written, html_escape::decode_html_entities(value)))
            }
            Some(Token::Text(_)) => {}
            Some(Token::UnclosedQuote) => {
                return Err(file.error(line, "a quote is not closed; close it"));
            }
            _ => {
                return Err(file.error(
                    line,
                    format!(
                        "`{}` has no value; give it one, or put text with spaces in quotes",
                        excerpt(&key)
                    ),
                ));
            }
        }
    }
    match open.pop() {
        Some((key, line)) => Err(file.error(
            line,
            format!("the `[` of `{}` is never closed; the file may be cut short", excerpt(&key)),
        )),
        None if graphs != 1 => Err(file
            .error(1, format!("the file has {graphs} lists called `graph`; it needs exactly one"))),
        None => Ok(()),
    }
}

fn add(
    draft: &mut Draft<'_>,
    kind: &str,
    record: &Record<'_>,
    line: usize,
) -> Result<(), InputError> {
    let file = draft.file;
    let value = |key: &str| {
        record.iter().find(|entry| entry.0.eq_ignore_ascii_case(key)).map(|entry| entry.1.as_ref())
    };
    let required = |key: &str| {
        value(key).ok_or_else(|| file.error(line, format!("this {kind} has no `{key}`; add it")))
    };
    match kind {
        "node" => {
            let node = draft.nodes.declare(required("id")?, line)?;
            draft.nodes.label(node, value("label").or(value("name")).unwrap_or_default());
        }
        "edge" => {
            let ids = [required("source")?, required("target")?];
            let edge = draft.edge(ids, value("directed").map(is_yes), line);
            let is_structure = |key: &str| {
                ["source", "target", "directed"].iter().any(|own| key.eq_ignore_ascii_case(own))
            };
            for (key, text) in record.iter().filter(|entry| !is_structure(entry.0)) {
                draft.attributes.set(Some(edge), key, text, line);
            }
        }
        _ => {}
    }
    Ok(())
}

fn is_yes(value: &str) -> bool {
    !["0", "false", "no"].contains(&value.to_lowercase().as_str())
}
