//! The runs of a sweep: every combination of the varied values, with each seed.

use crate::{Error, catalogue};
use opinet_scenario::{Scenario, Source};
use serde::Serialize;

const MOST_RUNS: usize = 1_000_000;

/// A key and the values that it takes.
#[derive(Debug, Clone, Serialize)]
pub(crate) struct Axis {
    pub key: String,
    pub values: Vec<String>,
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
        Ok(Self { key: key.trim().to_lowercase(), values })
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Grid {
    pub source: Source,
    pub axes: Vec<Axis>,
    pub seeds: usize,
}

impl Grid {
    pub fn new(source: Source, axes: Vec<Axis>, seeds: usize) -> Result<Self, Error> {
        if let Some(axis) =
            axes.iter().find(|axis| axes.iter().filter(|other| other.key == axis.key).count() > 1)
        {
            return Err(Error::Input(format!(
                "--vary {}: it is given twice; list all its values in one",
                axis.key
            )));
        }
        if axes.iter().fold(seeds, |runs, axis| runs.saturating_mul(axis.values.len())) > MOST_RUNS
        {
            return Err(Error::Input(format!(
                "--vary and --seeds: a sweep has at most {MOST_RUNS} runs; split it"
            )));
        }
        if seeds > 1 && axes.iter().any(|axis| axis.key == "seed") {
            return Err(Error::Input(
                "--vary seed and --seeds would repeat runs; use one of them".to_owned(),
            ));
        }
        Ok(Self { source, axes, seeds })
    }

    /// The same runs as they are shown: against the seed, if nothing else varies.
    pub fn shown(&self, first_seed: u64) -> Grid {
        if !self.axes.is_empty() {
            return self.clone();
        }
        let values = (first_seed..).take(self.seeds).map(|seed| seed.to_string()).collect();
        Grid {
            source: self.source.clone(),
            axes: vec![Axis { key: "seed".to_owned(), values }],
            seeds: 1,
        }
    }

    /// The number of combinations.
    pub fn points(&self) -> usize {
        self.axes.iter().map(|axis| axis.values.len()).product()
    }

    pub fn runs(&self) -> usize {
        self.points() * self.seeds
    }

    /// The position of each axis's value in combination `point`. The last axis changes fastest.
    pub fn positions(&self, mut point: usize) -> Vec<usize> {
        let mut positions = vec![0; self.axes.len()];
        for (position, axis) in positions.iter_mut().zip(&self.axes).rev() {
            (*position, point) = (point % axis.values.len(), point / axis.values.len());
        }
        positions
    }

    /// The key and value of each axis in combination `point`.
    pub fn settings(&self, point: usize) -> impl Iterator<Item = (&str, &str)> {
        self.axes
            .iter()
            .zip(self.positions(point))
            .map(|(axis, position)| (axis.key.as_str(), axis.values[position].as_str()))
    }

    /// The scenario of run number `run`.
    pub fn scenario(&self, run: usize) -> Result<Scenario, Error> {
        let (point, mut source) = (run / self.seeds, self.source.clone());
        let prepared = (|| {
            self.settings(point).try_for_each(|(key, value)| source.set(key, value))?;
            source.set("seed", &(source.seed()? + (run % self.seeds) as u64).to_string())?;
            catalogue::prepare(&source)
        })();
        prepared.map_err(|error| self.blame(run, error))
    }

    /// Says which run `error` is of.
    pub fn blame(&self, run: usize, error: Error) -> Error {
        let seed = self
            .source
            .seed()
            .ok()
            .filter(|_| self.seeds > 1)
            .map(|first| format!("seed={}", first + (run % self.seeds) as u64));
        let settings: Vec<String> = self
            .settings(run / self.seeds)
            .map(|(key, value)| format!("{key}={value}"))
            .chain(seed)
            .collect();
        let with = |text: String| {
            if settings.is_empty() { text } else { format!("with {}: {text}", settings.join(" ")) }
        };
        match error {
            Error::Input(text) => Error::Input(with(text)),
            Error::Failed(text) => Error::Failed(with(text)),
            other => other,
        }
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
}
