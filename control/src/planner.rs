//! Finds the optimal controls by Gauss–Newton steps that are taken in closed loop.
//!
//! Each iteration is a backward pass for a [`Policy`] and a run of the exact system under it. Since
//! the policy corrects each segment from the state that it really starts at, neither nonlinearity
//! nor instability can build up over the horizon. The first policy is that of the system at rest on
//! the target. Where that is not enough, two continuations are tried too, and the best result wins.

use crate::effort::Effort;
use crate::policy::{Objective, Policy, backward};
use crate::problem::Problem;
use crate::rollout::{Trajectory, roll_out};
use crate::slopes::Pattern;
use crate::{Planning, Stopped, Watch};
use opinet_linalg::dot;
use opinet_model::formula::{LANES, Variable};
use opinet_model::kernel::AgentFormula;
use opinet_model::system;
use std::cell::Cell;

/// Away from its end, the horizon is cut into about this many segments.
const SEGMENTS: usize = 32;
/// A system that can grow by more than `e` to this power has local minima worth avoiding.
const STRONG_GROWTH: f64 = 8.0;
/// The barrier's share of the objective at first and at last. It bounds the excess cost.
const BARRIER_SHARES: (f64, f64) = (0.3, 1e-4);
/// A minimum is reached when a linear step could gain no more than this share of the objective.
const CONVERGED: f64 = 1e-3;

/// A direction of the state is ignored when an error as large as the opinions themselves would
/// change the root of the objective by less than this share. Later segments correct what is left.
const NEGLIGIBLE: f64 = 1e-5;

/// When to stop descending.
#[derive(Debug, Clone, Copy)]
struct Goal {
    /// The share of the objective below which a promised gain ends the descent.
    gain: f64,
    iterations: u32,
}

/// The step that promises this little leaves a fraction of it: the cost is right to six digits.
const FINAL: Goal = Goal { gain: 1e-8, iterations: 150 };
const ON_THE_WAY: Goal = Goal { gain: 1e-2, iterations: 15 };

/// A trajectory that descent has ended at.
pub(crate) struct Minimum {
    pub trajectory: Trajectory,
    pub objective: Objective,
    pub converged: bool,
    policy: Policy,
}

pub(crate) struct Planner<'a> {
    problem: &'a Problem,
    pattern: Pattern,
    boundaries: Vec<usize>,
    watch: Watch<'a>,
    progress: Cell<Planning>,
}

/// The fastest growth per tick that the reaction allows between the start and the target.
pub(crate) fn growth(problem: &Problem) -> f64 {
    let system = &problem.system;
    let mut slope =
        AgentFormula::new(&system.rule.reaction.derivative(Variable::Y), system.agents());
    let mut steepest = 0f64;
    for eighth in 0..=8 {
        let towards = |y: &f64| y + (system.rule.target - y) * f64::from(eighth) / 8.0;
        let opinions: Vec<f64> = system.initial.iter().map(towards).collect();
        let mean = system::mean(&opinions);
        for (part, first) in opinions.chunks(LANES).zip((0..).step_by(LANES)) {
            let slopes =
                slope.run(system, first, part, mean).iter().filter(|slope| slope.is_finite());
            steepest = slopes.fold(steepest, |steepest, &slope| steepest.max(slope));
        }
    }
    system.rule.dt * steepest
}

/// Segments are short at the end, where many modes matter, and never let an error grow by much.
fn boundaries(problem: &Problem) -> Vec<usize> {
    let stable = (0.5 / growth(problem)) as usize;
    let stable =
        stable.min(if problem.delays_own() { 4 * problem.depth } else { usize::MAX }).max(1);
    let mut length = (problem.dimension() / 4).max(16);
    let longest = (problem.ticks / SEGMENTS).max(length).min(stable);
    let (mut boundaries, mut tick) = (vec![problem.ticks], problem.ticks);
    while tick > 0 {
        tick = tick.saturating_sub(length.min(longest));
        boundaries.push(tick);
        length = problem.ticks - tick;
    }
    boundaries.reverse();
    boundaries
}

impl<'a> Planner<'a> {
    pub fn new(problem: &'a Problem, watch: Watch<'a>) -> Self {
        let (pattern, boundaries) = (Pattern::new(problem), boundaries(problem));
        Self { problem, pattern, boundaries, watch, progress: Cell::default() }
    }

    pub fn check(&self) -> Result<(), Stopped> {
        (self.watch)(self.progress.get())
    }

    fn uncontrolled(&self, start: &[f64]) -> Result<Option<Trajectory>, Stopped> {
        roll_out(self.problem, &self.pattern, &self.boundaries, start, |_, _, _| self.check())
    }

    /// `scale` is the size of the objective near the optimum.
    fn policy(
        &self,
        trajectory: &Trajectory,
        objective: Objective,
        scale: f64,
    ) -> Result<Policy, Stopped> {
        let rms =
            (dot(&trajectory.errors, &trajectory.errors) / trajectory.errors.len() as f64).sqrt();
        self.progress.set(Planning { iteration: self.progress.get().iteration + 1, rms });
        let system = &self.problem.system;
        let opinions = trajectory.states.iter().flatten().chain(&system.initial);
        let reach = opinions.fold(0.0, |reach, y| (y - system.rule.target).abs().max(reach));
        let tolerance = NEGLIGIBLE * (scale / self.problem.dimension() as f64).sqrt() / reach;
        backward(
            (self.problem, &self.pattern),
            &self.boundaries,
            trajectory,
            (objective, tolerance),
            &|| self.check(),
        )
    }

    /// Runs from `start` under `policy`, with this share of its step.
    fn follow(
        &self,
        policy: &Policy,
        around: &Trajectory,
        effort: &Effort,
        step: f64,
        start: &[f64],
    ) -> Result<Option<Trajectory>, Stopped> {
        let (problem, boundaries) = (self.problem, &self.boundaries);
        roll_out(problem, &self.pattern, boundaries, start, |segment, state, controls| {
            controls.copy_from_slice(
                &around.controls[boundaries[segment] * problem.width()..][..controls.len()],
            );
            policy.segments[segment].steer(effort, step, state, &around.states[segment], controls);
            self.check()
        })
    }

    /// The longest step along `policy` that keeps a fair share of its promise.
    fn search(
        &self,
        policy: &Policy,
        around: &Trajectory,
        objective: Objective,
        tries: i32,
    ) -> Result<Option<Trajectory>, Stopped> {
        let (before, start) = (objective.of(around), &around.states[0][..self.problem.agents()]);
        for step in (0..tries).map(|halvings| 0.5f64.powi(halvings)) {
            if let Some(next) = self.follow(policy, around, &objective.effort, step, start)?
                && before - objective.of(&next) > 0.1 * step * (2.0 - step) * policy.promise
            {
                return Ok(Some(next));
            }
        }
        Ok(None)
    }

    fn plain_objective(&self, beta: f64) -> Objective {
        Objective { beta, effort: Effort::plain(self.problem) }
    }

    /// Improves `trajectory`, lowering the barrier as it settles if there is a limit.
    fn descend(
        &self,
        start: Option<Trajectory>,
        beta: f64,
        goal: Goal,
    ) -> Result<Option<Minimum>, Stopped> {
        let Some(mut trajectory) = start else { return Ok(None) };
        let plain = self.plain_objective(beta);
        let mut objective = plain;
        let least_share = BARRIER_SHARES.1.max(goal.gain);
        let mut share = if self.problem.limit.is_some() { BARRIER_SHARES.0 } else { 0.0 };
        let mut iterations = 0;
        loop {
            let scale = plain.of(&trajectory);
            let barrier = share * scale / trajectory.controls.len() as f64;
            objective.effort.lower_barrier(barrier);
            let policy = self.policy(&trajectory, objective, scale)?;
            // Errors at the level of rounding cannot be improved on, whatever the model promises.
            let noise = (4.0 * f64::EPSILON * self.problem.system.rule.target).powi(2)
                * trajectory.errors.len() as f64
                / beta;
            let gain = (policy.promise - noise) / scale.max(f64::MIN_POSITIVE);
            let small = gain <= goal.gain.max(0.3 * share);
            let next = self.search(&policy, &trajectory, objective, if small { 1 } else { 12 })?;
            let settled = small || next.is_none();
            trajectory = next.unwrap_or(trajectory);
            iterations += 1;
            if settled && share <= least_share || iterations == goal.iterations {
                let converged = gain <= CONVERGED && share <= least_share;
                return Ok(Some(Minimum { trajectory, objective, converged, policy }));
            }
            if settled {
                share = (0.1 * share).max(least_share);
            }
        }
    }

    /// Starts at rest on the target and moves the start out to the initial opinions in `stages`.
    fn from_the_target(&self, beta: f64, stages: u32) -> Result<Option<Minimum>, Stopped> {
        let system = &self.problem.system;
        let target = system.rule.target;
        let Some(trajectory) = self.uncontrolled(&vec![target; system.agents()])? else {
            return Ok(None);
        };
        let objective = self.plain_objective(beta);
        // The cost is not known yet; that of moving the mean evenly is a fair guess.
        let distances = system.initial.iter().map(|y| (y - target).abs()).sum::<f64>();
        let scale = distances.powi(2) / (system.rule.dt * trajectory.controls.len() as f64);
        let policy =
            self.policy(&trajectory, objective, scale.min(distances.powi(2) / beta) / 100.0)?;
        let mut reached = Minimum { trajectory, objective, converged: false, policy };
        for stage in 1..=stages {
            let part_way = |y: &f64| target + (y - target) * f64::from(stage) / f64::from(stages);
            let (start, goal) = match stage == stages {
                true => (system.initial.clone(), FINAL),
                false => (system.initial.iter().map(part_way).collect(), ON_THE_WAY),
            };
            let Minimum { policy, trajectory, objective, .. } = reached;
            let first = self.follow(
                &policy,
                &trajectory,
                &objective.effort,
                f64::from(stage == 1),
                &start,
            )?;
            drop((policy, trajectory));
            let Some(next) = self.descend(first, beta, goal)? else { return Ok(None) };
            reached = next;
        }
        Ok(Some(reached))
    }

    /// Starts without control and lowers `beta` in stages.
    fn from_no_control(&self, beta: f64) -> Result<Option<Minimum>, Stopped> {
        let mut trajectory = self.uncontrolled(&self.problem.system.initial)?;
        for stage in (0..).map(|stage| 0.1 * 1e-3f64.powi(stage)).take_while(|&stage| stage > beta)
        {
            trajectory =
                self.descend(trajectory, stage, ON_THE_WAY)?.map(|minimum| minimum.trajectory);
        }
        self.descend(trajectory, beta, FINAL)
    }

    /// Whether small errors can grow by many orders of magnitude over the horizon.
    pub fn is_unstable(&self) -> bool {
        growth(self.problem) * self.problem.ticks as f64 > STRONG_GROWTH
            || self.problem.delays_own()
    }

    /// The iterations taken so far.
    pub fn iterations(&self) -> u32 {
        self.progress.get().iteration
    }

    /// The best minimum found; absent if every attempt diverged.
    pub fn solve(&self, beta: f64) -> Result<Option<Minimum>, Stopped> {
        let direct = self.from_the_target(beta, 1)?;
        let strong = growth(self.problem) * self.problem.ticks as f64 > STRONG_GROWTH;
        if !strong && direct.as_ref().is_some_and(|minimum| minimum.converged) {
            return Ok(direct);
        }
        let found = [direct, self.from_the_target(beta, 10)?, self.from_no_control(beta)?];
        // Between two that are as good, prefer one that is known to be a minimum.
        let value = |minimum: &Minimum| {
            self.plain_objective(beta).of(&minimum.trajectory)
                * if minimum.converged { 1.0 } else { 1.0 + CONVERGED }
        };
        Ok(found.into_iter().flatten().min_by(|a, b| value(a).total_cmp(&value(b))))
    }
}
