//! Between the model's types and the wire's. What comes off the wire is checked here.

mod assignment;
mod event;
mod work;

use opinet_model::AgentIndex;
use opinet_model::block::Mismatch;

fn index(number: u32) -> Result<AgentIndex, Mismatch> {
    number.checked_sub(1).ok_or(Mismatch("it names agent 0, but agents are numbered from 1"))
}

fn all<A, B: TryFrom<A>>(items: Vec<A>) -> Result<Vec<B>, B::Error> {
    items.into_iter().map(B::try_from).collect()
}

fn rows(columns: Vec<Vec<f64>>) -> Vec<crate::v1::Row> {
    columns.into_iter().map(|opinions| crate::v1::Row { opinions }).collect()
}

fn columns(rows: Vec<crate::v1::Row>) -> Vec<Vec<f64>> {
    rows.into_iter().map(|row| row.opinions).collect()
}
