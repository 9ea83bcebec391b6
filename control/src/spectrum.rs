//! The eigenvalues of a network's Laplacian, as far as stability depends on them.

use opinet_linalg::{Matrix, dot};
use opinet_model::formula::Variable;
use opinet_model::random::{Purpose, Stream};
use opinet_model::scheme::Scheme;
use opinet_model::system::System;
use std::f64::consts::{FRAC_PI_2, PI};

/// Up to this many agents, all eigenvalues are computed.
pub const DENSE_AGENTS: usize = 500;
/// On a long chain, the hardest case, this many steps find λmax to about five digits.
const LANCZOS_STEPS: usize = 300;

/// The eigenvalues that decide stability, for the coupling linearised at agreement.
#[derive(Debug)]
pub(crate) struct Spectrum {
    /// As `(real, imaginary)`, without those that are zero.
    eigenvalues: Vec<(f64, f64)>,
    /// False for a large directed network, where only Gershgorin's bound is known.
    pub exact: bool,
    /// The real part of the slowest mode but agreement; absent unless all eigenvalues were computed.
    pub lambda_2: Option<f64>,
    scheme: Scheme,
}

/// The slope of the coupling at agreement; 0 where that has no meaning for stability.
pub(crate) fn coupling_slope(system: &System) -> f64 {
    let slope = system.rule.coupling.derivative(Variable::D).at(&[]);
    if slope.is_finite() { slope } else { 0.0 }
}

/// Gershgorin's bound on the size of any eigenvalue, which costs next to nothing.
pub(crate) fn bound(system: &System) -> f64 {
    let strongest =
        (0..system.agents()).map(|agent| system.wiring.strength(agent)).fold(0.0, f64::max);
    2.0 * coupling_slope(system).max(0.0) * strongest
}

impl Spectrum {
    pub fn of(system: &System) -> Self {
        let (slope, bound) = (coupling_slope(system).max(0.0), bound(system));
        let scheme = system.rule.scheme;
        let matrix = match system.agents() {
            0..=DENSE_AGENTS => Some(laplacian(system)),
            _ => is_symmetric(system).then(|| lanczos(system)),
        };
        let Some(found) = matrix.and_then(|matrix| matrix.eigenvalues()) else {
            return Self { eigenvalues: vec![(bound, 0.0)], exact: false, lambda_2: None, scheme };
        };
        let mut eigenvalues: Vec<_> =
            found.into_iter().map(|(re, im)| (slope * re, slope * im)).collect();
        eigenvalues.sort_by(|a, b| a.0.total_cmp(&b.0));
        let is_free = system.wiring.channels().count() == system.wiring.sources.len();
        let slowest =
            Some(eigenvalues[usize::from(is_free)].0).filter(|_| system.agents() <= DENSE_AGENTS);
        let lambda_2 = slowest.map(|re| if re.abs() > 1e-14 * bound { re } else { 0.0 });
        eigenvalues.retain(|&(re, _)| re > 1e-9 * bound);
        Self { eigenvalues, exact: true, lambda_2, scheme }
    }

    /// The largest size of an eigenvalue.
    pub fn lambda_max(&self) -> f64 {
        self.eigenvalues.iter().map(|(re, im)| re.hypot(*im)).fold(0.0, f64::max)
    }

    /// The largest `dt` with which a tick amplifies no mode. If the eigenvalues are real, that is
    /// `2/λmax` for Euler's step and `2.785/λmax` for Runge and Kutta's.
    pub fn largest_dt(&self) -> f64 {
        self.least(|re, im| match self.scheme {
            Scheme::Euler => 2.0 * re / (re * re + im * im),
            // Gershgorin's disc fits into that scheme's region up to the same bound.
            _ => last_where(3.0 / re.hypot(im), |dt| self.damps((-dt * re, -dt * im))),
        })
    }

    fn damps(&self, step: (f64, f64)) -> bool {
        let (re, im) = self.scheme.amplification(step);
        re * re + im * im <= 1.0
    }

    /// The age of own and heard opinions, in ticks of `dt`, at which the first mode stops shrinking.
    pub fn critical_age(&self, dt: f64) -> f64 {
        // A mode that turns by `ω` in a tick sees its rate turned by `ω` for each tick of age.
        self.least(|re, im| {
            let turned =
                |angle: f64| (-dt * re.hypot(im) * angle.cos(), dt * re.hypot(im) * angle.sin());
            let angle = last_where(PI, |angle| self.damps(turned(angle)));
            let (across, up) = self.scheme.amplification(turned(angle));
            (angle - im.atan2(re).abs())
                / up.atan2(across).rem_euclid(2.0 * PI).max(f64::MIN_POSITIVE)
        })
    }

    /// The delay of own and heard opinions that the continuous system can bear: `π/(2·λmax)` if the
    /// eigenvalues are real.
    pub fn delay_margin(&self) -> f64 {
        self.least(|re, im| (FRAC_PI_2 - im.atan2(re).abs()) / re.hypot(im))
    }

    /// The largest `dt` when own and heard opinions are `age` ticks old. For Euler's step and real
    /// eigenvalues this is Levin and May's `2·sin(π/(4·age + 2))/λmax`.
    pub fn largest_delayed_dt(&self, age: f64) -> f64 {
        match self.largest_dt() {
            f64::INFINITY => f64::INFINITY,
            most => last_where(most, |dt| self.critical_age(dt) > age),
        }
    }

    fn least(&self, of: impl Fn(f64, f64) -> f64) -> f64 {
        self.eigenvalues.iter().map(|&(re, im)| of(re, im)).fold(f64::INFINITY, f64::min)
    }
}

/// The end of the stretch from 0 on, and below `most`, over which `holds`.
pub(crate) fn last_where(most: f64, holds: impl Fn(f64) -> bool) -> f64 {
    (1..60).fold(0.0, |found, halvings| {
        let further = found + most * 0.5f64.powi(halvings);
        if holds(further) { further } else { found }
    })
}

fn laplacian(system: &System) -> Matrix {
    let mut matrix = Matrix::zeros(system.agents(), system.agents());
    for (link, listener, source) in system.wiring.links() {
        matrix.column_mut(listener)[listener] += system.wiring.weights[link];
        if source < system.agents() {
            matrix.column_mut(source)[listener] -= system.wiring.weights[link];
        }
    }
    matrix
}

fn is_symmetric(system: &System) -> bool {
    let wiring = &system.wiring;
    let sorted = |flip: bool| {
        let ends = |listener: usize, source: usize| {
            if flip { (source as u32, listener as u32) } else { (listener as u32, source as u32) }
        };
        let mut links: Vec<_> = wiring
            .channels()
            .map(|(link, a, b)| (ends(a, b), wiring.weights[link].to_bits()))
            .collect();
        links.sort_unstable();
        links
    };
    sorted(false) == sorted(true)
}

/// A small tridiagonal matrix whose extreme eigenvalues approach those of the Laplacian.
fn lanczos(system: &System) -> Matrix {
    let (wiring, agents) = (&system.wiring, system.agents());
    let start = Stream::new(0, Purpose::Network);
    let mut next: Vec<f64> = (0..agents as u64).map(|agent| start.uniform(agent) - 0.5).collect();
    let (mut current, mut matrix) =
        (vec![0.0; agents], Matrix::zeros(LANCZOS_STEPS, LANCZOS_STEPS));
    for step in 0..LANCZOS_STEPS {
        let norm = dot(&next, &next).sqrt();
        if step > 0 {
            if norm <= 1e-12 * matrix.column(0)[0] {
                break;
            }
            (matrix.column_mut(step)[step - 1], matrix.column_mut(step - 1)[step]) = (norm, norm);
        }
        next.iter_mut().for_each(|value| *value /= norm);
        std::mem::swap(&mut current, &mut next);
        for (agent, value) in next.iter_mut().enumerate() {
            let heard = |link: usize| current.get(wiring.sources[link] as usize).unwrap_or(&0.0);
            let pull: f64 = wiring
                .links_of(agent)
                .map(|link| wiring.weights[link] * (current[agent] - heard(link)))
                .sum();
            *value = pull - norm * *value;
        }
        let diagonal = dot(&next, &current);
        next.iter_mut().zip(&current).for_each(|(value, current)| *value -= diagonal * current);
        matrix.column_mut(step)[step] = diagonal;
    }
    matrix
}
