//! Many runs of one scenario, side by side on threads, with their results in a fixed order.

pub(crate) mod grid;
pub(crate) mod table;

use crate::Error;
use crate::drive::{Audience, Stop, drive};
use crate::summary::{Seconds, Summary};
use grid::Grid;
use opinet_control::{Plan, Stopped};
use opinet_coordinator::{Conductor, Network, Step};
use opinet_scenario::Scenario;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, OnceLock, PoisonError, mpsc};
use std::time::Instant;

type SharedPlan = Arc<OnceLock<Result<Plan, Stopped>>>;

/// Makes the network for one run.
pub(crate) type Engine<'a> = &'a (dyn Fn(&Scenario) -> Result<Box<dyn Network>, Error> + Sync);

pub(crate) struct Sweep<'a> {
    pub grid: &'a Grid,
    pub engine: Engine<'a>,
    pub threads: usize,
    pub max_recoveries: u32,
    pub stop: &'a Stop,
}

/// Counts what the folder's ledger does for a single run.
struct Timekeeper {
    started: Option<Instant>,
    recoveries: u32,
}

impl Audience for Timekeeper {
    fn after(&mut self, step: &Step, _: &mut Conductor<'_>, _: &Scenario) -> Result<(), Error> {
        match step {
            Step::Started => _ = self.started.get_or_insert_with(Instant::now),
            Step::RolledBack(_) => self.recoveries += 1,
            _ => {}
        }
        Ok(())
    }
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
        let mut scenario = self.grid.scenario(run)?;
        // Nothing is recorded, so collect no more rows than the verdict needs.
        scenario.record_every = scenario.last_tick();
        let began = Instant::now();
        let shared = if scenario.equations_use_seed { SharedPlan::default() } else { shared };
        let plan = shared
            .get_or_init(|| opinet_control::plan(&scenario, &|_| self.stop.check()))
            .as_ref()
            .map_err(|&stopped| stopped)?;
        let planned = Instant::now();
        let mut network = (self.engine)(&scenario)?;
        let processes = network.process_count();
        let mut keeper = Timekeeper { started: None, recoveries: 0 };
        let conductor =
            Conductor::new(&mut *network, &scenario, plan, Default::default(), self.max_recoveries);
        let outcome = drive(conductor, &mut scenario, &mut [&mut keeper, &mut self.stop.clone()])?;
        let started = keeper.started.unwrap_or(planned);
        let [plan_time, launch, run] =
            [planned - began, started - planned, started.elapsed()].map(|time| time.as_secs_f64());
        let seconds = Seconds { plan: plan_time, launch, run };
        Ok((
            scenario.system.rule.seed,
            Summary {
                processes,
                recoveries: keeper.recoveries,
                seconds,
                ..Summary::new(&scenario, plan, &outcome)
            },
        ))
    }
}
