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
    /// The network with these `(source, listener, weight)`, none of them repeated.
    pub fn from_arcs(agents: usize, mut arcs: Vec<(AgentIndex, AgentIndex, f64)>) -> Self {
        arcs.sort_unstable_by_key(|arc| u64::from(arc.1) << 32 | u64::from(arc.0));
        let (mut wiring, mut arcs) = (Self::default(), arcs.into_iter().peekable());
        for agent in 0..agents as AgentIndex {
            wiring.push(
                std::iter::from_fn(|| arcs.next_if(|arc| arc.1 == agent)).map(|arc| (arc.0, arc.2)),
            );
        }
        wiring
    }

    /// The network with these two-way links of weight 1, none of them repeated.
    pub fn from_edges(agents: usize, edges: impl IntoIterator<Item = (usize, usize)>) -> Self {
        let both_ways = |(a, b): (usize, usize)| {
            [(a as AgentIndex, b as AgentIndex, 1.0), (b as AgentIndex, a as AgentIndex, 1.0)]
        };
        Self::from_arcs(agents, edges.into_iter().flat_map(both_ways).collect())
    }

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

    /// The total size of the weights of the links into one agent.
    pub fn strength(&self, agent: usize) -> f64 {
        self.weights[self.links_of(agent)].iter().map(|weight| weight.abs()).sum()
    }

    /// The pairs of agents of a whole network with a link in either direction, the lower first.
    pub fn pairs(&self) -> Vec<(AgentIndex, AgentIndex)> {
        let mut pairs: Vec<_> = self
            .channels()
            .map(|(_, a, b)| (a.min(b) as AgentIndex, a.max(b) as AgentIndex))
            .collect();
        pairs.sort_unstable();
        pairs.dedup();
        pairs
    }

    /// The parts of a whole network between which no link of any weight runs, largest first.
    pub fn components(&self) -> Vec<Vec<AgentIndex>> {
        fn root(parents: &mut [usize], mut agent: usize) -> usize {
            while parents[agent] != agent {
                parents[agent] = parents[parents[agent]];
                agent = parents[agent];
            }
            agent
        }
        let mut parents: Vec<usize> = (0..self.agents()).collect();
        for (_, listener, source) in self.channels().filter(|&(link, ..)| self.weights[link] != 0.0)
        {
            let (a, b) = (root(&mut parents, listener), root(&mut parents, source));
            parents[a.max(b)] = a.min(b);
        }
        let mut components = vec![Vec::new(); self.agents()];
        (0..self.agents())
            .for_each(|agent| components[root(&mut parents, agent)].push(agent as AgentIndex));
        components.retain(|component| !component.is_empty());
        components.sort_by_key(|component| std::cmp::Reverse(component.len()));
        components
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
