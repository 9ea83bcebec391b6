//! The files that scenarios name, read as people really save them.

pub mod controls;
pub mod graph;
pub mod matrix;
mod number;
pub mod opinions;
mod table;
mod text;

pub(crate) use text::composed;
pub use text::{Decoded, decode, read};

#[cfg(test)]
mod tests;
