//! Bounds on what a scenario may ask for. The scenario reference lists them for users.

/// Agents in a network.
pub const AGENTS: usize = 20_000_000;
/// Directed links in a network.
pub const LINKS: usize = 100_000_000;
/// Ticks in a run, `time.hold` included.
pub const TICKS: u64 = 1_000_000_000;
/// Ticks that a message may be delayed by.
pub const DELAY_TICKS: u64 = 10_000;
/// Past opinions kept for delayed links: agents times the longest delay.
pub const HISTORY_VALUES: u64 = 500_000_000;
/// Controls held in memory: ticks times controlled agents.
pub const CONTROL_VALUES: u64 = 100_000_000;
/// Entries of `[[event]]`, and of `[[links.override]]`.
pub const ENTRIES: usize = 100_000;
/// Bytes in a scenario file.
pub const SCENARIO_BYTES: u64 = 32 << 20;
/// Bytes in a data file.
pub const FILE_BYTES: u64 = 256 << 20;
/// Characters in a formula.
pub const FORMULA_CHARS: usize = 10_000;
/// Parameters of a scenario.
pub const PARAMETERS: usize = 64;
/// Variables of a rule besides `y`, and its temporaries.
pub const STATE: usize = 32;
/// See [`STATE`].
pub const TEMPORARIES: usize = 64;
/// Levels of nesting in a formula, a GML file or a GraphML file.
pub const NESTING: usize = 100;
/// An opinion beyond plus or minus this has diverged.
pub const OPINION: f64 = 1e12;
