//! Feedback at the far end of a control path: it estimates the state, and predicts across the delay.

use crate::plan::problem_of;
use crate::problem::Problem;
use crate::rollout::Rollout;
use crate::{Plan, filter};
use opinet_scenario::{ControlPath, Scenario};
use std::sync::Arc;

/// Orders reach so far ahead that they run out before the next come only this often, within a limit.
const RUNNING_OUT: f64 = 1e-3;
const MOST_PERIODS: f64 = 16.0;

/// What an [`Observer`] held to be so at its last measurement. Checkpoints store this: only ever
/// add fields.
#[derive(Clone, PartialEq, prost::Message)]
pub struct Belief {
    /// Empty before the first.
    #[prost(double, repeated, tag = 1)]
    state: Vec<f64>,
    /// What it has ordered from the next on. It cannot know yet which of those orders arrive.
    #[prost(double, repeated, tag = 2)]
    ordered: Vec<f64>,
}

/// Turns measurements into orders.
#[derive(Debug)]
pub struct Observer {
    path: ControlPath,
    problem: Problem,
    plan: Arc<Plan>,
    every: usize,
}

impl Observer {
    /// Absent unless the plan's feedback needs one.
    pub fn new(scenario: &Scenario, plan: &Arc<Plan>) -> Option<Self> {
        plan.feedback.as_ref()?.filter.as_ref()?;
        let mut problem = problem_of(scenario);
        // The run may have stopped early, but the plan goes on.
        problem.ticks = plan.controls.len() / problem.width();
        let path = filter::path_of(scenario, &problem)?;
        Some(Self { path, problem, plan: plan.clone(), every: scenario.control.every as usize })
    }

    /// The controls from `path.delay` ticks after `tick` on, given what came of that tick's
    /// measurement of each observed agent, and the controls `applied` since the last. Absent if the plan does not fit the scenario.
    pub fn order(
        &self,
        belief: &mut Belief,
        tick: usize,
        seen: &[Option<f64>],
        applied: &[f64],
    ) -> Option<Vec<f64>> {
        let (Self { problem, every, path, .. }, feedback) = (self, self.plan.feedback.as_ref()?);
        if belief.state.len() != problem.dimension() {
            belief.state = problem.system.initial.repeat(problem.memory() + 1);
        }
        let mut since = Rollout::at(problem, tick.saturating_sub(*every), &belief.state);
        applied.chunks_exact(problem.width()).for_each(|controls| _ = since.step(controls, None));
        belief.state = since.state();
        feedback
            .filter
            .as_ref()?
            .learn(tick / every, &path.observed, seen, &mut belief.state)
            .then_some(())?;

        let (width, delay) = (problem.width(), path.delay as usize);
        let periods =
            (RUNNING_OUT.ln() / path.loss.ln()).abs().ceil().clamp(1.0, MOST_PERIODS) as usize;
        let ticks = tick..problem.ticks.min(tick + delay + periods * every);
        let mut controls = self.plan.controls.get(ticks.start * width..ticks.end * width)?.to_vec();
        controls
            .iter_mut()
            .zip(&belief.ordered)
            .take(delay * width)
            .for_each(|(u, ordered)| *u = *ordered);
        let mut rollout = Rollout::at(problem, tick, &belief.state);
        for ahead in 0..ticks.len() {
            if ahead >= delay && (ahead - delay).is_multiple_of(*every) {
                let period = &mut controls[ahead * width..ticks.len().min(ahead + every) * width];
                feedback
                    .correct((tick + ahead).div_ceil(*every), &rollout.state(), period)
                    .then_some(())?;
            }
            rollout.step(&controls[ahead * width..][..width], None);
        }
        belief.ordered = controls.get(every * width..).unwrap_or_default().to_vec();
        Some(controls.split_off(controls.len().min(delay * width)))
    }
}
