//! The run folder: claiming it, and what is written into it.

pub(crate) mod ages;
pub(crate) mod checkpoint;
pub(crate) mod recorder;
pub(crate) mod replay;
pub(crate) mod restart;
pub(crate) mod rows;
pub(crate) mod stream;
pub(crate) mod tables;

use crate::error::{Error, cannot_write};
use crate::summary::{FORMAT, Summary};
use opinet_scenario::{Readers, Scenario, Source, understood};
use rayon::prelude::*;
use ring::digest::{Context, SHA256};
use std::collections::HashMap;
use std::fs::{self, File, TryLockError};
use std::io::{self, BufRead, Write};
use std::path::{Component, Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

pub(crate) const SCENARIO: &str = "scenario.toml";
pub(crate) const SUMMARY: &str = "summary.json";
pub(crate) const REPORT: &str = "report.html";
pub(crate) const CONTROLS: &str = "controls.csv";
pub(crate) const AGES: &str = "ages.csv";
pub(crate) const AGENTS: &str = "agents.csv";
pub(crate) const LINKS: &str = "links.csv";
pub(crate) const SWEEP: &str = "sweep.csv";
/// In a sweep: the folders of its runs, and copies of the files that differ between them.
pub(crate) const KEPT: &str = "kept";
pub(crate) const VARIED: &str = "varied";
pub(crate) const OPINIONS_CSV: &str = "opinions.csv";
pub(crate) const OPINIONS_NPY: &str = "opinions.npy";
const STATE_CSV: &str = "state.csv";
const STATE_NPY: &str = "state.npy";
/// How a file is named until it is whole.
const DRAFT: &str = ".opinet-draft";
/// From here on, a network's files are worth writing side by side.
const MANY_LINKS: usize = 100_000;
/// Locked by whoever writes the folder, and the mark of a folder as ours.
const LOCK: &str = ".opinet-lock";
/// All that `--force` removes, beside the copies of inputs. The summary goes first, so that no half-replaced run looks finished.
const OURS: [&str; 13] = [
    SUMMARY,
    SCENARIO,
    checkpoint::FOLDER,
    REPORT,
    OPINIONS_CSV,
    OPINIONS_NPY,
    STATE_CSV,
    STATE_NPY,
    CONTROLS,
    AGES,
    AGENTS,
    LINKS,
    SWEEP,
];

/// A folder that only this process writes to.
#[derive(Debug)]
pub(crate) struct Folder {
    path: PathBuf,
    _lock: File,
    /// Whether we made it.
    new: bool,
    /// The digests of the files that were written once and for all.
    digests: Mutex<HashMap<String, String>>,
}

fn refuse(path: &Path, problem: impl std::fmt::Display) -> Error {
    Error::Input(format!("{}: {problem}", path.display()))
}

fn unwritable(path: &Path) -> impl Fn(io::Error) -> Error {
    move |error| {
        refuse(path, format!("cannot write a run there: {error}; choose another folder with --out"))
    }
}

fn is_used(path: &Path) -> Result<bool, Error> {
    Ok(fs::read_dir(path)
        .map_err(unwritable(path))?
        .flatten()
        .any(|entry| entry.file_name() != LOCK))
}

impl Folder {
    /// Claims `out`, or else a fresh folder under `runs/` that is named after `label`. Nothing in
    /// it changes until [`Self::begin`].
    pub fn claim(out: Option<&Path>, label: &str, force: bool) -> Result<Self, Error> {
        let Some(path) = out else { return Self::fresh(Path::new("runs"), label) };
        let new = !path.exists();
        fs::create_dir_all(path).map_err(unwritable(path))?;
        if !path.join(LOCK).exists() && read_summary(path).is_err() && is_used(path)? {
            return Err(refuse(
                path,
                "it is not empty and is not a run folder; choose another with --out",
            ));
        }
        let folder = Self::lock(path, new)?;
        if !force && is_used(path)? {
            return Err(refuse(
                path,
                "it already holds a run; choose another folder, or replace it with --force",
            ));
        }
        Ok(folder)
    }

    /// Claims a new folder in `parent`, numbered after those that are there.
    pub fn fresh(parent: &Path, label: &str) -> Result<Self, Error> {
        fs::create_dir_all(parent).map_err(unwritable(parent))?;
        let number_of = |entry: fs::DirEntry| {
            entry.file_name().to_str()?.strip_prefix(label)?.strip_prefix('-')?.parse::<u32>().ok()
        };
        let mut number = u64::from(
            fs::read_dir(parent)
                .map_err(unwritable(parent))?
                .flatten()
                .filter_map(number_of)
                .max()
                .unwrap_or(0),
        );
        loop {
            number += 1;
            let path = parent.join(format!("{label}-{number:03}"));
            match fs::create_dir(&path) {
                Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {}
                made => {
                    return made.map_err(unwritable(parent)).and_then(|()| Self::lock(&path, true));
                }
            }
        }
    }

    /// Claims the folder of a run that has begun.
    pub fn reopen(path: &Path) -> Result<Self, Error> {
        if !path.join(SCENARIO).is_file() {
            return Err(refuse(path, "no run has begun there; start one with `opinet run`"));
        }
        if path.join(SWEEP).exists()
            || ![LOCK, checkpoint::FOLDER, SUMMARY].iter().any(|ours| path.join(ours).exists())
        {
            return Err(refuse(
                path,
                "only what `run` or `coordinator` wrote can be resumed; a sweep goes on with its own command and --resume",
            ));
        }
        Self::lock(path, false)
    }

    fn lock(path: &Path, new: bool) -> Result<Self, Error> {
        let lock = File::options()
            .create(true)
            .append(true)
            .open(path.join(LOCK))
            .map_err(unwritable(path))?;
        // The lock of a coordinator that was killed a moment ago may not be released yet.
        for _ in (0..20).take_while(|_| matches!(lock.try_lock(), Err(TryLockError::WouldBlock))) {
            std::thread::sleep(std::time::Duration::from_millis(25));
        }
        match lock.try_lock() {
            Ok(()) => {
                Ok(Self { path: path.to_owned(), _lock: lock, new, digests: Mutex::default() })
            }
            Err(TryLockError::WouldBlock) => Err(refuse(
                path,
                "another opinet is writing there; wait for it, or choose another folder",
            )),
            // Some network file systems have no locks.
            Err(TryLockError::Error(error)) => {
                tracing::warn!(
                    "{}: cannot lock it ({error}), so make sure that no other opinet writes there",
                    path.display()
                );
                Ok(Self { path: path.to_owned(), _lock: lock, new, digests: Mutex::default() })
            }
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Clears out an earlier run, and writes the scenario and its inputs.
    pub fn begin(&self, scenario: &Scenario) -> Result<(), Error> {
        self.replace_inputs(scenario)?;
        self.store_understood(scenario)?;
        self.write(SCENARIO, scenario.to_toml().as_bytes())
    }

    /// Writes the scenario's files as they were understood, which is what a replay reads, and the
    /// agents' names.
    pub fn store_understood(&self, scenario: &Scenario) -> Result<(), Error> {
        let mut names = scenario.understood_files();
        names.extend((!scenario.names.is_empty()).then_some(AGENTS));
        let store = |name: &&str| match *name {
            AGENTS => self.store(AGENTS, &scenario.agents_table()),
            name => self.store(name, &scenario.understood_file(name)),
        };
        match scenario.system.wiring.sources.len() {
            ..MANY_LINKS => names.iter().try_for_each(store),
            _ => names.par_iter().try_for_each(store),
        }
    }

    /// Clears out an earlier run or sweep, and writes copies of the scenario's files.
    pub fn replace_inputs(&self, scenario: &Scenario) -> Result<(), Error> {
        let earlier: toml::Table = fs::read_to_string(self.path.join(SCENARIO))
            .ok()
            .and_then(|text| text.parse().ok())
            .unwrap_or_default();
        let named = earlier
            .values()
            .filter_map(|section| section.get("file").or(section.get("matrix"))?.as_str());
        let copies = named.filter(|name| {
            Path::new(name).parent() == Some(Path::new("inputs")) && self.path.join(name).is_file()
        });
        let of_sweep = [KEPT, VARIED].into_iter().filter(|_| self.path.join(SWEEP).exists());
        of_sweep
            .chain(OURS)
            .chain(understood::FILES)
            .chain(copies)
            .try_for_each(|name| self.remove(name))?;
        for emptied in ["inputs", understood::FOLDER] {
            fs::remove_dir(self.path.join(emptied)).ok();
        }
        scenario.inputs.iter().try_for_each(|input| self.store(&input.path, &input.bytes))
    }

    /// Removes a file or folder, if it is there.
    pub fn remove(&self, name: &str) -> Result<(), Error> {
        let path = self.path.join(name);
        match if path.is_dir() { fs::remove_dir_all(&path) } else { fs::remove_file(&path) } {
            Err(error) if error.kind() != io::ErrorKind::NotFound => {
                Err(cannot_write(&path)(error))
            }
            _ => Ok(()),
        }
    }

    /// Writes a file so that, whatever happens, it is either whole or as it was.
    pub fn write(&self, name: &str, bytes: &[u8]) -> Result<(), Error> {
        self.write_through(DRAFT, name, bytes)
    }

    /// Writes a file that will never change, and keeps its digest. Several may be under way at once.
    fn store(&self, name: &str, bytes: &[u8]) -> Result<(), Error> {
        let write = || {
            self.write_through(
                &format!("{DRAFT}-{:08x}", crc32fast::hash(name.as_bytes())),
                name,
                bytes,
            )
        };
        let (written, digest) = std::thread::scope(|scope| {
            // Writing mostly waits for the disk.
            let writer = std::thread::Builder::new().spawn_scoped(scope, write);
            let digest = digest_of(bytes);
            (writer.ok().and_then(|writer| writer.join().ok()).unwrap_or_else(write), digest)
        });
        written?;
        self.digests().extend(digest.ok().map(|digest| (name.to_owned(), digest)));
        Ok(())
    }

    fn digests(&self) -> MutexGuard<'_, HashMap<String, String>> {
        self.digests.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The digest of one of the folder's files.
    pub fn digest(&self, name: &str) -> Result<String, Error> {
        let (known, path) = (self.digests().get(name).cloned(), self.path.join(name));
        known.map_or_else(|| digest(&path).map_err(cannot_write(&path)), Ok)
    }

    fn write_through(&self, draft: &str, name: &str, bytes: &[u8]) -> Result<(), Error> {
        let (path, draft) = (self.path.join(name), self.path.join(draft));
        let write = || {
            fs::create_dir_all(path.parent().unwrap_or(&self.path))?;
            let mut file = File::create(&draft)?;
            file.write_all(bytes)?;
            file.sync_data()?;
            fs::rename(&draft, &path)
        };
        write().map_err(cannot_write(&path)).inspect_err(|_| _ = fs::remove_file(&draft))
    }

    /// Fills in the digests and writes the summary, which makes the run a finished one.
    pub fn seal(&self, scenario: &Scenario, summary: &mut Summary) -> Result<(), Error> {
        let optional = [AGENTS, LINKS].into_iter().filter(|name| self.path.join(name).exists());
        for name in data_files(scenario, FORMAT).into_iter().chain(optional) {
            summary.digests.insert(name.to_owned(), self.digest(name)?);
        }
        self.write(SUMMARY, format!("{:#}\n", summary.to_json()).as_bytes())?;
        self.remove(checkpoint::FOLDER)
    }
}

impl Drop for Folder {
    /// A run that was refused before it began leaves no folder behind.
    fn drop(&mut self) {
        if is_used(&self.path).is_ok_and(|used| !used)
            && fs::remove_file(self.path.join(LOCK)).is_ok()
            && self.new
        {
            fs::remove_dir(&self.path).ok();
        }
    }
}

/// The files that every run of `scenario` has, and that a replay reads.
pub(crate) fn data_files(scenario: &Scenario, format: u32) -> Vec<&str> {
    let inputs = scenario.inputs.iter().map(|input| input.path.as_str());
    let understood = if format > 1 { scenario.understood_files() } else { Vec::new() };
    [SCENARIO]
        .into_iter()
        .chain(inputs)
        .chain(understood)
        .chain(stream::contents(scenario).into_iter().map(|content| content.name()))
        .collect()
}

/// Whether a name from a stored file stays inside the folder.
pub(crate) fn is_inside(name: &str) -> bool {
    Path::new(name).components().all(|part| matches!(part, Component::Normal(_)))
}

/// The SHA-256 of a file, in hexadecimal.
pub(crate) fn digest(path: &Path) -> io::Result<String> {
    if !path.metadata()?.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    digest_of(File::open(path)?)
}

/// The same of any bytes. `ring`, which TLS needs anyway, is several times as fast as portable code.
pub(crate) fn digest_of(source: impl io::Read) -> io::Result<String> {
    let (mut source, mut hasher) =
        (io::BufReader::with_capacity(1 << 16, source), Context::new(&SHA256));
    while let part @ [_, ..] = source.fill_buf()? {
        let length = part.len();
        hasher.update(part);
        source.consume(length);
    }
    Ok(hasher.finish().as_ref().iter().map(|byte| format!("{byte:02x}")).collect())
}

/// The scenario of a run, with its inputs as they were understood then. `format` is absent if the
/// run died before saying which it has.
pub(crate) fn read_scenario(folder: &Path, format: Option<u32>) -> Result<Scenario, Error> {
    let source = Source::open(&folder.join(SCENARIO))?;
    if format.map_or_else(|| folder.join(understood::FOLDER).exists(), |format| format > 1) {
        return Ok(source.resolve_with(Readers::Stored(folder))?);
    }
    let read = |second_guess| source.resolve_with(Readers::Format1 { second_guess });
    // Where format 1 left the reading to chance, the stored rows tell which one it was.
    let first = read(false)?;
    if first.names.is_empty() || replay::explains_first_rows(folder, &first) {
        return Ok(first);
    }
    Ok(read(true)
        .ok()
        .filter(|second| replay::explains_first_rows(folder, second))
        .unwrap_or(first))
}

pub(crate) fn read_summary(folder: &Path) -> Result<Summary, Error> {
    let path = folder.join(SUMMARY);
    let bytes = opinet_scenario::files::read(&path, opinet_model::limits::FILE_BYTES)?;
    let damaged = |error| Error::Failed(format!("{SUMMARY}: it is damaged: {error}"));
    let json: serde_json::Value = serde_json::from_slice(&bytes).map_err(damaged)?;
    check_format(&path, json["format"].as_u64())?;
    serde_json::from_value(json).map_err(damaged)
}

/// Refuses what a later release wrote.
fn check_format(path: &Path, format: Option<u64>) -> Result<(), Error> {
    match format.filter(|&format| format > FORMAT.into()) {
        Some(format) => Err(refuse(
            path,
            format!(
                "it has format {format}, and this release reads up to {FORMAT}; upgrade opinet"
            ),
        )),
        None => Ok(()),
    }
}
