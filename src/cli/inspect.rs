//! The commands that only look: `verify`, `example` and `completions`.

use super::Found;
use super::args::{Arguments, Verify};
use super::console::{BAD, Console, GOOD, say, tell};
use crate::catalogue::{self, EXAMPLES};
use opinet_scenario::words::counted;

pub(super) fn verify(arguments: &Verify, console: &Console) -> Found {
    let progress = |tick: u64, last: u64| {
        if tick.is_multiple_of(last / 1000 + 1) {
            console.count("ticks replayed", tick, last);
        }
    };
    let result = crate::verify::verify(&arguments.folder, &progress)?;
    console.clear();
    if arguments.json {
        say(format!("{:#}", serde_json::json!(result)));
    } else if result.verified {
        let closeness = match result.tolerance {
            0.0 => "bit for bit".to_owned(),
            tolerance => format!("within {tolerance:e}, since another implementation took part"),
        };
        let (files, opinions) =
            (counted(result.files as u64, "file"), counted(result.opinions, "opinion"));
        tell(
            GOOD,
            "verified",
            &format!("{files} match their digests, and a replay gives all {opinions} {closeness}"),
            &[],
        );
    } else {
        result.differences.iter().for_each(|difference| tell(BAD, "differs", difference, &[]));
    }
    Ok(result.verified)
}

pub(super) fn example(name: Option<&str>) -> Found {
    if let Some(name) = name {
        say(catalogue::example(name)?.trim_end());
        return Ok(true);
    }
    let width = EXAMPLES.iter().map(|example| example.0.len()).max().unwrap_or(0);
    for (name, text) in EXAMPLES {
        say(format!(
            "{name:width$}  {}",
            text.lines().next().unwrap_or_default().trim_start_matches("# ")
        ));
    }
    Ok(true)
}

pub(super) fn completions(shell: clap_complete::Shell) -> Found {
    let mut script = Vec::new();
    clap_complete::generate(
        shell,
        &mut <Arguments as clap::CommandFactory>::command(),
        "opinet",
        &mut script,
    );
    say(String::from_utf8_lossy(&script).trim_end());
    Ok(true)
}
