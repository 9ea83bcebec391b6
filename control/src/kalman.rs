//! The Kalman rank of the system linearised at the target, computed exactly.
//!
//! In floating point the Krylov matrix `[B, AB, A²B, …]` is too ill-conditioned to tell its rank.
//! Here each coefficient is read as the simplest fraction within rounding, such as 1/3, and the
//! elimination runs modulo a 61-bit prime. That has no rounding at all, and gives a rank too low
//! only if the prime happens to divide a pivot.

use crate::spectrum::coupling_slope;
use opinet_model::AgentIndex;
use opinet_model::formula::{Formula, Variable};
use opinet_model::system::System;

const PRIME: u64 = (1 << 61) - 1;
/// The work grows as the cube of the agents.
pub(crate) const MOST_AGENTS: usize = 1500;
/// Up to this many agents, a suggestion is pruned of those that it can do without.
const PRUNED_AGENTS: usize = 250;

fn add(a: u64, b: u64) -> u64 {
    if a + b >= PRIME { a + b - PRIME } else { a + b }
}

fn multiply(a: u64, b: u64) -> u64 {
    let product = u128::from(a) * u128::from(b);
    add(product as u64 & PRIME, (product >> 61) as u64)
}

fn power(base: u64, exponent: u64) -> u64 {
    if exponent == 0 { 1 } else { opinet_model::maths::multiply_out(base, exponent, multiply) }
}

/// The first convergent of `value`'s continued fraction that is within rounding of it.
fn residue(value: f64) -> u64 {
    if !value.is_normal() {
        return 0;
    }
    // Since 2^61 is 1 here, a power of two can be split off whatever its size.
    let exponent = value.abs().log2().floor();
    let mantissa = value.abs() / exponent.exp2();
    let (mut fraction, mut before, mut rest) = ((1u64, 0u64), (0, 1), mantissa);
    while fraction.1 == 0
        || (fraction.0 as f64 / fraction.1 as f64 - mantissa).abs() > 1e-13
            && fraction.1 < 1 << 30
            && rest < 1e9
    {
        let whole = rest as u64;
        (before, fraction) =
            (fraction, (whole * fraction.0 + before.0, whole * fraction.1 + before.1));
        rest = rest.fract().recip();
    }
    let size = multiply(
        multiply(fraction.0, power(fraction.1, PRIME - 2)),
        1 << (exponent as i64).rem_euclid(61),
    );
    if value < 0.0 { PRIME - size } else { size }
}

/// The linearised system's matrix.
pub(crate) struct Linearised<'a> {
    system: &'a System,
    weights: Vec<u64>,
    by_own: Vec<u64>,
    by_sum: Vec<u64>,
    /// Whether it stands for its transpose, whose controls are this one's measurements.
    transposed: bool,
}

/// The states that some controls can reach, in echelon form: each vector with its pivot.
#[derive(Default)]
struct Span(Vec<(usize, Vec<u64>)>);

/// The dimension of the states that measuring `observed` tells apart, unless the system is too large.
pub(crate) fn observability(system: &System, observed: &[AgentIndex]) -> Option<usize> {
    match system.agents() {
        agents if agents == observed.len() => Some(agents),
        agents => (agents <= MOST_AGENTS)
            .then(|| Linearised { transposed: true, ..Linearised::new(system) }.rank(observed)),
    }
}

impl<'a> Linearised<'a> {
    pub fn new(system: &'a System) -> Self {
        let target = vec![system.rule.target; system.agents()];
        let slopes = |slope: Formula, scale: f64| {
            system.evaluate(&slope, &target).iter().map(|slope| residue(slope * scale)).collect()
        };
        let coupling = residue(coupling_slope(system));
        Self {
            system,
            transposed: false,
            weights: system
                .wiring
                .weights
                .iter()
                .map(|&weight| multiply(coupling, residue(weight)))
                .collect(),
            by_own: slopes(system.rule.reaction.derivative(Variable::Y), 1.0),
            by_sum: slopes(
                system.rule.reaction.derivative(Variable::Mean),
                1.0 / target.len() as f64,
            ),
        }
    }

    fn apply_transposed(&self, vector: &[u64]) -> Vec<u64> {
        let sum = vector
            .iter()
            .zip(&self.by_sum)
            .fold(0, |sum, (&value, &slope)| add(sum, multiply(value, slope)));
        let mut result: Vec<u64> = vector
            .iter()
            .zip(&self.by_own)
            .map(|(&value, &slope)| add(sum, multiply(value, slope)))
            .collect();
        for (link, listener, source) in self.system.wiring.links() {
            let pull = multiply(self.weights[link], vector[listener]);
            result[listener] = add(result[listener], PRIME - pull);
            if let Some(heard) = result.get_mut(source) {
                *heard = add(*heard, pull);
            }
        }
        result
    }

    fn apply(&self, vector: &[u64]) -> Vec<u64> {
        if self.transposed {
            return self.apply_transposed(vector);
        }
        let (wiring, sum) =
            (&self.system.wiring, vector.iter().fold(0, |sum, &value| add(sum, value)));
        let entry = |agent: usize| {
            let own =
                add(multiply(self.by_own[agent], vector[agent]), multiply(self.by_sum[agent], sum));
            wiring.links_of(agent).fold(own, |entry, link| {
                let heard = vector.get(wiring.sources[link] as usize).copied().unwrap_or(0);
                add(entry, multiply(self.weights[link], add(heard, PRIME - vector[agent])))
            })
        };
        (0..vector.len()).map(entry).collect()
    }

    /// Adds all that a control on `agent` reaches, and tells whether that is anything new.
    fn extend(&self, span: &mut Span, agent: AgentIndex) -> bool {
        let before = span.0.len();
        let mut vector = vec![0; self.system.agents()];
        vector[agent as usize] = 1;
        loop {
            for (pivot, known) in &span.0 {
                if vector[*pivot] != 0 {
                    let factor = PRIME - vector[*pivot];
                    vector[*pivot..]
                        .iter_mut()
                        .zip(&known[*pivot..])
                        .for_each(|(value, &known)| *value = add(*value, multiply(factor, known)));
                }
            }
            let Some(pivot) = vector.iter().position(|&value| value != 0) else {
                return span.0.len() > before;
            };
            let inverse = power(vector[pivot], PRIME - 2);
            vector.iter_mut().for_each(|value| *value = multiply(*value, inverse));
            let next = self.apply(&vector);
            span.0.push((pivot, std::mem::replace(&mut vector, next)));
        }
    }

    /// The dimension of the states that controls on `agents` can reach.
    pub fn rank(&self, agents: &[AgentIndex]) -> usize {
        let mut span = Span::default();
        agents.iter().for_each(|&agent| _ = self.extend(&mut span, agent));
        span.0.len()
    }

    /// Agents that reach every state: some of the present ones, and others with few links.
    pub fn suggestion(&self) -> Vec<AgentIndex> {
        let (system, mut span) = (self.system, Span::default());
        let mut others: Vec<AgentIndex> = (0..system.agents() as AgentIndex).collect();
        others.sort_by_key(|&agent| system.wiring.links_of(agent as usize).len());
        let candidates = system.controlled.iter().copied().chain(others);
        let mut chosen: Vec<AgentIndex> = candidates
            .filter(|&agent| span.0.len() < system.agents() && self.extend(&mut span, agent))
            .collect();
        for at in (0..chosen.len()).rev().filter(|_| system.agents() <= PRUNED_AGENTS) {
            let spare = chosen.remove(at);
            if self.rank(&chosen) < system.agents() {
                chosen.insert(at, spare);
            }
        }
        chosen.sort_unstable();
        chosen
    }
}
