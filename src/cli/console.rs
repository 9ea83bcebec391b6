//! What the program shows: results on stdout, and progress and logs on stderr.

use super::args::{LogFormat, Logging};
use crate::Error;
use crate::drive::{AnySimulation, Audience};
use crate::story::Story;
use clap::builder::styling::{AnsiColor, Style};
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use opinet_control::Planning;
use opinet_coordinator::{Step, Verdict};
use opinet_scenario::words::{figure, grouped};
use std::cell::Cell;
use std::fmt::Display;
use std::io::{self, Write};
use std::time::{Duration, Instant};
use tracing::{Level, Subscriber};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;

pub(super) const GOOD: Style = AnsiColor::Green.on_default().bold();
pub(super) const DOUBTFUL: Style = AnsiColor::Yellow.on_default().bold();
pub(super) const BAD: Style = AnsiColor::Red.on_default().bold();
const LABEL: Style = Style::new().dimmed();

/// Where there is no bar, a long wait is logged about this often.
const QUIET_SPELL: Duration = Duration::from_secs(5);

/// Prints a result. Colour is dropped for pipes and under NO_COLOR, and a closed pipe is no error.
pub(super) fn say(text: impl Display) {
    writeln!(anstream::stdout(), "{text}").ok();
}

/// Prints a title in `style` with a headline, and labelled lines below it.
pub(super) fn tell(style: Style, title: &str, headline: &str, lines: &[(&str, String)]) {
    say(format!("{style}{title}{style:#}: {headline}"));
    let width = lines.iter().map(|line| line.0.len()).max().unwrap_or(0);
    lines.iter().for_each(|(label, text)| say(format!("  {LABEL}{label:width$}{LABEL:#}  {text}")));
}

pub(super) fn tell_story(story: &Story, last_line: (&'static str, String)) {
    let style = match story.verdict {
        Verdict::Consensus => GOOD,
        Verdict::NoConsensus => DOUBTFUL,
        _ => BAD,
    };
    tell(style, story.title, &story.headline, &[&story.lines[..], &[last_line]].concat());
}

/// The progress bar, which shows only on a terminal, and the log that goes around it.
pub(super) struct Console {
    bar: ProgressBar,
    /// What the bar is counting.
    stage: Cell<&'static str>,
    last_logged: Cell<(Instant, u64)>,
}

impl Console {
    pub fn new(logging: &Logging) -> Self {
        let json = logging.log_format == LogFormat::Json;
        let bar = ProgressBar::with_draw_target(
            None,
            if json { ProgressDrawTarget::hidden() } else { ProgressDrawTarget::stderr() },
        );
        let level = if logging.verbose { Level::DEBUG } else { Level::INFO };
        let log = AroundBar(bar.clone());
        let layer = tracing_subscriber::fmt::layer()
            .log_internal_errors(false)
            .with_writer(move || log.clone());
        let registry =
            tracing_subscriber::registry().with(Targets::new().with_target("opinet", level));
        match json {
            true => registry.with(layer.json().flatten_event(true)).try_init().ok(),
            false => registry.with(layer.event_format(Plain)).try_init().ok(),
        };
        Self { bar, stage: Cell::new(""), last_logged: Cell::new((Instant::now(), 0)) }
    }

    fn enter(&self, stage: &'static str, template: &str) {
        if self.stage.replace(stage) != stage {
            self.bar.reset();
            self.bar.set_style(
                ProgressStyle::with_template(template)
                    .unwrap_or_else(|_| ProgressStyle::default_bar())
                    .progress_chars("━╸ "),
            );
            self.bar.set_prefix(stage);
            self.last_logged.set((Instant::now(), 0));
        }
    }

    /// Without a bar, logs `text` if `done` has changed and the last line is older than `spell`.
    fn log_now_and_then(&self, spell: Duration, done: u64, text: impl Fn() -> String) {
        let (when, before) = self.last_logged.get();
        if done != before && when.elapsed() > spell && self.bar.is_hidden() {
            tracing::info!("{}", text());
            self.last_logged.set((Instant::now(), done));
        }
    }

    /// Shows that `done` of `total` things, named by `stage`, are done.
    pub fn count(&self, stage: &'static str, done: u64, total: u64) {
        self.count_every(QUIET_SPELL, stage, done, total);
    }

    fn count_every(&self, spell: Duration, stage: &'static str, done: u64, total: u64) {
        self.enter(stage, "{wide_bar:.cyan} {human_pos} of {human_len} {prefix}, {eta} left");
        if self.bar.length() != Some(total) {
            self.bar.set_length(total);
        }
        self.bar.set_position(done);
        self.log_now_and_then(spell, done, || {
            format!("{} of {} {stage}", grouped(done), grouped(total))
        });
    }

    pub fn planning(&self, Planning { iteration, rms }: Planning) {
        self.enter("planning", "{spinner:.cyan} {msg} ({elapsed})");
        let error = if rms > 0.0 { format!(", rms {}", figure(rms, 2)) } else { String::new() };
        let text = || format!("planning: iteration {iteration}{error}");
        if !self.bar.is_hidden() {
            self.bar.set_message(text());
            self.bar.inc(1);
        }
        self.log_now_and_then(QUIET_SPELL, iteration.into(), text);
    }

    pub fn clear(&self) {
        self.stage.set("");
        self.bar.finish_and_clear();
    }
}

impl Audience for &Console {
    fn after(&mut self, step: &Step, simulation: &AnySimulation) -> Result<(), Error> {
        match step {
            Step::Gathering(joined) => {
                let wanted = simulation.network().process_count() as u64;
                self.count_every(
                    QUIET_SPELL / 5,
                    "agent processes have joined",
                    *joined as u64,
                    wanted,
                );
            }
            Step::Ticked(batch) => {
                self.count("ticks", batch.until, simulation.scenario().last_tick())
            }
            Step::RolledBack(cause) => {
                let tick = simulation.checkpoint().tick();
                tracing::warn!("{cause}; rolling back to tick {}", grouped(tick));
            }
            Step::Started => tracing::debug!("all agents are linked"),
            Step::Finished(_) => self.clear(),
            Step::Pending => {}
        }
        Ok(())
    }
}

/// Writes to stderr with the bar out of the way.
#[derive(Clone)]
struct AroundBar(ProgressBar);

impl Write for AroundBar {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut stderr =
            anstream::AutoStream::new(Vec::new(), anstream::AutoStream::choice(&io::stderr()));
        stderr.write_all(bytes)?;
        // One write, so that the lines of processes that share a terminal do not mix.
        self.0.suspend(|| io::stderr().write_all(&stderr.into_inner())).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A log line as people write one: `warning: …`.
struct Plain;

impl<S: Subscriber + for<'a> LookupSpan<'a>, N: for<'a> FormatFields<'a> + 'static>
    FormatEvent<S, N> for Plain
{
    fn format_event(
        &self,
        context: &FmtContext<'_, S, N>,
        mut out: Writer<'_>,
        event: &tracing::Event<'_>,
    ) -> std::fmt::Result {
        match *event.metadata().level() {
            Level::ERROR => write!(out, "{BAD}error{BAD:#}: ")?,
            Level::WARN => write!(out, "{DOUBTFUL}warning{DOUBTFUL:#}: ")?,
            _ => {}
        }
        context.format_fields(out.by_ref(), event)?;
        writeln!(out)
    }
}
