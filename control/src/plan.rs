//! From a scenario to its controls.

use crate::planner::Planner;
use crate::problem::{Problem, Tail};
use crate::rollout::Rollout;
use crate::tail::{DIRECTIONS, EXACT_STATE};
use crate::{Feedback, Planning, Stopped, Watch, extension};
use opinet_model::links::Links;
use opinet_model::random::{Purpose, Stream};
use opinet_scenario::words::{figure, grouped};
use opinet_scenario::{Method, Scenario};

/// The controls for a scenario, and how they were found. Checkpoints store this: only ever add
/// fields.
#[derive(Clone, PartialEq, prost::Message)]
pub struct Plan {
    /// For each tick, a value for each controlled agent. Empty where agents need no plan.
    #[prost(double, repeated, tag = 1)]
    pub controls: Vec<f64>,
    /// Gauss–Newton iterations taken; 0 if the method needs no planner.
    #[prost(uint32, tag = 2)]
    pub iterations: u32,
    /// Whether they ended at a minimum.
    #[prost(bool, tag = 3)]
    pub converged: bool,
    /// What the user should know about the plan.
    #[prost(string, repeated, tag = 4)]
    pub warnings: Vec<String>,
    /// How to correct the controls, if the method is feedback.
    #[prost(message, optional, tag = 5)]
    pub feedback: Option<Feedback>,
}

/// What the planner solves for `scenario`.
pub(crate) fn problem_of(scenario: &Scenario) -> Problem {
    let links = if scenario.control.assume_perfect { &Links::default() } else { &scenario.links };
    match scenario.control.method {
        Method::Extension => extension::padded(&scenario.system, links, scenario.ticks),
        _ => Problem::new(
            scenario.system.clone(),
            links.clone(),
            scenario.ticks,
            scenario.control.limit,
        ),
    }
}

/// The controls that the scenario's method calls for.
pub fn plan(scenario: &Scenario, watch: Watch<'_>) -> Result<Plan, Stopped> {
    if !scenario.control.method.is_planned() {
        return Ok(Plan { controls: scenario.control.given.clone(), ..Plan::default() });
    }
    let (mut problem, beta) = (problem_of(scenario), scenario.control.beta);
    if problem.dimension() > EXACT_STATE {
        problem.tail = Some(Tail::new(&problem, DIRECTIONS, beta, &|| watch(Planning::default()))?);
    }
    let planner = Planner::new(&problem, watch);
    let minimum = planner.solve(problem.tail.as_ref().map_or(beta, |tail| tail.least_beta))?;
    let mut plan = Plan { iterations: planner.iterations(), ..Plan::default() };
    plan.warnings.extend(tail_warning(&problem, beta));
    let Some(minimum) = minimum else {
        plan.controls = vec![0.0; problem.ticks * scenario.system.controlled.len()];
        let limit = if problem.limit.is_some() { ", raise `control.limit`" } else { "" };
        plan.warnings.push(format!(
            "the planner did not converge: opinions diverged under every control that it tried, so the controls are zero. It could master {} times this reaction; weaken `opinion.reaction`{limit}, start nearer the target, or add to `control.agents`",
            figure(planner.mastered.get(), 2)
        ));
        return Ok(plan);
    };
    plan.converged = minimum.converged;
    if !plan.converged {
        plan.warnings.push(format!(
            "the planner did not converge in {} iterations; its best controls are used, and may not be optimal. A larger `control.beta`, a weaker reaction or more `control.agents` makes its task easier",
            plan.iterations
        ));
    }
    if scenario.control.method == Method::Feedback {
        plan.feedback = Feedback::design(&problem, &minimum, scenario, &|| planner.check())?;
    }
    let planned = largest(minimum.trajectory.errors.iter().copied());
    plan.controls = minimum.trajectory.controls;
    if scenario.control.method != Method::Feedback && planner.is_unstable() {
        let disturbed = error_after_rounding(&problem, &plan.controls);
        if disturbed > scenario.tolerance.max(10.0 * planned) {
            plan.warnings.push(format!(
                "this open-loop plan is fragile: a change to the initial opinions at the level of rounding turns its error of {planned:.1e} into {disturbed:.1e}; set `control.method` to `feedback`"
            ));
        }
    }
    if scenario.control.method == Method::Extension {
        plan.controls = extension::boundary_controls(&problem, &plan.controls);
    }
    Ok(plan)
}

fn tail_warning(problem: &Problem, beta: f64) -> Option<String> {
    let tail = problem.tail.as_ref()?;
    let raised = if tail.least_beta > beta {
        format!(
            ", and `control.beta` is raised to {:.0e}; a longer `time.horizon` would allow a smaller one",
            tail.least_beta
        )
    } else {
        ", which costs more than the optimum".to_owned()
    };
    Some(format!(
        "to plan a state of {} opinions, the controls rest for the last {} ticks{raised}",
        grouped(problem.dimension() as u64),
        grouped(tail.ticks as u64)
    ))
}

fn largest(errors: impl Iterator<Item = f64>) -> f64 {
    errors.fold(0.0, |largest, error| error.abs().max(largest))
}

/// The final error when each initial opinion is off by a few bits at its end.
fn error_after_rounding(problem: &Problem, controls: &[f64]) -> f64 {
    let (system, noise) = (&problem.system, Stream::new(0, Purpose::Initial));
    let disturb =
        |(y, agent): (&f64, u64)| y * (1.0 + 16.0 * f64::EPSILON * (0.5 + noise.uniform(agent)));
    let start: Vec<f64> = system.initial.iter().zip(0..).map(disturb).collect();
    let mut rollout = Rollout::new(problem, &start);
    if !controls.chunks(problem.width()).all(|controls| rollout.step(controls, None)) {
        return f64::INFINITY;
    }
    largest(rollout.state().iter().map(|y| y - system.rule.target))
}
