//! Plans a state that is too large for square matrices.
//!
//! The controls rest for the last ticks of the horizon. In those, all but a few hundred directions
//! of the state die away by themselves, so that many random mixtures of the final errors say all
//! that there is to say about them. The backward pass starts from those mixtures, and never has
//! more columns.

use crate::Stopped;
use crate::adjoint::Pullback;
use crate::problem::{LONGEST_SHARE, Problem, Tail};
use crate::rollout::roll_out;
use crate::slopes::Pattern;
use opinet_linalg::Matrix;
use opinet_model::random::{Purpose, Stream};
use std::sync::Arc;

/// The largest state that is planned without a tail.
pub(crate) const EXACT_STATE: usize = 5_000;
/// The directions that may outlast the tail. Half as many mixtures again measure them fairly.
pub(crate) const DIRECTIONS: usize = 800;

impl Tail {
    /// The shortest tail that leaves no more than `directions` which matter under `beta`, or else
    /// the longest. It is found for the system at rest on the target.
    pub fn new(
        problem: &Problem,
        directions: usize,
        beta: f64,
        check: &dyn Fn() -> Result<(), Stopped>,
    ) -> Result<Self, Stopped> {
        let (pattern, end) = (Pattern::new(problem), problem.ticks);
        let target = vec![problem.system.rule.target; problem.agents()];
        let rest = roll_out(problem, &pattern, &[0, end], &target, |_, _, _| check())?;
        let mut tail = Self {
            ticks: 0,
            mixtures: Arc::new(mixtures(problem.dimension(), directions * 3 / 2)),
            least_beta: beta,
        };
        let Some(rest) = rest else { return Ok(tail) };
        let mut probes = mixtures(problem.dimension(), directions);
        loop {
            check()?;
            let longer =
                (tail.ticks * 5 / 4).max(16 * (problem.depth + 1)).min(end / LONGEST_SHARE);
            Pullback {
                problem,
                pattern: &pattern,
                samples: &rest.samples,
                ticks: end - longer..end - tail.ticks,
            }
            .run(&mut probes, &mut Matrix::zeros(0, directions));
            // What the last probe adds to the others estimates all that lies beyond their number.
            let left_out = probes.distance_of_last_column().powi(2) * directions as f64;
            (tail.ticks, tail.least_beta) = (longer, left_out.max(beta));
            if left_out <= beta || longer == end / LONGEST_SHARE {
                return Ok(tail);
            }
        }
    }
}

/// Columns of random signs, the same in every run.
fn mixtures(rows: usize, columns: usize) -> Matrix {
    let (mut matrix, size) = (Matrix::zeros(rows, columns), (columns as f64).sqrt().recip());
    for (values, column) in matrix.panels_mut(1).zip(0..) {
        let draws = Stream::new(0, Purpose::Initial).at(column);
        for (value, row) in values.iter_mut().zip(0..) {
            *value = size.copysign(draws.uniform(row) - 0.5);
        }
    }
    matrix
}
