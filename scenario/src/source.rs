//! A scenario as the user gave it: a TOML text, and settings on top.

use crate::files;
use opinet_model::excerpt;
use opinet_model::{InputError, limits};
use std::path::{Path, PathBuf};
use toml::de::{DeTable, DeValue};
use toml::{Table, Value};

/// Setting one of these takes the place of the keys that went with the alternative.
const ALTERNATIVES: [(&str, &str, &[&str]); 4] = [
    ("opinion", "initial", &["file", "read"]),
    ("opinion", "file", &["initial"]),
    ("network", "shape", &["file", "read", "directed"]),
    ("network", "file", &["shape"]),
];

/// What describes one generated shape, and makes no sense once another network replaces it.
const SHAPE_KEYS: [&str; 7] =
    ["layers", "rows", "columns", "neighbours", "rewire", "attach", "ends"];

/// A scenario that has not been checked yet. The default is the paper's experiment.
#[derive(Debug, Clone, Default)]
pub struct Source {
    pub(crate) table: Table,
    name: String,
    text: String,
    folder: PathBuf,
    /// The keys that were set afterwards.
    settings: Vec<String>,
}

impl Source {
    /// Reads a scenario file.
    pub fn open(path: &Path) -> Result<Self, InputError> {
        let name = path.display().to_string();
        let text = files::decode(&name, &files::read(path, limits::SCENARIO_BYTES)?)?.text;
        Self::parse(&name, &text, path.parent().unwrap_or(Path::new("")))
    }

    /// Parses `text`. Errors call it `name`, and its paths are relative to `folder`.
    pub fn parse(name: &str, text: &str, folder: &Path) -> Result<Self, InputError> {
        let table = text.parse::<Table>().map_err(|error| {
            let line = line_of(text, error.span().map_or(0, |span| span.start));
            let shown = excerpt(text.lines().nth(line - 1).unwrap_or_default().trim());
            let problem = format!("`{shown}` is not valid TOML: {}", error.message().trim());
            InputError::new(format!("{name}:{line}"), problem)
        })?;
        let table = lower_case_keys(table).map_err(|problem| InputError::new(name, problem))?;
        let (name, text, folder) = (name.to_owned(), text.to_owned(), folder.to_owned());
        Ok(Self { table, name, text, folder, settings: Vec::new() })
    }

    /// Sets a dotted key. The value is TOML; anything else is taken as a string.
    pub fn set(&mut self, key: &str, value: &str) -> Result<(), InputError> {
        let value = match value.trim().parse::<Value>() {
            Ok(Value::Datetime(_)) | Err(_) => Value::String(value.trim().to_owned()),
            Ok(parsed) => parsed,
        };
        self.set_value(key, value)
    }

    /// Sets a dotted key. A number in the key picks an entry of a list, counting from 1.
    pub fn set_value(&mut self, key: &str, value: Value) -> Result<(), InputError> {
        let key = key.trim().to_lowercase();
        let refuse = |problem: String| InputError::new(format!("--set {}", excerpt(&key)), problem);
        if key.split('.').count() > limits::NESTING || key.split('.').any(str::is_empty) {
            return Err(refuse("this is not a key; write one such as `network.agents`".into()));
        }
        let mut root = Value::Table(self.table.clone());
        let mut place = &mut root;
        for part in key.split('.') {
            place = match place {
                Value::Table(table) => table.entry(part).or_insert_with(|| Table::new().into()),
                Value::Array(list) => {
                    let count = list.len();
                    (part.parse::<usize>().ok())
                        .and_then(|number| list.get_mut(number.checked_sub(1)?))
                        .ok_or_else(|| {
                            refuse(format!("pick an entry from 1 to {count} in place of `{part}`"))
                        })?
                }
                _ => {
                    return Err(refuse(format!(
                        "there is no `{part}` inside a plain value; drop it"
                    )));
                }
            };
        }
        *place = lower_case(value).map_err(refuse)?;
        for (section, name, others) in ALTERNATIVES {
            if key.split_once('.') == Some((section, name))
                && let Some(Value::Table(table)) = root.get_mut(section)
            {
                table.retain(|other, _| !others.contains(&other));
            }
        }
        if let Some(Value::Table(network)) = root.get_mut("network") {
            self.set_aside_shape(&key, network);
        }
        if let Value::Table(table) = root {
            self.table = table;
        }
        self.settings.push(key);
        Ok(())
    }

    /// Drops what the scenario's text says of a shape that `key` has just replaced in `network`.
    fn set_aside_shape(&self, key: &str, network: &mut Table) {
        let before = self.table.get("network").and_then(|network| network.get("shape"));
        let is_file = key == "network.file";
        let has_ends = network
            .get("shape")
            .and_then(Value::as_str)
            .is_some_and(|shape| ["chain", "grid"].contains(&shape));
        let was_implied_grid =
            before.is_none() && network.get("shape").and_then(Value::as_str) == Some("grid");
        if is_file || key == "network.shape" && before != network.get("shape") && !was_implied_grid
        {
            let is_replaced = |other: &str| {
                SHAPE_KEYS.contains(&other) && !(other == "ends" && has_ends)
                    || is_file && other == "agents"
            };
            network.retain(|other, _| {
                !is_replaced(other) || self.settings.contains(&format!("network.{other}"))
            });
        }
    }

    /// Takes the rule and the parameters of `other`, in place of any rule, reaction and coupling.
    /// If `other` has no rule, that leaves plain averaging. Either way, no control is the default.
    pub fn take_rule_of(&mut self, other: &Source) -> Result<(), InputError> {
        self.table.remove("rule");
        for (section, key) in [
            ("opinion", "reaction"),
            ("opinion", "coupling"),
            ("record", "state"),
            ("time", "scheme"),
        ] {
            self.table
                .get_mut(section)
                .and_then(Value::as_table_mut)
                .map(|section| section.remove(key));
        }
        for (name, value) in
            other.table.get("parameters").and_then(Value::as_table).into_iter().flatten()
        {
            self.set_value(&format!("parameters.{name}"), value.clone())?;
        }
        let control = self.table.get("control");
        if ["method", "file", "law"]
            .iter()
            .all(|key| control.and_then(|control| control.get(key)).is_none())
        {
            self.set("control.method", "none")?;
        }
        match other.table.get("rule") {
            Some(rule) => self.set_value("rule", rule.clone()),
            None => self.set("opinion.reaction", "0"),
        }
    }

    fn was_set(&self, key: &str) -> bool {
        let within = |inner: &str, outer: &str| {
            inner.strip_prefix(outer).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
        };
        self.settings
            .iter()
            .any(|set| within(key, set) || within(set, key) && self.line(key).is_none())
    }

    /// Where the file is that `key` names.
    pub(crate) fn path(&self, key: &str, named: &str) -> PathBuf {
        if self.was_set(key) { named.into() } else { self.folder.join(named) }
    }

    /// `key`, with the file and line that gave it.
    pub(crate) fn place(&self, key: &str) -> String {
        match self.line(key) {
            Some(line) if !self.was_set(key) => format!("{}:{line}: {}", self.name, excerpt(key)),
            _ => excerpt(key),
        }
    }

    /// The place in the file of a `column` of the `line` of the text under `key` that reads `shown`.
    pub(crate) fn place_inside(
        &self,
        key: &str,
        shown: &str,
        line: usize,
        column: usize,
    ) -> Option<String> {
        // A text in triple quotes may start on the line after its key.
        let first = self.line(key).filter(|_| !self.was_set(key) && !shown.is_empty())? + line - 1;
        let mut candidates = self.text.lines().zip(1..).skip(first - 1).take(2);
        let (before, line) = candidates
            .find_map(|(text, line): (_, usize)| Some((&text[..text.rfind(shown)?], line)))?;
        Some(format!("{}:{line}:{}: {key}", self.name, before.chars().count() + column))
    }

    fn line(&self, key: &str) -> Option<usize> {
        let root = DeValue::Table(DeTable::parse(&self.text).ok()?.into_inner());
        let (mut value, mut offset) = (&root, 0);
        for part in key.split('.') {
            let (span, inner) = match value {
                DeValue::Table(table) => {
                    let named =
                        table.iter().find(|(name, _)| name.get_ref().to_lowercase() == part)?;
                    (named.0.span(), named.1)
                }
                DeValue::Array(list) => {
                    let entry = list.get(part.parse::<usize>().ok()?.checked_sub(1)?)?;
                    (entry.span(), entry)
                }
                _ => return None,
            };
            (value, offset) = (inner.get_ref(), span.start);
        }
        Some(line_of(&self.text, offset))
    }
}

fn line_of(text: &str, offset: usize) -> usize {
    text.bytes().take(offset).filter(|&byte| byte == b'\n').count() + 1
}

fn lower_case_keys(table: Table) -> Result<Table, String> {
    let mut lowered = Table::new();
    for (key, value) in table {
        if lowered.insert(key.to_lowercase(), lower_case(value)?).is_some() {
            return Err(format!(
                "`{}` is given twice, in different letter case; keep one",
                excerpt(&key)
            ));
        }
    }
    Ok(lowered)
}

fn lower_case(value: Value) -> Result<Value, String> {
    Ok(match value {
        Value::Table(table) => Value::Table(lower_case_keys(table)?),
        Value::Array(list) => {
            Value::Array(list.into_iter().map(lower_case).collect::<Result<_, _>>()?)
        }
        plain => plain,
    })
}

/// A table as TOML. Its writer never uses an exponent, and 1e-15 is unreadable without one.
pub(crate) fn text_of(table: &Table) -> String {
    let mut in_text = false;
    let compact = |line: &str| {
        in_text ^= line.matches("\"\"\"").count() % 2 == 1;
        match line.split_once(" = ").map(|(key, digits)| (key, digits.parse::<f64>())) {
            Some((key, Ok(small))) if small != 0.0 && small.abs() < 1e-4 && !in_text => {
                format!("{key} = {small:e}\n")
            }
            _ => format!("{line}\n"),
        }
    };
    table.to_string().lines().map(compact).collect()
}
