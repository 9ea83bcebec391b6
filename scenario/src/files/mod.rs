//! The files that scenarios name, read as people really save them.
//!
//! Every reader settles a question in the same order: what the scenario says outright ([`Said`]),
//! then what the file's content shows, then its headings. If two answers remain it refuses, shows
//! both, and names the key that settles it. Free text, such as a title, decides nothing alone.

mod column;
pub(crate) mod controls;
mod foreign;
pub(crate) mod graph;
pub(crate) mod latency;
pub(crate) mod names;
pub(crate) mod opinions;
pub(crate) mod said;
mod square;
mod table;
mod text;

pub use text::{Decoded, decode, read};
pub(crate) use text::{composed, unpack};

#[cfg(test)]
mod tests;

use opinet_model::InputError;
use said::Said;
use std::cell::RefCell;

/// A data file that is being read.
#[derive(Debug, Default)]
pub(crate) struct File {
    /// Its path, for messages.
    pub name: String,
    pub text: String,
    pub said: Said,
    pub warnings: RefCell<Vec<String>>,
    /// The parts of the line that says how it was read.
    pub reading: RefCell<Vec<String>>,
}

impl File {
    pub fn error(&self, line: usize, problem: impl Into<String>) -> InputError {
        InputError::new(format!("{}:{line}", self.name), problem)
    }

    pub fn whole_error(&self, problem: impl Into<String>) -> InputError {
        InputError::new(&self.name, problem)
    }

    pub fn warn(&self, warning: impl std::fmt::Display) {
        self.warnings.borrow_mut().push(format!("{}: {warning}", self.name));
    }

    /// Adds to the line that says how it was read.
    pub fn note(&self, part: impl Into<String>) {
        self.reading.borrow_mut().push(part.into());
    }

    /// Opens that line with what the file turned out to hold.
    pub fn sum_up(&self, content: String) {
        self.reading.borrow_mut().insert(0, content);
    }

    /// The full name of a key of its `read` table, as in `network.read.header`.
    pub fn key(&self, key: &str) -> String {
        format!("{}.read.{key}", self.said.section)
    }

    /// Its name's last ending in lower case, looking past `.gz`.
    fn ending(&self) -> String {
        let name = self.name.to_lowercase();
        name.trim_end_matches(".gz").rsplit_once('.').map_or("", |parts| parts.1).to_owned()
    }
}
