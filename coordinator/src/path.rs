//! The control path: what is lost or blurred between the agents and their controller.
//!
//! Each draw depends on the seed, the agent and the tick alone.

use opinet_model::links::Law;
use opinet_model::random::{Purpose, Stream};
use opinet_model::{AgentIndex, Tick};
use opinet_scenario::{ControlPath, Scenario};

/// A scenario's control path, with its draws.
#[derive(Debug, Clone)]
pub struct Channel {
    /// What it does.
    pub path: ControlPath,
    controlled: Vec<AgentIndex>,
    /// For measurements, for orders, and for noise.
    draws: [Stream; 3],
}

impl Channel {
    /// A perfect one, unless the scenario says otherwise.
    pub fn new(scenario: &Scenario) -> Self {
        let draws = Stream::new(scenario.system.rule.scope.seed, Purpose::Path);
        Self {
            path: scenario
                .control
                .path
                .clone()
                .unwrap_or_else(|| ControlPath::perfect(scenario.agents())),
            controlled: scenario.system.controlled.clone(),
            draws: [0, 1, 2].map(|way| draws.at(way)),
        }
    }

    fn arrives(&self, way: usize, agent: AgentIndex, tick: Tick) -> bool {
        let law = Law { loss: self.path.loss, ..Law::default() };
        law.loss == 0.0 || !law.loses(self.draws[way].at(agent.into()), tick, false)
    }

    /// What the controller learns of each observed agent, when the opinions at `tick` are these.
    pub fn measure(&self, tick: Tick, opinions: &[f64]) -> impl Iterator<Item = Option<f64>> {
        let blurred = move |agent: AgentIndex| match self.path.noise {
            0.0 => opinions[agent as usize],
            noise => {
                opinions[agent as usize] + noise * self.draws[2].at(agent.into()).at(tick).normal()
            }
        };
        self.path
            .observed
            .iter()
            .map(move |&agent| self.arrives(0, agent, tick).then(|| blurred(agent)))
    }

    /// Puts the `orders` of `tick`, which are rows of controls, in place of what agents `held`,
    /// for those agents that they reach.
    pub fn deliver(&self, tick: Tick, orders: &[f64], held: &mut [f64]) {
        for (column, &agent) in self.controlled.iter().enumerate() {
            if self.arrives(1, agent, tick) {
                let pairs = held.iter_mut().zip(orders).skip(column).step_by(self.controlled.len());
                pairs.for_each(|(held, order)| *held = *order);
            }
        }
    }
}
