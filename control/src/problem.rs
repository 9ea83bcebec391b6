//! The control problem: a system whose links are replaced by their mean ages.

use opinet_model::Tick;
use opinet_model::links::Links;
use opinet_model::system::System;

/// What the planner takes one link to do.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Lag {
    /// The age of the value in use, which may lie between two ticks. Absent if nothing arrives
    /// before the horizon, so that the initial opinion stays in use.
    pub age: Option<f64>,
    /// Whether the listener's own opinion is as old.
    pub own: bool,
}

impl Lag {
    const NONE: Lag = Lag { age: Some(0.0), own: false };

    /// The whole ages on either side of the mean, with the share of each.
    pub fn taps(self) -> impl Iterator<Item = (usize, f64)> {
        let sides = self
            .age
            .map(|age| [(age as usize, 1.0 - age.fract()), (age as usize + 1, age.fract())]);
        sides.into_iter().flatten().filter(|&(_, share)| share > 0.0)
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Problem {
    pub system: System,
    /// The lag of each law.
    lags: Vec<Lag>,
    links: Links,
    /// `D`: the greatest age in use. The state is the opinions of `D + 1` ticks, newest first.
    pub depth: usize,
    pub ticks: usize,
    pub limit: Option<f64>,
}

impl Problem {
    pub fn new(mut system: System, links: Links, ticks: Tick, limit: Option<f64>) -> Self {
        system.rule.reaction = system.rule.reaction.without_noise();
        let lag = |law: &opinet_model::links::Law| {
            // Rounding drops what a far tail adds to a whole age, which would cost a tick of depth.
            let age = (law.mean_age() * 1e6).round() / 1e6;
            Lag { age: (age < ticks as f64).then_some(age), own: law.delay_own }
        };
        let lags = links.laws.iter().map(lag).collect();
        let mut problem = Self { system, lags, links, depth: 0, ticks: ticks as usize, limit };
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
        self.lags.iter().all(plain)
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

    /// The length of the state.
    pub fn dimension(&self) -> usize {
        self.agents() * (self.depth + 1)
    }
}
