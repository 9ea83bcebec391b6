//! `ages.csv`: what each link of a wall-clock run used in each tick.
//!
//! A cell is the age of the value in ticks. It is `age:value` if the sender died before reporting
//! that value, with a further `:value` for each further number of a rule's message, and empty if the listener was dead.

use super::{AGES, rows};
use opinet_model::Tick;
use opinet_model::block::Used;
use opinet_scenario::Scenario;
use std::fs::File;
use std::io::{BufReader, Write};
use std::path::Path;

pub(crate) fn header(scenario: &Scenario) -> Vec<u8> {
    let links = scenario
        .system
        .wiring
        .channels()
        .map(|(_, listener, source)| format!(",{}>{}", source + 1, listener + 1));
    format!("tick{}\n", links.collect::<String>()).into_bytes()
}

pub(crate) fn encode(tick: Tick, used: &[Used], out: &mut Vec<u8>) {
    write!(out, "{tick}").ok();
    for used in used {
        out.push(b',');
        if *used != Used::NOTHING {
            write!(out, "{}", used.age).ok();
            used.values.iter().for_each(|value| _ = write!(out, ":{value:?}"));
        }
    }
    out.push(b'\n');
}

pub(crate) struct Reader {
    file: BufReader<File>,
    /// The most numbers in a row.
    links: usize,
    line: Vec<u8>,
}

impl Reader {
    pub fn open(folder: &Path, scenario: &Scenario) -> Result<Self, String> {
        let file = BufReader::new(
            File::open(folder.join(AGES)).map_err(|error| format!("{AGES}: {error}"))?,
        );
        let mut reader = Self {
            file,
            links: scenario.system.wiring.channels().count() * scenario.system.rule.shape().width(),
            line: Vec::new(),
        };
        let fits = reader.next_line()? == header(scenario).trim_ascii_end();
        if fits { Ok(reader) } else { Err(format!("{AGES}: its header does not fit the scenario")) }
    }

    fn next_line(&mut self) -> Result<&[u8], String> {
        rows::read_line(&mut self.file, self.links, &mut self.line)
            .map_err(|error| format!("{AGES}: {error}"))?;
        Ok(self.line.trim_ascii_end())
    }

    /// The next row, which must be that of `tick`.
    pub fn expect(&mut self, tick: Tick) -> Result<Vec<Used>, String> {
        let line = String::from_utf8_lossy(self.next_line()?);
        let mut cells = line.split(',');
        let used = |cell: &str| {
            let mut parts = cell.split(':');
            match parts.next()? {
                "" => Some(Used::NOTHING),
                age => Some(Used {
                    age: age.parse().ok()?,
                    values: parts.map(|value| value.parse().ok()).collect::<Option<_>>()?,
                }),
            }
        };
        let right_tick = cells.next().and_then(|cell| cell.parse().ok()) == Some(tick);
        cells
            .map(used)
            .collect::<Option<_>>()
            .filter(|_| right_tick)
            .ok_or_else(|| format!("{AGES}: the row of tick {tick} is missing or damaged"))
    }
}
