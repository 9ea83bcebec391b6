//! What a run may ask of an agent beyond the first release of the protocol.
//!
//! Agents ignore fields that they do not know, so one that lacked a feature would run something
//! else, and nobody would know. It lists its features when it joins, and is refused without them.

/// An ability that not every agent has.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Feature {
    /// Holds agents still that have died on the wall clock.
    Absence,
}

impl Feature {
    /// All that this release has.
    pub const ALL: [Feature; 1] = [Feature::Absence];

    /// Its name in the protocol.
    pub fn name(self) -> &'static str {
        match self {
            Feature::Absence => "absence",
        }
    }
}
