//! The `[network]` table.

use crate::formula::{Role, Variable};
use crate::limits;
use crate::network::{self, Wiring};
use crate::scenario::section::{Read, Section};

pub(super) fn read(section: &mut Section<'_>, listed: Option<usize>, seed: u64) -> Read<Wiring> {
    let agents = section
        .or("agents", listed.unwrap_or(45) as i64)
        .whole(2..=limits::AGENTS as u64)? as usize;
    let mut wiring = network::chain(agents, false);
    let weight = section.or("weight", "1/3").formula(Role::Weight, agents, seed)?;
    wiring.weights.fill(weight.at(&[(Variable::Midpoint, 0.5)]));
    Ok(wiring)
}
