//! References to agents and links: by number, or by a node's name.

use crate::error::excerpt;
use crate::event::Pair;
use crate::files::composed;
use crate::network::Wiring;
use crate::scenario::section::{Field, Read, Section};
use crate::{AgentIndex, nearest};
use std::collections::HashMap;

pub(super) struct Directory<'a> {
    pub wiring: &'a Wiring,
    names: &'a [String],
    by_name: HashMap<&'a str, AgentIndex>,
}

impl<'a> Directory<'a> {
    pub fn new(wiring: &'a Wiring, names: &'a [String]) -> Self {
        Self { wiring, names, by_name: names.iter().map(String::as_str).zip(0..).collect() }
    }

    pub fn agents(&self) -> usize {
        self.wiring.agents()
    }

    /// Empty where agents have no names.
    pub fn name(&self, agent: AgentIndex) -> &'a str {
        self.names.get(agent as usize).map_or("", String::as_str)
    }

    pub fn agent(&self, field: &Field<'_>) -> Read<AgentIndex> {
        let Some(name) = field.value.as_str().filter(|_| !self.names.is_empty()) else {
            return Ok(field.whole(1..=self.agents() as u64)? as AgentIndex - 1);
        };
        self.by_name.get(&*composed(name)).copied().ok_or_else(|| {
            let advice = match nearest(name, self.names.iter().map(String::as_str)) {
                Some(close) => format!("did you mean `{}`?", excerpt(close)),
                None => format!(
                    "use a name such as `{}`, or an agent's number without quotes",
                    excerpt(&self.names[0])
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
            return Err(field.error(format!("there is no link from agent {} to agent {}, which hears {advice}; name a link that exists", from + 1, to + 1)));
        }
        Ok(pair)
    }

    /// Those directions of `pair` that exist.
    pub fn links(&self, pair: Pair) -> impl Iterator<Item = usize> {
        pair.directions().filter_map(|(sender, listener)| self.wiring.find(sender, listener))
    }
}
