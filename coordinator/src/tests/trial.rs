//! One simulated run: its scenario, faults and commands, and what must hold at its end.

use super::Dice;
use super::world::{Fault, Handle, TIMEOUT_MS, World};
use crate::cluster::members::{Members, Source};
use crate::cluster::roster::Roster;
use crate::*;
use opinet_control::Plan;
use opinet_model::Tick;
use opinet_model::block::{Block, Used, partition};
use opinet_scenario::Scenario;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};
use std::time::Duration;

/// A run that takes longer than this in simulated time hangs.
const LONGEST_MS: u64 = 1_000_000;

/// What a run folder would hold.
#[derive(Debug, Clone, Default, PartialEq)]
struct Rows {
    opinions: Vec<f64>,
    controls: Vec<f64>,
    used: Vec<Used>,
}

#[derive(Default)]
struct Disk {
    rows: Rows,
    /// The rows up to the last checkpoint, and the last that was stored.
    saved: Rows,
    stored: (Checkpoint, Rows),
    stored_ticks: Vec<Tick>,
    events: usize,
}

impl Recorder for Disk {
    fn record(&mut self, scenario: &Scenario, batch: &Batch) -> Result<(), Failure> {
        self.rows.opinions.extend(batch.recorded(scenario).flat_map(|row| row.1));
        self.rows.controls.extend(&batch.controls);
        self.rows.used.extend_from_slice(&batch.used);
        if batch.checkpoint {
            self.saved = self.rows.clone();
        }
        Ok(())
    }

    fn roll_back(&mut self, _: &Checkpoint, _: Expense) -> Result<(), Failure> {
        self.rows = self.saved.clone();
        Ok(())
    }

    fn store(&mut self, checkpoint: &Checkpoint, _: Expense) -> Result<Duration, Failure> {
        self.stored = (checkpoint.clone(), self.rows.clone());
        self.stored_ticks.push(checkpoint.tick());
        Ok(Duration::from_millis(1))
    }

    fn store_event(&mut self, scenario: &Scenario) -> Result<(), Failure> {
        self.events = scenario.added_events().len();
        Ok(())
    }
}

/// Refuses to be asked twice, as a user's controller might.
struct AskedOnce {
    inner: Box<dyn Controller>,
    last: Option<Tick>,
}

impl Controller for AskedOnce {
    fn planned(&self) -> &[f64] {
        self.inner.planned()
    }

    fn sampling(&self) -> Option<Sampling> {
        self.inner.sampling()
    }

    fn decide(&mut self, measurement: Measurement<'_>) -> Result<Vec<f64>, Failure> {
        assert!(
            self.last.replace(measurement.tick) < Some(measurement.tick),
            "the controller was asked again"
        );
        self.inner.decide(measurement)
    }

    fn memory(&self) -> Vec<u8> {
        self.inner.memory()
    }

    fn recall(&mut self, memory: &[u8]) {
        self.inner.recall(memory);
    }
}

pub enum Ending {
    Finished {
        rollbacks: u64,
        added_events: u64,
        losses: Vec<String>,
        stored: Vec<Tick>,
        end: Box<Checkpoint>,
    },
    Failed(Failure),
}

pub struct Trial {
    pub world: Arc<Mutex<World>>,
    /// Each with its time in milliseconds and its victim, in order.
    pub faults: Vec<(u64, usize, Fault)>,
    dice: Dice,
    scenario: Scenario,
    plan: Arc<Plan>,
    places: usize,
    /// Whether the coordinator starts the processes.
    launches: bool,
    most_rollbacks: u32,
    checkpoint_every: Duration,
    /// A command comes once in about so many steps; 0 for never.
    between_commands: usize,
}

impl Trial {
    /// A run of `settings`, between spaces, with no faults and no commands.
    pub fn calm(settings: &str, places: usize) -> Self {
        let mut source = opinet_scenario::Source::default();
        for (key, value) in
            settings.split_whitespace().filter_map(|setting| setting.split_once('='))
        {
            source.set(key, value).unwrap();
        }
        let scenario = source.resolve().unwrap();
        Self {
            world: Arc::new(Mutex::new(World::new(scenario.system.rule.scope.seed, places))),
            faults: Vec::new(),
            dice: Dice::new(scenario.system.rule.scope.seed),
            plan: Arc::new(opinet_control::plan(&scenario, &|_| Ok(())).unwrap()),
            scenario,
            places,
            launches: true,
            most_rollbacks: 99,
            checkpoint_every: Duration::from_millis(200),
            between_commands: 0,
        }
    }

    pub fn random(seed: u64) -> Self {
        let mut dice = Dice::new(seed + (1 << 40));
        let (agents, wall) = (4 + dice.below(4), dice.below(4) == 0);
        let methods = [
            "control.method=feedback control.every=7",
            "control.method=feedback control.every=5 control.observe=[1] control.delay=7 control.loss=0.2 control.noise=1e-3",
            "control.law=-tanh(y)*i/9",
            "control.method=optimal",
            "control.method=local",
            "control.method=none",
            r#"control.method=local rule.state={z="y"} rule.send=uniform()<0.7 rule.step=z=z/2+y;y=y+sum(weight*(their.y-y+their.z/99))+u"#,
        ];
        let method = dice.pick(&methods);
        let settings = format!(
            "seed={seed} network.agents={agents} time.horizon=90 time.hold=9 control.beta=1e-4 control.agents=[1,3] {} {} {} {}",
            method,
            dice.pick(&["", "network.shape=ring", "network.shape=scale-free"]),
            dice.pick(&[
                "",
                "links.delay=2",
                "links.jitter=2 links.loss=0.2 links.burst=3",
                "event=[{tick=20,cut=[1,2]}]"
            ]),
            if wall {
                "time.clock=wall"
            } else if method.contains("rule") {
                dice.pick(&["", "rule.done=tick>60", "record.every=4"])
            } else {
                dice.pick(&[
                    "",
                    "time.scheme=rk4",
                    "opinion.reaction=-mean/99",
                    "time.scheme=rk4 opinion.reaction=-mean/99",
                    "record.every=4",
                    "time.stop=consensus consensus.tolerance=0.1",
                ])
            },
        );
        let mut trial = Self::calm(&settings, 1 + dice.below(agents));
        for _ in 0..dice.below(6) {
            let length = dice.below(3 * TIMEOUT_MS as usize) as u64;
            let faults = [
                Fault::Kill,
                Fault::Kill,
                Fault::Freeze(length),
                Fault::Stick,
                Fault::Idle,
                Fault::Slow(length / 50),
                Fault::Disconnect,
                Fault::CutLink,
                Fault::MuteLink,
                Fault::FreezeCoordinator(2 * length),
                Fault::CrashCoordinator,
            ];
            let span = dice.pick(&[60, 300, 300, if wall { 1000 } else { 3000 }]);
            trial.faults.push((dice.below(span) as u64, dice.below(99), dice.pick(&faults)));
        }
        trial.faults.sort_by_key(|fault| fault.0);
        Self {
            launches: dice.below(2) == 0,
            most_rollbacks: dice.pick(&[1, 99, 99, 99]),
            checkpoint_every: Duration::from_millis(dice.pick(&[0, 50, 1000])),
            between_commands: dice.pick(&[0, 10, 40]),
            ..trial
        }
    }

    /// A coordinator that goes on from what `disk` has stored.
    fn open(&self, scenario: Scenario, mut disk: Disk) -> Simulation<Disk> {
        let roster = Roster::new("run".to_owned(), self.places, scenario.features());
        self.world.lock().unwrap().roster = Some(roster.clone());
        let source = match self.launches {
            true => Source::Launched(Box::new(Handle(self.world.clone()))),
            false => Source::Awaited {
                wait: Duration::from_secs(30),
                returning: Arc::new(AtomicBool::new(true)),
            },
        };
        let members = Members::new(
            source,
            Box::new(Handle(self.world.clone())),
            roster,
            partition(scenario.agents(), self.places),
        );
        let cluster = Cluster::new(&scenario, members, Duration::from_millis(TIMEOUT_MS));
        let mut controller = following(self.plan.clone(), &scenario);
        if !scenario.clock.is_wall() {
            controller = Box::new(AskedOnce { inner: controller, last: None });
        }
        (disk.rows, disk.saved) = (disk.stored.1.clone(), disk.stored.1.clone());
        let recovery = Recovery {
            from: disk.stored.0.clone(),
            checkpoint_every: Some(self.checkpoint_every),
            most_rollbacks: self.most_rollbacks,
        };
        Simulation::new(scenario, Box::new(cluster), controller, disk, recovery)
    }

    pub fn run(mut self) -> Ending {
        let mut simulation = self.open(self.scenario.clone(), Disk::default());
        let (mut asleep_until, mut paused_until, mut last_event, mut losses) =
            (0, 0, 0, Vec::new());
        let outcome = 'run: loop {
            let now = self.world.lock().unwrap().now();
            assert!(now < LONGEST_MS, "it hangs, after {losses:?}");
            while let Some(&(_, victim, fault)) = self.faults.first().filter(|fault| fault.0 <= now)
            {
                self.faults.remove(0);
                self.world.lock().unwrap().strike(victim, fault);
                match fault {
                    Fault::FreezeCoordinator(length) => asleep_until = now + length,
                    Fault::CrashCoordinator => {
                        let (scenario, _, disk) = simulation.into_parts();
                        assert_eq!(
                            disk.events,
                            scenario.added_events().len(),
                            "an event was not stored"
                        );
                        (simulation, last_event) = (self.open(scenario, disk), 0);
                    }
                    _ => {}
                }
            }
            if now >= asleep_until
                && self.between_commands > 0
                && self.dice.below(self.between_commands) == 0
            {
                match self.dice.below(12) {
                    0 if now < 5000 => paused_until = now + 100,
                    1 if now < 500 => _ = simulation.kill(self.dice.below(4)),
                    2..6 => simulation.ask_for_checkpoint(),
                    _ => self.add_event(&mut simulation, &mut last_event),
                }
            }
            // As on the live page, orders stay just ahead of the time.
            let limit = match self.between_commands {
                0 => Tick::MAX,
                _ if now < paused_until => simulation.frontier(),
                _ => now / if self.scenario.clock.is_wall() { 8 } else { 3 },
            };
            for _ in std::iter::repeat(()).take_while(|()| now >= asleep_until) {
                match simulation.advance(Duration::from_millis(now), limit) {
                    Ok(Step::Pending | Step::Gathering(_)) => break,
                    Ok(Step::Finished(outcome)) => break 'run outcome,
                    Ok(Step::RolledBack(cause)) => losses.push(cause),
                    Ok(_) => {}
                    Err(failure @ Failure::Lost { recoveries: 1.., .. })
                        if self.most_rollbacks == 1 =>
                    {
                        return Ending::Failed(failure);
                    }
                    Err(failure) => panic!("{failure}, after {losses:?}"),
                }
            }
            let mut world = self.world.lock().unwrap();
            if !self.launches && world.usable() < self.places {
                world.spawn(None);
            }
            world.step();
        };
        let (scenario, _, disk) = simulation.into_parts();
        assert!(losses.iter().all(|cause| cause.contains("agent")), "{losses:?}");
        if scenario.clock.is_wall() {
            assert_replays(&scenario, &disk.rows, &outcome.end);
        } else {
            self.assert_undisturbed(&scenario, &disk.rows, &outcome);
        }
        let (rollbacks, added_events) = (losses.len() as u64, scenario.added_events().len() as u64);
        Ending::Finished {
            rollbacks,
            added_events,
            losses,
            stored: disk.stored_ticks,
            end: Box::new(outcome.end),
        }
    }

    /// Each event is applied or refused, and those without a tick come in the order given.
    fn add_event(&mut self, simulation: &mut Simulation<Disk>, last_tick: &mut Tick) {
        let actions = [
            "nudge = { agent = 2, by = 0.5 }",
            "cut = [1, 2]",
            "heal = [1, 2]",
            "links = { delay = 1, loss = 0.1 }",
            "cut = [1, 99]",
            "crash = 3",
            "revive = 3",
            "lie = { agent = 2, says = \"listener/9\" }",
            "partition = [1, 2]",
        ];
        let mut table: toml::Table = self.dice.pick(&actions).parse().unwrap();
        let own = (self.dice.below(3) == 0).then(|| self.dice.below(110) as Tick);
        own.into_iter().for_each(|tick| _ = table.insert("tick".to_owned(), (tick as i64).into()));
        let before = simulation.scenario().events.len();
        match simulation.add_event(table) {
            Ok(tick) => {
                assert!(
                    own.map_or(tick >= *last_tick, |own| own == tick),
                    "tick {tick} after {last_tick}, for {own:?}"
                );
                *last_tick = if own.is_none() { tick } else { *last_tick };
            }
            Err(refusal) => assert!(
                matches!(refusal, Failure::Input(_))
                    && simulation.scenario().events.len() == before
            ),
        }
    }

    fn assert_undisturbed(&self, scenario: &Scenario, rows: &Rows, outcome: &Outcome) {
        let controller = following(self.plan.clone(), scenario);
        let mut alone = Simulation::new(
            scenario.clone(),
            Box::new(Local::default()),
            controller,
            Disk::default(),
            Recovery::default(),
        );
        let expected = loop {
            if let Step::Finished(outcome) = alone.advance(Duration::ZERO, Tick::MAX).unwrap() {
                break outcome;
            }
        };
        assert!(
            *rows == alone.into_parts().2.rows,
            "the rows differ from those of an undisturbed run"
        );
        assert!(
            outcome.end.snapshot == expected.end.snapshot
                && outcome.end.tally.judge == expected.end.tally.judge
        );
    }
}

fn assert_replays(scenario: &Scenario, rows: &Rows, end: &Checkpoint) {
    let (mut block, width) = (Block::new(scenario.block(), None), scenario.system.controlled.len());
    let (mut used, mut controls) = (
        rows.used.chunks(scenario.system.wiring.channels().count()),
        rows.controls.chunks(width.max(1)),
    );
    assert_eq!(rows.opinions.len(), scenario.agents() * (scenario.last_tick() as usize + 1));
    for (tick, opinions) in (0..).zip(rows.opinions.chunks(scenario.agents())) {
        assert_eq!(opinions, block.opinions(), "the replay differs at tick {tick}");
        let Some(used) = used.next() else { break };
        block.lose(
            &end.tally
                .absences
                .iter()
                .filter(|gone| gone.tick == tick)
                .flat_map(Absence::agents)
                .collect::<Vec<_>>(),
        );
        block.deliver_as(used).unwrap();
        block.take_tick(controls.next().unwrap_or_default());
    }
}
