//! Chooses the agents and links that a page draws.

use opinet_model::network::Shape;
use opinet_scenario::Scenario;
use serde::Serialize;
use std::collections::{BTreeMap, BTreeSet, VecDeque};

const MOST_AGENTS: usize = 256;
const MOST_LINKS: usize = 1200;

/// A line between two drawn agents.
#[derive(Debug, Clone, Serialize)]
pub(crate) struct Line {
    /// Their positions among the drawn agents.
    pub ends: [usize; 2],
    /// The numbers of the two agents of the real link. Where agents are left out of a chain or
    /// grid, it is the first link of those that the line stands for.
    pub link: [usize; 2],
    /// Whether only the second hears the first.
    pub one_way: bool,
}

#[derive(Debug)]
pub(crate) struct Thinned {
    /// In rising order.
    pub agents: Vec<usize>,
    pub lines: Vec<Line>,
    /// The drawn agents in a row of a chain or grid.
    pub columns: usize,
    /// Whether links between drawn agents are left out.
    pub sparse: bool,
}

/// At most `most` of `0..count`, evenly spaced, with both ends.
pub(super) fn evenly(count: usize, most: usize) -> impl Iterator<Item = usize> + Clone {
    let shown = count.min(most);
    (0..shown).map(move |step| step * (count - 1) / (shown - 1).max(1))
}

pub(crate) fn thin(scenario: &Scenario) -> Thinned {
    let count = scenario.agents();
    match scenario.shape {
        Shape::Chain => lattice(1, count),
        Shape::Grid { rows, columns } => lattice(rows, columns),
        Shape::Ring => {
            let mut ring = lattice(1, count);
            ring.lines.push(Line {
                ends: [ring.agents.len() - 1, 0],
                link: [count, 1],
                one_way: false,
            });
            ring
        }
        Shape::Stack { .. } | Shape::Graph => graph(scenario),
    }
}

fn lattice(rows: usize, columns: usize) -> Thinned {
    let down = rows.min((MOST_AGENTS / columns).max(MOST_AGENTS.isqrt()));
    let across = columns.min(MOST_AGENTS / down);
    let agents: Vec<usize> = evenly(rows, down)
        .flat_map(|row| evenly(columns, across).map(move |column| row * columns + column))
        .collect();
    let lines = agents.iter().enumerate().flat_map(|(at, &agent)| {
        let line = |next: usize, step: usize| Line {
            ends: [at, next],
            link: [agent + 1, agent + step + 1],
            one_way: false,
        };
        [
            ((at + 1) % across != 0).then(|| line(at + 1, 1)),
            (at + across < agents.len()).then(|| line(at + across, columns)),
        ]
    });
    Thinned { lines: lines.flatten().collect(), agents, columns: across, sparse: false }
}

/// Keeps the neighbourhoods of the controlled agents, and then of the first that are left.
fn graph(scenario: &Scenario) -> Thinned {
    let (system, mut kept) = (&scenario.system, BTreeSet::new());
    let heard = |agent: usize| {
        system.wiring.links_of(agent).map(|link| system.wiring.sources[link] as usize)
    };
    let mut queue: VecDeque<usize> =
        system.controlled.iter().take(MOST_AGENTS / 4).map(|&agent| agent as usize).collect();
    let mut rest = 0..system.agents();
    while kept.len() < MOST_AGENTS
        && let Some(agent) = queue.pop_front().or_else(|| rest.next())
    {
        if kept.insert(agent) {
            queue.extend(heard(agent).take(MOST_AGENTS));
        }
    }
    let agents: Vec<usize> = kept.into_iter().collect();
    let mut lines = BTreeMap::new();
    for (to, &listener) in agents.iter().enumerate() {
        for (from, source) in
            heard(listener).filter_map(|source| Some((agents.binary_search(&source).ok()?, source)))
        {
            let line = Line { ends: [from, to], link: [source + 1, listener + 1], one_way: true };
            lines
                .entry((from.min(to), from.max(to)))
                .and_modify(|line: &mut Line| line.one_way = false)
                .or_insert(line);
        }
    }
    let spacing = lines.len().div_ceil(MOST_LINKS).max(1);
    Thinned {
        lines: lines.into_values().step_by(spacing).collect(),
        agents,
        columns: 0,
        sparse: spacing > 1,
    }
}
