//! The small tables of a run folder.

use opinet_coordinator::{Checkpoint, traffic};
use opinet_scenario::Scenario;

/// One line of CSV.
pub(crate) fn line<Cell: AsRef<[u8]>>(cells: impl IntoIterator<Item = Cell>) -> Vec<u8> {
    let mut writer = csv::WriterBuilder::new().buffer_capacity(256).from_writer(Vec::new());
    writer.write_record(cells).ok();
    writer.into_inner().unwrap_or_default()
}

/// The content of `links.csv`; empty if all links did the same.
pub(crate) fn links(scenario: &Scenario, end: &Checkpoint) -> Vec<u8> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    traffic::by_link(scenario, end).for_each(|row| _ = writer.serialize(row));
    writer.into_inner().unwrap_or_default()
}
