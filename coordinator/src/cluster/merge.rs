//! Cuts orders up for the processes, and puts their reports back together.

use crate::network::Collected;
use crate::{Absence, Checkpoint};
use opinet_model::Tick;
use opinet_model::block::{LinkState, Order, Report, Snapshot, Used};
use opinet_proto::v1;
use opinet_scenario::Scenario;
use std::collections::{BTreeSet, VecDeque};
use std::ops::Range;

/// What one process holds, and has reported.
#[derive(Debug)]
struct Share {
    agents: Range<usize>,
    links: usize,
    /// The source of each of its links that is not from an anchor; kept on the wall clock.
    sources: Vec<usize>,
    /// The columns of its controls among all controls.
    columns: Vec<usize>,
    reports: VecDeque<Report>,
    dead: bool,
    /// On the wall clock: its last snapshot, without the rows, to keep its counts should it die.
    counts: Snapshot,
}

/// The sizes that the reports on one order must have.
#[derive(Debug)]
struct Expected {
    ticks: Range<Tick>,
    rows: usize,
    controlled_ticks: usize,
    snapshot: bool,
}

#[derive(Debug)]
pub(super) struct Merger {
    shares: Vec<Share>,
    expected: VecDeque<Expected>,
    ordered: Tick,
    horizon: Tick,
    width: usize,
    wall_clock: bool,
    /// On the wall clock, the last opinions collected.
    latest: Vec<f64>,
    /// On the wall clock, the last tick of each agent whose reports have run out.
    died: Vec<Option<Tick>>,
    round_trips: (u64, f64),
}

impl Merger {
    pub fn new(scenario: &Scenario, ranges: &[Range<usize>], checkpoint: &Checkpoint) -> Self {
        let from = checkpoint.snapshot.as_ref();
        let (system, wall_clock) = (&scenario.system, scenario.clock.is_wall());
        let share = |agents: &Range<usize>| {
            let sources = &system.wiring.sources[system.wiring.links_into(agents.clone())];
            let heard = sources
                .iter()
                .map(|&source| source as usize)
                .filter(|&source| wall_clock && source < system.agents());
            Share {
                agents: agents.clone(),
                links: sources.len(),
                sources: heard.collect(),
                columns: Vec::new(),
                reports: VecDeque::new(),
                dead: false,
                counts: from
                    .filter(|_| wall_clock)
                    .map(|whole| {
                        counts(
                            &whole.part(agents.clone(), system.wiring.links_into(agents.clone())),
                        )
                    })
                    .unwrap_or_default(),
            }
        };
        let mut shares: Vec<Share> = ranges.iter().map(share).collect();
        for (column, &agent) in system.controlled.iter().enumerate() {
            shares[ranges.partition_point(|range| range.end <= agent as usize)]
                .columns
                .push(column);
        }
        let mut died = vec![None; if wall_clock { system.agents() } else { 0 }];
        for absence in &checkpoint.tally.absences {
            died.iter_mut()
                .skip(absence.first as usize)
                .take(absence.count as usize)
                .for_each(|tick| *tick = Some(absence.tick));
        }
        Self {
            died,
            shares,
            expected: VecDeque::new(),
            ordered: from.map_or(0, |snapshot| snapshot.tick),
            horizon: scenario.ticks,
            width: system.controlled.len(),
            wall_clock,
            latest: from
                .filter(|_| wall_clock)
                .and_then(|snapshot| snapshot.rows.last())
                .cloned()
                .unwrap_or_default(),
            round_trips: (0, 0.0),
        }
    }

    /// The controls of `place`, out of those for all.
    pub fn controls_for(&self, place: usize, controls: &[f64]) -> Vec<f64> {
        let columns = &self.shares[place].columns;
        controls
            .chunks(self.width.max(1))
            .flat_map(|tick| columns.iter().map(|&column| tick[column]))
            .collect()
    }

    /// Notes an order that is about to go out.
    pub fn expect(&mut self, order: &Order) {
        let from = std::mem::replace(&mut self.ordered, order.until);
        let controlled_ticks = order.until.min(self.horizon).saturating_sub(from) as usize;
        let (rows, snapshot) = (order.record.len(), order.snapshot);
        self.expected.push_back(Expected {
            ticks: from..order.until,
            rows,
            controlled_ticks,
            snapshot,
        });
    }

    /// Goes on without the process of `place`, if the clock allows that and its opinions are known.
    pub fn do_without(&mut self, place: usize) -> bool {
        let others =
            self.shares.iter().enumerate().any(|(other, share)| other != place && !share.dead);
        self.shares[place].dead = !self.latest.is_empty() && others;
        self.shares[place].dead
    }

    /// Takes a report, and tells whether it fits the order that it answers.
    pub fn accept(&mut self, place: usize, report: v1::Report) -> bool {
        let round_trips = (report.round_trips, report.round_trip_seconds);
        let share = &mut self.shares[place];
        let (Some(expected), Ok(mut report)) =
            (self.expected.get(share.reports.len()), Report::try_from(report))
        else {
            return false;
        };
        report.snapshot = report.snapshot.filter(|_| expected.snapshot);
        let Range { start: from, end: until } = expected.ticks;
        let used_ticks = (from..until).flat_map(|tick| share.sources.iter().map(move |_| tick));
        let fits = report.opinions.len() == expected.rows * share.agents.len()
            && report.controls.len() == expected.controlled_ticks * share.columns.len()
            && report.used.len() == (until - from) as usize * share.sources.len()
            && report
                .used
                .iter()
                .zip(used_ticks)
                .all(|(used, tick)| used.age <= tick || *used == Used::NOTHING)
            && report.divergence.is_none_or(|at| {
                (from..=until).contains(&at.tick) && share.agents.contains(&(at.agent as usize))
            })
            && (report.divergence.is_some()
                || report.opinions.iter().chain(&report.controls).all(|value| value.is_finite()))
            && report.snapshot.as_ref().map_or(!expected.snapshot, |state| {
                state.tick == until && state.fits(share.agents.len(), share.links)
            });
        if fits {
            share.reports.push_back(report);
            self.round_trips = (
                self.round_trips.0.saturating_add(round_trips.0),
                self.round_trips.1 + round_trips.1,
            );
        }
        fits
    }

    /// The living processes that have not reported on the oldest order.
    pub fn awaited(&self) -> BTreeSet<usize> {
        (0..self.shares.len())
            .filter(|&place| self.shares[place].reports.is_empty() && !self.shares[place].dead)
            .collect()
    }

    /// The answer to the oldest order, once every living process has reported on it.
    pub fn take(&mut self) -> Option<Collected> {
        if self.shares.iter().any(|share| share.reports.is_empty() && !share.dead) {
            return None;
        }
        let expected = self.expected.pop_front()?;
        let reports: Vec<Option<Report>> =
            self.shares.iter_mut().map(|share| share.reports.pop_front()).collect();
        let mut deaths = false;
        for (share, _) in self.shares.iter().zip(&reports).filter(|(_, report)| report.is_none()) {
            for last_tick in &mut self.died[share.agents.clone()] {
                deaths |= last_tick.is_none();
                last_tick.get_or_insert(expected.ticks.start);
            }
        }
        let absences = deaths.then(|| self.absences());
        let report = Report {
            opinions: self.opinions(&expected, &reports),
            controls: self.controls(&expected, &reports),
            used: self.used(&expected, &reports),
            divergence: reports.iter().flatten().filter_map(|report| report.divergence).min(),
            snapshot: self.snapshot(reports),
        };
        if self.wall_clock {
            self.latest =
                report.opinions.rchunks(report.opinions.len() / expected.rows).next()?.to_vec();
        }
        Some(Collected {
            report,
            absences,
            round_trips: std::mem::take(&mut self.round_trips),
            foreign: false,
        })
    }

    fn opinions(&self, expected: &Expected, reports: &[Option<Report>]) -> Vec<f64> {
        let mut opinions = Vec::with_capacity(
            expected.rows * self.shares.last().map_or(0, |share| share.agents.end),
        );
        for row in 0..expected.rows {
            for (Share { agents, .. }, report) in self.shares.iter().zip(reports) {
                opinions.extend_from_slice(match report {
                    Some(report) => &report.opinions[row * agents.len()..][..agents.len()],
                    None => &self.latest[agents.clone()],
                });
            }
        }
        opinions
    }

    fn controls(&self, expected: &Expected, reports: &[Option<Report>]) -> Vec<f64> {
        let mut controls = vec![0.0; expected.controlled_ticks * self.width];
        for (share, report) in self.shares.iter().zip(reports) {
            let cells = (0..expected.controlled_ticks).flat_map(|tick| {
                share.columns.iter().map(move |column| tick * self.width + column)
            });
            cells
                .zip(report.iter().flat_map(|report| &report.controls))
                .for_each(|(cell, &u)| controls[cell] = u);
        }
        controls
    }

    /// Keeps a value only where a replay cannot work it out: its sender died before reporting it.
    fn used(&self, expected: &Expected, reports: &[Option<Report>]) -> Vec<Used> {
        let mut all = Vec::new();
        for (step, tick) in expected.ticks.clone().enumerate().filter(|_| self.wall_clock) {
            for (share, report) in self.shares.iter().zip(reports) {
                all.extend(share.sources.iter().enumerate().map(|(link, source)| {
                    let Some(report) = report else { return Used::NOTHING };
                    let Used { age, value } = report.used[step * share.sources.len() + link];
                    let unreported =
                        self.died[*source].is_some_and(|last| tick.saturating_sub(age) > last);
                    Used { age, value: value.filter(|_| unreported) }
                }));
            }
        }
        all
    }

    fn absences(&self) -> Vec<Absence> {
        let mut first = 0;
        let absence = |same: &[Option<Tick>]| {
            let count = same.len() as u32;
            first += count;
            Some(Absence { first: first - count, count, tick: same[0]? })
        };
        self.died.chunk_by(|a, b| a == b).filter_map(absence).collect()
    }

    fn snapshot(&mut self, reports: Vec<Option<Report>>) -> Option<Snapshot> {
        let model = reports.iter().flatten().next()?.snapshot.as_ref()?;
        let (tick, rows, mut whole) = (model.tick, model.rows.len(), Snapshot::default());
        for (share, report) in self.shares.iter_mut().zip(reports) {
            let Some(part) = report.and_then(|report| report.snapshot) else {
                share.counts.links.resize(share.links, LinkState::default());
                let rows = vec![self.latest[share.agents.clone()].to_vec(); rows];
                whole.append(Snapshot { tick, rows, ..share.counts.clone() });
                continue;
            };
            if self.wall_clock {
                share.counts = counts(&part);
            }
            whole.append(part);
        }
        Some(whole)
    }
}

fn counts(snapshot: &Snapshot) -> Snapshot {
    let Snapshot { links, ages, missed_deadlines, .. } = snapshot;
    Snapshot {
        links: links.clone(),
        ages: ages.clone(),
        missed_deadlines: *missed_deadlines,
        ..Snapshot::default()
    }
}
