//! Runs the problem's system forward, with the step that agents take.

use crate::problem::Problem;
use crate::slopes::{Pattern, Sampler};
use opinet_model::buffer::Buffer;
use opinet_model::formula::Variable;
use opinet_model::integrator::Integrator;
use opinet_model::kernel::{Heard, Moment, Now};
use opinet_model::system;
use std::collections::VecDeque;

/// The system at one tick.
pub(crate) struct Rollout<'a> {
    problem: &'a Problem,
    integrator: Integrator,
    /// The opinions that the tick under way began with, where it has stages.
    base: Vec<f64>,
    /// The rows of the state, each followed by the target.
    rows: VecDeque<Buffer>,
    first_row: Buffer,
    spare: Buffer,
    differences: Vec<Option<f64>>,
    plain: bool,
    needs_mean: bool,
    /// Whether no tick so far has had a control or changed an opinion.
    resting: bool,
    tick: usize,
}

impl<'a> Rollout<'a> {
    pub fn new(problem: &'a Problem, start: &[f64]) -> Self {
        let row = Buffer::from(&[start, &[problem.system.rule.target]].concat()[..]);
        Self {
            problem,
            integrator: Integrator::new(problem.system.clone()),
            base: Vec::new(),
            rows: vec![row.clone(); problem.memory() + 1].into(),
            first_row: row.clone(),
            spare: row,
            differences: Vec::new(),
            plain: problem.is_plain(),
            needs_mean: problem.system.rule.needs_mean(),
            resting: !problem.system.rule.reaction.uses(Variable::Time)
                && !problem.has_deaf_spells(),
            tick: 0,
        }
    }

    /// The system in `state` at `tick`.
    pub fn at(problem: &'a Problem, tick: usize, state: &[f64]) -> Self {
        let mut rollout =
            Self { tick, resting: false, ..Self::new(problem, &problem.system.initial) };
        for (row, values) in rollout.rows.iter_mut().zip(state.chunks(problem.agents())) {
            row[..values.len()].copy_from_slice(values);
        }
        rollout
    }

    pub fn state(&self) -> Vec<f64> {
        self.rows.iter().flat_map(|row| &row[..self.problem.agents()]).copied().collect()
    }

    /// What `link` shows of its source, less the listener's own opinion.
    pub fn difference(&self, link: usize, listener: usize) -> f64 {
        let lag = self.problem.lag(link);
        let aged = |agent: usize| {
            let shares = lag
                .taps()
                .map(|(age, share)| share * self.rows[age * self.problem.stages()][agent]);
            shares.reduce(|sum, share| sum + share).unwrap_or(self.first_row[agent])
        };
        let own = if lag.own { aged(listener) } else { self.rows[0][listener] };
        aged(self.problem.system.wiring.sources[link] as usize) - own
    }

    /// Takes a tick, and tells whether every opinion is still in range.
    pub fn step(
        &mut self,
        controls: &[f64],
        sampler: Option<(&Pattern, &mut Sampler<'_>)>,
    ) -> bool {
        let mut sampler = sampler.filter(|(_, sampler)| sampler.due == self.tick);
        let (agents, stages) = (self.problem.agents(), self.problem.stages());
        self.resting &= controls.iter().all(|&u| u == 0.0);
        if stages > 1 {
            self.rows[0][..].clone_into(&mut self.base);
        }
        let mut diverged = false;
        for stage in 0..stages {
            if !self.plain
                || sampler.as_ref().is_some_and(|(pattern, _)| pattern.needs_differences())
            {
                self.compare();
            }
            let opinions = &self.rows[0][..agents];
            let mean = if self.needs_mean { system::mean(opinions) } else { 0.0 };
            let moment = Moment::new(&self.problem.system.rule, self.tick as u64, stage, mean);
            if let Some((_, sampler)) = &mut sampler {
                sampler.take(opinions, &self.differences, moment);
            }
            if self.resting && self.tick > 0 {
                continue;
            }
            let heard = match self.plain {
                true => Heard::Row(&self.rows[self.problem.memory()]),
                false => Heard::Differences(&self.differences),
            };
            let now = Now { opinions, heard, moment, controls };
            diverged = self.integrator.stage(stage, &self.base, now, &mut self.spare[..agents]);
            self.rows.rotate_right(1);
            std::mem::swap(&mut self.rows[0], &mut self.spare);
            self.resting = self.resting && *self.rows[0] == *self.first_row;
        }
        if let Some((_, sampler)) = sampler {
            sampler.advance();
        }
        self.tick += 1;
        !diverged
    }

    /// Works out the difference on each link whose neighbour is not ignored.
    fn compare(&mut self) {
        let mut differences = std::mem::take(&mut self.differences);
        differences.clear();
        differences.extend(self.problem.system.wiring.links().map(|(link, listener, _)| {
            let (from, until) = self.problem.lag(link).deaf;
            (!(from..until).contains(&self.tick)).then(|| self.difference(link, listener))
        }));
        self.differences = differences;
    }
}

/// A run of the whole horizon, with what is needed to improve it.
#[derive(Debug, Default)]
pub(crate) struct Trajectory {
    pub controls: Vec<f64>,
    /// The state at each boundary between segments, the first and last tick included.
    pub states: Vec<Vec<f64>>,
    pub samples: Vec<f64>,
    /// The final state less the target, or its mixtures if the problem has a tail.
    pub errors: Vec<f64>,
    /// The squared errors at the start of each segment, times its ticks.
    pub errors_on_the_way: f64,
}

/// Runs from `start`. At each boundary `steer` is given the segment and the state, and writes the
/// segment's controls. The result is absent if an opinion diverges.
pub(crate) fn roll_out<E>(
    problem: &Problem,
    pattern: &Pattern,
    boundaries: &[usize],
    start: &[f64],
    mut steer: impl FnMut(usize, &[f64], &mut [f64]) -> Result<(), E>,
) -> Result<Option<Trajectory>, E> {
    let width = problem.width();
    let mut rollout = Rollout::new(problem, start);
    let mut sampler = Sampler::new(problem, pattern);
    let mut controls = vec![0.0; problem.ticks * width];
    let mut states = vec![rollout.state()];
    for (segment, ends) in boundaries.windows(2).enumerate() {
        let controls = &mut controls[ends[0] * width..ends[1] * width];
        steer(segment, &states[segment], controls)?;
        if !controls
            .chunks(width)
            .all(|controls| rollout.step(controls, Some((pattern, &mut sampler))))
        {
            return Ok(None);
        }
        states.push(rollout.state());
    }
    let mut errors: Vec<f64> =
        rollout.state().iter().map(|y| y - problem.system.rule.target).collect();
    if let Some(tail) = &problem.tail {
        errors = tail.mixtures.project(&errors);
    }
    let squares = |state: &[f64]| {
        state[..problem.agents()]
            .iter()
            .map(|y| (y - problem.system.rule.target).powi(2))
            .sum::<f64>()
    };
    let errors_on_the_way = states
        .iter()
        .zip(boundaries.windows(2))
        .map(|(state, ends)| squares(state) * (ends[1] - ends[0]) as f64)
        .sum();
    Ok(Some(Trajectory { controls, states, samples: sampler.samples, errors, errors_on_the_way }))
}
