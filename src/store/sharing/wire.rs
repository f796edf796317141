//! What a process and the holder say to each other. Each message is its length and then its `postcard` bytes.

use std::io::{self, ErrorKind, Read, Write};
use std::ops::Bound;
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::Optimization;
use crate::error::Error;
use crate::storage::{Bounds, End, Key, ReadRange, Reads};

pub(super) const SOCKET: &str = ".socket";
/// It changes with any change to the messages or to the board.
pub(super) const PROTOCOL: u32 = 1;

/// The holder's first words. They stay the same in every release.
#[derive(Serialize, Deserialize)]
pub(super) struct Greeting {
    pub protocol: u32,
    /// The other side proves that it may write the folder by creating `proof_name(challenge)` there, and then
    /// sends one byte. The holder answers with one byte if it finds the file.
    pub challenge: u64,
}

pub(super) fn proof_name(challenge: u64) -> String {
    format!(".{challenge:016x}.joining")
}

/// A request, and the length of the parcel that follows it.
pub(super) type Envelope = (Request, u64);

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Request {
    /// The parcel has its writes.
    Commit(Commit),
    /// Every commit so far becomes visible.
    HandOver {
        durably: bool,
    },
    OpenTable {
        name: String,
        ordered: bool,
    },
    DropTable(TableName),
    /// Without a name, it is for the unnamed table.
    SetTtl(Option<TableName>, Option<Duration>),
    Compact {
        compresses: bool,
    },
    Settle,
    /// For each query, the parcel has its hashes as keys, and then an empty key.
    Optimize,
    /// A batch of samples for tuning.
    Learn(Vec<u8>),
}

/// The number tells a table from a later one of the same name.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct TableName {
    pub number: u32,
    pub name: String,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Commit {
    /// The named tables that it writes or has read.
    pub tables: Vec<TableName>,
    pub conditions: Option<Conditions>,
    pub durably: bool,
    /// The number of its receipt word, and its ticket. The holder's own commits need none.
    pub receipt: Option<(usize, u64)>,
}

type Ends = [Bound<Vec<u8>>; 2];

/// What a transaction has read.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Conditions {
    seq: u64,
    /// A table, a key, and whether it had a record.
    keys: Vec<(u32, Vec<u8>, bool)>,
    /// A table, the ends of a range, and how many keys it had.
    ranges: Vec<(u32, Ends, u64)>,
}

impl Conditions {
    pub fn new(reads: &Reads, ranges: &[ReadRange]) -> Self {
        let ends =
            |bounds: &Bounds| [End::Front, End::Back].map(|end| bounds.at(end).map(Vec::from));
        Self {
            seq: reads.seq,
            keys: reads
                .iter()
                .map(|(key, was_there)| (key.table, key.bytes.into(), was_there))
                .collect(),
            ranges: ranges
                .iter()
                .map(|range| (range.table, ends(&range.bounds), range.keys))
                .collect(),
        }
    }

    pub fn unpack(&self) -> (Reads, Vec<ReadRange>) {
        let mut reads = Reads::new(self.seq);
        for (table, bytes, was_there) in &self.keys {
            reads.note(Key { table: *table, bytes }, *was_there);
        }
        let ranges = self.ranges.iter().cloned().map(|(table, [front, back], keys)| ReadRange {
            table,
            bounds: Bounds::of::<Vec<u8>>((front, back)),
            keys,
        });
        (reads, ranges.collect())
    }
}

/// What a request came to.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Outcome {
    /// How many records a commit replaced, or how many tables were dropped.
    pub count: u64,
    pub optimization: Option<Optimization>,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Reply {
    /// More replies follow.
    Progress(Optimization),
    Done(Outcome),
    Failed(Failure),
}

/// An [`Error`] on its way to another process.
#[derive(Serialize, Deserialize)]
pub(super) enum Failure {
    Invalid(String),
    Damaged { file: String, cause: String },
    Unsupported(String),
    Io { file: String, code: Option<i32>, is_disk_full: bool, cause: String },
    Conflict,
    Expired,
    NoTable(String),
    Failed(String),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::Invalid(message) => Self::Invalid(message),
            Error::Damaged { file, cause } => Self::Damaged { file, cause },
            Error::Unsupported(message) => Self::Unsupported(message),
            Error::Io { file, cause } => Self::Io {
                file,
                code: cause.raw_os_error(),
                is_disk_full: cause.kind() == ErrorKind::StorageFull,
                cause: cause.to_string(),
            },
            Error::Conflict => Self::Conflict,
            Error::Expired => Self::Expired,
            Error::NoTable(name) => Self::NoTable(name),
            Error::Failed(message) => Self::failed_here(message),
            other => Self::failed_here(other),
        }
    }
}

impl Failure {
    /// The advice to reopen the store is for this process, so the message names it.
    fn failed_here(cause: impl std::fmt::Display) -> Self {
        Self::Failed(format!(
            "in process {}, which writes for the others, {cause}",
            std::process::id()
        ))
    }
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::Invalid(message) => Self::Invalid(message),
            Failure::Damaged { file, cause } => Self::damaged(file, cause),
            Failure::Unsupported(message) => Self::Unsupported(message),
            Failure::Io { file, code: Some(code), .. } => {
                Self::io(file, io::Error::from_raw_os_error(code))
            }
            Failure::Io { file, is_disk_full, cause, .. } => {
                let kind = if is_disk_full { ErrorKind::StorageFull } else { ErrorKind::Other };
                Self::io(file, io::Error::new(kind, cause))
            }
            Failure::Conflict => Self::Conflict,
            Failure::Expired => Self::Expired,
            Failure::NoTable(name) => Self::NoTable(name),
            Failure::Failed(message) => Self::Failed(message),
        }
    }
}

pub(super) fn encode(message: &impl Serialize) -> io::Result<Vec<u8>> {
    let mut bytes = postcard::to_extend(message, vec![0; 8]).map_err(io::Error::other)?;
    let len = bytes.len() as u64 - 8;
    bytes[..8].copy_from_slice(&len.to_le_bytes());
    Ok(bytes)
}

pub(super) fn send(to: &mut impl Write, message: &impl Serialize) -> io::Result<()> {
    to.write_all(&encode(message)?)
}

pub(super) fn receive<T: DeserializeOwned>(from: &mut impl Read) -> io::Result<T> {
    let mut len = [0; 8];
    from.read_exact(&mut len)?;
    let len = u64::from_le_bytes(len);
    // The buffer grows with what arrives, whatever the length claims.
    let mut bytes = Vec::with_capacity(len.min(1 << 16) as usize);
    if from.take(len).read_to_end(&mut bytes)? as u64 != len {
        return Err(ErrorKind::UnexpectedEof.into());
    }
    postcard::from_bytes(&bytes).map_err(|cause| io::Error::new(ErrorKind::InvalidData, cause))
}
