//! Finds the column of an edge list's weights, and tells it from one of times.

use super::ASIDE;
use crate::files::column::heading;
use crate::files::graph::attributes::{WEIGHT, warn_of_unused};
use crate::files::table::{Frame, number};
use opinet_model::InputError;
use std::collections::HashSet;

/// Seconds since 1970 that fall between 1985 and 2100.
const UNIX_TIMES: std::ops::Range<f64> = 5e8..4e9;

/// Whether a column holds Unix times, in any unit from seconds to nanoseconds, or days as `20200105`.
pub(super) fn holds_instants(frame: &Frame<'_>, column: usize) -> bool {
    let all = |test: &dyn Fn(f64) -> bool| {
        frame.cells(column).all(|cell| number::parse(cell).is_some_and(test))
    };
    let is_day = |value: f64| {
        (19e6..21e6).contains(&value)
            && (101.0..=1231.0).contains(&(value % 1e4))
            && (1.0..=31.0).contains(&(value % 100.0))
    };
    all(&is_day)
        || [1.0, 1e3, 1e6, 1e9]
            .iter()
            .any(|scale| all(&|value| UNIX_TIMES.contains(&(value / scale))))
}

pub(super) fn is_date(cell: &str) -> bool {
    cell.starts_with(|c: char| c.is_ascii_digit())
        && (cell.matches(['-', '/', '.']).count() >= 2 || cell.contains(':'))
        && number::parse(cell).is_none()
}

/// The column of weights among `free`. `by_heading` is whether the header named the ends.
pub(super) fn weight(
    frame: &Frame<'_>,
    free: &[usize],
    is_konect: bool,
    by_heading: bool,
) -> Result<Option<usize>, InputError> {
    let (columns, file) = (&frame.columns, frame.table.file);
    let may_weigh = |&column: &usize| {
        frame.is_numeric(column) || heading(&columns.headings[column]) == "weight"
    };
    let settled = columns.settle(&WEIGHT, free.iter().copied().filter(may_weigh))?;
    if settled.is_some() || file.said.pick(WEIGHT.key).is_some() {
        return Ok(settled);
    }
    if is_konect {
        return Ok(free.first().copied());
    }
    let is_number = |&column: &usize| frame.is_numeric(column) && !frame.cells(column).all(is_date);
    let numeric: Vec<usize> = free
        .iter()
        .copied()
        .filter(is_number)
        .filter(|&column| !ASIDE.knows(&columns.headings[column]))
        .collect();
    let (key, &[column]) = (file.key(WEIGHT.key), &numeric[..]) else {
        warn_of_unused(columns, numeric.into_iter());
        return Ok(None);
    };
    if by_heading && frame.headed || column < 2 || frame.width() > 3 + usize::from(frame.indexed) {
        warn_of_unused(columns, numeric.into_iter());
        return Ok(None);
    }
    let (label, value) = (columns.label(column), columns.value(column));
    if holds_instants(frame, column) {
        file.warn(format!("{label} looks like times, and was ignored; if it holds weights, set `{key}` to {value}, or else to \"none\""));
        return Ok(None);
    }
    // Contacts are listed in the order of time, and the same two nodes meet again.
    let values = frame.integers(column).unwrap_or_default();
    let rise = values.is_sorted() && values.first() < values.last();
    // A few small weights may well be in order by chance.
    let rise_far = rise && values.len() > 2 && values.last() >= Some(&20);
    let meet_again = || {
        let mut pairs = HashSet::new();
        frame.rows().any(|row| {
            let (from, to) = (row.cell(column - 2), row.cell(column - 1));
            !pairs.insert([from, to]) || rise_far && from != to && pairs.contains(&[to, from])
        })
    };
    let are_years = !values.is_empty() && values.iter().all(|year| (1900..2100).contains(year));
    if are_years || rise && meet_again() {
        return Err(file.error(
            columns.line,
            format!("{label} may hold weights, or times; set `{key}` to {value} or to \"none\""),
        ));
    }
    if frame.headed || rise_far {
        file.warn(format!(
            "{label} was taken for weights; set `{key}` to {value} to confirm that, or to \"none\""
        ));
    }
    Ok(Some(column))
}
