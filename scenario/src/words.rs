//! Numbers and names as people read them.

use opinet_model::excerpt;
use std::borrow::Cow;

/// `count` with its thousands grouped.
pub fn grouped(count: u64) -> String {
    match count {
        0..1000 => count.to_string(),
        _ => format!("{},{:03}", grouped(count / 1000), count % 1000),
    }
}

/// `count` and the noun, whose plural is given after a bar if it does not just add an s.
pub fn counted(count: u64, noun: &str) -> String {
    let (one, many) = noun
        .split_once('|')
        .map_or((noun, format!("{noun}s")), |(one, many)| (one, many.to_owned()));
    format!("{} {}", grouped(count), if count == 1 { one } else { &many })
}

/// `value` to at most `digits` significant digits.
pub fn figure(value: f64, digits: usize) -> String {
    let rounded: f64 = format!("{value:.*e}", digits - 1).parse().unwrap_or(value);
    if rounded == 0.0 || (1e-3..1e7).contains(&rounded.abs()) {
        rounded.to_string()
    } else {
        format!("{rounded:e}")
    }
}

/// A user's text as a cell that no spreadsheet takes for a formula.
pub fn text_cell(text: &str) -> Cow<'_, str> {
    let formula =
        text.trim_start().starts_with(['=', '+', '-', '@']) || text.starts_with(['\t', '\r']);
    if formula && !text.parse::<f64>().is_ok_and(f64::is_finite) {
        format!("'{text}").into()
    } else {
        text.into()
    }
}

/// The first few of `names` in backticks, and how many more there are.
pub(crate) fn listed<Name: AsRef<str>>(names: impl IntoIterator<Item = Name>) -> String {
    const SHOWN: usize = 5;
    let mut names = names.into_iter();
    let shown: Vec<String> =
        names.by_ref().take(SHOWN).map(|name| format!("`{}`", excerpt(name.as_ref()))).collect();
    match names.count() {
        0 => shown.join(", "),
        more => format!("{} and {} more", shown.join(", "), grouped(more as u64)),
    }
}
