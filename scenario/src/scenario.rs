//! Scenarios: what a user asks for, checked and with every default filled in.

use crate::source;
use opinet_model::block::{Snapshot, Watch};
use opinet_model::event::Event;
use opinet_model::formula::Formula;
use opinet_model::links::Links;
use opinet_model::network::Shape;
use opinet_model::system::System;
use opinet_model::{AgentIndex, Clock, Tick};

/// How the controls are chosen.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Method {
    /// There are none.
    None,
    /// They are planned before the run.
    Optimal,
    /// They are planned, then corrected from the states collected.
    Feedback,
    /// Each controlled agent pulls itself to the target.
    Local,
    /// They come from a longer chain, as in the paper's proof.
    Extension,
    /// They are given.
    File,
    /// A program gives them, step by step.
    External,
}

impl Method {
    pub(crate) const NAMES: [(&str, Method); 7] = [
        ("none", Method::None),
        ("optimal", Method::Optimal),
        ("feedback", Method::Feedback),
        ("local", Method::Local),
        ("extension", Method::Extension),
        ("file", Method::File),
        ("external", Method::External),
    ];

    /// Its name in scenarios.
    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize].0
    }

    /// Whether it needs the planner.
    pub fn is_planned(self) -> bool {
        matches!(self, Method::Optimal | Method::Feedback | Method::Extension)
    }
}

/// The `[control]` table. The controlled agents are in the [`System`].
#[derive(Debug, Clone)]
pub struct Control {
    /// How the controls are chosen.
    pub method: Method,
    /// The weight of effort against error in the plan.
    pub beta: f64,
    /// The same for feedback's corrections.
    pub feedback_beta: f64,
    /// Ticks between feedback's measurements.
    pub every: Tick,
    /// Whether to plan as though links had no faults.
    pub assume_perfect: bool,
    /// The bound on every control.
    pub limit: Option<f64>,
    /// The gain of local control.
    pub gain: f64,
    /// Local control's own formula, in place of the gain.
    pub law: Option<Formula>,
    /// What lies between the agents and their controller, unless it sees all at once and acts at once.
    pub path: Option<ControlPath>,
    /// With [`Method::File`], for each tick a value for each controlled agent.
    pub given: Vec<f64>,
}

/// The way from the agents to their controller, and back.
#[derive(Debug, Clone)]
pub struct ControlPath {
    /// The agents that are measured, in order.
    pub observed: Vec<AgentIndex>,
    /// The deviation of a measurement.
    pub noise: f64,
    /// The share of measurements, and of corrections, that are lost.
    pub loss: f64,
    /// The ticks from a measurement until its correction acts.
    pub delay: Tick,
}

impl ControlPath {
    /// One that measures all of `agents` exactly, and loses no time.
    pub fn perfect(agents: usize) -> Self {
        Self { observed: (0..agents as AgentIndex).collect(), noise: 0.0, loss: 0.0, delay: 0 }
    }

    /// Whether each measurement shows every one of `agents` as it is.
    pub fn shows_all(&self, agents: usize) -> bool {
        self.observed.len() == agents && self.noise == 0.0 && self.loss == 0.0
    }
}

/// The format of recorded opinions.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Format {
    /// Text.
    Csv,
    /// NumPy's binary array.
    Npy,
}

/// Why a run ended before its last tick.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Stopped {
    /// By `time.stop`.
    Consensus,
    /// By `rule.done`.
    Done,
}

/// A copy of a file that a scenario names.
#[derive(Debug, Clone)]
pub struct Input {
    /// Its path in the resolved scenario, relative to the run folder.
    pub path: String,
    /// Its content.
    pub bytes: Vec<u8>,
    /// How it was read, in one line. Empty where a run's stored reading was used.
    pub reading: String,
}

/// A scenario that is ready to run.
#[derive(Debug, Clone)]
pub struct Scenario {
    /// The agents and their equations.
    pub system: System,
    /// What the network looks like.
    pub shape: Shape,
    /// Each agent's name, if the network came from a file.
    pub names: Vec<String>,
    /// Whether another seed would change `system`, and not only what links do.
    pub equations_use_seed: bool,
    /// What links do to messages.
    pub links: Links,
    /// The events, by tick and then in file order.
    pub events: Vec<Event>,
    /// `K`: the tick at which control ends and the result is taken.
    pub ticks: Tick,
    /// Further ticks without control that count in the verdict.
    pub hold: Tick,
    /// How agents keep time.
    pub clock: Clock,
    /// Whether the run ends once consensus has held for `hold` further ticks.
    pub stops_at_consensus: bool,
    /// Why [`Self::stop_at`] has shortened it, if it has.
    pub stopped: Option<Stopped>,
    /// How the controls are chosen.
    pub control: Control,
    /// How close counts as consensus.
    pub tolerance: f64,
    /// Ticks between recorded rows.
    pub record_every: Tick,
    /// The planes of a rule that are recorded beside the opinions.
    pub recorded_state: Vec<usize>,
    /// The format of those rows.
    pub format: Format,
    /// The files that it names.
    pub inputs: Vec<Input>,
    /// What those said that the fields above no longer show.
    pub(crate) understood: Understood,
    /// What is allowed, but may not be what was meant.
    pub warnings: Vec<String>,
    /// Every key with its value, defaults included.
    pub(crate) resolved: toml::Table,
    /// The events that were added since.
    pub(crate) added_events: Vec<toml::Table>,
}

impl Scenario {
    /// The number of agents.
    pub fn agents(&self) -> usize {
        self.system.agents()
    }

    /// The last tick: `K + hold`.
    pub fn last_tick(&self) -> Tick {
        self.ticks + self.hold
    }

    /// Whether the run may yet end before its last tick.
    pub fn may_stop(&self) -> bool {
        let decides =
            self.system.rule.program.as_ref().is_some_and(|program| program.done_plane().is_some());
        self.stopped.is_none() && (self.stops_at_consensus || decides)
    }

    /// Makes `tick` the last. Before the horizon, it becomes the horizon.
    pub fn stop_at(&mut self, tick: Tick, reason: Stopped) {
        self.ticks = self.ticks.min(tick);
        (self.hold, self.stopped) = (tick - self.ticks, Some(reason));
    }

    /// The verdict's test.
    pub fn watch(&self) -> Watch {
        Watch {
            tolerance: self.tolerance,
            target: (self.control.method != Method::None).then_some(self.system.rule.target),
        }
    }

    /// Whether `snapshot` could be a state of all its agents.
    pub fn admits(&self, snapshot: &Snapshot) -> bool {
        snapshot.fits(
            self.agents(),
            self.system.wiring.sources.len(),
            self.system.rule.shape().planes,
        )
    }

    /// Whether the opinions of `tick` are recorded.
    pub fn records(&self, tick: Tick) -> bool {
        tick.is_multiple_of(self.record_every) || tick == self.ticks || tick == self.last_tick()
    }

    /// How each of its files was read.
    pub fn readings(&self) -> impl Iterator<Item = &str> {
        self.inputs.iter().map(|input| input.reading.as_str()).filter(|reading| !reading.is_empty())
    }

    /// Every key with its value, defaults included.
    pub fn resolved(&self) -> &toml::Table {
        &self.resolved
    }

    /// The events that were added after it was read.
    pub fn added_events(&self) -> &[toml::Table] {
        &self.added_events
    }

    /// The text of `scenario.toml`. Adding an event only adds to its end.
    pub fn to_toml(&self) -> String {
        let added = self.added_events.iter().map(|event| {
            format!(
                "\n{}",
                toml::Table::from_iter([("event".to_owned(), vec![event.clone()].into())])
            )
        });
        source::text_of(&self.resolved) + &added.collect::<String>()
    }
}

/// What files said, as far as the scenario no longer shows it.
#[derive(Debug, Clone, Default)]
pub(crate) struct Understood {
    /// The weights of a network file before `network.weight`; empty if all are 1.
    pub weights: Option<Vec<f64>>,
    pub has_opinions: bool,
    /// The parameters that came from columns beside the opinions, each after its name.
    pub parameters: Vec<(String, Vec<f64>)>,
    /// The seconds that each link takes, by `links.matrix`.
    pub latencies: Option<Vec<f64>>,
}
