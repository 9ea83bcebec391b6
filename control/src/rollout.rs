//! Runs the problem's system forward, with the kernel that agents use.

use crate::problem::Problem;
use crate::slopes::{Pattern, Sampler};
use opinet_model::kernel::{Heard, Kernel, Moment, Now};
use opinet_model::system;
use std::collections::VecDeque;

/// The system at one tick.
pub(crate) struct Simulation<'a> {
    problem: &'a Problem,
    kernel: Kernel,
    /// The opinions of the last `depth + 1` ticks, newest first, each followed by the target.
    rows: VecDeque<Vec<f64>>,
    first_row: Vec<f64>,
    spare: Vec<f64>,
    differences: Vec<Option<f64>>,
    plain: bool,
    needs_mean: bool,
    /// Whether no tick so far has had a control or changed an opinion.
    resting: bool,
    tick: usize,
}

impl<'a> Simulation<'a> {
    pub fn new(problem: &'a Problem, start: &[f64]) -> Self {
        let row = [start, &[problem.system.rule.target]].concat();
        Self {
            problem,
            kernel: Kernel::new(problem.system.clone()),
            rows: vec![row.clone(); problem.depth + 1].into(),
            first_row: row.clone(),
            spare: row,
            differences: Vec::new(),
            plain: problem.is_plain(),
            needs_mean: problem.system.rule.needs_mean(),
            resting: !problem.system.rule.reaction.uses(opinet_model::formula::Variable::Time),
            tick: 0,
        }
    }

    pub fn state(&self) -> Vec<f64> {
        self.rows.iter().flat_map(|row| &row[..self.problem.agents()]).copied().collect()
    }

    /// What `link` shows of its source, less the listener's own opinion.
    pub fn difference(&self, link: usize, listener: usize) -> f64 {
        let lag = self.problem.lag(link);
        let aged = |agent: usize| {
            let shares = lag.taps().map(|(age, share)| share * self.rows[age][agent]);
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
        let agents = self.problem.agents();
        let sampler = sampler.filter(|(_, sampler)| sampler.due == self.tick);
        if !self.plain || sampler.as_ref().is_some_and(|(pattern, _)| pattern.needs_differences()) {
            let mut differences = std::mem::take(&mut self.differences);
            differences.clear();
            let links = self.problem.system.wiring.links();
            differences
                .extend(links.map(|(link, listener, _)| Some(self.difference(link, listener))));
            self.differences = differences;
        }
        let opinions = &self.rows[0][..agents];
        let mean = if self.needs_mean { system::mean(opinions) } else { 0.0 };
        let moment = Moment::new(&self.problem.system.rule, self.tick as u64, 0, mean);
        if let Some((_, sampler)) = sampler {
            sampler.take(opinions, &self.differences, moment);
        }
        self.resting &= controls.iter().all(|&u| u == 0.0);
        self.tick += 1;
        if self.resting && self.tick > 1 {
            return true;
        }
        let heard = match self.plain {
            true => Heard::Row(&self.rows[self.problem.depth]),
            false => Heard::Differences(&self.differences),
        };
        let diverged =
            self.kernel.step(Now { opinions, heard, moment, controls }, &mut self.spare[..agents]);
        self.rows.rotate_right(1);
        std::mem::swap(&mut self.rows[0], &mut self.spare);
        self.resting = self.resting && self.rows[0] == self.first_row;
        !diverged
    }
}

/// A run of the whole horizon, with what is needed to improve it.
#[derive(Debug)]
pub(crate) struct Trajectory {
    pub controls: Vec<f64>,
    /// The state at each boundary between segments, the first and last tick included.
    pub states: Vec<Vec<f64>>,
    pub samples: Vec<f64>,
    /// The final state less the target.
    pub errors: Vec<f64>,
    /// The squared errors at the start of each segment, times its ticks.
    pub dawdling: f64,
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
    let mut simulation = Simulation::new(problem, start);
    let mut sampler = Sampler::new(problem, pattern);
    let mut controls = vec![0.0; problem.ticks * width];
    let mut states = vec![simulation.state()];
    for (segment, ends) in boundaries.windows(2).enumerate() {
        let controls = &mut controls[ends[0] * width..ends[1] * width];
        steer(segment, &states[segment], controls)?;
        if !controls
            .chunks(width)
            .all(|controls| simulation.step(controls, Some((pattern, &mut sampler))))
        {
            return Ok(None);
        }
        states.push(simulation.state());
    }
    let errors = simulation.state().iter().map(|y| y - problem.system.rule.target).collect();
    let squares = |state: &[f64]| {
        state[..problem.agents()]
            .iter()
            .map(|y| (y - problem.system.rule.target).powi(2))
            .sum::<f64>()
    };
    let dawdling = states
        .iter()
        .zip(boundaries.windows(2))
        .map(|(state, ends)| squares(state) * (ends[1] - ends[0]) as f64)
        .sum();
    Ok(Some(Trajectory { controls, states, samples: sampler.samples, errors, dawdling }))
}
