//! Cuts orders up for the processes, and puts their reports back together.

use crate::network::Collected;
use crate::{Absence, Checkpoint};
use opinet_model::Tick;
use opinet_model::block::{LinkState, Mismatch, Order, Pulse, Report, Snapshot, Used, Watch};
use opinet_model::event::Standing;
use opinet_model::system::{self, Shape};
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
    /// Whether it can report pulses. If not, it is asked for every opinion, and we work them out.
    pulses: bool,
    reports: VecDeque<Report>,
    /// What its next stage starts from, while the mean is being gathered.
    stage: Option<Vec<f64>>,
    dead: bool,
    /// On the wall clock: its last snapshot, without the rows, to keep its counts should it die.
    counts: Snapshot,
}

/// The sizes that the reports on one order must have.
#[derive(Debug)]
struct Expected {
    ticks: Range<Tick>,
    record: Vec<Tick>,
    /// The variables of a rule that come with each row.
    variables: usize,
    controlled_ticks: usize,
    snapshot: bool,
}

impl Expected {
    /// The ticks that have a pulse.
    fn reached(&self) -> std::ops::RangeInclusive<Tick> {
        (self.ticks.start + 1).min(self.ticks.end)..=self.ticks.end
    }
}

#[derive(Debug)]
pub(super) struct Merger {
    shares: Vec<Share>,
    expected: VecDeque<Expected>,
    ordered: Tick,
    horizon: Tick,
    width: usize,
    wall_clock: bool,
    watch: Watch,
    shape: Shape,
    /// The variables of a rule.
    state: usize,
    /// On the wall clock, the last opinions collected, and then the last of each variable.
    latest: Vec<f64>,
    /// On the wall clock, the last tick of each agent whose reports have run out.
    died: Vec<Option<Tick>>,
    round_trips: (u64, f64),
}

impl Merger {
    pub fn new(
        scenario: &Scenario,
        ranges: &[Range<usize>],
        checkpoint: &Checkpoint,
        has_pulse: impl Fn(usize) -> bool,
    ) -> Self {
        let from = checkpoint.snapshot.as_ref();
        let (system, wall_clock) = (&scenario.system, scenario.clock.is_wall());
        let share = |(place, agents): (usize, &Range<usize>)| {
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
                pulses: has_pulse(place),
                stage: None,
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
        let mut shares: Vec<Share> = ranges.iter().enumerate().map(share).collect();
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
            watch: scenario.watch(),
            shape: system.rule.shape(),
            state: system.starts.len(),
            latest: from
                .filter(|_| wall_clock)
                .map(|snapshot| {
                    snapshot
                        .rows
                        .last()
                        .into_iter()
                        .chain(snapshot.latest_planes().iter().take(system.starts.len()))
                        .flatten()
                        .copied()
                        .collect()
                })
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
        let (variables, snapshot) = (if order.variables { self.state } else { 0 }, order.snapshot);
        self.expected.push_back(Expected {
            ticks: from..order.until,
            record: order.record.clone(),
            variables,
            controlled_ticks,
            snapshot,
        });
    }

    /// The part of `place` in the order that was noted last, whose `controls` are for all.
    pub fn order_for(&self, place: usize, order: &v1::Order, controls: &[f64]) -> v1::Order {
        let order = v1::Order { controls: self.controls_for(place, controls), ..order.clone() };
        match self.expected.back().filter(|_| !self.shares[place].pulses) {
            Some(expected) => {
                v1::Order { record: expected.reached().collect(), watch: None, ..order }
            }
            None => order,
        }
    }

    /// Takes what a process's next stage starts from, and returns the mean once all have come.
    pub fn share_stage(&mut self, place: usize, values: Vec<f64>) -> Result<Option<f64>, Mismatch> {
        let share = &mut self.shares[place];
        if values.len() != share.agents.len() || share.stage.replace(values).is_some() {
            return Err(Mismatch("sent a stage that does not fit its order"));
        }
        let complete = self.shares.iter().all(|share| share.stage.is_some());
        Ok(complete.then(|| {
            system::mean(
                &self
                    .shares
                    .iter_mut()
                    .filter_map(|share| share.stage.take())
                    .flatten()
                    .collect::<Vec<_>>(),
            )
        }))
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
        if !share.pulses {
            let (every, rows) = (std::mem::take(&mut report.opinions), expected.reached());
            if every.len() != rows.clone().count() * share.agents.len() {
                return false;
            }
            report.pulses = every
                .chunks(share.agents.len())
                .map(|row| Pulse { done: false, ..self.watch.measure(row, std::iter::empty()) })
                .collect();
            let recorded = rows
                .zip(every.chunks(share.agents.len()))
                .filter(|row| expected.record.binary_search(&row.0).is_ok());
            report.opinions = recorded.flat_map(|row| row.1).copied().collect();
        }
        let Range { start: from, end: until } = expected.ticks;
        let used_ticks = (from..until).flat_map(|tick| share.sources.iter().map(move |_| tick));
        let fits = report.opinions.len() == expected.record.len() * share.agents.len()
            && report.variables.len() == report.opinions.len() * expected.variables
            && report.pulses.len() == expected.reached().count()
            && report.controls.len() == expected.controlled_ticks * share.columns.len()
            && report.used.len() == (until - from) as usize * share.sources.len()
            && report.used.iter().zip(used_ticks).all(|(used, tick)| {
                used.age <= tick && used.values.len() == self.shape.width()
                    || *used == Used::NOTHING
            })
            && report.divergence.is_none_or(|at| {
                (from..=until).contains(&at.tick)
                    && share.agents.contains(&(at.agent as usize))
                    && at.plane < self.shape.planes
            })
            && (report.divergence.is_some()
                || report.opinions.iter().chain(&report.controls).all(|value| value.is_finite()))
            && report.snapshot.as_ref().map_or(!expected.snapshot, |state| {
                state.tick == until
                    && state.fits(share.agents.len(), share.links, self.shape.planes)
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
    pub fn take(&mut self, scenario: &Scenario) -> Option<Collected> {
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
            opinions: self.rows(expected.record.len(), 0..1, &reports, |report| &report.opinions),
            variables: self.rows(
                expected.record.len(),
                1..1 + expected.variables,
                &reports,
                |report| &report.variables,
            ),
            pulses: self.pulses(&expected, &reports, scenario),
            controls: self.controls(&expected, &reports),
            used: self.used(&expected, &reports),
            divergence: reports.iter().flatten().filter_map(|report| report.divergence).min(),
            snapshot: self.snapshot(reports),
        };
        if self.wall_clock {
            let last = |values: &[f64]| {
                values[values.len() - values.len() / expected.record.len()..].to_vec()
            };
            self.latest = [last(&report.opinions), last(&report.variables)].concat();
        }
        Some(Collected {
            report,
            absences,
            round_trips: std::mem::take(&mut self.round_trips),
            foreign: false,
        })
    }

    fn agents(&self) -> usize {
        self.shares.last().map_or(0, |share| share.agents.end)
    }

    /// Joins `count` rows of `planes`, which `part` finds in a report.
    fn rows(
        &self,
        count: usize,
        planes: Range<usize>,
        reports: &[Option<Report>],
        part: fn(&Report) -> &[f64],
    ) -> Vec<f64> {
        let mut joined = Vec::with_capacity(count * planes.len() * self.agents());
        for (row, plane) in (0..count).flat_map(|_| planes.clone()).enumerate() {
            for (Share { agents, .. }, report) in self.shares.iter().zip(reports) {
                joined.extend_from_slice(match report {
                    Some(report) => &part(report)[row * agents.len()..][..agents.len()],
                    None => &self.latest[plane * self.agents()..][agents.clone()],
                });
            }
        }
        joined
    }

    /// A process that has died stands as it last did, and keeps nobody from being done.
    fn pulses(
        &self,
        expected: &Expected,
        reports: &[Option<Report>],
        scenario: &Scenario,
    ) -> Vec<Pulse> {
        let mut pulses = vec![Pulse::EMPTY; expected.reached().count()];
        for (Share { agents, .. }, report) in self.shares.iter().zip(reports) {
            for (at, (pulse, tick)) in pulses.iter_mut().zip(expected.reached()).enumerate() {
                *pulse = pulse.and(report.as_ref().map_or_else(
                    || {
                        let unjudged = Standing::at(&scenario.events, tick)
                            .unjudged
                            .into_iter()
                            .map(|agent| agent as usize);
                        self.watch.measure(
                            &self.latest[agents.clone()],
                            unjudged
                                .filter(|agent| agents.contains(agent))
                                .map(|agent| agent - agents.start),
                        )
                    },
                    |report| report.pulses[at],
                ));
            }
        }
        pulses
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
                    let Used { age, ref values } = report.used[step * share.sources.len() + link];
                    let unreported =
                        self.died[*source].is_some_and(|last| tick.saturating_sub(age) > last);
                    Used { age, values: if unreported { values.clone() } else { Vec::new() } }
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
        let agents = self.agents();
        for (share, report) in self.shares.iter_mut().zip(reports) {
            let Some(part) = report.and_then(|report| report.snapshot) else {
                share.counts.links.resize(share.links, LinkState::default());
                let held = |plane: usize| {
                    self.latest
                        .get(plane * agents..)
                        .filter(|rest| !rest.is_empty())
                        .map_or(vec![0.0; share.agents.len()], |rest| {
                            rest[share.agents.clone()].to_vec()
                        })
                };
                let planes = (0..rows).flat_map(|_| (1..self.shape.planes).map(held)).collect();
                whole.append(Snapshot {
                    tick,
                    rows: vec![held(0); rows],
                    planes,
                    ..share.counts.clone()
                });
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
