//! What a run may ask of an agent beyond the first release of the protocol.
//!
//! Agents ignore fields that they do not know, so one that lacked a feature would run something
//! else, and nobody would know. It lists its features when it joins, and is refused without them.

/// An ability that not every agent has.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Feature {
    /// Holds agents still that have died on the wall clock.
    Absence,
    /// Reports how its agents stand at every tick. Without it, it is asked for every opinion.
    Pulse,
    /// Parameters in formulas, and the names and functions that came with them.
    Formulas,
    /// A user's rule.
    Rule,
    /// The events `crash`, `revive`, `lie`, `partition` and `heal = "all"`.
    FaultyAgents,
    /// Runge–Kutta steps.
    Rk4,
    /// Local control by a formula.
    Law,
}

impl Feature {
    /// All that this release has.
    pub const ALL: [Feature; 7] = [
        Feature::Absence,
        Feature::Pulse,
        Feature::Formulas,
        Feature::Rule,
        Feature::FaultyAgents,
        Feature::Rk4,
        Feature::Law,
    ];

    /// Its name in the protocol.
    pub fn name(self) -> &'static str {
        match self {
            Feature::Absence => "absence",
            Feature::Pulse => "pulse",
            Feature::Formulas => "formulas",
            Feature::Rule => "rule",
            Feature::FaultyAgents => "faulty-agents",
            Feature::Rk4 => "rk4",
            Feature::Law => "law",
        }
    }
}
