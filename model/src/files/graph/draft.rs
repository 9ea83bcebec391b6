//! Collects nodes and edges from any format, then numbers the nodes and merges the edges.

use super::Graph;
use crate::error::excerpt;
use crate::files::{composed, number};
use crate::network::Wiring;
use crate::{AgentIndex, InputError, limits};
use std::collections::{HashMap, HashSet};
use unicode_normalization::UnicodeNormalization;

#[derive(Debug)]
struct Node {
    id: String,
    label: Option<String>,
    /// The line of the first edge that names it, until it is declared.
    undeclared: Option<usize>,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Edge {
    pub ends: [AgentIndex; 2],
    pub weight: Option<f64>,
    /// Set if the edge has a say of its own.
    pub directed: Option<bool>,
    pub line: usize,
}

#[derive(Debug, Default)]
pub(super) struct Draft {
    name: String,
    nodes: Vec<Node>,
    by_id: HashMap<String, AgentIndex>,
    pub edges: Vec<Edge>,
    pub directed: bool,
    /// Whether an edge list, which is undirected unless the scenario says so, mentions direction.
    pub hints_at_direction: bool,
    /// Whether the format lists its nodes, so that an edge to any other is a mistake.
    pub declares_nodes: bool,
    warnings: Vec<String>,
}

/// The value of an id such as `7`, `007` or `7.0`.
pub(super) fn integer(id: &str) -> Option<i128> {
    let (whole, fraction) = id.split_once(['.', ',']).unwrap_or((id, "0"));
    whole.parse().ok().filter(|_| matches!(fraction, "0" | "00"))
}

/// What is left of a name without the differences that are usually slips.
fn likeness(name: &str) -> String {
    name.trim_end_matches('.').nfkc().flat_map(char::to_lowercase).collect()
}

impl Draft {
    pub fn new(name: &str) -> Self {
        Self { name: name.to_owned(), ..Self::default() }
    }

    pub fn error(&self, line: usize, problem: impl Into<String>) -> InputError {
        InputError::new(format!("{}:{line}", self.name), problem)
    }

    pub fn too_deep(&self, line: usize) -> InputError {
        self.error(
            line,
            format!("the limit is {} levels of nesting; flatten the file", limits::NESTING),
        )
    }

    pub fn warn(&mut self, warning: impl std::fmt::Display) {
        self.warnings.push(format!("{}: {warning}", self.name));
    }

    /// The node with this id, which is added if it is new.
    pub fn node(&mut self, id: &str, line: usize) -> AgentIndex {
        let id = &*composed(id);
        self.by_id.get(id).copied().unwrap_or_else(|| {
            self.by_id.insert(id.to_owned(), self.nodes.len() as AgentIndex);
            self.nodes.push(Node { id: id.to_owned(), label: None, undeclared: Some(line) });
            self.nodes.len() as AgentIndex - 1
        })
    }

    pub fn declare(&mut self, id: &str, line: usize) -> Result<AgentIndex, InputError> {
        let node = self.node(id, line);
        let first = self.nodes[node as usize].undeclared.take().is_some();
        if first {
            Ok(node)
        } else {
            Err(self.error(
                line,
                format!("node `{}` is declared twice; give each its own id", excerpt(id)),
            ))
        }
    }

    pub fn label(&mut self, node: AgentIndex, label: &str) {
        self.nodes[node as usize].label =
            Some(composed(label.trim()).into_owned()).filter(|label| !label.is_empty());
    }

    /// A weight in a format whose numbers have a decimal point.
    pub fn weight(&self, text: &str, line: usize) -> Result<f64, InputError> {
        let weight = number::parse(text.trim()).filter(|_| !text.contains(','));
        weight.ok_or_else(|| {
            self.error(
                line,
                format!(
                    "the weight `{}` is not a number; write a finite one, with a decimal point",
                    excerpt(text)
                ),
            )
        })
    }

    pub fn finish(mut self, directed: Option<bool>) -> Result<Graph, InputError> {
        if let Some((node, line)) = self
            .nodes
            .iter()
            .find_map(|node| Some((node, node.undeclared?)))
            .filter(|_| self.declares_nodes)
        {
            return Err(self.error(
                line,
                format!(
                    "an edge names node `{}`, which is not declared; add the node",
                    excerpt(&node.id)
                ),
            ));
        }
        let (numbers, names) = self.number_nodes();
        if !(2..=limits::AGENTS).contains(&names.len()) {
            return Err(InputError::new(
                &self.name,
                format!(
                    "it has {} nodes, but a network has from 2 to {}; check the file",
                    names.len(),
                    limits::AGENTS
                ),
            ));
        }
        if self.hints_at_direction && directed.is_none() {
            self.warn("it mentions direction, but was read as undirected; set `network.directed` to say which you mean");
        }
        let weighted = self.edges.iter().any(|edge| edge.weight.is_some());
        let unweighted = self.edges.iter().filter(|edge| edge.weight.is_none()).count();
        if weighted && unweighted > 0 {
            self.warn(format!(
                "{unweighted} edge(s) have no weight while others do, and were given 1"
            ));
        }
        let mut edges = std::mem::take(&mut self.edges);
        for edge in &mut edges {
            edge.ends = edge.ends.map(|end| numbers[end as usize]);
            edge.directed = directed.or(edge.directed).or(Some(self.directed));
            if edge.weight.is_some_and(|weight| weight < 0.0) {
                return Err(
                    self.error(edge.line, "the weight is negative; use weights of 0 or more")
                );
            }
        }
        let directed = directed.unwrap_or(self.directed)
            || edges.iter().any(|edge| edge.directed == Some(true));
        let wiring = Wiring::from_arcs(names.len(), self.arcs(edges, &names)?);
        Ok(Graph { names, wiring, directed, weighted, warnings: self.warnings })
    }

    /// Each node's agent, and each agent's name. Integer ids are taken in numeric order.
    fn number_nodes(&mut self) -> (Vec<AgentIndex>, Vec<String>) {
        let mut numbers: Vec<AgentIndex> = (0..self.nodes.len() as AgentIndex).collect();
        let mut ids: Vec<String> = self.nodes.iter().map(|node| node.id.clone()).collect();
        if let Some(values) = ids.iter().map(|id| integer(id)).collect::<Option<Vec<i128>>>() {
            let mut sorted = values.clone();
            sorted.sort_unstable();
            sorted.dedup();
            numbers = values
                .iter()
                .map(|value| sorted.partition_point(|other| other < value) as AgentIndex)
                .collect();
            if sorted.len() < ids.len() {
                self.warn(
                    "ids that are the same number, such as 7 and 007, were taken for one node",
                );
            }
            ids = sorted.iter().map(i128::to_string).collect();
        }
        let mut names = ids.clone();
        for (node, &number) in self.nodes.iter().zip(&numbers) {
            node.label.iter().for_each(|label| names[number as usize].clone_from(label));
        }
        if names.iter().collect::<HashSet<_>>().len() < names.len() {
            self.warn("some nodes share a label, so all are named by their ids");
            names = ids;
        }
        let mut seen = HashSet::new();
        if let Some(name) = names.iter().find(|name| !seen.insert(likeness(name))) {
            self.warn(format!(
                "`{}` and another name differ only in letter case, width or a full stop, and were taken for two nodes",
                excerpt(name)
            ));
        }
        (numbers, names)
    }

    /// One `(source, listener, weight)` for each direction that carries anything.
    fn arcs(
        &mut self,
        mut edges: Vec<Edge>,
        names: &[String],
    ) -> Result<Vec<(AgentIndex, AgentIndex, f64)>, InputError> {
        let all = edges.len();
        edges.retain(|edge| edge.ends[0] != edge.ends[1] && edge.weight != Some(0.0));
        if edges.len() < all {
            self.warn(format!(
                "{} edge(s) from a node to itself or of weight 0 were left out",
                all - edges.len()
            ));
        }
        let pair = |edge: &Edge| (edge.ends[0].min(edge.ends[1]), edge.ends[0].max(edge.ends[1]));
        edges.sort_by_key(|edge| (pair(edge), edge.ends, edge.weight.map(f64::to_bits)));
        let (mut arcs, mut repeats) = (Vec::new(), 0);
        for between in edges.chunk_by(|a, b| pair(a) == pair(b)) {
            // An edge that is listed again counts once; parallel edges of other weights add up.
            let mut ways = between.chunk_by(|a, b| a.ends == b.ends).map(|parallel| {
                repeats += parallel.len() - 1;
                let weight: f64 = parallel
                    .chunk_by(|a, b| a.weight == b.weight)
                    .map(|same| same[0].weight.unwrap_or(1.0))
                    .sum();
                (parallel[0], weight, parallel.iter().any(|edge| edge.directed == Some(false)))
            });
            let Some((edge @ Edge { ends: [from, to], .. }, weight, mutual)) = ways.next() else {
                continue;
            };
            let back = match ways.next() {
                Some((other, back, also_mutual)) if back != weight && (mutual || also_mutual) => {
                    let (a, b) = (excerpt(&names[from as usize]), excerpt(&names[to as usize]));
                    let problem = format!(
                        "`{a}` and `{b}` are linked with weight {back} here and {weight} on line {}; make them equal, or set `network.directed = true`",
                        edge.line
                    );
                    return Err(self.error(other.line, problem));
                }
                other => other.map(|way| way.1).or(mutual.then_some(weight)),
            };
            arcs.extend([(from, to, weight)].into_iter().chain(back.map(|back| (to, from, back))));
        }
        if repeats > 0 {
            self.warn(format!(
                "{repeats} repeated edge(s) were merged; those of different weights add up"
            ));
        }
        Ok(arcs)
    }
}
