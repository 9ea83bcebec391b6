//! The one interface to whatever chooses the controls: measurements go in, and controls come out.

use crate::Failure;
use opinet_model::Tick;

/// When a controller measures.
#[derive(Debug, Clone, Copy)]
pub struct Sampling {
    /// The ticks between measurements.
    pub every: Tick,
    /// A measurement has the opinions of this many ticks before it as well.
    pub depth: Tick,
}

/// What a controller is told.
#[derive(Debug, Clone, Copy)]
pub struct Measurement<'a> {
    /// When it was taken.
    pub tick: Tick,
    /// The opinions of that tick and of those before it, newest first.
    pub opinions: &'a [f64],
}

/// Chooses the controls of a run. In lockstep it is given each measurement once, in order,
/// whatever is rolled back.
pub trait Controller: Send {
    /// For each tick, the controls that apply unless a decision replaces them. Empty for zeros.
    fn planned(&self) -> &[f64];

    /// Absent in open loop.
    fn sampling(&self) -> Option<Sampling>;

    /// The controls of each tick from the measurement until the next one, or the horizon.
    fn decide(&mut self, measurement: Measurement<'_>) -> Result<Vec<f64>, Failure>;

    /// What it has learnt so far, for a checkpoint.
    fn memory(&self) -> Vec<u8> {
        Vec::new()
    }

    /// Goes back to what [`Self::memory`] gave, or to its start if that is empty.
    fn recall(&mut self, _memory: &[u8]) {}
}

pub(crate) fn misfit() -> Failure {
    Failure::Broken("the stored plan does not fit the scenario; run it afresh".to_owned())
}
