//! The names that a formula may use.

use crate::random::{Purpose, Stream};

/// A quantity that changes from one evaluation to the next.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Variable {
    /// The agent's opinion.
    Y,
    /// The agent's initial opinion.
    Y0,
    /// The agent's number.
    I,
    /// The position of a link's midpoint. For agents, `x` is `i/N`.
    Midpoint,
    /// The mean of all opinions.
    Mean,
    /// A neighbour's opinion minus one's own.
    D,
    /// The tick that is being taken.
    Tick,
    /// The time, which within a Runge–Kutta step lies between two ticks.
    Time,
    /// The number of the agent that is lied to.
    Listener,
    /// One of the further columns, which begin with the parameters that differ between agents.
    Column(usize),
}

/// What a formula is for, which decides the names that it may use.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// `opinion.initial`.
    Initial,
    /// `opinion.reaction`.
    Reaction,
    /// `opinion.coupling`.
    Coupling,
    /// `network.weight`.
    Weight,
    /// `time.horizon`.
    Horizon,
    /// An entry of `[parameters]`, with a number that keeps its draws apart from the others'.
    Parameter(u64),
    /// The start of a variable of a rule, with such a number.
    Start(u64),
    /// What a liar says.
    Lie,
    /// `control.law`.
    Law,
    /// A statement of a rule.
    Rule,
}

impl Role {
    pub(super) fn names(self) -> &'static [&'static str] {
        match self {
            Role::Initial | Role::Parameter(_) => &["i", "x", "N", "pi"],
            Role::Reaction => &["y", "y0", "i", "x", "mean", "N", "pi", "t"],
            Role::Law => &["y", "y0", "i", "x", "N", "pi", "dt", "t"],
            Role::Coupling => &["d", "N", "pi"],
            Role::Weight => &["x", "N", "pi"],
            Role::Horizon => &["N", "pi"],
            Role::Start(_) => &["y", "y0", "i", "x", "mean", "N", "pi", "dt", "t", "tick"],
            Role::Lie => &["y", "i", "x", "N", "pi", "dt", "t", "tick", "listener"],
            Role::Rule => &["y0", "i", "x", "mean", "N", "pi", "dt", "t", "tick"],
        }
    }

    /// The numbers behind its draws, if it belongs to an agent.
    pub(super) fn draws(self, seed: u64) -> Option<Stream> {
        Some(match self {
            Role::Initial => Stream::new(seed, Purpose::Initial),
            Role::Reaction => Stream::new(seed, Purpose::Reaction),
            Role::Parameter(key) => Stream::new(seed, Purpose::Parameter).at(key),
            Role::Start(key) => Stream::new(seed, Purpose::Start).at(key),
            Role::Lie => Stream::new(seed, Purpose::Lie),
            Role::Law => Stream::new(seed, Purpose::Law),
            Role::Rule => Stream::new(seed, Purpose::Rule),
            Role::Coupling | Role::Weight | Role::Horizon => return None,
        })
    }

    /// Whether it may use parameters that differ between agents.
    pub(super) fn has_columns(self) -> bool {
        !matches!(self, Role::Coupling | Role::Weight | Role::Horizon | Role::Lie)
    }
}

/// A name that the user has given to a value. Letter case does not count in it.
#[derive(Debug, Clone, PartialEq)]
pub struct Parameter {
    /// In lower case.
    pub name: String,
    /// Absent if it differs between agents. Such parameters have a column each, in their order.
    pub value: Option<f64>,
}

/// What is the same for all formulas of a run.
#[derive(Debug, Clone, Default)]
pub struct Scope {
    /// `N`.
    pub agents: usize,
    /// The seed of every random draw.
    pub seed: u64,
    /// The length of a tick.
    pub dt: f64,
    /// The user's names.
    pub parameters: Vec<Parameter>,
}

impl Scope {
    /// The number of parameters that differ between agents.
    pub fn columns(&self) -> usize {
        self.parameters.iter().filter(|parameter| parameter.value.is_none()).count()
    }

    /// The value of a parameter, or else its column.
    pub(super) fn find(&self, name: &str) -> Option<Result<f64, usize>> {
        let at = self
            .parameters
            .iter()
            .position(|parameter| parameter.name.eq_ignore_ascii_case(name))?;
        let column =
            self.parameters[..at].iter().filter(|parameter| parameter.value.is_none()).count();
        Some(self.parameters[at].value.ok_or(column))
    }
}

/// Says why `name` cannot be given to a parameter or a variable, if it cannot.
pub fn check_name(name: &str) -> Result<(), String> {
    const TAKEN: &str = "y y0 i x n pi d t tick dt u mean degree listeners listener weight age their \
        sum rank shared rand uniform normal";
    let is_word = name.starts_with(|c: char| c.is_alphabetic() || c == '_')
        && name.chars().all(|c| c.is_alphanumeric() || c == '_');
    let mut taken = TAKEN.split(' ').chain(super::op::FUNCTIONS.iter().map(|function| function.0));
    match crate::excerpt(name) {
        shown if !is_word => Err(format!("`{shown}` is not a name; use letters, digits and `_`")),
        shown if taken.any(|word| word.eq_ignore_ascii_case(name)) => {
            Err(format!("`{shown}` has a meaning of its own; choose another name"))
        }
        _ => Ok(()),
    }
}
