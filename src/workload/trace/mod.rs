//! Reads a trace in any of its forms into one: numbered keys, and queries in a scratch file.

mod builder;
mod group;
mod lines;
mod list;
mod log;
mod redis;
mod review;
mod sniff;
mod time_column;
mod wrapped;

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Deserializer};

use super::{Error, Observer, Result};
use crate::input::{Lines, format_extension, parse_duration};
use crate::sort::Recording;
use builder::Builder;

const MAX_LINE_BYTES: usize = 64 << 20;

/// How to read a trace. The default tells the form from the content.
#[derive(Clone, Debug, Default, Deserialize, PartialEq, Eq)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct TraceFormat {
    /// In a log of one row an access, the column that says which query a row belongs to: its
    /// name or, without a header, its position from 1.
    pub query_column: Option<String>,
    /// The log's column or JSON field of keys. With no query column and no window, each row is a
    /// query, and this lists its keys.
    pub key_column: Option<String>,
    /// The log's column of value sizes. A key's largest size counts.
    pub size_column: Option<String>,
    /// The log's column of times, for `window`.
    pub time_column: Option<String>,
    /// The unit of times that are plain numbers: `ns`, `us`, `ms`, `s`, or a spreadsheet's `days`. By
    /// default it is told from the column's name and the numbers' size.
    pub time_unit: Option<String>,
    /// Accesses less than this long after a query's first belong to it. With a query column, that
    /// must match too. A script writes it as text: `"5ms"`.
    #[serde(deserialize_with = "optional_duration")]
    pub window: Option<Duration>,
    /// Reads one query a line, split at this character alone, whatever the file looks like.
    pub separator: Option<char>,
    /// The encoding of a file that is neither UTF-8 nor UTF-16, such as `windows-1251`.
    pub encoding: Option<String>,
}

fn optional_duration<'de, D: Deserializer<'de>>(source: D) -> Result<Option<Duration>, D::Error> {
    let text = Option::<String>::deserialize(source)?;
    text.map(|text| parse_duration(&text).map_err(serde::de::Error::custom)).transpose()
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
    /// For each query its length and its keys' indexes.
    queries: Recording,
}

impl Trace {
    /// Reads the file at `path` (`-` is standard input), which may be compressed.
    pub fn read(
        path: impl AsRef<Path>,
        format: &TraceFormat,
        observer: &dyn Observer,
    ) -> Result<Self> {
        let path = path.as_ref();
        let encoding =
            format.encoding.as_deref().map(Lines::encoding).transpose().map_err(Error::Invalid)?;
        let mut lines = Lines::open(path, encoding, MAX_LINE_BYTES).map_err(Error::invalid)?;
        let name = lines.name().to_owned();
        observer.start(&format!("reading {name}"), None);
        let mut builder = Builder::new();
        let refuse = |cause: &str| Err(Error::Invalid(format!("{name}: {cause}")));
        let columns = [&format.query_column, &format.time_column, &format.size_column];
        if format.time_unit.is_some() && format.time_column.is_none() {
            return refuse("--time-unit needs --time-column");
        }
        if let Some(key) = &format.key_column {
            if format.separator.is_some() {
                return refuse("a log with a key column takes no separator");
            } else if format.time_column.is_some() != format.window.is_some() {
                return refuse("--time-column and --window go together");
            }
            log::read(lines, format, key, &mut builder, observer)?;
        } else if columns.iter().any(|column| column.is_some()) {
            return refuse("a log needs a key column");
        } else if format.separator.is_none() && redis::starts(lines.peek().map_err(Error::invalid)?)
        {
            redis::read(lines, format.window, &mut builder, observer)?;
        } else {
            let extension = format_extension(path).unwrap_or_default();
            lines::read(lines, format, &extension, &mut builder, observer)?;
        }
        let (trace, usage) = builder.finish()?;
        if trace.query_count == 0 {
            return refuse("the trace has no queries");
        }
        review::review(&trace, &usage, format, &name, observer)?;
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
        let mut word = move || reader.number().map(|number| number as usize);
        (0..self.query_count)
            .map(move |_| Ok((0..word()?).map(|_| word()).collect::<io::Result<_>>()?))
    }
}
