//! Reads a trace in any of its forms into one: numbered keys, and queries in a scratch file.

mod builder;
mod lines;
mod log;
mod sniff;
mod sort;
mod spool;

use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;

use serde::Deserialize;

use super::{Error, Observer, Result};
use crate::input::{Lines, format_extension};
use builder::Builder;
use spool::Spooled;

const MAX_LINE_BYTES: usize = 64 << 20;

/// How to read a trace. The default tells one query a line from JSON Lines by the content.
#[derive(Clone, Debug, Default, Deserialize, PartialEq, Eq)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct TraceFormat {
    /// In a log of one row an access, the column that says which query a row belongs to: its
    /// name or, without a header, its position from 1.
    pub query_column: Option<String>,
    /// The log's column of keys.
    pub key_column: Option<String>,
    /// The log's column of value sizes. A key's largest size counts.
    pub size_column: Option<String>,
    /// Reads one query a line, split at this character alone, whatever the file looks like.
    pub separator: Option<char>,
    /// The encoding of a file that is neither UTF-8 nor UTF-16, such as `windows-1251`.
    pub encoding: Option<String>,
}

/// A trace that has been read and checked. Its keys are in memory; its queries stay on disk.
///
/// ```no_run
/// use colocate::workload::{Trace, TraceFormat};
///
/// let trace = Trace::read("queries.txt.zst", &TraceFormat::default(), &())?;
/// for query in trace.queries() {
///     let keys: Vec<&str> = query?.iter().map(|&index| &*trace.keys()[index]).collect();
///     println!("{keys:?}");
/// }
/// # Ok::<(), colocate::workload::Error>(())
/// ```
#[derive(Debug)]
pub struct Trace {
    keys: Vec<Arc<str>>,
    sizes: Vec<Option<u32>>,
    query_count: u64,
    /// For each query its length and its keys' indexes, as little-endian `u32`s.
    queries: Spooled,
}

impl Trace {
    /// Reads the file at `path` (`-` is standard input), which may be gzip or zstd.
    pub fn read(
        path: impl AsRef<Path>,
        format: &TraceFormat,
        observer: &dyn Observer,
    ) -> Result<Self> {
        let path = path.as_ref();
        let encoding =
            format.encoding.as_deref().map(Lines::encoding).transpose().map_err(Error::Invalid)?;
        let lines = Lines::open(path, encoding, MAX_LINE_BYTES).map_err(Error::invalid)?;
        let name = lines.name().to_owned();
        observer.start(&format!("reading {name}"), None);
        let mut builder = Builder::new()?;
        match (&format.query_column, &format.key_column, &format.size_column, format.separator) {
            (Some(query), Some(key), size, None) => {
                let columns = log::Columns { query, key, size: size.as_deref() };
                log::read(lines, &columns, &mut builder, observer)?;
            }
            (None, None, None, separator) => {
                let extension = format_extension(path).unwrap_or_default();
                lines::read(lines, separator, &extension, &mut builder, observer)?;
            }
            _ => {
                let cause = "a log needs both a query column and a key column, and no separator";
                return Err(Error::Invalid(format!("{name}: {cause}")));
            }
        }
        let trace = builder.finish()?;
        if trace.query_count == 0 {
            return Err(Error::Invalid(format!("{name}: the trace has no queries")));
        }
        Ok(trace)
    }

    /// Each distinct key, in the order in which the queries first name them.
    pub fn keys(&self) -> &[Arc<str>] {
        &self.keys
    }

    /// The size that the log gave for the value of the key at `index`.
    pub fn value_bytes(&self, index: usize) -> Option<usize> {
        self.sizes.get(index)?.map(|size| size as usize)
    }

    /// How many queries there are.
    pub fn query_count(&self) -> u64 {
        self.query_count
    }

    /// The queries, each as distinct indexes into [`Trace::keys`].
    pub fn queries(&self) -> impl Iterator<Item = Result<Vec<usize>>> + Send + use<> {
        let mut reader = self.queries.reader();
        let mut word = move || {
            let mut bytes = [0; 4];
            reader.read_exact(&mut bytes).map(|()| u32::from_le_bytes(bytes) as usize)
        };
        (0..self.query_count)
            .map(move |_| Ok((0..word()?).map(|_| word()).collect::<io::Result<_>>()?))
    }
}
