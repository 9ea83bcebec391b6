//! The live page's side of a run: paces it, carries out the page's commands, and keeps the view.
//!
//! Pages poll a [`View`] of bounded size, so no page can hold up the run or grow its memory.

mod command;
mod metrics;
mod pace;
mod server;
mod view;

use crate::drive::{AnySimulation, Audience, Stop, now};
use crate::story::Story;
use crate::{Error, catalogue};
use command::{Command, Request, Restart};
use opinet_coordinator::{Failure, Step};
use opinet_model::Tick;
use opinet_scenario::{Scenario, Source};
use pace::Pace;
use std::path::PathBuf;
use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant};
use view::{Phase, Shared, View};

/// A replacement takes milliseconds, so the run waits this long for people to see the gap.
const LOSS_SHOWN_FOR: Duration = Duration::from_millis(1500);
/// The time between looks at the links, for each agent: small networks are watched without a break.
const INSPECTION_PER_AGENT: Duration = Duration::from_micros(2);
/// The first tick waits this long for the page to be opened.
pub(crate) const AUDIENCE_AWAITED: Duration = Duration::from_secs(30);
const OVER: &str = "the run is over; restart it";
const IDLE: Duration = Duration::from_millis(20);

pub(crate) struct Live {
    view: Shared,
    requests: Receiver<Request>,
    /// What a restart begins from; absent if the agents are not ours to start again.
    source: Option<Source>,
    may_kill: bool,
    pace: Pace,
    next_inspection: Instant,
    served: Instant,
    /// The scenario of a restart that has been asked for.
    next: Option<Scenario>,
    /// The rule that it takes from elsewhere, if any.
    next_rule: Option<String>,
    stop: Stop,
}

impl Live {
    /// Starts to serve the page at `address`, and returns the link to it.
    pub fn serve(
        address: &str,
        allowed_hosts: &[String],
        scenario: &Scenario,
        source: Option<Source>,
        may_kill: bool,
        stop: Stop,
    ) -> Result<(Self, String), Error> {
        let view = Shared::new(View::new(scenario, source.is_some(), may_kill));
        let (link, requests) = server::start(address, allowed_hosts, view.clone())?;
        let pace = Pace::new(scenario);
        Ok((
            Self {
                view,
                requests,
                source,
                may_kill,
                pace,
                next_inspection: Instant::now(),
                served: Instant::now(),
                next: None,
                next_rule: None,
                stop,
            },
            link,
        ))
    }

    /// The scenario of a restart that was asked for, which the view then shows.
    pub fn take_restart(&mut self) -> Option<Scenario> {
        let scenario = self.next.take()?;
        self.pace = Pace::new(&scenario);
        let mut view = View::new(&scenario, true, self.may_kill);
        view.label = self.next_rule.take().unwrap_or(view.label);
        self.view.lock().replace_with(view);
        Some(scenario)
    }

    /// Shows the verdict until a signal comes or a restart is asked for.
    pub fn linger(&mut self, scenario: &Scenario, story: Story, report: Option<PathBuf>) {
        self.view.lock().finish(story, report);
        while self.next.is_none() && self.stop.check().is_ok() {
            if let Ok(request) = self.requests.recv_timeout(IDLE) {
                request.answer(|command| match command {
                    Command::Restart(restart) => self.restart(restart, scenario),
                    _ => Err(OVER.to_owned()),
                });
            }
        }
    }

    /// The inner error is a refusal, which leaves the run as it was.
    fn obey(
        &mut self,
        command: Command,
        simulation: &mut AnySimulation,
    ) -> Result<Result<(), String>, Failure> {
        let frontier = simulation.frontier();
        match command {
            Command::Restart(restart) => {
                return Ok(self.restart(restart, simulation.scenario()));
            }
            _ if frontier >= simulation.scenario().last_tick() => return Ok(Err(OVER.to_owned())),
            Command::Pause => self.pace.pause_at(frontier),
            Command::Step => self.pace.step_from(frontier),
            Command::Play => self.pace.play(),
            Command::Speed { factor } => {
                if let Err(reason) = self.pace.set_speed(factor) {
                    return Ok(Err(reason));
                }
            }
            Command::Kill { agent }
                if self.may_kill && simulation.kill((agent as usize).wrapping_sub(1)) => {}
            Command::Kill { .. } => {
                return Ok(Err(
                    "only an agent process that this run started, and may replace, can be killed"
                        .to_owned(),
                ));
            }
            Command::Event(event) => match simulation.add_event(event) {
                Ok(tick) if tick == frontier + 1 => self.pace.reach(tick),
                Ok(_) => {}
                Err(Failure::Input(refusal)) => return Ok(Err(refusal.to_string())),
                Err(failure) => return Err(failure),
            },
        }
        self.view.lock().set_pace(&self.pace);
        Ok(Ok(()))
    }

    fn restart(&mut self, restart: Restart, present: &Scenario) -> Result<(), String> {
        self.next_rule.clone_from(&restart.rule);
        self.next = Some(self.prepare(restart, present).map_err(|error| error.to_string())?);
        Ok(())
    }

    fn prepare(&self, restart: Restart, present: &Scenario) -> Result<Scenario, Error> {
        let mut source = self.source.clone().ok_or_else(|| {
            Error::Input(
                "this run was resumed, or its agents were started by someone else, so it cannot be restarted from here"
                    .to_owned(),
            )
        })?;
        let Restart { method, rule, keep_events } = restart;
        let method = method.or(rule.as_ref().map(|_| "none".to_owned()));
        if let Some(rule) = rule {
            source.take_rule_of(&catalogue::rule(&rule)?)?;
        }
        source.set_value(
            "control.method",
            method.as_deref().unwrap_or(present.control.method.name()).into(),
        )?;
        let mut scenario = catalogue::prepare(&source)?;
        for event in present.added_events().iter().filter(|_| keep_events) {
            scenario.push_event(scenario.check_event(event)?, event.clone());
        }
        Ok(scenario)
    }
}

impl Audience for Live {
    fn before(&mut self, simulation: &mut AnySimulation) -> Result<Tick, Error> {
        if let Ok(request) = self.requests.try_recv() {
            let mut failure = None;
            request.answer(|command| {
                self.obey(command, simulation)
                    .unwrap_or_else(|error| Err(failure.insert(error).to_string()))
            });
            failure.map_or(Ok(()), Err)?;
        }
        if self.next.is_some() {
            return Err(Error::Interrupted);
        }
        if self.next_inspection <= Instant::now() {
            self.next_inspection =
                Instant::now() + INSPECTION_PER_AGENT * simulation.scenario().agents() as u32;
            simulation.ask_for_checkpoint();
        }
        let has_audience = self.view.lock().visited || self.served.elapsed() > AUDIENCE_AWAITED;
        Ok(if has_audience { self.pace.limit(now()) } else { 0 })
    }

    fn after(&mut self, step: &Step, simulation: &AnySimulation) -> Result<(), Error> {
        match step {
            Step::Pending => return Ok(()),
            Step::Ticked(batch) => self.pace.reached(batch.until),
            _ => {}
        }
        self.view.lock().see(step, simulation);
        if matches!(step, Step::RolledBack(_)) {
            let began = Instant::now();
            while began.elapsed() < LOSS_SHOWN_FOR {
                self.stop.check()?;
                std::thread::sleep(IDLE);
            }
            self.view.lock().phase = Phase::Gathering;
        }
        Ok(())
    }
}
