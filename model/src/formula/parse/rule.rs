//! What a rule adds to formulas: statements, variables, and aggregates over links.

use super::{FormulaError, Parsed, Parser};
use crate::formula::graph::{Node, NodeId};
use crate::formula::op::Op;
use crate::formula::program::{Fold, Instruction, LinkInput, Program, RuleText, Task};
use crate::formula::scope::check_name;
use crate::formula::{Formula, Role, Scope, Variable};
use crate::random::{Purpose, Stream};
use crate::{excerpt, limits, nearest};

/// What the parser needs to know of the rule so far.
#[derive(Debug)]
pub(super) struct Builder {
    program: Program,
    /// `y`, the state and the temporaries that have been set, each with its column.
    variables: Vec<(String, usize)>,
    /// All that the rule sets anywhere.
    targets: Vec<String>,
    /// Set inside an aggregate: what its formula reads from each link.
    inputs: Option<Vec<(LinkInput, usize)>>,
}

impl Program {
    /// Compiles a rule. An error comes with the key of the part that it is in.
    pub fn compile(text: RuleText, scope: &Scope) -> Result<Self, (&'static str, FormulaError)> {
        let first_plane = scope.columns();
        let mut program = Self {
            text: text.clone(),
            message: Vec::new(),
            instructions: Vec::new(),
            first_plane,
            columns: 0,
            ranks: 0,
        };
        program.columns = program.degree_column() + 1;
        let variables = ["y"]
            .into_iter()
            .chain(text.state.iter().map(String::as_str))
            .map(str::to_owned)
            .zip(first_plane..)
            .collect();
        let step = without_comments(&text.step);
        let targets = statements(&step)
            .filter_map(|statement| Some(statement.split_once('=')?.0.trim().to_lowercase()))
            .collect();
        let conditions = [
            ("send", &text.send, program.send_plane()),
            ("done", &text.done, program.done_plane()),
        ];
        let mut parser = Parser::new(&step, Role::Rule, scope).map_err(|error| ("step", error))?;
        parser.rule = Some(Builder { program, variables, targets, inputs: None });
        statements(&step)
            .try_for_each(|statement| parser.statement(statement))
            .map_err(|error| ("step", error))?;
        if statements(&step).next().is_none() {
            return Err((
                "step",
                parser.error(
                    &step,
                    "it has no statement; write one such as `y = y + sum(weight * (their.y - y))`"
                        .to_owned(),
                ),
            ));
        }
        for (key, condition, plane) in conditions {
            if let Some((condition, plane)) = condition.as_deref().zip(plane) {
                let outcome = parser.restart(condition).and_then(|()| parser.whole());
                outcome
                    .map(|root| parser.emit(Task::Assign, root, first_plane + plane, Vec::new()))
                    .map_err(|error| (key, error))?;
            }
        }
        let mut program = parser.builder().program.clone();
        program.message.extend(program.send_plane());
        program.message.sort_unstable();
        program.message.dedup();
        // Even a rule that hears nothing must say that its tick has passed.
        program.message.extend(program.message.is_empty().then_some(0));
        Ok(program)
    }
}

/// Blanks what follows a `#` on each line, so that every other character keeps its place.
fn without_comments(text: &str) -> String {
    let blank =
        |line: &str| line.split_once('#').map_or(line.to_owned(), |parts| parts.0.to_owned());
    text.split('\n').map(blank).collect::<Vec<_>>().join("\n")
}

/// A statement ends at `;` or with its line, unless a bracket is open or the line ends in an operator.
fn statements(text: &str) -> impl Iterator<Item = &str> {
    let (mut depth, mut last) = (0, ';');
    let ends = move |c: char| {
        depth += i32::from(c == '(') - i32::from(c == ')');
        let ends = c == ';' || c == '\n' && depth <= 0 && !"+-*/^,=<>".contains(last);
        last = if c.is_whitespace() { last } else { c };
        depth *= i32::from(!ends);
        ends
    };
    text.split(ends).map(str::trim).filter(|statement| !statement.is_empty())
}

impl<'a> Parser<'a> {
    fn builder(&mut self) -> &mut Builder {
        self.rule.as_mut().expect("only a rule's parser gets here")
    }

    fn new_column(&mut self) -> usize {
        self.builder().program.columns += 1;
        self.builder().program.columns - 1
    }

    /// Makes an instruction of all that has been parsed since the last.
    fn emit(&mut self, task: Task, root: NodeId, column: usize, inputs: Vec<(LinkInput, usize)>) {
        let formula = Formula { text: String::new(), graph: std::mem::take(&mut self.graph), root };
        self.builder().program.instructions.push(Instruction { task, formula, column, inputs });
    }

    fn statement(&mut self, statement: &'a str) -> Result<(), FormulaError> {
        self.rest = statement;
        let name = self.word();
        if name.is_empty() || !self.eat("=") || self.rest.starts_with('=') {
            let remedy = match self.rest.trim_start().as_bytes() {
                _ if name == "their" => "an agent sets only its own variables",
                [b'+' | b'-' | b'*' | b'/', b'=', ..] => "write it out, as in `y = y + 1`",
                _ => {
                    "write a name, `=` and a formula, and end a line with an operator to go on in the next"
                }
            };
            return Err(self.error(statement, format!("this is not a statement; {remedy}")));
        }
        let root = self.whole()?;
        let (name, program) = (name.to_lowercase(), &self.builder().program);
        let most = 1 + program.text.state.len() + limits::TEMPORARIES;
        let column = match self.builder().variables.iter().find(|variable| variable.0 == name) {
            Some(&(_, column)) => column,
            None => {
                check_name(&name).map_err(|problem| self.error(statement, problem))?;
                if self.scope.find(&name).is_some() {
                    return Err(self.error(statement, format!("`{name}` is a parameter, which cannot change; list it under `rule.state` instead")));
                }
                if self.builder().variables.len() == most {
                    return Err(self.error(statement, format!("there are too many variables: the limit is {} temporaries; use one again", limits::TEMPORARIES)));
                }
                let column = self.new_column();
                self.builder().variables.push((name, column));
                column
            }
        };
        self.emit(Task::Assign, root, column, Vec::new());
        Ok(())
    }

    fn column(&mut self, column: usize) -> NodeId {
        self.graph.push(Node::Variable(Variable::Column(column)))
    }

    /// What a link gives. `shown` is how the user wrote it.
    fn link_input(&mut self, input: LinkInput, shown: &str, start: &str) -> Parsed {
        let Some(inputs) = &self.builder().inputs else {
            let problem = format!(
                "`{shown}` belongs to a link, and is outside an aggregate; put it inside `sum(…)`, `min(…)` or `max(…)`"
            );
            return Err(self.error(start, problem));
        };
        let column = match inputs.iter().find(|known| known.0 == input) {
            Some(&(_, column)) => column,
            None => {
                // Aggregates are worked out one after another, so they can share the column.
                let earlier = &self.builder().program.instructions;
                let shared =
                    earlier.iter().flat_map(|other| &other.inputs).find(|known| known.0 == input);
                let column = shared.map(|known| known.1).unwrap_or_else(|| self.new_column());
                self.builder().inputs.get_or_insert_default().push((input, column));
                column
            }
        };
        Ok(self.column(column))
    }

    /// A name that only a rule has, or nothing if this is none.
    pub(super) fn rule_name(&mut self, name: &str, start: &'a str) -> Option<Parsed> {
        let Builder { program, variables, targets, .. } = self.rule.as_ref()?;
        let lower = name.to_lowercase();
        let column = match name {
            "u" => program.control_column(),
            "degree" => program.degree_column(),
            "weight" => return Some(self.link_input(LinkInput::Weight, name, start)),
            "age" => return Some(self.link_input(LinkInput::Age, name, start)),
            "their" => return Some(self.their(start)),
            _ => match variables.iter().find(|variable| variable.0 == lower) {
                Some(&(_, column)) => column,
                None if targets.contains(&lower)
                    && self.scope.find(name).is_none()
                    && !self.rest.starts_with('(') =>
                {
                    let problem = format!(
                        "`{name}` is read before it is set; set it first, or list it under `rule.state` to keep it from tick to tick"
                    );
                    return Some(Err(self.error(start, problem)));
                }
                None => return None,
            },
        };
        Some(Ok(self.column(column)))
    }

    /// The names that a rule adds, for suggestions.
    pub(super) fn rule_names(&self) -> Vec<&str> {
        let variables = self
            .rule
            .iter()
            .flat_map(|builder| &builder.variables)
            .map(|variable| variable.0.as_str());
        variables.chain(self.rule.iter().flat_map(|_| ["u", "degree", "weight", "age"])).collect()
    }

    fn their(&mut self, start: &'a str) -> Parsed {
        let name = if self.eat(".") { self.word() } else { "" };
        let shown = format!("their.{}", excerpt(name));
        let program = &self.builder().program;
        let state = || (0..=program.text.state.len()).map(|plane| program.name(plane));
        let Some(plane) = state().position(|known| known == name.to_lowercase()) else {
            let advice = nearest(name, state()).map_or_else(
                || "list it under `rule.state`".to_owned(),
                |close| format!("did you mean `their.{close}`?"),
            );
            return Err(self.error(
                start,
                format!("`{shown}` is not state, and only `y` and state are sent; {advice}"),
            ));
        };
        self.builder().program.message.push(plane);
        self.link_input(LinkInput::Their(plane), &shown, start)
    }

    /// A call that only a rule has, after its `(`, or nothing if this is none.
    pub(super) fn rule_call(&mut self, name: &str, start: &'a str) -> Option<Parsed> {
        self.rule.as_ref()?;
        let task = match name {
            "sum" => Task::Fold(Fold::Sum),
            "min" if self.has_one_argument() => Task::Fold(Fold::Min),
            "max" if self.has_one_argument() => Task::Fold(Fold::Max),
            "rank" => {
                self.builder().program.ranks += 1;
                Task::Rank(self.builder().program.ranks - 1)
            }
            "shared" => return Some(self.shared(start)),
            _ => return None,
        };
        Some(self.over_links(task, start))
    }

    fn has_one_argument(&self) -> bool {
        let mut depth = 0;
        let end = self.rest.chars().find(|&c| {
            depth += i32::from(c == '(') - i32::from(c == ')');
            depth < 0 || depth == 0 && c == ','
        });
        end != Some(',')
    }

    fn over_links(&mut self, task: Task, start: &'a str) -> Parsed {
        let around = (std::mem::take(&mut self.graph), self.builder().inputs.replace(Vec::new()));
        let root = self.expression()?;
        if !self.eat(")") {
            return Err(self.expected("`)`, since this takes one formula of each link"));
        }
        let inputs = std::mem::replace(&mut self.builder().inputs, around.1);
        let column = self.worked_out(task, root).unwrap_or_else(|| {
            let column = self.new_column();
            self.emit(task, root, column, inputs.unwrap_or_default());
            column
        });
        self.graph = around.0;
        match task {
            Task::Rank(rank) => self.link_input(LinkInput::Rank(rank), "rank", start),
            _ => Ok(self.column(column)),
        }
    }

    /// The column of an earlier aggregate like the one just parsed, if nothing that it reads has
    /// been set since.
    fn worked_out(&self, task: Task, root: NodeId) -> Option<usize> {
        let earlier = &self.rule.as_ref()?.program.instructions;
        let at = earlier.iter().rposition(|other| {
            other.task == task
                && other.formula.root == root
                && other.formula.graph.is_same(&self.graph)
        })?;
        let is_read =
            |later: &Instruction| earlier[at].formula.uses(Variable::Column(later.column));
        (!earlier[at..].iter().any(is_read)).then_some(earlier[at].column)
    }

    fn shared(&mut self, start: &'a str) -> Parsed {
        if !self.eat(")") {
            return Err(self.expected("`)`, since `shared()` takes no argument"));
        }
        let operands = [
            self.link_input(LinkInput::Source, "shared()", start)?,
            self.variable("i"),
            self.variable("tick"),
        ];
        Ok(self.graph.apply(Op::Shared(Stream::new(self.scope.seed, Purpose::Shared)), &operands))
    }
}
