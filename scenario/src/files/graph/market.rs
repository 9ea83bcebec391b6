//! Matrix Market: a sparse or dense matrix under a line that says what kind it is.

use super::adjacency::{self, Entry};
use super::attributes::plain_number;
use super::draft::Draft;
use opinet_model::{AgentIndex, InputError, excerpt};

pub(super) fn read(draft: &mut Draft<'_>) -> Result<(), InputError> {
    let file = draft.file;
    file.note("Matrix Market");
    let banner = file.text.trim_start().lines().next().unwrap_or_default().to_lowercase();
    let says = |word: &str| banner.split_whitespace().any(|found| found == word);
    if says("complex") || says("hermitian") {
        return Err(file.error(1, "weights cannot be complex; write the real part"));
    }
    let (dense, skew) = (says("array"), says("skew-symmetric"));
    let mirrored = skew || says("symmetric");
    let mut lines = file
        .text
        .lines()
        .map(str::trim)
        .zip(1..)
        .filter(|(text, _)| !text.is_empty() && !text.starts_with(['%', '#']));
    let (sizes, first_line) = lines.next().unwrap_or(("", 1));
    let sizes: Option<Vec<usize>> =
        sizes.split_whitespace().map(|word| word.parse().ok()).collect();
    let (rows, columns, stated) = match sizes.as_deref() {
        Some(&[rows, columns, entries]) if !dense => (rows, columns, Some(entries)),
        Some(&[rows, columns]) if dense => (rows, columns, None),
        _ => return Err(file.error(first_line, "expected the numbers of rows, columns and, unless it is an array, entries; add that line")),
    };
    let first_column = if rows == columns {
        draft.nodes.declare_numbered("", rows, first_line)?
    } else if mirrored {
        return Err(file.error(first_line, "a symmetric matrix must be square; mend the sizes"));
    } else {
        draft.nodes.declare_numbered("row ", rows, first_line)?;
        draft.nodes.declare_numbered("column ", columns, first_line)?
    };
    // An array lists each column from the top, or from the diagonal if the rest is its mirror.
    let top = |column: usize| if mirrored { column + usize::from(skew) } else { 0 };
    let mut places =
        (0..columns).flat_map(|column| (top(column)..rows).map(move |row| (row, column)));
    let (mut entries, mut count) = (Vec::new(), 0);
    for (text, line) in lines {
        let mut words = text.split_whitespace();
        let mut index = |bound: usize| {
            words.next()?.parse::<usize>().ok()?.checked_sub(1).filter(|&index| index < bound)
        };
        let place = if dense { places.next() } else { index(rows).zip(index(columns)) };
        let weight = words.next().map(plain_number);
        let (Some((row, column)), Some(Some(_)) | None, None) = (place, weight, words.next())
        else {
            let problem = format!(
                "`{}` is not an entry of a matrix of {rows} by {columns}; mend it, or export the file again",
                excerpt(text)
            );
            return Err(file.error(line, problem));
        };
        count += 1;
        let entry = Entry {
            row: row as AgentIndex,
            column: first_column + column as AgentIndex,
            weight: weight.flatten(),
            line,
        };
        entries.extend((entry.weight != Some(0.0)).then_some(entry));
        if mirrored && row != column && entry.weight != Some(0.0) {
            let weight = entry.weight.map(|weight| if skew { -weight } else { weight });
            entries.push(Entry { row: entry.column, column: entry.row, weight, line });
        }
    }
    if stated.map_or_else(|| places.next().is_some(), |stated| stated != count) {
        return Err(file.error(first_line, format!("the file has {count} entries, which is not what this line says; it may be cut short")));
    }
    adjacency::add_entries(draft, entries, rows != columns)
}
