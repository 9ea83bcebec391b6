//! All that a page can see of the run.

use super::pace::Pace;
use crate::drive::AnySimulation;
use crate::report::scene::{self, Mark, Scene};
use crate::report::trace::{Row, Trace};
use crate::story::Story;
use opinet_coordinator::{Batch, Process, Step};
use opinet_model::Tick;
use opinet_model::block::Snapshot;
use opinet_model::event::{Action, Standing};
use opinet_scenario::Scenario;
use opinet_scenario::words::figure;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use std::collections::{BTreeSet, HashSet};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// An agent's details name at most this many neighbours.
const SHOWN_NEIGHBOURS: usize = 12;
const SHOWN_LOSSES: usize = 50;

#[derive(Debug, Clone)]
pub(super) struct Shared(Arc<Mutex<View>>);

impl Shared {
    pub fn new(view: View) -> Self {
        Self(Arc::new(Mutex::new(view)))
    }

    pub fn lock(&self) -> MutexGuard<'_, View> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Phase {
    Planning,
    Gathering,
    Running,
    Recovering,
    Finished,
}

/// What a drawn link does now, in the worse of its directions.
#[derive(Debug, Clone, Copy, Default, Serialize)]
struct Fault {
    cut: bool,
    delay: f64,
    loss: f64,
}

/// What a page has already, and which agent it has selected.
#[derive(Debug, Default, Deserialize)]
#[serde(default)]
pub(super) struct Known {
    edition: u64,
    rows: usize,
    controls: usize,
    agent: usize,
}

#[derive(Debug)]
pub(super) struct View {
    /// Rises whenever the history changes other than by growing.
    edition: u64,
    pub scene: Scene,
    trace: Trace,
    /// The method and errors of the run before a restart.
    previous: Value,
    /// What tells this run from the next: its method, or its rule.
    pub label: String,
    pub phase: Phase,
    pub paused: bool,
    speed: f64,
    abilities: Value,
    pub now: Row,
    pub applied: Vec<f64>,
    marks: Vec<Mark>,
    /// When processes were lost.
    losses: Vec<Mark>,
    /// Whether anyone has called the server yet.
    pub visited: bool,
    faults: Vec<Fault>,
    standing: Standing,
    /// Each variable of a rule, with its value for each drawn agent.
    variables: Vec<(String, Vec<f64>)>,
    /// The messages that were left unsent.
    pub silences: u64,
    /// The events that there are and that have happened, when the faults were worked out.
    events_seen: Option<(usize, usize)>,
    /// For each drawn agent, its neighbours' numbers and the ages of their values.
    neighbours: Vec<Vec<(usize, Tick)>>,
    pub processes: Vec<Process>,
    pub agents: usize,
    pub channels: u64,
    pub lost: u64,
    pub recoveries: u32,
    last_loss: String,
    pub story: Option<Story>,
    pub report: Option<PathBuf>,
}

impl View {
    pub fn new(scenario: &Scenario, may_restart: bool, may_kill: bool) -> Self {
        let scene = Scene::new(scenario);
        let trace = Trace::new(scenario, &scene);
        let mut view = Self {
            edition: 1,
            now: trace.row(scenario, 0, &scenario.system.initial),
            scene,
            trace,
            previous: Value::Null,
            label: if scenario.system.rule.program.is_some() {
                "its own rule"
            } else {
                scenario.control.method.name()
            }
            .to_owned(),
            phase: Phase::Planning,
            paused: false,
            speed: 1.0,
            abilities: json!({ "restart": may_restart, "kill": may_kill, "speed": !scenario.clock.is_wall(), "rules": crate::catalogue::rules() }),
            applied: Vec::new(),
            marks: Vec::new(),
            losses: Vec::new(),
            visited: false,
            faults: Vec::new(),
            standing: Standing::default(),
            variables: Vec::new(),
            silences: 0,
            events_seen: None,
            neighbours: Vec::new(),
            processes: Vec::new(),
            agents: scenario.agents(),
            channels: scenario.system.wiring.channels().count() as u64,
            lost: 0,
            recoveries: 0,
            last_loss: String::new(),
            story: None,
            report: None,
        };
        view.see_links(scenario, &Snapshot::start(&scenario.system));
        view.see_events(scenario);
        view
    }

    pub fn replace_with(&mut self, next: View) {
        let rows: Vec<Value> = self
            .trace
            .rows
            .iter()
            .map(|row| json!({ "tick": row.tick, "rms": row.rms, "spread": row.spread }))
            .collect();
        let previous = json!({ "label": format!("before ({})", self.label), "rows": rows });
        *self = View { edition: self.edition + 1, previous, visited: true, ..next };
    }

    pub fn set_pace(&mut self, pace: &Pace) {
        (self.paused, self.speed) = (pace.paused, pace.speed);
    }

    pub fn finish(&mut self, story: Story, report: Option<PathBuf>) {
        (self.phase, self.story, self.report) = (Phase::Finished, Some(story), report);
        self.processes.clear();
    }

    pub fn see(&mut self, step: &Step, simulation: &AnySimulation) {
        let scenario = simulation.scenario();
        match step {
            Step::Pending => {}
            Step::Gathering(_) => self.phase = Phase::Gathering,
            Step::Started => {
                (self.phase, self.processes) = (Phase::Running, simulation.network().processes())
            }
            Step::Ticked(batch) => self.see_batch(batch, simulation),
            Step::RolledBack(cause) => {
                self.losses.push(Mark { tick: self.now.tick, label: "process lost".to_owned() });
                self.trace.cut_back(simulation.checkpoint());
                (self.phase, self.processes) =
                    (Phase::Recovering, simulation.network().processes());
                (self.edition, self.recoveries, self.last_loss) =
                    (self.edition + 1, self.recoveries + 1, cause.clone());
            }
            Step::Finished(outcome) => {
                outcome.end.snapshot.iter().for_each(|end| self.see_links(scenario, end))
            }
        }
    }

    fn see_batch(&mut self, batch: &Batch, simulation: &AnySimulation) {
        let scenario = simulation.scenario();
        self.trace.add(scenario, batch);
        let snapshot = simulation.checkpoint().snapshot.as_ref().filter(|_| batch.checkpoint);
        let collected =
            batch.ticks.last().copied().zip(batch.opinions.rchunks(scenario.agents()).next());
        if let Some((tick, opinions)) =
            snapshot.and_then(|state| Some((state.tick, &state.rows.last()?[..]))).or(collected)
        {
            self.now = self.trace.row(scenario, tick, opinions);
        }
        snapshot.into_iter().for_each(|snapshot| self.see_links(scenario, snapshot));
        let last = batch
            .controls
            .rchunks(scenario.system.controlled.len().max(1))
            .next()
            .filter(|_| batch.until < scenario.ticks);
        self.applied = self
            .scene
            .controls
            .iter()
            .filter_map(|control| last?.get(control.column).copied())
            .collect();
        if batch.deaths {
            self.processes = simulation.network().processes();
        }
        self.see_events(scenario);
    }

    fn see_links(&mut self, scenario: &Scenario, snapshot: &Snapshot) {
        let (wiring, used_at) = (&scenario.system.wiring, snapshot.tick.saturating_sub(1));
        let age = |link: usize| match snapshot.links.get(link) {
            Some(state) => used_at.saturating_sub(state.sent),
            None => scenario.links.plain_delay().unwrap_or(0).min(used_at),
        };
        let heard = |agent| {
            wiring
                .links_of(agent)
                .map(|link| (wiring.sources[link] as usize + 1, age(link)))
                .filter(|heard| heard.0 <= wiring.agents())
        };
        self.neighbours =
            self.scene.shown().map(|agent| heard(agent).take(SHOWN_NEIGHBOURS).collect()).collect();
        (self.lost, self.silences) =
            (snapshot.lost(), snapshot.links.iter().map(|link| link.silent).sum());
        let names = scenario.system.rule.program.iter().flat_map(|program| &program.text.state);
        let drawn = |plane: &Vec<f64>| self.scene.shown().map(|agent| plane[agent]).collect();
        self.variables = names.cloned().zip(snapshot.latest_planes().iter().map(drawn)).collect();
    }

    fn see_events(&mut self, scenario: &Scenario) {
        let past = scenario.events.partition_point(|event| event.tick <= self.now.tick);
        if self.events_seen.replace((scenario.events.len(), past)) == self.events_seen {
            return;
        }
        let (mut links, mut cuts) = (scenario.links.clone(), HashSet::new());
        for event in &scenario.events[..past] {
            match event.action {
                Action::Cut(pair) => cuts.extend(pair.directions()),
                Action::Heal(pair) => {
                    pair.directions().for_each(|direction| _ = cuts.remove(&direction))
                }
                Action::Links(change) => links.change(&change),
                Action::Partition(ref side) => {
                    let crosses = |&(a, b): &(u32, u32)| {
                        side.binary_search(&a).is_ok() != side.binary_search(&b).is_ok()
                    };
                    let drawn = self
                        .scene
                        .lines
                        .iter()
                        .map(|line| line.link.map(|number| number as u32 - 1));
                    cuts.extend(drawn.flat_map(|[a, b]| [(a, b), (b, a)]).filter(crosses));
                }
                Action::HealAll => cuts.clear(),
                Action::Nudge { .. } | Action::Crash(_) | Action::Revive(_) | Action::Lie(_) => {}
            }
        }
        let fault = |[a, b]: [u32; 2]| {
            let found = [(a, b), (b, a)].into_iter().filter_map(|(from, to)| {
                Some((
                    cuts.contains(&(from, to)),
                    links.law(scenario.system.wiring.find(from, to)?),
                ))
            });
            found.fold(Fault::default(), |worst, (cut, law)| Fault {
                cut: worst.cut || cut,
                delay: worst.delay.max(if law.delay > 0.0 { law.delay } else { law.jitter / 2.0 }),
                loss: worst.loss.max(law.loss),
            })
        };
        self.faults = self
            .scene
            .lines
            .iter()
            .map(|line| fault(line.link.map(|number| number as u32 - 1)))
            .collect();
        self.marks = scene::marks(scenario);
        self.standing = Standing::at(&scenario.events, self.now.tick);
    }

    fn process_of(&self, agent: usize) -> Option<&Process> {
        self.processes.get(self.processes.partition_point(|process| process.agents.end <= agent))
    }

    /// What a page that knows `known` is missing.
    pub fn news(&self, known: &Known) -> Value {
        let current = known.edition == self.edition;
        let (rows, controls) = if current { (known.rows, known.controls) } else { (0, 0) };
        let dead = self
            .scene
            .shown()
            .enumerate()
            .filter(|&(_, agent)| self.process_of(agent).is_some_and(|process| !process.alive));
        let drawn = |agents: &BTreeSet<u32>| {
            self.scene
                .shown()
                .enumerate()
                .filter(|found| agents.contains(&(found.1 as u32)))
                .map(|found| found.0)
                .collect::<Vec<_>>()
        };
        let selected = self.scene.shown().position(|agent| agent + 1 == known.agent).map(|at| {
            let process = self.process_of(known.agent - 1).map(|process| {
                json!({ "pid": process.pid, "address": process.address, "alive": process.alive, "agents": process.agents.len() })
            });
            // As text, since JSON has no infinity.
            let variables: Vec<_> = self.variables.iter().map(|(name, values)| (name, figure(values[at], 6))).collect();
            json!({ "number": known.agent, "process": process, "neighbours": self.neighbours[at], "variables": variables })
        });
        json!({
            "program": std::process::id(),
            "edition": self.edition,
            "start": (!current).then(|| json!({ "scene": self.scene, "previous": self.previous, "abilities": self.abilities })),
            "rows": self.trace.rows.get(rows..).unwrap_or_default(),
            "controls": self.trace.controls.get(controls..).unwrap_or_default(),
            "phase": self.phase,
            "paused": self.paused,
            "speed": self.speed,
            "now": self.now,
            "applied": self.applied,
            "marks": self.marks.iter().chain(self.losses.iter().rev().take(SHOWN_LOSSES)).collect::<Vec<_>>(),
            "faults": self.faults,
            "dead": dead.map(|(at, _)| at).collect::<Vec<_>>(),
            "crashed": drawn(&self.standing.crashed),
            "liars": drawn(&self.standing.liars),
            "processes": self.processes.len(),
            "recoveries": self.recoveries,
            "last_loss": self.last_loss,
            "selected": selected,
            "story": self.story,
            "has_report": self.report.is_some(),
        })
    }
}
