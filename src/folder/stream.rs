//! The files that grow with a run. Each always ends with a whole row, as far as we can help it.

use super::rows::{NPY_HEADER_BYTES, RowFormat};
use super::{AGES, ages};
use crate::error::{Error, cannot_write};
use opinet_coordinator::Batch;
use opinet_scenario::Scenario;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

/// Rows are written once there are this many bytes of them.
const BUFFERED_BYTES: usize = 1 << 16;

/// What such a file holds.
#[derive(Debug, Clone)]
pub(crate) enum Content {
    Opinions(RowFormat),
    Controls(RowFormat),
    Ages,
    State(RowFormat),
}

/// Those of a run of `scenario`, in the order that checkpoints keep.
pub(crate) fn contents(scenario: &Scenario) -> Vec<Content> {
    let all = [
        Some(Content::Opinions(RowFormat::opinions(scenario))),
        RowFormat::controls(scenario).map(Content::Controls),
        scenario.clock.is_wall().then_some(Content::Ages),
        RowFormat::state(scenario).map(Content::State),
    ];
    all.into_iter().flatten().collect()
}

impl Content {
    fn layout(&self) -> Option<&RowFormat> {
        match self {
            Content::Opinions(layout) | Content::Controls(layout) | Content::State(layout) => {
                Some(layout)
            }
            Content::Ages => None,
        }
    }

    pub fn name(&self) -> &'static str {
        self.layout().map_or(AGES, |layout| layout.name)
    }

    /// A binary file's header changes as it grows, so checksums leave it out.
    fn unchecked_bytes(&self) -> u64 {
        if self.layout().is_some_and(|layout| layout.is_binary()) {
            NPY_HEADER_BYTES as u64
        } else {
            0
        }
    }

    /// What the first `length` bytes of the file in `folder` are now, if it has that many.
    pub fn mark(&self, folder: &Path, length: u64) -> Option<Mark> {
        let mut file = File::open(folder.join(self.name()))
            .ok()
            .filter(|file| file.metadata().is_ok_and(|file| file.len() >= length))?;
        file.seek(SeekFrom::Start(self.unchecked_bytes())).ok()?;
        let mut rows = BufReader::with_capacity(
            BUFFERED_BYTES,
            file.take(length.checked_sub(self.unchecked_bytes())?),
        );
        let mut hasher = crc32fast::Hasher::new();
        while let read @ 1.. = rows.fill_buf().ok()?.len() {
            hasher.update(rows.buffer());
            rows.consume(read);
        }
        Some(Mark { length, checksum: hasher.finalize() })
    }
}

/// A length of a file, and the CRC-32 of its rows up to there.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Mark {
    pub length: u64,
    pub checksum: u32,
}

impl Mark {
    fn after(self, bytes: &[u8]) -> Self {
        let mut hasher = crc32fast::Hasher::new_with_initial(self.checksum);
        hasher.update(bytes);
        Self { length: self.length + bytes.len() as u64, checksum: hasher.finalize() }
    }
}

pub(super) struct Stream {
    path: PathBuf,
    file: File,
    content: Content,
    written: Mark,
    buffer: Vec<u8>,
    /// The end of the checkpoint that a rollback returns to.
    saved: Mark,
}

impl Stream {
    /// Opens the file at `mark`, or afresh.
    pub fn open(
        folder: &Path,
        scenario: &Scenario,
        content: Content,
        mark: Option<Mark>,
    ) -> Result<Self, Error> {
        let path = folder.join(content.name());
        let file = File::options()
            .create(true)
            .write(true)
            .truncate(false)
            .open(&path)
            .map_err(cannot_write(&path))?;
        let mut stream = Self {
            path,
            file,
            content,
            written: mark.unwrap_or_default(),
            buffer: Vec::new(),
            saved: Mark::default(),
        };
        stream.cut().map_err(cannot_write(&stream.path))?;
        if mark.is_none() {
            stream.buffer = stream
                .content
                .layout()
                .map_or_else(|| ages::header(scenario), |layout| layout.header(0));
            stream.flush()?;
            stream.written.checksum *= u32::from(stream.content.unchecked_bytes() == 0);
        }
        stream.saved = stream.written;
        Ok(stream)
    }

    pub fn mark(&self) -> Mark {
        self.written.after(&self.buffer)
    }

    pub fn add(&mut self, scenario: &Scenario, batch: &Batch) -> Result<(), Error> {
        let out = &mut self.buffer;
        match &self.content {
            Content::State(layout) => batch
                .recorded_state(scenario)
                .for_each(|(tick, row)| layout.encode(tick, &row, out)),
            Content::Opinions(layout) => {
                batch.recorded(scenario).for_each(|(tick, row)| layout.encode(tick, row, out))
            }
            Content::Controls(layout) => {
                (batch.from..)
                    .zip(batch.controls.chunks(layout.width))
                    .for_each(|(tick, row)| layout.encode(tick, row, out));
            }
            Content::Ages => {
                let width = batch.used.len() / (batch.until - batch.from).max(1) as usize;
                (batch.from..batch.until).zip(0..).for_each(|(tick, row)| {
                    ages::encode(tick, &batch.used[row * width..][..width], out)
                });
            }
        }
        if batch.checkpoint {
            self.saved = self.mark();
        }
        if self.buffer.len() >= BUFFERED_BYTES { self.flush() } else { Ok(()) }
    }

    pub fn flush(&mut self) -> Result<(), Error> {
        if self.buffer.is_empty() {
            return Ok(());
        }
        let written = self
            .file
            .seek(SeekFrom::Start(self.written.length))
            .and_then(|_| self.file.write_all(&self.buffer));
        if written.is_ok() {
            self.written = self.mark();
        }
        self.buffer.clear();
        let whole = if written.is_ok() { self.update_header() } else { self.cut() };
        written.and(whole).map_err(cannot_write(&self.path))
    }

    pub fn sync(&mut self) -> Result<(), Error> {
        self.flush()?;
        self.file.sync_data().map_err(cannot_write(&self.path))
    }

    pub fn roll_back(&mut self) -> Result<(), Error> {
        self.flush()?;
        self.written = self.saved;
        self.cut().map_err(cannot_write(&self.path))
    }

    /// Drops whatever the file has beyond what is known to be written.
    fn cut(&mut self) -> io::Result<()> {
        self.file.set_len(self.written.length)?;
        self.update_header()
    }

    fn update_header(&mut self) -> io::Result<()> {
        match self.content.layout().filter(|layout| layout.is_binary() && self.written.length > 0) {
            Some(layout) => self
                .file
                .rewind()
                .and_then(|()| self.file.write_all(&layout.header(self.written.length))),
            None => Ok(()),
        }
    }
}

impl Drop for Stream {
    /// The rows of a run that fails stay readable.
    fn drop(&mut self) {
        self.flush().ok();
    }
}
