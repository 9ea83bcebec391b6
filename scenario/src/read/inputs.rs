//! Reads the files that a scenario names, and keeps copies for the run folder.

use crate::files::controls::Wanted;
use crate::files::graph::Graph;
use crate::files::latency::{self, UNITS};
use crate::files::names::Names;
use crate::files::opinions::Opinions;
use crate::files::opinions::Wish;
use crate::files::said::Said;
use crate::files::{self, File};
use crate::scenario::Understood;
use crate::section::{Read, Section};
use crate::understood::Stored;
use crate::{Input, format1};
use opinet_model::limits;
use opinet_model::network::Wiring;
use std::path::Path;

/// Who makes sense of a scenario's files.
#[derive(Debug, Clone, Copy)]
pub enum Readers<'a> {
    /// Today's readers, for a new run.
    Present,
    /// Nobody: the run in this folder has stored what they meant.
    Stored(&'a Path),
    /// Those that wrote run folders of format 1.
    Format1 {
        /// They chose among GraphML keys of one name at random. This takes the other choice.
        second_guess: bool,
    },
}

pub(super) struct Inputs<'a> {
    readers: Readers<'a>,
    pub copies: Vec<Input>,
    pub understood: Understood,
    pub warnings: Vec<String>,
}

impl<'a> Inputs<'a> {
    pub fn new(readers: Readers<'a>) -> Self {
        Self {
            readers,
            copies: Vec::new(),
            understood: Understood::default(),
            warnings: Vec::new(),
        }
    }

    pub fn graph(&mut self, section: &mut Section<'_>) -> Read<Option<Graph>> {
        let Some(file) = self.open(section, "network", "file")? else { return Ok(None) };
        let directed = section.parsed("directed", |field| field.boolean())?;
        let graph = match self.readers {
            Readers::Present => files::graph::read(&file, directed)?,
            Readers::Stored(folder) => Stored(folder).graph()?,
            Readers::Format1 { second_guess } => {
                let format1::Graph { names, wiring, weighted } =
                    format1::graph(&file.name, &file.text, directed, second_guess)
                        .ok_or_else(|| changed(&file))?;
                Graph { names, wiring, weighted, directed: true }
            }
        };
        self.understood.weights =
            Some(if graph.weighted { graph.wiring.weights.clone() } else { Vec::new() });
        self.close(file);
        Ok(Some(graph))
    }

    /// `agents` is their number, if something else fixes it.
    pub fn opinions(
        &mut self,
        section: &mut Section<'_>,
        names: &Names<'_>,
        agents: Option<usize>,
        wishes: &[Wish],
    ) -> Read<Option<Vec<f64>>> {
        let Some(file) = self.open(section, "opinion", "file")? else { return Ok(None) };
        let Opinions { opinions, parameters } = match self.readers {
            Readers::Present => files::opinions::read(&file, names, agents, wishes)?,
            Readers::Stored(folder) => Stored(folder).opinions(wishes)?,
            Readers::Format1 { .. } => Opinions {
                opinions: format1::opinions(&file.text, names.list)
                    .ok_or_else(|| changed(&file))?,
                parameters: Vec::new(),
            },
        };
        (self.understood.has_opinions, self.understood.parameters) = (true, parameters);
        self.close(file);
        Ok(Some(opinions))
    }

    pub fn controls(
        &mut self,
        section: &mut Section<'_>,
        wanted: &Wanted<'_, '_>,
    ) -> Read<Option<Vec<f64>>> {
        let Some(file) = self.open(section, "control", "file")? else { return Ok(None) };
        let controls = match self.readers {
            Readers::Present => files::controls::read(&file, wanted)?,
            Readers::Stored(folder) => {
                Stored(folder).controls(wanted.ticks, wanted.agents.len())?
            }
            Readers::Format1 { .. } => {
                let name =
                    |&agent: &u32| wanted.names.list.get(agent as usize).map_or("", String::as_str);
                let names: Vec<&str> = wanted.agents.iter().map(name).collect();
                let fits = |controls: &Vec<f64>| {
                    controls.len() as u64 == wanted.ticks * names.len() as u64
                };
                format1::controls(&file.text, wanted.ticks, &names)
                    .filter(fits)
                    .ok_or_else(|| changed(&file))?
            }
        };
        self.close(file);
        Ok(Some(controls))
    }

    /// The seconds that each link takes by `links.matrix`, in the order of [`Wiring::channels`].
    pub fn latencies(
        &mut self,
        section: &mut Section<'_>,
        wiring: &Wiring,
        names: &Names<'_>,
    ) -> Read<Option<&[f64]>> {
        let Some(file) = self.open(section, "links", "matrix")? else { return Ok(None) };
        let unit = section
            .parsed("matrix_unit", |field| field.choice(&UNITS.map(|unit| (unit.name, unit))))?;
        let seconds = match self.readers {
            Readers::Present => {
                let latencies = latency::read(&file, wiring, names, unit)?;
                latencies
                    .unit
                    .into_iter()
                    .for_each(|unit| _ = section.or("matrix_unit", unit.name));
                latencies.seconds
            }
            Readers::Stored(folder) => Stored(folder).latencies(wiring)?,
            Readers::Format1 { .. } => {
                let seconds = format1::round_trips(&file.text).zip(unit).and_then(
                    |((sites, entries), unit)| {
                        let entry = |from: usize, to: usize| {
                            *entries.get(from.checked_rem(sites)? * sites + to % sites)?
                        };
                        wiring
                            .channels()
                            .map(|(_, to, from)| Some(entry(from, to)? / unit.per_second / 2.0))
                            .collect()
                    },
                );
                seconds.ok_or_else(|| changed(&file))?
            }
        };
        self.close(file);
        Ok(Some(self.understood.latencies.insert(seconds)))
    }

    /// The file that `key` of the table `table` names, if it is given. The resolved scenario names
    /// the copy instead.
    fn open(
        &mut self,
        section: &mut Section<'_>,
        table: &'static str,
        key: &str,
    ) -> Read<Option<File>> {
        let Some(field) = section.get(key) else {
            section
                .forbid(&["read"], &format!("there is no `{table}.{key}` for it to describe"))?;
            return Ok(None);
        };
        let named = field.value.as_str().ok_or_else(|| field.must_be("a path in quotes"))?;
        let path = field.source.path(&field.path, named);
        let mut file = File {
            name: path.display().to_string(),
            said: Said::read(section, table)?,
            ..File::default()
        };
        let mut bytes = Vec::new();
        if !matches!(self.readers, Readers::Stored(_)) {
            bytes = files::read(&path, limits::FILE_BYTES)
                .map_err(|error| field.error(error.to_string()))?;
            let decoded =
                files::decode(&file.name, &files::unpack(&file.name, &bytes, limits::FILE_BYTES)?)?;
            if decoded.guessed {
                file.warn("it is not UTF-8 and was read as Windows-1252; if names look wrong, save it as UTF-8");
            }
            file.text = decoded.text;
        }
        let portable = |c: char| if c.is_alphanumeric() || "._-".contains(c) { c } else { '_' };
        let mut stem: String =
            path.file_name().unwrap_or_default().to_string_lossy().chars().map(portable).collect();
        while self
            .copies
            .iter()
            .any(|copy| copy.path.eq_ignore_ascii_case(&format!("inputs/{stem}")))
        {
            stem.insert(0, '_');
        }
        let copy = Input { path: format!("inputs/{stem}"), bytes, reading: String::new() };
        section.resolved.insert(key.to_owned(), copy.path.clone().into());
        self.copies.push(copy);
        Ok(Some(file))
    }

    /// Keeps what was said about the file that was opened last.
    fn close(&mut self, file: File) {
        let parts = file.reading.into_inner();
        if let Some(copy) = self.copies.last_mut().filter(|_| !parts.is_empty()) {
            copy.reading = format!("{}: {}", file.name, parts.join("; "));
        }
        self.warnings.extend(file.warnings.into_inner());
    }
}

fn changed(file: &File) -> opinet_model::InputError {
    file.whole_error("this is not the file that the run began with; restore it")
}
