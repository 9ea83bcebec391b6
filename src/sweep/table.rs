//! `sweep.csv`: its rows, and going on with one that is unfinished.

use super::grid::Grid;
use crate::error::{Error, cannot_write};
use crate::folder::{Folder, SWEEP, tables};
use opinet_scenario::words::text_cell;
use serde_json::Value;
use std::collections::VecDeque;
use std::fs::{self, File};
use std::io::Write;
use std::path::PathBuf;

/// The summary's scalar fields, and what a sweep adds. New ones go at the end.
const COLUMNS: &str = "format verdict agents processes ticks final_rms final_max_error final_spread final_mean hold_max_error \
    control_cost agreed_value diverged.tick diverged.agent messages.sent messages.lost messages.mean_age planner.iterations \
    planner.converged wall.missed_deadlines wall.latency_ms recoveries seconds.plan seconds.launch seconds.run \
    consensus_tick messages.to_consensus stopped judged judged_error worst_case_cost inputs folder";

/// The cells of one run under [`COLUMNS`].
#[derive(Debug, Clone)]
pub(crate) struct Row(Vec<String>);

impl Row {
    /// Picks the columns from `json`, where a dot leads into an object.
    pub fn new(json: &Value) -> Self {
        let cell = |column: &str| match column.split('.').fold(json, |value, key| &value[key]) {
            Value::Null => String::new(),
            Value::String(text) => text.clone(),
            other => other.to_string(),
        };
        Self(COLUMNS.split(' ').map(cell).collect())
    }

    pub fn get(&self, column: &str) -> &str {
        COLUMNS.split(' ').zip(&self.0).find(|cell| cell.0 == column).map_or("", |cell| cell.1)
    }
}

pub(crate) struct Table {
    path: PathBuf,
    file: File,
    /// The length of its whole rows, to which a failed write is cut back.
    length: u64,
    /// The rows from before an interruption that have not been asked for yet.
    stored: VecDeque<csv::StringRecord>,
}

/// A value that a spreadsheet would take for a formula goes in TOML's quotes, which `--set` reads.
fn setting_cell(value: &str) -> String {
    if text_cell(value) == value { value.to_owned() } else { toml::Value::from(value).to_string() }
}

/// The cells that say which run a row is of.
fn lead(grid: &Grid, run: usize) -> Result<Vec<String>, Error> {
    let settings = grid.settings(run / grid.seeds).filter(|setting| setting.0 != "seed");
    Ok(settings
        .map(|setting| setting_cell(setting.1))
        .chain([grid.source(run)?.seed()?.to_string()])
        .collect())
}

impl Table {
    /// Opens the table of a sweep over the keys of `grid`, keeping any whole rows that it has.
    pub fn open(folder: &Folder, grid: &Grid) -> Result<Self, Error> {
        let path = folder.path().join(SWEEP);
        let file =
            File::options().create(true).append(true).open(&path).map_err(cannot_write(&path))?;
        let bytes = fs::read(&path).map_err(cannot_write(&path))?;
        let mut table = Self { path, file, length: 0, stored: VecDeque::new() };
        let keys = grid.axes.iter().map(|axis| axis.key.as_str()).filter(|&key| key != "seed");
        let header = tables::line(keys.chain(["seed"]).chain(COLUMNS.split(' ')));
        if !bytes.starts_with(&header) && !header.starts_with(&bytes) {
            return Err(table.of_another("its columns differ"));
        }
        let whole = bytes.iter().rposition(|&byte| byte == b'\n').map_or(0, |last| last + 1);
        let rows =
            csv::Reader::from_reader(&bytes[..whole]).into_records().collect::<Result<_, _>>();
        (table.stored, table.length) =
            (rows.map_err(|_| table.of_another("a row of it is damaged"))?, whole as u64);
        table.file.set_len(table.length).map_err(cannot_write(&table.path))?;
        if whole == 0 {
            table.write(&header)?;
        }
        Ok(table)
    }

    fn of_another(&self, reason: &str) -> Error {
        Error::Input(format!(
            "{}: this sweep cannot go on with it, since {reason}; repeat the first command, or start afresh with --force",
            self.path.display()
        ))
    }

    fn write(&mut self, line: &[u8]) -> Result<(), Error> {
        let written = self.file.write_all(line).inspect_err(|_| _ = self.file.set_len(self.length));
        self.length += line.len() as u64;
        written.map_err(cannot_write(&self.path))
    }

    /// The next row from before an interruption, which must be of `run` and of these `inputs`.
    pub fn take_stored(
        &mut self,
        grid: &Grid,
        run: usize,
        inputs: &str,
    ) -> Result<Option<Row>, Error> {
        let Some(cells) = self.stored.pop_front() else { return Ok(None) };
        let lead = lead(grid, run)?;
        let row = Row(cells.iter().skip(lead.len()).map(str::to_owned).collect());
        if cells.iter().take(lead.len()).ne(&lead) || row.get("inputs") != inputs {
            return Err(self.of_another("it has other values, seeds or files"));
        }
        Ok(Some(row))
    }

    /// Adds the row of `run`, which is the next.
    pub fn add(&mut self, grid: &Grid, run: usize, row: &Row) -> Result<(), Error> {
        self.write(&tables::line(lead(grid, run)?.iter().chain(&row.0)))
    }

    /// Refuses a table with rows that the sweep does not have.
    pub fn close(self) -> Result<(), Error> {
        if self.stored.is_empty() { Ok(()) } else { Err(self.of_another("it has more runs")) }
    }
}
