//! Many runs of one scenario, with their results in a fixed order.

pub(crate) mod axis;
pub(crate) mod copies;
pub(crate) mod grid;
pub(crate) mod points;
pub(crate) mod pool;
pub(crate) mod search;
mod table;

use crate::Error;
use crate::folder::{Folder, SCENARIO, SWEEP};
use axis::{Axis, tidy};
use grid::Grid;
use opinet_scenario::Scenario;
use points::{Point, Verdicts};
use pool::Pool;
use search::{Flip, Search};
use std::fs;
use table::{Row, Table};

/// The report and the terminal show no more combinations, and different warnings, than this.
const MOST_POINTS: usize = 5000;
const MOST_WARNINGS: usize = 20;

/// What the runs so far have come to.
#[derive(Debug, Default)]
pub(crate) struct Results {
    /// As they are shown: against the seed, if nothing else varies.
    pub axes: Vec<Axis>,
    pub points: Vec<Point>,
    pub combinations: usize,
    pub seeds: usize,
    pub verdicts: Verdicts,
    pub warnings: Vec<String>,
}

impl Results {
    /// Takes the next row, which is of `run`. `open` holds those of its combination so far.
    fn add(&mut self, grid: &Grid, run: usize, row: Row, open: &mut Vec<Row>) {
        self.verdicts.count(&row);
        open.push(row);
        if open.len() == self.seeds {
            let positions =
                if grid.axes.is_empty() { vec![run] } else { grid.positions(run / grid.seeds) };
            self.points
                .extend((self.combinations < MOST_POINTS).then(|| Point::new(positions, open)));
            self.combinations += 1;
            open.clear();
        }
    }
}

pub(crate) struct Sweep<'a> {
    pool: Pool<'a>,
    table: Table,
    results: Results,
}

impl<'a> Sweep<'a> {
    /// Writes all but the rows to `folder`. With `resume`, it keeps those that are there.
    pub fn open(
        pool: Pool<'a>,
        folder: &Folder,
        grid: &Grid,
        first: &Scenario,
        resume: bool,
    ) -> Result<Self, Error> {
        let text = grid.shared_source(0)?.to_toml(first);
        if resume && folder.path().join(SWEEP).exists() {
            let inputs = first.inputs.iter().map(|input| (&input.path[..], &input.bytes[..]));
            let differs = |(name, bytes): &(&str, &[u8])| {
                fs::read(folder.path().join(name)).ok().as_deref() != Some(bytes)
            };
            if let Some((name, _)) =
                [(SCENARIO, text.as_bytes())].into_iter().chain(inputs).find(differs)
            {
                return Err(Error::Input(format!(
                    "{}: this sweep's differs; repeat the first command, or start afresh with --force",
                    folder.path().join(name).display()
                )));
            }
        } else {
            folder.replace_inputs(first)?;
            folder.write(SCENARIO, text.as_bytes())?;
        }
        let table = Table::open(folder, grid)?;
        pool.copies.write(grid, folder)?;
        let mut results =
            Results { axes: grid.axes.clone(), seeds: grid.seeds, ..Results::default() };
        if grid.axes.is_empty() {
            let seeds =
                (first.system.rule.scope.seed..).take(grid.seeds).map(|seed| seed.to_string());
            (results.axes, results.seeds) = (vec![Axis::new("seed", seeds.collect())], 1);
        }
        Ok(Self { pool, table, results })
    }

    /// Carries out the runs of `grid` that the table lacks, and tells `progress` how many are done.
    pub fn run(&mut self, grid: &Grid, progress: impl Fn(usize)) -> Result<(), Error> {
        let Self { pool, table, results } = self;
        let (earlier, mut first, mut open) = (results.verdicts.runs, 0, Vec::new());
        while first < grid.runs()
            && let Some(row) =
                table.take_stored(grid, first, &pool.copies.cell(first / grid.seeds))?
        {
            results.add(grid, first, row, &mut open);
            first += 1;
        }
        progress(first);
        pool.run(grid, (earlier, first), |run, row, warnings| {
            for warning in warnings {
                if results.warnings.len() < MOST_WARNINGS && !results.warnings.contains(&warning) {
                    tracing::warn!("{warning}");
                    results.warnings.push(warning);
                }
            }
            table.add(grid, run, &row)?;
            results.add(grid, run, row, &mut open);
            progress(run + 1);
            Ok(())
        })
    }

    /// Tries the values that `search` asks for, along the one axis of `grid`.
    pub fn search(&mut self, search: &Search, grid: &Grid) -> Result<Option<Flip>, Error> {
        let (mut one, mut tried) = (grid.clone(), Vec::new());
        let flip = search.run(|value| {
            one.axes[0].values = vec![tidy(value)];
            tried.push(value);
            self.run(&one, |_| {})?;
            Ok(self.results.points.last().is_some_and(Point::agrees))
        })?;
        let mut points: Vec<_> = tried.into_iter().zip(self.results.points.drain(..)).collect();
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        self.results.axes[0].values = points.iter().map(|point| tidy(point.0)).collect();
        self.results.points = points
            .into_iter()
            .zip(0..)
            .map(|((_, point), at)| Point { positions: vec![at], ..point })
            .collect();
        Ok(flip)
    }

    pub fn close(self) -> Result<Results, Error> {
        self.table.close().map(|()| self.results)
    }
}
