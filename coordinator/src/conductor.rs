//! Takes a run from its start to its verdict, one step at a time.

use crate::network::{Absence, Collected, Network, Update};
use crate::schedule::Schedule;
use crate::{Failure, Judge, Verdict};
use opinet_control::Plan;
use opinet_model::block::{Amendment, Divergence, Order, Snapshot, Used};
use opinet_model::event::Event;
use opinet_model::{Tick, system};
use opinet_scenario::Scenario;
use std::collections::VecDeque;

/// All that the coordinator has gathered. Checkpoints store this: only ever add fields.
#[derive(Clone, PartialEq, prost::Message)]
pub struct Tally {
    /// What the verdict needs.
    #[prost(message, required, tag = 1)]
    pub judge: Judge,
    /// The latest opinions, newest first, for feedback and the mean.
    #[prost(double, repeated, tag = 2)]
    recent: Vec<f64>,
    /// Feedback's controls from the last measurement on, and its tick.
    #[prost(double, repeated, tag = 3)]
    corrected: Vec<f64>,
    #[prost(uint64, tag = 4)]
    corrected_from: u64,
    /// The round trips that agents have measured.
    #[prost(uint64, tag = 5)]
    pub round_trips: u64,
    /// Their total length.
    #[prost(double, tag = 6)]
    pub round_trip_seconds: f64,
    /// Whether an agent of another implementation has taken part.
    #[prost(bool, tag = 7)]
    pub foreign: bool,
}

/// A consistent state of the whole run. The default is the state before tick 0.
#[derive(Debug, Clone, Default)]
pub struct Checkpoint {
    /// The agents and the values in flight.
    pub snapshot: Option<Snapshot>,
    /// The coordinator.
    pub tally: Tally,
}

/// The result of some ticks.
#[derive(Debug)]
pub struct Batch {
    /// The first tick that was taken.
    pub from: Tick,
    /// The tick that was reached.
    pub until: Tick,
    /// The ticks whose opinions were collected: those to record, and perhaps more.
    pub ticks: Vec<Tick>,
    /// For each of them, every opinion.
    pub opinions: Vec<f64>,
    /// For each tick taken before the horizon, the controls that were applied.
    pub controls: Vec<f64>,
    /// On the wall clock: for each tick taken, what each link used.
    pub used: Vec<Used>,
    /// The agents that have died so far.
    pub absences: Vec<Absence>,
    /// Whether [`Conductor::checkpoint`] is now at `until`.
    pub checkpoint: bool,
}

impl Batch {
    /// The rows that the scenario records.
    pub fn recorded<'a>(
        &'a self,
        scenario: &'a Scenario,
    ) -> impl Iterator<Item = (Tick, &'a [f64])> {
        let rows = self.ticks.iter().copied().zip(self.opinions.chunks(scenario.agents()));
        rows.filter(|(tick, _)| scenario.records(*tick))
    }
}

/// How a run ended.
#[derive(Debug)]
pub struct Outcome {
    /// The verdict.
    pub verdict: Verdict,
    /// Where it diverged, if it did.
    pub divergence: Option<Divergence>,
    /// The final state, unless it diverged.
    pub end: Checkpoint,
    /// The agents that died and were done without.
    pub absences: Vec<Absence>,
}

/// What one step of the conductor brought.
#[derive(Debug)]
pub enum Step {
    /// Nothing yet.
    Pending,
    /// This many agent processes have joined, and more must.
    Gathering(usize),
    /// The agents are ready to tick.
    Started,
    /// More of the run.
    Ticked(Batch),
    /// Something was lost, as described. What came after [`Conductor::checkpoint`] is void.
    RolledBack(String),
    /// The end.
    Finished(Box<Outcome>),
}

/// An order that awaits its report.
#[derive(Debug)]
struct Open {
    from: Tick,
    until: Tick,
    rows: Vec<Tick>,
}

/// Gives orders, collects reports, applies feedback, and rolls back when agents are lost.
pub struct Conductor<'a> {
    network: &'a mut dyn Network,
    plan: &'a Plan,
    schedule: Schedule,
    saved: Checkpoint,
    tally: Tally,
    running: bool,
    ordered: Tick,
    /// Absent until the row of tick 0 has come.
    collected: Option<Tick>,
    open: VecDeque<Open>,
    new_events: Vec<Event>,
    checkpoint_wanted: bool,
    recoveries: (u32, u32),
    outcome: Option<Outcome>,
}

impl<'a> Conductor<'a> {
    /// A conductor that starts at `from`, and gives up after `max_recoveries`.
    pub fn new(
        network: &'a mut dyn Network,
        scenario: &Scenario,
        plan: &'a Plan,
        from: Checkpoint,
        max_recoveries: u32,
    ) -> Self {
        Self {
            schedule: Schedule::new(scenario, plan, network.process_count()),
            network,
            plan,
            ordered: from.snapshot.as_ref().map_or(0, |snapshot| snapshot.tick),
            saved: from,
            tally: Tally::default(),
            running: false,
            collected: None,
            open: VecDeque::new(),
            new_events: Vec::new(),
            checkpoint_wanted: false,
            recoveries: (0, max_recoveries),
            outcome: None,
        }
    }

    /// The network that it drives.
    pub fn network(&mut self) -> &mut dyn Network {
        self.network
    }

    /// The state that a loss would roll back to.
    pub fn checkpoint(&self) -> &Checkpoint {
        &self.saved
    }

    /// Has the next order end in a checkpoint.
    pub fn ask_for_checkpoint(&mut self) {
        self.checkpoint_wanted = true;
    }

    /// Keeps a loss that was asked for from using up a recovery.
    pub fn allow_another_recovery(&mut self) {
        self.recoveries.1 = self.recoveries.1.saturating_add(1);
    }

    /// The last tick that agents have been told to reach. New events must come after it.
    pub fn ordered(&self) -> Tick {
        self.ordered
    }

    /// Passes on an event that has just been added to the scenario.
    pub fn announce(&mut self, event: Event) {
        self.new_events.push(event);
    }

    /// Goes on a little, ordering no tick beyond `limit`.
    pub fn step(&mut self, scenario: &Scenario, limit: Tick) -> Result<Step, Failure> {
        if let Some(outcome) = self.outcome.take() {
            return Ok(Step::Finished(Box::new(outcome)));
        }
        while self.running
            && self.ordered < limit.min(scenario.last_tick())
            && let Some(until) = self.schedule.next(scenario, self.ordered, self.collected)
        {
            let until = until.min(limit).min(scenario.last_tick());
            self.order(scenario, until, self.schedule.rows(scenario, self.ordered, until))?;
        }
        Ok(match self.network.poll(scenario, self.saved.snapshot.as_ref())? {
            Update::Pending => Step::Pending,
            Update::Gathering { joined } => Step::Gathering(joined),
            Update::Started => self.start(scenario).map(|()| Step::Started)?,
            Update::Collected(collected) => Step::Ticked(self.collect(scenario, *collected)?),
            Update::Lost(cause) => {
                let (made, allowed) = self.recoveries;
                if made == allowed {
                    return Err(Failure::Lost { cause, recoveries: made });
                }
                (self.recoveries.0, self.running) = (made + 1, false);
                Step::RolledBack(cause)
            }
        })
    }

    fn start(&mut self, scenario: &Scenario) -> Result<(), Failure> {
        self.collected = self.saved.snapshot.as_ref().map(|snapshot| snapshot.tick);
        (self.running, self.ordered, self.tally) =
            (true, self.collected.unwrap_or(0), self.saved.tally.clone());
        self.open.clear();
        // The agents were given the whole scenario just now.
        self.new_events.clear();
        if self.collected.is_none() { self.order(scenario, 0, vec![0]) } else { Ok(()) }
    }

    fn order(&mut self, scenario: &Scenario, until: Tick, rows: Vec<Tick>) -> Result<(), Failure> {
        let (from, width, tally) = (self.ordered, scenario.system.controlled.len(), &self.tally);
        let count = until.min(scenario.ticks).saturating_sub(from) as usize * width;
        let corrected = tally
            .corrected
            .get((from - tally.corrected_from) as usize * width..)
            .filter(|rest| !rest.is_empty());
        let controls = corrected
            .or(self.plan.controls.get(from as usize * width..))
            .and_then(|rest| rest.get(..count));
        let order = Order {
            until,
            controls: controls.unwrap_or_default().to_vec(),
            mean: tally.recent.get(..scenario.agents()).map_or(0.0, system::mean),
            events: std::mem::take(&mut self.new_events),
            record: rows.clone(),
            snapshot: std::mem::take(&mut self.checkpoint_wanted) || until == scenario.last_tick(),
        };
        self.open.push_back(Open { from, until, rows });
        self.ordered = until;
        self.network.order(order)
    }

    fn collect(&mut self, scenario: &Scenario, collected: Collected) -> Result<Batch, Failure> {
        let Collected { mut report, absences, round_trips, foreign } = collected;
        let unasked = || Failure::Broken("a report came that was not ordered".to_owned());
        let Open { from, mut until, rows: mut ticks } =
            self.open.pop_front().ok_or_else(unasked)?;
        if let Some(divergence) = report.divergence {
            let (ordered, taken) =
                ((until - from) as usize, divergence.tick.saturating_sub(from) as usize);
            ticks.retain(|&tick| tick < divergence.tick);
            report.opinions.truncate(ticks.len() * scenario.agents());
            report.controls.truncate(taken * scenario.system.controlled.len());
            report.used.truncate(report.used.len() / ordered.max(1) * taken);
            (until, report.snapshot) = (divergence.tick, None);
        }
        self.collected = Some(until);
        self.tally.round_trips += round_trips.0;
        self.tally.round_trip_seconds += round_trips.1;
        self.tally.foreign |= foreign;
        self.tally.judge.see_controls(&report.controls);
        for (&tick, opinions) in ticks.iter().zip(report.opinions.chunks(scenario.agents())) {
            self.tally.judge.see_opinions(scenario, tick, opinions);
            self.remember(opinions);
        }
        let ended = report.divergence.is_some() || until == scenario.last_tick();
        // What dead agents would have done is unknown, so there is no consistent state to save.
        let checkpoint = report.snapshot.is_some() && absences.is_empty() && !ended;
        if ended {
            let verdict = report
                .divergence
                .map_or_else(|| self.tally.judge.verdict(scenario), |_| Verdict::Diverged);
            let end =
                Checkpoint { snapshot: report.snapshot, tally: std::mem::take(&mut self.tally) };
            self.outcome = Some(Outcome {
                verdict,
                divergence: report.divergence,
                end,
                absences: absences.clone(),
            });
        } else {
            self.correct(scenario, until)?;
            if checkpoint {
                self.saved = Checkpoint { snapshot: report.snapshot, tally: self.tally.clone() };
            }
        }
        Ok(Batch {
            from,
            until,
            ticks,
            opinions: report.opinions,
            controls: report.controls,
            used: report.used,
            absences,
            checkpoint,
        })
    }

    /// Before tick 0, everyone is taken to have held their initial opinion.
    fn remember(&mut self, opinions: &[f64]) {
        let recent = &mut self.tally.recent;
        if recent.is_empty() {
            *recent = opinions.repeat(self.schedule.rows_to_keep());
        } else {
            recent.rotate_right(opinions.len());
            recent[..opinions.len()].copy_from_slice(opinions);
        }
    }

    fn correct(&mut self, scenario: &Scenario, tick: Tick) -> Result<(), Failure> {
        let Some(feedback) =
            self.plan.feedback.as_ref().filter(|_| self.schedule.measures(scenario, tick))
        else {
            return Ok(());
        };
        let (every, width) = (scenario.control.every, scenario.system.controlled.len());
        let measurement = (tick / every) as usize;
        let mut controls = self
            .plan
            .controls
            .chunks(every as usize * width)
            .nth(measurement)
            .unwrap_or_default()
            .to_vec();
        if !feedback.correct(measurement, &self.tally.recent, &mut controls) {
            return Err(Failure::Broken(
                "the stored plan does not fit the scenario; run it afresh".to_owned(),
            ));
        }
        if self.ordered > tick {
            self.network.amend(Amendment { first: tick, controls: controls.clone() });
        }
        (self.tally.corrected, self.tally.corrected_from) = (controls, tick);
        Ok(())
    }
}
