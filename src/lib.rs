//! Run, steer and study a network of agents under real communication conditions.
//!
//! This is the library side of the `opinet` program: build a [`Scenario`], plan its [`Controls`] or
//! supply your own, run it, and read the [`Run`]. Runs happen in this process, and give the same
//! bits as a cluster of agent processes does. To close the loop with a controller of your own, in
//! this process or on a real cluster, start a [`Simulation`].
//!
//! ```
//! use opinet::{Controls, Scenario, Verdict};
//!
//! let scenario = Scenario::new().set("network.agents", 10)?.set("links.delay", 2)?;
//! let planned = scenario.plan()?;
//! let run = scenario.run_with(&planned)?;
//! assert_eq!(run.verdict(), Verdict::Consensus);
//!
//! // Half the effort is not enough.
//! let halved = Controls::new(planned.rows().map(|row| row.iter().map(|u| u / 2.0)))?;
//! let run = scenario.run_with(&halved)?;
//! assert!(run.final_rms() > Some(0.1));
//!
//! let (tick, opinions) = run.opinions().last().unwrap();
//! assert_eq!((tick, opinions.len()), (200, 10));
//! # Ok::<(), opinet::Error>(())
//! ```

mod api;
mod catalogue;
mod cli;
mod drive;
mod error;
mod folder;
mod forecast;
mod job;
mod live;
mod report;
mod stepping;
mod story;
mod summary;
mod sweep;
mod verify;

pub use api::{Controls, Run, Scenario};
#[doc(hidden)]
pub use cli::{command_line, embedded_command_line};
pub use error::Error;
pub use opinet_coordinator::Verdict;
pub use stepping::{Launch, Simulation};
