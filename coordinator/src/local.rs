//! The in-process engine: one block of all agents.

use crate::Failure;
use crate::network::{Collected, Network, POLL, Update};
use opinet_model::block::{Amendment, Order, Progress, Snapshot, Worker};
use opinet_scenario::Scenario;
use std::time::{Duration, Instant};

/// Runs every agent in the calling thread.
#[derive(Debug, Default)]
pub struct Local {
    running: Option<(Worker, Instant)>,
}

impl Network for Local {
    fn poll(&mut self, scenario: &Scenario, from: Option<&Snapshot>) -> Result<Update, Failure> {
        let Some((worker, began)) = &mut self.running else {
            self.running = Some((Worker::new(scenario.block(), from.cloned()), Instant::now()));
            return Ok(Update::Started);
        };
        loop {
            let now = if scenario.clock.is_wall() { began.elapsed().as_secs_f64() } else { 0.0 };
            let rest = match worker.advance(now) {
                Progress::Ticked => continue,
                Progress::Finished(mut report) => {
                    // No sender can die here, so a replay can look up every value.
                    report.used.iter_mut().for_each(|used| used.value = None);
                    return Ok(Update::Collected(Box::new(Collected {
                        report: *report,
                        ..Collected::default()
                    })));
                }
                Progress::Due(time) => Duration::from_secs_f64(time - now).min(POLL),
                Progress::Waiting => POLL / 4,
            };
            std::thread::sleep(rest);
            return Ok(Update::Pending);
        }
    }

    fn order(&mut self, order: Order) -> Result<(), Failure> {
        let queued = self.running.as_mut().map_or(Ok(()), |(worker, _)| worker.order(order));
        queued.map_err(|mismatch| {
            Failure::Broken(format!("the engine refused the coordinator: {mismatch}"))
        })
    }

    fn amend(&mut self, amendment: Amendment) {
        if let Some((worker, _)) = &mut self.running {
            worker.amend(&amendment);
        }
    }
}
