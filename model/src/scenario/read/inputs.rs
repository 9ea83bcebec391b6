//! Reads the files that a scenario names, and keeps copies for the run folder.

use crate::scenario::Input;
use crate::scenario::section::{Read, Section};
use crate::{files, limits};

#[derive(Default)]
pub(super) struct Inputs {
    pub copies: Vec<Input>,
    pub warnings: Vec<String>,
}

/// A data file's name for messages, and its text.
pub(super) struct Text {
    pub name: String,
    pub text: String,
}

impl Inputs {
    /// The file that `key` names, if it is given. The resolved scenario names the copy instead.
    pub fn read(&mut self, section: &mut Section<'_>, key: &str) -> Read<Option<Text>> {
        let Some(field) = section.get(key) else { return Ok(None) };
        let named = field.value.as_str().ok_or_else(|| field.must_be("a path in quotes"))?;
        let path = field.source.path(&field.path, named);
        let name = path.display().to_string();
        let bytes = files::read(&path, limits::FILE_BYTES)
            .map_err(|error| field.error(error.to_string()))?;
        let decoded = files::decode(&name, &bytes)?;
        if decoded.guessed {
            self.warnings.push(format!("{name} is not UTF-8 and was read as Windows-1252; if names look wrong, save it as UTF-8"));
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
        let copy = Input { path: format!("inputs/{stem}"), bytes };
        section.resolved.insert(key.to_owned(), copy.path.clone().into());
        self.copies.push(copy);
        Ok(Some(Text { name, text: decoded.text }))
    }
}
