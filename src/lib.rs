//! Run, steer and study a network of agents under real communication conditions.

mod catalogue;
mod cli;
mod drive;
mod error;
mod folder;
mod report;
mod story;
mod summary;
mod sweep;
mod verify;

#[doc(hidden)]
pub use cli::command_line;
pub use error::Error;
