//! Networks in any format: picks the reader, numbers the nodes and merges the edges.

mod edge_list;
mod gml;
mod graphml;

use opinet_model::network::Wiring;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use unicode_normalization::UnicodeNormalization;

/// A network as a file gives it.
pub(crate) struct Graph {
    pub names: Vec<String>,
    /// The links, with the file's weights or else 1.
    pub wiring: Wiring,
    /// Whether the file has weights.
    pub weighted: bool,
}

/// Reads the file called `name`. `directed` overrides what it says.
///
/// Among GraphML keys of one name, release 1 took the default weight from a random one. Here that
/// is the first in the file, or with `second_guess` the last.
pub(crate) fn graph(
    name: &str,
    text: &str,
    directed: Option<bool>,
    second_guess: bool,
) -> Option<Graph> {
    let name = name.to_lowercase();
    let start = text.trim_start().chars().take(20).collect::<String>().to_lowercase();
    let is_xml =
        ["<?xml", "<graphml", "<!--", "<!doctype"].iter().any(|mark| start.starts_with(mark));
    let draft = if name.ends_with(".graphml") || is_xml {
        graphml::read(text, second_guess)?
    } else if name.ends_with(".gml") || gml::is_gml(text) {
        gml::read(text)?
    } else {
        edge_list::read(text)?
    };
    let (agents, names) = draft.number_nodes();
    let wiring = Wiring::from_arcs(names.len(), draft.arcs(&agents, directed));
    let weighted = draft.edges.iter().any(|edge| edge.weight.is_some());
    (names.len() >= 2).then_some(Graph { names, wiring, weighted })
}

pub(super) struct Edge {
    pub ends: [usize; 2],
    pub weight: Option<f64>,
    /// Set if the edge has a say of its own.
    pub directed: Option<bool>,
}

/// Nodes in the order of their first mention, and the edges between them.
#[derive(Default)]
pub(super) struct Draft {
    ids: Vec<String>,
    by_id: HashMap<String, usize>,
    labels: BTreeMap<usize, String>,
    pub edges: Vec<Edge>,
    pub directed: bool,
}

/// The edges from one agent to another.
#[derive(Default)]
struct Parallel {
    /// Their distinct weights as bits, in the order of summing, on which the rounding depends.
    weights: BTreeSet<Option<u64>>,
    undirected: bool,
}

/// The value of an id such as `7`, `007` or `7.0`.
pub(super) fn integer(id: &str) -> Option<i128> {
    let (whole, fraction) = id.split_once(['.', ',']).unwrap_or((id, "0"));
    whole.parse().ok().filter(|_| matches!(fraction, "0" | "00"))
}

impl Draft {
    /// The node with this id, which is added if it is new.
    pub fn node(&mut self, id: &str) -> usize {
        *self.by_id.entry(id.nfc().collect()).or_insert_with_key(|id| {
            self.ids.push(id.clone());
            self.ids.len() - 1
        })
    }

    pub fn label(&mut self, node: usize, label: &str) {
        self.labels.insert(node, label.trim().nfc().collect());
    }

    /// Each node's agent, and each agent's name. Integer ids are taken in numeric order.
    fn number_nodes(&self) -> (Vec<usize>, Vec<String>) {
        let mut agents: Vec<usize> = (0..self.ids.len()).collect();
        let mut ids = self.ids.clone();
        if let Some(values) = ids.iter().map(|id| integer(id)).collect::<Option<Vec<_>>>() {
            let sorted = Vec::from_iter(BTreeSet::from_iter(&values));
            agents = values.iter().map(|id| sorted.partition_point(|&other| other < id)).collect();
            ids = sorted.iter().map(ToString::to_string).collect();
        }
        let mut names = ids.clone();
        for (&node, label) in self.labels.iter().filter(|(_, label)| !label.is_empty()) {
            names[agents[node]].clone_from(label);
        }
        let distinct = names.iter().collect::<HashSet<_>>().len() == names.len();
        (agents, if distinct { names } else { ids })
    }

    /// One `(source, listener, weight)` for each direction that carries anything.
    fn arcs(&self, agents: &[usize], directed: Option<bool>) -> Vec<(u32, u32, f64)> {
        let mut ways: BTreeMap<[u32; 2], Parallel> = BTreeMap::new();
        for edge in &self.edges {
            let [from, to] = edge.ends.map(|node| agents[node] as u32);
            if from != to && edge.weight != Some(0.0) {
                let way = ways.entry([from, to]).or_default();
                way.weights.insert(edge.weight.map(f64::to_bits));
                way.undirected |= !directed.or(edge.directed).unwrap_or(self.directed);
            }
        }
        let mut arcs = Vec::new();
        for (&[from, to], way) in &ways {
            let weight = way.weights.iter().map(|bits| bits.map_or(1.0, f64::from_bits)).sum();
            arcs.push((from, to, weight));
            if way.undirected && !ways.contains_key(&[to, from]) {
                arcs.push((to, from, weight));
            }
        }
        arcs
    }
}
