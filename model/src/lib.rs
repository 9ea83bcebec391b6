//! What a replay depends on: formulas, networks, links, the kernel and the block.
//!
//! This crate is internal to opinet and has no stable API. It knows nothing of files, sockets or clocks.

pub mod block;
pub mod buffer;
mod clock;
mod delivery;
mod error;
pub mod event;
mod feature;
pub mod formula;
mod history;
pub mod integrator;
mod interpreter;
pub mod kernel;
pub mod limits;
pub mod links;
pub mod maths;
pub mod network;
pub mod random;
mod rounds;
pub mod scheme;
pub mod system;
mod threads;

pub use clock::Clock;
pub use error::{InputError, advice, excerpt, nearest};
pub use feature::Feature;

/// A step of the simulation, counted from 0.
pub type Tick = u64;

/// An agent's position, counted from 0. Users see this plus one.
pub type AgentIndex = u32;

/// An exchange between neighbours, counted from 0. A tick has one for each of its stages.
pub(crate) type Frame = u64;
