//! The one reader of tables: edge lists, opinions, controls and matrices.

mod frame;
pub(super) mod number;
mod separator;
mod split;

pub(super) use frame::Frame;

use super::File;
use super::names::Names;
use super::said::{Header, Pick, Separator};
use number::Convention;
use opinet_model::{InputError, excerpt};
use split::{Cells, Record};
use std::cell::RefCell;
use std::ops::Range;

/// Titles and the header are looked for in this many rows.
pub(super) const OPENING_ROWS: usize = 50;

/// A line that is not blank and no comment.
#[derive(Debug, Clone, Copy)]
pub(super) struct Row<'t> {
    cells: &'t Cells,
    record: Record,
}

impl<'t> Row<'t> {
    pub fn line(self) -> usize {
        self.record.line as usize
    }

    /// Its cells, up to the last that is not empty.
    pub fn len(self) -> usize {
        self.record.filled as usize
    }

    /// Its cells, with any empty ones at its end.
    pub fn written(self) -> usize {
        self.record.written as usize
    }

    /// The cell in `column`, which is empty beyond the row's end.
    #[inline]
    pub fn cell(self, column: usize) -> &'t str {
        if column < self.len() { self.cells.get(self.record.first as usize + column) } else { "" }
    }

    pub fn cells(self) -> impl ExactSizeIterator<Item = &'t str> + DoubleEndedIterator + Clone {
        (0..self.len()).map(move |column| self.cell(column))
    }

    /// Whether its cells from `first` on are 0, 1, 2, …, as pandas heads columns that have no names.
    pub fn counts_columns(self, first: usize) -> bool {
        self.len() > first
            && self.cells().skip(first).zip(0usize..).all(|(cell, count)| cell.parse() == Ok(count))
    }

    /// The row as a message shows it.
    pub fn shown(self) -> String {
        format!("`{}`", excerpt(&self.cells().take(40).collect::<Vec<_>>().join(" ")))
    }
}

#[derive(Debug)]
pub(super) struct Table<'f> {
    pub file: &'f File,
    pub separator: Separator,
    cells: Cells,
    /// The empty columns to the left of every row, which are dropped.
    margin: usize,
    convention: RefCell<Convention>,
}

impl<'f> Table<'f> {
    /// Reads a table. `known` is the separator if the format has one. A row that starts with one of
    /// `names` is never a comment.
    pub fn new(
        file: &'f File,
        known: Option<Separator>,
        names: &Names<'_>,
    ) -> Result<Self, InputError> {
        let (declared, text) = declaration(&file.text);
        let given = file.said.separator.or(declared).or(known);
        let separator = given.map_or_else(|| separator::detect(file, text), Ok)?;
        let is_skipped = |line: &str| {
            let named = || {
                Cells::split(line, separator, None)
                    .first_row()
                    .first()
                    .and_then(|cell| names.exactly(cell))
            };
            names.is_empty() || named().is_none()
        };
        let comments = (file.said.comments != Some(false)).then_some(&is_skipped as _);
        let mut cells = Cells::split(text, separator, comments);
        if let Some(line) = cells.unclosed {
            return Err(file.error(line, "a quote is not closed on this line; close it"));
        }
        let mut records = std::mem::take(&mut cells.records);
        let row = |&record: &Record| Row { cells: &cells, record };
        // Markdown and database shells rule off their headers.
        let is_rule = |row: Row<'_>| {
            row.cells().any(|cell| cell.len() > 2)
                && row.cells().all(|cell| cell.bytes().all(|byte| b"-=:+".contains(&byte)))
        };
        let one_column = records.iter().all(|record| record.filled <= 1);
        records.retain(|record| {
            (record.filled > 0 || one_column)
                && !(record.line as usize <= OPENING_ROWS && is_rule(row(record)))
        });
        if records.iter().all(|record| record.filled == 0) {
            return Err(file.whole_error("it holds no data; check that it is the right file"));
        }
        let indents = records
            .iter()
            .map(|record| row(record).cells().take_while(|cell| cell.is_empty()).count());
        let margin = indents.min().unwrap_or(0);
        for record in records.iter_mut().filter(|_| margin > 0) {
            record.first += margin as u32;
            (record.filled, record.written) =
                (record.filled - margin as u32, record.written - margin as u32);
        }
        cells.records = records;
        let convention = RefCell::new(Convention::new(separator, file.said.decimal));
        Ok(Self { file, separator, cells, margin, convention })
    }

    /// The number of rows, which is at least 1.
    pub fn len(&self) -> usize {
        self.cells.records.len()
    }

    #[inline]
    pub fn row(&self, index: usize) -> Row<'_> {
        Row { cells: &self.cells, record: self.cells.records[index] }
    }

    pub fn last(&self) -> Row<'_> {
        self.row(self.len() - 1)
    }

    pub fn rows(
        &self,
        range: Range<usize>,
    ) -> impl ExactSizeIterator<Item = Row<'_>> + DoubleEndedIterator + Clone {
        range.map(|index| self.row(index))
    }

    /// The rows from `first` on.
    pub fn rows_from(
        &self,
        first: usize,
    ) -> impl ExactSizeIterator<Item = Row<'_>> + DoubleEndedIterator + Clone {
        self.rows(first.min(self.len())..self.len())
    }

    /// The lines that start with `#` or `%`, each after its number.
    pub fn comments(&self) -> &[(usize, String)] {
        &self.cells.comments
    }

    /// The cells that `text` would have as a row of this table.
    pub fn cells_of(&self, text: &str) -> Vec<String> {
        Cells::split(text, self.separator, None).first_row()
    }

    /// The first row of data, if the scenario says where the header is, or names one of its headings.
    pub fn said_start(&self) -> Option<usize> {
        let said = &self.file.said;
        let picks = said.picks.iter().map(|pick| &pick.1).chain(said.controls.iter().flatten());
        let is_named = |cell: &str| {
            picks.clone().any(|pick| matches!(pick, Pick::Heading(heading) if heading == cell))
        };
        let Some(header) = said.header else {
            return self
                .rows_from(0)
                .take(OPENING_ROWS)
                .position(|row| row.cells().any(is_named))
                .map(|header| header + 1);
        };
        Some(match header {
            Header::None => 0,
            Header::FirstRow => 1,
            Header::Line(line) => {
                self.cells.records.partition_point(|record| record.line as usize <= line)
            }
        })
    }

    /// The number in a cell. Call [`Self::finish`] after the last.
    pub fn number(&self, row: Row<'_>, column: usize) -> Result<f64, InputError> {
        self.number_in(row.cell(column), row, column)
    }

    /// As [`Self::number`], for the part of the cell that is `digits`.
    pub fn number_in(&self, digits: &str, row: Row<'_>, column: usize) -> Result<f64, InputError> {
        let Some(number) = number::parse(digits) else {
            let found = match row.cell(column) {
                "" => "empty".to_owned(),
                cell => format!("`{}`", excerpt(cell)),
            };
            let problem = format!(
                "cell {} is {found}; write a plain, finite number there",
                self.margin + column + 1
            );
            return Err(self.file.error(row.line(), problem));
        };
        self.convention.borrow_mut().note(row.line(), digits);
        Ok(number)
    }

    /// Refuses the file if the numbers that were read could mean something else.
    pub fn finish(&self) -> Result<(), InputError> {
        let doubt = self.convention.borrow().doubt(&self.file.key("decimal"));
        doubt.map_or(Ok(()), |(line, problem)| Err(self.file.error(line, problem)))
    }

    /// Refuses to choose between taking `row` for data and for something else.
    pub fn header_or_data(&self, row: Row<'_>, other: &str, data: &str) -> InputError {
        let (key, line) = (self.file.key("header"), row.line());
        let above = (1..self.len()).find(|&index| self.row(index).line() == line);
        let otherwise =
            above.map_or("false".to_owned(), |index| self.row(index - 1).line().to_string());
        let problem = format!(
            "{} may be {other}, or {data}; set `{key}` to {line} for the first, or to {otherwise} for the second",
            row.shown()
        );
        self.file.error(line, problem)
    }
}

/// The separator that a first line such as `sep=;` declares, and the text without it. The line's
/// end stays, so that lines keep their numbers.
fn declaration(text: &str) -> (Option<Separator>, &str) {
    let end = text.find('\n').unwrap_or(text.len());
    match text[..end].trim_start_matches(['"', ' ']).as_bytes() {
        [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', mark, ..] if mark.is_ascii() => (
            Some(if *mark == b' ' { Separator::Blank } else { Separator::Mark(*mark) }),
            &text[end..],
        ),
        _ => (None, text),
    }
}
