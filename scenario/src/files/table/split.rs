//! Cuts text into rows of cells.
//!
//! This is CSV with what people and programs add to it: comments, blanks around cells, and the
//! tuples and dictionaries that Python writes without quotes. No CSV crate takes those.

use crate::files::composed;
use crate::files::said::Separator;

#[derive(Debug, Clone, Copy)]
pub(super) struct Record {
    pub line: u32,
    /// The position of its first cell among all.
    pub first: u32,
    /// Its cells, up to the last that is not empty.
    pub filled: u32,
    /// Its cells, as written.
    pub written: u32,
    /// Whether its first cell is in quotes.
    pub quoted: bool,
    /// Whether its line starts with a space.
    pub indented: bool,
}

/// All cells end to end in one string, which keeps a large file to a few allocations.
#[derive(Debug, Default)]
pub(super) struct Cells {
    text: String,
    ends: Vec<u32>,
    pub records: Vec<Record>,
    /// Each with its line.
    pub comments: Vec<(usize, String)>,
    /// The first line with a quote that is not closed.
    pub unclosed: Option<usize>,
}

/// A spreadsheet's error value, such as `#N/A`, is bad data and no comment.
pub(super) fn is_comment(line: &str) -> bool {
    let errors = ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!"];
    (line.starts_with(['#', '%']) || line.starts_with("```"))
        && !errors.iter().any(|error| line.starts_with(error))
}

/// Whether the first line of `text` has nothing but separators and empty quotes. `""` alone is how
/// pandas writes a missing value in a table of one column, so that is a row.
fn is_empty_row(text: &str) -> bool {
    let rest = text.trim_start_matches([',', ';', '\t', '"', ' ']);
    (rest.is_empty() || rest.starts_with('\n')) && text[..text.len() - rest.len()].trim() != "\"\""
}

/// What a byte means to [`Cells::read_simple_row`].
#[derive(Clone, Copy)]
enum Class {
    Simple,
    End,
    Other,
}

impl Class {
    fn of_each_byte(separator: Separator) -> [Self; 256] {
        std::array::from_fn(|byte| match (byte as u8, separator) {
            (b'\n', _) | (b' ' | b'\t', Separator::Blank) => Self::End,
            (byte, Separator::Mark(mark)) if byte == mark => Self::End,
            (b'0'..=b'9' | b'a'..=b'z' | b'A'..=b'Z' | b'.' | b'-' | b'+' | b'_', _) => {
                Self::Simple
            }
            _ => Self::Other,
        })
    }
}

struct Scanner<'a> {
    rest: &'a str,
    line: usize,
    separator: Separator,
    /// Cleared by a bracket that its line does not close, so that no line is searched twice.
    grouping: bool,
}

impl<'a> Scanner<'a> {
    fn take(&mut self, length: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(length);
        self.rest = rest;
        taken
    }

    fn skip_blanks(&mut self) {
        let is_blank = |c: char| {
            c != '\n'
                && c.is_whitespace()
                && (c != '\t' || self.separator != Separator::Mark(b'\t'))
        };
        self.rest = self.rest.trim_start_matches(is_blank);
    }

    /// The length of the text from `start` to the end of the cell.
    fn plain_length(&self, start: usize) -> usize {
        let rest = &self.rest[start..];
        let end = match self.separator {
            Separator::Mark(mark) => rest.bytes().position(|byte| byte == mark || byte == b'\n'),
            Separator::Blank => rest.find(char::is_whitespace),
            Separator::None => rest.find('\n'),
        };
        start + end.unwrap_or(rest.len())
    }

    /// The length of the tuple or dictionary that starts here.
    fn group_length(&self) -> Option<usize> {
        let has_strings = self.rest.starts_with('{');
        let (mut depth, mut quote) = (0, None);
        for (at, byte) in self.rest.bytes().enumerate().take_while(|found| found.1 != b'\n') {
            match (quote, byte) {
                (Some(open), _) => quote = quote.filter(|_| byte != open),
                (None, b'\'' | b'"') if has_strings => quote = Some(byte),
                (None, b'(' | b'{') => depth += 1,
                (None, b')' | b'}') if depth == 1 => return Some(at + 1),
                (None, b')' | b'}') => depth -= 1,
                _ => {}
            }
        }
        None
    }

    /// The length of the quoted text that starts here, both quotes included. One that runs over
    /// several lines must end its cell, or a stray quote would swallow rows.
    fn quoted_length(&self, over_lines: bool) -> Option<usize> {
        let (bytes, mut at, mut broken) = (self.rest.as_bytes(), 1, false);
        loop {
            match *bytes.get(at)? {
                b'"' if bytes.get(at + 1) == Some(&b'"') => at += 1,
                b'"' => break,
                b'\n' if !over_lines => return None,
                b'\n' => broken = true,
                _ => {}
            }
            at += 1;
        }
        let ends_cell = || self.rest[at + 1..self.plain_length(at + 1)].trim().is_empty();
        (!broken || ends_cell()).then_some(at + 1)
    }
}

impl Cells {
    /// `is_skipped` tells a comment from a row, given the line without its leading blanks.
    pub fn split(
        text: &str,
        separator: Separator,
        is_skipped: Option<&dyn Fn(&str) -> bool>,
    ) -> Self {
        let mut cells =
            Self { text: String::with_capacity(text.len()), ends: vec![0], ..Self::default() };
        let mut scanner = Scanner { rest: text, line: 1, separator, grouping: true };
        let classes = Class::of_each_byte(separator);
        while !scanner.rest.is_empty() {
            if cells.read_simple_row(&mut scanner, &classes) {
                continue;
            }
            let indented = scanner.rest.starts_with(' ');
            scanner.skip_blanks();
            let line = |rest: &str| rest.find('\n').unwrap_or(rest.len());
            let start = scanner.rest.trim_start_matches('\t');
            if is_comment(start) && is_skipped.is_some_and(|skips| skips(&start[..line(start)])) {
                let comment = scanner.take(line(scanner.rest)).trim();
                cells.comments.push((scanner.line, comment.to_owned()));
            } else if is_empty_row(scanner.rest) {
                scanner.take(line(scanner.rest));
            } else {
                cells.read_row(&mut scanner, indented, is_skipped.is_some());
            }
            scanner.rest = scanner.rest.strip_prefix('\n').unwrap_or(scanner.rest);
            scanner.line += 1;
        }
        cells
    }

    /// Reads a line of simple cells with one separator between each two, as most lines are. Tells
    /// whether it was one.
    fn read_simple_row(&mut self, scanner: &mut Scanner<'_>, classes: &[Class; 256]) -> bool {
        let (cells, length, mut start) = (self.ends.len(), self.text.len(), 0);
        for (at, byte) in scanner.rest.bytes().enumerate() {
            match classes[usize::from(byte)] {
                Class::Simple => continue,
                Class::End if at > start => self.text.push_str(&scanner.rest[start..at]),
                _ => break,
            }
            self.ends.push(self.text.len() as u32);
            start = at + 1;
            if byte == b'\n' {
                let written = (self.ends.len() - cells) as u32;
                let (line, first) = (scanner.line as u32, cells as u32 - 1);
                self.records.push(Record {
                    line,
                    first,
                    filled: written,
                    written,
                    quoted: false,
                    indented: false,
                });
                (scanner.rest, scanner.line) = (&scanner.rest[start..], scanner.line + 1);
                return true;
            }
        }
        self.ends.truncate(cells);
        self.text.truncate(length);
        false
    }

    fn read_row(&mut self, scanner: &mut Scanner<'_>, indented: bool, has_comments: bool) {
        let mut record = Record {
            line: scanner.line as u32,
            first: self.ends.len() as u32 - 1,
            filled: 0,
            written: 0,
            quoted: scanner.rest.starts_with('"'),
            indented,
        };
        scanner.grouping = true;
        loop {
            scanner.skip_blanks();
            if scanner.separator == Separator::Blank {
                let mut next = scanner.rest.chars();
                match (next.next(), next.next()) {
                    (None | Some('\n'), _) => break,
                    (Some('#' | '%'), after)
                        if has_comments && after.is_none_or(char::is_whitespace) =>
                    {
                        scanner.take(scanner.rest.find('\n').unwrap_or(scanner.rest.len()));
                        break;
                    }
                    _ => {}
                }
            }
            record.written += 1;
            if self.read_cell(scanner) {
                record.filled = record.written;
            }
            if let Separator::Mark(_) = scanner.separator
                && !scanner.rest.starts_with('\n')
                && !scanner.rest.is_empty()
            {
                scanner.take(1);
            } else if scanner.separator != Separator::Blank {
                break;
            }
        }
        if record.filled > 0 || record.quoted && record.written == 1 {
            self.records.push(record);
        }
    }

    /// Tells whether the cell holds anything.
    fn read_cell(&mut self, scanner: &mut Scanner<'_>) -> bool {
        let before = self.text.len();
        let mut grouped = 0;
        match scanner.rest.as_bytes().first() {
            Some(b'"') => match scanner.quoted_length(self.unclosed.is_none()) {
                Some(length) => {
                    let inside = &scanner.take(length)[1..length - 1];
                    scanner.line += inside.matches('\n').count();
                    self.text += &composed(inside.replace("\"\"", "\"").trim());
                }
                None => _ = self.unclosed.get_or_insert(scanner.line),
            },
            Some(b'(' | b'{') if scanner.grouping => {
                grouped = scanner.group_length().unwrap_or(0);
                scanner.grouping = grouped > 0;
            }
            _ => {}
        }
        self.text += &composed(scanner.take(scanner.plain_length(grouped)).trim_end());
        self.ends.push(self.text.len() as u32);
        self.text.len() > before
    }

    /// The cell at a position among all.
    #[inline]
    pub fn get(&self, cell: usize) -> &str {
        &self.text[self.ends[cell] as usize..self.ends[cell + 1] as usize]
    }

    /// The cells of the first row, up to the last that is not empty.
    pub fn first_row(&self) -> Vec<String> {
        let cells = self.records.first().map_or(0..0, |row| row.first..row.first + row.filled);
        cells.map(|cell| self.get(cell as usize).to_owned()).collect()
    }
}
