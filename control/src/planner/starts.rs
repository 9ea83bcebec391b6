//! Where descents begin. Each way suits some systems, and the best result wins.

use super::{CONVERGED, Goal, Minimum, Planner, STRONG_ITERATIONS, growth, part_way};
use crate::Stopped;
use crate::policy::{Objective, Policy};
use crate::problem::Problem;
use crate::rollout::{Trajectory, roll_out};

/// The reaction is brought in by at most this many attempts, and by no smaller share than this.
const DEGREES: (usize, f64) = (40, 1e-3);

/// Meanwhile `beta` is no smaller than this.
const EASED: f64 = 1e-4;
/// An early arrival takes the ticks in which the reaction can grow an error by `e` to this power.
const EARLY: f64 = 4.0;

impl Planner<'_> {
    /// The system at rest on the target, and the policy that keeps it there.
    pub fn at_rest(&self, beta: f64) -> Result<Option<(Trajectory, Policy)>, Stopped> {
        let system = &self.problem.system;
        let Some(rest) = self.uncontrolled(&part_way(system, 0.0))? else { return Ok(None) };
        // The cost is not known yet; a share of that of moving the mean evenly is a safe guess.
        let distances = system.initial.iter().map(|y| (y - system.rule.target).abs()).sum::<f64>();
        let scale = distances.powi(2)
            / (system.rule.scope.dt * rest.controls.len() as f64).max(beta)
            / 100.0;
        let policy = self.policy(&rest, self.plain_objective(beta), scale)?;
        Ok(Some((rest, policy)))
    }

    /// Starts from the policy of the system at rest on the target.
    fn directly(&self, beta: f64) -> Result<Option<Minimum>, Stopped> {
        let objective = self.plain_objective(beta);
        let Some((rest, policy)) = self.at_rest(beta)? else { return Ok(None) };
        let first =
            self.follow(&policy, &rest, &objective.effort, 1.0, &self.problem.system.initial)?;
        drop((policy, rest));
        self.descend(
            first,
            objective,
            Goal { iterations: self.usual_iterations(), ..self.final_goal() },
        )
    }

    /// Starts without control, and lowers `beta` and `urgency` in stages.
    ///
    /// Under a strong reaction, errors on the way must count at first, or the path idles on a
    /// plateau that descent leaves only slowly. At an urgency of 1, an error costs about as much as
    /// the control that holds it still.
    fn gradually(&self, beta: f64, urgency: f64) -> Result<Option<Minimum>, Stopped> {
        let system = &self.problem.system;
        let urgency =
            urgency * system.agents() as f64 * growth(self.problem).powi(2) / system.rule.scope.dt;
        let last = Objective { curved: self.strong, ..self.plain_objective(beta) };
        let mut trajectory = self.uncontrolled(&system.initial)?;
        for stage in 0..6 {
            let eased = Objective { beta: beta.max(0.1 * 1e-2f64.powi(stage)), ..last };
            let objective = Objective { urgency: urgency * 0.1f64.powi(stage), ..eased };
            let goal = if self.strong {
                Goal { gain: 1e-4, iterations: 60, hasty: false }
            } else {
                Goal { gain: 1e-2, iterations: 8, hasty: false }
            };
            trajectory = self
                .descend(trajectory, objective, self.within_budget(goal))?
                .map(|minimum| minimum.trajectory);
        }
        self.descend(trajectory, last, self.final_goal())
    }

    /// A planner for another problem, whose iterations count as this one's.
    fn beside<'a>(&'a self, problem: &'a Problem) -> Planner<'a> {
        Planner { progress: self.progress.clone(), ..Planner::new(problem, self.watch) }
    }

    /// Starts with no reaction, where nothing can blow up, and brings it in by degrees. Each degree
    /// begins under the policy of the one before.
    fn by_degrees(&self, beta: f64) -> Result<Option<Minimum>, Stopped> {
        let eased = Objective { curved: self.strong, ..self.plain_objective(beta.max(EASED)) };
        let (mut share, mut stride, mut last) = (0.0, 0.25, None::<(Trajectory, Policy)>);
        for _ in 0..DEGREES.0 {
            let next = if last.is_some() { f64::min(share + stride, 1.0) } else { 0.0 };
            let problem = self.problem.weakened(next);
            let planner = Planner { boundaries: self.boundaries.clone(), ..self.beside(&problem) };
            let start = match &last {
                Some((around, policy)) => {
                    planner.follow(policy, around, &eased.effort, 0.0, &problem.system.initial)?
                }
                None => planner.uncontrolled(&problem.system.initial)?,
            };
            match planner
                .descend(start, eased, self.rough_goal())?
                .filter(|minimum| minimum.converged)
            {
                Some(minimum) if next == 1.0 => {
                    return self.finish(minimum.trajectory, eased.beta, beta);
                }
                Some(Minimum { trajectory, objective, .. }) => {
                    let policy = planner.policy(&trajectory, objective, eased.of(&trajectory))?;
                    (share, stride, last) = (next, 1.5 * stride, Some((trajectory, policy)));
                    self.mastered.set(share);
                }
                None if last.is_none() || stride < DEGREES.1 => break,
                None => stride = (next - share) / 3.0,
            }
        }
        Ok(None)
    }

    fn rough_goal(&self) -> Goal {
        self.within_budget(Goal {
            gain: CONVERGED,
            iterations: self.usual_iterations(),
            hasty: self.strong,
        })
    }

    /// Descends to the end of whatever valley `start` is in.
    fn polish(&self, start: Option<Trajectory>, beta: f64) -> Result<Option<Minimum>, Stopped> {
        let mut goal = Goal { hasty: self.strong, ..self.final_goal() };
        if self.is_dear() {
            (goal.gain, goal.iterations) =
                (0.1 * CONVERGED, STRONG_ITERATIONS.min(3 * goal.iterations));
        }
        self.descend(start, Objective { curved: self.strong, ..self.plain_objective(beta) }, goal)
    }

    /// Whether a strong reaction meets so large a state that few descents can be afforded.
    fn is_dear(&self) -> bool {
        self.strong && self.final_goal().iterations < STRONG_ITERATIONS
    }

    /// Lowers `eased` to `beta` in stages, from a minimum for the former.
    fn finish(
        &self,
        trajectory: Trajectory,
        mut eased: f64,
        beta: f64,
    ) -> Result<Option<Minimum>, Stopped> {
        let objective = |beta| Objective { curved: self.strong, ..self.plain_objective(beta) };
        let mut trajectory = Some(trajectory);
        while eased > 1e3 * beta {
            eased /= 1e3;
            trajectory = self
                .descend(trajectory, objective(eased), self.rough_goal())?
                .map(|minimum| minimum.trajectory);
        }
        self.polish(trajectory, beta)
    }

    /// Starts with a dash to the target and a rest there, which descent then slows to its best pace.
    fn early(&self, beta: f64) -> Result<Option<Minimum>, Stopped> {
        let ticks = (EARLY / growth(self.problem)) as usize;
        let mut short = self.problem.clone();
        short.ticks = self
            .boundaries
            .iter()
            .copied()
            .find(|&tick| tick > 0 && tick >= ticks)
            .unwrap_or(short.ticks);
        let dash = self.beside(&short).directly(beta)?;
        let Some((minimum, (rest, policy))) = dash.zip(self.at_rest(beta)?) else {
            return Ok(None);
        };
        let (objective, width) = (self.plain_objective(beta), self.problem.width());
        let steer = |segment: usize, state: &[f64], controls: &mut [f64]| {
            match minimum
                .trajectory
                .controls
                .get(self.boundaries[segment] * width..self.boundaries[segment + 1] * width)
            {
                Some(early) => controls.copy_from_slice(early),
                None => policy.segments[segment].steer(
                    &objective.effort,
                    1.0,
                    state,
                    &rest.states[segment],
                    controls,
                ),
            }
            self.check()
        };
        let start = roll_out(
            self.problem,
            &self.pattern,
            &self.boundaries,
            &self.problem.system.initial,
            steer,
        )?;
        self.polish(start, beta)
    }

    /// The best minimum found; absent if every attempt diverged.
    pub fn solve(&self, beta: f64) -> Result<Option<Minimum>, Stopped> {
        let direct = self.directly(beta)?;
        let smooth = !self.strong || self.iterations() <= self.usual_iterations() / 2;
        if smooth && direct.as_ref().is_some_and(|minimum| minimum.converged) {
            return Ok(direct);
        }
        let has_minimum =
            |found: &[Option<Minimum>]| found.iter().flatten().any(|minimum| minimum.converged);
        let mut found = vec![direct];
        if self.is_dear() {
            found.push(self.early(beta)?);
        }
        if !self.is_dear() || !has_minimum(&found) {
            for &urgency in if self.strong { &[1.0, 0.1][..] } else { &[0.0] } {
                found.push(self.gradually(beta, urgency)?);
            }
        }
        if self.strong && !self.is_dear() || !has_minimum(&found) {
            found.push(self.by_degrees(beta)?);
        }
        // Between two that are as good, prefer one that is known to be a minimum.
        let value = |minimum: &Minimum| {
            self.plain_objective(beta).of(&minimum.trajectory)
                * if minimum.converged { 1.0 } else { 1.0 + CONVERGED }
        };
        match found.into_iter().flatten().min_by(|a, b| value(a).total_cmp(&value(b))) {
            Some(best) if self.strong && !best.converged => {
                self.polish(Some(best.trajectory), beta)
            }
            best => Ok(best),
        }
    }
}
