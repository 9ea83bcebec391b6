//! A recursive-descent parser for formulas.

use super::graph::{Graph, Node, NodeId};
use super::op::Op;
use super::{Role, Variable};
use crate::error::{advice, excerpt};
use crate::limits;
use crate::random::Stream;

/// Why a formula does not parse.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("at character {column} of the formula: {problem}")]
pub struct FormulaError {
    column: usize,
    problem: String,
}

type Parsed = Result<NodeId, FormulaError>;

const FUNCTIONS: [(&str, Op, usize); 11] = [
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
];

/// Each comparison, and whether its operands swap. Longer signs come before their prefixes.
const COMPARISONS: [(&str, Op, bool); 6] = [
    ("<=", Op::LessOrEqual, false),
    (">=", Op::LessOrEqual, true),
    ("==", Op::Equal, false),
    ("!=", Op::NotEqual, false),
    ("<", Op::Less, false),
    (">", Op::Less, true),
];

pub(super) fn parse(
    text: &str,
    role: Role,
    agents: f64,
    random: Option<Stream>,
) -> Result<(Graph, NodeId), FormulaError> {
    if text.chars().nth(limits::FORMULA_CHARS).is_some() {
        let problem = format!("the limit is {} characters; shorten it", limits::FORMULA_CHARS);
        return Err(FormulaError { column: limits::FORMULA_CHARS + 1, problem });
    }
    let graph = Graph::default();
    let mut parser = Parser { text, rest: text, graph, role, agents, random, draws: 0, depth: 0 };
    let root = parser.comparison()?;
    if !parser.rest.trim_start().is_empty() {
        return Err(parser.expected("an operator such as `*`"));
    }
    Ok((parser.graph, root))
}

struct Parser<'a> {
    text: &'a str,
    rest: &'a str,
    graph: Graph,
    role: Role,
    agents: f64,
    random: Option<Stream>,
    draws: u64,
    depth: usize,
}

impl<'a> Parser<'a> {
    fn error(&self, at: &str, problem: String) -> FormulaError {
        let column = self.text[..self.text.len() - at.trim_start().len()].chars().count() + 1;
        FormulaError { column, problem }
    }

    fn expected(&self, what: &str) -> FormulaError {
        let found = match self.rest.trim() {
            "" => "the end".to_owned(),
            rest => format!("`{}`", excerpt(rest)),
        };
        self.error(self.rest, format!("expected {what}, found {found}"))
    }

    fn eat(&mut self, sign: &str) -> bool {
        self.rest.trim_start().strip_prefix(sign).map(|rest| self.rest = rest).is_some()
    }

    fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> &'a str {
        let (taken, rest) =
            self.rest.split_at(self.rest.find(|c| !wanted(c)).unwrap_or(self.rest.len()));
        self.rest = rest;
        taken
    }

    fn comparison(&mut self) -> Parsed {
        let left = self.sum()?;
        let Some((_, op, swap)) = COMPARISONS.into_iter().find(|(sign, ..)| self.eat(sign)) else {
            return Ok(left);
        };
        let right = self.sum()?;
        if self.rest.trim_start().starts_with(['<', '>', '=', '!']) {
            let problem = "comparisons do not chain; write `(a < b)*(b < c)`";
            return Err(self.error(self.rest, problem.to_owned()));
        }
        Ok(self.graph.apply(op, &if swap { [right, left] } else { [left, right] }))
    }

    fn sum(&mut self) -> Parsed {
        self.left_to_right([("+", Op::Add), ("-", Op::Sub)], Self::product)
    }

    fn product(&mut self) -> Parsed {
        self.left_to_right([("*", Op::Mul), ("/", Op::Div)], Self::signed)
    }

    fn left_to_right(
        &mut self,
        signs: [(&str, Op); 2],
        operand: fn(&mut Self) -> Parsed,
    ) -> Parsed {
        let mut left = operand(self)?;
        while let Some((_, op)) = signs.into_iter().find(|(sign, _)| self.eat(sign)) {
            let right = operand(self)?;
            left = self.graph.apply(op, &[left, right]);
        }
        Ok(left)
    }

    /// Every cycle of the grammar passes through here, so this is where nesting is bounded.
    fn signed(&mut self) -> Parsed {
        if self.depth > limits::NESTING {
            let problem = format!("the limit is {} levels of nesting; flatten it", limits::NESTING);
            return Err(self.error(self.rest, problem));
        }
        self.depth += 1;
        let value = if self.eat("-") {
            let operand = self.signed()?;
            self.graph.apply(Op::Neg, &[operand])
        } else if self.eat("+") {
            self.signed()?
        } else {
            self.power()?
        };
        self.depth -= 1;
        Ok(value)
    }

    fn power(&mut self) -> Parsed {
        let base = self.atom()?;
        if !(self.eat("^") || self.eat("**")) {
            return Ok(base);
        }
        let exponent = self.signed()?;
        Ok(self.graph.power(base, exponent))
    }

    fn atom(&mut self) -> Parsed {
        if self.eat("(") {
            let inner = self.comparison()?;
            return if self.eat(")") { Ok(inner) } else { Err(self.expected("`)`")) };
        }
        self.rest = self.rest.trim_start();
        let start = self.rest;
        if start.starts_with(|c: char| c.is_ascii_digit() || c == '.') {
            return self.number();
        }
        match self.take_while(|c| c.is_alphanumeric() || c == '_') {
            "" => Err(self.expected("a number, a name or `(`")),
            name if self.role.names().contains(&name) => Ok(self.variable(name)),
            name if self.eat("(") => self.call(name, start),
            name => {
                let known = self.role.names().join(", ");
                Err(self.error(start, format!("unknown name `{}`; use {known}", excerpt(name))))
            }
        }
    }

    fn number(&mut self) -> Parsed {
        let start = self.rest;
        self.take_while(|c| c.is_ascii_digit() || c == '.');
        if let Some(exponent) = self.rest.strip_prefix(['e', 'E']) {
            self.rest = exponent.strip_prefix(['+', '-']).unwrap_or(exponent);
            self.take_while(|c| c.is_ascii_digit());
        }
        let digits = &start[..start.len() - self.rest.len()];
        match digits.parse::<f64>() {
            Ok(value) if value.is_finite() => Ok(self.graph.number(value)),
            _ => Err(self.error(start, format!("`{}` is not a finite number", excerpt(digits)))),
        }
    }

    fn variable(&mut self, name: &str) -> NodeId {
        let variable = match name {
            "pi" => return self.graph.number(std::f64::consts::PI),
            "N" => return self.graph.number(self.agents),
            "x" if self.role == Role::Weight => Variable::Midpoint,
            "x" => {
                let operands = [self.variable("i"), self.variable("N")];
                return self.graph.apply(Op::Div, &operands);
            }
            "y" => Variable::Y,
            "y0" => Variable::Y0,
            "i" => Variable::I,
            "mean" => Variable::Mean,
            _ => Variable::D,
        };
        self.graph.push(Node::Variable(variable))
    }

    fn call(&mut self, name: &str, start: &str) -> Parsed {
        if name == "rand" {
            return self.draw(start);
        }
        let Some((_, op, count)) = FUNCTIONS.into_iter().find(|function| function.0 == name) else {
            let advice = advice(name, &FUNCTIONS.map(|function| function.0));
            return Err(
                self.error(start, format!("unknown function `{}`; {advice}", excerpt(name)))
            );
        };
        let mut operands = vec![self.comparison()?];
        while self.eat(",") {
            operands.push(self.comparison()?);
        }
        if !self.eat(")") {
            return Err(self.expected("`,` or `)`"));
        }
        if operands.len() != count {
            let problem = format!("`{name}` takes {count} argument(s), not {}", operands.len());
            return Err(self.error(start, problem));
        }
        Ok(self.graph.apply(op, &operands))
    }

    fn draw(&mut self, start: &str) -> Parsed {
        let Some(random) = self.random else {
            let problem = "`rand()` belongs to an agent; use it in `initial` or `reaction`";
            return Err(self.error(start, problem.to_owned()));
        };
        if !self.eat(")") {
            return Err(self.expected("`)`, since `rand()` takes no argument"));
        }
        self.draws += 1;
        let agent = self.variable("i");
        Ok(self.graph.apply(Op::Rand(random.at(self.draws)), &[agent]))
    }
}
