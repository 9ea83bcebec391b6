//! How a tick advances time: Euler's step, or the classical Runge–Kutta step in four stages.

use crate::kernel::{Kernel, Now, has_diverged};
use crate::system::System;

/// One evaluation of the agents' rates within a tick, after an exchange of its own.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Stage {
    /// How far into the tick it is, as a share. It starts from the tick's opinions plus this share
    /// of a step at the rates of the stage before.
    pub offset: f64,
    /// Its rates' share in the tick's step.
    pub weight: f64,
}

/// `time.scheme`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Scheme {
    /// First order.
    #[default]
    Euler,
    /// Fourth order.
    Rk4,
}

impl Scheme {
    /// The stages of a tick, in order.
    pub fn stages(self) -> &'static [Stage] {
        const RK4: [Stage; 4] = [
            Stage { offset: 0.0, weight: 1.0 / 6.0 },
            Stage { offset: 0.5, weight: 1.0 / 3.0 },
            Stage { offset: 0.5, weight: 1.0 / 3.0 },
            Stage { offset: 1.0, weight: 1.0 / 6.0 },
        ];
        match self {
            Scheme::Euler => &[Stage { offset: 0.0, weight: 1.0 }],
            Scheme::Rk4 => &RK4,
        }
    }

    /// The factor by which a tick multiplies `y` where `y' = λ·y`, given `dt·λ`. Both are complex,
    /// as `(real, imaginary)`.
    pub fn amplification(self, (re, im): (f64, f64)) -> (f64, f64) {
        let (mut change, mut sum) = ((0.0, 0.0), (1.0, 0.0));
        for Stage { offset, weight } in self.stages() {
            let at = (1.0 + offset * change.0, offset * change.1);
            change = (re * at.0 - im * at.1, re * at.1 + im * at.0);
            sum = (sum.0 + weight * change.0, sum.1 + weight * change.1);
        }
        sum
    }
}

/// Takes the stages of a system's ticks. Agents and the planner both step through this.
#[derive(Debug)]
pub struct Integrator {
    kernel: Kernel,
    rates: Vec<f64>,
    /// The weighted rates of the tick's stages so far.
    sums: Vec<f64>,
}

impl Integrator {
    /// Lays out `system` for stepping.
    pub fn new(system: System) -> Self {
        let room = vec![0.0; if system.rule.scheme == Scheme::Euler { 0 } else { system.agents() }];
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
        if stage == 0 {
            self.sums.fill(0.0);
        }
        self.sums
            .iter_mut()
            .zip(&self.rates)
            .for_each(|(sum, rate)| *sum += stages[stage].weight * rate);
        let (step, rates) =
            stages.get(stage + 1).map_or((dt, &self.sums), |next| (next.offset * dt, &self.rates));
        let mut diverged = false;
        for ((next, y), rate) in next.iter_mut().zip(opinions).zip(rates) {
            *next = y + step * rate;
            diverged |= has_diverged(*next);
        }
        diverged
    }
}
