//! The update of a block of agents by one tick. Every engine, and the planner, calls this.
//!
//! An agent's next opinion is `y + dt·((pull + reaction) + u)`, where the pull starts at zero and
//! adds `weight·coupling(difference)` for each neighbour in id order. Nothing is fused or
//! reordered, so the bits do not depend on how agents are grouped into blocks, tiles or threads.

use crate::formula::{Evaluator, Formula, Inputs, LANES, Variable};
use crate::maths::{mean, vectorised};
use crate::rounds::Rounds;
use crate::system::{Rule, System};
use crate::{Tick, limits};
use rayon::prelude::*;
use std::ops::Range;

/// Threads take the agents in shares of about this many: enough to be worth waking a thread for,
/// and few enough that a thread on a slower core just takes fewer shares.
const AGENTS_PER_SHARE: usize = 32_768;
/// Shorter bands gain nothing from vector instructions.
const SHORTEST_BAND: usize = 4;
/// A tile with fewer agents outside bands than this gains nothing from [`Rounds`].
const FEWEST_SCATTERED: usize = 64;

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

/// Into how many shares threads cut a block of `agents`.
pub(crate) fn shares_for(agents: usize) -> usize {
    match agents / AGENTS_PER_SHARE {
        0 | 1 => 1,
        _ if rayon::current_num_threads() == 1 => 1,
        shares => shares,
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
    layout: Layout,
    scratch: Vec<Scratch>,
}

#[derive(Debug)]
struct Layout {
    system: System,
    tiles: Vec<Tile>,
}

/// Up to [`LANES`] consecutive agents.
#[derive(Debug)]
struct Tile {
    agents: Range<usize>,
    spans: Vec<Span>,
    /// Set where few of them are in bands, and the coupling is the difference itself.
    rounds: Option<Rounds>,
    /// The position in the tile and the control's column, for each controlled agent.
    controls: Vec<(usize, usize)>,
}

#[derive(Debug)]
struct Span {
    agents: Range<usize>,
    /// Each agent's links are the previous agent's moved along by one, as inside a chain or grid.
    banded: bool,
}

/// Evaluates a formula of the agents' variables over consecutive agents.
#[derive(Debug)]
pub struct AgentFormula {
    evaluator: Evaluator,
    numbers: Vec<f64>,
    /// Those of `mean`, the tick and the time that it uses.
    shared: Vec<(Variable, Vec<f64>)>,
}

impl AgentFormula {
    /// Prepares `formula` for up to `agents` at a time.
    pub fn new(formula: &Formula, agents: usize) -> Self {
        let column =
            |variable| vec![0.0; if formula.uses(variable) { agents.min(LANES) } else { 0 }];
        let evaluator = Evaluator::new(formula, agents);
        let shared = [Variable::Mean, Variable::Tick, Variable::Time]
            .into_iter()
            .filter(|&variable| formula.uses(variable));
        Self {
            evaluator,
            numbers: column(Variable::I),
            shared: shared.map(|variable| (variable, column(variable))).collect(),
        }
    }

    /// The values for at most [`LANES`] agents from `first` on, whose opinions are `opinions`.
    #[inline(always)]
    pub fn run<'a>(
        &'a mut self,
        system: &'a System,
        first: usize,
        opinions: &'a [f64],
        moment: Moment,
    ) -> &'a [f64] {
        for (number, lane) in self.numbers.iter_mut().zip(0..) {
            *number = (system.first_number + first as i64 + lane) as f64;
        }
        let mut inputs = Inputs::default()
            .with(Variable::Y, opinions)
            .with(Variable::Y0, &system.initial[first..])
            .with(Variable::I, &self.numbers)
            .with_columns(&system.parameters, first);
        for (variable, column) in &mut self.shared {
            column.fill(moment.value_of(*variable));
            inputs = inputs.with(*variable, column);
        }
        self.evaluator.run(&inputs, opinions.len())
    }
}

#[derive(Debug)]
struct Scratch {
    reaction: AgentFormula,
    /// Absent when the coupling is the difference itself.
    coupling: Option<Evaluator>,
    rates: Vec<f64>,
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
            rates: vec![0.0; agents.min(LANES)],
            pulls: Vec::new(),
        };
        let scratch = std::iter::repeat_with(scratch).take(shares_for(agents)).collect();
        Self { layout: Layout { system, tiles }, scratch }
    }

    /// The system that this steps.
    pub fn system(&self) -> &System {
        &self.layout.system
    }

    /// Writes the next opinions, and tells whether any has diverged.
    pub fn step(&mut self, now: Now<'_>, next: &mut [f64]) -> bool {
        self.run(now, Some(self.layout.system.rule.scope.dt), next)
    }

    /// Writes `(pull + reaction) + u` for each agent.
    pub fn rates(&mut self, now: Now<'_>, rates: &mut [f64]) {
        self.run(now, None, rates);
    }

    /// Without a `dt` it takes a step of 1 from 0, which leaves the rates.
    fn run(&mut self, now: Now<'_>, dt: Option<f64>, next: &mut [f64]) -> bool {
        let layout = &self.layout;
        if let [scratch] = &mut self.scratch[..] {
            return layout.step(&layout.tiles, scratch, now, dt, next);
        }
        let share = layout.tiles.len().div_ceil(self.scratch.len());
        (layout.tiles.par_chunks(share), &mut self.scratch, next.par_chunks_mut(share * LANES))
            .into_par_iter()
            .map(|(tiles, scratch, next)| layout.step(tiles, scratch, now, dt, next))
            .reduce(|| false, |a, b| a | b)
    }
}

impl Tile {
    fn new(system: &System, agents: Range<usize>) -> Self {
        let spans = spans(system, &agents);
        let scattered: usize =
            spans.iter().filter(|span| !span.banded).map(|span| span.agents.len()).sum();
        let pays = scattered >= FEWEST_SCATTERED.max(agents.len() / 2)
            && system.rule.coupling.is_just(Variable::D);
        Self {
            rounds: pays.then(|| Rounds::new(&system.wiring, agents.clone())),
            spans,
            agents,
            controls: Vec::new(),
        }
    }
}

fn spans(system: &System, agents: &Range<usize>) -> Vec<Span> {
    let wiring = &system.wiring;
    let continues = |agent: usize| {
        let (before, here) = (wiring.links_of(agent - 1), wiring.links_of(agent));
        before.len() == here.len()
            && before.zip(here).all(|(a, b)| {
                wiring.sources[a] + 1 == wiring.sources[b] && wiring.weights[a] == wiring.weights[b]
            })
    };
    let mut spans: Vec<Span> = Vec::new();
    let mut start = agents.start;
    while start < agents.end {
        let end = (start + 1..agents.end).find(|&agent| !continues(agent)).unwrap_or(agents.end);
        let banded = end - start >= SHORTEST_BAND;
        match spans.last_mut() {
            Some(last) if !last.banded && !banded => last.agents.end = end,
            _ => spans.push(Span { agents: start..end, banded }),
        }
        start = end;
    }
    spans
}

/// Takes the step without controls, and tells whether any opinion has diverged.
#[inline(always)]
fn advance(
    next: &mut [f64],
    opinions: &[f64],
    pulls: impl Iterator<Item = f64>,
    drifts: &[f64],
    dt: f64,
) -> bool {
    let mut within = true;
    for (((next, y), pull), drift) in next.iter_mut().zip(opinions).zip(pulls).zip(drifts) {
        *next = y + dt * (pull + drift);
        within &= !has_diverged(*next);
    }
    !within
}

impl Layout {
    fn step(
        &self,
        tiles: &[Tile],
        scratch: &mut Scratch,
        now: Now<'_>,
        dt: Option<f64>,
        next: &mut [f64],
    ) -> bool {
        vectorised(
            next.len(),
            #[inline(always)]
            || {
                let mut diverged = false;
                for (tile, next) in tiles.iter().zip(next.chunks_mut(LANES)) {
                    diverged |= self.step_tile(tile, scratch, now, dt, next);
                }
                diverged
            },
        )
    }

    #[inline(always)]
    fn step_tile(
        &self,
        tile: &Tile,
        scratch: &mut Scratch,
        now: Now<'_>,
        dt: Option<f64>,
        next: &mut [f64],
    ) -> bool {
        let Scratch { reaction, coupling, rates, pulls } = scratch;
        let (first, opinions) = (tile.agents.start, &now.opinions[tile.agents.clone()]);
        let (from, dt) = dt.map_or((&[0.0; LANES][..], 1.0), |dt| (opinions, dt));
        let drifts = reaction.run(&self.system, first, opinions, now.moment);
        // Inside a chain the pulls need not be stored on the way.
        if let ([Span { banded: true, .. }], Heard::Row(row), None, []) =
            (&tile.spans[..], now.heard, &coupling, &tile.controls[..])
            && self.system.wiring.links_of(first).len() == 2
        {
            return advance(next, from, self.first_two_pulls(first, opinions, row), drifts, dt);
        }
        let rates = &mut rates[..opinions.len()];
        let by_rounds =
            tile.rounds.as_ref().filter(|_| !matches!(now.heard, Heard::Differences(_)));
        if let Some(rounds) = by_rounds {
            pulls.resize(2 * LANES, 0.0);
            let (own, sums) = pulls.split_at_mut(LANES);
            rounds.load(now.opinions, own);
            sums.fill(0.0);
            match now.heard {
                Heard::Row(row) => rounds.pull_from_row(row, own, sums),
                Heard::Links(values) => rounds.pull_from_links(values, own, sums),
                Heard::Differences(_) => {}
            }
            rounds.store(sums, rates);
        }
        for Span { agents, banded } in tile.spans.iter().filter(|_| by_rounds.is_none()) {
            let (rates, links) = (
                &mut rates[agents.start - first..agents.end - first],
                self.system.wiring.links_into(agents.clone()),
            );
            match now.heard {
                Heard::Links(values)
                    if *banded && coupling.is_none() && links.len() == 2 * agents.len() =>
                {
                    let [left, right] =
                        [0, 1].map(|side| self.system.wiring.weights[links.start + side]);
                    for ((rate, y), [a, b]) in rates
                        .iter_mut()
                        .zip(&now.opinions[agents.clone()])
                        .zip(values[links].as_chunks().0)
                    {
                        *rate = (0.0 + left * (a - y)) + right * (b - y);
                    }
                }
                Heard::Row(row) if *banded => self.pull_band(
                    agents,
                    &now.opinions[agents.clone()],
                    row,
                    coupling,
                    pulls,
                    rates,
                ),
                _ => self.pull_each(agents, now, coupling, pulls, rates),
            }
        }
        let diverged = advance(next, from, rates.iter().copied(), drifts, dt);
        if now.controls.is_empty() || tile.controls.is_empty() {
            return diverged;
        }
        for &(at, column) in &tile.controls {
            next[at] = from[at] + dt * ((rates[at] + drifts[at]) + now.controls[column]);
        }
        next.iter().fold(false, |any, &y| any | has_diverged(y))
    }

    /// The weight of a band's link, and the opinions that it shows to `count` agents.
    #[inline(always)]
    fn side<'a>(&self, link: usize, row: &'a [f64], count: usize) -> (f64, &'a [f64]) {
        (
            self.system.wiring.weights[link],
            &row[self.system.wiring.sources[link] as usize..][..count],
        )
    }

    /// The pull of the first two neighbours on each agent of a band, under the plain coupling.
    #[inline(always)]
    fn first_two_pulls<'a>(
        &self,
        first: usize,
        own: &'a [f64],
        row: &'a [f64],
    ) -> impl Iterator<Item = f64> + 'a {
        let link = self.system.wiring.links_of(first).start;
        let ((first, lefts), (second, rights)) =
            (self.side(link, row, own.len()), self.side(link + 1, row, own.len()));
        own.iter().zip(lefts).zip(rights).map(
            #[inline(always)]
            move |((y, left), right)| (0.0 + first * (left - y)) + second * (right - y),
        )
    }

    /// Adds the neighbours' pulls one side at a time: all the left ones, then all the right ones.
    #[inline(always)]
    fn pull_band(
        &self,
        agents: &Range<usize>,
        own: &[f64],
        row: &[f64],
        coupling: &mut Option<Evaluator>,
        pulls: &mut Vec<f64>,
        rates: &mut [f64],
    ) {
        let wiring = &self.system.wiring;
        let mut links = wiring.links_of(agents.start);
        if coupling.is_none() && links.len() >= 2 {
            for (rate, pull) in rates.iter_mut().zip(self.first_two_pulls(agents.start, own, row)) {
                *rate = pull;
            }
            links.start += 2;
        } else {
            rates.fill(0.0);
        }
        for (weight, theirs) in links.map(|link| self.side(link, row, own.len())) {
            if let Some(coupling) = coupling {
                pulls.resize(own.len(), 0.0);
                for ((pull, z), y) in pulls.iter_mut().zip(theirs).zip(own) {
                    *pull = z - y;
                }
                let pulls = coupling.run(&Inputs::default().with(Variable::D, pulls), own.len());
                for (rate, pull) in rates.iter_mut().zip(pulls) {
                    *rate += weight * pull;
                }
            } else {
                for ((rate, z), y) in rates.iter_mut().zip(theirs).zip(own) {
                    *rate += weight * (z - y);
                }
            }
        }
    }

    /// Adds the neighbours' pulls link by link.
    #[inline(always)]
    fn pull_each(
        &self,
        agents: &Range<usize>,
        now: Now<'_>,
        coupling: &mut Option<Evaluator>,
        pulls: &mut Vec<f64>,
        rates: &mut [f64],
    ) {
        let wiring = &self.system.wiring;
        let difference = |agent: usize, link: usize| match now.heard {
            Heard::Row(row) => Some(row[wiring.sources[link] as usize] - now.opinions[agent]),
            Heard::Links(values) => Some(values[link] - now.opinions[agent]),
            Heard::Differences(differences) => differences[link],
        };
        if let Some(coupling) = coupling {
            pulls.clear();
            for agent in agents.clone() {
                pulls.extend(wiring.links_of(agent).map(|l| difference(agent, l).unwrap_or(0.0)));
            }
            for part in pulls.chunks_mut(LANES) {
                let mut differences = [0.0; LANES];
                differences[..part.len()].copy_from_slice(part);
                let inputs = Inputs::default().with(Variable::D, &differences);
                part.copy_from_slice(coupling.run(&inputs, part.len()));
            }
        }
        let first_link = wiring.links_of(agents.start).start;
        for (agent, rate) in agents.clone().zip(rates) {
            *rate = 0.0;
            for link in wiring.links_of(agent) {
                if let Some(difference) = difference(agent, link) {
                    let pull =
                        if coupling.is_some() { pulls[link - first_link] } else { difference };
                    *rate += wiring.weights[link] * pull;
                }
            }
        }
    }
}

impl System {
    /// A formula of the agents' variables, for every agent, when the opinions at tick 0 are `opinions`.
    pub fn evaluate(&self, formula: &Formula, opinions: &[f64]) -> Vec<f64> {
        let (mut formula, moment) = (
            AgentFormula::new(formula, opinions.len()),
            Moment::new(&self.rule, 0, 0, mean(opinions)),
        );
        let mut values = Vec::with_capacity(opinions.len());
        for part in opinions.chunks(LANES) {
            values.extend_from_slice(formula.run(self, values.len(), part, moment));
        }
        values
    }
}
