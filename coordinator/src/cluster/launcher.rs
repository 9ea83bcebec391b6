//! Starts and ends the agent processes of a run on this host.

use crate::Failure;
use opinet_model::InputError;
use opinet_proto::transport::allow_open_files;
use std::ffi::OsString;
use std::io;
use std::net::SocketAddr;
use std::process::{Child, Command, Stdio};
use std::sync::{Mutex, PoisonError, mpsc};
use std::time::Duration;

/// Processes started in one go, between which signals are noticed.
const BURST: usize = 64;
/// Descriptors for standard streams, the runtime, the run folder and a live page.
const SPARE_DESCRIPTORS: u64 = 32;

/// Makes room for a connection from each process, or says how much is lacking.
pub(super) fn reserve_descriptors(processes: usize) -> Result<(), InputError> {
    let needed = processes as u64 + SPARE_DESCRIPTORS;
    match allow_open_files(2 * needed) {
        allowed if allowed < needed => {
            let problem = format!(
                "{processes} agent processes need {needed} file descriptors, but the limit is {allowed}; raise it with `ulimit -n {needed}`, or use fewer --processes or --local"
            );
            Err(InputError::new("open files", problem))
        }
        _ => Ok(()),
    }
}

/// Starts and ends a process for each place.
pub(crate) trait Launcher: Send {
    /// Starts processes for some of the places that have none, and tells whether it started any.
    fn fill(&mut self) -> Result<bool, Failure>;

    fn pid(&self, place: usize) -> Option<u32>;

    /// How the process of `place` ended, if it has.
    fn exited(&mut self, place: usize) -> Option<String>;

    /// Kills the process of `place`, whose loss is then noticed like any other.
    fn kill(&mut self, place: usize) -> bool;

    /// Kills and forgets the process of `place`, so that another can be started there.
    fn remove(&mut self, place: usize);
}

/// Starts `command` from a thread that never ends. A child is killed when the thread that started it
/// ends, and a library's caller may well start a run on one thread and step it on another.
fn spawn(command: Command) -> io::Result<Child> {
    type Request = (Command, mpsc::Sender<io::Result<Child>>);
    // A fork has its parent's memory but not its threads, so it needs one of its own.
    static SPAWNER: Mutex<Option<(u32, mpsc::Sender<Request>)>> = Mutex::new(None);
    let (answer, answered) = mpsc::channel();
    let mut spawner = SPAWNER.lock().unwrap_or_else(PoisonError::into_inner);
    if spawner.as_ref().is_none_or(|spawner| spawner.0 != std::process::id()) {
        let (sender, requests) = mpsc::channel::<Request>();
        std::thread::Builder::new().spawn(|| {
            requests.into_iter().for_each(|(mut command, answer)| _ = answer.send(command.spawn()))
        })?;
        *spawner = Some((std::process::id(), sender));
    }
    if let Some((_, requests)) = &*spawner {
        requests.send((command, answer)).ok();
    }
    answered.recv().map_err(io::Error::other)?
}

/// The children of one run. Dropping it kills and reaps them all.
pub(super) struct Children {
    program: Vec<OsString>,
    coordinator: SocketAddr,
    token: String,
    timeout: Duration,
    children: Vec<Option<Child>>,
}

impl Children {
    pub fn new(
        program: Vec<OsString>,
        coordinator: SocketAddr,
        token: String,
        timeout: Duration,
        places: usize,
    ) -> Self {
        Self { program, coordinator, token, timeout, children: (0..places).map(|_| None).collect() }
    }

    fn command(&self, place: usize) -> Command {
        let mut command = Command::new(&self.program[0]);
        command.args(&self.program[1..]);
        command.args([
            "agent",
            "--plaintext",
            "--join",
            &self.coordinator.to_string(),
            "--child-at",
            &place.to_string(),
        ]);
        for (name, _) in
            std::env::vars_os().filter(|(name, _)| name.as_encoded_bytes().starts_with(b"OPINET_"))
        {
            command.env_remove(name);
        }
        let threads = (rayon::current_num_threads() / self.children.len()).max(1);
        command
            .env("OPINET_TOKEN", &self.token)
            .env("OPINET_TIMEOUT", self.timeout.as_secs_f64().to_string());
        command
            .env("RAYON_NUM_THREADS", threads.to_string())
            .stdin(Stdio::null())
            .stdout(Stdio::null());
        // In a group of its own, it does not take a Ctrl-C that is meant for us as its death.
        #[cfg(unix)]
        std::os::unix::process::CommandExt::process_group(&mut command, 0);
        command
    }
}

impl Launcher for Children {
    fn fill(&mut self) -> Result<bool, Failure> {
        let vacant: Vec<usize> = (0..self.children.len())
            .filter(|&place| self.children[place].is_none())
            .take(BURST)
            .collect();
        for &place in &vacant {
            let child = spawn(self.command(place)).map_err(|error| {
                Failure::Broken(format!(
                    "cannot start an agent process: {error}; use fewer --processes, or --local"
                ))
            })?;
            self.children[place] = Some(child);
        }
        Ok(!vacant.is_empty())
    }

    fn pid(&self, place: usize) -> Option<u32> {
        self.children[place].as_ref().map(Child::id)
    }

    fn exited(&mut self, place: usize) -> Option<String> {
        self.children[place].as_mut()?.try_wait().ok()?.map(|status| status.to_string())
    }

    fn kill(&mut self, place: usize) -> bool {
        self.children[place].as_mut().is_some_and(|child| child.kill().is_ok())
    }

    fn remove(&mut self, place: usize) {
        self.kill(place);
        self.children[place].take().map(|mut child| child.wait());
    }
}

impl Drop for Children {
    fn drop(&mut self) {
        (0..self.children.len()).for_each(|place| _ = self.kill(place));
        (0..self.children.len()).for_each(|place| self.remove(place));
    }
}
