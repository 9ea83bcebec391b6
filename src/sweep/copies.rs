//! The files that differ between a sweep's runs, which are copied under names of their content.

use super::grid::{Grid, WHOLES, unquoted};
use crate::Error;
use crate::folder::{Folder, VARIED, digest_of};
use opinet_model::limits;
use opinet_scenario::files;
use std::path::Path;

/// For each combination, the names of the copies of its files that not all share.
pub(crate) struct Copies(Vec<Vec<String>>);

/// Each file of a combination, under the name that its copy would have. This checks its scenario.
fn files_of(grid: &Grid, point: usize) -> Result<Vec<(String, Vec<u8>)>, Error> {
    let mut found: Vec<_> = grid
        .scenario(point * grid.seeds)?
        .inputs
        .into_iter()
        .map(|input| (input.path, input.bytes))
        .collect();
    let wholes = grid.settings(point).filter(|setting| WHOLES.contains(&setting.0));
    for path in wholes.map(|setting| unquoted(setting.1)).filter(|path| Path::new(path).is_file()) {
        found.push((path.clone(), files::read(Path::new(&path), limits::SCENARIO_BYTES)?));
    }
    let named = |(path, bytes): (String, Vec<u8>)| {
        let name = Path::new(&path).file_name().unwrap_or_default().to_string_lossy();
        (format!("{VARIED}/{:.12}-{name}", digest_of(&bytes[..]).unwrap_or_default()), bytes)
    };
    Ok(found.into_iter().map(named).collect())
}

impl Copies {
    /// Checks every combination, and notes its files.
    pub fn survey(grid: &Grid) -> Result<Self, Error> {
        let names = |point| Ok(files_of(grid, point)?.into_iter().map(|file| file.0).collect());
        let mut names: Vec<Vec<String>> =
            (0..grid.points()).map(names).collect::<Result<_, Error>>()?;
        let is_shared = |name: &&String| names.iter().all(|others| others.contains(name));
        let shared: Vec<String> = names[0].iter().filter(is_shared).cloned().collect();
        names.iter_mut().for_each(|names| names.retain(|name| !shared.contains(name)));
        Ok(Self(names))
    }

    pub fn write(&self, grid: &Grid, folder: &Folder) -> Result<(), Error> {
        let is_missing = |name: &String| !folder.path().join(name).exists();
        for (point, names) in
            self.0.iter().enumerate().filter(|(_, names)| names.iter().any(is_missing))
        {
            let mut varied =
                files_of(grid, point)?.into_iter().filter(|file| names.contains(&file.0));
            varied.try_for_each(|(name, bytes)| folder.write(&name, &bytes))?;
        }
        Ok(())
    }

    /// The cell of a combination's rows.
    pub fn cell(&self, point: usize) -> String {
        self.0.get(point).map(|names| names.join(" ")).unwrap_or_default()
    }
}
