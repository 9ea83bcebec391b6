//! The backward pass: the best change to a trajectory, as feedback on each segment's first state.
//!
//! The cost to go from a state is kept as a sum of squares, `|Sᵀ·δx + s|²`, never as a matrix
//! `S·Sᵀ`, which at `beta = 1e-15` would lose the answer to rounding. Diffusion forgets all but a
//! few smooth modes, so `S` is compressed on the way back, and most of the horizon needs only a
//! handful of columns however many agents there are.

use crate::Stopped;
use crate::adjoint::Pullback;
use crate::effort::Effort;
use crate::problem::Problem;
use crate::rollout::Trajectory;
use crate::slopes::Pattern;
use opinet_linalg::{Matrix, dot};
use opinet_model::formula::{Formula, Variable};

/// The functions are compressed whenever the ticks to go have grown by this factor.
const COMPRESSION_SPACING: f64 = 1.2;

/// How one segment's controls answer its first state.
///
/// In the scaled controls of [`Effort::square`], the best are `−answers·(functionsᵀ·δx + offsets)`.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Gains {
    pub functions: Matrix,
    pub answers: Matrix,
    pub offsets: Vec<f64>,
}

#[derive(Debug)]
pub(crate) struct Policy {
    pub segments: Vec<Gains>,
    /// How much a full step would lower the objective if the system were linear.
    pub promise: f64,
}

/// What is minimised: `|errors|²/beta` plus the price of the controls.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Objective {
    pub beta: f64,
    pub effort: Effort,
    /// Whether its model counts the reaction's curvature too, where that is convex. Gauss–Newton
    /// leaves it out, and under a strong reaction then overshoots and crawls.
    pub curved: bool,
    /// The weight of the errors on the way, for each tick. It is 0 in the true problem.
    pub urgency: f64,
}

impl Objective {
    pub fn of(&self, trajectory: &Trajectory) -> f64 {
        dot(&trajectory.errors, &trajectory.errors) / self.beta
            + self.effort.price(&trajectory.controls)
            + self.urgency * trajectory.errors_on_the_way
    }
}

/// The policy that improves `trajectory`, whose segments end at `boundaries`. It ignores the
/// directions of the state along which the root of the cost has a slope below `tolerance`.
pub(crate) fn backward(
    (problem, pattern): (&Problem, &Pattern),
    boundaries: &[usize],
    trajectory: &Trajectory,
    (objective, tolerance): (Objective, f64),
    check: &dyn Fn() -> Result<(), Stopped>,
) -> Result<Policy, Stopped> {
    let (dimension, width) = (problem.dimension(), problem.width());
    let weight = objective.beta.sqrt().recip();
    let mut functions = problem
        .tail
        .as_ref()
        .map_or_else(|| Matrix::identity(dimension), |tail| Matrix::clone(&tail.mixtures));
    functions.panels_mut(1).flatten().for_each(|value| *value *= weight);
    let curvature = problem.system.rule.reaction.derivative(Variable::Y).derivative(Variable::Y);
    let mut offsets: Vec<f64> = trajectory.errors.iter().map(|error| weight * error).collect();
    let (mut segments, mut promise, mut compressed_at) = (Vec::new(), 0.0, 0);
    for (ends, state) in boundaries.windows(2).zip(&trajectory.states).rev() {
        check()?;
        let controls = &trajectory.controls[ends[0] * width..ends[1] * width];
        let (count, rank) = (controls.len(), functions.columns());
        let pullback =
            Pullback { problem, pattern, samples: &trajectory.samples, ticks: ends[0]..ends[1] };
        if ends[0] >= problem.controls_end() {
            pullback.run(&mut functions, &mut Matrix::zeros(0, rank));
            (functions, offsets) = functions.compressed(&offsets, tolerance);
            let (functions, answers) = (Matrix::zeros(dimension, 0), Matrix::zeros(count, 0));
            segments.push(Gains { functions, answers, offsets: Vec::new() });
            continue;
        }
        let (scales, scaled): (Vec<f64>, Vec<f64>) =
            controls.iter().map(|&u| objective.effort.square(u)).unzip();

        let bends = if objective.curved {
            bends((problem, &curvature), &functions, &offsets, state, ends[1] - ends[0])
        } else {
            Vec::new()
        };

        // With G the effect of the scaled controls, the Q of [Gᵀ; I] eliminates them stably.
        let mut effects = Matrix::zeros(count, rank);
        pullback.run(&mut functions, &mut effects);
        for values in effects.panels_mut(1) {
            values.iter_mut().zip(&scales).for_each(|(value, scale)| *value /= scale);
        }
        let (answers, shrink) = effects.orthonormalised_with_identity();
        promise += dot(&offsets, &offsets) + dot(&scaled, &scaled);
        offsets = shrink
            .project(&offsets)
            .iter()
            .zip(answers.project(&scaled))
            .map(|(s, spent)| s - spent)
            .collect();
        promise -= dot(&offsets, &offsets);
        let gains = Gains { functions: functions.times(&shrink), answers, offsets };

        let to_go = problem.ticks - ends[0];
        (functions, offsets) = (gains.functions.clone(), gains.offsets.clone());
        let urgency = objective.urgency * (ends[1] - ends[0]) as f64;
        let bent = (0..)
            .zip(&bends)
            .map(|(agent, bend)| (agent, bend + urgency))
            .filter(|bent| bent.1 > 0.0);
        for (agent, curvature) in bent {
            functions.add_column()[agent] = curvature.sqrt();
            offsets.push(urgency * (state[agent] - problem.system.rule.target) / curvature.sqrt());
        }
        if objective.curved || to_go as f64 >= COMPRESSION_SPACING * compressed_at as f64 {
            (compressed_at, (functions, offsets)) =
                (to_go, functions.compressed(&offsets, tolerance));
        }
        segments.push(gains);
    }
    segments.reverse();
    Ok(Policy { segments, promise })
}

/// How much each agent's reaction bends the cost to go upward, over a segment of `ticks`.
fn bends(
    (problem, curvature): (&Problem, &Formula),
    functions: &Matrix,
    offsets: &[f64],
    state: &[f64],
    ticks: usize,
) -> Vec<f64> {
    let (system, opinions) = (&problem.system, &state[..problem.agents()]);
    let mut descent = vec![0.0; problem.dimension()];
    functions.subtract_combination(offsets, &mut descent);
    let curvatures = system.evaluate(curvature, opinions);
    let bends = curvatures
        .iter()
        .zip(descent)
        .map(|(curvature, descent)| -descent * curvature * system.rule.scope.dt * ticks as f64);
    bends.map(|bend| if bend.is_finite() { bend.max(0.0) } else { 0.0 }).collect()
}

impl Gains {
    /// Turns `controls` into those of a step of length `step`, where the segment starts at `state`
    /// in place of `nominal`. With `step` 0 they only answer that deviation.
    pub fn steer(
        &self,
        effort: &Effort,
        step: f64,
        state: &[f64],
        nominal: &[f64],
        controls: &mut [f64],
    ) {
        let deviation: Vec<f64> =
            state.iter().zip(nominal).map(|(y, nominal)| y - nominal).collect();
        let mut weights = self.functions.project(&deviation);
        weights.iter_mut().zip(&self.offsets).for_each(|(weight, offset)| *weight += step * offset);
        let mut changes = vec![0.0; controls.len()];
        self.answers.subtract_combination(&weights, &mut changes);
        for (u, change) in controls.iter_mut().zip(changes) {
            let (scale, scaled) = effort.square(*u);
            *u = effort.moved(*u, (change - step * scaled) / scale);
        }
    }
}
