//! A square table of measured times, turned into the latency of each link.

use super::File;
use super::column::heading;
use super::names::{By, Names, integer};
use super::square::{Square, is_missing};
use super::table::Table;
use crate::words::{counted, listed};
use opinet_model::network::Wiring;
use opinet_model::{InputError, excerpt};

/// A unit of time.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Unit {
    pub name: &'static str,
    pub per_second: f64,
    /// The words for it, between spaces.
    spellings: &'static str,
}

const MILLISECONDS: Unit =
    Unit { name: "ms", per_second: 1e3, spellings: "ms msec millis milliseconds" };
pub(crate) const UNITS: [Unit; 3] = [
    MILLISECONDS,
    Unit { name: "s", per_second: 1.0, spellings: "s sec secs seconds" },
    Unit { name: "us", per_second: 1e6, spellings: "us µs μs usec micros microseconds" },
];

impl Unit {
    /// In capitals, `US` is a country.
    fn spelled(word: &str) -> Option<Unit> {
        let lower = word.to_lowercase();
        let spells = |unit: &Unit| unit.spellings.split(' ').any(|spelling| spelling == lower);
        UNITS.into_iter().find(spells).filter(|_| word != "US")
    }

    /// The unit in a text such as `RTT (s)`, `rtt_us` or `times in seconds`.
    fn named_in(text: &str) -> Option<Unit> {
        let words: Vec<&str> =
            text.split([' ', ',', ';', ':', '.']).filter(|word| !word.is_empty()).collect();
        words.iter().enumerate().find_map(|(at, word)| {
            let bracketed =
                word.strip_suffix([')', ']']).and_then(|word| word.rsplit_once(['(', '[']));
            let before = at.checked_sub(1).map_or("", |at| words[at]).to_lowercase();
            let bare = word.trim_matches(['(', ')', '[', ']']);
            Unit::spelled(match bracketed {
                // As in `site(s)`.
                Some((stem, "s" | "S"))
                    if !["", "rtt", "latency", "time"].contains(&heading(stem).as_str()) =>
                {
                    return None;
                }
                Some((_, inside)) => inside,
                None if ["in", "(in", "unit", "units", "rtt", "latency"]
                    .contains(&before.as_str()) =>
                {
                    bare
                }
                None if words.len() == 1 && !word.contains(['_', '/']) => bare,
                None => word.rsplit_once(['_', '/'])?.1,
            })
        })
    }
}

/// A word that may or may not be another unit than ms, as in `rttUs` or `RTT (min)`.
fn possible_unit(corner: &str) -> Option<String> {
    const OTHERS: [&str; 10] =
        ["min", "mins", "minutes", "h", "hours", "days", "ticks", "hops", "km", "miles"];
    let mut spaced = String::new();
    for c in corner.chars() {
        if c.is_uppercase() && spaced.ends_with(char::is_lowercase) {
            spaced.push(' ');
        }
        spaced.push(c);
    }
    // In `site(s)`, that is a plural.
    let spaced = spaced.to_lowercase().replace("(s)", "");
    let is_unit = |word: &&str| {
        OTHERS.contains(word) || Unit::spelled(word).is_some_and(|unit| unit != MILLISECONDS)
    };
    spaced.split(|c: char| !c.is_alphabetic()).find(is_unit).map(str::to_owned)
}

fn says_one_way(text: &str) -> bool {
    let text = text.to_lowercase();
    ["one-way", "one way", "one_way", "oneway"].iter().any(|words| text.contains(words))
        || text.split(|c: char| !c.is_alphabetic()).any(|word| word == "owd")
}

/// An entry, and the unit that its own cell gives.
type Entry = Option<(f64, Option<Unit>)>;

/// The time that a message takes on each link, and the unit of the file's plain numbers.
pub(crate) struct Latencies {
    /// In the order of [`Wiring::channels`].
    pub seconds: Vec<f64>,
    /// Absent if the cells give their own units.
    pub unit: Option<Unit>,
}

/// `said_unit` is `links.matrix_unit`.
pub(crate) fn read(
    file: &File,
    wiring: &Wiring,
    names: &Names<'_>,
    said_unit: Option<Unit>,
) -> Result<Latencies, InputError> {
    let table = Table::new(file, None, names)?;
    let is_list = |row: &super::table::Row<'_>| {
        let has =
            |words: [&str; 3]| row.cells().any(|cell| words.contains(&heading(cell).as_str()));
        has(["from", "source", "src"]) && has(["to", "target", "dst"])
    };
    if let Some(row) = table.rows_from(0).take(3).find(is_list) {
        return Err(file.error(
            row.line(),
            "this is a list of pairs; pivot it into a square matrix, as with pandas's `pivot`",
        ));
    }
    let square = Square::new(&table)?;
    square.check_diagonal()?;
    let entries = entries(&square)?;
    table.finish()?;
    refuse_short_list(&square, &entries)?;
    let titles = table
        .rows(0..square.titles)
        .map(|row| (row.line(), row.cells().collect::<Vec<_>>().join(" ")));
    let prose: Vec<(usize, String)> =
        titles.chain(table.comments().iter().take(20).cloned()).collect();
    let unit = unit(&square, &entries, &prose, said_unit)?;
    let one_way = match (file.said.one_way, prose.iter().find(|text| says_one_way(&text.1))) {
        (Some(said), _) => said,
        (None, _) if says_one_way(&square.corner) => true,
        (None, Some((line, _))) => {
            let problem = format!(
                "the times may be one way, as this line says, or round trips, which are halved; set `{}` to \"one-way\" or \"round-trip\"",
                file.key("times")
            );
            return Err(file.error(*line, problem));
        }
        (None, None) => false,
    };
    let sites = sites(&square, wiring.agents(), names)?;
    let (size, mut reversed) = (square.size, 0);
    let mut seconds = Vec::new();
    for (_, listener, sender) in wiring.channels() {
        let (from, to) = (sites[sender], sites[listener]);
        reversed += u64::from(entries[from * size + to].is_none());
        let Some((time, own_unit)) = entries[from * size + to].or(entries[to * size + from]) else {
            let label = |site: usize| {
                square
                    .labels
                    .as_ref()
                    .map_or(format!("site {}", site + 1), |labels| excerpt(&labels[site]))
            };
            let problem = format!(
                "the round trip from `{}` to `{}` is missing (empty, negative or 0) both ways, and the link from agent {} to agent {} needs it; fill it in",
                label(from),
                label(to),
                sender + 1,
                listener + 1
            );
            return Err(file.error(square.row(from).line(), problem));
        };
        let time = time / own_unit.or(unit).unwrap_or(MILLISECONDS).per_second;
        seconds.push(if one_way { time } else { time / 2.0 });
    }
    if square
        .is_triangular(|cell| is_missing(cell) || super::table::number::parse(cell) == Some(0.0))
    {
        file.note("one triangle serves both directions");
    } else if reversed > 0 {
        file.warn(format!("for {} nothing was measured (empty, negative or 0), so the reverse direction's time was used", counted(reversed, "link")));
    }
    file.sum_up(format!(
        "{}, {} in {}",
        counted(size as u64, "site"),
        if one_way { "one-way times" } else { "round trips (halved)" },
        unit.map_or("each cell's own unit", |unit| unit.name)
    ));
    Ok(Latencies { seconds, unit })
}

/// Two or three rows of `from,to,time` have the shape of a matrix, but in one of those a site is
/// nearer to itself than to any other.
fn refuse_short_list(square: &Square<'_>, entries: &[Entry]) -> Result<(), InputError> {
    let (file, size) = (square.table.file, square.size);
    let is_pair = |site: usize| {
        let row = square.row(site);
        row.len() == 3 && row.cells().take(2).all(|cell| integer(cell).is_some())
    };
    let is_far_from_itself = |site: usize| {
        let own = entries[site * size + site].map_or(0.0, |entry| entry.0);
        own > 0.0
            && (square.labelled
                || entries[site * size..][..size].iter().flatten().any(|entry| entry.0 < own))
    };
    if square.headed
        || file.said.row_names.is_some()
        || !(0..size).all(is_pair)
        || !(0..size).any(is_far_from_itself)
    {
        return Ok(());
    }
    let problem = format!(
        "this may be a list of pairs, which must be pivoted into a square matrix, or such a matrix already; for that, set `{}` to {}",
        file.key("row_names"),
        square.labelled
    );
    Err(file.error(square.row(0).line(), problem))
}

/// Row by row. Off the diagonal, 0 means "not measured".
fn entries(square: &Square<'_>) -> Result<Vec<Entry>, InputError> {
    let mut entries = Vec::with_capacity(square.size * square.size);
    for (from, to) in (0..square.size).flat_map(|from| (0..square.size).map(move |to| (from, to))) {
        let cell = square.cell(from, to);
        let Some(column) = square.column(from, to).filter(|_| !is_missing(cell)) else {
            entries.push(None);
            continue;
        };
        let digits = cell.trim_end_matches(char::is_alphabetic);
        let unit = Some(&cell[digits.len()..])
            .filter(|word| !word.is_empty())
            .and_then(|word| Unit::spelled(&word.to_lowercase()));
        let digits = if unit.is_some() { digits.trim_end() } else { cell };
        let time = square.table.number_in(digits, square.row(from), column)?;
        entries.push((time > 0.0 || time == 0.0 && from == to).then_some((time, unit)));
    }
    Ok(entries)
}

/// The unit of the entries that have none of their own.
fn unit(
    square: &Square<'_>,
    entries: &[Entry],
    prose: &[(usize, String)],
    said: Option<Unit>,
) -> Result<Option<Unit>, InputError> {
    let file = square.table.file;
    let own = entries.iter().flatten().find_map(|entry| entry.1);
    let plain = entries.iter().flatten().filter(|entry| entry.0 > 0.0 && entry.1.is_none());
    let mut times: Vec<f64> = plain.map(|entry| entry.0).collect();
    let Some(middle) = times.len().checked_sub(1).map(|last| last / 2) else {
        return match own.zip(said).filter(|(own, said)| own != said) {
            Some((own, said)) => Err(file.whole_error(format!(
                "its cells say {}, but `links.matrix_unit` says {}; remove the key",
                own.name, said.name
            ))),
            None => Ok(said),
        };
    };
    if let Some(unit) = said.or_else(|| Unit::named_in(&square.corner)) {
        return Ok(Some(unit));
    }
    let is_nano = |word: &str| ["ns", "nsec", "nanos", "nanoseconds"].contains(&word);
    if square.corner.split(|c: char| !c.is_alphabetic()).any(is_nano) {
        return Err(file.whole_error("its corner says nanoseconds, which opinet does not read; divide by 1,000 and set `links.matrix_unit` to \"us\""));
    }
    if let Some(word) = possible_unit(&square.corner) {
        return Err(file.whole_error(format!(
            "`{word}` in its corner may be the unit, or the times may be milliseconds; give them in \"ms\", \"s\" or \"us\", and set `links.matrix_unit` to that"
        )));
    }
    let median = *times.select_nth_unstable_by(middle, f64::total_cmp).1;
    let mentioned =
        prose.iter().find_map(|text| Unit::named_in(text.1.trim_start_matches(['#', '%'])));
    // Free text counts only where the numbers bear it out: they fit its unit, and hardly fit ms.
    let rival = match mentioned {
        Some(unit)
            if own.is_none() && (unit == MILLISECONDS || unit.name == "s" && median < 1.0) =>
        {
            return Ok(Some(unit));
        }
        _ if own.is_some() => own,
        None if median < 1.0 => Some(UNITS[1]),
        None => return Ok(Some(MILLISECONDS)),
        Some(unit) if unit.name == "us" && median >= 1e3 && square.titles > 0 => {
            return Ok(Some(unit));
        }
        Some(unit) => Some(unit),
    };
    let rival = rival.filter(|&unit| unit != MILLISECONDS).unwrap_or(UNITS[1]);
    let long = |unit: Unit| unit.spellings.rsplit(' ').next().unwrap_or_default();
    Err(file.whole_error(format!(
        "its times (median {median}) may be {} or milliseconds; set `links.matrix_unit` to \"{}\" or \"ms\"",
        long(rival),
        rival.name
    )))
}

/// The site of each agent.
fn sites(square: &Square<'_>, agents: usize, names: &Names<'_>) -> Result<Vec<usize>, InputError> {
    let (file, labels) = (square.table.file, square.labels.as_deref().unwrap_or_default());
    let in_turn = || {
        file.note("agents take the rows in turn");
        Ok((0..agents).map(|agent| agent % square.size).collect())
    };
    if file.said.by_name == Some(false) {
        return in_turn();
    }
    let found: Vec<Option<usize>> = match names.is_empty() {
        true => match names.order(labels.iter().map(String::as_str), By::Number) {
            Ok(order) if order.len() == agents => order.into_iter().map(Some).collect(),
            _ => Vec::new(),
        },
        false => labels.iter().map(|label| names.find(label)).collect(),
    };
    let mut sites = vec![None; agents];
    for (site, agent) in
        found.iter().enumerate().filter_map(|(site, agent)| Some((site, (*agent)?)))
    {
        if sites[agent].replace(site).is_some() {
            return Err(file.error(
                square.row(site).line(),
                format!("`{}` has two rows; keep one", excerpt(&labels[site])),
            ));
        }
    }
    if let Some(sites) = sites.iter().copied().collect() {
        file.note(if names.is_empty() {
            "sites matched to agents by number"
        } else {
            "sites matched to nodes by name"
        });
        return Ok(sites);
    }
    let only_count = (0..2).any(|first| {
        labels.iter().zip(first..).all(|(label, count)| integer(label) == Some(count))
    });
    if file.said.by_name.is_none() && (only_count || sites.iter().all(Option::is_none)) {
        return in_turn();
    }
    let absent = match listed(
        names.list.iter().zip(&sites).filter(|node| node.1.is_none()).map(|node| node.0),
    ) {
        none if none.is_empty() => "these agents, which have no names".to_owned(),
        names => names,
    };
    Err(file.whole_error(format!(
        "sites may be matched to nodes by name, but it has no row for {absent}; add what is missing, or set `{}` to \"in-turn\" to ignore its labels",
        file.key("sites")
    )))
}
