//! The dynamics of one block: events, delivery and the step, one stage at a time.

use super::{BlockSpec, Divergence, Mismatch, Pulse, Snapshot, Used, Watch};
use crate::buffer::Buffer;
use crate::delivery::Delivery;
use crate::event::{Action, Event, Standing};
use crate::history::History;
use crate::integrator::Integrator;
use crate::interpreter::{Given, Interpreter};
use crate::kernel::{Moment, Now, has_diverged};
use crate::system::{self, System};
use crate::{AgentIndex, Clock, Tick};
use std::collections::{BTreeSet, VecDeque};

/// What takes the step.
#[derive(Debug)]
enum Engine {
    BuiltIn(Integrator),
    Rule(Interpreter),
}

impl Engine {
    fn system(&self) -> &System {
        match self {
            Engine::BuiltIn(integrator) => integrator.system(),
            Engine::Rule(interpreter) => interpreter.system(),
        }
    }
}

/// Consecutive agents and the links into them.
#[derive(Debug)]
pub struct Block {
    engine: Engine,
    pub(super) history: History,
    delivery: Delivery,
    upcoming: VecDeque<Event>,
    standing: Standing,
    first_agent: usize,
    /// Extra ticks of history, for real latency.
    spare_ticks: u64,
    /// Whether some value may have diverged.
    suspect: bool,
    /// The agents that have died on the wall clock.
    absent: BTreeSet<AgentIndex>,
    /// The values of the next stage, on their way into the history.
    staged: Buffer,
}

impl Block {
    /// A block at tick 0, or where `snapshot` left it. The snapshot must fit the spec.
    pub fn new(spec: BlockSpec, snapshot: Option<Snapshot>) -> Self {
        let first_agent = spec.agents().start;
        let BlockSpec { mut system, links, events, peers, tick_seconds, absent, .. } = spec;
        let fresh = snapshot.is_none();
        let Snapshot { tick, rows, planes, links: states, ages, .. } =
            snapshot.unwrap_or_else(|| Snapshot::start(&system));
        let further = planes.len() / rows.len();
        let past = rows.iter().enumerate().map(|(at, row)| {
            [row].into_iter().chain(&planes[at * further..][..further]).map(Vec::as_slice).collect()
        });
        let history = History::new(&mut system, &peers, tick, &past.collect::<Vec<_>>());
        let delivery = Delivery::new(links, tick_seconds.is_some(), &system, &history);
        let anchors = system.rule.scope.agents as AgentIndex;
        let number_at = |slot: usize| {
            1 + if slot == history.anchor() { anchors } else { history.agent_at(slot) }
        };
        let mut block = Self {
            staged: Buffer::zeros(if history.shape.stages > 1 { system.agents() } else { 0 }),
            engine: match system.rule.program.clone() {
                Some(program) => Engine::Rule(Interpreter::new(system, program, &number_at)),
                None => Engine::BuiltIn(Integrator::new(system)),
            },
            history,
            delivery,
            upcoming: events.into(),
            standing: Standing::default(),
            first_agent,
            spare_ticks: tick_seconds.map_or(0, |tick| Clock::Wall(tick).spare_ticks()),
            suspect: true,
            absent: BTreeSet::new(),
        };
        block.lose(&absent);
        block.history.depth = block.delivery.links.longest_ever() + block.spare_ticks;
        block.apply_events(fresh);
        block.delivery.restore(&states, &ages, &block.history);
        block
    }

    /// The tick that the opinions are at.
    pub fn tick(&self) -> Tick {
        self.history.tick
    }

    /// The stage of that tick that comes next.
    pub fn stage(&self) -> usize {
        self.history.stage
    }

    /// The block's agents, with sources numbered in a way of the block's own.
    pub fn system(&self) -> &System {
        self.engine.system()
    }

    /// The opinions now.
    pub fn opinions(&self) -> &[f64] {
        self.values(0)
    }

    /// One plane now: a variable of a rule, or what a stage starts from.
    pub fn values(&self, plane: usize) -> &[f64] {
        self.history.own_values(self.tick(), plane)
    }

    /// Holds the opinions of `absent`, which are in order and have died on the wall clock, and ends
    /// their links.
    pub fn lose(&mut self, absent: &[AgentIndex]) {
        self.absent.extend(absent);
        self.delivery.lose(absent, &self.history);
    }

    /// The positions among the block's own agents of those in `agents`.
    fn own<'a>(
        &self,
        agents: &'a BTreeSet<AgentIndex>,
    ) -> impl Iterator<Item = usize> + Clone + use<'a> {
        let first = self.first_agent;
        agents
            .range(first as AgentIndex..(first + self.history.own.len()) as AgentIndex)
            .map(move |&agent| agent as usize - first)
    }

    /// Whether the agent at this position among the block's own has crashed or died.
    pub(super) fn is_held(&self, at: usize) -> bool {
        let agent = (self.first_agent + at) as AgentIndex;
        self.absent.contains(&agent) || self.standing.crashed.contains(&agent)
    }

    /// The first agent with an opinion that has diverged, or with a variable that is no number.
    pub fn diverged(&self) -> Option<Divergence> {
        let planes = if self.history.shape.stages > 1 { 1 } else { self.history.shape.planes };
        let first = |plane: usize| {
            let at = self
                .values(plane)
                .iter()
                .position(|&value| if plane == 0 { has_diverged(value) } else { value.is_nan() })?;
            Some(Divergence {
                tick: self.tick(),
                agent: (self.first_agent + at) as AgentIndex,
                plane,
            })
        };
        (0..planes).filter(|_| self.suspect).filter_map(first).min()
    }

    /// How the agents stand now, and what was left unsaid since the last call.
    pub fn pulse(&mut self, watch: Watch) -> Pulse {
        let silences = self.delivery.take_silences();
        let unjudged = self.own(&self.standing.unjudged);
        let done = self.history.shape.done.is_some_and(|plane| {
            let is_excused = |at: usize| {
                self.is_held(at)
                    || self.standing.unjudged.contains(&((self.first_agent + at) as AgentIndex))
            };
            self.values(plane).iter().enumerate().all(|(at, &done)| done != 0.0 || is_excused(at))
        });
        Pulse { done, silences, ..watch.measure(self.opinions(), unjudged) }
    }

    /// Adds an event for a tick to come, after the others of that tick.
    pub fn schedule(&mut self, event: Event) {
        self.upcoming
            .insert(self.upcoming.partition_point(|other| other.tick <= event.tick), event);
    }

    /// Applies the events up to now. A snapshot's opinions have had their nudges already.
    fn apply_events(&mut self, nudge: bool) {
        while let Some(event) = self.upcoming.pop_front_if(|event| event.tick <= self.history.tick)
        {
            self.standing.apply(&event.action);
            self.delivery.apply(&event, self.engine.system(), &self.history);
            self.history.depth = self.delivery.links.longest_ever() + self.spare_ticks;
            if let Action::Nudge { agent, by } = event.action
                && nudge
                && !self.absent.contains(&agent)
                && let Some(opinion) = self
                    .history
                    .own_values_mut(0)
                    .get_mut((agent as usize).wrapping_sub(self.first_agent))
            {
                *opinion += by;
                self.suspect = true;
            }
        }
    }

    /// Lets messages arrive, and tells whether all that the next stage needs is at hand. `now` is
    /// the time in ticks on the wall clock, and absent in lockstep.
    pub fn deliver(&mut self, now: Option<f64>) -> bool {
        self.delivery.deliver(&self.history, now)
    }

    /// Delivers exactly what a wall-clock run recorded for this tick.
    pub fn deliver_as(&mut self, used: &[Used]) -> Result<(), Mismatch> {
        self.delivery.replay(&self.history, used)
    }

    /// Takes the whole of a tick in a block of all agents, after a delivery for its first stage.
    pub fn take_tick(&mut self, controls: &[f64]) {
        let needs_mean = self.history.shape.needs_mean;
        while !self.step(
            controls,
            if needs_mean { system::mean(self.values(self.stage())) } else { 0.0 },
            0.0,
        ) {}
    }

    /// Takes one stage, after a delivery that succeeded, and tells whether that ended the tick.
    /// `now` stamps the result on the wall clock.
    pub fn step(&mut self, controls: &[f64], mean: f64, now: f64) -> bool {
        let (tick, stage) = (self.tick(), self.stage());
        let moment = Moment::new(&self.system().rule, tick, stage, mean);
        self.delivery.take_up(&self.history, moment);
        let ends_tick = stage + 1 == self.history.shape.stages;
        let mut next =
            if ends_tick { self.history.spare() } else { std::mem::take(&mut self.staged) };
        let held = self.own(&self.absent).chain(self.own(&self.standing.crashed));
        let (history, stride) = (&self.history, self.history.stride());
        let own = if ends_tick { history.own.clone() } else { 0..history.own.len() };
        match &mut self.engine {
            Engine::BuiltIn(integrator) => {
                let (opinions, next) = (history.own_values(tick, 0), &mut next[own]);
                let given = Now {
                    opinions: history.own_values(tick, stage),
                    heard: self.delivery.heard(history),
                    moment,
                    controls,
                };
                self.suspect = integrator.stage(stage, opinions, given, next);
                held.for_each(|at| next[at] = opinions[at]);
            }
            Engine::Rule(interpreter) => {
                let given = Given {
                    state: history.planes(tick, own.start),
                    messages: self.delivery.messages(history),
                    moment,
                    controls,
                };
                let planes = next.chunks_mut(stride).take(history.shape.planes);
                self.suspect =
                    interpreter.step(given, planes.map(|plane| &mut plane[own.clone()]).collect());
                for place in held.flat_map(|at| {
                    (0..history.shape.planes).map(move |plane| plane * stride + own.start + at)
                }) {
                    next[place] = history.row(tick)[place];
                }
            }
        }
        if ends_tick {
            self.history.push(next, now);
            self.apply_events(true);
        } else {
            self.history.stage += 1;
            self.history.own_values_mut(stage + 1).copy_from_slice(&next);
            self.staged = next;
        }
        ends_tick
    }

    /// What each link used in the last tick.
    pub(super) fn used(&self) -> impl Iterator<Item = Used> + '_ {
        self.delivery.used(&self.history)
    }

    /// The state now. Take it between ticks, before [`Self::deliver`].
    pub fn snapshot(&self) -> Snapshot {
        let (history, ticks) = (&self.history, self.history.oldest()..=self.tick());
        // The later stages of the present tick are still to come.
        let values =
            |tick: Tick, plane: usize| match history.shape.stages > 1 && tick == self.tick() {
                true => history.own_values(tick, 0).to_vec(),
                false => history.own_values(tick, plane).to_vec(),
            };
        let (links, ages) = self.delivery.states(history);
        Snapshot {
            tick: self.tick(),
            rows: ticks.clone().map(|tick| values(tick, 0)).collect(),
            planes: ticks
                .flat_map(|tick| (1..history.shape.planes).map(move |plane| values(tick, plane)))
                .collect(),
            links,
            ages,
            missed_deadlines: 0,
        }
    }
}
