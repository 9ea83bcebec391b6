//! Elementary functions that give the same bits on every CPU, scalar or vectorised.
//!
//! They use only operations that IEEE 754 defines exactly, fused multiply-add among them, and have
//! no branches that stop a compiler from vectorising a loop over them. Stored runs replay these
//! bits: never change a constant or the order of two operations.

use std::f64::consts::{FRAC_2_PI, FRAC_PI_2, LN_2, LOG2_E, SQRT_2};

/// Adding this rounds to a whole number, which lands in the low bits of the mantissa.
const ROUNDER: f64 = (3u64 << 51) as f64;
/// What `LN_2` misses of ln 2.
const LN_2_REST: f64 = 2.319_046_813_846_299_6e-17;
/// What `FRAC_PI_2` misses of π/2, in two parts.
const FRAC_PI_2_REST: [f64; 2] = [6.123_233_995_736_766e-17, -1.497_384_904_859_169_8e-33];
/// Beyond this, neighbouring floats are a sizeable part of a period apart.
const LARGEST_ANGLE: f64 = 1e15;

/// The Taylor coefficients `1/first!`, `sign/(first+step)!`, `sign²/(first+2·step)!`, …
const fn taylor<const TERMS: usize>(first: usize, step: usize, sign: f64) -> [f64; TERMS] {
    let mut terms = [0.0; TERMS];
    let (mut term, mut order, mut factorial) = (0, 0, 1.0);
    while term < TERMS {
        while order < first + term * step {
            order += 1;
            factorial *= order as f64;
        }
        terms[term] = if term % 2 == 0 { 1.0 } else { sign } / factorial;
        term += 1;
    }
    terms
}

/// Four interleaved Horner chains in `x⁴`. One long chain would leave most of a CPU waiting.
#[inline(always)]
fn polynomial<const TERMS: usize>(x: f64, coefficients: &[f64; TERMS]) -> f64 {
    let square = x * x;
    let fourth = square * square;
    let mut chains = [0.0; 4];
    for term in (0..TERMS).rev() {
        let chain = &mut chains[term % 4];
        *chain = if term + 4 >= TERMS {
            coefficients[term]
        } else {
            chain.mul_add(fourth, coefficients[term])
        };
    }
    chains[3].mul_add(x, chains[2]).mul_add(square, chains[1].mul_add(x, chains[0]))
}

/// Splits `e^x` into `2^k · (1 + m)` and returns `(k, m)`.
#[inline(always)]
fn split_exp(x: f64) -> (i64, f64) {
    // The remainder is at most ln 2 / 2, where the first term left out is 4e-18.
    const SERIES: [f64; 12] = taylor(2, 1, 1.0);
    let rounded = x.mul_add(LOG2_E, ROUNDER);
    let k = rounded - ROUNDER;
    let r = k.mul_add(-LN_2_REST, k.mul_add(-LN_2, x));
    (
        rounded.to_bits().wrapping_sub(ROUNDER.to_bits()) as i64,
        (r * r).mul_add(polynomial(r, &SERIES), r),
    )
}

#[inline(always)]
fn power_of_two(k: i64) -> f64 {
    f64::from_bits((k.wrapping_add(1023) as u64) << 52)
}

/// `e^x`.
#[inline(always)]
pub fn exp(x: f64) -> f64 {
    let (k, m) = split_exp(x.clamp(-746.0, 710.0));
    // Two factors, so that overflow and subnormal results need no special case.
    let half = k >> 1;
    (1.0 + m) * power_of_two(half) * power_of_two(k.wrapping_sub(half))
}

/// The hyperbolic tangent.
#[inline(always)]
pub fn tanh(x: f64) -> f64 {
    let (k, m) = split_exp(2.0 * x.abs().clamp(0.0, 20.0));
    let scale = power_of_two(k);
    let exp_minus_one = scale.mul_add(m, scale - 1.0);
    (exp_minus_one / (exp_minus_one + 2.0)).copysign(x)
}

/// The natural logarithm.
#[inline(always)]
pub fn log(x: f64) -> f64 {
    // log(m) = 2·atanh(s) with s = (m − 1)/(m + 1), which is at most 0.172.
    const SERIES: [f64; 11] = {
        let (mut terms, mut term) = ([0.0; 11], 0);
        while term < 11 {
            terms[term] = 2.0 / (2 * term + 3) as f64;
            term += 1;
        }
        terms
    };
    let subnormal = x < f64::MIN_POSITIVE;
    let bits = if subnormal { x * power_of_two(54) } else { x }.to_bits();
    let biased = f64::from_bits(ROUNDER.to_bits() | (bits >> 52)) - ROUNDER;
    let exponent = biased - if subnormal { 1077.0 } else { 1023.0 };
    let mantissa = f64::from_bits((bits & ((1 << 52) - 1)) | 1f64.to_bits());
    let (e, m) =
        if mantissa > SQRT_2 { (exponent + 1.0, 0.5 * mantissa) } else { (exponent, mantissa) };
    let s = (m - 1.0) / (m + 1.0);
    let log_m = s.mul_add(2.0, s * (s * s) * polynomial(s * s, &SERIES));
    let finite = e.mul_add(LN_2, e.mul_add(LN_2_REST, log_m));
    let positive = if x == f64::INFINITY { x } else { finite };
    let otherwise = if x == 0.0 { f64::NEG_INFINITY } else { f64::NAN };
    if x > 0.0 { positive } else { otherwise }
}

/// `sin(x + quarter_turns·π/2)`.
#[inline(always)]
fn shifted_sin(x: f64, quarter_turns: u64) -> f64 {
    const SIN: [f64; 8] = taylor(3, 2, -1.0);
    const COS: [f64; 9] = taylor(2, 2, -1.0);
    let rounded = x.mul_add(FRAC_2_PI, ROUNDER);
    let k = rounded - ROUNDER;
    let r = k.mul_add(-FRAC_PI_2, x);
    let r = k.mul_add(-FRAC_PI_2_REST[1], k.mul_add(-FRAC_PI_2_REST[0], r));
    let square = r * r;
    let sin = (r * square).mul_add(-polynomial(square, &SIN), r);
    let cos = square.mul_add(-polynomial(square, &COS), 1.0);
    let quadrant = rounded.to_bits().wrapping_add(quarter_turns);
    let size = if quadrant & 1 == 0 { sin } else { cos };
    let value = f64::from_bits(size.to_bits() ^ ((quadrant & 2) << 62));
    if x.abs() <= LARGEST_ANGLE { value } else { f64::NAN }
}

/// The sine; not a number beyond ±1e15.
#[inline(always)]
pub fn sin(x: f64) -> f64 {
    shifted_sin(x, 0)
}

/// The cosine; not a number beyond ±1e15.
#[inline(always)]
pub fn cos(x: f64) -> f64 {
    shifted_sin(x, 1)
}

/// `exponent` as an integer, if it is one that [`pow`] handles by multiplying.
#[inline(always)]
pub fn whole(exponent: f64) -> Option<i64> {
    let rounded = exponent as i64;
    (rounded as f64 == exponent && exponent.abs() < 1e15).then_some(rounded)
}

/// Raises `base` to a power of at least 1 by squaring and multiplying, from the highest bit down.
#[inline(always)]
pub fn multiply_out<T: Copy>(base: T, power: u64, mut multiply: impl FnMut(T, T) -> T) -> T {
    let mut product = base;
    for bit in (0..power.ilog2()).rev() {
        product = multiply(product, product);
        if power >> bit & 1 == 1 {
            product = multiply(product, base);
        }
    }
    product
}

/// `base^exponent` for an exponent that is not whole.
#[inline(always)]
pub fn fractional_pow(base: f64, exponent: f64) -> f64 {
    exp(exponent * log(base))
}

/// `base^exponent`. Whole powers multiply.
#[inline(always)]
pub fn pow(base: f64, exponent: f64) -> f64 {
    match whole(exponent) {
        None => fractional_pow(base, exponent),
        Some(0) => 1.0,
        Some(power) => {
            let product = multiply_out(base, power.unsigned_abs(), |a, b| a * b);
            if power < 0 { 1.0 / product } else { product }
        }
    }
}

/// [`exp`], bit for bit, with fewer operations; and whether `x` was small enough for that.
#[inline(always)]
pub fn quick_exp(x: f64) -> (f64, bool) {
    let (k, m) = split_exp(x);
    (f64::from_bits((1.0 + m).to_bits().wrapping_add((k as u64) << 52)), x.abs() < 700.0)
}

/// A constant to divide by, with its reciprocal in two parts.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Divisor {
    value: f64,
    high: f64,
    low: f64,
}

impl Divisor {
    /// Absent for a value so large or small that the steps of a division could leave the normal range.
    pub fn new(value: f64) -> Option<Self> {
        let high = 1.0 / value;
        (1e-30..1e30).contains(&value.abs()).then_some(Self {
            value,
            high,
            low: (-high).mul_add(value, 1.0) / value,
        })
    }

    /// `x` over the constant, bit for bit but several times as fast; and whether `x` was in range.
    ///
    /// The first quotient is within one unit in the last place, and by Markstein's theorem one
    /// step on its exact remainder then rounds correctly.
    #[inline(always)]
    pub fn divide(self, x: f64) -> (f64, bool) {
        let quotient = x.mul_add(self.high, x * self.low);
        (
            (-quotient).mul_add(self.value, x).mul_add(self.high, quotient),
            (x.abs() > 1e-200) & (x.abs() < 1e200),
        )
    }
}

/// Fewer values than this are not worth waking a CPU's wide vector units for.
pub const FEWEST_VECTORISED: usize = 4;

/// Runs `work` on `values` values, compiled for the widest vector instructions that this CPU has.
///
/// Only code that is inlined into `work` gains, so mark the closure and its callees
/// `#[inline(always)]`.
#[inline]
pub fn vectorised<T>(values: usize, work: impl FnOnce() -> T) -> T {
    if values < FEWEST_VECTORISED { pulp::Arch::Scalar } else { pulp::Arch::new() }.dispatch(work)
}

/// The mean of all opinions, summed in id order.
pub fn mean(opinions: &[f64]) -> f64 {
    opinions.iter().fold(0.0, |sum, y| sum + y) / opinions.len() as f64
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::{Purpose, Stream};

    fn samples(low: f64, high: f64) -> impl Iterator<Item = f64> {
        let stream = Stream::new(1, Purpose::Initial);
        (0..20_000).map(move |k| low + (high - low) * stream.uniform(k))
    }

    fn assert_close(ours: fn(f64) -> f64, std: fn(f64) -> f64, xs: impl Iterator<Item = f64>) {
        for x in xs {
            let apart = ours(x).to_bits().abs_diff(std(x).to_bits());
            assert!(apart <= 4, "at {x}: {} against {}", ours(x), std(x));
        }
    }

    #[test]
    fn functions_are_within_four_units_in_the_last_place() {
        for reach in [1e-9, 1.0, 30.0, 745.0] {
            assert_close(exp, f64::exp, samples(-reach, reach));
            assert_close(tanh, f64::tanh, samples(-reach, reach));
            assert_close(log, f64::ln, samples(-reach, reach.min(700.0)).map(f64::exp));
        }
        for reach in [1e-9, 7.0, 1e6, 1e12] {
            assert_close(sin, f64::sin, samples(-reach, reach));
            assert_close(cos, f64::cos, samples(-reach, reach));
        }
    }

    #[test]
    fn edges_follow_ieee() {
        let infinity = f64::INFINITY;
        assert_eq!([exp(0.0), exp(-infinity), exp(710.0)], [1.0, 0.0, infinity]);
        assert_eq!([log(1.0), log(0.0), log(infinity)], [0.0, -infinity, infinity]);
        assert_eq!([tanh(infinity), sin(0.0), cos(0.0)], [1.0, 0.0, 1.0]);
        assert_eq!([pow(-2.0, 3.0), pow(2.0, -2.0), pow(0.0, 0.5)], [-8.0, 0.25, 0.0]);
        for function in [exp, log, tanh, sin, cos] {
            assert!(function(f64::NAN).is_nan());
        }
        assert!(log(-1.0).is_nan() && sin(infinity).is_nan() && pow(-1.0, 0.5).is_nan());
    }

    #[test]
    fn shortcuts_give_the_same_bits_or_decline() {
        assert!(samples(-699.0, 699.0).all(|x| quick_exp(x) == (exp(x), true)));
        let hard = [3.0, 2025.0, 0.1, 2f64.next_down(), 1f64.next_up(), -7e-30];
        for value in hard.into_iter().chain(samples(-60.0, 60.0).take(100).map(exp)) {
            let divisor = Divisor::new(value).unwrap();
            // Beside the product with a midpoint between two floats, rounding is hardest to decide.
            let midpoints = samples(1.0, 2.0)
                .map(|quotient| quotient.mul_add(value, f64::EPSILON / 2.0 * value));
            assert!(
                samples(-400.0, 400.0)
                    .map(exp)
                    .chain(midpoints)
                    .all(|x| divisor.divide(-x) == (-x / value, true)),
                "{value}"
            );
            assert!(
                [0.0, 1e-300, f64::INFINITY, f64::NAN].into_iter().all(|x| !divisor.divide(x).1)
            );
        }
        assert!(!quick_exp(-720.0).1 && !quick_exp(f64::NAN).1);
    }

    /// Stored runs depend on these bits.
    #[test]
    fn the_bits_are_settled() {
        let mut digest = Stream::new(0, Purpose::Initial);
        for x in samples(-20.0, 20.0) {
            for value in [exp(x), log(x.abs()), tanh(x), sin(x), cos(x), pow(x.abs(), 0.3 * x)] {
                digest = digest.at(value.to_bits());
            }
        }
        assert_eq!(digest.below(0, 1 << 30), 623_307_200);
    }
}
