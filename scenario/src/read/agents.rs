//! References to agents and links: by number, or by a node's name.

use crate::files::composed;
use crate::files::names::Names;
use crate::section::{Field, Read, Section};
use opinet_model::event::Pair;
use opinet_model::network::Wiring;
use opinet_model::{AgentIndex, excerpt, nearest};
use std::cell::{OnceCell, RefCell};

/// This many numbers that may be taken for names get a warning.
const MOST_WARNINGS: usize = 5;

pub(super) struct Directory<'a> {
    pub wiring: &'a Wiring,
    pub names: &'a Names<'a>,
    named_by_numbers: OnceCell<bool>,
    pub warnings: RefCell<Vec<String>>,
}

impl<'a> Directory<'a> {
    pub fn new(wiring: &'a Wiring, names: &'a Names<'a>) -> Self {
        Self { wiring, names, named_by_numbers: OnceCell::new(), warnings: RefCell::default() }
    }

    pub fn agents(&self) -> usize {
        self.wiring.agents()
    }

    /// The agent as a message names it.
    pub fn describe(&self, agent: AgentIndex) -> String {
        let name =
            self.names.list.get(agent as usize).map(|name| format!(" (node {:?})", excerpt(name)));
        format!("agent {}{}", agent + 1, name.unwrap_or_default())
    }

    /// Says which node a number meant, if it may as well be read as another's name.
    pub fn note_number(&self, field: &Field<'_>, agent: AgentIndex) {
        let number = (agent + 1).to_string();
        let Some(name) = self.names.list.get(agent as usize).filter(|&name| *name != number) else {
            return;
        };
        let mut warnings = self.warnings.borrow_mut();
        let other = match self.names.exactly(&number) {
            _ if warnings.len() >= MOST_WARNINGS => return,
            Some(_) => format!("for the node called {number}, write \"{number}\" in quotes"),
            None if *self.named_by_numbers.get_or_init(|| self.names.are_numbers()) => {
                "to give a node's name, write it in quotes".to_owned()
            }
            None => return,
        };
        warnings.push(
            field
                .error(format!(
                    "{number} is an agent's number, and means the node {:?}; {other}",
                    excerpt(name)
                ))
                .to_string(),
        );
    }

    pub fn agent(&self, field: &Field<'_>) -> Read<AgentIndex> {
        let Some(name) = field.value.as_str().filter(|_| !self.names.is_empty()) else {
            let number = field.whole(1..=self.agents() as u64).map_err(|mut error| {
                if self.names.exactly(&field.value.to_string()).is_some() {
                    error.problem += &format!(
                        "; for the node of that name, write \"{}\" in quotes",
                        field.value
                    );
                }
                error
            })?;
            self.note_number(field, number as AgentIndex - 1);
            return Ok(number as AgentIndex - 1);
        };
        self.names.exactly(&composed(name)).map(|agent| agent as AgentIndex).ok_or_else(|| {
            let advice = match nearest(name, self.names.list.iter().map(String::as_str)) {
                Some(close) if !self.names.are_numbers() => {
                    format!("did you mean `{}`?", excerpt(close))
                }
                _ => format!(
                    "use a name such as `{}`, or an agent's number without quotes",
                    excerpt(&self.names.list[0])
                ),
            };
            field.error(format!("no node is called `{}`; {advice}", excerpt(name)))
        })
    }

    /// The link that `field` names, in one direction if `section` says `one_way`.
    pub fn pair(&self, field: &Field<'_>, section: &mut Section<'_>) -> Read<Pair> {
        let wanted = "two agents, such as [1, 2]";
        let ends: Vec<AgentIndex> =
            field.list(wanted)?.map(|end| self.agent(&end)).collect::<Read<_>>()?;
        let [from, to] = ends[..] else { return Err(field.must_be(wanted)) };
        let pair = Pair { from, to, one_way: section.or("one_way", false).boolean()? };
        if self.links(pair).next().is_none() {
            let heard = self.wiring.sources[self.wiring.links_of(to as usize)]
                .iter()
                .filter(|&&source| (source as usize) < self.agents());
            let heard: Vec<String> = heard.take(8).map(|source| (source + 1).to_string()).collect();
            let advice = if heard.is_empty() { "no one".to_owned() } else { heard.join(", ") };
            let quoting =
                if self.names.are_numbers() { ", with nodes' names in quotes" } else { "" };
            return Err(field.error(format!(
                "there is no link from {} to {}, which hears {advice}; name a link that exists{quoting}",
                self.describe(from),
                self.describe(to)
            )));
        }
        Ok(pair)
    }

    /// Those directions of `pair` that exist.
    pub fn links(&self, pair: Pair) -> impl Iterator<Item = usize> {
        pair.directions().filter_map(|(sender, listener)| self.wiring.find(sender, listener))
    }
}
