//! What a column means. Attributes of edges, in formats that have them, are settled alike.

use super::File;
use super::said::Pick;
use crate::words::listed;
use opinet_model::{InputError, excerpt};

/// A heading in lower case, without a unit in brackets, spaces or punctuation.
pub(super) fn heading(cell: &str) -> String {
    let name = cell.split(['(', '[']).next().unwrap_or(cell);
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// Something that one column of a table may hold.
#[derive(Debug)]
pub(super) struct Role {
    /// The key that names the column outright.
    pub key: &'static str,
    /// What it holds, for messages.
    pub holds: &'static str,
    /// Its usual headings, in ranks of words between spaces. An earlier rank wins over a later one.
    pub ranks: &'static [&'static str],
}

impl Role {
    fn rank(&self, cell: &str) -> Option<usize> {
        let heading = heading(cell);
        self.ranks.iter().position(|rank| rank.split(' ').any(|word| word == heading))
    }

    pub fn knows(&self, cell: &str) -> bool {
        self.rank(cell).is_some()
    }
}

/// The columns of a table, or the attributes of edges.
#[derive(Debug, Clone)]
pub(super) struct Columns<'f> {
    pub file: &'f File,
    /// The line of the header, or else of the first row.
    pub line: usize,
    /// One for each column; empty where it has none.
    pub headings: Vec<String>,
    /// The empty columns to the left, which positions count too.
    pub margin: usize,
}

impl Columns<'_> {
    pub fn all(&self) -> std::ops::Range<usize> {
        0..self.headings.len()
    }

    /// The column as a message names it.
    pub fn label(&self, column: usize) -> String {
        match self.headings[column].as_str() {
            "" => format!("column {}", self.margin + column + 1),
            heading => format!("`{}`", excerpt(heading)),
        }
    }

    /// The value of a key that picks the column.
    pub fn value(&self, column: usize) -> String {
        let heading = &self.headings[column];
        let is_plain = !["", "none"].contains(&heading.as_str())
            && excerpt(heading) == *heading
            && self.headings.iter().filter(|other| *other == heading).count() == 1;
        if is_plain { format!("{heading:?}") } else { (self.margin + column + 1).to_string() }
    }

    /// The column that `pick`, the value of `key`, names.
    pub fn picked(&self, key: &str, pick: &Pick) -> Result<Option<usize>, InputError> {
        let headed = |is: &dyn Fn(&str) -> bool| {
            self.all().filter(|&column| is(&self.headings[column])).collect::<Vec<_>>()
        };
        let found = match pick {
            Pick::None => return Ok(None),
            Pick::Position(position) => {
                self.all().filter(|column| self.margin + column + 1 == *position).collect()
            }
            Pick::Heading(wanted) => Some(headed(&|cell| cell == wanted))
                .filter(|found| !found.is_empty())
                .unwrap_or_else(|| headed(&|cell| cell.to_lowercase() == wanted.to_lowercase())),
        };
        if let [column] = found[..] {
            return Ok(Some(column));
        }
        let headings = match listed(self.headings.iter().filter(|cell| !cell.is_empty())) {
            none if none.is_empty() => String::new(),
            headings => format!("one of {headings}, or "),
        };
        let problem = format!(
            "`{}` fits {} of the file's columns; give {headings}a position up to {}",
            self.file.key(key),
            if found.is_empty() { "none" } else { "several" },
            self.margin + self.headings.len()
        );
        Err(self.file.error(self.line, problem))
    }

    /// The column that the scenario names for `role`, or `Some(None)` if it says that there is none.
    pub fn said(&self, role: &Role) -> Result<Option<Option<usize>>, InputError> {
        self.file.said.pick(role.key).map(|pick| self.picked(role.key, pick)).transpose()
    }

    /// The column of `role`: as the scenario says, or else the one among `candidates` that has the
    /// best heading for it.
    pub fn settle(
        &self,
        role: &Role,
        candidates: impl IntoIterator<Item = usize>,
    ) -> Result<Option<usize>, InputError> {
        if let Some(said) = self.said(role)? {
            return Ok(said);
        }
        let mut ranked: Vec<(usize, usize)> = (candidates.into_iter())
            .filter_map(|column| Some((role.rank(&self.headings[column])?, column)))
            .collect();
        ranked.sort_unstable();
        let Some(&(best, first)) = ranked.first() else { return Ok(None) };
        let tied: Vec<usize> = ranked.iter().filter(|one| one.0 == best).map(|one| one.1).collect();
        if let [only] = tied[..] {
            return Ok(Some(only));
        }
        // Programs write `weight` in lower case, and that is what they read back.
        let usual = self.headings[first].to_lowercase();
        let (exact, others): (Vec<usize>, Vec<usize>) =
            tied.iter().partition(|&&column| self.headings[column] == usual);
        match exact[..] {
            [chosen]
                if others.iter().all(|&other| self.headings[other].to_lowercase() == usual) =>
            {
                let (key, other) = (self.file.key(role.key), self.label(others[0]));
                self.file.warn(format!(
                    "{} come from {}, and {other} was ignored; set `{key}` to choose",
                    role.holds,
                    self.label(chosen)
                ));
                Ok(Some(chosen))
            }
            _ => Err(self.either(role, tied[0], tied[1])),
        }
    }

    /// Refuses to choose between two columns for `role`.
    pub fn either(&self, role: &Role, first: usize, second: usize) -> InputError {
        let problem = format!(
            "{} may be in {} or in {}; set `{}` to {} or {}",
            role.holds,
            self.label(first),
            self.label(second),
            self.file.key(role.key),
            self.value(first),
            self.value(second)
        );
        self.file.error(self.line, problem)
    }

    /// Notes which columns were left unread.
    pub fn note_ignored(&self, is_used: impl Fn(usize) -> bool) {
        const SHOWN: usize = 6;
        let mut ignored = self.all().filter(|&column| !is_used(column));
        let shown: Vec<String> =
            ignored.by_ref().take(SHOWN).map(|column| self.label(column)).collect();
        match ignored.count() {
            _ if shown.is_empty() => {}
            0 => self.file.note(format!("ignored {}", shown.join(", "))),
            more => self.file.note(format!("ignored {} and {more} more", shown.join(", "))),
        }
    }
}
