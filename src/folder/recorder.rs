//! Streams a run into its folder, stores checkpoints, and undoes what a rollback makes void.

use super::checkpoint::{self, Ledger};
use super::stream::{Mark, Stream};
use super::{Folder, SCENARIO};
use crate::error::Error;
use opinet_control::Plan;
use opinet_coordinator::{Batch, Checkpoint, Expense, Failure, Recorder};
use opinet_scenario::Scenario;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// Rows wait this long at most before they are written, so that short batches share a write.
const LONGEST_HOLD: Duration = Duration::from_millis(20);

pub(crate) struct FolderRecorder {
    /// Dropped first, so that their last rows are written while the folder is still locked.
    streams: Vec<Stream>,
    folder: Folder,
    plan: Arc<Plan>,
    /// As it was when this part of the run began.
    ledger: Ledger,
    flushed: Instant,
}

fn failure(error: Error) -> Failure {
    Failure::Broken(error.to_string())
}

impl FolderRecorder {
    /// Opens the streamed files at `marks`, or afresh if that is empty.
    pub fn open(
        folder: Folder,
        scenario: &Scenario,
        plan: Arc<Plan>,
        ledger: Ledger,
        marks: &[Mark],
    ) -> Result<Self, Error> {
        let open = |(index, content)| {
            Stream::open(folder.path(), scenario, content, marks.get(index).copied())
        };
        let streams = super::stream::contents(scenario)
            .into_iter()
            .enumerate()
            .map(open)
            .collect::<Result<_, _>>()?;
        Ok(Self { streams, folder, plan, ledger, flushed: Instant::now() })
    }

    /// Makes sure that all rows are on disk, and returns the ledger of the whole run.
    pub fn close(mut self, expense: Expense) -> Result<(Folder, Ledger), Error> {
        self.streams.iter_mut().try_for_each(Stream::sync)?;
        Ok((self.folder, self.ledger.with(expense)))
    }

    fn try_to_store(&mut self, checkpoint: &Checkpoint, expense: Expense) -> Result<(), Error> {
        self.streams.iter_mut().try_for_each(Stream::sync)?;
        let marks: Vec<Mark> = self.streams.iter().map(Stream::mark).collect();
        checkpoint::save(&self.folder, &self.plan, checkpoint, &marks)?;
        self.ledger.with(expense).write(&self.folder)
    }
}

impl Recorder for FolderRecorder {
    fn record(&mut self, scenario: &Scenario, batch: &Batch) -> Result<(), Failure> {
        self.streams
            .iter_mut()
            .try_for_each(|stream| stream.add(scenario, batch))
            .map_err(failure)?;
        if self.flushed.elapsed() > LONGEST_HOLD { self.pause() } else { Ok(()) }
    }

    fn roll_back(&mut self, _: &Checkpoint, expense: Expense) -> Result<(), Failure> {
        self.ledger.with(expense).write(&self.folder).map_err(failure)?;
        self.streams.iter_mut().try_for_each(Stream::roll_back).map_err(failure)
    }

    fn store(&mut self, checkpoint: &Checkpoint, expense: Expense) -> Result<Duration, Failure> {
        let began = Instant::now();
        self.try_to_store(checkpoint, expense).map(|()| began.elapsed()).map_err(failure)
    }

    fn store_event(&mut self, scenario: &Scenario) -> Result<(), Failure> {
        self.folder.write(SCENARIO, scenario.to_toml().as_bytes()).map_err(failure)
    }

    fn pause(&mut self) -> Result<(), Failure> {
        self.flushed = Instant::now();
        self.streams.iter_mut().try_for_each(Stream::flush).map_err(failure)
    }
}
