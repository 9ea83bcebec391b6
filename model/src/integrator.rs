//! Takes a tick of the built-in model, stage by stage.

use crate::buffer::Buffer;
use crate::kernel::{Kernel, Now, has_diverged};
use crate::maths::vectorised;
use crate::scheme::Scheme;
use crate::system::System;

/// Takes the stages of a system's ticks. Agents and the planner both step through this.
#[derive(Debug)]
pub struct Integrator {
    kernel: Kernel,
    rates: Buffer,
    /// The weighted rates of the tick's stages so far.
    sums: Buffer,
}

impl Integrator {
    /// Lays out `system` for stepping.
    pub fn new(system: System) -> Self {
        let room =
            Buffer::zeros(if system.rule.scheme == Scheme::Euler { 0 } else { system.agents() });
        Self { kernel: Kernel::new(system), rates: room.clone(), sums: room }
    }

    /// The system that this steps.
    pub fn system(&self) -> &System {
        self.kernel.system()
    }

    /// Takes a stage of the tick that began with `opinions`. It writes the values of the next stage
    /// or, after the last, the next opinions, and tells whether any has diverged.
    #[inline]
    pub fn stage(
        &mut self,
        stage: usize,
        opinions: &[f64],
        now: Now<'_>,
        next: &mut [f64],
    ) -> bool {
        let (stages, dt) = (self.system().rule.scheme.stages(), self.system().rule.scope.dt);
        if stages.len() == 1 {
            return self.kernel.step(now, next);
        }
        self.kernel.rates(now, &mut self.rates);
        let (weight, later) = (stages[stage].weight, stages.get(stage + 1));
        let step = later.map_or(dt, |later| later.offset * dt);
        vectorised(
            next.len(),
            #[inline(always)]
            || {
                let mut within = true;
                for (((next, y), rate), sum) in
                    next.iter_mut().zip(opinions).zip(&*self.rates).zip(&mut *self.sums)
                {
                    *sum = if stage == 0 { 0.0 } else { *sum } + weight * rate;
                    *next = y + step * if later.is_some() { *rate } else { *sum };
                    within &= !has_diverged(*next);
                }
                !within
            },
        )
    }
}
