//! The checks on a scenario that need linear algebra or knowledge of the planner.

use crate::plan::problem_of;
use crate::spectrum::{self, Spectrum};
use crate::tail::EXACT_STATE;
use crate::{extension, feedback, filter, kalman};
use opinet_model::InputError;
use opinet_model::event::Action;
use opinet_model::links::LawChange;
use opinet_model::scheme::Scheme;
use opinet_scenario::{Method, Scenario};

/// The largest state, opinions in flight included, and the most controls, that are planned with a tail.
const STATE_WITH_TAIL: usize = 10_000;
const CONTROLS_WITH_TAIL: usize = 4_000_000;
/// The planner keeps a few columns for every control.
const PLANNED_CONTROLS: usize = 20_000_000;

/// Feedback keeps gains for every measurement.
const FEEDBACK_VALUES: usize = 200_000_000;

/// Measurements times the cube of the state, for which a filter takes about two minutes.
const FILTER_WORK: f64 = 3e11;

/// Refuses a scenario that cannot run, and adds warnings to one that can.
pub fn vet(scenario: &mut Scenario) -> Result<(), InputError> {
    // What keeps a rule stable is its author's to know.
    if scenario.system.rule.program.is_none() {
        check_step(scenario)?;
        scenario
            .warnings
            .extend([delay_warning(scenario), control_warning(scenario)].into_iter().flatten());
    }
    if scenario.control.method != Method::None && scenario.system.controlled.is_empty() {
        return Err(no_controlled_agents());
    }
    if scenario.control.method.is_planned() {
        check_planning(scenario)?;
    }
    Ok(())
}

fn no_controlled_agents() -> InputError {
    let problem = "only chains and grids have ends, so list the agents to control (`opinet check` suggests some), or set `control.method` to `none`";
    InputError::new("control.agents", problem)
}

fn check_step(scenario: &Scenario) -> Result<(), InputError> {
    let dt = scenario.system.rule.scope.dt;
    if dt * spectrum::bound(&scenario.system) <= 2.0 {
        return Ok(());
    }
    let spectrum = Spectrum::of(&scenario.system);
    let largest = spectrum.largest_dt();
    // The margin is for rounding in λmax, so that a dt exactly on the bound is allowed.
    if dt <= largest * (1.0 + 1e-12) {
        return Ok(());
    }
    let digits = 10f64.powi(4 - largest.log10().floor() as i32);
    let (is, lambda) = (if spectrum.exact { "is" } else { "may be" }, spectrum.lambda_max());
    let problem = format!(
        "{dt} {is} unstable on this network (λmax = {lambda:.6}); the largest safe dt is {}",
        (largest * (1.0 + 1e-12) * digits).floor() / digits
    );
    Err(InputError::new("time.dt", problem))
}

/// Instability that comes from delay is only warned of, since people study it.
fn delay_warning(scenario: &Scenario) -> Option<String> {
    let (mut links, dt) = (scenario.links.clone(), scenario.system.rule.scope.dt);
    let (mut own_delay, mut any_delay) = (0f64, false);
    let changes = scenario.events.iter().filter_map(|event| match event.action {
        Action::Links(change) => Some(change),
        _ => None,
    });
    for change in [LawChange::default()].into_iter().chain(changes) {
        links.change(&change);
        for (law, age) in
            links.laws.iter().map(|law| (law, law.mean_age())).filter(|(_, age)| age.is_finite())
        {
            any_delay |= age > 0.0;
            own_delay = own_delay.max(if law.delay_own { age } else { 0.0 });
        }
    }
    if own_delay > 0.0 {
        let largest = Spectrum::of(&scenario.system).largest_delayed_dt(own_delay);
        let bound = if scenario.system.rule.scheme == Scheme::Euler {
            " (the Levin–May bound)"
        } else {
            ""
        };
        return (dt >= largest * (1.0 - 1e-12)).then(|| {
            format!(
                "with `delay_own` and values {own_delay:.1} ticks old, opinions oscillate and grow unless dt is below {largest:.6}{bound}; it is {dt}"
            )
        });
    }
    let strength = dt * spectrum::bound(&scenario.system) / 2.0;
    (any_delay && strength > 1.0 + 1e-12).then(|| {
        format!("delay may make this network unstable, since dt times an agent's total weight is {strength:.4}; any delay is safe below 1")
    })
}

/// What may keep the chosen method from doing its job.
fn control_warning(scenario: &Scenario) -> Option<String> {
    let (system, control) = (&scenario.system, &scenario.control);
    if control.method == Method::Local && control.law.is_none() {
        let strongest = system
            .controlled
            .iter()
            .map(|&agent| system.wiring.strength(agent as usize))
            .fold(0.0, f64::max);
        let safe = 2.0 / system.rule.scope.dt - 2.0 * strongest * spectrum::coupling_slope(system);
        return (control.gain > safe).then(|| {
            format!(
                "a `control.gain` of {} may overshoot and grow; up to {safe:.4} is safe",
                control.gain
            )
        });
    }
    let observed = &control.path.as_ref()?.observed;
    let rank = kalman::observability(system, observed).filter(|&rank| rank < system.agents())?;
    Some(format!(
        "the agents in `control.observe` reveal only {rank} of the state's {} dimensions, so feedback is blind to some disturbances; observe others",
        system.agents()
    ))
}

pub(crate) fn check_planning(scenario: &Scenario) -> Result<(), InputError> {
    let refuse = |problem: String| Err(InputError::new("control.method", problem));
    let otherwise = "set `control.method` to `local` or `none`";
    if scenario.agents() > EXACT_STATE {
        return refuse(format!(
            "the planner handles up to {EXACT_STATE} agents, not {}; {otherwise}",
            scenario.agents()
        ));
    }
    if scenario.system.controlled.is_empty() {
        return Err(no_controlled_agents());
    }
    if let Some(obstacle) =
        extension::obstacle(scenario).filter(|_| scenario.control.method == Method::Extension)
    {
        return refuse(format!("`extension` cannot work here: {obstacle}; use `optimal`"));
    }
    let problem = problem_of(scenario);
    let gains = feedback::values(scenario, &problem);
    if gains > FEEDBACK_VALUES {
        let every = scenario.control.every * gains.div_ceil(FEEDBACK_VALUES) as u64;
        return Err(InputError::new(
            "control.every",
            format!(
                "the gains for so many measurements would fill gigabytes; raise it to {every} or more"
            ),
        ));
    }
    let largest =
        if scenario.control.method == Method::Optimal { STATE_WITH_TAIL } else { EXACT_STATE };
    if problem.dimension() > largest {
        return refuse(format!(
            "{} agents with values up to {} ticks old make a state of {} opinions, and the planner handles up to {largest} for this method; set `control.assume` to `perfect`, or {otherwise}",
            problem.agents(),
            problem.depth,
            problem.dimension()
        ));
    }
    let work = problem.ticks.div_ceil(scenario.control.every as usize) as f64
        * (problem.dimension() as f64).powi(3);
    if work > FILTER_WORK
        && filter::path_of(scenario, &problem)
            .is_some_and(|path| filter::has_gains(&problem, &path))
    {
        let every = (scenario.control.every as f64 * work / FILTER_WORK).ceil();
        let problem = format!(
            "a filter for so many measurements of so large a state would take many minutes; raise it to {every} or more, or use fewer agents"
        );
        return Err(InputError::new("control.every", problem));
    }
    let most =
        if problem.dimension() > EXACT_STATE { CONTROLS_WITH_TAIL } else { PLANNED_CONTROLS };
    if problem.ticks * problem.width() > most {
        return refuse(format!(
            "{} controls over {} ticks are more than the {most} values that the planner handles for this state; shorten `time.horizon`, or {otherwise}",
            problem.width(),
            problem.ticks
        ));
    }
    Ok(())
}
