//! How a command fails: a message and an exit status.

use std::io;
use std::path::Path;
use std::process::ExitCode;

use colocate::workload;

use crate::terminal::say;

#[derive(Debug)]
pub enum Failure {
    /// The command line, or a file that describes the work, is wrong.
    Usage(String),
    /// The work failed.
    Failed(String),
    /// Whoever read the output has all that they want.
    ClosedPipe,
}

impl Failure {
    pub fn usage(message: impl ToString) -> Self {
        Self::Usage(message.to_string())
    }

    pub fn failed(message: impl ToString) -> Self {
        Self::Failed(message.to_string())
    }

    /// For `map_err`: a failure that names the file.
    pub fn at(path: &Path) -> impl Fn(io::Error) -> Self {
        move |error| Self::Failed(format!("{}: {error}", path.display()))
    }

    pub fn report(self) -> ExitCode {
        let (status, message) = match self {
            Self::Usage(message) => (2, message),
            Self::Failed(message) => (1, message),
            Self::ClosedPipe => return ExitCode::SUCCESS,
        };
        say(&format!("error: {message}"));
        ExitCode::from(status)
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::BrokenPipe {
            Self::ClosedPipe
        } else {
            Self::failed(error)
        }
    }
}

impl From<colocate::Error> for Failure {
    fn from(error: colocate::Error) -> Self {
        Self::failed(error)
    }
}

impl From<workload::Error> for Failure {
    fn from(error: workload::Error) -> Self {
        match error {
            workload::Error::Invalid(message) => Self::Usage(message),
            other => Self::failed(other),
        }
    }
}
