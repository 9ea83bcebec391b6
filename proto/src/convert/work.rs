//! Orders, reports and snapshots.

use super::{all, index};
use crate::v1;
use opinet_model::block::{Divergence, LinkState, Mismatch, Order, Report, Snapshot, Used};

impl From<Order> for v1::Order {
    fn from(order: Order) -> Self {
        let Order { until, controls, mean, events, record, snapshot } = order;
        let events = events.into_iter().map(Into::into).collect();
        Self { until, controls, mean: Some(mean), events, record, snapshot }
    }
}

impl TryFrom<v1::Order> for Order {
    type Error = Mismatch;

    fn try_from(order: v1::Order) -> Result<Self, Mismatch> {
        let v1::Order { until, controls, mean, events, record, snapshot } = order;
        Ok(Self {
            until,
            controls,
            mean: mean.unwrap_or(0.0),
            events: all(events)?,
            record,
            snapshot,
        })
    }
}

impl From<Report> for v1::Report {
    fn from(report: Report) -> Self {
        Self {
            opinions: report.opinions,
            controls: report.controls,
            divergence: report
                .divergence
                .map(|Divergence { tick, agent }| v1::Divergence { tick, agent: agent + 1 }),
            snapshot: report.snapshot.map(Into::into),
            used_ages: report.used.iter().map(|used| used.age).collect(),
            used_values: report.used.iter().map(|used| used.value.unwrap_or(0.0)).collect(),
            ..Self::default()
        }
    }
}

impl TryFrom<v1::Report> for Report {
    type Error = Mismatch;

    fn try_from(report: v1::Report) -> Result<Self, Mismatch> {
        let divergence =
            |wire: v1::Divergence| Ok(Divergence { tick: wire.tick, agent: index(wire.agent)? });
        let used = report.used_ages.into_iter().zip(report.used_values);
        Ok(Self {
            opinions: report.opinions,
            controls: report.controls,
            used: used
                .map(|(age, value)| Used {
                    age,
                    value: (age != Used::NOTHING.age).then_some(value),
                })
                .collect(),
            divergence: report.divergence.map(divergence).transpose()?,
            snapshot: report.snapshot.map(Into::into),
        })
    }
}

impl From<Snapshot> for v1::Snapshot {
    fn from(snapshot: Snapshot) -> Self {
        let link = |link: LinkState| {
            let LinkState { sent, value, own, arrived, unsent, losing, in_flight, lost, age_sum } =
                link;
            let (in_flight, due) = in_flight.into_iter().unzip();
            v1::LinkState {
                sent,
                value: Some(value),
                own: Some(own),
                arrived,
                unsent,
                losing,
                in_flight,
                due,
                lost,
                age_sum,
            }
        };
        let Snapshot { tick, rows, links, ages, missed_deadlines } = snapshot;
        let rows = rows.into_iter().map(|opinions| v1::Row { opinions }).collect();
        Self { tick, rows, links: links.into_iter().map(link).collect(), ages, missed_deadlines }
    }
}

impl From<v1::Snapshot> for Snapshot {
    fn from(snapshot: v1::Snapshot) -> Self {
        let link = |link: v1::LinkState| {
            let (value, own) = (link.value(), link.own());
            let v1::LinkState {
                sent, arrived, unsent, losing, in_flight, due, lost, age_sum, ..
            } = link;
            let in_flight = in_flight.into_iter().zip(due).collect();
            LinkState { sent, value, own, arrived, unsent, losing, in_flight, lost, age_sum }
        };
        let v1::Snapshot { tick, rows, links, ages, missed_deadlines } = snapshot;
        let rows = rows.into_iter().map(|row| row.opinions).collect();
        Self { tick, rows, links: links.into_iter().map(link).collect(), ages, missed_deadlines }
    }
}
