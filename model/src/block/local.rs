//! Controls that agents work out for themselves.

use super::{Block, LocalControl};
use crate::formula::LANES;
use crate::kernel::{AgentFormula, Moment};

/// A [`LocalControl`] that is ready to use.
#[derive(Debug)]
pub(super) struct OwnControls {
    gain: f64,
    limit: f64,
    law: Option<AgentFormula>,
}

impl OwnControls {
    pub fn new(LocalControl { gain, law, limit }: &LocalControl, agents: usize) -> Self {
        Self {
            gain: *gain,
            limit: *limit,
            law: law.as_ref().map(|law| AgentFormula::new(law, agents)),
        }
    }

    /// Appends the present control of each controlled agent of `block`.
    pub fn choose(&mut self, block: &Block, controls: &mut Vec<f64>) {
        let (system, opinions) = (block.system(), block.opinions());
        let within = |u: f64| u.clamp(-self.limit, self.limit);
        let Some(law) = &mut self.law else {
            let distances = system
                .controlled
                .iter()
                .map(|&agent| opinions[agent as usize] - system.rule.target);
            return controls.extend(distances.map(|distance| within(-self.gain * distance)));
        };
        let moment = Moment::new(&system.rule, block.tick(), 0, 0.0);
        for run in system.controlled.chunk_by(|a, b| a + 1 == *b).flat_map(|run| run.chunks(LANES))
        {
            let first = run[0] as usize;
            let values = law.run(system, first, &opinions[first..][..run.len()], moment);
            controls.extend(values.iter().copied().map(within));
        }
    }
}
