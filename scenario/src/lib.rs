//! Users' text in, a resolved scenario out: TOML, overrides and every file format.
//!
//! This crate is internal to opinet and has no stable API.

mod blocks;
pub mod files;
mod format1;
mod read;
mod scenario;
mod section;
mod source;
pub mod understood;
pub mod words;

pub use read::Readers;
pub use scenario::{Control, ControlPath, Format, Input, Method, Scenario, Stopped};
pub use source::Source;
