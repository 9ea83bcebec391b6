//! Many runs of one scenario, side by side on threads, with their results in a fixed order.

pub(crate) mod grid;
pub(crate) mod table;

use crate::Error;
use crate::drive::{Stop, drive};
use crate::folder::checkpoint::Ledger;
use crate::job::Hosting;
use crate::summary::Summary;
use grid::Grid;
use opinet_control::{Plan, Stopped};
use opinet_coordinator::{Simulation, following};
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, OnceLock, PoisonError, mpsc};
use std::time::Instant;

type SharedPlan = Arc<OnceLock<Result<Arc<Plan>, Stopped>>>;

pub(crate) struct Sweep<'a> {
    pub grid: &'a Grid,
    pub hosting: &'a Hosting,
    pub threads: usize,
    pub stop: &'a Stop,
}

impl Sweep<'_> {
    /// Hands each run's seed and summary to `take` in order, and tells `progress` how many are done.
    pub fn run(
        &self,
        mut take: impl FnMut(u64, Summary) -> Result<(), Error>,
        progress: impl Fn(usize),
    ) -> Result<(), Error> {
        let (next, plans) = (AtomicUsize::new(0), Mutex::new(BTreeMap::<usize, SharedPlan>::new()));
        let lock = || plans.lock().unwrap_or_else(PoisonError::into_inner);
        std::thread::scope(|scope| {
            let (sender, results) = mpsc::sync_channel(self.threads);
            for _ in 0..self.threads.min(self.grid.runs()) {
                let (sender, next, lock) = (sender.clone(), &next, &lock);
                scope.spawn(move || {
                    for run in std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed))
                        .take_while(|&run| run < self.grid.runs())
                    {
                        let plan = {
                            let mut plans = lock();
                            let plan = plans.entry(run / self.grid.seeds).or_default().clone();
                            // Earlier combinations have handed their plans out by now, or nearly.
                            plans.retain(|&point, _| point >= run / self.grid.seeds);
                            plan
                        };
                        if sender.send((run, self.one(run, plan))).is_err() {
                            break;
                        }
                    }
                });
            }
            drop(sender);
            let (mut early, mut taken) = (BTreeMap::new(), 0);
            let collected = results.into_iter().try_for_each(|(run, result)| {
                early.insert(run, result?);
                while let Some((seed, summary)) = early.remove(&taken) {
                    take(seed, summary)?;
                    taken += 1;
                }
                progress(taken + early.len());
                Ok(())
            });
            collected.inspect_err(|_| self.stop.0.store(true, Ordering::Relaxed))
        })
    }

    fn one(&self, run: usize, shared: SharedPlan) -> Result<(u64, Summary), Error> {
        let scenario = self.grid.scenario(run)?;
        let seed = scenario.system.rule.scope.seed;
        self.simulate(scenario, shared)
            .map(|summary| (seed, summary))
            .map_err(|error| self.grid.blame(run, error))
    }

    fn simulate(
        &self,
        mut scenario: opinet_scenario::Scenario,
        shared: SharedPlan,
    ) -> Result<Summary, Error> {
        // Nothing is recorded, so collect no more rows than the verdict needs.
        (scenario.record_every, scenario.recorded_state) = (scenario.last_tick(), Vec::new());
        let began = Instant::now();
        let shared = if scenario.equations_use_seed { SharedPlan::default() } else { shared };
        let plan = shared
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
