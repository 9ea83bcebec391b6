//! A run from its start to its verdict. It owns its parts, and is advanced by a call.

use crate::checkpoint::{Checkpoint, Tally, Timetable};
use crate::network::{Collected, Network, Update};
use crate::schedule::Schedule;
use crate::steering::Steering;
use crate::{Batch, Controller, Expense, Failure, Outcome, Recorder, Step, Verdict};
use opinet_model::block::{Order, Report};
use opinet_model::{InputError, Tick, system};
use opinet_scenario::Scenario;
use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

/// How a simulation guards against losing agents.
#[derive(Debug, Clone, Default)]
pub struct Recovery {
    /// Where it starts.
    pub from: Checkpoint,
    /// The least time between checkpoints; absent for none.
    pub checkpoint_every: Option<Duration>,
    /// How often it may roll back.
    pub most_rollbacks: u32,
}

/// An order that awaits its report.
#[derive(Debug)]
struct Open {
    from: Tick,
    until: Tick,
    rows: Vec<Tick>,
    /// Whether its checkpoint is one to store.
    store: bool,
}

/// Gives orders, collects reports, asks the controller, records, and rolls back when agents are
/// lost. It reads no clock: times are given to it, counted from any moment.
pub struct Simulation<R: ?Sized> {
    scenario: Scenario,
    network: Box<dyn Network>,
    steering: Steering,
    schedule: Schedule,
    timetable: Timetable,
    saved: Checkpoint,
    tally: Tally,
    running: bool,
    ordered: Tick,
    /// The last tick that has been ordered at any time. What led up to it is settled.
    frontier: Tick,
    /// Absent until the row of tick 0 has come.
    collected: Option<Tick>,
    open: VecDeque<Open>,
    checkpoint_wanted: bool,
    most_rollbacks: u32,
    expense: Expense,
    now: Option<Duration>,
    outcome: Option<Outcome>,
    recorder: R,
}

impl<R: Recorder> Simulation<R> {
    /// A simulation that has not begun.
    pub fn new(
        scenario: Scenario,
        network: Box<dyn Network>,
        controller: Box<dyn Controller>,
        recorder: R,
        recovery: Recovery,
    ) -> Self {
        let Recovery { from, checkpoint_every, most_rollbacks } = recovery;
        let steering = Steering::new(controller, &scenario, &from);
        // Decisions that were stored ahead of the checkpoint rest on the ticks before them.
        let decided = steering.sampling.map_or(0, |sampling| {
            steering.decided_until().min(scenario.ticks).saturating_sub(sampling.every)
        });
        Self {
            schedule: Schedule::new(&scenario, steering.sampling, network.process_count()),
            timetable: Timetable::new(checkpoint_every, scenario.clock.wall_tick()),
            scenario,
            network,
            steering,
            ordered: from.tick(),
            frontier: from.tick().max(decided),
            saved: from,
            tally: Tally::default(),
            running: false,
            collected: None,
            open: VecDeque::new(),
            checkpoint_wanted: false,
            most_rollbacks,
            expense: Expense::default(),
            now: None,
            outcome: None,
            recorder,
        }
    }

    /// Its scenario with any events that were added, its network, and its recorder.
    pub fn into_parts(self) -> (Scenario, Box<dyn Network>, R) {
        (self.scenario, self.network, self.recorder)
    }
}

impl<R: Recorder + ?Sized> Simulation<R> {
    /// The scenario, with the events that have been added.
    pub fn scenario(&self) -> &Scenario {
        &self.scenario
    }

    /// The network that it drives.
    pub fn network(&self) -> &dyn Network {
        &*self.network
    }

    /// The state that a loss would roll back to.
    pub fn checkpoint(&self) -> &Checkpoint {
        &self.saved
    }

    /// Has the next order end in a checkpoint.
    pub fn ask_for_checkpoint(&mut self) {
        self.checkpoint_wanted = true;
    }

    /// The last tick that agents have ever been told to reach. New events come after it.
    pub fn frontier(&self) -> Tick {
        self.frontier
    }

    /// Kills the process that holds `agent`, without using up a recovery. Tells whether it could.
    pub fn kill(&mut self, agent: usize) -> bool {
        let killed = self.most_rollbacks > 0 && self.network.kill(agent);
        self.most_rollbacks = self.most_rollbacks.saturating_add(killed.into());
        killed
    }

    /// Adds an `[[event]]`, and returns its tick. Without one of its own it gets the first that is
    /// still open. A [`Failure::Input`] leaves the run as it was.
    pub fn add_event(&mut self, mut table: toml::Table) -> Result<Tick, Failure> {
        let first = self.frontier + 1;
        if first > self.scenario.last_tick() {
            return Err(
                InputError::new("event", "the run has reached its last tick; restart it").into()
            );
        }
        table.entry("tick").or_insert((first as i64).into());
        let event = self.scenario.check_event(&table)?;
        if event.tick < first {
            let problem = format!(
                "tick {} has passed; give {first} or later, or leave the tick out",
                event.tick
            );
            return Err(InputError::new("event.tick", problem).into());
        }
        self.network.check_event(&self.scenario, &event)?;
        self.scenario.push_event(event.clone(), table);
        self.recorder.store_event(&self.scenario)?;
        self.network.announce(event.clone());
        Ok(event.tick)
    }

    /// Under an external controller: `controls` apply to each tick before `until` that has none yet.
    /// They are kept, so that a rollback asks for nothing again.
    pub fn supply(&mut self, controls: &[f64], until: Tick) {
        self.steering.supply(controls, until);
    }

    /// Whether the next step is the last.
    pub fn has_ended(&self) -> bool {
        self.outcome.is_some()
    }

    /// The cost of the controls that have been applied.
    pub fn control_cost(&self) -> f64 {
        self.outcome
            .as_ref()
            .map_or(&self.tally, |outcome| &outcome.end.tally)
            .judge
            .control_cost(&self.scenario)
    }

    /// Blocks for a moment, or until there is news. Call it after a step that brought none.
    pub fn wait(&mut self) {
        self.network.wait();
    }

    /// Goes on a little without blocking, and orders no tick beyond `limit`.
    pub fn advance(&mut self, now: Duration, limit: Tick) -> Result<Step, Failure> {
        let spent =
            if self.running { &mut self.expense.running } else { &mut self.expense.launching };
        *spent += now.saturating_sub(self.now.replace(now).unwrap_or(now));
        if let Some(outcome) = self.outcome.take() {
            self.recorder.pause()?;
            return Ok(Step::Finished(Box::new(Outcome { expense: self.expense, ..outcome })));
        }
        self.give_orders(now, limit.min(self.scenario.last_tick()))?;
        Ok(match self.network.poll(now, &self.scenario, &self.saved)? {
            Update::Pending => self.recorder.pause().map(|()| Step::Pending)?,
            Update::Gathering { joined } => Step::Gathering(joined),
            Update::Started => self.start(now).map(|()| Step::Started)?,
            Update::Collected(collected) => {
                self.collect(now, *collected)?.map_or(Step::Pending, Step::Ticked)
            }
            Update::Lost(cause) if self.expense.recoveries == self.most_rollbacks => {
                self.recorder.pause()?;
                return Err(Failure::Lost { cause, recoveries: self.most_rollbacks });
            }
            Update::Lost(cause) => {
                (self.expense.recoveries, self.running) = (self.expense.recoveries + 1, false);
                self.recorder.roll_back(&self.saved, self.expense)?;
                Step::RolledBack(cause)
            }
        })
    }

    fn start(&mut self, now: Duration) -> Result<(), Failure> {
        self.collected = self.saved.snapshot.as_ref().map(|snapshot| snapshot.tick);
        (self.running, self.ordered, self.tally) =
            (true, self.saved.tick(), self.saved.tally.clone());
        self.open.clear();
        self.timetable.start(now, self.ordered);
        // On the wall clock the run will take another course this time.
        if self.scenario.clock.is_wall() {
            self.steering.restore(&self.saved);
        }
        if self.collected.is_none() { self.order(now, 0, vec![0]) } else { Ok(()) }
    }

    fn give_orders(&mut self, now: Duration, limit: Tick) -> Result<(), Failure> {
        // On the wall clock nobody waits for the controller, whose decisions amend the orders.
        let limit = if self.scenario.clock.is_wall() {
            limit
        } else {
            limit.min(self.steering.decided_until())
        };
        while self.running
            && self.ordered < limit
            && let Some(until) = self.schedule.next(
                &self.scenario,
                self.ordered,
                self.collected,
                self.network.longest_order(),
            )
        {
            let until = until.min(limit);
            self.order(now, until, self.schedule.rows(&self.scenario, self.ordered, until))?;
        }
        Ok(())
    }

    fn order(&mut self, now: Duration, until: Tick, rows: Vec<Tick>) -> Result<(), Failure> {
        let (from, store) = (self.ordered, until > 0 && self.timetable.wants(now, until));
        let order = Order {
            until,
            controls: self.steering.controls(from..until),
            mean: self
                .schedule
                .needs_mean
                .then(|| {
                    system::mean(
                        &self.tally.recent[..self.scenario.agents().min(self.tally.recent.len())],
                    )
                })
                .filter(|_| until > from)
                .unwrap_or(0.0),
            events: Vec::new(),
            record: rows.clone(),
            // The state of an agent that dies on the wall clock is held, so it must be known.
            variables: !self.scenario.recorded_state.is_empty()
                || self.scenario.clock.is_wall() && !self.scenario.system.starts.is_empty(),
            watch: Some(self.scenario.watch()),
            snapshot: std::mem::take(&mut self.checkpoint_wanted)
                || store
                || self.scenario.may_stop()
                || until == self.scenario.last_tick(),
        };
        self.open.push_back(Open { from, until, rows, store });
        (self.ordered, self.frontier) = (until, self.frontier.max(until));
        self.network.order(order)
    }

    /// Absent if the run has gone too far, and must take the last ticks again.
    fn collect(&mut self, now: Duration, collected: Collected) -> Result<Option<Batch>, Failure> {
        let Collected { mut report, absences, round_trips, foreign } = collected;
        let unasked = || Failure::Broken("a report came that was not ordered".to_owned());
        let Open { from, mut until, rows: mut ticks, store } =
            self.open.pop_front().ok_or_else(unasked)?;
        let (agents, diverged) =
            (self.scenario.agents(), report.divergence.map_or(Tick::MAX, |at| at.tick));
        let mut pulses = (until + 1 - report.pulses.len() as Tick..diverged).zip(&report.pulses);
        let stop = pulses.find_map(|(tick, &pulse)| {
            Some((tick, self.tally.judge.see_pulse(&self.scenario, tick, pulse)?))
        });
        if let Some((tick, reason)) = stop {
            self.scenario.stop_at(tick, reason);
            // Every order of such a run ends in a checkpoint, so it can be taken again, shorter.
            if !self.scenario.clock.is_wall() {
                self.network.restart();
                self.running = false;
                return Ok(None);
            }
            report.divergence = None;
            cut_short(&mut report, &mut ticks, from..until, tick, tick + 1, &self.scenario);
            until = tick;
        } else if report.divergence.is_some() {
            cut_short(&mut report, &mut ticks, from..until, diverged, diverged, &self.scenario);
            (until, report.snapshot) = (diverged, None);
        }
        self.collected = Some(until);
        let deaths = absences.map(|absences| self.tally.absences = absences).is_some();
        self.tally.round_trips += round_trips.0;
        self.tally.round_trip_seconds += round_trips.1;
        self.tally.foreign |= foreign;
        self.tally.judge.see_controls(&report.controls);
        for (&tick, opinions) in ticks.iter().zip(report.opinions.chunks(agents)) {
            self.tally.judge.see_opinions(&self.scenario, tick, opinions);
            self.measure(tick, opinions)?;
        }
        let ended = report.divergence.is_some() || until == self.scenario.last_tick();
        let checkpoint = report.snapshot.is_some() && !ended;
        if ended {
            let verdict = report
                .divergence
                .map_or_else(|| self.tally.judge.verdict(&self.scenario), |_| Verdict::Diverged);
            let end =
                Checkpoint { snapshot: report.snapshot, tally: std::mem::take(&mut self.tally) };
            self.outcome = Some(Outcome {
                verdict,
                divergence: report.divergence,
                end,
                expense: self.expense,
            });
        } else if checkpoint {
            self.saved = Checkpoint { snapshot: report.snapshot, tally: self.tally.clone() };
            self.steering.save(&mut self.saved);
        }
        let batch = Batch {
            from,
            until,
            ticks,
            opinions: report.opinions,
            variables: report.variables,
            controls: report.controls,
            used: report.used,
            deaths,
            checkpoint,
        };
        self.recorder.record(&self.scenario, &batch)?;
        if checkpoint && store && self.timetable.affords(now) {
            self.timetable.stored(now, self.recorder.store(&self.saved, self.expense)?);
        }
        Ok(Some(batch))
    }

    /// Remembers a row, and lets the controller decide if its time has come.
    fn measure(&mut self, tick: Tick, opinions: &[f64]) -> Result<(), Failure> {
        let recent = &mut self.tally.recent;
        if recent.is_empty() {
            // Before tick 0, everyone is taken to have held their initial opinion.
            *recent = opinions.repeat(self.schedule.rows_to_keep());
        } else {
            recent.rotate_right(opinions.len());
            recent[..opinions.len()].copy_from_slice(opinions);
        }
        if let Some(decision) =
            self.steering.measure(tick, recent)?.filter(|decision| self.ordered > decision.first)
        {
            self.network.amend(decision);
        }
        Ok(())
    }
}

/// Drops from the report on `ordered` what was done from tick `end` on, and the `rows` from
/// `first_dropped` on.
fn cut_short(
    report: &mut Report,
    rows: &mut Vec<Tick>,
    ordered: Range<Tick>,
    end: Tick,
    first_dropped: Tick,
    scenario: &Scenario,
) {
    let (before, taken) = (rows.len().max(1), end.saturating_sub(ordered.start) as usize);
    rows.retain(|&tick| tick < first_dropped);
    for values in [&mut report.opinions, &mut report.variables] {
        values.truncate(values.len() / before * rows.len());
    }
    report.controls.truncate(taken * scenario.system.controlled.len());
    report.used.truncate(report.used.len() / (ordered.end - ordered.start).max(1) as usize * taken);
}
