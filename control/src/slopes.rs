//! The derivative of `y + dt·rates` at one stage of a tick, with respect to the rows that it reads.
//! [`crate::adjoint`] puts the stages together as the scheme does.

use crate::problem::Problem;
use opinet_model::formula::{Formula, LANES, Variable};
use opinet_model::kernel::{AgentFormula, Moment};

/// A trajectory keeps slopes for so many ticks that they number about this many values. Longer
/// runs share one tick's slopes among its neighbours, which slows convergence a little but does
/// not bias the result: every step is checked on the exact system.
pub(crate) const STORED_VALUES: usize = 4_000_000;

/// The agents from which a chain fills vectors well.
const LONG_CHAIN: usize = 32;

/// One way in which an opinion, `age` rows old, enters a listener's next opinion.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Tap {
    pub source: u32,
    pub listener: u32,
    pub age: u32,
    link: u32,
    /// The coefficient, but for the slope of the coupling.
    weight: f64,
}

/// The slopes of one stage.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Sample<'a> {
    /// Of each agent's next opinion by its present one.
    pub diagonal: &'a [f64],
    /// Of each tap.
    pub taps: &'a [f64],
    /// Of each agent's next opinion by anyone's, through the mean; empty if that is not used.
    pub by_mean: &'a [f64],
}

/// Where the derivative has entries, and how to work them out.
#[derive(Debug)]
pub(crate) struct Pattern {
    /// Sorted by age, then source.
    pub taps: Vec<Tap>,
    /// Where each agent's taps of age 0 begin, and last where the older ones do.
    pub starts: Vec<u32>,
    /// Ticks that share one sample.
    pub stride: usize,
    reaction: Formula,
    by_mean: Option<Formula>,
    coupling: Formula,
    /// The taps' coefficients and the couplings' part of the diagonal, where the coupling is linear.
    fixed: Option<(Vec<f64>, Vec<f64>)>,
    agents: usize,
    stages: usize,
    /// Whether the state is one row.
    is_prompt: bool,
}

impl Pattern {
    pub fn new(problem: &Problem) -> Self {
        let (system, agents) = (&problem.system, problem.agents());
        let mut taps = Vec::new();
        for (link, listener, source) in system.wiring.channels() {
            let (lag, weight) =
                (problem.lag(link), system.rule.scope.dt * system.wiring.weights[link]);
            for (age, share) in lag.taps() {
                let (listener, age, link) =
                    (listener as u32, (age * problem.stages()) as u32, link as u32);
                taps.push(Tap {
                    source: source as u32,
                    listener,
                    age,
                    link,
                    weight: weight * share,
                });
                if lag.own {
                    taps.push(Tap {
                        source: listener,
                        listener,
                        age,
                        link,
                        weight: -weight * share,
                    });
                }
            }
        }
        taps.sort_by_key(|tap| (tap.age, tap.source));
        let start = |agent| taps.partition_point(|tap| tap.age == 0 && tap.source < agent) as u32;
        let mut pattern = Self {
            starts: (0..=agents as u32).map(start).collect(),
            taps,
            stride: 1,
            reaction: system.rule.reaction.derivative(Variable::Y),
            by_mean: system
                .rule
                .needs_mean()
                .then(|| system.rule.reaction.derivative(Variable::Mean)),
            coupling: system.rule.coupling.derivative(Variable::D),
            fixed: None,
            agents,
            stages: problem.stages(),
            is_prompt: problem.depth == 0,
        };
        if let Some(slope) = pattern.coupling.constant().filter(|_| !problem.has_deaf_spells()) {
            pattern.fixed =
                Some(pattern.couple(problem, &vec![slope; system.wiring.sources.len()]));
        }
        pattern.stride =
            (problem.ticks * pattern.stages * pattern.sample_len()).div_ceil(STORED_VALUES);
        pattern
    }

    /// Whether a sample needs the differences on the links.
    pub fn needs_differences(&self) -> bool {
        self.fixed.is_none()
    }

    /// For a long chain with a linear coupling and no delay: how much each agent's opinion counts in
    /// the next one of its left neighbour, and in that of its right.
    pub fn chain(&self) -> Option<[Vec<f64>; 2]> {
        let (slopes, _) = self
            .fixed
            .as_ref()
            .filter(|_| self.agents >= LONG_CHAIN && self.by_mean.is_none() && self.is_prompt)?;
        let mut sides = [vec![0.0; self.agents], vec![0.0; self.agents]];
        for (tap, slope) in self.taps.iter().zip(slopes) {
            if tap.age > 0 || tap.source.abs_diff(tap.listener) != 1 {
                return None;
            }
            sides[usize::from(tap.listener > tap.source)][tap.source as usize] += slope;
        }
        Some(sides)
    }

    fn sample_len(&self) -> usize {
        let taps = if self.needs_differences() { self.taps.len() } else { 0 };
        self.agents + taps + self.by_mean.as_ref().map_or(0, |_| self.agents)
    }

    /// The taps' coefficients and the couplings' part of the diagonal, given each link's slope.
    fn couple(&self, problem: &Problem, slopes: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let system = &problem.system;
        let mut diagonal = vec![1.0; self.agents];
        for (link, listener, _) in system.wiring.links().filter(|link| !problem.lag(link.0).own) {
            diagonal[listener] -=
                system.rule.scope.dt * system.wiring.weights[link] * tame(slopes[link]);
        }
        (
            self.taps.iter().map(|tap| tap.weight * tame(slopes[tap.link as usize])).collect(),
            diagonal,
        )
    }

    /// The slopes that hold for a stage of `tick`, among a trajectory's.
    #[inline(always)]
    pub fn sample<'a>(&'a self, samples: &'a [f64], tick: usize, stage: usize) -> Sample<'a> {
        let sample = &samples[(tick / self.stride * self.stages + stage) * self.sample_len()..]
            [..self.sample_len()];
        let (diagonal, rest) = sample.split_at(self.agents);
        let (taps, by_mean) = match &self.fixed {
            Some((taps, _)) => (&taps[..], rest),
            None => rest.split_at(self.taps.len()),
        };
        Sample { diagonal, taps, by_mean }
    }
}

/// A slope that is undefined at one point, as of `sqrt(abs(y))` at 0, must not spoil the rest.
#[inline(always)]
fn tame(slope: f64) -> f64 {
    if slope.is_finite() { slope } else { 0.0 }
}

/// Works out samples along a trajectory.
pub(crate) struct Sampler<'a> {
    problem: &'a Problem,
    pattern: &'a Pattern,
    reaction: AgentFormula,
    by_mean: Option<AgentFormula>,
    /// The next tick to sample: the middle of those that will share it.
    pub due: usize,
    pub samples: Vec<f64>,
}

impl<'a> Sampler<'a> {
    pub fn new(problem: &'a Problem, pattern: &'a Pattern) -> Self {
        let prepare = |formula| AgentFormula::new(formula, problem.agents());
        Self {
            problem,
            pattern,
            reaction: prepare(&pattern.reaction),
            by_mean: pattern.by_mean.as_ref().map(prepare),
            due: pattern.stride.min(problem.ticks) / 2,
            samples: Vec::with_capacity(
                problem.ticks.div_ceil(pattern.stride) * pattern.stages * pattern.sample_len(),
            ),
        }
    }

    /// Samples a stage of the tick that is due.
    pub fn take(&mut self, opinions: &[f64], differences: &[Option<f64>], moment: Moment) {
        let (system, pattern) = (&self.problem.system, self.pattern);
        let varying;
        let (taps, coupled) = match &pattern.fixed {
            Some((_, coupled)) => (&[][..], coupled),
            None => {
                let heard: Vec<f64> =
                    differences.iter().map(|heard| heard.unwrap_or(0.0)).collect();
                let mut slopes = pattern.coupling.over(Variable::D, &heard);
                slopes
                    .iter_mut()
                    .zip(differences)
                    .filter(|link| link.1.is_none())
                    .for_each(|link| *link.0 = 0.0);
                varying = pattern.couple(self.problem, &slopes);
                (&varying.0[..], &varying.1)
            }
        };
        let (dt, parts) =
            (system.rule.scope.dt, || opinions.chunks(LANES).zip((0..).step_by(LANES)));
        for (part, first) in parts() {
            let slopes = self.reaction.run(system, first, part, moment).iter();
            self.samples.extend(
                slopes.zip(&coupled[first..]).map(|(&slope, coupled)| coupled + dt * tame(slope)),
            );
        }
        self.samples.extend(taps);
        if let Some(by_mean) = &mut self.by_mean {
            for (part, first) in parts() {
                let slopes = by_mean.run(system, first, part, moment).iter();
                self.samples.extend(slopes.map(|&slope| dt * tame(slope) / opinions.len() as f64));
            }
        }
    }

    /// Moves on, once each stage has been sampled.
    pub fn advance(&mut self) {
        let pattern = self.pattern;
        let next = (self.due / pattern.stride + 1) * pattern.stride;
        self.due = next + pattern.stride.min(self.problem.ticks.saturating_sub(next)) / 2;
    }
}
