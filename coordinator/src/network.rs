//! The narrow interface to whatever holds the agents: orders go in, reports come out.

use crate::{Absence, Checkpoint, Failure};
use opinet_model::block::{Amendment, Order, Report};
use opinet_model::event::Event;
use opinet_model::{InputError, Tick};
use opinet_scenario::Scenario;
use std::ops::Range;
use std::time::Duration;

/// The longest that [`Network::wait`] blocks, so that its caller can look for signals and commands.
pub(crate) const LONGEST_WAIT: Duration = Duration::from_millis(20);

/// One agent process.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Process {
    /// The agents that it holds.
    pub agents: Range<usize>,
    /// Its process id on its own host.
    pub pid: u32,
    /// Where its neighbours call it.
    pub address: String,
    /// Whether it is connected.
    pub alive: bool,
}

/// All agents' answer to one order.
#[derive(Debug, Default)]
pub struct Collected {
    /// As though one block held them all.
    pub report: Report,
    /// All who have died so far, if there are more than before.
    pub absences: Option<Vec<Absence>>,
    /// The count and total seconds of the round trips that were measured.
    pub round_trips: (u64, f64),
    /// Whether an agent of another implementation took part.
    pub foreign: bool,
}

/// What has happened in a network.
#[derive(Debug)]
pub enum Update {
    /// Nothing yet.
    Pending,
    /// It is waiting for processes.
    Gathering {
        /// How many have joined.
        joined: usize,
    },
    /// All agents are at the starting state, and orders may be given.
    Started,
    /// The oldest open order is done.
    Collected(Box<Collected>),
    /// Agents or links were lost, as described. All orders are void, and the next poll starts over.
    Lost(String),
}

/// Holds the agents of one run.
pub trait Network: Send {
    /// Takes in news without blocking. A network that is not running starts at `from`.
    fn poll(
        &mut self,
        now: Duration,
        scenario: &Scenario,
        from: &Checkpoint,
    ) -> Result<Update, Failure>;

    /// Blocks for a moment, or until there is news.
    fn wait(&mut self);

    /// The most ticks that the next order should be for.
    fn longest_order(&self) -> Tick {
        Tick::MAX
    }

    /// Refuses a new event that these agents could not carry out.
    fn check_event(&self, _scenario: &Scenario, _event: &Event) -> Result<(), InputError> {
        Ok(())
    }

    /// Passes on an event that has just been added to the scenario, beyond all that was ordered.
    fn announce(&mut self, event: Event);

    /// Gives an order, whose controls are for all controlled agents.
    fn order(&mut self, order: Order) -> Result<(), Failure>;

    /// Drops all orders, so that the next poll starts over with the same processes.
    fn restart(&mut self);

    /// Replaces controls that were ordered.
    fn amend(&mut self, amendment: Amendment);

    /// The number of agent processes; 0 in one process.
    fn process_count(&self) -> usize {
        0
    }

    /// The processes that hold the agents now.
    fn processes(&self) -> Vec<Process> {
        Vec::new()
    }

    /// Kills the process that holds `agent`, if we started it, and tells whether it did.
    fn kill(&mut self, _agent: usize) -> bool {
        false
    }

    /// Tells the agents that the run is complete. Dropping the network without this tells them
    /// that it is not.
    fn finish(&mut self) {}
}
