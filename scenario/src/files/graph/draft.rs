//! Collects nodes and edges from any format, then merges the edges into links.

use super::Graph;
use super::attributes::{Attributes, Edge, WEIGHT};
use super::nodes::Nodes;
use crate::files::File;
use crate::files::said::Pick;
use crate::words::counted;
use opinet_model::network::Wiring;
use opinet_model::{AgentIndex, InputError, excerpt, limits};
use std::collections::HashSet;

#[derive(Debug)]
pub(super) struct Draft<'f> {
    pub file: &'f File,
    pub nodes: Nodes<'f>,
    pub edges: Vec<Edge>,
    pub attributes: Attributes,
    /// What the file says of edges that have no say of their own.
    pub directed: bool,
    /// `network.directed`, which overrides the file.
    pub said_directed: Option<bool>,
    /// Nodes that only hold others. Those without an edge are left out.
    pub groups: HashSet<AgentIndex>,
}

impl<'f> Draft<'f> {
    pub fn new(file: &'f File, said_directed: Option<bool>) -> Self {
        Self {
            file,
            nodes: Nodes::new(file),
            edges: Vec::new(),
            attributes: Attributes::default(),
            directed: false,
            said_directed,
            groups: HashSet::new(),
        }
    }

    /// Adds an edge between two ids, and returns its position.
    pub fn edge(&mut self, ids: [&str; 2], directed: Option<bool>, line: usize) -> usize {
        let ends = ids.map(|id| self.nodes.get(id, line));
        self.edges.push(Edge { ends, weight: None, directed, line: line as u32 });
        self.edges.len() - 1
    }

    pub fn finish(self) -> Result<Graph, InputError> {
        let Self { file, nodes, mut edges, attributes, directed, said_directed, mut groups } = self;
        attributes.weigh(file, &mut edges)?;
        if !groups.is_empty() {
            edges.iter().flat_map(|edge| edge.ends).for_each(|end| _ = groups.remove(&end));
        }
        let (numbers, names) = nodes.finish(&groups)?;
        let ignores_weights = file.said.pick(WEIGHT.key) == Some(&Pick::None);
        for edge in &mut edges {
            edge.ends = edge.ends.map(|end| numbers[end as usize]);
            edge.directed = said_directed.or(edge.directed).or(Some(directed));
            edge.weight = edge.weight.filter(|_| !ignores_weights);
        }
        let count = |test: fn(&Edge) -> bool| edges.iter().filter(|edge| test(edge)).count() as u64;
        let (weighted, unweighted) =
            (count(|edge| edge.weight.is_some()) > 0, count(|edge| edge.weight.is_none()));
        if weighted && unweighted > 0 {
            file.warn(format!(
                "{} no weight while others do, so 1 was used",
                counted(unweighted, "edge has|edges have")
            ));
        }
        if let negative @ 1.. = count(|edge| edge.weight.is_some_and(|weight| weight < 0.0)) {
            file.warn(format!(
                "{} a negative weight, which pushes opinions apart",
                counted(negative, "edge has|edges have")
            ));
        }
        let directed =
            said_directed.unwrap_or(directed) || count(|edge| edge.directed == Some(true)) > 0;
        let wiring = wiring(file, edges, &names)?;
        let arcs = wiring.sources.len();
        if arcs > limits::LINKS {
            return Err(file
                .whole_error(format!("the limit is {} directed links; use fewer", limits::LINKS)));
        }
        let links = match directed {
            true => counted(arcs as u64, "directed link"),
            false => counted(arcs as u64 / 2, "undirected link"),
        };
        file.sum_up(format!("{}, {links}", counted(names.len() as u64, "node")));
        Ok(Graph { wiring, names, directed, weighted })
    }
}

/// One link for each direction that carries anything.
fn wiring(file: &File, mut edges: Vec<Edge>, names: &[String]) -> Result<Wiring, InputError> {
    let all = edges.len();
    edges.retain(|edge| edge.ends[0] != edge.ends[1] && edge.weight != Some(0.0));
    if edges.len() < all {
        let dropped = counted((all - edges.len()) as u64, "edge");
        file.warn(format!("{dropped} from a node to itself or of weight 0 went unused"));
    }
    let arc = |edge: &Edge, from: usize| {
        (edge.ends[from], edge.ends[1 - from], edge.weight.unwrap_or(1.0))
    };
    let mutual = edges.iter().filter(|edge| edge.directed == Some(false));
    let arcs = edges.iter().map(|edge| arc(edge, 0)).chain(mutual.map(|edge| arc(edge, 1)));
    match Some(Wiring::from_arcs(names.len(), arcs)).filter(|wiring| !wiring.has_repeats()) {
        Some(wiring) => Ok(wiring),
        None => Ok(Wiring::from_arcs(names.len(), merged(file, edges, names)?)),
    }
}

/// Each `(source, listener, weight)`, where edges run between the same nodes.
fn merged(
    file: &File,
    mut edges: Vec<Edge>,
    names: &[String],
) -> Result<Vec<(AgentIndex, AgentIndex, f64)>, InputError> {
    let pair = |edge: &Edge| {
        u64::from(edge.ends[0].min(edge.ends[1])) << 32 | u64::from(edge.ends[0].max(edge.ends[1]))
    };
    let rest = |edge: &Edge| (edge.ends, edge.weight.map(f64::to_bits), edge.line);
    edges.sort_unstable_by(|a, b| pair(a).cmp(&pair(b)).then_with(|| rest(a).cmp(&rest(b))));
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
                return Err(file.error(other.line as usize, problem));
            }
            other => other.map(|way| way.1).or(mutual.then_some(weight)),
        };
        arcs.extend([(from, to, weight)].into_iter().chain(back.map(|back| (to, from, back))));
    }
    if repeats > 0 {
        let repeats = counted(repeats as u64, "repeated edge was|repeated edges were");
        file.warn(format!("{repeats} merged; those of different weights add up"));
    }
    Ok(arcs)
}
