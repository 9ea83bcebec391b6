//! Input files as release 1 read them, for run folders of format 1.
//!
//! This module is frozen. Those folders hold copies of their inputs, and verify and resume only if
//! the copies mean what they meant then. So wrong guesses stay, and no code is shared with the
//! current readers.
//!
//! Only files that release 1 accepted can be in such a folder, so its refusals are left out. Any
//! other text gives `None` or a result without meaning.

mod controls;
mod graph;
mod matrix;
mod opinions;
mod table;

pub(crate) use controls::controls;
pub(crate) use graph::{Graph, graph};
pub(crate) use matrix::round_trips;
pub(crate) use opinions::opinions;
