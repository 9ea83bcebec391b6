//! Runs a folder's stored controls through one block of all agents, and compares every opinion.

use super::rows::{Layout, Reader};
use super::{AGES, ages};
use crate::summary::AgentAt;
use opinet_coordinator::{Checkpoint, Expense, Outcome, Tally, Verdict};
use opinet_model::block::{Block, Divergence};
use opinet_model::{Tick, system};
use opinet_scenario::Scenario;
use std::path::Path;

/// How far an opinion may be from the replay's when another implementation took part: absolutely,
/// or relatively above 1.
pub(crate) const FOREIGN_TOLERANCE: f64 = 1e-9;

pub(crate) struct Replay<'a> {
    pub folder: &'a Path,
    pub scenario: &'a Scenario,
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
    let Ok(mut reader) = Reader::open(folder, Layout::opinions(scenario)) else { return true };
    let ticks: Vec<Tick> = std::iter::from_fn(|| reader.advance().ok()?).take(ROWS).collect();
    // The last row of an unfinished run may be torn.
    let until = ticks.iter().rev().nth(usize::from(ticks.len() > 2)).copied().unwrap_or(0);
    Replay { folder, scenario, dead: &[], tolerance: FOREIGN_TOLERANCE, compared: 0 }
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
        let Self { folder, scenario, dead, tolerance, .. } = *self;
        let layout = Layout::opinions(scenario);
        let mut opinions = Reader::open(folder, layout)?;
        let mut controls =
            Layout::controls(scenario).map(|layout| Reader::open(folder, layout)).transpose()?;
        let mut ages =
            scenario.clock.is_wall().then(|| ages::Reader::open(folder, scenario)).transpose()?;
        let (mut block, mut tally) = (Block::new(scenario.block(), None), Tally::default());
        let needs_mean = scenario.system.rule.needs_mean();
        let divergence = loop {
            let tick = block.tick();
            progress(tick, scenario.last_tick());
            if let Some(agent) = block.diverged() {
                break Some(Divergence { tick, agent });
            }
            if scenario.records(tick) {
                let pairs = opinions.expect(tick)?.iter().zip(block.opinions());
                if let Some((agent, (recorded, replayed))) =
                    (1..).zip(pairs).find(|(_, pair)| !agree(*pair.0, *pair.1, tolerance))
                {
                    return Err(format!(
                        "{}: at tick {tick}, agent {agent} has {recorded:?}, but the replay gives {replayed:?}",
                        layout.name
                    ));
                }
                self.compared += scenario.agents() as u64;
            }
            tally.judge.see_opinions(scenario, tick, block.opinions());
            if tick == until {
                break None;
            }
            if dead.iter().any(|gone| gone.tick == tick) {
                let gone = dead.iter().filter(|gone| gone.tick == tick);
                block.lose(
                    &gone.map(|gone| (gone.agent as u32).wrapping_sub(1)).collect::<Vec<_>>(),
                );
            }
            match &mut ages {
                Some(ages) => block
                    .deliver_as(&ages.expect(tick)?)
                    .map_err(|mismatch| format!("{AGES}: at tick {tick}, {mismatch}"))?,
                None => _ = block.deliver(None),
            }
            let applied = controls
                .as_mut()
                .filter(|_| tick < scenario.ticks)
                .map(|controls| controls.expect(tick))
                .transpose()?
                .unwrap_or_default();
            tally.judge.see_controls(applied);
            block.step(applied, if needs_mean { system::mean(block.opinions()) } else { 0.0 }, 0.0);
        };
        [Some(&mut opinions), controls.as_mut()]
            .into_iter()
            .flatten()
            .filter(|_| until == scenario.last_tick())
            .try_for_each(Reader::expect_end)?;
        let verdict =
            divergence.map_or_else(|| tally.judge.verdict(scenario), |_| Verdict::Diverged);
        let end = Checkpoint { snapshot: divergence.is_none().then(|| block.snapshot()), tally };
        Ok(Outcome { verdict, divergence, end, expense: Expense::default() })
    }
}
