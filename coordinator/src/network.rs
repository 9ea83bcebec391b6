//! The narrow interface to whatever holds the agents: orders go in, reports come out.

use crate::Failure;
use opinet_model::block::{Amendment, Order, Report, Snapshot};
use opinet_model::{AgentIndex, Tick};
use opinet_scenario::Scenario;
use std::ops::Range;
use std::time::Duration;

/// The longest that [`Network::poll`] blocks, so that its caller can look for signals and commands.
pub(crate) const POLL: Duration = Duration::from_millis(20);

/// Agents that died in a wall-clock run, which went on without them.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Absence {
    /// The agents.
    pub agents: Range<usize>,
    /// The last tick that they reported. Their opinions are held from then on.
    pub tick: Tick,
}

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
    /// All who have died so far.
    pub absences: Vec<Absence>,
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
pub trait Network {
    /// Waits briefly for news. A network that is not running starts at `from`, or else at tick 0.
    fn poll(&mut self, scenario: &Scenario, from: Option<&Snapshot>) -> Result<Update, Failure>;

    /// Gives an order, whose controls are for all controlled agents.
    fn order(&mut self, order: Order) -> Result<(), Failure>;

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
    fn kill(&mut self, _agent: AgentIndex) -> bool {
        false
    }

    /// Tells the agents that the run is complete. Dropping the network without this tells them
    /// that it is not.
    fn finish(&mut self) {}
}
