//! Files with a row for each tick: `tick`, `time`, and then a value for each agent or control.

use opinet_model::Tick;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::Path;

/// Long enough for any shape, and a multiple of 64 as NumPy asks.
pub(crate) const NPY_HEADER_BYTES: usize = 128;

/// The layout of one such file.
#[derive(Debug, Clone)]
pub(crate) struct RowFormat {
    pub name: &'static str,
    /// What stands before the number in the names of each run of columns.
    prefixes: Vec<String>,
    /// The values in a row.
    pub width: usize,
    dt: f64,
}

impl RowFormat {
    pub fn opinions(scenario: &opinet_scenario::Scenario) -> Self {
        let name = match scenario.format {
            opinet_scenario::Format::Csv => super::OPINIONS_CSV,
            opinet_scenario::Format::Npy => super::OPINIONS_NPY,
        };
        Self {
            name,
            prefixes: vec!["y".to_owned()],
            width: scenario.agents(),
            dt: scenario.system.rule.scope.dt,
        }
    }

    /// Absent without control.
    pub fn controls(scenario: &opinet_scenario::Scenario) -> Option<Self> {
        let width = scenario.system.controlled.len();
        (width > 0).then_some(Self {
            name: super::CONTROLS,
            prefixes: vec!["u".to_owned()],
            width,
            dt: scenario.system.rule.scope.dt,
        })
    }

    /// Absent unless variables of a rule are recorded.
    pub fn state(scenario: &opinet_scenario::Scenario) -> Option<Self> {
        let (program, opinions) =
            (scenario.system.rule.program.as_ref()?, Self::opinions(scenario));
        let prefixes: Vec<String> = scenario
            .recorded_state
            .iter()
            .map(|&plane| format!("{}_", program.name(plane)))
            .collect();
        let name = if opinions.is_binary() { super::STATE_NPY } else { super::STATE_CSV };
        (!prefixes.is_empty()).then(|| Self {
            name,
            width: prefixes.len() * opinions.width,
            prefixes,
            ..opinions
        })
    }

    pub fn is_binary(&self) -> bool {
        self.name.ends_with(".npy")
    }

    /// The header of a file that is `length` bytes long. Only a binary one depends on that.
    pub fn header(&self, length: u64) -> Vec<u8> {
        if !self.is_binary() {
            let mut header = b"tick,time".to_vec();
            for prefix in &self.prefixes {
                (1..=self.width / self.prefixes.len())
                    .for_each(|number| _ = write!(header, ",{prefix}{number}"));
            }
            header.push(b'\n');
            return header;
        }
        let columns = self.width as u64 + 2;
        let rows = length.saturating_sub(NPY_HEADER_BYTES as u64) / (8 * columns);
        let array =
            format!("{{'descr': '<f8', 'fortran_order': False, 'shape': ({rows}, {columns}), }}");
        let rest = NPY_HEADER_BYTES - 10;
        [
            b"\x93NUMPY\x01\x00",
            &(rest as u16).to_le_bytes()[..],
            format!("{array:0$}\n", rest - 1).as_bytes(),
        ]
        .concat()
    }

    pub fn encode(&self, tick: Tick, values: &[f64], out: &mut Vec<u8>) {
        let time = tick as f64 * self.dt;
        if self.is_binary() {
            return out.extend(
                [tick as f64, time].iter().chain(values).flat_map(|value| value.to_le_bytes()),
            );
        }
        let mut digits = ryu::Buffer::new();
        write!(out, "{tick}").ok();
        for &value in [time].iter().chain(values) {
            out.push(b',');
            out.extend_from_slice(digits.format(value).as_bytes());
        }
        out.push(b'\n');
    }
}

/// Reads such a file back. Errors say what is wrong, with the file's name.
pub(crate) struct Reader {
    layout: RowFormat,
    file: BufReader<File>,
    raw: Vec<u8>,
    tick: Tick,
    values: Vec<f64>,
}

/// Reads a line of at most `cells` cells, or as much of a longer one as shows that it is longer.
pub(crate) fn read_line(
    file: &mut BufReader<File>,
    cells: usize,
    line: &mut Vec<u8>,
) -> io::Result<usize> {
    line.clear();
    file.take(64 * (cells as u64 + 2)).read_until(b'\n', line)
}

impl Reader {
    pub fn open(folder: &Path, layout: RowFormat) -> Result<Self, String> {
        let open = || {
            let file = File::open(folder.join(layout.name))?;
            let (expected, mut file) =
                (layout.header(file.metadata()?.len()), BufReader::with_capacity(1 << 16, file));
            let mut header = vec![0; expected.len()];
            file.read_exact(&mut header)?;
            if header == expected {
                Ok(file)
            } else {
                Err(io::Error::other("its header does not fit the scenario"))
            }
        };
        let file = open().map_err(|error| format!("{}: {error}", layout.name))?;
        Ok(Self { layout, file, raw: Vec::new(), tick: 0, values: Vec::new() })
    }

    pub fn name(&self) -> &'static str {
        self.layout.name
    }

    /// Moves to the next row and returns its tick; `None` at the end.
    pub fn advance(&mut self) -> Result<Option<Tick>, String> {
        let RowFormat { name, width, .. } = self.layout;
        let read = if self.layout.is_binary() {
            self.raw.clear();
            (&mut self.file).take(8 * (width as u64 + 2)).read_to_end(&mut self.raw)
        } else {
            read_line(&mut self.file, width, &mut self.raw)
        };
        if read.map_err(|error| format!("{name}: {error}"))? == 0 {
            return Ok(None);
        }
        let tick = self.cells().next().flatten().filter(|tick| tick.fract() == 0.0 && *tick >= 0.0);
        self.tick = tick
            .ok_or_else(|| format!("{name}: the row after tick {} has no tick", self.tick))?
            as Tick;
        Ok(Some(self.tick))
    }

    fn cells(&self) -> Box<dyn Iterator<Item = Option<f64>> + '_> {
        match self.layout.is_binary() {
            true => Box::new(
                self.raw.chunks(8).map(|bytes| bytes.try_into().ok().map(f64::from_le_bytes)),
            ),
            false => Box::new(
                self.raw
                    .trim_ascii_end()
                    .split(|&byte| byte == b',')
                    .map(|cell| str::from_utf8(cell).ok()?.parse().ok()),
            ),
        }
    }

    /// The values of the present row. A cell that is not a number reads as NaN.
    pub fn values(&mut self) -> Result<&[f64], String> {
        let mut values = std::mem::take(&mut self.values);
        values.clear();
        values.extend(self.cells().map(|cell| cell.unwrap_or(f64::NAN)));
        self.values = values;
        let (RowFormat { name, width, dt, .. }, tick) = (&self.layout, self.tick);
        match &self.values[..] {
            [_, time, values @ ..] if values.len() == *width && *time == tick as f64 * dt => {
                Ok(values)
            }
            _ => Err(format!(
                "{name}: the row of tick {tick} has the wrong time or number of values"
            )),
        }
    }

    /// The values of the next row, which must be that of `tick`.
    pub fn expect(&mut self, tick: Tick) -> Result<&[f64], String> {
        match self.advance()? {
            Some(found) if found == tick => self.values(),
            Some(found) => Err(format!(
                "{}: the row of tick {found} stands where that of tick {tick} should",
                self.layout.name
            )),
            None => Err(format!("{}: it ends before the row of tick {tick}", self.layout.name)),
        }
    }

    /// Refuses any further row.
    pub fn expect_end(&mut self) -> Result<(), String> {
        self.advance()?.map_or(Ok(()), |tick| {
            Err(format!("{}: the row of tick {tick} is one too many", self.layout.name))
        })
    }
}
