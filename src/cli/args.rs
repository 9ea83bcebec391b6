//! Commands and flags.

use crate::job::MOST_PROCESSES;
use crate::sweep::axis::Axis;
use crate::sweep::search::Search;
use clap::builder::FalseyValueParser;
use clap::{Arg, ArgAction, Args, CommandFactory, FromArgMatches, Parser, Subcommand, ValueEnum};
use std::ffi::OsString;
use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::time::Duration;

/// Run, steer and study a network of agents under real communication conditions.
#[derive(Debug, Parser)]
#[command(name = "opinet", version, max_term_width = 100)]
#[command(after_help = "Examples:
  opinet run                         the paper's experiment on 45 agent processes
  opinet run demo --live             a page on which to watch a network and break it
  opinet sweep --vary links.delay=0,1,5

Each flag can also be set by a variable: --max-recoveries by OPINET_MAX_RECOVERIES.
Exit status: 0 consensus or success, 1 no consensus or a difference, 2 bad input, 3 the run failed, 130 interrupted.")]
pub(super) struct Arguments {
    #[command(subcommand)]
    pub command: Command,
    #[command(flatten)]
    pub logging: Logging,
}

#[derive(Debug, Subcommand)]
pub(super) enum Command {
    /// Plan, launch agent processes, run, judge and report
    #[command(
        after_help = "Examples:\n  opinet run\n  opinet run delay --set links.delay=3 --local --out runs/three"
    )]
    Run(Run),
    /// Check a run folder's digests, replay the run and compare every opinion
    #[command(after_help = "Example:\n  opinet verify runs/paper-001")]
    Verify(Verify),
    /// Validate and analyse a scenario without running it
    #[command(after_help = "Example:\n  opinet check --set 'control.agents=[23]'")]
    Check(Check),
    /// Run every combination of some values and seeds, into one table and one report
    #[command(
        after_help = "Examples:\n  opinet sweep --vary links.delay=0,1,2,5 --vary control.assume=links,perfect\n  opinet sweep noisy --vary links.loss=0,0.1,0.3 --seeds 10"
    )]
    Sweep(Sweep),
    /// List the bundled scenarios, or print one
    #[command(after_help = "Example:\n  opinet example paper > mine.toml")]
    Example {
        /// The scenario to print
        name: Option<String>,
    },
    /// As run, but wait for agents that someone else starts
    #[command(
        after_help = "Example:\n  export OPINET_TOKEN=$(opinet token)\n  opinet coordinator --listen 0.0.0.0:7400"
    )]
    Coordinator(Coordinator),
    /// Join a coordinator, and be one of its agents
    #[command(after_help = "Example:\n  OPINET_TOKEN=… opinet agent --join coordinator-host:7400")]
    Agent(Agent),
    /// Finish a run that was interrupted, or whose coordinator died
    #[command(
        after_help = "Examples:\n  opinet resume runs/paper-001\n  opinet resume runs/paper-001 --listen 0.0.0.0:7400"
    )]
    Resume(Resume),
    /// Print a new random token, which is all the set-up that TLS needs
    #[command(after_help = "Example:\n  export OPINET_TOKEN=$(opinet token)")]
    Token,
    /// Print a script that completes opinet's commands in a shell
    #[command(
        after_help = "Examples:\n  source <(opinet completions bash)\n  opinet completions fish > ~/.config/fish/completions/opinet.fish"
    )]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(super) enum LogFormat {
    Text,
    Json,
}

#[derive(Debug, Args)]
#[command(next_help_heading = "Logs")]
pub(super) struct Logging {
    /// The form of the lines on stderr
    #[arg(long, global = true, value_name = "FORMAT", default_value = "text")]
    pub log_format: LogFormat,
    /// Also log what each process does
    #[arg(long, short, global = true)]
    pub verbose: bool,
}

#[derive(Debug, Args)]
pub(super) struct Choice {
    /// A scenario file, or a bundled example's name [default: the paper's experiment]
    pub scenario: Option<PathBuf>,
    /// Change one key of the scenario; repeatable
    #[arg(long, value_name = "KEY=VALUE", value_parser = assignment)]
    pub set: Vec<(String, String)>,
}

#[derive(Debug, Args)]
pub(super) struct Destination {
    /// The folder to write [default: a fresh one under runs/]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Replace the run that is in that folder
    #[arg(long)]
    pub force: bool,
    /// Go on with what that folder holds, if anything, as a launcher that restarts commands needs
    #[arg(long, requires = "out", conflicts_with = "force")]
    pub resume: bool,
}

#[derive(Debug, Args)]
pub(super) struct Output {
    /// Print the summary alone on stdout, as JSON
    #[arg(long)]
    pub json: bool,
    /// Do not write report.html
    #[arg(long)]
    pub no_report: bool,
}

#[derive(Debug, Args)]
#[command(next_help_heading = "Cluster")]
pub(super) struct Conduct {
    /// Share the agents among P processes [default: one each; `run` takes one per core above 256 agents]
    #[arg(long, value_name = "P", value_parser = clap::value_parser!(u16).range(1..=MOST_PROCESSES as i64))]
    pub processes: Option<u16>,
    /// The least time between checkpoints
    #[arg(long, value_name = "SECONDS", default_value = "1", value_parser = seconds::<0>)]
    pub checkpoint_every: Duration,
    #[command(flatten)]
    pub resilience: Resilience,
}

#[derive(Debug, Args)]
pub(super) struct Resilience {
    /// How often a run may roll back after losing agents; with 0 a loss fails it
    #[arg(long, value_name = "N", default_value_t = 3)]
    pub max_recoveries: u32,
    #[command(flatten)]
    pub patience: Patience,
}

#[derive(Debug, Args)]
pub(super) struct Sweep {
    #[command(flatten)]
    pub choice: Choice,
    /// A key, or `scenario` or `rule`, and its values, such as 0,1,5 or 0..20 or 0..1:0.1; several give every combination
    #[arg(long, value_name = "KEY=A,B,…", value_parser = Axis::parse)]
    pub vary: Vec<Axis>,
    /// A CSV file with keys as headings, and a run in each row
    #[arg(long, value_name = "FILE")]
    pub design: Option<PathBuf>,
    /// Find the value of a key at which the verdict flips; write 0.0..1.0 to try fractions
    #[arg(long, value_name = "KEY=LOW..HIGH", value_parser = Search::parse, conflicts_with_all = ["vary", "design"])]
    pub search: Option<Search>,
    /// Keep each run's whole folder, under kept/
    #[arg(long)]
    pub keep: bool,
    /// Run each combination with N seeds, from the scenario's on
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..))]
    pub seeds: u32,
    /// How many runs at a time [default: one per core, or 1 with --processes]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub threads: Option<u16>,
    #[command(flatten)]
    pub destination: Destination,
    #[command(flatten)]
    pub output: Output,
    /// Run every agent in this process, as is the default
    #[arg(long, conflicts_with = "processes")]
    pub local: bool,
    /// Run each on a cluster of P processes instead
    #[arg(long, value_name = "P", value_parser = clap::value_parser!(u16).range(1..=MOST_PROCESSES as i64), help_heading = "Cluster")]
    pub processes: Option<u16>,
    #[command(flatten, next_help_heading = "Cluster")]
    pub resilience: Resilience,
}

#[derive(Debug, Args)]
pub(super) struct Patience {
    /// How long a process may stay silent before it counts as lost
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = seconds::<100>)]
    pub timeout: Duration,
}

#[derive(Debug, Args)]
#[command(
    next_help_heading = "Joining (the token comes from OPINET_TOKEN or --token-file, and turns on TLS)"
)]
pub(super) struct Joining {
    /// A file that holds the token
    #[arg(long, value_name = "FILE")]
    pub token_file: Option<PathBuf>,
    /// Send the token and all else unencrypted
    #[arg(long)]
    pub plaintext: bool,
    /// How long to wait for the other side, at first and after a loss
    #[arg(long, value_name = "SECONDS", default_value = "300", value_parser = seconds::<0>)]
    pub wait: Duration,
}

#[derive(Debug, Args)]
pub(super) struct Watch {
    /// Serve a page on which to watch and disturb the run [default: a free port on loopback]
    #[arg(long, value_name = "ADDR", num_args = 0..=1, require_equals = true, default_missing_value = "0", value_parser = page_address)]
    pub live: Option<String>,
    /// A DNS name by which the page and /metrics may be called too; repeatable
    #[arg(long, value_name = "NAME", requires = "live", value_delimiter = ',')]
    pub allow_host: Vec<String>,
}

#[derive(Debug, Args)]
pub(super) struct Run {
    #[command(flatten)]
    pub choice: Choice,
    #[command(flatten)]
    pub watch: Watch,
    #[command(flatten)]
    pub destination: Destination,
    #[command(flatten)]
    pub output: Output,
    /// Run every agent in this process
    #[arg(long, conflicts_with = "processes")]
    pub local: bool,
    /// The threads that large networks are shared among [default: one per core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub threads: Option<u16>,
    #[command(flatten)]
    pub conduct: Conduct,
}

#[derive(Debug, Args)]
pub(super) struct Coordinator {
    #[command(flatten)]
    pub choice: Choice,
    /// Where agents join, such as 0.0.0.0:7400 or [::]:7400
    #[arg(long, value_name = "ADDR", value_parser = socket_address)]
    pub listen: SocketAddr,
    #[command(flatten)]
    pub watch: Watch,
    #[command(flatten)]
    pub destination: Destination,
    #[command(flatten)]
    pub output: Output,
    #[command(flatten)]
    pub conduct: Conduct,
    #[command(flatten)]
    pub joining: Joining,
}

#[derive(Debug, Args)]
pub(super) struct Resume {
    /// The run's folder
    #[arg(value_name = "DIR")]
    pub folder: PathBuf,
    #[command(flatten)]
    pub output: Output,
    /// Run every agent in this process
    #[arg(long, conflicts_with_all = ["processes", "listen"])]
    pub local: bool,
    /// Wait here for agents that someone else starts, as `coordinator` does
    #[arg(long, value_name = "ADDR", value_parser = socket_address)]
    pub listen: Option<SocketAddr>,
    #[command(flatten)]
    pub conduct: Conduct,
    #[command(flatten)]
    pub joining: Joining,
}

#[derive(Debug, Args)]
pub(super) struct Agent {
    /// The coordinator's host and port
    #[arg(long, value_name = "ADDR", value_parser = host_and_port)]
    pub join: String,
    /// The host, or host:port, that neighbours should call [default: our address towards the coordinator]
    #[arg(long, value_name = "ADDR")]
    pub advertise: Option<String>,
    /// Where to take neighbours' calls [default: a free port]
    #[arg(long, value_name = "ADDR", value_parser = socket_address)]
    pub bind: Option<SocketAddr>,
    #[arg(long, hide = true)]
    pub child_at: Option<u32>,
    #[command(flatten)]
    pub patience: Patience,
    #[command(flatten)]
    pub joining: Joining,
}

#[derive(Debug, Args)]
pub(super) struct Verify {
    /// The run's folder
    #[arg(value_name = "DIR")]
    pub folder: PathBuf,
    /// Print the result as JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Debug, Args)]
pub(super) struct Check {
    #[command(flatten)]
    pub choice: Choice,
    /// Print the findings as JSON
    #[arg(long)]
    pub json: bool,
    /// Write the initial opinions that cost the most to a new file, for `opinion.file`
    #[arg(long, value_name = "FILE")]
    pub worst_case: Option<PathBuf>,
}

fn assignment(text: &str) -> Result<(String, String), String> {
    let (key, value) =
        text.split_once('=').ok_or("write a key, `=` and a value, as in network.agents=20")?;
    Ok((key.trim().to_owned(), value.to_owned()))
}

fn seconds<const LEAST_MILLIS: u64>(text: &str) -> Result<Duration, String> {
    const MOST: f64 = 1e7;
    let least = LEAST_MILLIS as f64 / 1e3;
    let seconds =
        text.trim_end_matches('s').parse().ok().filter(|seconds| (least..=MOST).contains(seconds));
    seconds
        .map(Duration::from_secs_f64)
        .ok_or_else(|| format!("write a number of seconds from {least} to {MOST}"))
}

fn host_and_port(text: &str) -> Result<String, String> {
    let plausible = |(host, port): (&str, &str)| {
        !host.is_empty() && !host.contains('/') && port.parse::<u16>().is_ok()
    };
    let wanted = "write a host and a port, such as node1:7400, 10.0.0.5:7400 or [::1]:7400";
    text.rsplit_once(':')
        .is_some_and(plausible)
        .then(|| text.to_owned())
        .ok_or_else(|| wanted.to_owned())
}

fn page_address(text: &str) -> Result<String, String> {
    let text = if matches!(text, "1" | "true") { "0" } else { text };
    text.trim_start_matches(':')
        .parse::<u16>()
        .map_or_else(|_| host_and_port(text), |port| Ok(format!("127.0.0.1:{port}")))
}

fn socket_address(text: &str) -> Result<SocketAddr, String> {
    let mut found = host_and_port(text)?
        .to_socket_addrs()
        .map_err(|error| format!("{error}; use an address of this host"))?;
    found.next().ok_or_else(|| "that name has no address".to_owned())
}

/// Lets `OPINET_NAME` stand in for the flag `--name`.
fn with_variable(argument: Arg, words: &[OsString]) -> Arg {
    let Some(flag) = argument.get_long() else { return argument };
    // A flag that is typed wins over a variable for its opposite.
    let typed = |other: &str| {
        words.iter().any(|word| word.as_encoded_bytes().starts_with(other.as_bytes()))
    };
    if matches!(flag, "processes" | "listen") && typed("--local")
        || flag == "local" && (typed("--processes") || typed("--listen"))
    {
        return argument;
    }
    let name: &'static str = format!("OPINET_{}", flag.to_uppercase().replace('-', "_")).leak();
    let argument = argument.env(name).hide_env(true);
    if matches!(argument.get_action(), ArgAction::SetTrue) {
        argument.value_parser(FalseyValueParser::new())
    } else {
        argument
    }
}

pub(super) fn parse(words: &[OsString]) -> Arguments {
    let with_variable = |argument| with_variable(argument, words);
    let command = Arguments::command()
        .mut_args(with_variable)
        .mut_subcommands(|command| command.mut_args(with_variable));
    let is_address =
        |word: &&str| page_address(word).is_ok() && !std::path::Path::new(word).exists();
    let after_live =
        words.windows(2).find(|pair| pair[0] == "--live").and_then(|pair| pair[1].to_str());
    if let Some(address) = after_live.filter(is_address) {
        let hint = format!("an address goes after `=`, as in --live={address}\n");
        clap::Error::raw(clap::error::ErrorKind::NoEquals, hint).exit();
    }
    Arguments::from_arg_matches(&command.get_matches_from(words))
        .unwrap_or_else(|error| error.exit())
}
