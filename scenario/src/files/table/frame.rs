//! A table with its titles and header set apart from its data.

use super::{Row, Table, number};
use crate::files::column::{Columns, heading};
use crate::files::names::integer;
use crate::files::said::{Header, Separator};
use opinet_model::InputError;
use std::collections::HashSet;

pub(in crate::files) struct Frame<'t> {
    pub table: &'t Table<'t>,
    pub columns: Columns<'t>,
    pub headed: bool,
    /// Whether the first column is the row names that R and pandas write, under no heading.
    pub indexed: bool,
    /// The first row of data, and the rows above it that are no header.
    pub start: usize,
    pub titles: usize,
}

impl<'t> Frame<'t> {
    /// `find` gives the first row of data, unless the scenario does. `is_header` knows a header by
    /// its words, which lets it stand in a comment, or be wider than the rows.
    pub fn new(
        table: &'t Table<'t>,
        find: impl FnOnce() -> Result<usize, InputError>,
        is_header: impl Fn(&[String]) -> bool,
    ) -> Result<Self, InputError> {
        let file = table.file;
        let start = table.said_start().map_or_else(find, Ok)?;
        if start >= table.len() {
            return Err(file.error(
                table.last().line(),
                "there are no rows of data; check that it is the right file",
            ));
        }
        let first = table.row(start);
        let mut widths: Vec<usize> = table.rows_from(start).map(Row::len).collect();
        let middle = widths.len() / 2;
        let usual = *widths.select_nth_unstable(middle).1;
        let widest = widths.into_iter().max().unwrap_or(0);

        let above = start.checked_sub(1).map(|index| table.row(index));
        let words = |row: Row<'_>| {
            (0..row.written()).map(|column| row.cell(column).to_owned()).collect::<Vec<_>>()
        };
        let comment = table.comments().iter().rfind(|comment| match file.said.header {
            Some(Header::Line(line)) => comment.0 == line,
            said => said.is_none() && comment.0 < first.line(),
        });
        let commented = comment.map(|(line, text)| {
            let text = text.trim_start_matches(['#', '%']).trim_start_matches(' ');
            (*line, table.cells_of(text))
        });
        let mut frame = Self {
            table,
            columns: Columns {
                file,
                line: first.line(),
                headings: vec![String::new(); usual],
                margin: table.margin,
            },
            headed: false,
            indexed: false,
            start,
            titles: start,
        };
        let header = match (above, commented) {
            (_, Some(said)) if file.said.header.is_some() => Some(said),
            (Some(row), _) if frame.has_row_names(row, usual, &is_header)? => {
                Some((row.line(), [vec![String::new()], words(row)].concat()))
            }
            (Some(row), _)
                if (usual..=widest).contains(&row.len())
                    || row.written() == first.written() && row.len() > 1
                    || is_header(&words(row))
                        && (table.separator != Separator::Blank || row.len() <= widest) =>
            {
                Some((row.line(), words(row)))
            }
            (_, commented) => {
                commented.filter(|(_, cells)| cells.len() == usual && is_header(cells))
            }
        };
        if let Some((line, mut headings)) = header {
            headings.truncate(widest.max(
                headings.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1),
            ));
            frame.titles -= usize::from(above.is_some_and(|row| row.line() == line));
            (frame.headed, frame.columns.line, frame.columns.headings) = (true, line, headings);
        }
        // pandas and R give an index these headings when they have read one back.
        let unnamed =
            |cell: &String| cell.is_empty() || heading(cell) == "unnamed0" || cell == "...1";
        let corner = frame.columns.headings.first().filter(|_| frame.headed && frame.width() > 1);
        frame.indexed = file.said.row_names.unwrap_or(corner.is_some_and(unnamed));
        frame.check_widths()?;
        if frame.titles > 0 {
            let line = table.row(frame.titles - 1).line();
            file.note(if line == 1 {
                "skipped line 1".to_owned()
            } else {
                format!("skipped up to line {line}")
            });
        }
        Ok(frame)
    }

    /// R's `write.table` leaves the corner out, so its header is one cell short.
    fn has_row_names(
        &self,
        above: Row<'_>,
        width: usize,
        is_header: &impl Fn(&[String]) -> bool,
    ) -> Result<bool, InputError> {
        if above.len() + 1 != width || above.len() == 0 {
            return Ok(false);
        }
        if let Some(said) = self.table.file.said.row_names {
            return Ok(said);
        }
        // Between single spaces, pandas's empty corner shows as one before the header.
        if self.table.separator == Separator::Blank
            && above.record.indented
            && self.rows().all(|row| !row.record.indented)
            && self.is_distinct(0)
        {
            return Ok(true);
        }
        // A spreadsheet may quote everything, but R quotes only text.
        let quoted = above.record.quoted && self.rows().all(|row| row.record.quoted);
        let known = self.table.said_start().is_some()
            || is_header(&above.cells().map(str::to_owned).collect::<Vec<_>>());
        if !(quoted
            && (known
                || self.is_distinct(0)
                    && (above.len() > 1 || self.table.separator == Separator::Blank))
            || known && self.is_distinct(0))
        {
            return Ok(false);
        }
        // Without the quotes, a last column of numbers may be what lacks a heading instead.
        let is_text = |column| self.cells(column).all(|cell| !number::is_meant(cell));
        if quoted || is_text(width - 1) && !is_text(0) || width == 2 && is_text(0) {
            return Ok(true);
        }
        let problem = format!(
            "the header is one cell short, so rows may start with row names, or the last column may lack a heading; set `{}` to true, or add the heading, and write decimals with a point",
            self.table.file.key("row_names")
        );
        Err(self.table.file.error(above.line(), problem))
    }

    fn check_widths(&self) -> Result<(), InputError> {
        let width = self.width();
        // Readers look down every column, which must not take far longer than reading the file.
        let written: usize = self.rows().map(Row::written).sum();
        if width.saturating_mul(self.rows().len()) > 20 * written + 1_000_000 {
            let problem = format!(
                "there are {width} columns, but the rows have far fewer cells; make all rows alike"
            );
            return Err(self.table.file.error(self.columns.line, problem));
        }
        let misfits = |row: &Row<'_>| row.len() > width || !self.headed && row.written() < width;
        let Some(row) = self.rows().find(misfits) else { return Ok(()) };
        let hint = match self.table.separator {
            Separator::Mark(b',') if row.len() > width => ", and write decimals with a point",
            Separator::Blank if row.len() > width => ", and put names with spaces in quotes",
            _ => "",
        };
        let problem = format!(
            "this row has {} cells where {width} are expected; make all rows alike{hint}",
            row.len()
        );
        Err(self.table.file.error(row.line(), problem))
    }

    pub fn width(&self) -> usize {
        self.columns.headings.len()
    }

    /// The columns besides any row names.
    pub fn data_columns(&self) -> std::ops::Range<usize> {
        usize::from(self.indexed).min(self.width())..self.width()
    }

    pub fn rows(
        &self,
    ) -> impl ExactSizeIterator<Item = Row<'t>> + DoubleEndedIterator + Clone + use<'t> {
        self.table.rows_from(self.start)
    }

    pub fn cells(&self, column: usize) -> impl ExactSizeIterator<Item = &'t str> + Clone + use<'t> {
        self.rows().map(move |row| row.cell(column))
    }

    /// Whether a column holds numbers, if perhaps with a slip among them.
    pub fn is_numeric(&self, column: usize) -> bool {
        let filled = self.cells(column).filter(|cell| !cell.is_empty());
        filled.map(|cell| if number::is_meant(cell) { 1 } else { -1 }).sum::<i64>() > 0
    }

    pub fn is_distinct(&self, column: usize) -> bool {
        let mut seen = HashSet::new();
        self.cells(column).all(|cell| seen.insert(cell))
    }

    /// The values of a column of whole numbers.
    pub fn integers(&self, column: usize) -> Option<Vec<i128>> {
        self.cells(column).map(integer).collect()
    }

    /// Whether a column only counts the rows, from 0 or from 1.
    pub fn counts_rows(&self, column: usize) -> bool {
        (0..2).any(|first| {
            self.cells(column).zip(first..).all(|(cell, count)| integer(cell) == Some(count))
        })
    }

    pub fn numbers(&self, column: usize) -> Result<Vec<f64>, InputError> {
        self.rows().map(|row| self.table.number(row, column)).collect()
    }
}
