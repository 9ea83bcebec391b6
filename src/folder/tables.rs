//! The small tables of a run folder, and text in CSV cells.

use opinet_model::block::Snapshot;
use opinet_scenario::Scenario;
use opinet_scenario::words::text_cell;

/// One line of CSV.
pub(crate) fn line<Cell: AsRef<[u8]>>(cells: impl IntoIterator<Item = Cell>) -> Vec<u8> {
    let mut writer = csv::WriterBuilder::new().buffer_capacity(256).from_writer(Vec::new());
    writer.write_record(cells).ok();
    writer.into_inner().unwrap_or_default()
}

/// What happened on one direction of a link.
#[derive(Debug, Clone, Copy, serde::Serialize)]
pub(crate) struct Traffic {
    pub from: usize,
    pub to: usize,
    pub sent: u64,
    pub lost: u64,
    pub mean_age: f64,
}

/// The traffic of each link, where links differ.
pub(crate) fn traffic<'a>(
    scenario: &'a Scenario,
    end: &'a Snapshot,
) -> impl Iterator<Item = Traffic> + 'a {
    scenario.system.wiring.channels().map_while(|(link, listener, source)| {
        let state = end.links.get(link)?;
        let mean_age = state.age_sum as f64 / end.tick.max(1) as f64;
        Some(Traffic {
            from: source + 1,
            to: listener + 1,
            sent: end.tick,
            lost: state.lost,
            mean_age,
        })
    })
}

/// The content of `links.csv`; empty if all links did the same.
pub(crate) fn links(scenario: &Scenario, end: &Snapshot) -> Vec<u8> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    traffic(scenario, end).for_each(|row| _ = writer.serialize(row));
    writer.into_inner().unwrap_or_default()
}

/// The content of `agents.csv`.
pub(crate) fn agents(scenario: &Scenario) -> Vec<u8> {
    let rows = (1..)
        .zip(&scenario.names)
        .map(|(number, name): (usize, _)| line([&number.to_string(), &*text_cell(name)]));
    [line(["agent", "name"])].into_iter().chain(rows).flatten().collect()
}
