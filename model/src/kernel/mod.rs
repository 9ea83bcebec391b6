//! The update of a block of agents by one tick. Every engine, and the planner, calls this.
//!
//! An agent's next opinion is `y + dt·((pull + reaction) + u)`, where the pull starts at zero and
//! adds `weight·coupling(difference)` for each neighbour in id order. Nothing is fused or
//! reordered, so the bits do not depend on how agents are grouped into blocks, tiles or threads.

mod formula;
mod relay;
mod step;
mod tile;

pub use formula::AgentFormula;

use crate::buffer::Buffer;
use crate::formula::{Evaluator, LANES, Variable};
use crate::system::{Rule, System};
use crate::threads::{gains_from_threads, shares_for};
use crate::{Tick, limits};
use rayon::prelude::*;
use relay::Relay;
use tile::Tile;

/// What the agents know of their neighbours in this tick.
#[derive(Debug, Clone, Copy)]
pub enum Heard<'a> {
    /// Every link shows its source's opinion in this one row.
    Row(&'a [f64]),
    /// Each link shows an opinion of its own.
    Links(&'a [f64]),
    /// Each link has a difference of its own; `None` if the neighbour is ignored.
    Differences(&'a [Option<f64>]),
}

/// What is the same for all agents in one stage of a tick.
#[derive(Debug, Clone, Copy)]
pub struct Moment {
    tick: Tick,
    /// How far into the tick it is, as a share.
    offset: f64,
    dt: f64,
    mean: f64,
}

impl Moment {
    /// `mean` is that of all opinions, if the rule uses it.
    #[inline]
    pub fn new(rule: &Rule, tick: Tick, stage: usize, mean: f64) -> Self {
        Self { tick, offset: rule.scheme.stages()[stage].offset, dt: rule.scope.dt, mean }
    }

    /// The same stage of another tick.
    pub(crate) fn at_tick(self, tick: Tick) -> Self {
        Self { tick, ..self }
    }

    pub(crate) fn at_start(self) -> Self {
        Self { tick: 0, offset: 0.0, ..self }
    }

    /// The tick, the time, or else the mean.
    #[inline]
    pub(crate) fn value_of(self, variable: Variable) -> f64 {
        match variable {
            Variable::Tick => self.tick as f64,
            Variable::Time => (self.tick as f64 + self.offset) * self.dt,
            _ => self.mean,
        }
    }
}

/// The values that one tick starts from.
#[derive(Debug, Clone, Copy)]
pub struct Now<'a> {
    /// The block's own opinions.
    pub opinions: &'a [f64],
    /// Their neighbours'.
    pub heard: Heard<'a>,
    /// When it is.
    pub moment: Moment,
    /// A value for each controlled agent, or none at all.
    pub controls: &'a [f64],
}

/// Whether an opinion has left the range in which it means anything.
#[inline(always)]
pub fn has_diverged(opinion: f64) -> bool {
    // One comparison, which a NaN fails too.
    let within = opinion.abs() <= limits::OPINION;
    !within
}

/// Steps the agents of a system whose links name their sources by position in a row.
#[derive(Debug)]
pub struct Kernel {
    tiling: Tiling,
    scratch: Vec<Scratch>,
}

#[derive(Debug)]
struct Tiling {
    system: System,
    tiles: Vec<Tile>,
    relay: Relay,
}

#[derive(Debug)]
struct Scratch {
    reaction: AgentFormula,
    /// Absent when the coupling is the difference itself.
    coupling: Option<Evaluator>,
    rates: Buffer,
    /// For [`crate::rounds::Rounds`]: each lane's opinion, then its sum.
    lanes: Buffer,
    pulls: Vec<f64>,
}

impl Kernel {
    /// Lays out `system` for stepping.
    pub fn new(system: System) -> Self {
        let (agents, rule) = (system.agents(), &system.rule);
        let mut tiles: Vec<Tile> = (0..agents)
            .step_by(LANES)
            .map(|first| first..agents.min(first + LANES))
            .map(|agents| Tile::new(&system, agents))
            .collect();
        for (column, &agent) in system.controlled.iter().enumerate() {
            tiles[agent as usize / LANES].controls.push((agent as usize % LANES, column));
        }
        let scratch = || Scratch {
            reaction: AgentFormula::new(&rule.reaction, agents),
            coupling: (!rule.coupling.is_just(Variable::D))
                .then(|| Evaluator::new(&rule.coupling, LANES)),
            rates: Buffer::zeros(agents.min(LANES)),
            lanes: Buffer::zeros(if tiles.iter().any(|tile| tile.rounds.is_some()) {
                2 * LANES
            } else {
                0
            }),
            pulls: Vec::new(),
        };
        let scratch = std::iter::repeat_with(scratch).take(shares_for(agents)).collect();
        let relay = Relay::new(tiles.iter_mut().filter_map(|tile| tile.rounds.as_mut()).collect());
        Self { tiling: Tiling { system, tiles, relay }, scratch }
    }

    /// The system that this steps.
    pub fn system(&self) -> &System {
        &self.tiling.system
    }

    /// Writes the next opinions, and tells whether any has diverged.
    pub fn step(&mut self, now: Now<'_>, next: &mut [f64]) -> bool {
        self.run(now, Some(self.tiling.system.rule.scope.dt), next)
    }

    /// Writes `(pull + reaction) + u` for each agent.
    pub fn rates(&mut self, now: Now<'_>, rates: &mut [f64]) {
        self.run(now, None, rates);
    }

    /// Without a `dt` it takes a step of 1 from 0, which leaves the rates.
    fn run(&mut self, now: Now<'_>, dt: Option<f64>, next: &mut [f64]) -> bool {
        if let Heard::Row(row) = now.heard {
            self.tiling.relay.fill(row);
        }
        let tiling = &self.tiling;
        if !gains_from_threads(next.len()) {
            return tiling.step(&tiling.tiles, &mut self.scratch[0], now, dt, next);
        }
        let share = tiling.tiles.len().div_ceil(self.scratch.len());
        (tiling.tiles.par_chunks(share), &mut self.scratch, next.par_chunks_mut(share * LANES))
            .into_par_iter()
            .map(|(tiles, scratch, next)| tiling.step(tiles, scratch, now, dt, next))
            .reduce(|| false, |a, b| a | b)
    }
}
