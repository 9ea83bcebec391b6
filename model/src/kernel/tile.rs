//! Cuts consecutive agents into the runs that vector instructions can take.

use crate::formula::Variable;
use crate::rounds::Rounds;
use crate::system::System;
use std::ops::Range;

/// Shorter bands gain nothing from vector instructions.
const SHORTEST_BAND: usize = 4;
/// A tile with fewer agents outside bands than this gains nothing from [`Rounds`].
const FEWEST_SCATTERED: usize = 64;

/// Up to [`crate::formula::LANES`] consecutive agents.
#[derive(Debug)]
pub(super) struct Tile {
    pub agents: Range<usize>,
    pub spans: Vec<Span>,
    /// Set where few of them are in bands, and the coupling is the difference itself.
    pub rounds: Option<Rounds>,
    /// The position in the tile and the control's column, for each controlled agent.
    pub controls: Vec<(usize, usize)>,
}

#[derive(Debug)]
pub(super) struct Span {
    pub agents: Range<usize>,
    /// Each agent's links are the previous agent's moved along by one, as inside a chain or grid.
    pub banded: bool,
}

impl Tile {
    pub fn new(system: &System, agents: Range<usize>) -> Self {
        let spans = spans(system, &agents);
        let scattered: usize =
            spans.iter().filter(|span| !span.banded).map(|span| span.agents.len()).sum();
        let pays = scattered >= FEWEST_SCATTERED.max(agents.len() / 2)
            && system.rule.coupling.is_just(Variable::D);
        Self {
            rounds: pays.then(|| Rounds::new(&system.wiring, agents.clone())),
            spans,
            agents,
            controls: Vec::new(),
        }
    }
}

fn spans(system: &System, agents: &Range<usize>) -> Vec<Span> {
    let wiring = &system.wiring;
    let continues = |agent: usize| {
        let (before, here) = (wiring.links_of(agent - 1), wiring.links_of(agent));
        before.len() == here.len()
            && before.zip(here).all(|(a, b)| {
                wiring.sources[a] + 1 == wiring.sources[b] && wiring.weights[a] == wiring.weights[b]
            })
    };
    let mut spans: Vec<Span> = Vec::new();
    let mut start = agents.start;
    while start < agents.end {
        let end = (start + 1..agents.end).find(|&agent| !continues(agent)).unwrap_or(agents.end);
        let banded = end - start >= SHORTEST_BAND;
        match spans.last_mut() {
            Some(last) if !last.banded && !banded => last.agents.end = end,
            _ => spans.push(Span { agents: start..end, banded }),
        }
        start = end;
    }
    spans
}
