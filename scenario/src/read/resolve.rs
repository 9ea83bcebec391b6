//! What a [`Source`] can be asked once its keys are read.

use super::Readers;
use crate::section::Field;
use crate::source::text_of;
use crate::{Scenario, Source};
use opinet_model::InputError;

impl Source {
    /// Checks everything, reads the files that are named and fills in the defaults.
    pub fn resolve(&self) -> Result<Scenario, InputError> {
        self.resolve_with(Readers::Present)
    }

    /// As [`Self::resolve`], for the scenario of a run that has begun.
    pub fn resolve_with(&self, readers: Readers<'_>) -> Result<Scenario, InputError> {
        super::scenario(self, readers)
    }

    /// The seed, checked.
    pub fn seed(&self) -> Result<u64, InputError> {
        let value = self.table.get("seed").cloned().unwrap_or(0.into());
        Field { source: self, path: "seed".to_owned(), value }.whole(0..=i64::MAX as u64)
    }

    /// The keys that were given, with files replaced by the copies that `resolved` has of them.
    pub fn to_toml(&self, resolved: &Scenario) -> String {
        let mut table = self.table.clone();
        for (section, key) in
            [("network", "file"), ("opinion", "file"), ("control", "file"), ("links", "matrix")]
        {
            let copy = resolved.resolved.get(section).and_then(|section| section.get(key));
            if let Some((named, copy)) =
                table.get_mut(section).and_then(|section| section.get_mut(key)).zip(copy)
            {
                *named = copy.clone();
            }
        }
        text_of(&table)
    }
}
