//! What a scenario says outright about a file, in the `read` table beside the key that names it.

use crate::section::{Field, Read, Section};

/// The keys that every table takes.
pub(crate) const TABLE_KEYS: [&str; 5] =
    ["separator", "header", "row_names", "comments", "decimal"];

/// What stands between the cells of a row.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Separator {
    Mark(u8),
    /// Any run of spaces and tabs.
    Blank,
    /// A line is one cell.
    None,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Header {
    None,
    FirstRow,
    /// On this line. What is above it is skipped.
    Line(usize),
}

/// A column, or an attribute of edges.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Pick {
    None,
    /// Counted from 1.
    Position(usize),
    Heading(String),
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Said {
    /// The scenario's table, such as `network`.
    pub section: &'static str,
    /// The keys that were given.
    pub keys: Vec<String>,
    pub format: Option<GraphFormat>,
    pub separator: Option<Separator>,
    pub header: Option<Header>,
    pub row_names: Option<bool>,
    pub comments: Option<bool>,
    pub decimal: Option<char>,
    /// The column of each role that was given, by its key.
    pub picks: Vec<(&'static str, Pick)>,
    pub controls: Option<Vec<Pick>>,
    pub one_way: Option<bool>,
    pub by_name: Option<bool>,
}

impl Said {
    /// Reads the `read` table of `section`, which is called `name`.
    pub fn read(section: &mut Section<'_>, name: &'static str) -> Read<Self> {
        let Some(field) = section.get("read") else {
            return Ok(Self { section: name, ..Self::default() });
        };
        let (roles, others): (&[&'static str], &[&str]) = match name {
            "network" => (&["from", "to", "weight"], &["format"]),
            "opinion" => (&["opinion", "node", "agent"], &[]),
            "control" => (&["tick", "time"], &["controls"]),
            _ => (&[], &["times", "sites"]),
        };
        let mut table = field.table(&[roles, others, &TABLE_KEYS].concat())?;
        let mut picks = Vec::new();
        for &role in roles {
            picks.extend(table.parsed(role, pick)?.map(|pick| (role, pick)));
        }
        let columns = |field: &Field<'_>| {
            field.list("a list of columns")?.map(|entry| pick(&entry)).collect::<Read<Vec<_>>>()
        };
        Ok(Self {
            section: name,
            format: table.parsed("format", |field| field.choice(&GraphFormat::NAMES))?,
            separator: table.parsed("separator", separator)?,
            header: table.parsed("header", header)?,
            row_names: table.parsed("row_names", Field::boolean)?,
            comments: table.parsed("comments", Field::boolean)?,
            decimal: table.parsed("decimal", |field| field.choice(&[(".", '.'), (",", ',')]))?,
            picks,
            controls: table.parsed("controls", columns)?,
            one_way: table.parsed("times", |field| {
                field.choice(&[("round-trip", false), ("one-way", true)])
            })?,
            by_name: table
                .parsed("sites", |field| field.choice(&[("by-name", true), ("in-turn", false)]))?,
            keys: table.resolved.keys().cloned().collect(),
        })
    }

    pub fn pick(&self, key: &str) -> Option<&Pick> {
        self.picks.iter().find(|pick| pick.0 == key).map(|pick| &pick.1)
    }
}

fn pick(field: &Field<'_>) -> Read<Pick> {
    match (field.value.as_str(), field.value.as_integer()) {
        (Some("none"), _) => Ok(Pick::None),
        (Some(heading), _) => Ok(Pick::Heading(super::composed(heading.trim()).into_owned())),
        (_, Some(position @ 1..)) => Ok(Pick::Position(position as usize)),
        _ => Err(field.must_be("a heading in quotes, a column's position from 1, or \"none\"")),
    }
}

fn separator(field: &Field<'_>) -> Read<Separator> {
    match field.value.as_str().map(str::as_bytes) {
        Some(b"blank" | b"space" | b" ") => Ok(Separator::Blank),
        Some(b"tab" | b"\t" | b"\\t") => Ok(Separator::Mark(b'\t')),
        Some(b"none") => Ok(Separator::None),
        Some(&[mark]) if mark.is_ascii_punctuation() && mark != b'"' => Ok(Separator::Mark(mark)),
        _ => Err(field.must_be("one punctuation mark, \"tab\", \"blank\" or \"none\"")),
    }
}

fn header(field: &Field<'_>) -> Read<Header> {
    match (field.value.as_bool(), field.value.as_integer()) {
        (Some(true), _) => Ok(Header::FirstRow),
        (Some(false), _) => Ok(Header::None),
        (_, Some(line @ 1..)) => Ok(Header::Line(line as usize)),
        _ => Err(field.must_be("true, false or the number of the header's line")),
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum GraphFormat {
    Edges,
    Adjacency,
    Gml,
    GraphMl,
    Gexf,
    Json,
    Pajek,
    MatrixMarket,
}

impl GraphFormat {
    pub const NAMES: [(&str, Self); 8] = [
        ("edges", Self::Edges),
        ("adjacency", Self::Adjacency),
        ("gml", Self::Gml),
        ("graphml", Self::GraphMl),
        ("gexf", Self::Gexf),
        ("json", Self::Json),
        ("pajek", Self::Pajek),
        ("matrix-market", Self::MatrixMarket),
    ];
}
