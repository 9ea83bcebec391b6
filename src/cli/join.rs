//! `agent` and `token`, and the security that they share with `coordinator`.

use super::Found;
use super::args::{Agent, Joining};
use super::console::say;
use crate::Error;
use opinet_proto::Security;
use opinet_proto::transport::Transport;
use opinet_scenario::files;

const TOKEN_VARIABLE: &str = "OPINET_TOKEN";
const TOKEN_FILE_BYTES: u64 = 1 << 20;

pub(super) fn security(joining: &Joining) -> Result<Security, Error> {
    let (origin, token) = match &joining.token_file {
        Some(path) => {
            let name = path.display().to_string();
            let text = files::decode(&name, &files::read(path, TOKEN_FILE_BYTES)?)?.text;
            (name, text)
        }
        None => match std::env::var_os(TOKEN_VARIABLE).filter(|token| !token.is_empty()) {
            Some(token) => (TOKEN_VARIABLE.to_owned(), token.to_string_lossy().into_owned()),
            None => return Ok(Security::default()),
        },
    };
    let security = if joining.plaintext {
        Security::plain(token.trim())
    } else {
        Security::encrypted(token.trim())
    };
    security.map_err(|error| Error::Input(format!("the token in {origin}: {error}")))
}

pub(super) fn agent(arguments: Agent) -> Found {
    let Agent { join, advertise, bind, child_at, patience, joining } = arguments;
    // On one host a dead process closes its connections, and the coordinator finds a frozen one.
    let transport = Transport {
        security: security(&joining)?,
        timeout: patience.timeout,
        pings: child_at.is_none(),
    };
    let options = opinet_agent::Options {
        join,
        listen: bind,
        advertise,
        transport,
        wait: joining.wait,
        child_at,
    };
    match opinet_agent::run(&options) {
        Ok(()) => Ok(true),
        // The coordinator that started it speaks for it, or is gone.
        Err(opinet_agent::Error::Failed(_)) if child_at.is_some() => Ok(false),
        Err(opinet_agent::Error::Refused(reason)) => Err(Error::Input(reason)),
        Err(opinet_agent::Error::Failed(reason)) => Err(Error::Failed(reason)),
    }
}

pub(super) fn token() -> Found {
    say(opinet_proto::random_token().map_err(|error| Error::Failed(error.to_string()))?);
    Ok(true)
}
