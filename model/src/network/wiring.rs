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
    /// The network with these `(source, listener, weight)`.
    pub fn from_arcs(
        agents: usize,
        arcs: impl IntoIterator<Item = (AgentIndex, AgentIndex, f64), IntoIter: Clone>,
    ) -> Self {
        // A counting sort, in which each agent's start moves on to its end as its links come.
        let (arcs, mut starts) = (arcs.into_iter(), vec![0u32; agents + 2]);
        arcs.clone().for_each(|(_, listener, _)| starts[listener as usize + 2] += 1);
        (2..starts.len()).for_each(|at| starts[at] += starts[at - 1]);
        let count = starts.pop().unwrap_or(0) as usize;
        let (mut sources, mut weights) = (vec![0; count], vec![0.0; count]);
        arcs.for_each(|(source, listener, weight)| {
            let next = &mut starts[listener as usize + 1];
            (sources[*next as usize], weights[*next as usize]) = (source, weight);
            *next += 1;
        });
        let mut sorting = Vec::new();
        for links in starts.windows(2).map(|ends| ends[0] as usize..ends[1] as usize) {
            if !sources[links.clone()].is_sorted() {
                sorting.extend(links.clone().map(|link| (sources[link], weights[link])));
                sorting.sort_unstable_by_key(|link| link.0);
                links
                    .zip(sorting.drain(..))
                    .for_each(|(link, sorted)| (sources[link], weights[link]) = sorted);
            }
        }
        Self { starts, sources, weights }
    }

    /// Whether some agent hears another on more than one link.
    pub fn has_repeats(&self) -> bool {
        (0..self.agents())
            .any(|agent| !self.sources[self.links_of(agent)].is_sorted_by(|a, b| a < b))
    }

    /// The network with these two-way links of weight 1, none of them repeated.
    pub fn from_edges(agents: usize, edges: impl IntoIterator<Item = (usize, usize)>) -> Self {
        let both_ways = |(a, b): (usize, usize)| {
            [(a as AgentIndex, b as AgentIndex, 1.0), (b as AgentIndex, a as AgentIndex, 1.0)]
        };
        Self::from_arcs(agents, edges.into_iter().flat_map(both_ways).collect::<Vec<_>>())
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
