//! Things that happen to a run at a given tick.

use crate::links::LawChange;
use crate::{AgentIndex, Tick};

/// An action and its tick. It applies before that tick's opinions are recorded or sent.
#[derive(Debug, Clone, PartialEq)]
pub struct Event {
    /// When it applies.
    pub tick: Tick,
    /// What happens.
    pub action: Action,
}

/// What an event does.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Action {
    /// Drops what is sent between two agents from now on.
    Cut(Pair),
    /// Undoes a cut.
    Heal(Pair),
    /// Adds to an agent's opinion.
    Nudge {
        /// Whose opinion.
        agent: AgentIndex,
        /// How much.
        by: f64,
    },
    /// Changes the law of every link.
    Links(LawChange),
}

/// The link between two agents.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Pair {
    /// The first agent, and the sender if `one_way`.
    pub from: AgentIndex,
    /// The second agent.
    pub to: AgentIndex,
    /// Whether only the messages from the first to the second are meant.
    pub one_way: bool,
}

impl Pair {
    /// The directions that are meant, as `(sender, listener)`.
    pub fn directions(self) -> impl Iterator<Item = (AgentIndex, AgentIndex)> {
        [(self.from, self.to), (self.to, self.from)].into_iter().take(if self.one_way {
            1
        } else {
            2
        })
    }
}
