//! Typed access to a scenario's tables, with errors that name the key and its line.

use super::Source;
use opinet_model::formula::{Formula, Role, Scope};
use opinet_model::{InputError, limits, nearest};
use opinet_model::{advice, excerpt};
use std::ops::RangeInclusive;
use toml::{Table, Value};

pub(crate) type Read<T> = Result<T, InputError>;

/// The keys of each top-level table.
pub(crate) const SECTIONS: [(&str, &[&str]); 8] = [
    (
        "network",
        &[
            "agents",
            "shape",
            "rows",
            "columns",
            "layers",
            "neighbours",
            "rewire",
            "attach",
            "file",
            "read",
            "directed",
            "ends",
            "weight",
        ],
    ),
    ("opinion", &["initial", "file", "read", "reaction", "coupling"]),
    ("rule", &["state", "step", "send", "done"]),
    ("time", &["horizon", "dt", "scheme", "hold", "stop", "clock", "tick"]),
    (
        "control",
        &[
            "method",
            "agents",
            "file",
            "read",
            "beta",
            "feedback_beta",
            "every",
            "assume",
            "limit",
            "gain",
            "law",
            "observe",
            "delay",
            "loss",
            "noise",
        ],
    ),
    (
        "links",
        &[
            "delay",
            "jitter",
            "distribution",
            "loss",
            "burst",
            "delay_own",
            "timeout",
            "matrix",
            "matrix_unit",
            "read",
            "override",
        ],
    ),
    ("consensus", &["target", "tolerance"]),
    ("record", &["every", "format", "state"]),
];

/// A table that is being read. Whatever is read from it, defaults too, is noted in `resolved`.
pub(crate) struct Section<'a> {
    source: &'a Source,
    path: String,
    given: Table,
    pub resolved: Table,
}

/// One value and its key.
pub(crate) struct Field<'a> {
    pub source: &'a Source,
    pub path: String,
    pub value: Value,
}

impl<'a> Section<'a> {
    /// The top-level table `name`.
    pub fn named(&self, name: &str) -> Read<Section<'a>> {
        let known = SECTIONS.iter().find(|section| section.0 == name).map_or(&[][..], |s| s.1);
        self.field_or_empty(name).table(known)
    }

    /// The table `name`, which is empty if it was not given.
    pub fn field_or_empty(&self, name: &str) -> Field<'a> {
        self.field(name, self.given.get(name).cloned().unwrap_or_else(|| Table::new().into()))
    }

    /// The keys that were given, in order.
    pub fn keys(&self) -> Vec<String> {
        self.given.keys().cloned().collect()
    }

    fn field(&self, key: &str, value: Value) -> Field<'a> {
        let path =
            if self.path.is_empty() { key.to_owned() } else { format!("{}.{key}", self.path) };
        Field { source: self.source, path, value }
    }

    pub fn has(&self, key: &str) -> bool {
        self.given.contains_key(key)
    }

    /// The value of `key`, without noting it.
    pub fn peek(&self, key: &str) -> Option<&Value> {
        self.given.get(key)
    }

    /// The value of `key`, if it was given.
    pub fn get(&mut self, key: &str) -> Option<Field<'a>> {
        let value = self.given.get(key)?.clone();
        self.resolved.insert(key.to_owned(), value.clone());
        Some(self.field(key, value))
    }

    /// What `parse` makes of `key`, if it was given.
    pub fn parsed<T>(
        &mut self,
        key: &str,
        parse: impl FnOnce(&Field<'a>) -> Read<T>,
    ) -> Read<Option<T>> {
        self.get(key).as_ref().map(parse).transpose()
    }

    /// The value of `key`, or `default`.
    pub fn or(&mut self, key: &str, default: impl Into<Value>) -> Field<'a> {
        let value = self.given.get(key).cloned().unwrap_or_else(|| default.into());
        self.resolved.insert(key.to_owned(), value.clone());
        self.field(key, value)
    }

    /// The value of `key`, which must be given; `example` shows how.
    pub fn required(&mut self, key: &str, example: &str) -> Read<Field<'a>> {
        self.get(key).ok_or_else(|| {
            self.whole_error(format!("`{key}` is missing; add one like `{key} = {example}`"))
        })
    }

    pub fn error(&self, key: &str, problem: impl Into<String>) -> InputError {
        self.field(key, false.into()).error(problem)
    }

    pub fn whole_error(&self, problem: impl Into<String>) -> InputError {
        InputError::new(self.source.place(&self.path), problem)
    }

    /// Refuses `keys`, which have no meaning here.
    pub fn forbid(&self, keys: &[&str], reason: &str) -> Read<()> {
        match keys.iter().find(|key| self.has(key)) {
            Some(key) => Err(self.error(key, format!("{reason}; remove it"))),
            None => Ok(()),
        }
    }
}

impl<'a> Field<'a> {
    pub fn error(&self, problem: impl Into<String>) -> InputError {
        InputError::new(self.source.place(&self.path), problem)
    }

    /// An error that says what the value must be instead.
    pub fn must_be(&self, wanted: &str) -> InputError {
        self.error(format!("must be {wanted}, not {}", excerpt(&self.value.to_string())))
    }

    /// A table with no keys but `known`.
    pub fn table(self, known: &[&str]) -> Read<Section<'a>> {
        let Value::Table(given) = self.value else {
            return Err(self.must_be(&format!("a table with keys such as `{}`", known[0])));
        };
        let section =
            Section { source: self.source, path: self.path, given, resolved: Table::new() };
        match section.given.keys().find(|key| !known.contains(&key.as_str())) {
            Some(key) => {
                Err(section.error(key, format!("unknown key; {}", key_advice(key, known))))
            }
            None => Ok(section),
        }
    }

    /// A table whose keys are the user's own; `example` shows one.
    pub fn open_table(self, example: &str) -> Read<Section<'a>> {
        let Value::Table(given) = self.value else {
            return Err(self.must_be(&format!("a table with entries such as `{example}`")));
        };
        Ok(Section { source: self.source, path: self.path, given, resolved: Table::new() })
    }

    pub fn list(&self, wanted: &str) -> Read<impl Iterator<Item = Field<'a>>> {
        let list = self.value.as_array().ok_or_else(|| self.must_be(wanted))?;
        let entry = |(value, number): (&Value, usize)| Field {
            source: self.source,
            path: format!("{}.{number}", self.path),
            value: value.clone(),
        };
        Ok(list.iter().zip(1..).map(entry))
    }

    /// A list of tables, as `[[name]]` makes.
    pub fn entries(&self) -> Read<impl Iterator<Item = Field<'a>>> {
        if self.value.as_array().is_some_and(|list| list.len() > limits::ENTRIES) {
            return Err(self.error(format!("the limit is {} entries; use fewer", limits::ENTRIES)));
        }
        if self
            .value
            .as_table()
            .is_some_and(|table| table.keys().all(|key| key.parse::<usize>().is_ok()))
        {
            return Err(self.error("there is no such entry to change; set the whole list, as in `event=[{tick=5,cut=[1,2]}]`"));
        }
        self.list("a list of tables, each headed by the name in double brackets")
    }

    /// A finite number that passes `test`, which `wanted` describes.
    pub fn number_that(&self, wanted: &str, test: impl Fn(f64) -> bool) -> Read<f64> {
        let number = match &self.value {
            Value::Integer(whole) => Some(*whole as f64),
            Value::Float(number) => Some(*number),
            Value::String(text) => text.trim().parse().ok(),
            _ => None,
        };
        number.filter(|&n| n.is_finite() && test(n)).ok_or_else(|| self.must_be(wanted))
    }

    pub fn number(&self) -> Read<f64> {
        self.number_that("a finite number", |_| true)
    }

    pub fn positive(&self) -> Read<f64> {
        self.number_that("a number above 0", |number| number > 0.0)
    }

    pub fn probability(&self) -> Read<f64> {
        self.number_that("a probability, from 0 to 1", |number| (0.0..=1.0).contains(&number))
    }

    pub fn whole(&self, range: RangeInclusive<u64>) -> Read<u64> {
        let wanted = format!("a whole number from {} to {}", range.start(), range.end());
        let whole = match self.value {
            Value::Integer(whole) => u64::try_from(whole).ok(),
            _ => Some(self.number_that(&wanted, |n| n >= 0.0 && n.fract() == 0.0)? as u64),
        };
        whole.filter(|whole| range.contains(whole)).ok_or_else(|| self.must_be(&wanted))
    }

    pub fn boolean(&self) -> Read<bool> {
        self.value.as_bool().ok_or_else(|| self.must_be("true or false"))
    }

    /// The meaning of whichever of `options` is named.
    pub fn choice<T: Copy>(&self, options: &[(&str, T)]) -> Read<T> {
        let names: Vec<&str> = options.iter().map(|option| option.0).collect();
        let word = self
            .value
            .as_str()
            .ok_or_else(|| self.must_be(&format!("one of {}", names.join(", "))))?;
        let found = options.iter().find(|option| option.0.eq_ignore_ascii_case(word.trim()));
        let unknown =
            || self.error(format!("unknown value `{}`; {}", excerpt(word), advice(word, &names)));
        found.map(|option| option.1).ok_or_else(unknown)
    }

    /// The text of a formula, which may be given as a number.
    pub fn text(&self) -> Read<String> {
        match &self.value {
            Value::String(text) => Ok(text.clone()),
            _ => Ok(format!("{:?}", self.number_that("a finite number or a formula", |_| true)?)),
        }
    }

    pub fn formula(&self, role: Role, scope: &Scope) -> Read<Formula> {
        Formula::parse(&self.text()?, role, scope).map_err(|error| self.error(error.to_string()))
    }

    /// The seconds in a text such as "10ms"; `None` if the value has no unit.
    pub fn seconds(&self) -> Option<f64> {
        let text = self.value.as_str()?.trim().to_lowercase();
        let units = [("ms", 1e3), ("us", 1e6), ("µs", 1e6), ("s", 1.0)];
        units.into_iter().find_map(|(unit, per_second)| {
            let count: f64 = text.strip_suffix(unit)?.trim().parse().ok()?;
            Some(count / per_second).filter(|seconds| seconds.is_finite())
        })
    }
}

/// Points to a close key of this table, or else to the same key in another table.
fn key_advice(key: &str, known: &[&str]) -> String {
    let homes = SECTIONS.iter().filter(|section| section.1.contains(&key));
    let elsewhere: Vec<String> = homes.map(|section| format!("`{}.{key}`", section.0)).collect();
    let slip = nearest(key, known.iter().copied())
        .is_some_and(|close| strsim::osa_distance(key, close) <= 1);
    if slip || elsewhere.is_empty() {
        advice(key, known)
    } else {
        format!("did you mean {}?", elsewhere.join(" or "))
    }
}
