//! Finds agents by the names of their nodes, or by their numbers.

use crate::words::listed;
use opinet_model::excerpt;
use std::cell::OnceCell;
use std::collections::HashMap;
use unicode_normalization::UnicodeNormalization;

/// The value of an id such as `7`, `007`, `7.0`, R's `1e+05` or NumPy's `7.000000e+00`.
#[inline]
pub(crate) fn integer(id: &str) -> Option<i128> {
    digits(id).map(i128::from).or_else(|| spelled_integer(id))
}

/// The value of a short id that is nothing but digits.
#[inline]
pub(crate) fn digits(id: &str) -> Option<u64> {
    let more =
        |value: u64, byte: u8| byte.is_ascii_digit().then(|| 10 * value + u64::from(byte - b'0'));
    (1..19).contains(&id.len()).then(|| id.bytes().try_fold(0, more))?
}

fn spelled_integer(id: &str) -> Option<i128> {
    if let Ok(plain) = id.parse() {
        return Some(plain);
    }
    if id.contains("e+") || id.contains("E+") {
        // Beyond this, a float no longer tells one whole number from the next.
        let exact = |value: &f64| value.fract() == 0.0 && value.abs() < 9e15;
        return id.parse().ok().filter(exact).map(|value| value as i128);
    }
    // Three zeros may be a group of thousands.
    let (whole, zeros) = id.split_once(['.', ','])?;
    let is_zero = ![0, 3].contains(&zeros.len()) && zeros.bytes().all(|digit| digit == b'0');
    whole.parse().ok().filter(|_| is_zero)
}

/// What is left of a name without the differences that are usually slips.
pub(crate) fn likeness(name: &str) -> String {
    let name = name.trim_end_matches('.');
    if name.is_ascii() {
        return name.to_ascii_lowercase().replace(", ", ",");
    }
    name.nfkc().flat_map(char::to_lowercase).collect::<String>().replace(", ", ",")
}

/// How a file refers to agents.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum By {
    Name,
    /// From 1, or from 0 if there is a 0.
    Number,
}

/// Why a list of cells is not each agent once.
#[derive(Debug)]
pub(crate) struct Misfit {
    /// The cell at fault, unless it is an agent that has none.
    pub position: Option<usize>,
    pub problem: String,
}

/// The names of a network's nodes, by agent. A generated network has none.
#[derive(Debug, Default)]
pub(crate) struct Names<'a> {
    pub list: &'a [String],
    exact: OnceCell<HashMap<&'a str, usize>>,
    /// `None` where two nodes look alike.
    alike: OnceCell<HashMap<String, Option<usize>>>,
}

impl<'a> Names<'a> {
    pub fn new(list: &'a [String]) -> Self {
        Self { list, ..Self::default() }
    }

    pub fn is_empty(&self) -> bool {
        self.list.is_empty()
    }

    /// Whether there are names, and all of them are whole numbers.
    pub fn are_numbers(&self) -> bool {
        !self.is_empty() && self.list.iter().all(|name| integer(name).is_some())
    }

    pub fn exactly(&self, name: &str) -> Option<usize> {
        let index = || self.list.iter().map(String::as_str).zip(0..).collect();
        self.exact.get_or_init(index).get(name).copied()
    }

    /// The agent that a cell names, allowing for another spelling of a number or letter case.
    pub fn find(&self, cell: &str) -> Option<usize> {
        if self.is_empty() {
            return None;
        }
        let index = || {
            let mut alike = HashMap::new();
            for (agent, name) in self.list.iter().enumerate() {
                alike
                    .entry(likeness(name))
                    .and_modify(|found| *found = None)
                    .or_insert(Some(agent));
            }
            alike
        };
        // `agents.csv` has a quote before a name that looks like a formula.
        (self.exactly(cell))
            .or_else(|| self.exactly(cell.strip_prefix('\'')?))
            .or_else(|| self.exactly(&integer(cell)?.to_string()))
            .or_else(|| *self.alike.get_or_init(index).get(&likeness(cell))?)
    }

    /// As [`Self::order`] without the reason, in time that does not grow with the network.
    pub fn fit<'c>(
        &self,
        cells: impl ExactSizeIterator<Item = &'c str> + Clone,
        by: By,
    ) -> Option<Vec<usize>> {
        (self.is_empty() || cells.len() == self.list.len()).then(|| self.order(cells, by).ok())?
    }

    /// The agent of each cell, if they are all the agents, each once.
    pub fn order<'c>(
        &self,
        cells: impl ExactSizeIterator<Item = &'c str> + Clone,
        by: By,
    ) -> Result<Vec<usize>, Misfit> {
        let from_zero = by == By::Number && cells.clone().any(|cell| integer(cell) == Some(0));
        let agents = if self.is_empty() { cells.len() } else { self.list.len() };
        let (mut order, mut seen) = (Vec::new(), vec![false; agents]);
        for (position, cell) in cells.clone().enumerate() {
            let agent = match by {
                By::Name => self.find(cell),
                By::Number => integer(cell).and_then(|number| {
                    usize::try_from(number.checked_sub((!from_zero).into())?).ok()
                }),
            };
            let problem = match agent.filter(|&agent| agent < agents) {
                Some(agent) if !std::mem::replace(&mut seen[agent], true) => {
                    order.push(agent);
                    continue;
                }
                Some(_) => "is listed twice; list each agent once".to_owned(),
                None if by == By::Number => {
                    format!("is not an agent's number; number them from 1 to {agents}")
                }
                None => {
                    cells.filter_map(|cell| self.find(cell)).for_each(|agent| seen[agent] = true);
                    let absent = self
                        .absent(&seen)
                        .map(|names| format!(", and nothing is given for {names}"));
                    format!(
                        "is not a node of the network{}; use the names in its file",
                        absent.unwrap_or_default()
                    )
                }
            };
            let problem = format!("`{}` {problem}", excerpt(cell));
            return Err(Misfit { position: Some(position), problem });
        }
        match self.absent(&seen) {
            Some(names) => Err(Misfit {
                position: None,
                problem: format!("nothing is given for {names}; list every node"),
            }),
            None => Ok(order),
        }
    }

    fn absent(&self, seen: &[bool]) -> Option<String> {
        let absent = self.list.iter().zip(seen).filter(|node| !node.1).map(|node| node.0);
        Some(listed(absent)).filter(|names| !names.is_empty())
    }
}
