//! The keys that a sweep varies: lists, ranges, and the columns of a design.

use crate::Error;
use opinet_model::{InputError, limits};
use opinet_scenario::files;
use serde::Serialize;
use std::path::Path;

pub(super) const MOST_RUNS: usize = 1_000_000;

/// For these keys `1..5` is one value: a range of agents.
const OF_AGENTS: [&str; 3] = ["control.agents", "control.observe", ".partition"];

/// A key and the values that it takes.
#[derive(Debug, Clone, Serialize)]
pub(crate) struct Axis {
    pub key: String,
    pub values: Vec<String>,
    /// Whether it is a column of a design, all of which move together.
    pub designed: bool,
}

/// A number without the noise of binary fractions.
pub(super) fn tidy(value: f64) -> String {
    let rounded: f64 = format!("{value:.12e}").parse().unwrap_or(value);
    if rounded != 0.0 && rounded.abs() < 1e-4 {
        format!("{rounded:e}")
    } else {
        rounded.to_string()
    }
}

/// The ends of `LOW..HIGH`.
pub(super) fn ends(text: &str) -> Option<[f64; 2]> {
    let (low, high) = text.split_once("..")?;
    let [low, high] =
        [low, high].map(|end| end.trim().parse::<f64>().ok().filter(|end| end.abs() < 1e13));
    Some([low?, high?])
}

/// The values of `LOW..HIGH` or `LOW..HIGH:STEP`. Any other text is itself.
fn spelt_out(text: String) -> Result<Vec<String>, String> {
    let (range, step) =
        text.split_once(':').map_or((&text[..], None), |(range, step)| (range, Some(step)));
    let Some([low, high]) = ends(range) else { return Ok(vec![text]) };
    if step.is_none() && (low.fract() != 0.0 || high.fract() != 0.0) {
        return Err(format!("`{text}` needs a step, as in 0..0.5:0.1"));
    }
    let step = step
        .map_or(Some(1.0), |step| step.trim().parse::<f64>().ok())
        .filter(|step| step.is_finite() && *step > 0.0);
    let step = step
        .filter(|_| low <= high)
        .ok_or_else(|| format!("`{text}` must rise, by a step above 0"))?;
    let steps = ((high - low) / step + 1e-9).floor();
    if steps >= MOST_RUNS as f64 {
        return Err(format!(
            "`{text}` has more than the {MOST_RUNS} runs of a sweep; take larger steps"
        ));
    }
    let value = |at: usize| {
        Some(low + at as f64 * step).filter(|value| value.abs() > 1e-9 * step).unwrap_or(0.0)
    };
    Ok((0..=steps as usize).map(value).map(tidy).collect())
}

impl Axis {
    /// Parses `KEY=A,B,…`, splitting at commas outside brackets and quotes.
    pub fn parse(text: &str) -> Result<Self, String> {
        let (key, list) =
            text.split_once('=').ok_or("write a key, `=` and values, as in links.delay=0,1,5")?;
        let (mut depth, mut quote, mut escaped) = (0i32, None, false);
        let separates = |c: char| {
            match (quote, c) {
                (Some(open), _) if c == open && !escaped => quote = None,
                (Some(_), _) => {}
                (None, '"' | '\'') => quote = Some(c),
                (None, '(' | '[' | '{') => depth += 1,
                (None, ')' | ']' | '}') => depth -= 1,
                _ => {}
            }
            escaped = quote == Some('"') && c == '\\' && !escaped;
            c == ',' && depth == 0 && quote.is_none()
        };
        let values: Vec<String> =
            list.split(separates).map(|value| value.trim().to_owned()).collect();
        if depth != 0 || quote.is_some() {
            return Err("a bracket or quote is not closed".to_owned());
        }
        if values.iter().any(String::is_empty) {
            return Err("a value is empty; remove the extra comma".to_owned());
        }
        let mut axis = Self::new(key, Vec::new());
        let has_ranges = !OF_AGENTS.iter().any(|end| axis.key.ends_with(end));
        for value in values {
            axis.values.extend(if has_ranges { spelt_out(value)? } else { vec![value] });
        }
        Ok(axis)
    }

    pub fn new(key: &str, values: Vec<String>) -> Self {
        Self { key: key.trim().to_lowercase(), values, designed: false }
    }

    /// The columns of a CSV file that has keys as its headings, and a run in each row.
    pub fn design(path: &Path) -> Result<Vec<Self>, Error> {
        let name = path.display().to_string();
        let text = files::decode(&name, &files::read(path, limits::FILE_BYTES)?)?
            .text
            .replace("\r\n", "\n")
            .replace('\r', "\n");
        let refuse = |line: u64, problem: &str| InputError::new(format!("{name}:{line}"), problem);
        let heading = text
            .lines()
            .find(|line| !line.trim().is_empty() && !line.starts_with('#'))
            .unwrap_or_default();
        let delimiter = [b'\t', b';']
            .into_iter()
            .find(|&mark| heading.contains(char::from(mark)))
            .unwrap_or(b',');
        let mut reader = csv::ReaderBuilder::new()
            .delimiter(delimiter)
            .has_headers(false)
            .flexible(true)
            .trim(csv::Trim::All)
            .from_reader(text.as_bytes());
        let mut axes: Vec<Self> = Vec::new();
        for row in reader.records().flatten().filter(|row| !row.iter().all(str::is_empty)) {
            let line = row.position().map_or(1, csv::Position::line);
            if axes.is_empty() && (row[0].starts_with('#') || row[0].starts_with("sep=")) {
                continue;
            } else if axes.is_empty() {
                axes.extend(
                    row.iter().map(|key| Self { designed: true, ..Self::new(key, Vec::new()) }),
                );
            } else if row.len() != axes.len() {
                let problem = format!(
                    "it has {} cells under {} headings; put a value that has a comma in double quotes",
                    row.len(),
                    axes.len()
                );
                return Err(refuse(line, &problem).into());
            } else if axes[0].values.len() == MOST_RUNS {
                return Err(refuse(
                    line,
                    &format!("a sweep has at most {MOST_RUNS} runs; split it"),
                )
                .into());
            } else {
                axes.iter_mut()
                    .zip(&row)
                    .for_each(|(axis, cell)| axis.values.push(cell.to_owned()));
            }
        }
        axes.retain(|axis| {
            !axis.key.is_empty() || axis.values.iter().any(|value| !value.is_empty())
        });
        // pandas and R number their rows in a first column without a heading.
        axes.drain(..usize::from(axes.first().is_some_and(|axis| axis.key.is_empty())));
        if axes.first().is_none_or(|axis| axis.values.is_empty())
            || axes.iter().any(|axis| axis.key.is_empty())
        {
            return Err(refuse(1, "a design has a key such as `links.delay` above each column, and then a row for each run").into());
        }
        Ok(axes)
    }
}

#[cfg(test)]
mod tests {
    use super::Axis;

    #[test]
    fn values_split_outside_brackets_and_quotes() {
        let values = Axis::parse(r#"k=[1,2], min(y,1),"a,\",b",{x=1,y=2},'c,'"#).unwrap().values;
        assert_eq!(values, ["[1,2]", "min(y,1)", r#""a,\",b""#, "{x=1,y=2}", "'c,'"]);
        assert!(["k", "k=1,,2", "k=[1,2", "k='a"].iter().all(|text| Axis::parse(text).is_err()));
    }

    #[test]
    fn ranges_are_spelt_out_but_for_those_of_agents() {
        let values = |text| Axis::parse(text).unwrap().values.join(" ");
        assert_eq!(values("k=0..3,10"), "0 1 2 3 10");
        assert_eq!(values("k=-0.3..0.35:0.1"), "-0.3 -0.2 -0.1 0 0.1 0.2 0.3");
        assert_eq!(values("control.agents=1..3,2..9"), "1..3 2..9");
        assert_eq!(values("network.file=../a.txt"), "../a.txt");
        assert!(
            ["k=3..1", "k=0..0.5", "k=0..1:0", "k=0..1e9"]
                .iter()
                .all(|text| Axis::parse(text).is_err())
        );
    }
}
