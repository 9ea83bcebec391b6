//! Delimited text, and the numbers and headings in its cells.

use unicode_normalization::UnicodeNormalization;

/// The cells of one line, of which there is at least one.
#[derive(PartialEq)]
pub(super) struct Row {
    pub cells: Vec<String>,
}

impl Row {
    /// The cell in `column`, which is empty beyond the row's end.
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }

    /// The column whose heading is the earliest of `names` to appear.
    pub fn column(&self, names: &[&str]) -> Option<usize> {
        let headings: Vec<String> = self.cells.iter().map(|cell| heading(cell)).collect();
        names.iter().find_map(|name| headings.iter().position(|heading| heading == name))
    }
}

/// At least one row.
pub(super) struct Table {
    pub rows: Vec<Row>,
    pub delimiter: u8,
}

impl Table {
    pub fn parse(text: &str, mut declared: Option<u8>) -> Option<Self> {
        let mut lines = Vec::new();
        for line in text.lines() {
            match line.trim().trim_start_matches('"').as_bytes() {
                [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', rest @ ..] if lines.is_empty() => {
                    declared = Some(rest.first().copied().filter(u8::is_ascii).unwrap_or(b'\t'));
                }
                _ if is_comment(line.trim()) => {}
                rest if rest.iter().all(|byte| b",;\t\" ".contains(byte)) => {}
                _ => lines.push(line),
            }
        }
        let delimiter =
            declared.unwrap_or_else(|| delimiter(&lines[lines.len().saturating_sub(200)..]));
        let mut rows = split(&lines, delimiter)?;
        let indent = |row: &Row| row.cells.iter().position(|cell| !cell.is_empty());
        let margin = rows.iter().filter_map(indent).min()?;
        rows.iter_mut().for_each(|row| drop(row.cells.drain(..margin)));
        Some(Self { rows, delimiter })
    }

    /// Drops the row and column numbers that pandas and R write beside an empty corner.
    pub fn without_index(mut self) -> Self {
        let (header, data) = (&self.rows[0], &self.rows[1..]);
        let counts_from = |first: usize| {
            data.iter()
                .zip(first..)
                .all(|(row, n)| row.cells.len() > 1 && row.cell(0).parse() == Ok(n))
        };
        if header.cell(0).is_empty() && !data.is_empty() && (0..2).any(counts_from) {
            if header.cells[1..].iter().enumerate().all(|(n, cell)| cell.parse() == Ok(n)) {
                self.rows.remove(0);
            }
            self.rows.iter_mut().for_each(|row| _ = row.cells.remove(0));
        }
        self
    }

    /// The row above the first that `is_data`, and the rows from that one on.
    pub fn header_and_data(
        &self,
        is_data: impl Fn(&Row) -> bool,
    ) -> Option<(Option<&Row>, &[Row])> {
        let (above, data) = self.rows.split_at(self.rows.iter().position(is_data)?);
        Some((above.last(), data))
    }
}

fn split(lines: &[&str], delimiter: u8) -> Option<Vec<Row>> {
    let mut joined = String::new();
    for line in lines {
        // The CSV reader takes a quote for one only at the very start of a cell.
        let (mut quoted, mut starting) = (false, true);
        for c in line.chars() {
            let c = if delimiter == b' ' && !quoted && c.is_whitespace() { ' ' } else { c };
            if !(starting && c == ' ') {
                quoted ^= c == '"';
                starting = !quoted && c == char::from(delimiter);
                joined.push(c);
            }
        }
        joined.push('\n');
    }
    let mut builder = csv::ReaderBuilder::new();
    builder.has_headers(false).flexible(true).delimiter(delimiter);
    let mut rows = Vec::new();
    for record in builder.from_reader(joined.as_bytes()).records() {
        let record = record.ok()?;
        let mut cells: Vec<String> = record
            .iter()
            .map(|cell| cell.trim().nfc().collect())
            .take_while(|cell| delimiter != b' ' || cell != "#" && cell != "%")
            .collect();
        if let Some(last) = cells.iter().rposition(|cell| !cell.is_empty()) {
            cells.truncate(last + 1);
            rows.push(Row { cells });
        }
    }
    Some(rows)
}

fn is_comment(line: &str) -> bool {
    let errors = ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!"];
    (line.starts_with(['#', '%']) || line.starts_with("```"))
        && !errors.iter().any(|error| line.starts_with(error))
}

/// The first of tab, semicolon, bar and comma that most lines have, or else blank space.
fn delimiter(lines: &[&str]) -> u8 {
    let separates = |line: &str, mark: u8| {
        let line = if mark == b'\t' { line.trim() } else { line };
        let line = line.split(" # ").next().unwrap_or(line);
        line.split('"').step_by(2).any(|unquoted| unquoted.contains(char::from(mark)))
            && !(mark == b',' && has_decimal_commas(line))
    };
    let is_common = |&mark: &u8| {
        let count = lines.iter().filter(|line| separates(line, mark)).count();
        // The last line breaks a tie.
        2 * count + usize::from(lines.last().is_some_and(|line| separates(line, mark)))
            > lines.len()
    };
    b"\t;|,".iter().copied().find(is_common).unwrap_or(b' ')
}

/// Whether the commas of a line such as `a b 0,5` are all inside numbers between blanks.
fn has_decimal_commas(line: &str) -> bool {
    let decimal =
        |word: &str| !word.ends_with(',') && !word.starts_with(',') && number(word).is_some();
    let words: Vec<&str> = line.split_whitespace().collect();
    (words.len() > 2 || words.len() == 2 && words.iter().all(|word| number(word).is_some()))
        && words.iter().all(|word| !word.contains(',') || decimal(word))
}

/// A heading in lower case, without a unit in brackets, spaces or punctuation.
pub(super) fn heading(cell: &str) -> String {
    let name = cell.split(['(', '[']).next().unwrap_or(cell);
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// The value of a cell with a decimal point or a decimal comma.
pub(super) fn number(cell: &str) -> Option<f64> {
    let plain = cell.strip_prefix('\'').unwrap_or(cell).replace(',', ".").replace('−', "-");
    plain.parse().ok().filter(|number: &f64| number.is_finite())
}

/// Whether a cell holds a number, or seems meant to.
pub(super) fn is_numeric(cell: &str) -> bool {
    let digits = cell.trim_start_matches(['+', '-', '−', '.', '\'', '(']);
    let spelled = ["nan", "inf", "infinity", "na", "n/a", "null", "none"];
    spelled.iter().any(|word| digits.eq_ignore_ascii_case(word))
        || number(cell).is_some()
        || cell.starts_with('#') && cell.ends_with(['!', '?', 'A'])
        || digits.starts_with(|c: char| c.is_ascii_digit())
            && digits.chars().filter(|c| c.is_alphabetic()).count() <= 2
}
