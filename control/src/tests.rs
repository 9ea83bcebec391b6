use crate::Stopped;
use crate::adjoint::Pullback;
use crate::planner::Planner;
use crate::problem::{Problem, Tail};
use crate::rollout::{Rollout, roll_out};
use crate::slopes::Pattern;
use opinet_linalg::{Matrix, dot};
use opinet_scenario::{Scenario, Source};
use std::path::Path;

fn scenario(text: &str) -> Scenario {
    Source::parse("test", text, Path::new("")).unwrap().resolve().unwrap()
}

/// Compares the adjoint's gradient of `|errors|²/2` with central differences, for every control.
fn assert_gradient(text: &str) {
    for scheme in ["euler", "rk4"] {
        assert_gradient_of(&format!(
            "time = {{ horizon = 12, dt = 0.5, scheme = '{scheme}' }}\n{text}"
        ));
    }
}

fn assert_gradient_of(text: &str) {
    let problem = crate::plan::problem_of(&scenario(text));
    let pattern = Pattern::new(&problem);
    let run = |controls: &[f64]| {
        let steer = |_, _: &[f64], out: &mut [f64]| {
            out.copy_from_slice(controls);
            Ok::<_, Stopped>(())
        };
        roll_out(&problem, &pattern, &[0, problem.ticks], &problem.system.initial, steer)
            .unwrap()
            .unwrap()
    };
    let controls: Vec<f64> =
        (0..problem.ticks * problem.width()).map(|at| 0.1 * (at as f64).sin()).collect();
    let trajectory = run(&controls);
    let mut function =
        Matrix::from_values(problem.dimension(), 1, trajectory.errors.clone()).unwrap();
    let mut gradient = Matrix::zeros(controls.len(), 1);
    Pullback {
        problem: &problem,
        pattern: &pattern,
        samples: &trajectory.samples,
        ticks: 0..problem.ticks,
    }
    .run(&mut function, &mut gradient);
    for (at, slope) in gradient.column(0).iter().enumerate() {
        let value = |change: f64| {
            let mut moved = controls.clone();
            moved[at] += change;
            let errors = run(&moved).errors;
            dot(&errors, &errors) / 2.0
        };
        let measured = (value(1e-5) - value(-1e-5)) / 2e-5;
        assert!(
            (slope - measured).abs() < 1e-8 && measured != 0.0,
            "{text}: control {at}: {slope} against {measured}"
        );
    }
}

#[test]
fn the_gradient_agrees_with_finite_differences() {
    assert_gradient("network.agents = 6");
    assert_gradient(
        "network.agents = 4\nlinks = { delay = 5, timeout = 1 }\nopinion.reaction = 'y*sin(t)/9'",
    );
    assert_gradient("network = { agents = 37, weight = '(1 + x)/6', ends = 'anchored' }");
    assert_gradient("network.agents = 21\nopinion.reaction = 'y*exp(-y^2)*x'");
    assert_gradient(
        "network = { agents = 5, ends = 'anchored' }\nlinks = { delay = 1, jitter = 2 }",
    );
    assert_gradient(
        "network.agents = 5\nlinks = { delay = 2, delay_own = true }\nopinion.coupling = 'sin(d)'",
    );
    assert_gradient(
        "network = { rows = 2, columns = 3, weight = 'x/4' }\nopinion.reaction = 'y*sin(mean)'",
    );
}

#[test]
fn a_watcher_can_stop_the_planner() {
    let stop_at_two =
        |planning: crate::Planning| if planning.iteration < 2 { Ok(()) } else { Err(Stopped) };
    assert_eq!(crate::plan(&scenario(""), &stop_at_two), Err(Stopped));
}

#[test]
fn a_tail_lets_few_mixtures_settle_the_whole_state() {
    let scenario = scenario(
        "network.agents = 8\nlinks.delay = 40\ntime.horizon = 30000\nopinion.reaction = 0",
    );
    let (mut problem, beta) = (crate::plan::problem_of(&scenario), scenario.control.beta);
    let cost_and_error = |problem: &Problem| {
        let minimum = Planner::new(problem, &|_| Ok(())).solve(beta).unwrap().unwrap();
        let (controls, mut rollout) =
            (minimum.trajectory.controls, Rollout::new(problem, &problem.system.initial));
        assert!(
            minimum.converged && controls.chunks(2).all(|controls| rollout.step(controls, None))
        );
        (dot(&controls, &controls).sqrt(), dot(&rollout.state(), &rollout.state()).sqrt())
    };
    let (optimum, _) = cost_and_error(&problem);
    let tail = Tail::new(&problem, 40, beta, &|| Ok(())).unwrap();
    assert!(tail.least_beta == beta && tail.mixtures.columns() < problem.dimension() / 5);
    problem.tail = Some(tail);
    let (cost, error) = cost_and_error(&problem);
    assert!(error < 1e-8 && (optimum..1.2 * optimum).contains(&cost), "{error}, {cost}, {optimum}");

    (problem.ticks, problem.tail) = (1000, None);
    let short = Tail::new(&problem, 40, beta, &|| Ok(())).unwrap();
    assert!(short.ticks == 250 && short.least_beta > 1e-6);
}
