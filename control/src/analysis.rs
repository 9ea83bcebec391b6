//! What can be said of a scenario without running it.

use crate::kalman::{self, Linearised};
use crate::plan::problem_of;
use crate::spectrum::Spectrum;
use opinet_model::AgentIndex;
use opinet_scenario::{Method, Scenario};

/// Figures of the system linearised at the target. What is undefined or out of reach is absent.
#[derive(Debug, Clone)]
pub struct Analysis {
    /// The largest eigenvalue of the Laplacian, in size.
    pub lambda_max: Option<f64>,
    /// Its second smallest, by real part; with anchors, its smallest.
    pub lambda_2: Option<f64>,
    /// See [`crate::convergence_factor`].
    pub convergence_factor: Option<f64>,
    /// The largest whole delay of own and heard opinions that is stable at this `dt`.
    pub largest_delay: Option<u64>,
    /// The dimension of the states that feedback's measurements tell apart.
    pub observability_rank: Option<usize>,
    /// The largest `dt` that is stable without delay.
    pub largest_dt: Option<f64>,
    /// The delay of own and heard opinions, in units of time, that the continuous system can bear.
    pub delay_margin: Option<f64>,
    /// The dimension of the states that the controls can reach.
    pub kalman_rank: Option<usize>,
    /// If that is not all of them, agents that would reach all.
    pub suggested_agents: Option<Vec<AgentIndex>>,
    /// An estimate of the planner's memory.
    pub planner_bytes: u64,
}

/// Analyses a scenario, whether or not it can run.
pub fn analyse(scenario: &Scenario) -> Analysis {
    let (system, spectrum) = (&scenario.system, Spectrum::of(&scenario.system));
    let wanted = system.rule.program.is_none()
        && scenario.control.method != Method::None
        && system.agents() <= kalman::MOST_AGENTS;
    let linearised = wanted.then(|| Linearised::new(system));
    let rank = linearised.as_ref().map(|linearised| linearised.rank(&system.controlled));
    let exact = |value: f64| {
        (spectrum.exact && value.is_finite() && system.rule.program.is_none()).then_some(value)
    };
    let plans =
        scenario.control.method.is_planned() && crate::vet::check_planning(scenario).is_ok();
    // A delay exactly on the bound keeps a mode swinging for ever.
    let age = exact(spectrum.critical_age(system.rule.scope.dt))
        .filter(|_| system.rule.scope.dt < spectrum.largest_dt());
    Analysis {
        lambda_2: spectrum.lambda_2,
        convergence_factor: crate::convergence_factor(scenario),
        largest_delay: age.map(|age| (age * (1.0 - 1e-12)) as u64),
        observability_rank: scenario
            .control
            .path
            .as_ref()
            .and_then(|path| kalman::observability(system, &path.observed)),
        lambda_max: exact(spectrum.lambda_max()),
        largest_dt: Some(spectrum.largest_dt()).filter(|dt| dt.is_finite()),
        delay_margin: exact(spectrum.delay_margin()),
        kalman_rank: rank,
        suggested_agents: linearised
            .filter(|_| rank < Some(system.agents()))
            .map(|linearised| linearised.suggestion()),
        planner_bytes: if plans { planner_bytes(scenario) } else { 0 },
    }
}

/// Square matrices of the state, columns for each control, stored slopes, and feedback's gains.
fn planner_bytes(scenario: &Scenario) -> u64 {
    let problem = problem_of(scenario);
    let (state, controls) = (problem.dimension(), problem.ticks * problem.width());
    let slopes = (problem.ticks * problem.agents()).min(crate::slopes::STORED_VALUES);
    8 * (9 * state * state
        + 10 * controls
        + 2 * slopes
        + crate::feedback::values(scenario, &problem)) as u64
}
