//! The figures of a run, and its verdict.

use opinet_model::Tick;
use opinet_model::block::Pulse;
use opinet_model::event::Standing;
use opinet_model::system;
use opinet_scenario::{Method, Scenario, Stopped};

/// How a run ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Verdict {
    /// Every opinion was within the tolerance, at the horizon and through the hold.
    Consensus,
    /// Some opinion was not.
    NoConsensus,
    /// An opinion passed ±1e12 or was not a number.
    Diverged,
}

/// How far the opinions of one tick are from consensus.
#[derive(Clone, Copy, PartialEq, prost::Message)]
pub struct Figures {
    /// The root mean square of the distances from the target.
    #[prost(double, tag = 1)]
    pub rms: f64,
    /// The largest of those distances.
    #[prost(double, tag = 2)]
    pub max_error: f64,
    /// The highest opinion less the lowest.
    #[prost(double, tag = 3)]
    pub spread: f64,
    /// The mean opinion.
    #[prost(double, tag = 4)]
    pub mean: f64,
}

impl Figures {
    /// The figures of those of `opinions` that the verdict counts at `tick`: the agents that are
    /// running and have not lied. If there are none, they are infinitely far off.
    pub fn judged(scenario: &Scenario, tick: Tick, opinions: &[f64]) -> Self {
        let (unjudged, target) =
            (Standing::at(&scenario.events, tick).unjudged, scenario.system.rule.target);
        if unjudged.is_empty() {
            return Self::of(opinions, target);
        }
        let counted: Vec<f64> = opinions
            .iter()
            .zip(0..)
            .filter(|found| !unjudged.contains(&found.1))
            .map(|found| *found.0)
            .collect();
        let far = f64::INFINITY;
        if counted.is_empty() {
            Self { rms: far, max_error: far, spread: far, mean: far }
        } else {
            Self::of(&counted, target)
        }
    }

    fn of(opinions: &[f64], target: f64) -> Self {
        let (mut squares, mut low, mut high) = (0.0, f64::INFINITY, f64::NEG_INFINITY);
        for &y in opinions {
            (squares, low, high) = (squares + (y - target) * (y - target), low.min(y), high.max(y));
        }
        Self {
            rms: (squares / opinions.len() as f64).sqrt(),
            max_error: (high - target).abs().max((low - target).abs()),
            spread: high - low,
            mean: system::mean(opinions),
        }
    }
}

/// Gathers what the verdict needs. Checkpoints store this: only ever add fields.
#[derive(Clone, PartialEq, prost::Message)]
pub struct Judge {
    /// The figures at tick `K`, once it is reached.
    #[prost(message, optional, tag = 1)]
    pub at_horizon: Option<Figures>,
    /// The largest error from tick `K` on.
    #[prost(double, tag = 2)]
    pub hold_max_error: f64,
    #[prost(double, tag = 3)]
    hold_max_spread: f64,
    #[prost(double, tag = 4)]
    squared_controls: f64,
    /// The tick since which the verdict's test has held without a break, if it holds now.
    #[prost(uint64, optional, tag = 5)]
    pub agreed_since: Option<u64>,
    /// The messages that were left unsent before that tick.
    #[prost(uint64, tag = 6)]
    pub silences_before: u64,
    /// Those so far.
    #[prost(uint64, tag = 7)]
    pub silences: u64,
}

impl Judge {
    /// Takes in the pulse of a tick, and tells whether the run should end there. Every tick must come.
    pub fn see_pulse(&mut self, scenario: &Scenario, tick: Tick, pulse: Pulse) -> Option<Stopped> {
        self.silences += pulse.silences;
        if !scenario.watch().passes(pulse) {
            self.agreed_since = None;
        } else if self.agreed_since.is_none() {
            (self.agreed_since, self.silences_before) = (Some(tick), self.silences);
        }
        if !scenario.may_stop() || tick == 0 {
            return None;
        }
        // An event that is still to come may undo a consensus.
        let settled = scenario.events.last().is_none_or(|event| event.tick <= tick);
        match self.agreed_since {
            _ if pulse.done && pulse.low <= pulse.high => Some(Stopped::Done),
            Some(since)
                if scenario.stops_at_consensus && settled && tick >= since + scenario.hold =>
            {
                Some(Stopped::Consensus)
            }
            _ => None,
        }
    }

    /// Takes in the opinions of a tick. Every tick from `K` on must come.
    pub fn see_opinions(&mut self, scenario: &Scenario, tick: Tick, opinions: &[f64]) {
        if tick >= scenario.ticks {
            let figures = Figures::judged(scenario, tick, opinions);
            self.at_horizon.get_or_insert(figures);
            self.hold_max_error = self.hold_max_error.max(figures.max_error);
            self.hold_max_spread = self.hold_max_spread.max(figures.spread);
        }
    }

    /// Takes in controls that were applied, in order.
    pub fn see_controls(&mut self, controls: &[f64]) {
        self.squared_controls = controls.iter().fold(self.squared_controls, |sum, u| sum + u * u);
    }

    /// `sqrt(dt·Σ|u|²)`.
    pub fn control_cost(&self, scenario: &Scenario) -> f64 {
        (scenario.system.rule.scope.dt * self.squared_controls).sqrt()
    }

    /// The verdict on a run that reached its last tick.
    pub fn verdict(&self, scenario: &Scenario) -> Verdict {
        let free = scenario.control.method == Method::None;
        let distance = if free { self.hold_max_spread } else { self.hold_max_error };
        if distance <= scenario.tolerance { Verdict::Consensus } else { Verdict::NoConsensus }
    }
}
