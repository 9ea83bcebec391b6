//! Scenarios, formulas, networks, links and the update kernel.
//!
//! This crate is internal to opinet and has no stable API. It knows nothing of sockets or clocks.

pub mod block;
mod error;
pub mod event;
pub mod files;
pub mod formula;
pub mod kernel;
pub mod limits;
pub mod links;
pub mod maths;
pub mod network;
pub mod random;
pub mod scenario;
pub mod system;

pub use error::{InputError, nearest};

/// A step of the simulation, counted from 0.
pub type Tick = u64;

/// An agent's position, counted from 0. Users see this plus one.
pub type AgentIndex = u32;
