//! Corrects a plan from measured states.
//!
//! The gains are one more backward pass along the plan, with a segment for each measurement and
//! `feedback_beta` in place of `beta`. So a correction is the optimal answer to the deviation, for
//! links of mean age, and costs only two small matrix products while the run waits.

use crate::Stopped;
use crate::effort::Effort;
use crate::filter::{self, Filter};
use crate::planner::Minimum;
use crate::policy::{Gains, Objective, backward};
use crate::problem::Problem;
use crate::rollout::roll_out;
use crate::slopes::Pattern;
use opinet_linalg::Matrix;
use opinet_scenario::{Method, Scenario};

/// A direction of the state is ignored if a deviation of 1 along it calls for less effort than this.
const NEGLIGIBLE_GAIN: f64 = 1e-5;

/// The gains for every measurement. Checkpoints store this: only ever add fields.
#[derive(Clone, PartialEq, prost::Message)]
pub struct Feedback {
    /// A measurement needs the opinions of this many ticks before it as well.
    #[prost(uint64, tag = 1)]
    pub depth: u64,
    #[prost(double, tag = 2)]
    dt: f64,
    #[prost(double, optional, tag = 3)]
    limit: Option<f64>,
    #[prost(double, tag = 4)]
    barrier: f64,
    #[prost(message, repeated, tag = 5)]
    measurements: Vec<Measurement>,
    /// Set where the state must be estimated. The gains are then for the ticks at which corrections
    /// begin to act.
    #[prost(message, optional, tag = 6)]
    pub filter: Option<Filter>,
}

#[derive(Clone, PartialEq, prost::Message)]
struct Measurement {
    /// The state that the plan expects.
    #[prost(double, repeated, tag = 1)]
    expected: Vec<f64>,
    /// The matrices of [`Gains`], column by column.
    #[prost(double, repeated, tag = 2)]
    functions: Vec<f64>,
    #[prost(double, repeated, tag = 3)]
    answers: Vec<f64>,
}

impl Feedback {
    pub(crate) fn design(
        problem: &Problem,
        plan: &Minimum,
        scenario: &Scenario,
        check: &dyn Fn() -> Result<(), Stopped>,
    ) -> Result<Option<Self>, Stopped> {
        let (every, beta) = (scenario.control.every as usize, scenario.control.feedback_beta);
        let path = filter::path_of(scenario, problem);
        let first = path.as_ref().map_or(0, |path| path.delay as usize % every);
        let mut boundaries: Vec<usize> = [0]
            .into_iter()
            .chain((first..problem.ticks).step_by(every))
            .chain([problem.ticks])
            .collect();
        boundaries.dedup();
        let pattern = Pattern::new(problem);
        let replay = |segment: usize, _: &[f64], controls: &mut [f64]| {
            controls.copy_from_slice(
                &plan.trajectory.controls[boundaries[segment] * problem.width()..]
                    [..controls.len()],
            );
            check()
        };
        let Some(trajectory) =
            roll_out(problem, &pattern, &boundaries, &problem.system.initial, replay)?
        else {
            return Ok(None);
        };
        // The plan's barrier makes corrections avoid the controls that are at their limit already.
        let barrier = plan.objective.effort.barrier;
        let effort = Effort { barrier, stiffness: barrier, ..Effort::plain(problem) };
        let objective = Objective { beta, effort, curved: false, urgency: 0.0 };
        let policy = backward(
            (problem, &pattern),
            &boundaries,
            &trajectory,
            (objective, NEGLIGIBLE_GAIN),
            check,
        )?;
        let design =
            |path| Filter::design((problem, &pattern), &trajectory.samples, &path, every, check);
        let filter = path.map(design).transpose()?;
        let measurements =
            policy.segments.into_iter().zip(trajectory.states).map(|(gains, expected)| {
                Measurement {
                    expected,
                    functions: gains.functions.into_values(),
                    answers: gains.answers.into_values(),
                }
            });
        let (depth, dt, limit) = (problem.depth as u64, effort.dt, effort.limit);
        Ok(Some(Self { depth, dt, limit, barrier, measurements: measurements.collect(), filter }))
    }

    /// Corrects the planned `controls` that follow measurement number `measurement`, given the
    /// opinions of that tick and the `depth` before it, newest first. The bits are the same on
    /// every CPU. Tells whether the gains fit.
    pub fn correct(&self, measurement: usize, state: &[f64], controls: &mut [f64]) -> bool {
        let Some(Measurement { expected, functions, answers }) = self.measurements.get(measurement)
        else {
            return false;
        };
        let rank = functions.len() / state.len();
        let functions = Matrix::from_values(state.len(), rank, functions.clone());
        let Some((functions, answers)) =
            functions.zip(Matrix::from_values(controls.len(), rank, answers.clone()))
        else {
            return false;
        };
        let effort = Effort {
            dt: self.dt,
            limit: self.limit,
            barrier: self.barrier,
            stiffness: self.barrier,
        };
        Gains { functions, answers, offsets: Vec::new() }
            .steer(&effort, 0.0, state, expected, controls);
        true
    }
}

/// About how many numbers the gains for `scenario` take: a few directions for each measurement.
pub(crate) fn values(scenario: &Scenario, problem: &Problem) -> usize {
    let measurements = problem.ticks.div_ceil(scenario.control.every as usize);
    if scenario.control.method == Method::Feedback {
        let filtered =
            filter::path_of(scenario, problem).filter(|path| filter::has_gains(problem, path));
        (8 + filtered.map_or(0, |path| path.observed.len())) * measurements * problem.dimension()
    } else {
        0
    }
}
