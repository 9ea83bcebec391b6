//! The live page's side of a run: paces it, carries out the page's commands, and keeps the view.
//!
//! Pages poll a [`View`] of bounded size, so no page can hold up the run or grow its memory.

mod command;
mod metrics;
mod pace;
mod server;
mod view;

use crate::drive::{Audience, Stop};
use crate::story::Story;
use crate::{Error, catalogue};
use command::{Command, Request};
use opinet_coordinator::{Conductor, Step};
use opinet_model::Tick;
use opinet_scenario::{Scenario, Source};
use pace::Pace;
use std::path::PathBuf;
use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant};
use view::{Phase, Shared, View};

/// A replacement takes milliseconds, so the run waits this long for people to see the gap.
const MOURNING: Duration = Duration::from_millis(1500);
/// The time between looks at the links, for each agent: small networks are watched without a break.
const INSPECTION_PER_AGENT: Duration = Duration::from_micros(2);
const IDLE: Duration = Duration::from_millis(20);

pub(crate) struct Live {
    view: Shared,
    requests: Receiver<Request>,
    /// What a restart begins from; absent if the agents are not ours to start again.
    source: Option<Source>,
    may_kill: bool,
    pace: Pace,
    next_inspection: Instant,
    /// The scenario of a restart that has been asked for.
    next: Option<Scenario>,
    stop: Stop,
}

impl Live {
    /// Starts to serve the page at `address`, and returns the link to it.
    pub fn serve(
        address: &str,
        scenario: &Scenario,
        source: Option<Source>,
        may_kill: bool,
        stop: Stop,
    ) -> Result<(Self, String), Error> {
        let view = Shared::new(View::new(scenario, source.is_some(), may_kill));
        let (link, requests) = server::start(address, view.clone())?;
        let pace = Pace::new(scenario);
        Ok((
            Self {
                view,
                requests,
                source,
                may_kill,
                pace,
                next_inspection: Instant::now(),
                next: None,
                stop,
            },
            link,
        ))
    }

    /// The scenario of a restart that was asked for, which the view then shows.
    pub fn take_restart(&mut self) -> Option<Scenario> {
        let scenario = self.next.take()?;
        self.pace = Pace::new(&scenario);
        self.view.lock().replace_with(View::new(&scenario, true, self.may_kill));
        Some(scenario)
    }

    /// Shows the verdict until a signal comes or a restart is asked for.
    pub fn linger(&mut self, scenario: &mut Scenario, story: Story, report: Option<PathBuf>) {
        self.view.lock().finish(story, report);
        while self.next.is_none() && self.stop.check().is_ok() {
            if let Ok(request) = self.requests.recv_timeout(IDLE) {
                request.answer(|command| self.obey(command, None, scenario));
            }
        }
    }

    fn obey(
        &mut self,
        command: Command,
        conductor: Option<&mut Conductor<'_>>,
        scenario: &mut Scenario,
    ) -> Result<(), String> {
        let conductor = conductor.filter(|conductor| conductor.ordered() < scenario.last_tick());
        match (command, conductor) {
            (Command::Restart { method, keep_events }, _) => {
                self.next = Some(
                    self.prepare(method, keep_events, scenario)
                        .map_err(|error| error.to_string())?,
                )
            }
            (_, None) => return Err("the run is over; restart it".to_owned()),
            (Command::Pause, Some(conductor)) => self.pace.pause_at(conductor.ordered()),
            (Command::Step, Some(conductor)) => self.pace.step_from(conductor.ordered()),
            (Command::Play, _) => self.pace.play(),
            (Command::Speed { factor }, _) => self.pace.set_speed(factor)?,
            (Command::Kill { agent }, Some(conductor)) => {
                if !(self.may_kill && conductor.network().kill(agent.wrapping_sub(1))) {
                    return Err("only an agent process that this run started, and may replace, can be killed".to_owned());
                }
                conductor.allow_another_recovery();
            }
            (Command::Event(mut event), Some(conductor)) => {
                // Agents have been told to reach `ordered`, so that is the last tick without it.
                let tick = conductor.ordered() + 1;
                event.insert("tick".to_owned(), (tick as i64).into());
                conductor.announce(scenario.add_event(event).map_err(|error| error.to_string())?);
                self.pace.reach(tick);
            }
        }
        self.view.lock().set_pace(&self.pace);
        Ok(())
    }

    fn prepare(
        &self,
        method: Option<String>,
        keep_events: bool,
        present: &Scenario,
    ) -> Result<Scenario, Error> {
        let mut source = self.source.clone().ok_or_else(|| {
            Error::Input(
                "these agents were started by someone else, and cannot be started again from here"
                    .to_owned(),
            )
        })?;
        source.set_value(
            "control.method",
            method.as_deref().unwrap_or(present.control.method.name()).into(),
        )?;
        let mut scenario = catalogue::prepare(&source)?;
        for event in present.added_events().iter().filter(|_| keep_events) {
            scenario.add_event(event.clone())?;
        }
        Ok(scenario)
    }
}

impl Audience for Live {
    fn before(
        &mut self,
        conductor: &mut Conductor<'_>,
        scenario: &mut Scenario,
    ) -> Result<Tick, Error> {
        if let Ok(request) = self.requests.try_recv() {
            request.answer(|command| self.obey(command, Some(conductor), scenario));
        }
        if self.next.is_some() {
            return Err(Error::Interrupted);
        }
        if self.next_inspection <= Instant::now() {
            self.next_inspection = Instant::now() + INSPECTION_PER_AGENT * scenario.agents() as u32;
            conductor.ask_for_checkpoint();
        }
        Ok(self.pace.limit())
    }

    fn after(
        &mut self,
        step: &Step,
        conductor: &mut Conductor<'_>,
        scenario: &Scenario,
    ) -> Result<(), Error> {
        match step {
            Step::Pending => return Ok(()),
            Step::Ticked(batch) => self.pace.reached(batch.until),
            _ => {}
        }
        self.view.lock().see(step, conductor, scenario)?;
        if matches!(step, Step::RolledBack(_)) {
            let began = Instant::now();
            while began.elapsed() < MOURNING {
                self.stop.check()?;
                std::thread::sleep(IDLE);
            }
            self.view.lock().phase = Phase::Gathering;
        }
        Ok(())
    }
}
