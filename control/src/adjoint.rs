//! Carries linear functions of the state backward in time.

use crate::problem::Problem;
use crate::slopes::{Pattern, Sample};
use opinet_linalg::Matrix;
use opinet_model::maths::vectorised;
use std::ops::Range;

/// One backward sweep over some ticks of a trajectory.
pub(crate) struct Sweep<'a> {
    pub problem: &'a Problem,
    pub pattern: &'a Pattern,
    pub samples: &'a [f64],
    pub ticks: Range<usize>,
}

impl Sweep<'_> {
    /// Each column of `functions` is a function of the state after the last tick, and becomes the
    /// same function in terms of the state before the first. Its derivative by each control, tick
    /// by tick, goes into the top of the same column of `by_controls`.
    pub fn run(&self, functions: &mut Matrix, by_controls: &mut Matrix) {
        if let Some(sides) = self.pattern.chain() {
            return (0..functions.columns()).for_each(|column| {
                self.along_chain(
                    &sides,
                    functions.column_mut(column),
                    by_controls.column_mut(column),
                )
            });
        }
        let mut first = 0;
        while first < functions.columns() {
            first += match functions.columns() - first {
                1..=4 => self.panel::<4>(functions, by_controls, first),
                _ => self.panel::<8>(functions, by_controls, first),
            };
        }
    }

    /// Sweeps one column with the agents in the lanes of a vector. A long chain has so few columns
    /// for most of its horizon that this is several times as fast as a panel.
    fn along_chain(
        &self,
        [to_left, to_right]: &[Vec<f64>; 2],
        function: &mut [f64],
        by_controls: &mut [f64],
    ) {
        let (system, agents) = (&self.problem.system, function.len());
        let mut next = [&[0.0], &*function, &[0.0]].concat();
        let mut earlier = next.clone();
        vectorised(
            agents,
            #[inline(always)]
            || {
                for (tick, slopes) in
                    self.ticks.clone().zip(by_controls.chunks_mut(system.controlled.len())).rev()
                {
                    for (slope, &agent) in slopes.iter_mut().zip(&system.controlled) {
                        *slope = system.rule.scope.dt * next[agent as usize + 1];
                    }
                    let diagonal = self.pattern.sample(self.samples, tick).diagonal;
                    let parts = next[1..]
                        .iter()
                        .zip(diagonal)
                        .zip(next.iter().zip(to_left))
                        .zip(next[2..].iter().zip(to_right));
                    for (cell, (((own, diagonal), (left, to_left)), (right, to_right))) in
                        earlier[1..].iter_mut().zip(parts)
                    {
                        *cell = own * diagonal + left * to_left + right * to_right;
                    }
                    std::mem::swap(&mut next, &mut earlier);
                }
            },
        );
        function.copy_from_slice(&next[1..=agents]);
    }

    /// Sweeps up to `W` columns side by side in the lanes of a vector, whatever the network's shape.
    fn panel<const W: usize>(
        &self,
        functions: &mut Matrix,
        by_controls: &mut Matrix,
        first: usize,
    ) -> usize {
        let (system, agents, depth) =
            (&self.problem.system, self.problem.agents(), self.problem.depth);
        let lanes = W.min(functions.columns() - first);
        // Row `a` is the function's part in the opinions that are `a` ticks old; the last is spare.
        let mut rows = vec![vec![[0.0; W]; agents]; depth + 2];
        for lane in 0..lanes {
            rows.iter_mut()
                .flatten()
                .zip(functions.column(first + lane))
                .for_each(|(cell, &value)| cell[lane] = value);
        }
        let mut slopes = vec![[0.0; W]; self.ticks.len() * system.controlled.len()];
        vectorised(
            W * agents,
            #[inline(always)]
            || {
                for (tick, slopes) in
                    self.ticks.clone().zip(slopes.chunks_mut(system.controlled.len())).rev()
                {
                    let (next, earlier) = rows.split_at_mut(1);
                    for (slope, &agent) in slopes.iter_mut().zip(&system.controlled) {
                        *slope = next[0][agent as usize];
                    }
                    self.step(self.pattern.sample(self.samples, tick), &next[0], earlier);
                    if depth > 0 {
                        next[0].fill([0.0; W]);
                    }
                    rows.rotate_left(1);
                }
            },
        );
        for lane in 0..lanes {
            functions
                .column_mut(first + lane)
                .iter_mut()
                .zip(rows.iter().flatten())
                .for_each(|(value, cell)| *value = cell[lane]);
            let column = by_controls.column_mut(first + lane);
            column
                .iter_mut()
                .zip(&slopes)
                .for_each(|(value, cell)| *value = system.rule.scope.dt * cell[lane]);
        }
        lanes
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

#[inline(always)]
fn add<const W: usize>(sum: &mut [f64; W], factor: f64, part: &[f64; W]) {
    let (before, part) = (*sum, *part);
    *sum = std::array::from_fn(
        #[inline(always)]
        |lane| before[lane] + factor * part[lane],
    );
}
