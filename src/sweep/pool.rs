//! Carries out a sweep's runs side by side on threads, and hands over their rows in order.

use super::copies::Copies;
use super::grid::Grid;
use super::table::Row;
use crate::Error;
use crate::drive::{Stop, drive};
use crate::folder::checkpoint::Ledger;
use crate::folder::{Folder, KEPT};
use crate::job::{Hosting, Opening};
use crate::summary::Summary;
use opinet_control::{Plan, Stopped};
use opinet_coordinator::{Simulation, following};
use opinet_scenario::{Method, Scenario};
use serde_json::json;
use std::collections::BTreeMap;
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, OnceLock, PoisonError, mpsc};
use std::time::Instant;

/// What the seeds of one combination have in common.
#[derive(Default)]
struct Common {
    plan: OnceLock<Result<Arc<Plan>, Stopped>>,
    worst_case: OnceLock<Result<Option<f64>, Stopped>>,
}

pub(crate) struct Pool<'a> {
    pub hosting: &'a Hosting,
    pub threads: usize,
    pub stop: &'a Stop,
    pub copies: &'a Copies,
    /// The sweep's folder, if each run keeps its own there.
    pub keep: Option<&'a Path>,
    pub with_reports: bool,
}

impl Pool<'_> {
    /// Hands each run from `first` on to `take`, with its row and its warnings. `earlier` rows of
    /// the table come before those of `grid`.
    pub fn run(
        &self,
        grid: &Grid,
        (earlier, first): (usize, usize),
        mut take: impl FnMut(usize, Row, Vec<String>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let (next, commons) =
            (AtomicUsize::new(first), Mutex::new(BTreeMap::<usize, Arc<Common>>::new()));
        let common_to = |point: usize| {
            let mut commons = commons.lock().unwrap_or_else(PoisonError::into_inner);
            // Earlier combinations have handed theirs out by now, or nearly.
            commons.retain(|&other, _| other >= point);
            commons.entry(point).or_default().clone()
        };
        std::thread::scope(|scope| {
            let (sender, results) = mpsc::sync_channel(self.threads);
            for _ in 0..self.threads.min(grid.runs() - first) {
                let (sender, next, common_to) = (sender.clone(), &next, &common_to);
                scope.spawn(move || {
                    for run in std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed))
                        .take_while(|&run| run < grid.runs())
                    {
                        let (point, number) = (run / grid.seeds, earlier + run + 1);
                        let one = |scenario| {
                            self.one(scenario, common_to(point), point, number)
                                .map_err(|error| grid.blame(run, error))
                        };
                        if sender.send((run, grid.scenario(run).and_then(one))).is_err() {
                            break;
                        }
                    }
                });
            }
            drop(sender);
            let (mut early, mut taken) = (BTreeMap::new(), first);
            let collected = results.into_iter().try_for_each(|(run, result)| {
                early.insert(run, result?);
                while let Some((row, warnings)) = early.remove(&taken) {
                    take(taken, row, warnings)?;
                    taken += 1;
                }
                Ok(())
            });
            collected.inspect_err(|_| self.stop.0.store(true, Ordering::Relaxed))
        })
    }

    /// The run whose row has this `number`.
    fn one(
        &self,
        scenario: Scenario,
        common: Arc<Common>,
        point: usize,
        number: usize,
    ) -> Result<(Row, Vec<String>), Error> {
        let common = if scenario.equations_use_seed { Arc::default() } else { common };
        let method = scenario.control.method;
        let worst_case = *common.worst_case.get_or_init(|| match method.is_planned() {
            true => Ok(opinet_control::worst_case(&scenario, &|_| self.stop.check())?
                .ok()
                .map(|worst| worst.cost)),
            false => Ok(None),
        });
        let worst_case = worst_case?;
        let name = format!("{KEPT}/{number}");
        let summary = match self.keep {
            Some(sweep) => self.record(scenario, &sweep.join(&name))?,
            None => self.simulate(scenario, &common)?,
        };
        let mut json = summary.to_json();
        (json["judged"], json["judged_error"]) = match method {
            Method::None => (json!("spread"), json!(summary.final_spread)),
            _ => {
                (json!("largest error"), json!(summary.hold_max_error.or(summary.final_max_error)))
            }
        };
        (json["worst_case_cost"], json["inputs"]) =
            (json!(worst_case), json!(self.copies.cell(point)));
        json["folder"] = json!(self.keep.map(|_| name));
        Ok((Row::new(&json), summary.warnings))
    }

    fn record(&self, scenario: Scenario, path: &Path) -> Result<Summary, Error> {
        let launched =
            Opening::new(scenario, Folder::claim(Some(path), "", true)?).launch(self.hosting)?;
        let mut job = launched.plan(&|_| self.stop.check())?;
        let outcome = drive(&mut job.simulation, &mut [&mut self.stop.clone()])?;
        Ok(job.finish(&outcome, self.with_reports, self.stop)?.summary)
    }

    fn simulate(&self, mut scenario: Scenario, common: &Common) -> Result<Summary, Error> {
        // Nothing is recorded, so collect no more rows than the verdict needs.
        (scenario.record_every, scenario.recorded_state) = (scenario.last_tick(), Vec::new());
        let began = Instant::now();
        let plan = common
            .plan
            .get_or_init(|| opinet_control::plan(&scenario, &|_| self.stop.check()).map(Arc::new))
            .as_ref()
            .map_err(|&stopped| stopped)?;
        let mut ledger = Ledger::new(self.hosting.processes(&scenario, None))?;
        ledger.seconds.plan = began.elapsed().as_secs_f64();
        let network = self.hosting.network(&scenario, &ledger)?;
        ledger.seconds.launch = began.elapsed().as_secs_f64() - ledger.seconds.plan;
        let controller = following(plan.clone(), &scenario);
        let mut simulation =
            Simulation::new(scenario, network, controller, (), self.hosting.recovery());
        let outcome = drive(&mut simulation, &mut [&mut self.stop.clone()])?;
        let Ledger { processes, recoveries, seconds, .. } = ledger.with(outcome.expense);
        Ok(Summary {
            processes,
            recoveries,
            seconds,
            ..Summary::new(simulation.scenario(), plan, &outcome)
        })
    }
}
