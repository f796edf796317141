//! The file in which a server notes each query, as JSON Lines.

use std::fs::{File, OpenOptions};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use oxrdf::NamedNode;
use serde::Serialize;

use super::refusal::Refusal;
use crate::locks::Mutex;
use crate::rdf::Report;

/// A query as it was asked: all that is needed to run it again.
#[derive(Serialize)]
pub(super) struct Asked {
    pub query: String,
    pub base: String,
    #[serde(skip_serializing_if = "Vec::is_empty", serialize_with = "iris")]
    pub default_graphs: Vec<NamedNode>,
    #[serde(skip_serializing_if = "Vec::is_empty", serialize_with = "iris")]
    pub named_graphs: Vec<NamedNode>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub union_default_graph: bool,
}

fn iris<S: serde::Serializer>(iris: &[NamedNode], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(iris.iter().map(NamedNode::as_str))
}

#[derive(Serialize)]
struct Line<'a> {
    /// When it ended, in seconds since 1970.
    time: f64,
    ms: f64,
    #[serde(flatten)]
    outcome: Outcome<'a>,
    #[serde(flatten)]
    asked: &'a Asked,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Outcome<'a> {
    Answered { rows: u64, pages: u64 },
    Failed { error: &'a str },
}

pub(super) struct RequestLog {
    path: PathBuf,
    state: Mutex<State>,
}

struct State {
    file: File,
    /// Whether the last line may have been cut short, by a full disk or by a crash.
    is_cut: bool,
    is_failing: bool,
}

impl RequestLog {
    pub fn open(path: &Path) -> io::Result<RequestLog> {
        let mut options = OpenOptions::new();
        options.append(true).create(true);
        // Queries quote the data.
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        let named = |error: io::Error| {
            io::Error::new(error.kind(), format!("the query log {}: {error}", path.display()))
        };
        let file = options.open(path).map_err(named)?;
        let is_cut = path.is_file() && last_byte(path).is_ok_and(|last| last != b'\n');
        Ok(RequestLog {
            path: path.into(),
            state: Mutex::new(State { file, is_cut, is_failing: false }),
        })
    }

    /// A log that cannot be written costs a warning, and no query fails for it.
    pub fn record(&self, asked: &Asked, time: Duration, outcome: &Result<Report, Refusal>) {
        let outcome = match outcome {
            Ok(report) => Outcome::Answered { rows: report.rows, pages: report.reads.pages },
            Err(refusal) => Outcome::Failed { error: &refusal.reason },
        };
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        let (time, ms) = (now.as_millis() as f64 / 1e3, time.as_micros() as f64 / 1e3);
        let Ok(line) = serde_json::to_string(&Line { time, ms, outcome, asked }) else { return };
        let mut state = self.state.lock();
        let text = [if state.is_cut { "\n" } else { "" }, &line, "\n"].concat();
        let written = state.file.write_all(text.as_bytes());
        if let Err(error) = &written
            && !state.is_failing
        {
            tracing::warn!("the query log {} is losing lines: {error}", self.path.display());
        }
        (state.is_cut, state.is_failing) = (written.is_err(), written.is_err());
    }
}

fn last_byte(path: &Path) -> io::Result<u8> {
    let (mut file, mut last) = (File::open(path)?, [0]);
    file.seek(SeekFrom::End(-1))?;
    file.read_exact(&mut last).map(|()| last[0])
}
