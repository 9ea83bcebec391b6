//! Streams a run into its folder, stores checkpoints, and undoes what a rollback makes void.

use super::checkpoint::{self, Ledger};
use super::rows::Layout;
use super::{AGES, Folder, SCENARIO, ages};
use crate::drive::Audience;
use crate::error::{Error, cannot_write};
use opinet_control::Plan;
use opinet_coordinator::{Batch, Conductor, Step};
use opinet_model::Tick;
use opinet_scenario::Scenario;
use std::fs::File;
use std::io::{Seek, SeekFrom, Write};
use std::path::PathBuf;
use std::time::{Duration, Instant};

/// Checkpoints are spaced so that the time between two is at least this many times their cost.
const CHECKPOINT_SPACING: u32 = 20;

/// The names of the files that grow with a run of `scenario`.
pub(crate) fn streams(scenario: &Scenario) -> Vec<&'static str> {
    let rows = [Some(Layout::opinions(scenario)), Layout::controls(scenario)].into_iter().flatten();
    rows.map(|layout| layout.name).chain(scenario.clock.is_wall().then_some(AGES)).collect()
}

/// A file that always ends with a whole row, as far as we can help it.
struct Stream {
    path: PathBuf,
    file: File,
    /// Absent for `ages.csv`.
    layout: Option<Layout>,
    length: u64,
    /// The length at the checkpoint that a rollback returns to.
    saved: u64,
}

impl Stream {
    fn append(&mut self, bytes: &[u8]) -> Result<(), Error> {
        if bytes.is_empty() {
            return Ok(());
        }
        let written =
            self.file.seek(SeekFrom::Start(self.length)).and_then(|_| self.file.write_all(bytes));
        let cut = self.end_at(self.length + if written.is_ok() { bytes.len() as u64 } else { 0 });
        written.map_err(cannot_write(&self.path)).and(cut)
    }

    fn end_at(&mut self, length: u64) -> Result<(), Error> {
        self.length = length;
        self.file.set_len(length).map_err(cannot_write(&self.path))?;
        match self.layout.filter(|layout| layout.is_binary() && length > 0) {
            Some(layout) => self
                .file
                .rewind()
                .and_then(|()| self.file.write_all(&layout.header(length)))
                .map_err(cannot_write(&self.path)),
            None => Ok(()),
        }
    }

    fn encode(&self, batch: &Batch, scenario: &Scenario, out: &mut Vec<u8>) {
        let Some(layout) = self.layout else {
            let width = batch.used.len() / (batch.until - batch.from).max(1) as usize;
            let rows = (batch.from..batch.until).zip(0..);
            return rows.for_each(|(tick, row)| {
                ages::encode(tick, &batch.used[row * width..][..width], out)
            });
        };
        if layout.name == super::CONTROLS {
            (batch.from..)
                .zip(batch.controls.chunks(layout.width))
                .for_each(|(tick, row)| layout.encode(tick, row, out));
        } else {
            batch.recorded(scenario).for_each(|(tick, row)| layout.encode(tick, row, out));
        }
    }
}

pub(crate) struct Recorder<'a> {
    folder: &'a Folder,
    plan: &'a Plan,
    pub ledger: Ledger,
    streams: Vec<Stream>,
    buffer: Vec<u8>,
    /// The events that `scenario.toml` has.
    events: usize,
    interval: Duration,
    /// Absent while a checkpoint is on its way.
    next_checkpoint: Option<Instant>,
    running: bool,
    /// When time was last added to the ledger.
    booked: Instant,
}

impl<'a> Recorder<'a> {
    /// Opens the streamed files at `lengths`, or afresh if that is empty.
    pub fn open(
        folder: &'a Folder,
        scenario: &Scenario,
        plan: &'a Plan,
        ledger: Ledger,
        lengths: &[u64],
        interval: Duration,
    ) -> Result<Self, Error> {
        let layouts = [Some(Layout::opinions(scenario)), Layout::controls(scenario)];
        let open = |(index, name): (usize, &str)| {
            let path = folder.path().join(name);
            let file = File::options()
                .create(true)
                .write(true)
                .truncate(false)
                .open(&path)
                .map_err(cannot_write(&path))?;
            let layout = layouts.into_iter().flatten().find(|layout| layout.name == name);
            let mut stream = Stream { path, file, layout, length: 0, saved: 0 };
            match lengths.get(index) {
                Some(&length) => stream.end_at(length)?,
                None => stream.append(
                    &layout.map_or_else(|| ages::header(scenario), |layout| layout.header(0)),
                )?,
            }
            Ok(Stream { saved: stream.length, ..stream })
        };
        Ok(Self {
            folder,
            plan,
            ledger,
            streams: streams(scenario)
                .into_iter()
                .enumerate()
                .map(open)
                .collect::<Result<_, Error>>()?,
            buffer: Vec::new(),
            events: scenario.events.len(),
            interval,
            next_checkpoint: None,
            running: false,
            booked: Instant::now(),
        })
    }

    fn book_time(&mut self) {
        let seconds = &mut self.ledger.seconds;
        let account = if self.running { &mut seconds.run } else { &mut seconds.launch };
        *account += std::mem::replace(&mut self.booked, Instant::now()).elapsed().as_secs_f64();
    }

    fn sync(&self) -> Result<(), Error> {
        self.streams
            .iter()
            .try_for_each(|stream| stream.file.sync_data().map_err(cannot_write(&stream.path)))
    }

    fn save(&mut self, conductor: &Conductor<'_>) -> Result<(), Error> {
        let began = Instant::now();
        self.sync()?;
        let lengths: Vec<u64> = self.streams.iter().map(|stream| stream.length).collect();
        checkpoint::save(self.folder, self.plan, conductor.checkpoint(), &lengths)?;
        self.book_time();
        self.ledger.write(self.folder)?;
        self.next_checkpoint =
            Some(began + self.interval.max(CHECKPOINT_SPACING * began.elapsed()));
        Ok(())
    }
}

impl Audience for Recorder<'_> {
    fn before(
        &mut self,
        conductor: &mut Conductor<'_>,
        scenario: &mut Scenario,
    ) -> Result<Tick, Error> {
        if std::mem::replace(&mut self.events, scenario.events.len()) != self.events {
            self.folder.write(SCENARIO, scenario.to_toml().as_bytes())?;
        }
        if self.next_checkpoint.take_if(|due| *due <= Instant::now()).is_some() {
            conductor.ask_for_checkpoint();
        }
        Ok(Tick::MAX)
    }

    fn after(
        &mut self,
        step: &Step,
        conductor: &mut Conductor<'_>,
        scenario: &Scenario,
    ) -> Result<(), Error> {
        match step {
            Step::Pending | Step::Gathering(_) => {}
            Step::Started => {
                self.book_time();
                (self.running, self.next_checkpoint) = (true, Some(Instant::now() + self.interval));
            }
            Step::Ticked(batch) => {
                for stream in &mut self.streams {
                    self.buffer.clear();
                    stream.encode(batch, scenario, &mut self.buffer);
                    stream.append(&self.buffer)?;
                }
                if batch.checkpoint {
                    self.streams.iter_mut().for_each(|stream| stream.saved = stream.length);
                    // Others ask for checkpoints too, more often than they are worth storing.
                    if self.next_checkpoint.is_none() {
                        self.save(conductor)?;
                    }
                }
            }
            Step::RolledBack(_) => {
                self.book_time();
                self.running = false;
                self.ledger.recoveries += 1;
                self.ledger.write(self.folder)?;
                self.streams.iter_mut().try_for_each(|stream| stream.end_at(stream.saved))?;
            }
            Step::Finished(_) => {
                self.book_time();
                self.sync()?;
            }
        }
        Ok(())
    }
}
