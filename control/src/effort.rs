//! The price of a control, with a barrier that keeps it within its limit.

use crate::problem::Problem;

/// A step may take a control this share of the way to its limit.
const REACH: f64 = 0.98;

/// Prices a control `u` at `dt·u² − barrier·log(1 − (u/limit)²)`.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Effort {
    pub dt: f64,
    pub limit: Option<f64>,
    pub barrier: f64,
    /// The barrier in the curvature. Keeping the old one for the first step after lowering it
    /// makes that step land on the new optimum instead of far beyond the limit.
    pub stiffness: f64,
}

impl Effort {
    /// The price with no barrier.
    pub fn plain(problem: &Problem) -> Self {
        Self {
            dt: problem.system.rule.scope.dt,
            limit: problem.limit,
            barrier: 0.0,
            stiffness: 0.0,
        }
    }

    pub fn lower_barrier(&mut self, barrier: f64) {
        (self.stiffness, self.barrier) = (self.barrier.clamp(barrier, 10.0 * barrier), barrier);
    }

    pub fn price(&self, controls: &[f64]) -> f64 {
        let plain = self.dt * opinet_linalg::dot(controls, controls);
        let room =
            |limit: f64| controls.iter().map(|u| (-(u / limit).powi(2)).ln_1p()).sum::<f64>();
        plain - self.limit.map_or(0.0, |limit| self.barrier * room(limit))
    }

    /// `(a, b)` such that changing `u` by `δ` changes its price by about `(a·δ + b)² − b²`.
    #[inline]
    pub fn square(&self, u: f64) -> (f64, f64) {
        let (mut slope, mut curvature) = (self.dt * u, self.dt);
        if let Some(limit) = self.limit {
            let (above, below) = (1.0 / (limit - u), 1.0 / (limit + u));
            slope += 0.5 * self.barrier * (above - below);
            curvature += 0.5 * self.stiffness * (above * above + below * below);
        }
        (curvature.sqrt(), slope / curvature.sqrt())
    }

    /// `u + change`, stopped short of the limit.
    #[inline]
    pub fn moved(&self, u: f64, change: f64) -> f64 {
        let Some(limit) = self.limit else { return u + change };
        let moved = u + change.clamp(-REACH * (limit + u), REACH * (limit - u));
        if moved.abs() < limit { moved } else { u }
    }
}
