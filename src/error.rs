//! The ways in which a command can fail.

use opinet_control::Stopped;
use opinet_coordinator::Failure;
use opinet_model::InputError;
use std::path::Path;

/// Why something could not be done.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The input is wrong. The text names the place and the remedy.
    #[error("{0}")]
    Input(String),
    /// The run could not go on.
    #[error("{0}")]
    Failed(String),
    /// A signal stopped it.
    #[error("interrupted")]
    Interrupted,
}

/// The cause of a failure, kept apart from [`Error`] so that inner types stay out of the public API.
pub(crate) trait IntoError {
    fn into_error(self) -> Error;
}

impl IntoError for InputError {
    fn into_error(self) -> Error {
        Error::Input(self.to_string())
    }
}

impl IntoError for Stopped {
    fn into_error(self) -> Error {
        Error::Interrupted
    }
}

impl IntoError for Failure {
    fn into_error(self) -> Error {
        match self {
            Failure::Input(error) => error.into_error(),
            other => Error::Failed(other.to_string()),
        }
    }
}

impl<Cause: IntoError> From<Cause> for Error {
    fn from(cause: Cause) -> Self {
        cause.into_error()
    }
}

/// For `map_err`: a file of the run could not be written.
pub(crate) fn cannot_write(path: &Path) -> impl Fn(std::io::Error) -> Error {
    move |error| {
        Error::Failed(format!(
            "cannot write {}: {error}; free some space or fix its permissions",
            path.display()
        ))
    }
}
