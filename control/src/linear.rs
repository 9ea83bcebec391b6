//! The system linearised at the target: how fast it agrees by itself, and the most that control costs.

use crate::adjoint::Pullback;
use crate::planner::Planner;
use crate::problem::Problem;
use crate::rollout::roll_out;
use crate::slopes::Pattern;
use crate::spectrum::coupling_slope;
use crate::{Stopped, Watch};
use opinet_linalg::{Matrix, dot};
use opinet_model::formula::{Formula, Parameter, Role, Variable};
use opinet_model::links::Links;
use opinet_model::system::System;
use opinet_model::{Tick, limits};
use opinet_scenario::Scenario;

/// The longest state whose tick has all its eigenvalues worked out, in about a second.
pub const DECAY_STATE: usize = 1000;
/// The longest state, and the most ticks times that, for which the worst case takes a few seconds.
pub const WORST_CASE_SIZE: (usize, usize) = (400, 20_000_000);

/// Deviations from the target under `reaction`, a formula of `y` and `mean` with the slopes `a` and `b`.
fn linearised(real: &System, reaction: &str, links: &Links, ticks: Tick) -> Option<Problem> {
    let target = vec![real.rule.target; real.agents()];
    let slopes =
        |variable| real.evaluate(&real.rule.reaction.without_noise().derivative(variable), &target);
    let mut system = System {
        initial: vec![1.0; target.len()],
        parameters: vec![slopes(Variable::Y), slopes(Variable::Mean)],
        ..real.clone()
    };
    let rule = &mut system.rule;
    rule.scope.parameters =
        ["a", "b"].map(|name| Parameter { name: name.to_owned(), value: None }).into();
    rule.reaction = Formula::parse(reaction, Role::Reaction, &rule.scope).ok()?;
    rule.coupling = Formula::parse("d", Role::Coupling, &rule.scope).ok()?;
    rule.target = 0.0;
    let slope = coupling_slope(real);
    system.wiring.weights.iter_mut().for_each(|weight| *weight *= slope);
    Some(Problem::new(system, links.clone(), ticks, None)).filter(Problem::hears_all)
}

/// The factor by which the slowest disagreement shrinks in a tick, with each link at its mean age and
/// no reaction or control. Absent under a rule, over a dead link, and beyond [`DECAY_STATE`].
pub fn convergence_factor(scenario: &Scenario) -> Option<f64> {
    let system = Some(&scenario.system)
        .filter(|system| system.rule.program.is_none() && system.agents() <= DECAY_STATE)?;
    let mut problem = linearised(system, "0", &scenario.links, limits::TICKS)?;
    problem.ticks = 1;
    let (agents, dimension) =
        (problem.agents(), Some(problem.dimension()).filter(|&size| size <= DECAY_STATE)?);
    problem.system.controlled = vec![0];
    let pattern = Pattern::new(&problem);
    let run = roll_out(&problem, &pattern, &[0, 1], &problem.system.initial, |_, _, _| {
        Ok::<_, Stopped>(())
    })
    .ok()??;
    // Column `j` is entry `j` of the next state, as a function of this one.
    let mut tick = Matrix::identity(dimension);
    Pullback { problem: &problem, pattern: &pattern, samples: &run.samples, ticks: 0..1 }
        .run(&mut tick, &mut Matrix::zeros(0, dimension));

    // Where all agents are alike, they can swing together, and that is no disagreement. It is left
    // out by following only how each differs from the first.
    let others: Vec<usize> = (0..dimension).filter(|entry| entry % agents > 0).collect();
    let difference = |entry: usize| -> Vec<f64> {
        tick.column(entry)
            .iter()
            .zip(tick.column(entry - entry % agents))
            .map(|(own, first)| own - first)
            .collect()
    };
    let stays_alike = |&entry: &usize| {
        difference(entry).chunks(agents).all(|row| row.iter().sum::<f64>().abs() < 1e-12)
    };
    let mut eigenvalues;
    if others.iter().all(stays_alike) {
        let kept = |&entry: &usize| {
            difference(entry)
                .into_iter()
                .enumerate()
                .filter(|cell| cell.0 % agents > 0)
                .map(|cell| cell.1)
        };
        eigenvalues = Matrix::from_values(
            others.len(),
            others.len(),
            others.iter().flat_map(kept).collect(),
        )?
        .eigenvalues()?;
    } else {
        eigenvalues = tick.eigenvalues()?;
        if system.wiring.channels().count() == system.wiring.sources.len() {
            // Without anchors, agreement itself is kept for ever.
            eigenvalues.sort_by(|a, b| (b.0 - 1.0).hypot(b.1).total_cmp(&(a.0 - 1.0).hypot(a.1)));
            eigenvalues.pop();
        }
    }
    Some(eigenvalues.iter().map(|(re, im)| re.hypot(*im)).fold(0.0, f64::max))
}

/// The dearest initial opinions at an rms of 1 from the target.
#[derive(Debug, Clone)]
pub struct WorstCase {
    /// The cost of their optimal control, without any limit.
    pub cost: f64,
    /// Each agent's.
    pub opinions: Vec<f64>,
}

/// The worst case of the linearised system, or else why there is none.
pub fn worst_case(
    scenario: &Scenario,
    watch: Watch<'_>,
) -> Result<Result<WorstCase, &'static str>, Stopped> {
    let (system, reaction) = (&scenario.system, &scenario.system.rule.reaction);
    let (longest, most) = WORST_CASE_SIZE;
    const TOO_LARGE: &str = "the network or its horizon is too large";
    if system.rule.program.is_some() || system.controlled.is_empty() {
        return Ok(Err("it needs control of the built-in model"));
    } else if [Variable::Time, Variable::Y0].into_iter().any(|variable| reaction.uses(variable)) {
        return Ok(Err("the reaction uses `t` or `y0`"));
    } else if system.agents() > longest {
        return Ok(Err(TOO_LARGE));
    }
    let links = if scenario.control.assume_perfect { &Links::default() } else { &scenario.links };
    let linear = if system.rule.needs_mean() { "a*y + b*mean" } else { "a*y" };
    let Some(problem) = linearised(system, linear, links, scenario.ticks) else {
        return Ok(Err("a link delivers nothing"));
    };
    let planner_ticks =
        problem.ticks.max(crate::planner::segments(&problem) * problem.dimension().pow(2) / 100);
    if problem.dimension() > longest
        || planner_ticks * problem.dimension().max(10 * problem.width()) > most
    {
        return Ok(Err(TOO_LARGE));
    }
    let (planner, agents, beta) =
        (Planner::new(&problem, watch), problem.agents(), scenario.control.beta);
    const DIVERGES: &str = "the linearised system diverges under control";
    let Some((rest, policy)) = planner.at_rest(beta)? else { return Ok(Err(DIVERGES)) };
    // Only these few directions have any cost to go, and the controls are linear in them.
    let functions = &policy.segments[0].functions;
    let mut directions = Matrix::zeros(agents, 0);
    for column in (0..functions.columns()).map(|column| functions.column(column)) {
        let direction = directions.add_column();
        column.iter().enumerate().for_each(|(entry, part)| direction[entry % agents] += part);
    }
    let directions = directions.orthonormalised();
    let (effort, mut controls) =
        (planner.plain_objective(beta).effort, Matrix::zeros(rest.controls.len(), 0));
    for start in (0..directions.columns()).map(|column| directions.column(column)) {
        let Some(run) = planner.follow(&policy, &rest, &effort, 1.0, start)? else {
            return Ok(Err(DIVERGES));
        };
        controls.add_column().copy_from_slice(&run.controls);
    }
    let mut costs = Matrix::zeros(controls.columns(), controls.columns());
    costs.add_product(effort.dt * agents as f64, &controls, &controls);
    let Some((squared, mix)) = costs.leading_eigenpair() else {
        return Ok(Err("no control is worth its cost"));
    };
    let mut opinions = vec![0.0; agents];
    directions.subtract_combination(&mix, &mut opinions);
    // Its mirror image costs the same, so take the one that begins above the target.
    let sign = opinions.iter().find(|y| y.abs() > 1e-6).map_or(1.0, |y| y.signum());
    let scale = sign * (agents as f64 / dot(&opinions, &opinions)).sqrt();
    Ok(Ok(WorstCase {
        cost: squared.sqrt(),
        opinions: opinions.iter().map(|y| system.rule.target + scale * y).collect(),
    }))
}
