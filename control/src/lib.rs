//! The planner, feedback, and the analysis of a scenario.
//!
//! This crate is internal to opinet and has no stable API.

mod adjoint;
mod analysis;
mod effort;
mod extension;
mod feedback;
mod filter;
mod kalman;
mod linear;
mod observer;
mod plan;
mod planner;
mod policy;
mod problem;
mod rollout;
mod slopes;
mod spectrum;
mod tail;
#[cfg(test)]
mod tests;
mod vet;

pub use analysis::{Analysis, analyse};
pub use feedback::Feedback;
pub use linear::{DECAY_STATE, WorstCase, convergence_factor, worst_case};
pub use observer::{Belief, Observer};
pub use plan::{Plan, plan};
pub use spectrum::DENSE_AGENTS;
pub use vet::vet;

/// How far planning has come.
#[derive(Debug, Clone, Copy, Default)]
pub struct Planning {
    /// The Gauss–Newton iteration under way.
    pub iteration: u32,
    /// The final rms error of the best controls so far.
    pub rms: f64,
}

/// Is told often how far planning has come, and may stop it.
pub type Watch<'a> = &'a dyn Fn(Planning) -> Result<(), Stopped>;

/// Planning was stopped by its watcher.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("planning was interrupted")]
pub struct Stopped;
