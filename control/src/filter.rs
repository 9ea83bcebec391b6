//! A Kalman filter along the plan, for feedback that does not see the whole state.
//!
//! Its gains are worked out beforehand, for the expected share of lost measurements. So a run needs
//! only a few products for each, which have the same bits on every CPU.

use crate::Stopped;
use crate::adjoint::Pullback;
use crate::problem::Problem;
use crate::slopes::Pattern;
use opinet_linalg::Matrix;
use opinet_scenario::{ControlPath, Method, Scenario};
use std::ops::Range;

/// The variance that the filter expects a tick to add to each opinion, unforeseen.
const DISTURBANCE: f64 = 1e-6;
/// It takes no measurement to be surer than this share of that, which keeps rounding harmless.
const SUREST: f64 = 1e-4;
/// Between two measurements, disturbances are lumped at up to this many ticks.
const LUMPS: usize = 4;

/// Checkpoints store this: only ever add fields.
#[derive(Clone, PartialEq, prost::Message)]
pub struct Filter {
    /// For each measurement and each observed agent, what its surprise adds to the state. Empty
    /// where the measurement is the state.
    #[prost(double, repeated, tag = 1)]
    gains: Vec<f64>,
}

/// The path behind which feedback must estimate the state, if it must.
pub(crate) fn path_of(scenario: &Scenario, problem: &Problem) -> Option<ControlPath> {
    // Nobody measures the stages that are in flight.
    let hidden = scenario.control.method == Method::Feedback && problem.memory() > problem.depth;
    scenario.control.path.clone().or_else(|| hidden.then(|| ControlPath::perfect(problem.agents())))
}

pub(crate) fn has_gains(problem: &Problem, path: &ControlPath) -> bool {
    problem.depth > 0 || !path.shows_all(problem.agents())
}

impl Filter {
    /// The filter for a trajectory with these `samples`, and a measurement `every` so many ticks.
    pub(crate) fn design(
        (problem, pattern): (&Problem, &Pattern),
        samples: &[f64],
        path: &ControlPath,
        every: usize,
        check: &dyn Fn() -> Result<(), Stopped>,
    ) -> Result<Self, Stopped> {
        let (dimension, mut gains) = (problem.dimension(), Vec::new());
        let mut covariance = Matrix::zeros(dimension, dimension);
        (0..problem.agents()).for_each(|agent| covariance.column_mut(agent)[agent] = DISTURBANCE);
        for tick in (0..problem.ticks).step_by(every).filter(|_| has_gains(problem, path)) {
            check()?;
            for &agent in &path.observed {
                let shared = covariance.column(agent as usize).to_vec();
                let surprise =
                    shared[agent as usize] + path.noise.powi(2).max(SUREST * DISTURBANCE);
                gains.extend(shared.iter().map(|shared| shared / surprise));
                for (column, other) in shared.iter().enumerate() {
                    let learnt = (1.0 - path.loss) * other / surprise;
                    covariance
                        .column_mut(column)
                        .iter_mut()
                        .zip(&shared)
                        .for_each(|(cell, shared)| *cell -= learnt * shared);
                }
            }
            let ticks = tick..problem.ticks.min(tick + every);
            covariance = carried(
                &covariance,
                ticks,
                |ticks| Pullback { problem, pattern, samples, ticks },
                problem,
            );
        }
        Ok(Self { gains })
    }

    /// Corrects `estimate` by what measurement `number` showed of each of `observed`. Tells whether
    /// the gains fit.
    pub(crate) fn learn(
        &self,
        number: usize,
        observed: &[u32],
        seen: &[Option<f64>],
        estimate: &mut [f64],
    ) -> bool {
        if self.gains.is_empty() {
            estimate
                .iter_mut()
                .zip(seen.iter().flatten())
                .for_each(|(estimate, seen)| *estimate = *seen);
            return seen.len() == estimate.len();
        }
        let Some(gains) = self.gains.chunks_exact(observed.len() * estimate.len()).nth(number)
        else {
            return false;
        };
        for ((gains, &agent), seen) in gains.chunks(estimate.len()).zip(observed).zip(seen) {
            let surprise = seen.map_or(0.0, |seen| seen - estimate[agent as usize]);
            estimate.iter_mut().zip(gains).for_each(|(value, gain)| *value += gain * surprise);
        }
        true
    }
}

/// What `covariance` becomes over `ticks`, with the disturbances on the way.
fn carried<'a>(
    covariance: &Matrix,
    ticks: Range<usize>,
    sweep: impl Fn(Range<usize>) -> Pullback<'a>,
    problem: &Problem,
) -> Matrix {
    let (dimension, lump) = (problem.dimension(), ticks.len().div_ceil(LUMPS));
    // Column `j` is entry `j` of the last state, as a function of an ever earlier one.
    let mut functions = Matrix::identity(dimension);
    let (mut sum, mut unused) = (Matrix::zeros(dimension, dimension), Matrix::zeros(0, dimension));
    for first in ticks.clone().step_by(lump).rev() {
        let last = ticks.end.min(first + lump);
        let middle = (first + last).div_ceil(2);
        sweep(middle..last).run(&mut functions, &mut unused);
        let newest = functions.some_rows(0, problem.agents());
        sum.add_product(DISTURBANCE * (last - first) as f64, &newest, &newest);
        sweep(first..middle).run(&mut functions, &mut unused);
    }
    sum.add_product(1.0, &functions, &covariance.times(&functions));
    // Rounding must not make it lopsided, which an unstable system would amplify.
    for (row, column) in (0..dimension).flat_map(|row| (0..row).map(move |column| (row, column))) {
        sum.column_mut(row)[column] = sum.column(column)[row];
    }
    sum
}
