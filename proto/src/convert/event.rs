//! Laws and events.

use super::index;
use crate::v1;
use opinet_model::block::Mismatch;
use opinet_model::event::{Action, Event, Lie, Pair};
use opinet_model::formula::{Formula, Parameter, Role, Scope};
use opinet_model::links::{Distribution, LawChange};

/// In the order of their numbers on the wire.
const DISTRIBUTIONS: [Distribution; 3] =
    [Distribution::Uniform, Distribution::Normal, Distribution::Exponential];

impl From<LawChange> for v1::Law {
    fn from(law: LawChange) -> Self {
        let LawChange { delay, jitter, distribution, loss, burst, delay_own, timeout } = law;
        let distribution = (0..)
            .zip(DISTRIBUTIONS)
            .find(|known| Some(known.1) == distribution)
            .map(|known| known.0);
        Self { delay, jitter, distribution, loss, burst, delay_own, timeout }
    }
}

impl TryFrom<v1::Law> for LawChange {
    type Error = Mismatch;

    fn try_from(law: v1::Law) -> Result<Self, Mismatch> {
        let v1::Law { delay, jitter, distribution, loss, burst, delay_own, timeout } = law;
        let known = |number| {
            DISTRIBUTIONS
                .get(number as usize)
                .copied()
                .ok_or(Mismatch("it has an unknown distribution"))
        };
        Ok(Self {
            delay,
            jitter,
            distribution: distribution.map(known).transpose()?,
            loss,
            burst,
            delay_own,
            timeout,
        })
    }
}

impl From<Event> for v1::Event {
    fn from(event: Event) -> Self {
        use v1::event::Action as Wire;
        let pair = |pair: Pair| v1::Pair {
            sender: pair.from + 1,
            listener: pair.to + 1,
            one_way: pair.one_way,
        };
        let action = match event.action {
            Action::Cut(link) => Wire::Cut(pair(link)),
            Action::Heal(link) => Wire::Heal(pair(link)),
            Action::Nudge { agent, by } => {
                Wire::Nudge(v1::Nudge { agent: agent + 1, by: Some(by) })
            }
            Action::Links(change) => Wire::Links(change.into()),
            Action::Crash(agent) => Wire::Crash(agent + 1),
            Action::Revive(agent) => Wire::Revive(agent + 1),
            Action::Lie(lie) => Wire::Lie(v1::Lie {
                agent: lie.agent + 1,
                says: lie.says.text().to_owned(),
                constants: lie.constants.into_iter().map(Into::into).collect(),
            }),
            Action::Partition(side) => {
                Wire::Partition(v1::Side { agents: side.iter().map(|agent| agent + 1).collect() })
            }
            Action::HealAll => Wire::HealAll(true),
        };
        Self { tick: event.tick, action: Some(action) }
    }
}

impl From<Parameter> for v1::Parameter {
    fn from(Parameter { name, value }: Parameter) -> Self {
        Self { name, value }
    }
}

impl From<v1::Parameter> for Parameter {
    fn from(v1::Parameter { name, value }: v1::Parameter) -> Self {
        Self { name, value }
    }
}

pub(super) fn events(wire: Vec<v1::Event>, scope: &Scope) -> Result<Vec<Event>, Mismatch> {
    wire.into_iter().map(|event| event.into_event(scope)).collect()
}

impl v1::Event {
    fn into_event(self, scope: &Scope) -> Result<Event, Mismatch> {
        use v1::event::Action as Wire;
        let pair = |pair: v1::Pair| {
            Ok(Pair { from: index(pair.sender)?, to: index(pair.listener)?, one_way: pair.one_way })
        };
        let action = match self.action.ok_or(Mismatch("it has an event of an unknown kind"))? {
            Wire::Cut(link) => Action::Cut(pair(link)?),
            Wire::Heal(link) => Action::Heal(pair(link)?),
            Wire::Nudge(nudge) => Action::Nudge { agent: index(nudge.agent)?, by: nudge.by() },
            Wire::Links(change) => Action::Links(change.try_into()?),
            Wire::Crash(agent) => Action::Crash(index(agent)?),
            Wire::Revive(agent) => Action::Revive(index(agent)?),
            Wire::Lie(lie) => {
                let scope = Scope {
                    parameters: lie.constants.into_iter().map(Into::into).collect(),
                    ..scope.clone()
                };
                let says = Formula::parse(&lie.says, Role::Lie, &scope)
                    .map_err(|_| Mismatch("a lie does not parse"))?;
                Action::Lie(Box::new(Lie {
                    agent: index(lie.agent)?,
                    says,
                    constants: scope.parameters,
                }))
            }
            Wire::Partition(side) => {
                Action::Partition(side.agents.into_iter().map(index).collect::<Result<_, _>>()?)
            }
            Wire::HealAll(_) => Action::HealAll,
        };
        Ok(Event { tick: self.tick, action })
    }
}
