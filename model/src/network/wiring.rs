//! Who hears whom, in compressed rows.

use crate::AgentIndex;
use std::ops::Range;

/// The incoming links of consecutive agents, each agent's in the order that they are summed.
///
/// In a whole network of `n` agents, the source `n` is an anchor: a neighbour fixed at the target.
#[derive(Debug, Clone, PartialEq)]
pub struct Wiring {
    starts: Vec<u32>,
    /// Whom each link hears.
    pub sources: Vec<AgentIndex>,
    /// The weight of each link.
    pub weights: Vec<f64>,
}

impl Default for Wiring {
    fn default() -> Self {
        Self { starts: vec![0], sources: Vec::new(), weights: Vec::new() }
    }
}

impl Wiring {
    /// Adds the next agent, with the source and weight of each of its links.
    pub fn push(&mut self, links: impl IntoIterator<Item = (AgentIndex, f64)>) {
        for (source, weight) in links {
            self.sources.push(source);
            self.weights.push(weight);
        }
        self.starts.push(self.sources.len() as u32);
    }

    /// The number of agents.
    pub fn agents(&self) -> usize {
        self.starts.len() - 1
    }

    /// The links into one agent.
    #[inline(always)]
    pub fn links_of(&self, agent: usize) -> Range<usize> {
        self.starts[agent] as usize..self.starts[agent + 1] as usize
    }

    /// The links into consecutive agents.
    pub fn links_into(&self, agents: Range<usize>) -> Range<usize> {
        self.starts[agents.start] as usize..self.starts[agents.end] as usize
    }

    /// Every link as `(link, listener, source)`, those from anchors included.
    pub fn links(&self) -> impl Iterator<Item = (usize, usize, usize)> + '_ {
        (0..self.agents()).flat_map(move |agent| {
            self.links_of(agent).map(move |link| (link, agent, self.sources[link] as usize))
        })
    }

    /// The links of a whole network that carry messages, which those from anchors do not.
    pub fn channels(&self) -> impl Iterator<Item = (usize, usize, usize)> + '_ {
        self.links().filter(|&(_, _, source)| source != self.agents())
    }

    /// The link on which `listener` hears `source`, in a whole network.
    pub fn find(&self, source: AgentIndex, listener: AgentIndex) -> Option<usize> {
        self.links_of(listener as usize).find(|&link| self.sources[link] == source)
    }

    /// The total weight of the links into one agent.
    pub fn strength(&self, agent: usize) -> f64 {
        self.weights[self.links_of(agent)].iter().sum()
    }

    /// The links of `agents` alone. Sources keep their numbering.
    pub fn part(&self, agents: Range<usize>) -> Wiring {
        let links = self.links_into(agents.clone());
        let starts = &self.starts[agents.start..=agents.end];
        Wiring {
            starts: starts.iter().map(|start| start - links.start as u32).collect(),
            sources: self.sources[links.clone()].to_vec(),
            weights: self.weights[links].to_vec(),
        }
    }
}
