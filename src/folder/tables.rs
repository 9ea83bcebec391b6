//! The small tables of a run folder, and text in CSV cells.

use opinet_coordinator::{Checkpoint, traffic};
use opinet_scenario::Scenario;
use opinet_scenario::words::text_cell;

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

/// The content of `agents.csv`.
pub(crate) fn agents(scenario: &Scenario) -> Vec<u8> {
    let rows = (1..)
        .zip(&scenario.names)
        .map(|(number, name): (usize, _)| line([&number.to_string(), &*text_cell(name)]));
    [line(["agent", "name"])].into_iter().chain(rows).flatten().collect()
}
