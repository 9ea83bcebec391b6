//! Finds the optimal controls by Gauss–Newton steps that are taken in closed loop.
//!
//! Each iteration is a backward pass for a [`Policy`] and a run of the exact system under it. Since
//! the policy corrects each segment from the state that it really starts at, neither nonlinearity
//! nor instability can build up over the horizon. The first policy is that of the system at rest on
//! the target. Where that is not enough, a gradual approach is tried too, and the best result wins.

use crate::effort::Effort;
use crate::policy::{Objective, Policy, backward};
use crate::problem::Problem;
use crate::rollout::{Trajectory, roll_out};
use crate::slopes::Pattern;
use crate::{Planning, Stopped, Watch};
use opinet_linalg::dot;
use opinet_model::formula::Variable;
use opinet_model::system::System;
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

/// Ticks times the length of the state, up to which an iteration takes a fraction of a second.
const SMALL_PROBLEM: usize = 1_000_000;
/// Segments times the cube of the state, summed over the iterations of one descent: some seconds.
const WORK_PER_DESCENT: f64 = 1e9;

/// A trajectory that descent has ended at.
pub(crate) struct Minimum {
    pub trajectory: Trajectory,
    pub objective: Objective,
    pub converged: bool,
}

pub(crate) struct Planner<'a> {
    problem: &'a Problem,
    pattern: Pattern,
    boundaries: Vec<usize>,
    /// Whether the reaction can amplify an error by many orders of magnitude.
    strong: bool,
    watch: Watch<'a>,
    progress: Cell<Planning>,
}

/// The fastest growth per tick that the reaction allows between the start and the target.
pub(crate) fn growth(problem: &Problem) -> f64 {
    let system = &problem.system;
    let slope = system.rule.reaction.derivative(Variable::Y);
    let slopes = (0..=8)
        .flat_map(|eighths| system.evaluate(&slope, &part_way(system, f64::from(eighths) / 8.0)));
    system.rule.scope.dt * slopes.filter(|slope| slope.is_finite()).fold(0.0, f64::max)
}

/// The opinions this `share` of the way from the target to the initial ones.
fn part_way(system: &System, share: f64) -> Vec<f64> {
    system.initial.iter().map(|y| system.rule.target + (y - system.rule.target) * share).collect()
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
        let strong = growth(problem) * problem.ticks as f64 > STRONG_GROWTH;
        Self { problem, pattern, boundaries, strong, watch, progress: Cell::default() }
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
        Objective { beta, effort: Effort::plain(self.problem), curved: false, urgency: 0.0 }
    }

    /// Improves `trajectory`, lowering the barrier as it settles if there is a limit.
    fn descend(
        &self,
        start: Option<Trajectory>,
        plain: Objective,
        goal: Goal,
    ) -> Result<Option<Minimum>, Stopped> {
        let Some(mut trajectory) = start else { return Ok(None) };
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
                / plain.beta;
            let gain = (policy.promise - noise) / scale.max(f64::MIN_POSITIVE);
            let small = gain <= goal.gain.max(0.3 * share);
            let next = self.search(&policy, &trajectory, objective, if small { 1 } else { 12 })?;
            let settled = small || next.is_none();
            trajectory = next.unwrap_or(trajectory);
            iterations += 1;
            if settled && share <= least_share || iterations == goal.iterations {
                let converged = gain <= CONVERGED && share <= least_share;
                return Ok(Some(Minimum { trajectory, objective, converged }));
            }
            if settled {
                share = (0.1 * share).max(least_share);
            }
        }
    }

    /// Starts from the policy of the system at rest on the target.
    fn directly(&self, beta: f64) -> Result<Option<Minimum>, Stopped> {
        let (system, objective) = (&self.problem.system, self.plain_objective(beta));
        let Some(rest) = self.uncontrolled(&part_way(system, 0.0))? else { return Ok(None) };
        // The cost is not known yet; a share of that of moving the mean evenly is a safe guess.
        let distances = system.initial.iter().map(|y| (y - system.rule.target).abs()).sum::<f64>();
        let scale = distances.powi(2)
            / (system.rule.scope.dt * rest.controls.len() as f64).max(beta)
            / 100.0;
        let policy = self.policy(&rest, objective, scale)?;
        let first = self.follow(&policy, &rest, &objective.effort, 1.0, &system.initial)?;
        drop((policy, rest));
        self.descend(
            first,
            objective,
            Goal { iterations: self.usual_iterations(), ..self.final_goal() },
        )
    }

    /// Starts without control, and lowers `beta` and `urgency` in stages.
    ///
    /// Under a strong reaction, errors on the way must count at first, or the path idles on a
    /// plateau that descent leaves only slowly. At an urgency of 1, an error costs about as much as
    /// the control that holds it still.
    fn gradually(&self, beta: f64, urgency: f64) -> Result<Option<Minimum>, Stopped> {
        let system = &self.problem.system;
        let urgency =
            urgency * system.agents() as f64 * growth(self.problem).powi(2) / system.rule.scope.dt;
        let last = Objective { curved: self.strong, ..self.plain_objective(beta) };
        let mut trajectory = self.uncontrolled(&system.initial)?;
        for stage in 0..6 {
            let eased = Objective { beta: beta.max(0.1 * 1e-2f64.powi(stage)), ..last };
            let objective = Objective { urgency: urgency * 0.1f64.powi(stage), ..eased };
            let goal = if self.strong {
                Goal { gain: 1e-4, iterations: 60 }
            } else {
                Goal { gain: 1e-2, iterations: 8 }
            };
            trajectory = self
                .descend(trajectory, objective, self.within_budget(goal))?
                .map(|minimum| minimum.trajectory);
        }
        self.descend(trajectory, last, self.final_goal())
    }

    /// The last step leaves a fraction of what it promised. A small problem is cheap to polish to
    /// the sixth digit of the controls' effects; a large one stops at the sixth of the cost.
    fn final_goal(&self) -> Goal {
        let small = self.problem.ticks * self.problem.dimension() < SMALL_PROBLEM;
        let iterations = if self.strong { 150 } else { self.usual_iterations() };
        self.within_budget(Goal { gain: if small { 1e-8 } else { 1e-5 }, iterations })
    }

    /// Several times what a problem takes that has no other minimum near.
    fn usual_iterations(&self) -> u32 {
        if self.problem.limit.is_some() { 80 } else { 30 }
    }

    /// A strong reaction cuts the horizon into many segments, each with a factorisation.
    fn within_budget(&self, goal: Goal) -> Goal {
        let work = self.boundaries.len() as f64 * (self.problem.dimension() as f64).powi(3);
        let affordable =
            if self.strong { (WORK_PER_DESCENT / work).max(10.0) as u32 } else { u32::MAX };
        Goal { iterations: goal.iterations.min(affordable), ..goal }
    }

    /// Whether small errors can grow by many orders of magnitude over the horizon.
    pub fn is_unstable(&self) -> bool {
        self.strong || self.problem.delays_own()
    }

    /// The iterations taken so far.
    pub fn iterations(&self) -> u32 {
        self.progress.get().iteration
    }

    /// The best minimum found; absent if every attempt diverged.
    pub fn solve(&self, beta: f64) -> Result<Option<Minimum>, Stopped> {
        let direct = self.directly(beta)?;
        let smooth = !self.strong || self.iterations() <= self.usual_iterations() / 2;
        if smooth && direct.as_ref().is_some_and(|minimum| minimum.converged) {
            return Ok(direct);
        }
        let mut found = vec![direct];
        for &urgency in if self.strong { &[1.0, 0.1][..] } else { &[0.0] } {
            found.push(self.gradually(beta, urgency)?);
        }
        // Between two that are as good, prefer one that is known to be a minimum.
        let value = |minimum: &Minimum| {
            self.plain_objective(beta).of(&minimum.trajectory)
                * if minimum.converged { 1.0 } else { 1.0 + CONVERGED }
        };
        Ok(found.into_iter().flatten().min_by(|a, b| value(a).total_cmp(&value(b))))
    }
}
