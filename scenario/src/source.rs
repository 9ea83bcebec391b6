//! A scenario as the user gave it: a TOML text, and settings on top.

use super::section::Field;
use super::{Readers, Scenario};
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
        if let Value::Table(table) = root {
            self.table = table;
        }
        self.settings.push(key);
        Ok(())
    }

    /// Checks everything, reads the files that are named and fills in the defaults.
    pub fn resolve(&self) -> Result<Scenario, InputError> {
        self.resolve_with(Readers::Present)
    }

    /// As [`Self::resolve`], for the scenario of a run that has begun.
    pub fn resolve_with(&self, readers: Readers<'_>) -> Result<Scenario, InputError> {
        super::read::scenario(self, readers)
    }

    /// The seed, checked.
    pub fn seed(&self) -> Result<u64, InputError> {
        let value = self.table.get("seed").cloned().unwrap_or(0.into());
        Field { source: self, path: "seed".to_owned(), value }.whole(0..=i64::MAX as u64)
    }

    /// The keys that were given, with files replaced by the copies that `resolved` has of them.
    pub fn to_toml(&self, resolved: &Scenario) -> String {
        let mut table = self.table.clone();
        for (section, key) in
            [("network", "file"), ("opinion", "file"), ("control", "file"), ("links", "matrix")]
        {
            let copy = resolved.resolved.get(section).and_then(|section| section.get(key));
            if let Some((named, copy)) =
                table.get_mut(section).and_then(|section| section.get_mut(key)).zip(copy)
            {
                *named = copy.clone();
            }
        }
        text_of(&table)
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
    let compact =
        |line: &str| match line.split_once(" = ").map(|(key, digits)| (key, digits.parse::<f64>()))
        {
            Some((key, Ok(small))) if small != 0.0 && small.abs() < 1e-4 => {
                format!("{key} = {small:e}\n")
            }
            _ => format!("{line}\n"),
        };
    table.to_string().lines().map(compact).collect()
}
