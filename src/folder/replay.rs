//! Runs a folder's stored controls through one block of all agents, and compares every opinion.

use super::rows::{Reader, RowFormat};
use super::{AGES, ages};
use crate::summary::AgentAt;
use opinet_coordinator::{Checkpoint, Expense, Outcome, Tally, Verdict};
use opinet_model::Tick;
use opinet_model::block::Block;
use opinet_scenario::Scenario;
use std::path::Path;

/// How far an opinion may be from the replay's when another implementation took part: absolutely,
/// or relatively above 1.
pub(crate) const FOREIGN_TOLERANCE: f64 = 1e-9;

pub(crate) struct Replay<'a> {
    pub folder: &'a Path,
    /// It is shortened if the run stops early.
    pub scenario: &'a mut Scenario,
    /// The agents that died on the wall clock.
    pub dead: &'a [AgentAt],
    /// 0 for bit for bit.
    pub tolerance: f64,
    /// The opinions that have been compared.
    pub compared: u64,
}

/// Whether `scenario` gives the first rows that a run stored, which is enough to tell two networks
/// apart, or there are none to tell by.
pub(super) fn explains_first_rows(folder: &Path, scenario: &Scenario) -> bool {
    const ROWS: usize = 50;
    let Ok(mut reader) = Reader::open(folder, RowFormat::opinions(scenario)) else { return true };
    let ticks: Vec<Tick> = std::iter::from_fn(|| reader.advance().ok()?).take(ROWS).collect();
    // The last row of an unfinished run may be torn.
    let until = ticks.iter().rev().nth(usize::from(ticks.len() > 2)).copied().unwrap_or(0);
    Replay {
        folder,
        scenario: &mut scenario.clone(),
        dead: &[],
        tolerance: FOREIGN_TOLERANCE,
        compared: 0,
    }
    .run(until, &|_, _| {})
    .is_ok()
}

pub(crate) fn agree(recorded: f64, replayed: f64, tolerance: f64) -> bool {
    recorded.to_bits() == replayed.to_bits()
        || tolerance > 0.0 && (recorded - replayed).abs() <= tolerance * replayed.abs().max(1.0)
}

impl Replay<'_> {
    /// Replays up to the first difference, or to `until`. `progress` is told each tick, and the last.
    pub fn run(&mut self, until: Tick, progress: &dyn Fn(Tick, Tick)) -> Result<Outcome, String> {
        let open = |layout: Option<RowFormat>| {
            layout.map(|layout| Reader::open(self.folder, layout)).transpose()
        };
        let mut opinions = Reader::open(self.folder, RowFormat::opinions(self.scenario))?;
        let (mut controls, mut state) =
            (open(RowFormat::controls(self.scenario))?, open(RowFormat::state(self.scenario))?);
        let mut ages = self
            .scenario
            .clock
            .is_wall()
            .then(|| ages::Reader::open(self.folder, self.scenario))
            .transpose()?;
        let (mut block, mut tally) = (Block::new(self.scenario.block(), None), Tally::default());
        let divergence = loop {
            let tick = block.tick();
            progress(tick, self.scenario.last_tick());
            if let Some(divergence) = block.diverged() {
                break Some(divergence);
            }
            if let Some(reason) =
                tally.judge.see_pulse(self.scenario, tick, block.pulse(self.scenario.watch()))
            {
                self.scenario.stop_at(tick, reason);
            }
            if self.scenario.records(tick) {
                self.compare(&mut opinions, &block, &[0])?;
                state.iter_mut().try_for_each(|state| {
                    self.compare(state, &block, &self.scenario.recorded_state)
                })?;
                self.compared += self.scenario.agents() as u64;
            }
            tally.judge.see_opinions(self.scenario, tick, block.opinions());
            if tick == until.min(self.scenario.last_tick()) {
                break None;
            }
            let gone = self.dead.iter().filter(|gone| gone.tick == tick);
            block.lose(&gone.map(|gone| (gone.agent as u32).wrapping_sub(1)).collect::<Vec<_>>());
            match &mut ages {
                Some(ages) => block
                    .deliver_as(&ages.expect(tick)?)
                    .map_err(|mismatch| format!("{AGES}: at tick {tick}, {mismatch}"))?,
                None => _ = block.deliver(None),
            }
            let applied = controls
                .as_mut()
                .filter(|_| tick < self.scenario.ticks)
                .map(|controls| controls.expect(tick));
            let applied = applied.transpose()?.unwrap_or_default();
            tally.judge.see_controls(applied);
            block.take_tick(applied);
        };
        if until >= self.scenario.last_tick() {
            [Some(&mut opinions), controls.as_mut(), state.as_mut()]
                .into_iter()
                .flatten()
                .try_for_each(Reader::expect_end)?;
        }
        let verdict =
            divergence.map_or_else(|| tally.judge.verdict(self.scenario), |_| Verdict::Diverged);
        let end = Checkpoint { snapshot: divergence.is_none().then(|| block.snapshot()), tally };
        Ok(Outcome { verdict, divergence, end, expense: Expense::default() })
    }

    /// Compares the next row of `stored` with these `planes` of the block.
    fn compare(&self, stored: &mut Reader, block: &Block, planes: &[usize]) -> Result<(), String> {
        let (name, tick) = (stored.name(), block.tick());
        let pairs =
            stored.expect(tick)?.iter().zip(planes.iter().flat_map(|&plane| block.values(plane)));
        match pairs.enumerate().find(|(_, pair)| !agree(*pair.0, *pair.1, self.tolerance)) {
            Some((at, (recorded, replayed))) => {
                let agent = at % self.scenario.agents() + 1;
                Err(format!(
                    "{name}: at tick {tick}, agent {agent} has {recorded:?}, but the replay gives {replayed:?}"
                ))
            }
            None => Ok(()),
        }
    }
}
