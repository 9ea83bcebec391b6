//! Laws and events.

use super::index;
use crate::v1;
use opinet_model::block::Mismatch;
use opinet_model::event::{Action, Event, Pair};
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
        };
        Self { tick: event.tick, action: Some(action) }
    }
}

impl TryFrom<v1::Event> for Event {
    type Error = Mismatch;

    fn try_from(event: v1::Event) -> Result<Self, Mismatch> {
        use v1::event::Action as Wire;
        let pair = |pair: v1::Pair| {
            Ok(Pair { from: index(pair.sender)?, to: index(pair.listener)?, one_way: pair.one_way })
        };
        let action = match event.action.ok_or(Mismatch("it has an event of an unknown kind"))? {
            Wire::Cut(link) => Action::Cut(pair(link)?),
            Wire::Heal(link) => Action::Heal(pair(link)?),
            Wire::Nudge(nudge) => Action::Nudge { agent: index(nudge.agent)?, by: nudge.by() },
            Wire::Links(change) => Action::Links(change.try_into()?),
        };
        Ok(Self { tick: event.tick, action })
    }
}
