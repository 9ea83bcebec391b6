//! Things that happen to a run at a given tick.

use crate::formula::{Formula, Parameter, Variable};
use crate::kernel::Moment;
use crate::links::LawChange;
use crate::{AgentIndex, Feature, Tick};
use std::collections::BTreeSet;

/// An action and its tick. It applies before that tick's opinions are recorded or sent.
#[derive(Debug, Clone)]
pub struct Event {
    /// When it applies.
    pub tick: Tick,
    /// What happens.
    pub action: Action,
}

/// What an event does.
#[derive(Debug, Clone)]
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
    /// Freezes and silences an agent.
    Crash(AgentIndex),
    /// Lets a crashed agent go on.
    Revive(AgentIndex),
    /// Replaces `y` in what an agent sends from now on.
    Lie(Box<Lie>),
    /// Cuts every link between these agents, which are in order, and the rest.
    Partition(Vec<AgentIndex>),
    /// Ends every cut.
    HealAll,
}

impl Action {
    /// What an agent needs to carry it out, beyond a plain run.
    pub fn feature(&self) -> Option<Feature> {
        let plain = matches!(
            self,
            Action::Cut(_) | Action::Heal(_) | Action::Nudge { .. } | Action::Links(_)
        );
        (!plain).then_some(Feature::FaultyAgents)
    }
}

/// What a liar says. Its listeners work that out, so it carries all that the formula needs.
#[derive(Debug, Clone)]
pub struct Lie {
    /// The liar.
    pub agent: AgentIndex,
    /// A formula of its true `y`, the time and the listener.
    pub says: Formula,
    /// The liar's own `y0` and parameters, each with its value.
    pub constants: Vec<Parameter>,
}

impl Lie {
    /// What `listener` is told at `moment` in place of `truth`.
    pub fn told(&self, listener: AgentIndex, truth: f64, moment: Moment) -> f64 {
        let numbers = [(Variable::I, self.agent), (Variable::Listener, listener)]
            .map(|(name, agent)| (name, f64::from(agent + 1)));
        let times = [Variable::Tick, Variable::Time].map(|name| (name, moment.value_of(name)));
        self.says.at(&[numbers[0], numbers[1], times[0], times[1], (Variable::Y, truth)])
    }
}

/// Which agents are faulty, after some events.
#[derive(Debug, Clone, Default)]
pub struct Standing {
    /// Those that are frozen and silent.
    pub crashed: BTreeSet<AgentIndex>,
    /// Those that have lied.
    pub liars: BTreeSet<AgentIndex>,
    /// Both, whom the verdict leaves out.
    pub unjudged: BTreeSet<AgentIndex>,
}

impl Standing {
    /// After those of `events`, which are in order, that apply by `tick`.
    pub fn at(events: &[Event], tick: Tick) -> Self {
        let mut standing = Self::default();
        events
            .iter()
            .take_while(|event| event.tick <= tick)
            .for_each(|event| standing.apply(&event.action));
        standing
    }

    /// Follows one more action.
    pub fn apply(&mut self, action: &Action) {
        let agent = match action {
            Action::Crash(agent) if self.crashed.insert(*agent) => *agent,
            Action::Revive(agent) if self.crashed.remove(agent) => *agent,
            Action::Lie(lie) if self.liars.insert(lie.agent) => lie.agent,
            _ => return,
        };
        if self.crashed.contains(&agent) || self.liars.contains(&agent) {
            self.unjudged.insert(agent);
        } else {
            self.unjudged.remove(&agent);
        }
    }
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
