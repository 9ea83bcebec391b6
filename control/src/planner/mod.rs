//! Finds the optimal controls by Gauss–Newton steps that are taken in closed loop.
//!
//! Each iteration is a backward pass for a [`Policy`] and a run of the exact system under it. Since
//! the policy corrects each segment from the state that it really starts at, neither nonlinearity
//! nor instability can build up over the horizon. Where a descent begins is up to [`starts`].

mod starts;

use crate::effort::Effort;
use crate::policy::{Objective, Policy, backward};
use crate::problem::Problem;
use crate::rollout::{Trajectory, roll_out};
use crate::slopes::Pattern;
use crate::spectrum::{coupling_slope, last_where};
use crate::{Planning, Stopped, Watch};
use opinet_linalg::dot;
use opinet_model::formula::Variable;
use opinet_model::system::System;
use std::cell::Cell;
use std::rc::Rc;

/// Away from its end, the horizon is cut into about this many segments.
const SEGMENTS: usize = 32;
const MANY_IN_FLIGHT: usize = 300;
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
    /// Whether to extrapolate along valleys. That is far quicker, but may pass a better minimum by.
    hasty: bool,
}

/// The most that a descent takes under a strong reaction.
const STRONG_ITERATIONS: u32 = 150;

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
    progress: Rc<Cell<Planning>>,
    /// The largest share of the reaction under which a diverging system was brought to the target.
    pub mastered: Cell<f64>,
}

/// The fastest growth per tick that the reaction allows between the start and the target.
pub(crate) fn growth(problem: &Problem) -> f64 {
    let system = &problem.system;
    let slope = system.rule.reaction.derivative(Variable::Y);
    let slopes = (0..=8)
        .flat_map(|eighths| system.evaluate(&slope, &part_way(system, f64::from(eighths) / 8.0)));
    let fastest = slopes.filter(|slope| slope.is_finite()).fold(0.0, f64::max);
    let dt = system.rule.scope.dt;
    if !has_many_in_flight(problem) || problem.delays_own() {
        return dt * fastest;
    }
    // Neighbours' old opinions hold an agent back, so it grows at the rate that leaves the reaction's.
    let slope = coupling_slope(system).max(0.0);
    let drag = |rate: f64, agent: usize| -> f64 {
        let behind = |link| -(-rate * dt * problem.lag(link).age.unwrap_or(0.0)).exp_m1();
        system
            .wiring
            .links_of(agent)
            .map(|link| slope * system.wiring.weights[link] * behind(link))
            .sum()
    };
    dt * last_where(fastest, |rate| {
        (0..system.agents()).any(|agent| rate + drag(rate, agent) <= fastest)
    })
}

/// Opinions in flight are forgotten slowly, so with many of them each boundary is dear.
fn has_many_in_flight(problem: &Problem) -> bool {
    problem.dimension() - problem.agents() > MANY_IN_FLIGHT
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
    let mut length =
        (problem.dimension() / if has_many_in_flight(problem) { 1 } else { 4 }).max(16);
    let longest = (problem.ticks / SEGMENTS).max(length).min(stable);
    let (mut boundaries, mut tick) = (vec![problem.ticks], problem.controls_end());
    boundaries.extend((tick < problem.ticks).then_some(tick));
    while tick > 0 {
        tick = tick.saturating_sub(length.min(longest));
        boundaries.push(tick);
        length = problem.ticks - tick;
    }
    boundaries.reverse();
    boundaries
}

/// Into how many segments the horizon is cut.
pub(crate) fn segments(problem: &Problem) -> usize {
    boundaries(problem).len() - 1
}

impl<'a> Planner<'a> {
    pub fn new(problem: &'a Problem, watch: Watch<'a>) -> Self {
        let (pattern, boundaries) = (Pattern::new(problem), boundaries(problem));
        let strong = growth(problem) * problem.ticks as f64 > STRONG_GROWTH;
        Self {
            problem,
            pattern,
            boundaries,
            strong,
            watch,
            progress: Rc::default(),
            mastered: Cell::default(),
        }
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
            (dot(&trajectory.errors, &trajectory.errors) / self.problem.dimension() as f64).sqrt();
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
    pub fn follow(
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

    /// Goes on from `from` through `to`, as far as that helps, with `policy` to keep the course.
    ///
    /// A curved model counts only what bends upward, so its steps along a flat valley are short and
    /// zigzag. The line through every second point follows the valley, as conjugate gradients would.
    fn extrapolate(
        &self,
        policy: &Policy,
        from: &Trajectory,
        to: Trajectory,
        objective: Objective,
    ) -> Result<Trajectory, Stopped> {
        let mut best: Option<Trajectory> = None;
        for reach in (0..8).map(|doublings| 0.5 * 2f64.powi(doublings)) {
            let beyond = |to: &[f64], from: &[f64]| {
                to.iter().zip(from).map(|(to, from)| to + reach * (to - from)).collect()
            };
            let around = Trajectory {
                controls: to
                    .controls
                    .iter()
                    .zip(&from.controls)
                    .map(|(&to, from)| objective.effort.moved(to, reach * (to - from)))
                    .collect(),
                states: to
                    .states
                    .iter()
                    .zip(&from.states)
                    .map(|(to, from)| beyond(to, from))
                    .collect(),
                ..Trajectory::default()
            };
            let further = self.follow(
                policy,
                &around,
                &objective.effort,
                0.0,
                &to.states[0][..self.problem.agents()],
            )?;
            match further.filter(|further| {
                objective.of(further) < objective.of(best.as_ref().unwrap_or(&to))
            }) {
                Some(further) => best = Some(further),
                None => break,
            }
        }
        Ok(best.unwrap_or(to))
    }

    pub fn plain_objective(&self, beta: f64) -> Objective {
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
        let (mut iterations, mut before) = (0, None);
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
            if let Some(mut next) = next {
                if let Some(before) = before.as_ref().filter(|_| !settled) {
                    next = self.extrapolate(&policy, before, next, objective)?;
                }
                before = Some(std::mem::replace(&mut trajectory, next)).filter(|_| goal.hasty);
            }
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

    /// The last step leaves a fraction of what it promised. A small problem is cheap to polish to
    /// the sixth digit of the controls' effects; a large one stops at the sixth of the cost.
    fn final_goal(&self) -> Goal {
        let small = self.problem.ticks * self.problem.dimension() < SMALL_PROBLEM;
        let iterations = if self.strong { STRONG_ITERATIONS } else { self.usual_iterations() };
        self.within_budget(Goal { gain: if small { 1e-8 } else { 1e-5 }, iterations, hasty: false })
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
}
