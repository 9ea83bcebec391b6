//! Carries one run out in front of the terminal.

use super::args::{Conduct, Output};
use super::console::{Console, say, tell_story};
use crate::Error;
use crate::drive::{Audience, Stop, drive};
use crate::folder::REPORT;
use crate::job::{Finished, Hosting, Launched, Opening};
use crate::live::Live;
use crate::story::Story;
use opinet_coordinator::{Agents, Verdict};
use opinet_scenario::words::counted;

impl Conduct {
    pub(super) fn hosting(&self, agents: Option<Agents>) -> Hosting {
        Hosting {
            agents,
            processes: self.processes.map(usize::from),
            timeout: self.resilience.patience.timeout,
            checkpoint_every: Some(self.checkpoint_every),
            max_recoveries: self.resilience.max_recoveries,
        }
    }
}

/// How runs are carried out and shown.
pub(super) struct Performer<'a> {
    pub hosting: Hosting,
    pub output: &'a Output,
    pub console: &'a Console,
    pub stop: Stop,
}

/// Prints the result, and tells whether it is consensus.
pub(super) fn announce(Finished { scenario, folder, summary }: &Finished, output: &Output) -> bool {
    let report = folder.path().join(REPORT);
    if output.json {
        say(format!("{:#}", summary.to_json()));
    } else {
        let place =
            if report.exists() { ("report", report.as_path()) } else { ("folder", folder.path()) };
        tell_story(&Story::new(summary, scenario), (place.0, place.1.display().to_string()));
    }
    summary.verdict == Verdict::Consensus
}

impl Performer<'_> {
    /// Takes a run to its end.
    pub fn perform(&self, opening: Opening, live: Option<&mut Live>) -> Result<Finished, Error> {
        let launched = opening.launch(&self.hosting)?;
        let (scenario, path) = (&launched.scenario, launched.folder.path().display().to_string());
        let hosts = match launched.ledger.processes {
            0 => "this process".to_owned(),
            processes => counted(processes as u64, "process|processes"),
        };
        let (agents, ticks) =
            (counted(scenario.agents() as u64, "agent"), counted(scenario.last_tick(), "tick"));
        tracing::info!("running {agents} in {hosts} for {ticks}, into {path}");
        scenario.readings().for_each(|reading| tracing::info!("{reading}"));
        scenario.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        if let Some(warning) = crate::forecast::warning(scenario, launched.ledger.processes) {
            tracing::warn!("{warning}");
        }
        self.carry_out(launched, live).inspect_err(|_| {
            self.console.clear();
            tracing::info!(
                "what was written so far is kept; `opinet resume {path}` finishes the run"
            );
        })
    }

    fn carry_out(&self, launched: Launched, live: Option<&mut Live>) -> Result<Finished, Error> {
        let mut job = launched.plan(&|planning| {
            self.console.planning(planning);
            self.stop.check()
        })?;
        job.plan.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        let (mut console, mut stop) = (self.console, self.stop.clone());
        let mut audiences: Vec<&mut dyn Audience> = vec![&mut console, &mut stop];
        audiences.extend(live.map(|live| live as &mut dyn Audience));
        let outcome = drive(&mut job.simulation, &mut audiences)?;
        job.finish(&outcome, !self.output.no_report, &self.stop)
    }
}
