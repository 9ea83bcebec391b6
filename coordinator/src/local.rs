//! The in-process engine: one block of all agents.

use crate::network::{Collected, LONGEST_WAIT, Network, Update};
use crate::{Checkpoint, Failure};
use opinet_model::block::{Amendment, BlockSpec, Order, Progress, Worker};
use opinet_model::event::Event;
use opinet_scenario::Scenario;
use std::time::Duration;

/// Runs every agent in the calling thread.
#[derive(Debug, Default)]
pub struct Local {
    worker: Option<Worker>,
    /// How long there is nothing to do.
    idle: Duration,
}

impl Network for Local {
    fn poll(
        &mut self,
        now: Duration,
        scenario: &Scenario,
        from: &Checkpoint,
    ) -> Result<Update, Failure> {
        let Some(worker) = &mut self.worker else {
            let spec = BlockSpec { absent: from.absent(), ..scenario.block() };
            self.worker = Some(Worker::new(spec, from.snapshot.clone()));
            return Ok(Update::Started);
        };
        self.idle = loop {
            match worker.advance_far(now.as_secs_f64()) {
                // A block of all agents works the mean out itself.
                Progress::Ticked | Progress::Sharing(_) => {}
                Progress::Finished(mut report) => {
                    // No sender can die here, so a replay can look up every value.
                    report.used.iter_mut().for_each(|used| used.values = Vec::new());
                    return Ok(Update::Collected(Box::new(Collected {
                        report: *report,
                        ..Collected::default()
                    })));
                }
                Progress::Due(time) => {
                    break Duration::from_secs_f64(time).saturating_sub(now).min(LONGEST_WAIT);
                }
                Progress::Waiting => break LONGEST_WAIT / 4,
            }
        };
        Ok(Update::Pending)
    }

    fn wait(&mut self) {
        std::thread::sleep(self.idle);
    }

    fn order(&mut self, order: Order) -> Result<(), Failure> {
        let queued = self.worker.as_mut().map_or(Ok(()), |worker| worker.order(order));
        queued.map_err(|mismatch| {
            Failure::Broken(format!("the engine refused the coordinator: {mismatch}"))
        })
    }

    fn restart(&mut self) {
        self.worker = None;
    }

    fn amend(&mut self, amendment: Amendment) {
        self.worker.iter_mut().for_each(|worker| worker.amend(&amendment));
    }

    fn announce(&mut self, event: Event) {
        if let Some(worker) = &mut self.worker {
            worker.schedule(event);
        }
    }
}
