//! Runs `opinet` in a folder of its own.

use opinet_model::random::{Purpose, Stream};
use serde_json::Value;
use std::cell::Cell;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::rc::Rc;
use std::time::{Duration, Instant};

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_opinet");

/// Only a hang takes this long.
const PATIENCE: Duration = Duration::from_secs(120);

pub struct Lab {
    folder: Rc<tempfile::TempDir>,
    runs: Cell<u32>,
}

#[derive(Debug)]
pub struct Ended {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl From<Output> for Ended {
    fn from(output: Output) -> Self {
        let text = |bytes| String::from_utf8(bytes).unwrap();
        let ended = Self {
            code: output.status.code().unwrap_or(-1),
            stdout: text(output.stdout),
            stderr: text(output.stderr),
        };
        assert!(!ended.stderr.contains("panicked"), "{ended:?}");
        ended
    }
}

impl Ended {
    #[track_caller]
    pub fn expect(&self, code: i32, text: &str) -> &Self {
        let said = self.stdout.contains(text) || self.stderr.contains(text);
        assert!(self.code == code && said, "expected exit {code} with `{text}`, got {self:#?}");
        self
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|_| panic!("no JSON: {self:#?}"))
    }
}

/// A finished run.
pub struct Run {
    pub folder: PathBuf,
    pub summary: Value,
    pub stderr: String,
    _lab: Rc<tempfile::TempDir>,
}

impl Run {
    #[track_caller]
    pub fn figure(&self, name: &str) -> f64 {
        let pointer = format!("/{}", name.replace('.', "/"));
        self.summary
            .pointer(&pointer)
            .and_then(Value::as_f64)
            .unwrap_or_else(|| panic!("no {name} in {}", self.summary))
    }

    pub fn verdict(&self) -> &str {
        self.summary["verdict"].as_str().unwrap()
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.folder.join(name)).unwrap()
    }

    pub fn table(&self, name: &str) -> Vec<Vec<f64>> {
        table(&self.folder.join(name))
    }

    /// The opinions of each recorded tick, without `tick` and `time`.
    pub fn opinions(&self) -> Vec<Vec<f64>> {
        self.table("opinions.csv").into_iter().map(|row| row[2..].to_vec()).collect()
    }

    #[track_caller]
    pub fn verify(&self) -> &Self {
        Lab::new().opinet(&["verify", self.folder.to_str().unwrap()]).expect(0, "bit for bit");
        self
    }

    #[track_caller]
    pub fn assert_same_bytes(&self, other: &Run, context: &str) {
        for name in ["opinions.csv", "controls.csv"] {
            let same =
                fs::read(self.folder.join(name)).ok() == fs::read(other.folder.join(name)).ok();
            assert!(same, "{name} differs: {context}");
        }
        assert_eq!(self.summary["messages"], other.summary["messages"], "{context}");
    }
}

/// The numbers of a CSV file below its header. Every row must be whole.
pub fn table(path: &Path) -> Vec<Vec<f64>> {
    let mut reader = csv::Reader::from_path(path).unwrap();
    reader.deserialize().map(Result::unwrap).collect()
}

/// Splits a command line at spaces; `~` stands for a space inside a word.
pub fn words(line: &str) -> Vec<String> {
    line.split_whitespace().map(|word| word.replace('~', " ")).collect()
}

/// As [`words`], with `--set` before each word of the form `key=value`.
pub fn arguments(line: &str) -> Vec<String> {
    let is_setting = |word: &str| word.contains('=') && !word.starts_with('-');
    words(line)
        .into_iter()
        .flat_map(|word| is_setting(&word).then(|| "--set".to_owned()).into_iter().chain([word]))
        .collect()
}

impl Lab {
    pub fn new() -> Self {
        Self { folder: Rc::new(tempfile::tempdir().unwrap()), runs: Cell::new(0) }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
    }

    pub fn program(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("OPINET_")) {
            command.env_remove(name);
        }
        command.current_dir(self.folder.path()).stdin(Stdio::null());
        command
    }

    pub fn command(&self, line: &str) -> Command {
        let mut command = self.program(PROGRAM);
        command.args(arguments(line));
        command
    }

    pub fn opinet(&self, arguments: &[&str]) -> Ended {
        self.program(PROGRAM).args(arguments).output().unwrap().into()
    }

    /// Runs a line as [`arguments`] reads it.
    pub fn line(&self, line: &str) -> Ended {
        self.command(line).output().unwrap().into()
    }

    /// Runs `line` in a shell, where `opinet` is the program under test.
    pub fn shell(&self, line: &str) -> Ended {
        let path = format!(
            "{}:{}",
            Path::new(PROGRAM).parent().unwrap().display(),
            std::env::var("PATH").unwrap()
        );
        self.program("sh").env("PATH", path).args(["-ec", line]).output().unwrap().into()
    }

    /// Runs a scenario to its verdict, without a report.
    #[track_caller]
    pub fn run(&self, line: &str) -> Run {
        let out = format!("run-{}", self.runs.replace(self.runs.get() + 1));
        self.finished(&out, self.line(&format!("run {line} --json --no-report --out {out}")))
    }

    #[track_caller]
    pub fn local(&self, line: &str) -> Run {
        self.run(&format!("{line} --local"))
    }

    #[track_caller]
    pub fn finished(&self, out: &str, ended: Ended) -> Run {
        let run = Run {
            folder: self.path(out),
            summary: ended.json(),
            stderr: ended.stderr,
            _lab: self.folder.clone(),
        };
        assert_eq!(ended.code, i32::from(run.verdict() != "consensus"), "{}", run.stderr);
        run
    }

    pub fn start(&self, line: &str) -> Running {
        self.spawn(self.command(line))
    }

    pub fn spawn(&self, mut command: Command) -> Running {
        let number = self.runs.replace(self.runs.get() + 1);
        let logs = ["out", "err"].map(|stream| self.path(&format!("std{stream}-{number}")));
        let [stdout, stderr] = logs.clone().map(|path| fs::File::create(path).unwrap());
        Running { child: command.stdout(stdout).stderr(stderr).spawn().unwrap(), logs }
    }

    /// Waits until the run in `out` has written more than `rows` lines of opinions.
    pub fn wait_for_rows(&self, out: &str, rows: usize) {
        let lines = || {
            fs::read(self.path(out).join("opinions.csv"))
                .unwrap_or_default()
                .iter()
                .filter(|&&byte| byte == b'\n')
                .count()
        };
        wait_until("rows are written", || lines() > rows);
    }
}

/// A process of ours, which is killed if the test leaves it behind.
pub struct Running {
    pub child: Child,
    logs: [PathBuf; 2],
}

impl Running {
    pub fn stderr(&self) -> String {
        fs::read_to_string(&self.logs[1]).unwrap()
    }

    /// Waits for a log line with `text`, and returns the word after it.
    pub fn word_after(&self, text: &str) -> String {
        wait_until(text, || {
            self.stderr().split_once(text).is_some_and(|(_, rest)| rest.contains('\n'))
        });
        self.stderr()
            .split_once(text)
            .unwrap()
            .1
            .split_whitespace()
            .next()
            .unwrap_or_default()
            .to_owned()
    }

    pub fn has_ended(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    pub fn wait(mut self) -> Ended {
        wait_until("the process ends", || self.has_ended());
        let [stdout, stderr] = self.logs.clone().map(|path| fs::read(path).unwrap());
        Output { status: self.child.wait().unwrap(), stdout, stderr }.into()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut done: impl FnMut() -> bool) {
    let began = Instant::now();
    while !done() {
        assert!(began.elapsed() < PATIENCE, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

#[track_caller]
pub fn assert_near(found: f64, expected: f64, share: f64, context: &str) {
    assert!(
        (found - expected).abs() <= share * expected.abs(),
        "{context}: {found} is not within {share} of {expected}"
    );
}

/// Seeded choices.
pub struct Dice {
    stream: Stream,
    throws: u64,
}

impl Dice {
    pub fn new(seed: u64) -> Self {
        Self { stream: Stream::new(seed, Purpose::Network), throws: 0 }
    }

    pub fn below(&mut self, count: usize) -> usize {
        self.throws += 1;
        self.stream.below(self.throws, count)
    }

    pub fn pick<T: Clone>(&mut self, options: &[T]) -> T {
        options[self.below(options.len())].clone()
    }
}

/// Finds and signals the processes that a test's own process started.
#[cfg(target_os = "linux")]
pub mod linux {
    pub use rustix::process::Signal;
    use std::fs;

    /// Each living agent process of `coordinator`, by place.
    pub fn agents_of(coordinator: u32) -> Vec<u32> {
        let parent = |pid: u32| stat(pid)?.split(' ').nth(1)?.parse::<u32>().ok();
        let place =
            |pid: u32| command_line(pid).split_once("--child-at ")?.1.trim().parse::<u32>().ok();
        let pids = fs::read_dir("/proc")
            .unwrap()
            .flatten()
            .filter_map(|entry| entry.file_name().to_str()?.parse().ok());
        let mut agents: Vec<_> = pids
            .filter(|&pid| parent(pid) == Some(coordinator))
            .filter_map(|pid| Some((place(pid)?, pid)))
            .collect();
        agents.sort_unstable();
        agents.into_iter().map(|agent| agent.1).collect()
    }

    fn stat(pid: u32) -> Option<String> {
        Some(fs::read_to_string(format!("/proc/{pid}/stat")).ok()?.rsplit_once(") ")?.1.to_owned())
    }

    pub fn command_line(pid: u32) -> String {
        fs::read_to_string(format!("/proc/{pid}/cmdline")).unwrap_or_default().replace('\0', " ")
    }

    pub fn is_alive(pid: u32) -> bool {
        stat(pid).is_some_and(|stat| !stat.starts_with('Z'))
    }

    pub fn signal(pid: u32, signal: Signal) {
        rustix::process::kill_process(rustix::process::Pid::from_raw(pid as i32).unwrap(), signal)
            .ok();
    }
}
