//! The control problem: a system whose links are replaced by their mean ages.

use opinet_linalg::Matrix;
use opinet_model::Tick;
use opinet_model::links::Links;
use opinet_model::system::System;
use std::sync::Arc;

/// Time-outs are counted over this many ticks, shared among the laws, but within these bounds each.
const COUNTED_TICKS: (u64, [u64; 2]) = (10_000_000, [2_000, 200_000]);

/// What the planner takes one link to do.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Lag {
    /// The age of the value in use, which may lie between two ticks. Absent if nothing arrives
    /// before the horizon, so that the initial opinion stays in use.
    pub age: Option<f64>,
    /// Whether the listener's own opinion is as old.
    pub own: bool,
    /// From when until when a time-out is sure to hide the neighbour, as nothing can have come.
    pub deaf: (usize, usize),
}

impl Lag {
    const NONE: Lag = Lag { age: Some(0.0), own: false, deaf: (0, 0) };

    /// The whole ages on either side of the mean, with the share of each.
    pub fn taps(self) -> impl Iterator<Item = (usize, f64)> {
        let sides = self
            .age
            .map(|age| [(age as usize, 1.0 - age.fract()), (age as usize + 1, age.fract())]);
        sides.into_iter().flatten().filter(|&(_, share)| share > 0.0)
    }
}

/// A tail takes no more than one in so many ticks.
pub(crate) const LONGEST_SHARE: usize = 4;

/// The last ticks of the horizon, in which the controls rest. See [`crate::tail`].
#[derive(Debug, Clone)]
pub(crate) struct Tail {
    pub ticks: usize,
    /// One in each column. On average they keep the length of an error.
    pub mixtures: Arc<Matrix>,
    /// The least `beta` under which the directions that are left out do not matter.
    pub least_beta: f64,
}

#[derive(Debug, Clone)]
pub(crate) struct Problem {
    pub system: System,
    /// The lag of each law.
    lags: Vec<Lag>,
    links: Links,
    /// `D`: the greatest age in use. The state is a row of values for each stage of the last `D`
    /// ticks and the opinions now, newest first.
    pub depth: usize,
    pub ticks: usize,
    pub limit: Option<f64>,
    pub tail: Option<Tail>,
}

impl Problem {
    pub fn new(mut system: System, links: Links, ticks: Tick, limit: Option<f64>) -> Self {
        system.rule.reaction = system.rule.reaction.without_noise();
        let (all, [least, most]) = COUNTED_TICKS;
        let counted = (all / links.laws.len() as u64).clamp(least, most);
        let lag = |law: &opinet_model::links::Law| {
            let (heard, age) = law.hearing(counted);
            // Rounding drops what a far tail adds to a whole age, which would cost a tick of depth.
            let age = (age * 1e6).round() / 1e6;
            let deaf =
                law.timeout.map(|timeout| (timeout as usize + 1, (age.round() + 1.0) as usize));
            let deaf = deaf.filter(|deaf| deaf.0 < deaf.1).unwrap_or_default();
            (Lag { age: (age < ticks as f64).then_some(age), own: law.delay_own, deaf }, heard)
        };
        let (lags, heard): (_, Vec<f64>) = links.laws.iter().map(lag).unzip();
        // A neighbour that is ignored part of the time pulls that much less.
        for link in system.wiring.channels().map(|channel| channel.0).collect::<Vec<_>>() {
            system.wiring.weights[link] *= heard[links.index(link)];
        }
        let mut problem =
            Self { system, lags, links, depth: 0, ticks: ticks as usize, limit, tail: None };
        let ages =
            (0..problem.system.wiring.sources.len()).filter_map(|link| problem.lag(link).age);
        problem.depth = ages.fold(0.0, f64::max).ceil() as usize;
        problem
    }

    pub fn lag(&self, link: usize) -> Lag {
        let anchored = self.system.wiring.sources[link] as usize == self.agents();
        if anchored { Lag::NONE } else { self.lags[self.links.index(link)] }
    }

    /// Whether every link shows the row that is `depth` ticks old.
    pub fn is_plain(&self) -> bool {
        let plain = |lag: &Lag| lag.age == Some(self.depth as f64) && !(lag.own && self.depth > 0);
        self.lags.iter().all(plain) && !self.has_deaf_spells()
    }

    /// Whether some neighbour is ignored for a time.
    pub fn has_deaf_spells(&self) -> bool {
        self.lags.iter().any(|lag| lag.deaf.0 < lag.deaf.1)
    }

    /// Whether something arrives on every link.
    pub fn hears_all(&self) -> bool {
        self.lags.iter().all(|lag| lag.age.is_some())
    }

    /// The same problem with this `share` of its reaction.
    pub fn weakened(&self, share: f64) -> Self {
        let mut weakened = self.clone();
        weakened.system.rule.reaction = self.system.rule.reaction.times(share);
        weakened
    }

    /// The exchanges in a tick.
    pub fn stages(&self) -> usize {
        self.system.rule.scheme.stages().len()
    }

    /// The rows of the state besides the newest.
    pub fn memory(&self) -> usize {
        self.depth * self.stages()
    }

    /// Whether delay alone can make the system unstable.
    pub fn delays_own(&self) -> bool {
        self.depth > 0 && self.lags.iter().any(|lag| lag.own)
    }

    pub fn agents(&self) -> usize {
        self.system.agents()
    }

    /// The number of controls in a tick.
    pub fn width(&self) -> usize {
        self.system.controlled.len()
    }

    /// The tick from which the controls rest.
    pub fn controls_end(&self) -> usize {
        self.ticks - self.tail.as_ref().map_or(0, |tail| tail.ticks.min(self.ticks / LONGEST_SHARE))
    }

    /// The length of the state.
    pub fn dimension(&self) -> usize {
        self.agents() * (self.memory() + 1)
    }
}
