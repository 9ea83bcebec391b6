//! The operations that formulas are made of, and what each computes.

use crate::maths::{self, Divisor};
use crate::random::Stream;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Op {
    Neg,
    Exp,
    Log,
    Sqrt,
    Sin,
    Cos,
    Tanh,
    Abs,
    Sign,
    /// The random number of the agent whose number is the operand.
    Rand(Stream),
    /// Draws for the agent and the tick that are its operands.
    Uniform(Stream),
    Normal(Stream),
    /// The draw for the two agents and the tick that are its operands, whichever agent is first.
    Shared(Stream),
    Floor,
    Round,
    Not,
    And,
    Or,
    /// The remainder with the sign of the divisor.
    Mod,
    Add,
    Sub,
    Mul,
    /// `-(a·b)` in one pass.
    NegMul,
    Div,
    /// Division by a second operand that is this constant.
    DivBy(Divisor),
    Pow,
    /// A power whose exponent is known not to be whole.
    FractionalPow,
    Min,
    Max,
    Less,
    LessOrEqual,
    Equal,
    NotEqual,
    If,
}

impl Op {
    /// Applies the operation to every element. Operands that it does not take are ignored.
    #[inline(always)]
    pub(super) fn apply(self, out: &mut [f64], [first, second, third]: [&[f64]; 3]) {
        // A macro rather than closures, to be sure that each body is inlined into its loop.
        macro_rules! each {
            (|$a:pat_param, $b:pat_param, $c:pat_param| $value:expr) => {
                for (((out, &$a), &$b), &$c) in out.iter_mut().zip(first).zip(second).zip(third) {
                    *out = $value;
                }
            };
        }
        // Tries a quick form, and tells whether it held for every element.
        macro_rules! quickly {
            (|$a:ident| $attempt:expr) => {{
                let mut held = true;
                for (out, &$a) in out.iter_mut().zip(first) {
                    let (value, in_range) = $attempt;
                    (*out, held) = (value, held & in_range);
                }
                held
            }};
        }
        match self {
            Op::Exp if quickly!(|a| maths::quick_exp(a)) => {}
            Op::DivBy(divisor) if quickly!(|a| divisor.divide(a)) => {}
            Op::Neg => each!(|a, _, _| -a),
            Op::Exp => each!(|a, _, _| maths::exp(a)),
            Op::Log => each!(|a, _, _| maths::log(a)),
            Op::Sqrt => each!(|a, _, _| a.sqrt()),
            Op::Sin => each!(|a, _, _| maths::sin(a)),
            Op::Cos => each!(|a, _, _| maths::cos(a)),
            Op::Tanh => each!(|a, _, _| maths::tanh(a)),
            Op::Abs => each!(|a, _, _| a.abs()),
            Op::Sign => each!(|a, _, _| if a == 0.0 { 0.0 } else { a.signum() }),
            Op::Rand(stream) => each!(|a, _, _| stream.uniform(a as i64 as u64)),
            Op::Uniform(stream) => each!(|a, b, _| stream.at(a as i64 as u64).uniform(b as u64)),
            Op::Normal(stream) => each!(|a, b, _| stream.at(a as i64 as u64).at(b as u64).normal()),
            Op::Shared(stream) => {
                each!(|a, b, c| stream.at(a.min(b) as u64).at(a.max(b) as u64).uniform(c as u64))
            }
            Op::Floor => each!(|a, _, _| a.floor()),
            Op::Round => each!(|a, _, _| a.round()),
            Op::Not => each!(|a, _, _| f64::from(a == 0.0)),
            Op::And => each!(|a, b, _| f64::from((a != 0.0) & (b != 0.0))),
            Op::Or => each!(|a, b, _| f64::from((a != 0.0) | (b != 0.0))),
            Op::Mod => each!(|a, b, _| match a % b {
                rest if rest != 0.0 && (rest < 0.0) != (b < 0.0) => rest + b,
                rest => rest + 0.0,
            }),
            Op::Add => each!(|a, b, _| a + b),
            Op::Sub => each!(|a, b, _| a - b),
            Op::Mul => each!(|a, b, _| a * b),
            Op::NegMul => each!(|a, b, _| -(a * b)),
            Op::Div | Op::DivBy(_) => each!(|a, b, _| a / b),
            Op::Pow => each!(|a, b, _| maths::pow(a, b)),
            Op::FractionalPow => each!(|a, b, _| maths::fractional_pow(a, b)),
            // `f64::min` leaves the sign of a zero to the CPU, and hides a NaN.
            Op::Min => each!(|a, b, _| if b < a || b.is_nan() { b } else { a }),
            Op::Max => each!(|a, b, _| if b > a || b.is_nan() { b } else { a }),
            Op::Less => each!(|a, b, _| f64::from(a < b)),
            Op::LessOrEqual => each!(|a, b, _| f64::from(a <= b)),
            Op::Equal => each!(|a, b, _| f64::from(a == b)),
            Op::NotEqual => each!(|a, b, _| f64::from(a != b)),
            Op::If => each!(|a, b, c| if a != 0.0 { b } else { c }),
        }
    }
}

/// The first release had this many of the functions below.
pub(super) const FIRST_FUNCTIONS: usize = 11;
pub(super) const FUNCTIONS: [(&str, Op, usize); 17] = [
    ("exp", Op::Exp, 1),
    ("log", Op::Log, 1),
    ("sqrt", Op::Sqrt, 1),
    ("sin", Op::Sin, 1),
    ("cos", Op::Cos, 1),
    ("tanh", Op::Tanh, 1),
    ("abs", Op::Abs, 1),
    ("sign", Op::Sign, 1),
    ("min", Op::Min, 2),
    ("max", Op::Max, 2),
    ("if", Op::If, 3),
    ("floor", Op::Floor, 1),
    ("round", Op::Round, 1),
    ("mod", Op::Mod, 2),
    ("and", Op::And, 2),
    ("or", Op::Or, 2),
    ("not", Op::Not, 1),
];
