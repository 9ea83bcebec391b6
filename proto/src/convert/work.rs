//! Orders, reports and snapshots.

use super::event::events;
use super::{columns, index, rows};
use crate::v1;
use opinet_model::block::{
    Divergence, LinkState, Mismatch, Order, Pulse, Report, Snapshot, Used, Watch,
};
use opinet_model::formula::Scope;

impl From<Order> for v1::Order {
    fn from(order: Order) -> Self {
        let Order { until, controls, mean, events, record, variables, watch, snapshot } = order;
        let events = events.into_iter().map(Into::into).collect();
        let watch = watch.map(|Watch { tolerance, target }| v1::Watch { tolerance, target });
        Self { until, controls, mean: Some(mean), events, record, snapshot, variables, watch }
    }
}

impl v1::Order {
    /// The order, whose events may have formulas in `scope`.
    pub fn into_order(self, scope: &Scope) -> Result<Order, Mismatch> {
        let Self { until, controls, mean, events: wire, record, snapshot, variables, watch } = self;
        let watch = watch.map(|v1::Watch { tolerance, target }| Watch { tolerance, target });
        Ok(Order {
            until,
            controls,
            mean: mean.unwrap_or(0.0),
            events: events(wire, scope)?,
            record,
            variables,
            watch,
            snapshot,
        })
    }
}

impl From<Report> for v1::Report {
    fn from(report: Report) -> Self {
        let (pulses, width) = (
            report.pulses.iter(),
            report.used.iter().map(|used| used.values.len()).max().unwrap_or(0),
        );
        let (any_done, any_silence) = (
            pulses.clone().any(|pulse| pulse.done),
            pulses.clone().any(|pulse| pulse.silences > 0),
        );
        Self {
            opinions: report.opinions,
            variables: report.variables,
            controls: report.controls,
            divergence: report.divergence.map(|Divergence { tick, agent, plane }| v1::Divergence {
                tick,
                agent: agent + 1,
                plane: plane as u32,
            }),
            snapshot: report.snapshot.map(Into::into),
            used_ages: report.used.iter().map(|used| used.age).collect(),
            used_values: report
                .used
                .iter()
                .flat_map(|used| (0..width).map(|at| used.values.get(at).copied().unwrap_or(0.0)))
                .collect(),
            lows: pulses.clone().map(|pulse| pulse.low).collect(),
            highs: pulses.clone().map(|pulse| pulse.high).collect(),
            done: pulses.clone().filter(|_| any_done).map(|pulse| pulse.done).collect(),
            silences: pulses.filter(|_| any_silence).map(|pulse| pulse.silences).collect(),
            ..Self::default()
        }
    }
}

impl TryFrom<v1::Report> for Report {
    type Error = Mismatch;

    fn try_from(report: v1::Report) -> Result<Self, Mismatch> {
        let divergence = |wire: v1::Divergence| {
            Ok(Divergence {
                tick: wire.tick,
                agent: index(wire.agent)?,
                plane: wire.plane as usize,
            })
        };
        let width = report.used_values.len() / report.used_ages.len().max(1);
        let used = |(at, &age): (usize, &u64)| match age == Used::NOTHING.age {
            true => Used::NOTHING,
            false => Used { age, values: report.used_values[at * width..][..width].to_vec() },
        };
        let pulse = |(at, (&low, &high)): (usize, (&f64, &f64))| Pulse {
            low,
            high,
            done: report.done.get(at) == Some(&true),
            silences: report.silences.get(at).copied().unwrap_or(0),
        };
        Ok(Self {
            used: report.used_ages.iter().enumerate().map(used).collect(),
            pulses: report.lows.iter().zip(&report.highs).enumerate().map(pulse).collect(),
            opinions: report.opinions,
            variables: report.variables,
            controls: report.controls,
            divergence: report.divergence.map(divergence).transpose()?,
            snapshot: report.snapshot.map(Into::into),
        })
    }
}

impl From<Snapshot> for v1::Snapshot {
    fn from(snapshot: Snapshot) -> Self {
        let link = |link: LinkState| {
            let LinkState {
                sent,
                started,
                value,
                own,
                more,
                arrived,
                unsent,
                losing,
                in_flight,
                lost,
                silent,
                age_sum,
            } = link;
            let ((in_flight, due), value, own) =
                (in_flight.into_iter().unzip(), Some(value), Some(own));
            v1::LinkState {
                sent,
                value,
                own,
                arrived,
                unsent,
                losing,
                in_flight,
                due,
                lost,
                age_sum,
                started,
                more,
                silent,
            }
        };
        let Snapshot { tick, rows: opinions, planes, links, ages, missed_deadlines } = snapshot;
        Self {
            tick,
            rows: rows(opinions),
            planes: rows(planes),
            links: links.into_iter().map(link).collect(),
            ages,
            missed_deadlines,
        }
    }
}

impl From<v1::Snapshot> for Snapshot {
    fn from(snapshot: v1::Snapshot) -> Self {
        let link = |link: v1::LinkState| LinkState {
            sent: link.sent,
            started: link.started,
            value: link.value(),
            own: link.own(),
            more: link.more,
            arrived: link.arrived,
            unsent: link.unsent,
            losing: link.losing,
            in_flight: link.in_flight.into_iter().zip(link.due).collect(),
            lost: link.lost,
            silent: link.silent,
            age_sum: link.age_sum,
        };
        let v1::Snapshot { tick, rows, planes, links, ages, missed_deadlines } = snapshot;
        Self {
            tick,
            rows: columns(rows),
            planes: columns(planes),
            links: links.into_iter().map(link).collect(),
            ages,
            missed_deadlines,
        }
    }
}
