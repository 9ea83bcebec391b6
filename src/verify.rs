//! Checks a run folder: its digests, a replay of every tick, and the summary's figures.

use crate::Error;
use crate::folder::rows::{Layout, Reader};
use crate::folder::{self, AGES, SUMMARY, ages};
use crate::summary::Summary;
use opinet_control::Plan;
use opinet_coordinator::{Checkpoint, Outcome, Tally, Verdict};
use opinet_model::block::{Block, BlockSpec, Divergence};
use opinet_model::scenario::Scenario;
use opinet_model::{Tick, system};
use serde::Serialize;
use serde_json::Value;
use std::path::{Component, Path};

/// How far an opinion may be from the replay's when another implementation took part: absolutely,
/// or relatively above 1.
const FOREIGN_TOLERANCE: f64 = 1e-9;

/// The fields of the summary that a replay works out again.
const REPLAYED: [&str; 11] = [
    "verdict",
    "agents",
    "ticks",
    "final_rms",
    "final_max_error",
    "final_spread",
    "final_mean",
    "hold_max_error",
    "control_cost",
    "agreed_value",
    "diverged",
];

#[derive(Debug, Default, Serialize)]
pub(crate) struct Verification {
    pub verified: bool,
    /// The files whose digests were checked.
    pub files: usize,
    /// The opinions that were compared.
    pub opinions: u64,
    /// 0 for bit for bit.
    pub tolerance: f64,
    pub differences: Vec<String>,
}

/// `progress` is told each tick that is replayed, and the last.
pub(crate) fn verify(folder: &Path, progress: &dyn Fn(Tick, Tick)) -> Result<Verification, Error> {
    if !folder.join(SUMMARY).exists() {
        let remedy = if folder.join(folder::SWEEP).exists() {
            "this is a sweep; repeat one of its rows with `opinet run`, and verify that"
        } else if folder.join(folder::SCENARIO).exists() {
            "the run is unfinished; finish it with `opinet resume`"
        } else {
            "name the folder of a finished run"
        };
        return Err(Error::Input(format!("{}: it has no {SUMMARY}; {remedy}", folder.display())));
    }
    let summary = match folder::read_summary(folder) {
        Err(Error::Failed(damage)) => {
            return Ok(Verification { differences: vec![damage], ..Verification::default() });
        }
        read => read?,
    };
    let mut result = Verification {
        files: summary.digests.len(),
        tolerance: if summary.foreign_agents { FOREIGN_TOLERANCE } else { 0.0 },
        differences: summary
            .digests
            .iter()
            .filter_map(|(name, digest)| check_digest(folder, name, digest))
            .collect(),
        ..Verification::default()
    };
    let replayed =
        folder::read_scenario(folder).map_err(|error| error.to_string()).and_then(|scenario| {
            if let Some(name) = folder::data_files(&scenario)
                .into_iter()
                .find(|&name| !summary.digests.contains_key(name))
            {
                return Err(format!("{SUMMARY}: it has no digest for {name}"));
            }
            let outcome = replay(folder, &scenario, &summary, &mut result, progress)?;
            compare(
                &summary,
                &Summary::new(&scenario, &Plan::default(), &outcome),
                result.tolerance,
            )
        });
    let news = replayed.err().filter(|difference| !result.differences.contains(difference));
    result.differences.extend(news);
    result.verified = result.differences.is_empty();
    Ok(result)
}

fn check_digest(folder: &Path, name: &str, expected: &str) -> Option<String> {
    if !Path::new(name).components().all(|part| matches!(part, Component::Normal(_))) {
        return Some(format!("{SUMMARY}: it names {name}, which is outside the folder"));
    }
    match folder::digest(&folder.join(name)) {
        Ok(found) if found == expected => None,
        Ok(_) => Some(format!("{name}: it has changed: its SHA-256 is not the one in {SUMMARY}")),
        Err(error) => Some(format!("{name}: {error}")),
    }
}

fn agree(recorded: f64, replayed: f64, tolerance: f64) -> bool {
    recorded.to_bits() == replayed.to_bits()
        || tolerance > 0.0 && (recorded - replayed).abs() <= tolerance * replayed.abs().max(1.0)
}

/// Runs the stored controls through one block of all agents, up to the first difference.
fn replay(
    folder: &Path,
    scenario: &Scenario,
    summary: &Summary,
    result: &mut Verification,
    progress: &dyn Fn(Tick, Tick),
) -> Result<Outcome, String> {
    let layout = Layout::opinions(scenario);
    let mut opinions = Reader::open(folder, layout)?;
    let mut controls =
        Layout::controls(scenario).map(|layout| Reader::open(folder, layout)).transpose()?;
    let mut ages =
        scenario.clock.is_wall().then(|| ages::Reader::open(folder, scenario)).transpose()?;
    let dead = summary.wall.as_ref().map_or(&[][..], |wall| &wall.lost_agents);
    let (mut block, mut tally) = (Block::new(BlockSpec::whole(scenario), None), Tally::default());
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
                (1..).zip(pairs).find(|(_, pair)| !agree(*pair.0, *pair.1, result.tolerance))
            {
                return Err(format!(
                    "{}: at tick {tick}, agent {agent} has {recorded:?}, but the replay gives {replayed:?}",
                    layout.name
                ));
            }
            result.opinions += scenario.agents() as u64;
        }
        tally.judge.see_opinions(scenario, tick, block.opinions());
        if tick == scenario.last_tick() {
            break None;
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
        let gone =
            dead.iter().filter(|gone| gone.tick <= tick).map(|gone| gone.agent.wrapping_sub(1));
        let held: Vec<(usize, f64)> =
            gone.filter_map(|agent| Some((agent, *block.opinions().get(agent)?))).collect();
        block.step(applied, if needs_mean { system::mean(block.opinions()) } else { 0.0 }, 0.0);
        held.into_iter().for_each(|(agent, opinion)| block.opinions_mut()[agent] = opinion);
    };
    [Some(&mut opinions), controls.as_mut()]
        .into_iter()
        .flatten()
        .try_for_each(Reader::expect_end)?;
    let verdict = divergence.map_or_else(|| tally.judge.verdict(scenario), |_| Verdict::Diverged);
    let end = Checkpoint { snapshot: divergence.is_none().then(|| block.snapshot()), tally };
    Ok(Outcome { verdict, divergence, end, absences: Vec::new() })
}

fn compare(recorded: &Summary, replayed: &Summary, tolerance: f64) -> Result<(), String> {
    // What the real network lost is not something that a replay can know.
    let messages = recorded.wall.is_none().then_some("messages");
    let (recorded, replayed) = (recorded.to_json(), replayed.to_json());
    let same = |a: &Value, b: &Value| {
        a == b || a.as_f64().zip(b.as_f64()).is_some_and(|(a, b)| agree(a, b, 2.0 * tolerance))
    };
    match REPLAYED
        .into_iter()
        .chain(messages)
        .find(|&field| !same(&recorded[field], &replayed[field]))
    {
        Some(field) => Err(format!(
            "{SUMMARY}: `{field}` is {}, but the replay gives {}",
            recorded[field], replayed[field]
        )),
        None => Ok(()),
    }
}
