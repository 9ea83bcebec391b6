//! The command line: parses, calls one command, and prints its error once.

mod args;
mod check;
mod console;
mod inspect;
mod join;
mod perform;
mod run;
mod signals;
mod sweep;

use crate::Error;
use args::Command;
use console::Console;
use std::ffi::OsString;
use std::process::ExitCode;
use std::sync::OnceLock;

/// How to start this program again, where that is not by its executable.
static PROGRAM: OnceLock<Vec<OsString>> = OnceLock::new();

/// Whether a command found what it looks for: consensus, or no difference.
type Found = Result<bool, Error>;

/// Runs the `opinet` program. This is not part of the public API.
pub fn command_line() -> ExitCode {
    run_command(std::env::args_os().collect()).into()
}

/// Runs it inside an interpreter, which the words `program` start again. This is not part of the
/// public API either.
pub fn embedded_command_line(program: Vec<OsString>, words: Vec<OsString>) -> u8 {
    PROGRAM.set(program).ok();
    run_command(words)
}

fn run_command(words: Vec<OsString>) -> u8 {
    let arguments = args::parse(&words);
    let signals = signals::Signals::install();
    let console = Console::new(&arguments.logging);
    let found = match arguments.command {
        Command::Run(arguments) => run::run(&arguments, &console, &signals),
        Command::Verify(arguments) => inspect::verify(&arguments, &console),
        Command::Check(arguments) => check::check(&arguments),
        Command::Sweep(arguments) => sweep::sweep(&arguments, &console, &signals),
        Command::Example { name } => inspect::example(name.as_deref()),
        Command::Coordinator(arguments) => run::coordinate(&arguments, &console, &signals),
        Command::Agent(arguments) => join::agent(arguments),
        Command::Resume(arguments) => run::resume(&arguments, &console, &signals),
        Command::Completions { shell } => inspect::completions(shell),
        Command::Token => join::token(),
    };
    console.clear();
    match found {
        Ok(found) => u8::from(!found),
        Err(error) => {
            tracing::error!("{error}");
            match error {
                Error::Input(_) => 2,
                Error::Failed(_) => 3,
                Error::Interrupted => signals::INTERRUPTED,
            }
        }
    }
}
