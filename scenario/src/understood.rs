//! A scenario's files as they were understood, in the one form that a run folder stores.
//!
//! A replay reads these and not the originals, so it never depends on a reader's guesses. Each is
//! plain CSV by agents' numbers. Released folders have this form: never change it.

use crate::Scenario;
use crate::files::opinions::Opinions;
use crate::files::opinions::Wish;
use crate::files::{self, graph::Graph};
use crate::scenario::Understood;
use crate::words::text_cell;
use opinet_model::network::Wiring;
use opinet_model::{AgentIndex, InputError, Tick};
use std::borrow::Cow;
use std::io::Write;
use std::path::Path;

/// The folder, inside a run's, that holds them.
pub const FOLDER: &str = "understood";
const NODES: &str = "understood/nodes.csv";
const NETWORK: &str = "understood/network.csv";
const OPINIONS: &str = "understood/opinions.csv";
const CONTROLS: &str = "understood/controls.csv";
const LATENCIES: &str = "understood/latencies.csv";
/// The names of all that there can be.
pub const FILES: [&str; 5] = [NODES, NETWORK, OPINIONS, CONTROLS, LATENCIES];

/// A short file may stand for many nodes, and a link is stored in both directions.
const STORED_BYTES: u64 = 8 << 30;

impl Scenario {
    /// The names, in a run folder, of its files as they were understood.
    pub fn understood_files(&self) -> Vec<&'static str> {
        let Understood { weights, has_opinions, latencies, .. } = &self.understood;
        let present = [
            weights.is_some(),
            weights.is_some(),
            *has_opinions,
            !self.control.given.is_empty(),
            latencies.is_some(),
        ];
        FILES.into_iter().zip(present).filter(|file| file.1).map(|file| file.0).collect()
    }

    /// The content of one of [`Self::understood_files`].
    pub fn understood_file(&self, name: &str) -> Vec<u8> {
        let mut out = Vec::new();
        // Writing to memory cannot fail.
        self.write_understood(name, &mut out).ok();
        out
    }

    /// The content of a run's `agents.csv`.
    pub fn agents_table(&self) -> Vec<u8> {
        let mut out = Vec::new();
        write_names(&self.names, &mut out, text_cell).ok();
        out
    }

    fn write_understood(&self, name: &str, out: &mut Vec<u8>) -> std::io::Result<()> {
        let mut by_link = |heading: &str, values: Option<&[f64]>| {
            writeln!(out, "from,to,{heading}")?;
            let (mut digits, mut values) = (itoa::Buffer::new(), values.unwrap_or_default().iter());
            self.system.wiring.channels().try_for_each(|(_, listener, sender)| {
                for agent in [sender, listener] {
                    out.extend_from_slice(digits.format(agent + 1).as_bytes());
                    out.push(b',');
                }
                match values.next() {
                    Some(value) => writeln!(out, "{value:?}"),
                    None => out.write_all(b"1\n"),
                }
            })
        };
        match name {
            NETWORK => by_link("weight", self.understood.weights.as_deref()),
            LATENCIES => by_link("seconds", self.understood.latencies.as_deref()),
            NODES => {
                // A quote that a name starts with is doubled, so that reading can drop one.
                write_names(&self.names, out, |name| {
                    if name.starts_with('\'') { format!("'{name}").into() } else { text_cell(name) }
                })
            }
            OPINIONS => {
                let parameters = self.understood.parameters.iter();
                writeln!(
                    out,
                    "agent,opinion{}",
                    parameters.clone().map(|column| format!(",{}", column.0)).collect::<String>()
                )?;
                self.system.initial.iter().enumerate().try_for_each(|(agent, y)| {
                    write!(out, "{},{y:?}", agent + 1)?;
                    parameters
                        .clone()
                        .try_for_each(|column| write!(out, ",{:?}", column.1[agent]))?;
                    writeln!(out)
                })
            }
            _ => {
                let width = self.system.controlled.len();
                writeln!(
                    out,
                    "tick{}",
                    (1..=width).map(|number| format!(",u{number}")).collect::<String>()
                )?;
                self.control.given.chunks(width).enumerate().try_for_each(|(tick, row)| {
                    writeln!(
                        out,
                        "{tick}{}",
                        row.iter().map(|u| format!(",{u:?}")).collect::<String>()
                    )
                })
            }
        }
    }
}

/// Writes each agent's number and the `cell` of its name.
fn write_names(
    names: &[String],
    out: &mut Vec<u8>,
    cell: fn(&str) -> Cow<'_, str>,
) -> std::io::Result<()> {
    let (mut writer, mut digits) = (csv::Writer::from_writer(out), itoa::Buffer::new());
    let mut record = csv::ByteRecord::new();
    writer.write_record(["agent", "name"])?;
    for (name, number) in names.iter().zip(1u32..) {
        record.clear();
        record.extend([digits.format(number), &*cell(name)]);
        writer.write_byte_record(&record)?;
    }
    writer.flush()
}

/// The stored files of the run in a folder.
pub(crate) struct Stored<'a>(pub &'a Path);

impl Stored<'_> {
    fn damaged(&self, name: &str) -> InputError {
        let problem = "it is damaged, or does not fit the scenario; restore it, or start a new run from scenario.toml";
        InputError::new(self.0.join(name).display().to_string(), problem)
    }

    /// What `parse` makes of each row, given its position.
    fn rows<T>(
        &self,
        name: &str,
        mut parse: impl FnMut(usize, &csv::StringRecord) -> Option<T>,
    ) -> Result<Vec<T>, InputError> {
        let bytes = files::read(&self.0.join(name), STORED_BYTES)?;
        let (mut reader, mut record, mut rows) =
            (csv::Reader::from_reader(&bytes[..]), csv::StringRecord::new(), Vec::new());
        while reader.read_record(&mut record).map_err(|_| self.damaged(name))? {
            rows.push(parse(rows.len(), &record).ok_or_else(|| self.damaged(name))?);
        }
        Ok(rows)
    }

    /// Rows of `from,to,value`, in the order of [`Wiring::channels`].
    fn links(
        &self,
        name: &str,
        agents: usize,
    ) -> Result<Vec<(AgentIndex, AgentIndex, f64)>, InputError> {
        let agent = |cell: &str| {
            cell.parse::<AgentIndex>()
                .ok()?
                .checked_sub(1)
                .filter(|&agent| (agent as usize) < agents)
        };
        let links = self.rows(name, |_, row| {
            Some((agent(row.get(0)?)?, agent(row.get(1)?)?, number(row.get(2)?)?))
        })?;
        let sound = links.is_sorted_by(|a, b| (a.1, a.0) < (b.1, b.0))
            && links.iter().all(|link| link.0 != link.1);
        if sound { Ok(links) } else { Err(self.damaged(name)) }
    }

    pub fn graph(&self) -> Result<Graph, InputError> {
        let names = self.rows(NODES, |_, row| {
            row.get(1).map(|cell| cell.strip_prefix('\'').unwrap_or(cell).to_owned())
        })?;
        if names.len() < 2 {
            return Err(self.damaged(NODES));
        }
        let wiring = Wiring::from_arcs(names.len(), self.links(NETWORK, names.len())?);
        // The stored scenario has `network.weight` and `network.directed`, which these only default.
        Ok(Graph { names, wiring, directed: true, weighted: true })
    }

    /// The stored scenario is certain of each parameter that is a column, and has them in order.
    pub fn opinions(&self, wishes: &[Wish]) -> Result<Opinions, InputError> {
        let mut parameters: Vec<_> = wishes
            .iter()
            .filter(|wish| wish.certain)
            .map(|wish| (wish.parameter.clone(), Vec::new()))
            .collect();
        let opinions = self.rows(OPINIONS, |_, row| {
            parameters.iter_mut().zip(2..).try_for_each(|(column, at)| {
                number(row.get(at)?).map(|value| column.1.push(value))
            })?;
            number(row.get(1)?)
        })?;
        Ok(Opinions { opinions, parameters })
    }

    pub fn controls(&self, ticks: Tick, width: usize) -> Result<Vec<f64>, InputError> {
        let mut controls = Vec::new();
        self.rows(CONTROLS, |_, row| {
            row.iter().skip(1).try_for_each(|cell| number(cell).map(|u| controls.push(u)))
        })?;
        if controls.len() as u64 == ticks * width as u64 {
            Ok(controls)
        } else {
            Err(self.damaged(CONTROLS))
        }
    }

    pub fn latencies(&self, wiring: &Wiring) -> Result<Vec<f64>, InputError> {
        let links = self.links(LATENCIES, wiring.agents())?;
        let stored = links.iter().map(|link| (link.1 as usize, link.0 as usize));
        if !stored.eq(wiring.channels().map(|(_, listener, sender)| (listener, sender)))
            || links.iter().any(|link| link.2 < 0.0)
        {
            return Err(self.damaged(LATENCIES));
        }
        Ok(links.into_iter().map(|link| link.2).collect())
    }
}

fn number(cell: &str) -> Option<f64> {
    cell.parse().ok().filter(|number: &f64| number.is_finite())
}
