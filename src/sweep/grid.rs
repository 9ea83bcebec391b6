//! The runs of a sweep: every combination of the varied values, with each seed.

use super::axis::{Axis, MOST_RUNS};
use crate::{Error, catalogue};
use opinet_scenario::{Scenario, Source};
use std::collections::BTreeMap;
use std::path::Path;

/// The keys whose values name a whole scenario, and the rule of one.
pub(super) const WHOLES: [&str; 2] = ["scenario", "rule"];

#[derive(Debug, Clone)]
pub(crate) struct Grid {
    base: Source,
    /// What `--set` changes in every run.
    settings: Vec<(String, String)>,
    /// The scenarios and rules that vary, each read once.
    wholes: BTreeMap<(String, String), Source>,
    /// Those of a design come first.
    pub axes: Vec<Axis>,
    pub seeds: usize,
}

/// A name as it is, or without TOML's quotes.
pub(super) fn unquoted(value: &str) -> String {
    match value.parse() {
        Ok(toml::Value::String(name)) => name,
        _ => value.to_owned(),
    }
}

impl Grid {
    pub fn new(
        named: Option<&Path>,
        settings: &[(String, String)],
        axes: Vec<Axis>,
        seeds: usize,
    ) -> Result<Self, Error> {
        let refuse = |problem: String| Err(Error::Input(problem));
        let varies = |key: &str| axes.iter().filter(|axis| axis.key == key).count();
        if let Some(axis) = axes.iter().find(|axis| varies(&axis.key) > 1) {
            return refuse(format!(
                "--vary {}: it is given twice; list all its values in one",
                axis.key
            ));
        }
        if seeds > 1 && varies("seed") > 0 {
            return refuse("--vary seed and --seeds would repeat runs; use one of them".to_owned());
        }
        if let Some(named) = named.filter(|_| varies("scenario") > 0) {
            return refuse(format!(
                "--vary scenario: it takes the place of {}; list that among its values",
                named.display()
            ));
        }
        let mut grid = Self {
            base: catalogue::find(named)?,
            settings: settings.to_vec(),
            wholes: BTreeMap::new(),
            axes,
            seeds,
        };
        if grid.lengths().fold(seeds, usize::saturating_mul) > MOST_RUNS {
            return refuse(format!(
                "--vary and --seeds: a sweep has at most {MOST_RUNS} runs; split it"
            ));
        }
        for Axis { key, values, .. } in grid.axes.iter().filter(|axis| WHOLES.contains(&&*axis.key))
        {
            for value in values.iter().filter(|value| !value.is_empty()) {
                let name = unquoted(value);
                let is_bundled_rule = key == "rule" && !Path::new(&name).is_file();
                let source = if is_bundled_rule {
                    catalogue::rule(&name)
                } else {
                    catalogue::find(Some(Path::new(&name)))
                };
                grid.wholes.insert((key.clone(), value.clone()), source?);
            }
        }
        Ok(grid)
    }

    /// The number of values of the design, if there is one, and of each other axis.
    fn lengths(&self) -> impl DoubleEndedIterator<Item = usize> {
        let others = self.axes.partition_point(|axis| axis.designed).saturating_sub(1);
        self.axes[others..].iter().map(|axis| axis.values.len())
    }

    /// The number of combinations.
    pub fn points(&self) -> usize {
        self.lengths().product()
    }

    pub fn runs(&self) -> usize {
        self.points() * self.seeds
    }

    /// The position of each axis's value in combination `point`. The last axis changes fastest.
    pub fn positions(&self, mut point: usize) -> Vec<usize> {
        let mut positions: Vec<usize> = self
            .lengths()
            .rev()
            .map(|length| {
                let whole = point / length;
                std::mem::replace(&mut point, whole) % length
            })
            .collect();
        positions.resize(self.axes.len(), positions.last().copied().unwrap_or(0));
        positions.reverse();
        positions
    }

    /// The key and value of each axis in combination `point`. A design may leave a value empty.
    pub fn settings(&self, point: usize) -> impl Iterator<Item = (&str, &str)> {
        self.axes
            .iter()
            .zip(self.positions(point))
            .map(|(axis, position)| (axis.key.as_str(), axis.values[position].as_str()))
    }

    /// The scenario and rule of a combination with what is set for all, but nothing else that varies.
    pub fn shared_source(&self, point: usize) -> Result<Source, Error> {
        let [scenario, rule] = WHOLES.map(|whole| {
            let (key, value) = self.settings(point).find(|setting| setting.0 == whole)?;
            self.wholes.get(&(key.to_owned(), value.to_owned()))
        });
        let mut source = scenario.unwrap_or(&self.base).clone();
        rule.map_or(Ok(()), |rule| source.take_rule_of(rule))?;
        self.settings.iter().try_for_each(|(key, value)| source.set(key, value))?;
        Ok(source)
    }

    /// The source of run number `run`.
    pub fn source(&self, run: usize) -> Result<Source, Error> {
        let mut source = self.shared_source(run / self.seeds)?;
        let settings = self
            .settings(run / self.seeds)
            .filter(|(key, value)| !WHOLES.contains(key) && !value.is_empty());
        settings.into_iter().try_for_each(|(key, value)| source.set(key, value))?;
        source.set("seed", &(source.seed()? + (run % self.seeds) as u64).to_string())?;
        Ok(source)
    }

    /// The scenario of run number `run`.
    pub fn scenario(&self, run: usize) -> Result<Scenario, Error> {
        self.source(run)
            .and_then(|source| catalogue::prepare(&source))
            .map_err(|error| self.blame(run, error))
    }

    /// Says which run `error` is of.
    pub fn blame(&self, run: usize, error: Error) -> Error {
        let seed = self
            .source(run)
            .ok()
            .and_then(|source| source.seed().ok())
            .filter(|_| self.seeds > 1)
            .map(|seed| format!("seed={seed}"));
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
