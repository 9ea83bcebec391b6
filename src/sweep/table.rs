//! `sweep.csv`, and the spread over seeds at each combination.

use super::grid::Grid;
use crate::error::{Error, cannot_write};
use crate::folder::{Folder, SWEEP, tables};
use crate::summary::Summary;
use opinet_coordinator::Verdict;
use opinet_scenario::words::text_cell;
use serde::Serialize;
use serde_json::Value;
use std::fs::File;
use std::io::Write;
use std::path::PathBuf;

/// The summary's scalar fields. New ones go at the end.
const COLUMNS: &str = "format verdict agents processes ticks final_rms final_max_error final_spread final_mean hold_max_error \
    control_cost agreed_value diverged.tick diverged.agent messages.sent messages.lost messages.mean_age planner.iterations \
    planner.converged wall.missed_deadlines wall.latency_ms recoveries seconds.plan seconds.launch seconds.run \
    consensus_tick messages.to_consensus stopped";

/// The report and the terminal show no more combinations than this.
const MOST_POINTS: usize = 5000;

/// The lowest, median and highest over the seeds.
type Spread = Option<[f64; 3]>;

/// The runs of one combination.
#[derive(Debug, Clone, Serialize)]
pub(crate) struct Point {
    pub positions: Vec<usize>,
    pub verdicts: Verdicts,
    pub rms: Spread,
    pub spread: Spread,
    pub cost: Spread,
}

#[derive(Debug, Clone, Copy, Default, Serialize)]
pub(crate) struct Verdicts {
    pub runs: usize,
    pub consensus: usize,
    pub no_consensus: usize,
    pub diverged: usize,
}

impl Verdicts {
    fn count(&mut self, verdict: Verdict) {
        self.runs += 1;
        *match verdict {
            Verdict::Consensus => &mut self.consensus,
            Verdict::NoConsensus => &mut self.no_consensus,
            _ => &mut self.diverged,
        } += 1;
    }
}

pub(crate) struct Table<'a> {
    grid: &'a Grid,
    path: PathBuf,
    file: File,
    /// The length of its whole rows, to which a failed write is cut back.
    length: u64,
    pub points: Vec<Point>,
    pub verdicts: Verdicts,
    /// The verdicts, and the rms, spread and cost, of the combination under way.
    open: (Verdicts, [Vec<f64>; 3]),
}

/// A value that a spreadsheet would take for a formula goes in TOML's quotes, which `--set` reads.
fn setting_cell(value: &str) -> String {
    if text_cell(value) == value { value.to_owned() } else { toml::Value::from(value).to_string() }
}

fn spread(mut values: Vec<f64>) -> Spread {
    values.sort_by(f64::total_cmp);
    Some([
        *values.first()?,
        (values[(values.len() - 1) / 2] + values[values.len() / 2]) / 2.0,
        *values.last()?,
    ])
}

impl<'a> Table<'a> {
    pub fn create(folder: &Folder, grid: &'a Grid) -> Result<Self, Error> {
        let path = folder.path().join(SWEEP);
        let file = File::create(&path).map_err(cannot_write(&path))?;
        let mut table = Self {
            grid,
            path,
            file,
            length: 0,
            points: Vec::new(),
            verdicts: Verdicts::default(),
            open: Default::default(),
        };
        let keys = grid.axes.iter().map(|axis| axis.key.as_str()).filter(|&key| key != "seed");
        table.write(keys.chain(["seed"]).chain(COLUMNS.split(' ')).map(str::to_owned))?;
        Ok(table)
    }

    fn write(&mut self, cells: impl Iterator<Item = String>) -> Result<(), Error> {
        let line = tables::line(cells);
        let written =
            self.file.write_all(&line).inspect_err(|_| _ = self.file.set_len(self.length));
        self.length += line.len() as u64;
        written.map_err(cannot_write(&self.path))
    }

    /// Adds the next run.
    pub fn add(&mut self, seed: u64, summary: &Summary) -> Result<(), Error> {
        let (grid, json) = (self.grid, summary.to_json());
        let point = self.verdicts.runs / grid.seeds;
        let field = |column: &str| match column.split('.').fold(&json, |value, key| &value[key]) {
            Value::Null => String::new(),
            Value::String(text) => text.clone(),
            other => other.to_string(),
        };
        let settings = grid
            .settings(point)
            .filter(|setting| setting.0 != "seed")
            .map(|setting| setting_cell(setting.1));
        self.write(settings.chain([seed.to_string()]).chain(COLUMNS.split(' ').map(field)))?;

        self.verdicts.count(summary.verdict);
        self.open.0.count(summary.verdict);
        let figures = [summary.final_rms, summary.final_spread, summary.control_cost];
        self.open.1.iter_mut().zip(figures).for_each(|(values, figure)| values.extend(figure));
        if self.open.0.runs == grid.seeds {
            let (verdicts, figures) = std::mem::take(&mut self.open);
            let [rms, spread, cost] = figures.map(spread);
            self.points.extend((point < MOST_POINTS).then(|| Point {
                positions: grid.positions(point),
                verdicts,
                rms,
                spread,
                cost,
            }));
        }
        Ok(())
    }
}
