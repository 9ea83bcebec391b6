//! Carries linear functions of the state backward in time.

use crate::problem::Problem;
use crate::slopes::{Pattern, Sample};
use opinet_linalg::Matrix;
use opinet_model::maths::vectorised;
use rayon::prelude::*;
use std::ops::Range;

/// Ticks times agents times columns, from which threads share the columns.
const SHARED_WORK: usize = 2_000_000;

/// The way back over some ticks of a trajectory.
pub(crate) struct Pullback<'a> {
    pub problem: &'a Problem,
    pub pattern: &'a Pattern,
    pub samples: &'a [f64],
    pub ticks: Range<usize>,
}

impl Pullback<'_> {
    /// Each column of `functions` is a function of the state after the last tick, and becomes the
    /// same function in terms of the state before the first. Its derivative by each control, tick
    /// by tick, goes into the top of the same column of `by_controls`.
    pub fn run(&self, functions: &mut Matrix, by_controls: &mut Matrix) {
        let (sides, work) =
            (self.pattern.chain(), self.ticks.len() * self.problem.agents() * functions.columns());
        let count = if sides.is_some() { 1 } else { 8 };
        let carry = |columns: (&mut [f64], &mut [f64])| match (
            &sides,
            columns.0.len() / self.problem.dimension(),
        ) {
            (Some(sides), _) => self.panel::<1>(
                columns,
                #[inline(always)]
                |sample, next, earlier| along_chain(sides, sample, next, &mut earlier[0]),
            ),
            (_, 1..=4) => self.panel::<4>(
                columns,
                #[inline(always)]
                |sample, next, earlier| self.step(sample, next, earlier),
            ),
            _ => self.panel::<8>(
                columns,
                #[inline(always)]
                |sample, next, earlier| self.step(sample, next, earlier),
            ),
        };
        let panels = functions.panels_mut(count).zip(by_controls.panels_mut(count));
        if work < SHARED_WORK {
            panels.for_each(carry);
        } else {
            panels.collect::<Vec<_>>().into_par_iter().for_each(carry);
        }
    }

    /// Carries up to `W` columns side by side through each stage of each tick.
    fn panel<const W: usize>(
        &self,
        (functions, by_controls): (&mut [f64], &mut [f64]),
        step: impl Fn(Sample<'_>, &[[f64; W]], &mut [Vec<[f64; W]>]),
    ) {
        let (system, agents, memory) =
            (&self.problem.system, self.problem.agents(), self.problem.memory());
        let (stages, width) = (system.rule.scheme.stages(), system.controlled.len());
        let dimension = self.problem.dimension();
        let height = by_controls.len() / (functions.len() / dimension);
        // The function's part in each row of the state; the last is spare.
        let mut rows = vec![vec![[0.0; W]; agents]; memory + 2];
        for (lane, column) in functions.chunks(dimension).enumerate() {
            rows.iter_mut().flatten().zip(column).for_each(|(cell, &value)| cell[lane] = value);
        }
        let mut slopes = vec![[0.0; W]; self.ticks.len() * width];
        // Its part in the tick's result, and in the opinions that every stage starts from.
        let (mut result, mut base) = (Vec::new(), Vec::new());
        vectorised(
            W * agents,
            #[inline(always)]
            || {
                for (count, tick) in self.ticks.clone().enumerate().rev() {
                    if stages.len() > 1 {
                        rows[0].as_flattened().clone_into(&mut result);
                        base.clear();
                        base.resize(result.len(), 0.0);
                    }
                    for (number, stage) in stages.iter().enumerate().rev() {
                        let (next, earlier) = rows.split_at_mut(1);
                        // This leaves its part in the stage's rates, over `dt`. With one stage that is as it was.
                        let offset = stages.get(number + 1).map_or(0.0, |later| later.offset);
                        for ((part, result), base) in
                            next[0].as_flattened_mut().iter_mut().zip(&result).zip(&mut base)
                        {
                            *base += *part;
                            *part = stage.weight * result + offset * *part;
                        }
                        for (slope, &agent) in
                            slopes[count * width..].iter_mut().zip(&system.controlled)
                        {
                            add(slope, 1.0, &next[0][agent as usize]);
                        }
                        step(self.pattern.sample(self.samples, tick, number), &next[0], earlier);
                        // A sample has `y` beside the rates, but all stages take that from the first row.
                        let share = f64::from(number == 0);
                        for ((cell, part), base) in earlier[0]
                            .as_flattened_mut()
                            .iter_mut()
                            .zip(next[0].as_flattened())
                            .zip(&base)
                        {
                            *cell += share * base - part;
                        }
                        if memory > 0 {
                            next[0].fill([0.0; W]);
                            rows.rotate_left(1);
                        } else {
                            rows.swap(0, 1);
                        }
                    }
                }
            },
        );
        for (lane, column) in functions.chunks_mut(dimension).enumerate() {
            column
                .iter_mut()
                .zip(rows.iter().flatten())
                .for_each(|(value, cell)| *value = cell[lane]);
            by_controls[lane * height..][..height]
                .iter_mut()
                .zip(&slopes)
                .for_each(|(value, cell)| *value = system.rule.scope.dt * cell[lane]);
        }
    }

    /// Hands the part in the next opinions to the `earlier` opinions that they are made from.
    #[inline(always)]
    fn step<const W: usize>(
        &self,
        sample: Sample<'_>,
        next: &[[f64; W]],
        earlier: &mut [Vec<[f64; W]>],
    ) {
        let Pattern { taps, starts, .. } = self.pattern;
        let mut shared = [0.0; W];
        for (&slope, part) in sample.by_mean.iter().zip(next) {
            add(&mut shared, slope, part);
        }
        let accumulate = self.problem.depth > 0;
        let fresh = earlier[0].iter_mut().zip(next).zip(sample.diagonal).zip(starts.windows(2));
        for (((cell, own), &diagonal), ends) in fresh {
            let mut sum = shared;
            if accumulate {
                add(&mut sum, 1.0, cell);
            }
            add(&mut sum, diagonal, own);
            let out = ends[0] as usize..ends[1] as usize;
            for (tap, &slope) in taps[out.clone()].iter().zip(&sample.taps[out]) {
                add(&mut sum, slope, &next[tap.listener as usize]);
            }
            *cell = sum;
        }
        let older = starts[next.len()] as usize;
        for (tap, &slope) in taps[older..].iter().zip(&sample.taps[older..]) {
            add(
                &mut earlier[tap.age as usize][tap.source as usize],
                slope,
                &next[tap.listener as usize],
            );
        }
    }
}

/// [`Pullback::step`] for one column, with the agents in the lanes of a vector. A long chain has so few
/// columns for most of its horizon that this is several times as fast.
#[inline(always)]
fn along_chain(
    [to_left, to_right]: &[Vec<f64>; 2],
    sample: Sample<'_>,
    next: &[[f64; 1]],
    earlier: &mut [[f64; 1]],
) {
    let (next, earlier, diagonal) =
        (next.as_flattened(), earlier.as_flattened_mut(), sample.diagonal);
    let last = next.len() - 1;
    earlier[0] = next[0] * diagonal[0] + next[1] * to_right[0];
    earlier[last] = next[last] * diagonal[last] + next[last - 1] * to_left[last];
    let parts = next[1..]
        .iter()
        .zip(&diagonal[1..])
        .zip(next.iter().zip(&to_left[1..]))
        .zip(next[2..].iter().zip(&to_right[1..]));
    for (cell, (((own, diagonal), (left, to_left)), (right, to_right))) in
        earlier[1..].iter_mut().zip(parts)
    {
        *cell = own * diagonal + left * to_left + right * to_right;
    }
}

#[inline(always)]
fn add<const W: usize>(sum: &mut [f64; W], factor: f64, part: &[f64; W]) {
    let (before, part) = (*sum, *part);
    *sum = std::array::from_fn(
        #[inline(always)]
        |lane| before[lane] + factor * part[lane],
    );
}
