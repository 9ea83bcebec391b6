//! Delimited text: finds the delimiter, skips what is not data, and reads numbers.

use super::composed;
use super::number::{self, Convention};
use crate::InputError;
use crate::error::excerpt;
use std::cell::RefCell;

/// How many lines decide the delimiter. The last ones are used, since titles come first.
const SAMPLE_LINES: usize = 200;

/// A line that is not blank, with no empty cells at its end.
#[derive(Debug, Clone)]
pub(super) struct Row {
    pub line: usize,
    pub cells: Vec<String>,
}

impl Row {
    /// The cell in `column`, which is empty beyond the row's end.
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }

    /// The column whose heading is the earliest of `names` to appear, in any letter case.
    pub fn column(&self, names: &[&str]) -> Option<usize> {
        let headings: Vec<String> = self.cells.iter().map(|cell| heading(cell)).collect();
        names.iter().find_map(|name| headings.iter().position(|heading| heading == name))
    }
}

/// A heading in lower case, without a unit in brackets, spaces or punctuation.
pub(super) fn heading(cell: &str) -> String {
    let name = cell.split(['(', '[']).next().unwrap_or(cell);
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

#[derive(Debug)]
pub(super) struct Table {
    name: String,
    pub rows: Vec<Row>,
    /// Lines that start with `#` or `%`, with their numbers.
    pub comments: Vec<(usize, String)>,
    pub delimiter: u8,
    convention: RefCell<Convention>,
}

impl Table {
    pub fn parse(name: &str, text: &str) -> Result<Self, InputError> {
        Self::split_at(name, text, None)
    }

    /// Reads a table whose delimiter may be known already.
    pub fn split_at(name: &str, text: &str, mut declared: Option<u8>) -> Result<Self, InputError> {
        let (mut lines, mut comments) = (Vec::new(), Vec::new());
        for (line, number) in text.lines().zip(1..) {
            match line.trim().trim_start_matches('"').as_bytes() {
                [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', rest @ ..] if lines.is_empty() => {
                    declared = Some(rest.first().copied().filter(u8::is_ascii).unwrap_or(b'\t'));
                }
                _ if is_comment(line.trim()) => comments.push((number, line.trim().to_owned())),
                rest if rest.iter().all(|byte| b",;\t\" ".contains(byte)) => {}
                _ => lines.push((number, line)),
            }
        }
        let delimiter = declared
            .unwrap_or_else(|| delimiter(&lines[lines.len().saturating_sub(SAMPLE_LINES)..]));
        let convention = RefCell::new(Convention::new(delimiter));
        let mut table =
            Self { name: name.to_owned(), rows: Vec::new(), comments, delimiter, convention };
        table.split(&lines)?;
        if table.rows.is_empty() {
            return Err(InputError::new(name, "it holds no data; check that it is the right file"));
        }
        Ok(table)
    }

    fn split(&mut self, lines: &[(usize, &str)]) -> Result<(), InputError> {
        let mut joined = String::new();
        for (_, line) in lines {
            // The CSV reader takes a quote for one only at the very start of a cell.
            let (mut quoted, mut starting) = (false, true);
            for c in line.chars() {
                let c =
                    if self.delimiter == b' ' && !quoted && c.is_whitespace() { ' ' } else { c };
                if !(starting && c == ' ') {
                    quoted ^= c == '"';
                    starting = !quoted && c == char::from(self.delimiter);
                    joined.push(c);
                }
            }
            joined.push('\n');
        }
        let mut builder = csv::ReaderBuilder::new();
        let mut reader = builder
            .has_headers(false)
            .flexible(true)
            .delimiter(self.delimiter)
            .from_reader(joined.as_bytes());
        for (record, &(line, _)) in reader.records().zip(lines) {
            let record = record.map_err(|error| self.error(line, error.to_string()))?;
            if record.as_slice().contains('\n') {
                return Err(self.error(line, "a quote is not closed on this line; close it"));
            }
            let mut cells: Vec<String> =
                record.iter().map(|cell| composed(cell.trim()).into_owned()).collect();
            if self.delimiter == b' ' {
                cells.truncate(
                    cells.iter().position(|cell| cell == "#" || cell == "%").unwrap_or(cells.len()),
                );
            }
            cells.truncate(
                cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1),
            );
            if !cells.is_empty() {
                self.rows.push(Row { line, cells });
            }
        }
        let margin = self
            .rows
            .iter()
            .filter_map(|row| row.cells.iter().position(|cell| !cell.is_empty()))
            .min();
        self.rows.iter_mut().for_each(|row| drop(row.cells.drain(..margin.unwrap_or(0))));
        Ok(())
    }

    /// Drops the row numbers that pandas and R write under an empty corner, and pandas's column
    /// numbers with them.
    pub fn without_index(mut self) -> Self {
        let counts = |cells: &mut dyn Iterator<Item = &str>, from: usize| {
            cells.zip(from..).all(|(cell, number)| cell.parse() == Ok(number))
        };
        if let [header, data @ ..] = &self.rows[..]
            && header.cell(0).is_empty()
            && !data.is_empty()
            && data.iter().all(|row| row.cells.len() > 1)
            && (0..2).any(|from| counts(&mut data.iter().map(|row| row.cell(0)), from))
        {
            let numbered = counts(&mut header.cells[1..].iter().map(String::as_str), 0);
            self.rows.drain(..usize::from(numbered));
            self.rows.iter_mut().for_each(|row| _ = row.cells.remove(0));
        }
        self
    }

    /// Splits the rows into the header, if there is one, and the data, which begin at the first
    /// row that `is_data`. Rows above the header are titles.
    pub fn header_and_data(
        &self,
        is_data: impl Fn(&Row) -> bool,
    ) -> Result<(Option<&Row>, &[Row]), InputError> {
        let Some(first) = self.rows.iter().position(is_data) else {
            return Err(self.error(
                self.rows[0].line,
                "there are no rows of numbers; check that it is the right file",
            ));
        };
        Ok((first.checked_sub(1).map(|header| &self.rows[header]), &self.rows[first..]))
    }

    pub fn error(&self, line: usize, problem: impl Into<String>) -> InputError {
        InputError::new(format!("{}:{line}", self.name), problem)
    }

    /// Refuses a row that does not have `width` cells.
    pub fn expect_width(&self, row: &Row, width: usize) -> Result<(), InputError> {
        let found = row.cells.len();
        if found == width {
            return Ok(());
        }
        let hint = if self.delimiter == b',' && found > width {
            ", and write decimals with a point"
        } else {
            ""
        };
        Err(self.error(
            row.line,
            format!(
                "this row has {found} cells where {width} are expected; make all rows alike{hint}"
            ),
        ))
    }

    /// The number in a cell. Call [`Self::finish`] after the last.
    pub fn number(&self, row: &Row, column: usize) -> Result<f64, InputError> {
        let cell = row.cell(column);
        let Some(number) = number::parse(cell) else {
            let found =
                if cell.is_empty() { "empty".to_owned() } else { format!("`{}`", excerpt(cell)) };
            return Err(self.error(
                row.line,
                format!("cell {} is {found}; write a plain, finite number there", column + 1),
            ));
        };
        self.convention.borrow_mut().note(row.line, cell);
        Ok(number)
    }

    /// Refuses the file if the numbers that were read could mean something else.
    pub fn finish(&self) -> Result<(), InputError> {
        self.convention
            .borrow()
            .doubt()
            .map_or(Ok(()), |(line, problem)| Err(self.error(line, problem)))
    }
}

/// A spreadsheet's error value, such as `#N/A`, is bad data and no comment.
fn is_comment(line: &str) -> bool {
    let errors = ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!"];
    (line.starts_with(['#', '%']) || line.starts_with("```"))
        && !errors.iter().any(|error| line.starts_with(error))
}

/// The first of tab, semicolon, bar and comma that most lines have, or else blank space.
fn delimiter(lines: &[(usize, &str)]) -> u8 {
    let separates = |line: &str, mark: char| {
        let line = if mark == '\t' { line.trim() } else { line };
        let line = line.split(" # ").next().unwrap_or(line);
        line.split('"').step_by(2).any(|unquoted| unquoted.contains(mark))
            && !(mark == ',' && ends_in_decimal_comma(line))
    };
    let common = |mark: u8| {
        let count = lines.iter().filter(|line| separates(line.1, mark.into())).count();
        2 * count > lines.len()
            || 2 * count == lines.len()
                && lines.last().is_some_and(|line| separates(line.1, mark.into()))
    };
    b"\t;|,".iter().copied().find(|&mark| common(mark)).unwrap_or(b' ')
}

/// Whether the commas of a line such as `a b 0,5` are all inside numbers between blanks.
fn ends_in_decimal_comma(line: &str) -> bool {
    let decimal = |word: &str| {
        !word.ends_with(',') && !word.starts_with(',') && number::parse(word).is_some()
    };
    let words: Vec<&str> = line.split_whitespace().collect();
    let numeric = words.iter().all(|word| number::parse(word).is_some());
    (words.len() > 2 || words.len() == 2 && numeric)
        && words.iter().filter(|word| word.contains(',')).all(|word| decimal(word))
}
