//! A recursive-descent parser for formulas.

mod rule;

use super::graph::{Graph, Node, NodeId};
use super::op::{FIRST_FUNCTIONS, FUNCTIONS, Op};
use super::{Role, Scope, Variable};
use crate::error::{advice, excerpt};
use crate::{limits, nearest};
use rule::Builder;

/// Why a formula or a rule does not parse.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("at character {column}{} of the formula: {problem}", if *line > 1 { format!(" of line {line}") } else { String::new() })]
pub struct FormulaError {
    /// Counted from 1.
    pub line: usize,
    /// Counted from 1.
    pub column: usize,
    /// What is wrong, and the remedy.
    pub problem: String,
}

pub(super) type Parsed = Result<NodeId, FormulaError>;

/// Each comparison, and whether its operands swap. Longer signs come before their prefixes.
const COMPARISONS: [(&str, Op, bool); 6] = [
    ("<=", Op::LessOrEqual, false),
    (">=", Op::LessOrEqual, true),
    ("==", Op::Equal, false),
    ("!=", Op::NotEqual, false),
    ("<", Op::Less, false),
    (">", Op::Less, true),
];

pub(super) struct Parser<'a> {
    text: &'a str,
    /// What is left of the part of `text` that is being parsed.
    pub rest: &'a str,
    pub graph: Graph,
    role: Role,
    pub scope: &'a Scope,
    rule: Option<Builder>,
    /// The draws so far, each of which has numbers of its own.
    draws: u64,
    depth: usize,
}

impl<'a> Parser<'a> {
    pub fn new(text: &'a str, role: Role, scope: &'a Scope) -> Result<Self, FormulaError> {
        let mut parser = Self {
            text,
            rest: text,
            graph: Graph::default(),
            role,
            scope,
            rule: None,
            draws: 0,
            depth: 0,
        };
        parser.restart(text).map(|()| parser)
    }

    /// Goes on with another text.
    pub fn restart(&mut self, text: &'a str) -> Result<(), FormulaError> {
        (self.text, self.rest) = (text, text);
        match text.char_indices().nth(limits::FORMULA_CHARS) {
            Some((at, _)) => Err(self.error(
                &text[at..],
                format!("the limit is {} characters; shorten it", limits::FORMULA_CHARS),
            )),
            None => Ok(()),
        }
    }

    /// Parses all that is left as one formula.
    pub fn whole(&mut self) -> Parsed {
        let root = self.expression()?;
        match self.rest.trim_start() {
            "" => Ok(root),
            rest if rest.starts_with('=') => Err(self.expected("an operator such as `==`")),
            rest if rest.starts_with(['&', '|']) => Err(self.expected("`and` or `or`")),
            _ => Err(self.expected("an operator such as `*`")),
        }
    }

    /// A problem where `at`, which is a part of the text, begins.
    pub fn error(&self, at: &str, problem: String) -> FormulaError {
        let before = &self.text[..at.trim_start().as_ptr() as usize - self.text.as_ptr() as usize];
        let column = before.chars().rev().take_while(|&c| c != '\n').count() + 1;
        FormulaError { line: before.matches('\n').count() + 1, column, problem }
    }

    pub fn expected(&self, what: &str) -> FormulaError {
        let found = match self.rest.trim() {
            "" => "the end".to_owned(),
            rest => format!("`{}`", excerpt(rest)),
        };
        self.error(self.rest, format!("expected {what}, found {found}"))
    }

    pub fn eat(&mut self, sign: &str) -> bool {
        self.rest.trim_start().strip_prefix(sign).map(|rest| self.rest = rest).is_some()
    }

    fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> &'a str {
        let (taken, rest) =
            self.rest.split_at(self.rest.find(|c| !wanted(c)).unwrap_or(self.rest.len()));
        self.rest = rest;
        taken
    }

    pub fn word(&mut self) -> &'a str {
        self.rest = self.rest.trim_start();
        self.take_while(|c| c.is_alphanumeric() || c == '_')
    }

    /// Takes an operator that is a word.
    fn eat_word(&mut self, operator: &str) -> bool {
        let before = self.rest;
        let found = self.word() == operator;
        self.rest = if found { self.rest } else { before };
        self.graph.extended |= found;
        found
    }

    pub fn expression(&mut self) -> Parsed {
        self.logical("or", Op::Or, |parser| parser.logical("and", Op::And, Self::negation))
    }

    fn logical(&mut self, word: &str, op: Op, operand: fn(&mut Self) -> Parsed) -> Parsed {
        let mut left = operand(self)?;
        while self.eat_word(word) {
            let right = operand(self)?;
            left = self.graph.apply(op, &[left, right]);
        }
        Ok(left)
    }

    /// `not a < b` is `not (a < b)`, while `not(a)` is a call like any other.
    fn negation(&mut self) -> Parsed {
        let mut count = 0;
        while !self.rest.trim_start().starts_with("not(") && self.eat_word("not") {
            count += 1;
        }
        let value = self.comparison()?;
        Ok((0..count).fold(value, |value, _| self.graph.apply(Op::Not, &[value])))
    }

    fn comparison(&mut self) -> Parsed {
        let left = self.sum()?;
        let Some((_, op, swap)) = COMPARISONS.into_iter().find(|(sign, ..)| self.eat(sign)) else {
            return Ok(left);
        };
        let right = self.sum()?;
        if self.rest.trim_start().starts_with(['<', '>', '=', '!']) {
            let problem = "comparisons do not chain; write `a < b and b < c`";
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
            let inner = self.expression()?;
            return if self.eat(")") { Ok(inner) } else { Err(self.expected("`)`")) };
        }
        self.rest = self.rest.trim_start();
        let start = self.rest;
        if start.starts_with(|c: char| c.is_ascii_digit() || c == '.') {
            return self.number();
        }
        match self.word() {
            "" => Err(self.expected("a number, a name or `(`")),
            name if self.role.names().contains(&name) => Ok(self.variable(name)),
            name if let Some(parsed) = self.rule_name(name, start) => parsed,
            name if let Some(parameter) = self.scope.find(name) => {
                self.graph.extended = true;
                match parameter {
                    Ok(value) => Ok(self.graph.number(value)),
                    Err(column) if self.role.has_columns() => Ok(self.graph.push(Node::Variable(Variable::Column(column)))),
                    Err(_) => Err(self.error(start, format!("`{name}` differs between agents, and this formula belongs to none; use a parameter that is one number"))),
                }
            }
            name if self.eat("(") => self.call(name, start),
            name => {
                let parameters =
                    self.scope.parameters.iter().map(|parameter| parameter.name.as_str());
                let known: Vec<&str> = self
                    .rule_names()
                    .into_iter()
                    .chain(parameters)
                    .chain(self.role.names().iter().copied())
                    .collect();
                let close = nearest(name, known.iter().copied()).filter(|close| close.len() > 2);
                let advice = close.map_or_else(
                    || format!("use {}, or add it under `[parameters]`", known.join(", ")),
                    |close| format!("did you mean `{close}`?"),
                );
                Err(self.error(start, format!("unknown name `{}`; {advice}", excerpt(name))))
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

    pub fn variable(&mut self, name: &str) -> NodeId {
        let variable = match name {
            "pi" => return self.graph.number(std::f64::consts::PI),
            "N" => return self.graph.number(self.scope.agents as f64),
            "dt" => return self.graph.number(self.scope.dt),
            "x" if self.role == Role::Weight => Variable::Midpoint,
            "x" => {
                let operands = [self.variable("i"), self.variable("N")];
                return self.graph.apply(Op::Div, &operands);
            }
            "y" => Variable::Y,
            "y0" => Variable::Y0,
            "i" => Variable::I,
            "mean" => Variable::Mean,
            "tick" => Variable::Tick,
            "t" => Variable::Time,
            "listener" => Variable::Listener,
            _ => Variable::D,
        };
        self.graph.extended |= variable == Variable::Time;
        self.graph.push(Node::Variable(variable))
    }

    fn call(&mut self, name: &str, start: &'a str) -> Parsed {
        if ["rand", "uniform", "normal"].contains(&name) {
            return self.draw(name, start);
        }
        if let Some(parsed) = self.rule_call(name, start) {
            return parsed;
        }
        self.graph.extended |=
            FUNCTIONS[FIRST_FUNCTIONS..].iter().any(|function| function.0 == name);
        let Some((_, op, count)) = FUNCTIONS.into_iter().find(|function| function.0 == name) else {
            let of_rules =
                self.rule.iter().flat_map(|_| ["sum", "rank", "shared", "uniform", "normal"]);
            let advice = advice(
                name,
                &FUNCTIONS.iter().map(|function| function.0).chain(of_rules).collect::<Vec<_>>(),
            );
            return Err(
                self.error(start, format!("unknown function `{}`; {advice}", excerpt(name)))
            );
        };
        let mut operands = vec![self.expression()?];
        while self.eat(",") {
            operands.push(self.expression()?);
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

    fn draw(&mut self, name: &str, start: &str) -> Parsed {
        let is_noise = name != "rand";
        let draws = self
            .role
            .draws(self.scope.seed)
            .filter(|_| !is_noise || self.role.names().contains(&"t"));
        let Some(draws) = draws else {
            let problem = match is_noise {
                true => format!(
                    "`{name}()` is drawn in every tick; use it in `reaction` or a rule, or use `rand()`"
                ),
                false => {
                    "`rand()` belongs to an agent; use it in `initial` or `reaction`".to_owned()
                }
            };
            return Err(self.error(start, problem));
        };
        if !self.eat(")") {
            return Err(self.expected(&format!("`)`, since `{name}()` takes no argument")));
        }
        (self.draws, self.graph.extended) = (self.draws + 1, self.graph.extended || is_noise);
        let (draws, agent) = (draws.at(self.draws), self.variable("i"));
        if !is_noise {
            return Ok(self.graph.apply(Op::Rand(draws), &[agent]));
        }
        let tick = self.variable("tick");
        Ok(self.graph.apply(
            if name == "normal" { Op::Normal(draws) } else { Op::Uniform(draws) },
            &[agent, tick],
        ))
    }
}
