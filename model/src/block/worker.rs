//! Carries out the coordinator's orders on a block, and queues what its peers must hear.

use super::local::OwnControls;
use super::{Block, BlockSpec, Divergence, Mismatch, Pulse, Snapshot, Used, Watch};
use crate::Frame;
use crate::event::Event;
use crate::{Tick, system, threads};
use std::collections::VecDeque;

/// An order of fewer ticks is over before handing it to another thread has paid.
const LONG_ORDER: Tick = 8;

/// Tells a block how far to tick, with all that those ticks need from the coordinator.
#[derive(Debug, Clone, Default)]
pub struct Order {
    /// The tick to stop at. The order starts where the one before it stopped.
    pub until: Tick,
    /// For each of its ticks before the horizon, a value for each controlled agent.
    pub controls: Vec<f64>,
    /// The mean of all opinions, if the reaction needs it; the order is then for one tick.
    pub mean: f64,
    /// New events, all later than the order's start.
    pub events: Vec<Event>,
    /// The ticks whose opinions to report, in order.
    pub record: Vec<Tick>,
    /// Whether to report a rule's variables for those ticks as well.
    pub variables: bool,
    /// Set to have a pulse reported for each tick that is reached, or for the start if there is none.
    pub watch: Option<Watch>,
    /// Whether to report the state at `until`.
    pub snapshot: bool,
}

/// Better controls for ticks that were already ordered. Those that have passed stay as they were.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Amendment {
    /// The first tick.
    pub first: Tick,
    /// For each tick, a value for each controlled agent.
    pub controls: Vec<f64>,
}

/// The answer to one order.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Report {
    /// For each tick to record, every opinion.
    pub opinions: Vec<f64>,
    /// For each tick to record and each variable of a rule, if they were asked for, every value.
    pub variables: Vec<f64>,
    /// See [`Order::watch`].
    pub pulses: Vec<Pulse>,
    /// The controls as they were applied, laid out as in the order.
    pub controls: Vec<f64>,
    /// On the wall clock: for each tick, what each link used.
    pub used: Vec<Used>,
    /// Set if an opinion diverged during the order.
    pub divergence: Option<Divergence>,
    /// The state at the end, if it was asked for.
    pub snapshot: Option<Snapshot>,
}

/// Opinions for one peer.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Frames {
    /// The first exchange. A tick has one for each of its stages.
    pub first: Frame,
    /// For each exchange and each number of its message, the values of the agents that the peer hears.
    pub opinions: Vec<f64>,
}

/// What came of trying to go on.
#[derive(Debug)]
pub enum Progress {
    /// One tick, or one stage of it, was taken.
    Ticked,
    /// A later stage of a tick needs the mean of all agents' values, of which these are the block's.
    /// It waits for [`Worker::take_mean`].
    Sharing(Vec<f64>),
    /// An order is finished.
    Finished(Box<Report>),
    /// Nothing can be done until an order or a peer's opinions come.
    Waiting,
    /// The next tick is due at this time, in seconds.
    Due(f64),
}

#[derive(Debug)]
struct Job {
    from: Tick,
    order: Order,
    recorded: usize,
    report: Report,
}

#[derive(Debug)]
struct Outbox {
    /// Positions among the block's own agents.
    exports: Vec<usize>,
    next: Frame,
    opinions: Vec<f64>,
}

/// A block with its queue of orders. Times are seconds from any fixed moment.
#[derive(Debug)]
pub struct Worker {
    block: Block,
    jobs: VecDeque<Job>,
    outboxes: Vec<Outbox>,
    horizon: Tick,
    local_control: Option<OwnControls>,
    tick_seconds: Option<f64>,
    /// On the wall clock, the time of tick 0. Running out of orders stops the clock.
    origin: Option<f64>,
    missed_deadlines: u64,
    /// For a later stage: set once the block's values are shared, and filled once the mean has come.
    stage_mean: Option<Option<f64>>,
}

impl Worker {
    /// A worker at tick 0, or where `snapshot` left it. Its first frames are ready to send.
    pub fn new(spec: BlockSpec, snapshot: Option<Snapshot>) -> Self {
        let first_agent = spec.agents().start;
        let exports: Vec<Vec<usize>> = (spec.peers.iter())
            .map(|peer| peer.exports.iter().map(|&agent| agent as usize - first_agent).collect())
            .collect();
        let mut worker = Self {
            jobs: VecDeque::new(),
            outboxes: Vec::new(),
            horizon: spec.horizon,
            local_control: spec
                .local_control
                .as_ref()
                .map(|control| OwnControls::new(control, spec.system.agents())),
            tick_seconds: spec.tick_seconds,
            origin: None,
            stage_mean: None,
            missed_deadlines: snapshot.as_ref().map_or(0, |snapshot| snapshot.missed_deadlines),
            block: Block::new(spec, snapshot),
        };
        let history = &worker.block.history;
        let oldest = history.frame(history.oldest());
        let outbox = |exports| Outbox { exports, next: oldest, opinions: Vec::new() };
        worker.outboxes = exports.into_iter().map(outbox).collect();
        (oldest..=history.frame(history.tick))
            .for_each(|frame| export(&mut worker.outboxes, &worker.block, frame));
        worker
    }

    /// What the block's agents do.
    pub fn rule(&self) -> &system::Rule {
        &self.block.system().rule
    }

    /// Queues an order.
    pub fn order(&mut self, mut order: Order) -> Result<(), Mismatch> {
        let from = self.jobs.back().map_or(self.block.tick(), |job| job.order.until);
        let ordered =
            if self.local_control.is_some() { 0 } else { self.block.system().controlled.len() };
        let controlled_ticks = order.until.min(self.horizon).saturating_sub(from);
        if order.until < from
            || order.controls.len() as u64 != controlled_ticks * ordered as u64
            || !order.record.is_sorted_by(|a, b| a < b)
            || order.record.iter().any(|tick| !(from..=order.until).contains(tick))
            || order.events.iter().any(|event| event.tick <= from)
        {
            return Err(Mismatch("its order does not follow from the one before"));
        }
        order.events.drain(..).for_each(|event| self.schedule(event));
        self.jobs.push_back(Job { from, order, recorded: 0, report: Report::default() });
        Ok(())
    }

    /// Adds an event for a tick beyond all that have been ordered.
    pub fn schedule(&mut self, event: Event) {
        self.block.schedule(event);
    }

    /// Replaces controls in the queued orders.
    pub fn amend(&mut self, amendment: &Amendment) {
        let width = self.block.system().controlled.len().max(1);
        for (tick, controls) in (amendment.first..).zip(amendment.controls.chunks_exact(width)) {
            let job = self.jobs.iter_mut().find(|job| (job.from..job.order.until).contains(&tick));
            let ordered = job.and_then(|job| {
                job.order.controls.chunks_exact_mut(width).nth((tick - job.from) as usize)
            });
            ordered.into_iter().for_each(|ordered| ordered.copy_from_slice(controls));
        }
    }

    /// Takes in opinions from the peer at position `peer` of the spec.
    pub fn receive(&mut self, peer: usize, frames: &Frames, now: f64) -> Result<(), Mismatch> {
        let time = self.time_in_ticks(now).unwrap_or(self.block.tick() as f64);
        self.block.history.receive(peer, frames.first, &frames.opinions, time)
    }

    /// Whether every peer that is heard has sent the opinions that the worker starts from.
    pub fn has_first_opinions(&self) -> bool {
        self.block.history.complete(self.block.history.frame(self.block.tick()))
    }

    /// Takes what waits to be sent to the peer at position `peer` of the spec.
    pub fn frames_for(&mut self, peer: usize) -> Option<Frames> {
        let outbox = &mut self.outboxes[peer];
        let first =
            std::mem::replace(&mut outbox.next, self.block.history.frame(self.block.tick()) + 1);
        (!outbox.opinions.is_empty())
            .then(|| Frames { first, opinions: std::mem::take(&mut outbox.opinions) })
    }

    /// Answers [`Progress::Sharing`].
    pub fn take_mean(&mut self, mean: f64) {
        self.stage_mean = Some(Some(mean));
    }

    fn time_in_ticks(&self, now: f64) -> Option<f64> {
        Some((now - self.origin?) / self.tick_seconds?)
    }

    /// For a block of all agents: advances for as long as that only takes ticks.
    pub fn advance_far(&mut self, now: f64) -> Progress {
        let is_long = self.jobs.front().is_some_and(|job| job.order.until - job.from >= LONG_ORDER);
        let agents = self.block.system().agents();
        let mut ticks = || loop {
            match self.advance(now) {
                Progress::Ticked => {}
                other => break other,
            }
        };
        if is_long { threads::kept_awake(agents, ticks) } else { ticks() }
    }

    /// Does the next thing that can be done.
    pub fn advance(&mut self, now: f64) -> Progress {
        let tick = self.block.tick();
        let Some(job) = self.jobs.front_mut() else {
            self.origin = None;
            return Progress::Waiting;
        };
        if self.block.stage() > 0 {
            return self.advance_within_tick();
        }
        if job.order.record.get(job.recorded) == Some(&tick) {
            job.report.opinions.extend_from_slice(self.block.opinions());
            (1..=self.block.system().starts.len())
                .filter(|_| job.order.variables)
                .for_each(|plane| job.report.variables.extend_from_slice(self.block.values(plane)));
            job.recorded += 1;
        }
        if job.report.divergence.is_none() {
            job.report.divergence = self.block.diverged();
        }
        let reached = (tick - job.from) as usize + usize::from(job.from == job.order.until);
        if let Some(watch) = job.order.watch.filter(|_| job.report.pulses.len() < reached) {
            job.report.pulses.push(self.block.pulse(watch));
        }
        if let Some(Job { order, mut report, .. }) =
            self.jobs.pop_front_if(|job| job.order.until == tick)
        {
            let missed_deadlines = self.missed_deadlines;
            report.snapshot =
                order.snapshot.then(|| Snapshot { missed_deadlines, ..self.block.snapshot() });
            return Progress::Finished(Box::new(report));
        }
        if let Some(length) = self.tick_seconds {
            // Opinions made at time k have a whole tick to travel before the step from k is taken.
            let due =
                *self.origin.get_or_insert(now - tick as f64 * length) + (tick + 1) as f64 * length;
            if now < due {
                return Progress::Due(due);
            }
        }
        let time = self.time_in_ticks(now);
        if !self.block.deliver(time) {
            return Progress::Waiting;
        }
        if time.is_some_and(|time| time > (tick + 2) as f64) {
            self.missed_deadlines += self.block.system().agents() as u64;
        }
        self.choose_controls();
        self.step(self.jobs[0].order.mean, time)
    }

    fn advance_within_tick(&mut self) -> Progress {
        let (block, values) = (&self.block, self.block.values(self.block.stage()));
        let mean = match self.stage_mean {
            _ if !block.history.shape.needs_mean => 0.0,
            _ if values.len() == block.system().rule.scope.agents => system::mean(values),
            Some(Some(mean)) => mean,
            Some(None) => return Progress::Waiting,
            None => {
                self.stage_mean = Some(None);
                return Progress::Sharing(values.to_vec());
            }
        };
        if !self.block.deliver(None) {
            return Progress::Waiting;
        }
        self.stage_mean = None;
        self.step(mean, None)
    }

    /// Adds this tick's controls to the report, from where the step takes them.
    fn choose_controls(&mut self) {
        let (tick, system) = (self.block.tick(), self.block.system());
        let Job { from, order, report, .. } = &mut self.jobs[0];
        let (applied, width) = (report.controls.len(), system.controlled.len());
        match &mut self.local_control {
            _ if tick >= self.horizon => {}
            None => {
                report.controls.extend(&order.controls[(tick - *from) as usize * width..][..width])
            }
            Some(own) => own.choose(&self.block, &mut report.controls),
        }
        for (control, &agent) in report.controls[applied..].iter_mut().zip(&system.controlled) {
            *control = if self.block.is_held(agent as usize) { 0.0 } else { *control };
        }
    }

    fn step(&mut self, mean: f64, time: Option<f64>) -> Progress {
        let report = &mut self.jobs[0].report;
        let width =
            if self.block.tick() < self.horizon { self.block.system().controlled.len() } else { 0 };
        self.block.step(
            &report.controls[report.controls.len() - width..],
            mean,
            time.unwrap_or(0.0),
        );
        if time.is_some() {
            report.used.extend(self.block.used());
        }
        export(&mut self.outboxes, &self.block, self.block.history.frame(self.block.tick()));
        Progress::Ticked
    }
}

fn export(outboxes: &mut [Outbox], block: &Block, frame: Frame) {
    let history = &block.history;
    for outbox in outboxes {
        for &plane in history.shape.planes_of(frame) {
            let values = history.own_values(frame / history.shape.stages as Frame, plane);
            outbox.opinions.extend(outbox.exports.iter().map(|&agent| values[agent]));
        }
    }
}
