//! Square tables: finds the labels and the entries of a matrix of links or of latencies.

use super::column::heading;
use super::names::{integer, likeness};
use super::said::Separator;
use super::table::{OPENING_ROWS, Row, Table, number};
use opinet_model::InputError;
use std::collections::{HashMap, HashSet};

pub(super) fn is_missing(cell: &str) -> bool {
    ["", "-", "–", "—", "?", "x", "na", "n/a", "#n/a", "nan", "null", "none", "inf"]
        .iter()
        .any(|mark| cell.eq_ignore_ascii_case(mark))
}

/// An entry may have a unit, as in `20 ms`.
fn is_text(cell: &str) -> bool {
    !is_missing(cell) && !number::is_meant(cell)
}

pub(super) struct Square<'t> {
    pub table: &'t Table<'t>,
    start: usize,
    pub size: usize,
    /// One for each row, if the file has any.
    pub labels: Option<Vec<String>>,
    /// Whether the columns have those labels too, or numbers in their place.
    pub headed: bool,
    /// Whether each row starts with its label.
    pub labelled: bool,
    /// Whether the header and the rows name the same sites.
    pub matched: bool,
    /// What the header has above the labels.
    pub corner: String,
    /// The rows above the header.
    pub titles: usize,
    /// The table's column for each column of entries.
    columns: Vec<usize>,
    /// The position among those of each row's own site.
    own: Vec<usize>,
    /// The entries that rows of an upper triangle leave out, beyond those left of the diagonal.
    staircase: Option<usize>,
}

/// The first row of entries.
fn find_start(table: &Table<'_>) -> usize {
    let has_entries = |row: Row<'_>| {
        let texts = row.cells().skip(1).filter(|cell| is_text(cell)).count();
        row.cells().any(|cell| number::is_meant(cell) && !is_missing(cell))
            && (row.len() == 1
                || 2 * texts < row.len() - 1
                || row.cells().map(is_text).eq(table.last().cells().map(is_text)))
    };
    let first = table.rows_from(0).take(OPENING_ROWS).position(has_entries).unwrap_or(0);
    // A triangle's first row may have nothing but its label.
    if first >= 2
        && table
            .row(first - 2)
            .cells()
            .any(|cell| cell == table.row(first - 1).cell(0) && is_text(cell))
        && table.row(first - 1).cells().skip(1).all(is_missing)
    {
        return first - 1;
    }
    // Sites that are only numbered have a header like a row of entries.
    let (top, below) = (table.row(first), table.rows_from(first + 1));
    let count = below.len();
    let headings = || top.cells().skip(top.len().saturating_sub(count));
    let is_numbered = count > 1
        && (count..=count + 1).contains(&top.len())
        && headings().all(|cell| integer(cell).is_some())
        && headings().collect::<HashSet<_>>().len() == count;
    let has_corner = top.len() > count;
    let has_labels = || below.clone().any(|row| row.written() > count && !row.cell(0).is_empty());
    let is_header = match has_corner {
        // `,5` over `6,` is a matrix with an empty diagonal.
        true => {
            is_numbered
                && !number::is_meant(top.cell(0))
                && has_labels()
                && (top.counts_columns(1)
                    || headings().collect::<HashSet<_>>()
                        == below.clone().map(|row| row.cell(0)).collect())
        }
        // A matrix with labels has one column more than rows, so its first row is never this short.
        false => is_numbered && below.clone().any(|row| row.written() >= count),
    };
    first + usize::from(is_header)
}

impl<'t> Square<'t> {
    pub fn new(table: &'t Table<'t>) -> Result<Self, InputError> {
        let start = table.said_start().unwrap_or_else(|| find_start(table));
        let (file, rows) = (table.file, table.rows_from(start));
        let (size, width) = (rows.len(), rows.clone().map(Row::len).max().unwrap_or(0));
        // Labels and notes take a column or two more, and a triangle may lack its diagonal.
        if size == 0
            || width + 1 < size
            || width > 2 * size + 2
            || 4 * rows.clone().map(Row::written).sum::<usize>() < size * size
        {
            let line = table.row(start.min(table.len() - 1)).line();
            return Err(file.error(
                line,
                format!("there are {size} rows of up to {width} cells; make the matrix square"),
            ));
        }
        let mut header = start
            .checked_sub(1)
            .map(|index| table.row(index))
            .filter(|row| row.len() >= size.max(2));
        let is_words = |&column: &usize| {
            let mut cells = rows.clone().map(|row| row.cell(column));
            cells.clone().any(is_text)
                && (column == 0 || cells.all(|cell| cell.is_empty() || is_text(cell)))
        };
        let texts: Vec<usize> = (0..width).filter(is_words).collect();
        let written = rows.clone().map(Row::written).max().unwrap_or(0);
        let has_corner = header.is_some_and(|row| row.len() == size + 1 && row.cell(0).is_empty());
        let numbered = texts.is_empty()
            && (width == size + 1 || has_corner && written > size)
            && rows.clone().all(|row| integer(row.cell(0)).is_some())
            && rows.clone().map(|row| row.cell(0)).collect::<HashSet<_>>().len() == size;
        let label_column = match file.said.row_names {
            Some(said) => said.then_some(texts.first().copied().unwrap_or(0)),
            None => texts.first().copied().or(numbered.then_some(0)),
        };
        let is_entry = |column: &usize| {
            Some(*column) != label_column
                && (label_column.is_none() || texts.binary_search(column).is_err())
        };
        let columns: Vec<usize> = (0..).filter(is_entry).take(size).collect();
        let mut square = Self {
            table,
            start,
            size,
            labels: label_column
                .map(|column| rows.clone().map(|row| row.cell(column).to_owned()).collect()),
            headed: false,
            matched: false,
            labelled: label_column.is_some(),
            corner: String::new(),
            titles: start,
            own: (0..size).collect(),
            staircase: None,
            columns,
        };
        square.check_shape(|length| (0..length).filter(is_entry).count())?;
        // Between blanks, a title has as many cells as words.
        header.take_if(|row| {
            table.separator == Separator::Blank && !square.labelled && row.len() > size
        });
        if let Some(header) = header {
            square.take_header(header, label_column)?;
        }
        Ok(square)
    }

    /// Rows must be whole, or else shorten step by step as those of a triangle do.
    fn check_shape(&mut self, entries_in: impl Fn(usize) -> usize) -> Result<(), InputError> {
        let (size, rows) = (self.size, self.table.rows_from(self.start));
        let lengths: Vec<usize> = rows.clone().map(|row| entries_in(row.written())).collect();
        let steps =
            |length: &dyn Fn(usize) -> usize| (0..size).all(|row| lengths[row] == length(row));
        self.staircase = (0..2).find(|&gap| size > 1 && steps(&|row| size - row - gap));
        let lower = steps(&|row| row + 1) || steps(&|row| row);
        for (site, row) in rows.enumerate().filter(|_| self.staircase.is_none() && !lower) {
            // An empty diagonal makes the last row look one short.
            let excused =
                site + 1 == size && lengths[site] + 1 == size && is_missing(self.cell(0, 0));
            if entries_in(row.len()) > size || lengths[site] < size && !excused {
                let problem = format!(
                    "this row has {} entries, but the matrix has {size} rows; make it square, with 0 where there is nothing",
                    entries_in(row.len())
                );
                return Err(self.table.file.error(row.line(), problem));
            }
        }
        Ok(())
    }

    fn take_header(
        &mut self,
        header: Row<'_>,
        label_column: Option<usize>,
    ) -> Result<(), InputError> {
        // A header without its corner, or with a corner of several words, is aligned on the right.
        let aligned =
            self.table.separator != Separator::Blank && header.len() > self.columns[self.size - 1];
        let headings: Vec<&str> = match aligned {
            true => self.columns.iter().map(|&column| header.cell(column)).collect(),
            false => header.cells().skip(header.len() - self.size).collect(),
        };
        self.corner = match label_column {
            Some(column) if aligned => header.cell(column).to_owned(),
            _ => header.cells().take(header.len() - self.size).collect::<Vec<_>>().join(" "),
        };
        (self.headed, self.titles) = (true, self.start - 1);
        let counts = |cells: &mut dyn Iterator<Item = &str>, first| {
            cells
                .zip(first..)
                .all(|(cell, count)| integer(cell.trim_start_matches(['V', 'X'])) == Some(count))
        };
        let is_counter =
            |cells: &[&str]| (0..2).any(|first| counts(&mut cells.iter().copied(), first));
        let Some(labels) = &self.labels else {
            self.labels = Some(headings.into_iter().map(str::to_owned).collect());
            return Ok(());
        };
        let by_key = |key: &dyn Fn(&str) -> String| {
            let mut columns: HashMap<String, usize> =
                headings.iter().map(|cell| key(cell)).zip(0..).collect();
            labels.iter().map(|label| columns.remove(&key(label))).collect::<Option<Vec<usize>>>()
        };
        // R puts an `X` before a heading that starts with a digit.
        let loosely = |cell: &str| {
            heading(cell.strip_prefix('X').filter(|rest| integer(rest).is_some()).unwrap_or(cell))
        };
        if let Some(own) =
            by_key(&str::to_owned).or_else(|| by_key(&likeness)).or_else(|| by_key(&loosely))
        {
            (self.own, self.matched) = (own, true);
            return Ok(());
        }
        let labels: Vec<&str> = labels.iter().map(String::as_str).collect();
        let known: HashSet<&str> = labels.iter().copied().collect();
        match (is_counter(&labels), is_counter(&headings)) {
            (_, true) => {}
            (true, false) => self.labels = Some(headings.into_iter().map(str::to_owned).collect()),
            _ if headings
                .iter()
                .zip(&labels)
                .any(|(column, row)| column != row && known.contains(column)) =>
            {
                let problem = "the columns are in another order than the rows, and not all names match; spell them alike";
                return Err(self.table.file.error(header.line(), problem));
            }
            _ => self.headed = headings.iter().any(|cell| known.contains(cell)),
        }
        Ok(())
    }

    pub fn row(&self, site: usize) -> Row<'t> {
        self.table.row(self.start + site)
    }

    /// The table's column of an entry, unless a triangle leaves it out.
    pub fn column(&self, from: usize, to: usize) -> Option<usize> {
        let left_out = self.staircase.map_or(0, |gap| from + gap);
        Some(self.columns[self.own[to].checked_sub(left_out)?])
    }

    pub fn cell(&self, from: usize, to: usize) -> &'t str {
        self.column(from, to).map_or("", |column| self.row(from).cell(column))
    }

    /// Whether the diagonal holds nothing but zeros and gaps.
    pub fn is_hollow(&self) -> bool {
        (0..self.size)
            .map(|site| self.cell(site, site))
            .all(|cell| is_missing(cell) || number::parse(cell) == Some(0.0))
    }

    /// Whether one side of the diagonal has only cells that are `absent`, and the other does not.
    pub fn is_triangular(&self, absent: impl Fn(&str) -> bool) -> bool {
        let side = |flip: bool| {
            let mut pairs = (0..self.size)
                .flat_map(|a| (0..a).map(move |b| if flip { (b, a) } else { (a, b) }));
            pairs.all(|(from, to)| absent(self.cell(from, to)))
        };
        side(false) != side(true)
    }

    /// Refuses a bare triangle that may have been written without its diagonal.
    pub fn check_diagonal(&self) -> Result<(), InputError> {
        if self.headed && self.labelled || self.is_hollow() || !self.is_triangular(is_missing) {
            return Ok(());
        }
        let problem = format!(
            "this triangle may be of {} sites, or of {} without its diagonal; write a diagonal of zeros, or label its rows and columns",
            self.size,
            self.size + 1
        );
        Err(self.table.file.error(self.row(0).line(), problem))
    }
}
