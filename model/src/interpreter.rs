//! Steps a block of agents by a user's rule.
//!
//! Agents are taken in tiles, and an aggregate is one vector pass for each of a tile's [`Rounds`].

use crate::buffer::Buffer;
use crate::formula::program::{Fold, Instruction, LinkInput, Task};
use crate::formula::{Evaluator, Inputs, LANES, Program, VECTOR, Variable};
use crate::history::Planes;
use crate::kernel::{Moment, has_diverged};
use crate::maths::vectorised;
use crate::rounds::{Round, Rounds, gather};
use crate::system::System;
use crate::threads::{gains_from_threads, shares_for};
use crate::{AgentIndex, Tick};
use rayon::prelude::*;
use std::ops::Range;
use std::sync::Arc;

/// The age of a value that is ignored, since its link has timed out.
pub(crate) const IGNORED: u32 = u32::MAX;

/// What the agents have heard.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Messages<'a> {
    /// Every link shows its source in this row, which is so many ticks old.
    Row(Planes<'a>, Tick),
    /// For each link, the numbers of its message, and their age.
    Links { values: &'a [f64], ages: &'a [u32], may_ignore: bool },
}

/// The values that one tick starts from.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Given<'a> {
    /// From the block's first agent on.
    pub state: Planes<'a>,
    pub messages: Messages<'a>,
    pub moment: Moment,
    pub controls: &'a [f64],
}

#[derive(Debug)]
struct Tile {
    lanes: Rounds,
    /// The number of the neighbour that each of their links hears.
    sources: Vec<u32>,
    /// The lane and the control's column, for each controlled agent.
    controls: Vec<(usize, usize)>,
}

#[derive(Debug)]
struct Scratch {
    evaluators: Vec<Evaluator>,
    columns: Vec<Buffer>,
    result: Buffer,
    spare: Buffer,
    /// `i`, `y0`, `mean`, `tick` and `t`, each filled only if the rule uses it.
    named: Vec<(Variable, Buffer)>,
    /// For each rank in the rule, that of each link of the tile.
    ranks: Vec<Vec<f64>>,
    sorting: Vec<usize>,
}

#[derive(Debug)]
struct Tiling {
    system: System,
    program: Arc<Program>,
    tiles: Vec<Tile>,
    /// The columns that some formula reads.
    used: Vec<bool>,
}

#[derive(Debug)]
pub(crate) struct Interpreter {
    tiling: Tiling,
    scratch: Vec<Scratch>,
}

impl Tile {
    fn new(system: &System, agents: Range<usize>, number_at: &dyn Fn(usize) -> AgentIndex) -> Self {
        let lanes = Rounds::new(&system.wiring, agents);
        Self {
            sources: lanes.slots.iter().map(|&slot| number_at(slot as usize)).collect(),
            lanes,
            controls: Vec::new(),
        }
    }
}

impl Interpreter {
    /// The links of `system` name their sources by position in a row; `number_at` gives the number
    /// of the agent there.
    pub fn new(
        system: System,
        program: Arc<Program>,
        number_at: &dyn Fn(usize) -> AgentIndex,
    ) -> Self {
        let agents = system.agents();
        let tile = |first: usize| Tile::new(&system, first..agents.min(first + LANES), number_at);
        let mut tiles: Vec<Tile> = (0..agents).step_by(LANES).map(tile).collect();
        for (column, &agent) in system.controlled.iter().enumerate() {
            let (tile, at) = (&mut tiles[agent as usize / LANES], agent as usize % LANES);
            tile.controls.push((tile.lanes.lane_of(at), column));
        }
        let lanes = || Buffer::zeros(agents.min(LANES).next_multiple_of(VECTOR));
        let named = [Variable::I, Variable::Y0, Variable::Mean, Variable::Tick, Variable::Time];
        let scratch = || Scratch {
            evaluators: program
                .instructions
                .iter()
                .map(|instruction| Evaluator::new(&instruction.formula, agents))
                .collect(),
            columns: vec![lanes(); program.columns],
            result: lanes(),
            spare: lanes(),
            named: named
                .into_iter()
                .filter(|&variable| program.uses(variable))
                .map(|variable| (variable, lanes()))
                .collect(),
            ranks: vec![Vec::new(); program.ranks],
            sorting: Vec::new(),
        };
        let scratch = std::iter::repeat_with(scratch).take(shares_for(agents)).collect();
        let used = (0..=program.degree_column())
            .map(|column| program.uses(Variable::Column(column)))
            .collect();
        Self { tiling: Tiling { system, program, tiles, used }, scratch }
    }

    pub fn system(&self) -> &System {
        &self.tiling.system
    }

    /// Writes the next value of each plane, and tells whether any has diverged.
    pub fn step(&mut self, given: Given<'_>, mut next: Vec<&mut [f64]>) -> bool {
        let tiling = &self.tiling;
        if !gains_from_threads(tiling.system.agents()) {
            return tiling.step(&tiling.tiles, &mut self.scratch[0], given, &mut next);
        }
        let share = tiling.tiles.len().div_ceil(self.scratch.len());
        let mut planes: Vec<_> =
            next.into_iter().map(|plane| plane.chunks_mut(share * LANES)).collect();
        let parts: Vec<Vec<&mut [f64]>> =
            std::iter::from_fn(|| planes.iter_mut().map(Iterator::next).collect()).collect();
        (tiling.tiles.par_chunks(share), &mut self.scratch, parts)
            .into_par_iter()
            .map(|(tiles, scratch, mut next)| tiling.step(tiles, scratch, given, &mut next))
            .reduce(|| false, |a, b| a | b)
    }
}

impl Tiling {
    fn step(
        &self,
        tiles: &[Tile],
        scratch: &mut Scratch,
        given: Given<'_>,
        next: &mut [&mut [f64]],
    ) -> bool {
        vectorised(
            next[0].len(),
            #[inline(always)]
            || {
                let mut diverged = false;
                for (tile, first) in tiles.iter().zip((0..).step_by(LANES)) {
                    self.prepare(tile, scratch, given);
                    for (index, instruction) in self.program.instructions.iter().enumerate() {
                        self.execute(tile, scratch, given, index, instruction);
                    }
                    for (plane, (values, lanes)) in next
                        .iter_mut()
                        .zip(&scratch.columns[self.program.first_plane..])
                        .enumerate()
                    {
                        let values = &mut values[first..][..tile.lanes.agents.len()];
                        tile.lanes.store(lanes, values);
                        diverged |= match plane {
                            0 => values.iter().fold(false, |any, &y| any | has_diverged(y)),
                            _ => values.iter().fold(false, |any, value| any | value.is_nan()),
                        };
                    }
                }
                diverged
            },
        )
    }

    /// Fills the columns that a tick starts with.
    #[inline(always)]
    fn prepare(&self, tile: &Tile, scratch: &mut Scratch, given: Given<'_>) {
        let (program, columns) = (&self.program, &mut scratch.columns);
        for (column, values) in
            self.system.parameters.iter().enumerate().filter(|found| self.used[found.0])
        {
            tile.lanes.load(values, &mut columns[column]);
        }
        for plane in 0..=program.text.state.len() {
            tile.lanes.load(
                &given.state.values[plane * given.state.stride..],
                &mut columns[program.first_plane + plane],
            );
        }
        if self.used[program.control_column()] {
            let lanes = &mut columns[program.control_column()];
            lanes.fill(0.0);
            tile.controls.iter().for_each(|&(lane, column)| {
                lanes[lane] = given.controls.get(column).copied().unwrap_or(0.0)
            });
        }
        if self.used[program.degree_column()] {
            let lanes = &mut columns[program.degree_column()];
            lanes.fill(0.0);
            for round in &tile.lanes.rounds {
                lanes
                    .iter_mut()
                    .zip(&tile.lanes.links[round.links.clone()])
                    .for_each(|(lane, &link)| *lane += f64::from(is_heard(given, link)));
            }
        }
        for (variable, lanes) in &mut scratch.named {
            let first = self.system.first_number + tile.lanes.agents.start as i64;
            match variable {
                Variable::I if tile.lanes.order.is_empty() => {
                    lanes.iter_mut().zip(first..).for_each(|(lane, number)| *lane = number as f64)
                }
                Variable::I => lanes
                    .iter_mut()
                    .zip(&tile.lanes.order)
                    .for_each(|(lane, &at)| *lane = (first + i64::from(at)) as f64),
                Variable::Y0 => tile.lanes.load(&self.system.initial, lanes),
                other => lanes.fill(given.moment.value_of(*other)),
            }
        }
    }

    #[inline(always)]
    fn execute(
        &self,
        tile: &Tile,
        scratch: &mut Scratch,
        given: Given<'_>,
        index: usize,
        instruction: &Instruction,
    ) {
        let Scratch { evaluators, columns, result, spare, named, ranks, sorting } = scratch;
        let evaluator = &mut evaluators[index];
        let named = named
            .iter()
            .fold(Inputs::default(), |inputs, (variable, lanes)| inputs.with(*variable, lanes));
        match instruction.task {
            _ if let (Some((plane, own)), Messages::Row(row, _)) =
                (instruction.as_pull(), given.messages) =>
            {
                result.fill(0.0);
                let row = &row.values[plane * row.stride..];
                tile.lanes.pull_from_row(row, row, &columns[own], result, spare);
            }
            Task::Assign => {
                evaluator.run_into(&named.with_lanes(columns), tile.lanes.agents.len(), result);
            }
            Task::Fold(fold) => {
                result.fill(match fold {
                    Fold::Sum => 0.0,
                    Fold::Min => f64::INFINITY,
                    Fold::Max => f64::NEG_INFINITY,
                });
                for round in &tile.lanes.rounds {
                    self.read_links(tile, round, instruction, given, ranks, columns);
                    let values = evaluator.run(&named.with_lanes(columns), round.links.len());
                    let links = &tile.lanes.links[round.links.clone()];
                    // As in formulas, a value that is no number is never hidden.
                    match fold {
                        Fold::Sum => {
                            combine(result, values, links, given, |sum, value| sum + value)
                        }
                        Fold::Min => combine(result, values, links, given, |low, value| {
                            if value < low || value.is_nan() { value } else { low }
                        }),
                        Fold::Max => combine(result, values, links, given, |high, value| {
                            if value > high || value.is_nan() { value } else { high }
                        }),
                    }
                }
            }
            Task::Rank(rank) => {
                let mut values = std::mem::take(&mut ranks[rank]);
                values.clear();
                for round in &tile.lanes.rounds {
                    self.read_links(tile, round, instruction, given, ranks, columns);
                    values.extend_from_slice(
                        evaluator.run(&named.with_lanes(columns), round.links.len()),
                    );
                }
                rank_in_place(tile, given, &mut values, sorting);
                ranks[rank] = values;
            }
        }
        std::mem::swap(&mut columns[instruction.column], result);
    }

    /// Fills the columns that `instruction` reads from the links of one round.
    #[inline(always)]
    fn read_links(
        &self,
        tile: &Tile,
        round: &Round,
        instruction: &Instruction,
        given: Given<'_>,
        ranks: &[Vec<f64>],
        columns: &mut [Buffer],
    ) {
        let (links, slots) =
            (&tile.lanes.links[round.links.clone()], &tile.lanes.slots[round.links.clone()]);
        let (message, anchors) = (&self.program.message, self.system.rule.scope.agents as u32 + 1);
        for &(input, column) in &instruction.inputs {
            let lanes = &mut columns[column][..links.len()];
            match (input, given.messages) {
                (LinkInput::Weight, _) => {
                    lanes.copy_from_slice(&tile.lanes.weights[round.links.clone()])
                }
                (LinkInput::Rank(rank), _) => {
                    lanes.copy_from_slice(&ranks[rank][round.links.clone()])
                }
                (LinkInput::Source, _) => {
                    convert(lanes, &tile.sources[round.links.clone()], f64::from)
                }
                (LinkInput::Age, Messages::Row(_, age)) => {
                    convert(lanes, &tile.sources[round.links.clone()], |source| {
                        if source == anchors { 0.0 } else { age as f64 }
                    });
                }
                (LinkInput::Age, Messages::Links { ages, .. }) => {
                    convert(lanes, links, |link| ages[link as usize].into())
                }
                (LinkInput::Their(plane), Messages::Row(row, _)) => {
                    let row = &row.values[plane * row.stride..];
                    match round.banded {
                        true => lanes.copy_from_slice(&row[slots[0] as usize..][..slots.len()]),
                        false => gather(lanes, row, slots, 1),
                    }
                }
                (LinkInput::Their(plane), Messages::Links { values, .. }) => {
                    let (width, at) =
                        (message.len(), message.partition_point(|&other| other < plane));
                    gather(lanes, &values[at..], links, width);
                }
            }
        }
    }
}

#[inline(always)]
fn convert(lanes: &mut [f64], keys: &[u32], value: impl Fn(u32) -> f64) {
    lanes.iter_mut().zip(keys).for_each(|(lane, &key)| *lane = value(key));
}

#[inline(always)]
fn is_heard(given: Given<'_>, link: u32) -> bool {
    !matches!(given.messages, Messages::Links { ages, may_ignore: true, .. } if ages[link as usize] == IGNORED)
}

#[inline(always)]
fn combine(
    totals: &mut [f64],
    values: &[f64],
    links: &[u32],
    given: Given<'_>,
    with: impl Fn(f64, f64) -> f64,
) {
    let pairs = totals.iter_mut().zip(values);
    if let Messages::Links { may_ignore: true, .. } = given.messages {
        pairs
            .zip(links)
            .filter(|pair| is_heard(given, *pair.1))
            .for_each(|((total, &value), _)| *total = with(*total, value));
    } else {
        pairs.for_each(|(total, &value)| *total = with(*total, value));
    }
}

/// Replaces each link's value by its place among the heard links of its agent. What is no number
/// comes first, so that a rule which drops the extremes drops that too.
fn rank_in_place(tile: &Tile, given: Given<'_>, values: &mut [f64], sorting: &mut Vec<usize>) {
    for lane in 0..tile.lanes.agents.len() {
        sorting.clear();
        let links = tile.lanes.rounds.iter().map_while(|round| round.links.clone().nth(lane));
        sorting.extend(links.filter(|&at| is_heard(given, tile.lanes.links[at])));
        sorting.sort_by(|&a, &b| {
            values[a].partial_cmp(&values[b]).unwrap_or(values[b].is_nan().cmp(&values[a].is_nan()))
        });
        sorting.iter().zip(1..).for_each(|(&at, place): (_, u32)| values[at] = place.into());
    }
}
