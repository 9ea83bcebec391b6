//! The figures of a run, and its verdict.

use opinet_model::Tick;
use opinet_model::system;
use opinet_scenario::{Method, Scenario};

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
    /// The figures of `opinions`.
    pub fn of(opinions: &[f64], target: f64) -> Self {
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
}

impl Judge {
    /// Takes in the opinions of a tick. Every tick from `K` on must come.
    pub fn see_opinions(&mut self, scenario: &Scenario, tick: Tick, opinions: &[f64]) {
        if tick >= scenario.ticks {
            let figures = Figures::of(opinions, scenario.system.rule.target);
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
        (scenario.system.rule.dt * self.squared_controls).sqrt()
    }

    /// The verdict on a run that reached its last tick.
    pub fn verdict(&self, scenario: &Scenario) -> Verdict {
        let free = scenario.control.method == Method::None;
        let distance = if free { self.hold_max_spread } else { self.hold_max_error };
        if distance <= scenario.tolerance { Verdict::Consensus } else { Verdict::NoConsensus }
    }
}
