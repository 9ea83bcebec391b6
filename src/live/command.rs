//! What a page may ask of the run.

use serde::Deserialize;
use tokio::sync::oneshot;

#[derive(Debug, Deserialize)]
#[serde(tag = "command", rename_all = "kebab-case", deny_unknown_fields)]
pub(super) enum Command {
    Pause,
    Play,
    Step,
    /// A multiple of the default pace.
    Speed {
        factor: f64,
    },
    /// An `[[event]]`, whose tick may be left out.
    Event(toml::Table),
    Kill {
        agent: u32,
    },
    Restart(Restart),
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Restart {
    pub method: Option<String>,
    /// A bundled example whose rule to use, or `averaging`; absent for the scenario's own.
    pub rule: Option<String>,
    #[serde(default)]
    pub keep_events: bool,
}

#[derive(Debug)]
pub(super) struct Request {
    pub command: Command,
    pub reply: oneshot::Sender<Result<(), String>>,
}

impl Request {
    /// Carries the command out, unless the page has been told by now that the run was too busy.
    pub fn answer(self, obey: impl FnOnce(Command) -> Result<(), String>) {
        if !self.reply.is_closed() {
            self.reply.send(obey(self.command)).ok();
        }
    }
}
