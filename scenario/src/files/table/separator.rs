//! Works out what separates a table's cells.

use super::number;
use super::split::{Cells, is_comment};
use crate::files::File;
use crate::files::said::Separator;
use opinet_model::InputError;

/// This many rows decide. A later row that does not fit them is refused for its width.
const SAMPLE_ROWS: usize = 2000;
const MARKS: [char; 4] = ['\t', ';', '|', ','];

/// A row, and what is left of it without the text in quotes and brackets.
struct Sample<'a> {
    line: usize,
    text: &'a str,
    bare: String,
}

fn samples(text: &str) -> Vec<Sample<'_>> {
    let (mut samples, mut quoted): (Vec<Sample<'_>>, bool) = (Vec::new(), false);
    for (text, line) in text.lines().zip(1..) {
        if !quoted {
            if samples.len() == SAMPLE_ROWS {
                break;
            }
            if is_comment(text.trim()) || text.chars().all(|c| ",;\t\" ".contains(c)) {
                continue;
            }
            samples.push(Sample { line, text, bare: String::new() });
        }
        let Some(Sample { bare, .. }) = samples.last_mut() else { continue };
        let mut depth = 0;
        for c in text.chars() {
            // A doubled quote closes and opens again, so what was just closed may reopen.
            let starts_cell = || bare.ends_with([' ', '\t', ';', '|', ',', '"']) || bare.is_empty();
            match c {
                '"' if quoted => quoted = false,
                _ if quoted => {}
                '(' | '{' if depth > 0 => depth += 1,
                ')' | '}' if depth > 0 => depth -= 1,
                _ if depth > 0 => {}
                _ => {
                    if starts_cell() {
                        (quoted, depth) = (c == '"', i32::from("({".contains(c)));
                    }
                    bare.push(c);
                }
            }
        }
        bare.truncate(bare.find(" # ").unwrap_or(bare.len()));
    }
    samples
}

/// Whether the commas of a line such as `a b 0,5` are all inside numbers between blanks.
fn has_decimal_commas_between_blanks(line: &str) -> bool {
    let words: Vec<&str> = line.split_whitespace().collect();
    let numeric = words.iter().all(|word| number::parse(word).is_some());
    (words.len() > 2 || words.len() == 2 && numeric)
        && words.iter().filter(|word| word.contains(',')).all(|word| is_decimal(word))
}

fn is_decimal(cell: &str) -> bool {
    !cell.starts_with(',')
        && !cell.ends_with(',')
        && number::is_meant(cell)
        && cell.matches(',').count() == 1
}

fn count(bare: &str, mark: char) -> usize {
    match mark {
        ',' if has_decimal_commas_between_blanks(bare) => 0,
        // Tabs that only indent a line, or follow another mark, separate nothing.
        '\t' => {
            bare.trim().split('\t').rev().skip(1).filter(|cell| !cell.ends_with([',', ';'])).count()
        }
        _ => bare.matches(mark).count(),
    }
}

/// The rows that have the most usual number of `mark`.
fn regularity(samples: &[Sample<'_>], mark: char) -> usize {
    let mut counts: Vec<usize> = samples.iter().map(|sample| count(&sample.bare, mark)).collect();
    counts.retain(|&count| count > 0);
    counts.sort_unstable();
    counts.chunk_by(|a, b| a == b).map(<[usize]>::len).max().unwrap_or(0)
}

pub(super) fn detect(file: &File, text: &str) -> Result<Separator, InputError> {
    let samples = samples(text);
    let Some(last) = samples.last() else { return Ok(Separator::Blank) };
    // What stands before NetworkX's dictionary is the separator, whatever the names hold.
    if let Some(before) = last.bare.trim_end().strip_suffix('{') {
        let mark = MARKS.into_iter().find(|&mark| before.trim_end_matches(' ').ends_with(mark));
        return Ok(mark.map_or(Separator::Blank, |mark| Separator::Mark(mark as u8)));
    }
    let splits_most = |&mark: &char| {
        let rows = samples.iter().filter(|sample| count(&sample.bare, mark) > 0).count();
        2 * rows + usize::from(count(&last.bare, mark) > 0) > samples.len()
    };
    let mut marks = MARKS.into_iter().filter(splits_most);
    let Some(mut chosen) = marks.next() else { return Ok(Separator::Blank) };
    // Cells hardly ever hold tabs, but may hold any other mark.
    for rival in marks.filter(|_| !splits_most(&'\t')) {
        let commas_are = |test: fn(&str) -> bool| {
            let rows = samples.iter().filter(|sample| sample.bare.contains(chosen));
            let mut cells = rows.flat_map(|sample| sample.bare.split(chosen));
            rival == ',' && cells.all(|cell| !cell.contains(',') || test(cell.trim()))
        };
        if commas_are(is_decimal) {
            continue;
        }
        match regularity(&samples, chosen).cmp(&regularity(&samples, rival)) {
            std::cmp::Ordering::Greater => {}
            std::cmp::Ordering::Less => chosen = rival,
            // As in `Doe, Jane`.
            _ if commas_are(|cell| {
                is_decimal(cell) || cell.matches(',').count() == 1 && cell.contains(", ")
            }) => {}
            _ => return Err(either(file, last, [chosen, rival])),
        }
    }
    Ok(Separator::Mark(chosen as u8))
}

fn either(file: &File, sample: &Sample<'_>, marks: [char; 2]) -> InputError {
    let [first, second] = marks.map(|mark| {
        crate::words::listed(
            Cells::split(sample.text, Separator::Mark(mark as u8), None).first_row(),
        )
    });
    let problem = format!(
        "the cells here may be {first} or else {second}; set `{}` to \"{}\" or \"{}\"",
        file.key("separator"),
        marks[0],
        marks[1]
    );
    file.error(sample.line, problem)
}
