use super::*;
use crate::random::{Purpose, Stream};
use crate::{limits, maths};

fn reaction(text: &str) -> Result<Formula, FormulaError> {
    Formula::parse(text, Role::Reaction, &Scope { agents: 10, ..Scope::default() })
}

fn value(text: &str, y: f64) -> f64 {
    reaction(text).unwrap().at(&[(Variable::Y, y), (Variable::I, 3.0)])
}

#[test]
fn ordinary_maths_holds() {
    for (text, expected) in [
        ("-y^2", -4.0),
        ("2^3^2", 512.0),
        ("2**-y", 0.25),
        ("8/y/2", 2.0),
        ("1 - y - 3", -4.0),
        ("1e-3*N", 0.01),
        ("x", 0.3),
        ("(-1)^i", -1.0),
        ("if(y > 1, min(y, 1), 5) + max(y, 3)", 4.0),
        ("(y <= 2) + (y >= 3) + (y == 2) + (y != 2)", 2.0),
        ("sign(-y)*abs(-y)*sqrt(4)", -4.0),
    ] {
        assert_eq!(value(text, 2.0), expected, "{text}");
    }
    assert_eq!(value("y^3", 0.1), 0.1 * 0.1 * 0.1);
    assert_eq!(value("y + 1e17 - 1e17", 1.0), 0.0, "nothing is reassociated");
    assert_ne!(value("rand() - rand()", 0.0), 0.0);
}

#[test]
fn mistakes_are_located() {
    for (text, expected) in [
        ("2y", "character 2 of the formula: expected an operator"),
        ("(y", "expected `)`, found the end"),
        ("expp(y)", "did you mean `exp`?"),
        ("1 + d", "character 5 of the formula: unknown name `d`"),
        ("min(y)", "takes 2 argument(s), not 1"),
        ("1 < y < 2", "do not chain"),
        ("1e999", "not a finite number"),
        ("", "found the end"),
    ] {
        let message = reaction(text).unwrap_err().to_string();
        assert!(message.contains(expected), "{text}: {message}");
    }
}

#[test]
fn size_and_nesting_are_bounded() {
    let nested = |depth| format!("{}y{}", "(".repeat(depth), ")".repeat(depth));
    assert!(reaction(&nested(limits::NESTING)).is_ok());
    for text in [nested(limits::NESTING + 1), "-".repeat(5000), "y^".repeat(4000)] {
        assert!(reaction(&text).unwrap_err().to_string().contains("nesting"));
    }
    assert!(reaction(&"y+".repeat(5001)).unwrap_err().to_string().contains("characters"));
    let long = reaction(&format!("{}y", "y*".repeat(4000))).unwrap();
    assert_eq!(long.derivative(Variable::Y).at(&[(Variable::Y, 1.0)]), 4001.0);
}

/// A random smooth formula, and its value at `y` worked out without the parser.
fn random_formula(stream: Stream, depth: u32, y: f64) -> (String, f64) {
    if depth == 0 {
        let number = stream.uniform(1);
        return if stream.below(0, 3) > 0 { ("y".into(), y) } else { (number.to_string(), number) };
    }
    let (a, p) = random_formula(stream.at(1), depth - 1, y);
    let (b, q) = random_formula(stream.at(2), depth - 1, y);
    match stream.below(0, 10) {
        0 => (format!("({a} + {b})"), p + q),
        1 => (format!("({a} - {b})"), p - q),
        2 => (format!("({a}*{b})"), p * q),
        3 => (format!("({a}/(1 + {b}^2))"), p / (1.0 + q * q)),
        4 => (format!("exp(-{a}^2)"), maths::exp(-(p * p))),
        5 => (format!("sin({a})"), maths::sin(p)),
        6 => (format!("cos({a})"), maths::cos(p)),
        7 => (format!("tanh({a})"), maths::tanh(p)),
        8 => (format!("log(sqrt(2 + {a}^2))"), maths::log((2.0 + p * p).sqrt())),
        _ => (format!("((2 + {a}^2)^{b})"), maths::pow(2.0 + p * p, q)),
    }
}

#[test]
fn random_formulas_give_the_scalar_bits_in_every_lane_and_the_right_slope() {
    let ys: Vec<f64> = (0..67).map(|k| f64::from(k) / 40.0 - 0.81).collect();
    for seed in 0..200 {
        let stream = Stream::new(seed, Purpose::Initial);
        let exact = |y| random_formula(stream, 3, y).1;
        let formula = reaction(&random_formula(stream, 3, 0.0).0).unwrap();
        let values = formula.over(Variable::Y, &ys);
        let slopes = formula.derivative(Variable::Y).over(Variable::Y, &ys);
        for ((&y, value), slope) in ys.iter().zip(values).zip(slopes) {
            assert_eq!(value.to_bits(), exact(y).to_bits(), "seed {seed}: {}", formula.text());
            let measured = (exact(y + 1e-6) - exact(y - 1e-6)) / 2e-6;
            assert!((slope - measured).abs() < 1e-6 * (1.0 + slope.abs()), "seed {seed}");
        }
    }
}

#[test]
fn slopes_follow_the_branch_taken() {
    let slope = |text, y| reaction(text).unwrap().derivative(Variable::Y).at(&[(Variable::Y, y)]);
    assert_eq!(slope("if(y < 0, 2*y, 3*y)", -1.0), 2.0);
    assert_eq!(slope("min(2*y, 1) + max(5*y, 1) + abs(-y) + sign(y)", 1.0), 6.0);
}

#[test]
fn random_text_parses_or_is_located() {
    let pieces = ["y", "(", ")", "^", "*", "-", "1", ".", "e", "é", ",", "if(", "rand(", "<", " "];
    for seed in 0..5000 {
        let stream = Stream::new(seed, Purpose::Initial);
        let text: String = (0..seed % 9).map(|k| pieces[stream.below(k, pieces.len())]).collect();
        match reaction(&text) {
            Ok(formula) => assert_eq!(formula.uses(Variable::Y), text.contains('y'), "{text}"),
            Err(error) => assert!(error.to_string().starts_with("at character"), "{text}"),
        }
    }
}
