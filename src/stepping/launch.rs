//! Where the agents of a [`super::Simulation`] run, and what it writes.

use crate::Error;
use crate::job::{Hosting, MOST_PROCESSES};
use opinet_coordinator::Agents;
use opinet_proto::Security;
use std::ffi::OsString;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

/// As the command line's defaults.
const TIMEOUT: Duration = Duration::from_secs(10);
const WAIT: Duration = Duration::from_secs(300);
const CHECKPOINT_EVERY: Duration = Duration::from_secs(1);
const RECOVERIES: u32 = 3;

/// Is told the tick that has been reached, and says whether to go on.
pub(super) type Watcher = Box<dyn FnMut(u64) -> bool + Send>;

/// How to start a [`super::Simulation`]. By default its agents are in this process.
pub struct Launch {
    pub(super) folder: PathBuf,
    pub(super) report: bool,
    pub(super) watcher: Option<Watcher>,
    processes: usize,
    program: Vec<OsString>,
    listen: Option<(SocketAddr, Option<String>)>,
}

impl Launch {
    /// The run is written to `folder`, which must be new or empty.
    pub fn new(folder: impl Into<PathBuf>) -> Self {
        Self {
            folder: folder.into(),
            report: true,
            watcher: None,
            processes: 0,
            program: vec!["opinet".into()],
            listen: None,
        }
    }

    /// Shares the agents among this many processes; 0 is this one.
    pub fn processes(self, processes: usize) -> Self {
        Self { processes, ..self }
    }

    /// The program, with any first arguments, that they are started with in place of `opinet`.
    pub fn program(self, words: impl IntoIterator<Item = impl Into<OsString>>) -> Self {
        Self { program: words.into_iter().map(Into::into).collect(), ..self }
    }

    /// Waits at `address` for processes that someone else starts, by default one for each agent.
    /// A token turns on TLS, and is needed beyond loopback.
    pub fn listen(self, address: SocketAddr, token: Option<&str>) -> Self {
        Self { listen: Some((address, token.map(|token| token.trim().to_owned()))), ..self }
    }

    /// Whether `report.html` is written, as it is by default.
    pub fn report(self, report: bool) -> Self {
        Self { report, ..self }
    }

    /// Has `watcher` told the tick reached, often, during a call that takes more than a moment.
    /// If it returns false, the call ends with [`Error::Interrupted`].
    pub fn watch(self, watcher: impl FnMut(u64) -> bool + Send + 'static) -> Self {
        Self { watcher: Some(Box::new(watcher)), ..self }
    }

    pub(super) fn hosting(&self) -> Result<Hosting, Error> {
        let refuse = |problem: String| Err(Error::Input(problem));
        let agents = match &self.listen {
            _ if self.processes > MOST_PROCESSES => {
                return refuse(format!("processes: the limit is {MOST_PROCESSES}; use fewer"));
            }
            Some((listen, None)) if !listen.ip().is_loopback() => {
                return refuse(format!(
                    "listen: {listen} is beyond loopback, which needs a token; `opinet token` makes one"
                ));
            }
            Some((listen, token)) => {
                let security =
                    token.as_deref().map_or_else(|| Ok(Security::default()), Security::encrypted);
                let security =
                    security.map_err(|error| Error::Input(format!("the token: {error}")))?;
                Some(Agents::Awaited {
                    listen: *listen,
                    security,
                    wait: WAIT,
                    returning: Default::default(),
                })
            }
            None if self.program.is_empty() => {
                return refuse("program: it has no words; name one".to_owned());
            }
            None => (self.processes > 0).then(|| Agents::Launched(self.program.clone())),
        };
        Ok(Hosting {
            // Only a cluster rolls back, and nothing can resume without the controller.
            checkpoint_every: agents.as_ref().map(|_| CHECKPOINT_EVERY),
            agents,
            processes: Some(self.processes).filter(|&processes| processes > 0),
            timeout: TIMEOUT,
            max_recoveries: RECOVERIES,
        })
    }
}
