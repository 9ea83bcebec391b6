//! How a tick advances time: Euler's step, or the classical Runge–Kutta step in four stages.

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
