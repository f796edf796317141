//! `put`, `get` and `delete`.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Read, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use colocate::MAX_VALUE_BYTES;
use colocate::input::excerpt;

use super::check_sizes;
use super::tables::TableArg;
use crate::args::{self, StoreArg, WriterArg};
use crate::failure::Failure;
use crate::terminal::printable;

/// Write one record and sync it, creating the store if there is none
#[derive(clap::Args)]
#[command(
    allow_negative_numbers = true,
    after_help = "\
Examples:
  colocate put my-store ada 1815
  colocate put my-store logo --file logo.png
  colocate put my-store session 7 --ttl 30m"
)]
pub struct Put {
    #[command(flatten)]
    store: WriterArg,
    #[command(flatten)]
    table: TableArg,
    /// The key
    key: OsString,
    /// The value
    #[arg(required_unless_present = "file")]
    value: Option<OsString>,
    /// Take the value's exact bytes from this file, or from standard input for -
    #[arg(long, conflicts_with = "value")]
    file: Option<PathBuf>,
    /// Have the record expire after this time, such as 90s, 30m, 12h or 7d
    #[arg(long, value_name = "TIME", value_parser = args::duration)]
    ttl: Option<Duration>,
    /// Compress the value, with the table's dictionary if it has one
    #[arg(long)]
    compress: bool,
}

impl Put {
    pub fn run(mut self) -> Result<(), Failure> {
        self.store.compress = self.compress;
        let value = match &self.file {
            Some(path) => read_value(path).map_err(Failure::at(path))?,
            None => self.value.unwrap_or_default().into_encoded_bytes(),
        };
        let key = self.key.as_encoded_bytes();
        check_sizes(key, &value).map_err(Failure::usage)?;
        self.store.write(|store| match (self.table.or_create(store)?, self.ttl) {
            (table, Some(ttl)) => Ok(table.put_with_ttl(key, value, ttl)?),
            (table, None) => Ok(table.put(key, value)?),
        })
    }
}

/// Reads no more than it takes to see that a value is too large.
fn read_value(path: &Path) -> io::Result<Vec<u8>> {
    let source: Box<dyn Read> =
        if path == Path::new("-") { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
    let mut value = Vec::new();
    source.take(MAX_VALUE_BYTES as u64 + 1).read_to_end(&mut value)?;
    Ok(value)
}

/// Print the values of keys, one a line
#[derive(clap::Args)]
#[command(
    allow_negative_numbers = true,
    after_help = "\
Examples:
  colocate get my-store ada grace
  colocate get my-store logo --raw > logo.png"
)]
pub struct Get {
    #[command(flatten)]
    store: StoreArg,
    #[command(flatten)]
    table: TableArg,
    /// The keys. One that is missing prints no line, and the exit status is 1
    #[arg(value_name = "KEY", required = true)]
    keys: Vec<OsString>,
    /// Print the exact bytes, with no line break after a value
    #[arg(long)]
    raw: bool,
}

impl Get {
    pub fn run(self) -> Result<(), Failure> {
        let table = self.table.existing(&self.store.open_to_read()?)?;
        let rows = table.get_many(self.keys.iter().map(|key| key.as_encoded_bytes()))?;
        let escape = io::stdout().is_terminal() && !self.raw;
        let mut out = BufWriter::new(io::stdout().lock());
        for value in rows.iter().flatten() {
            if escape {
                out.write_all(printable(&String::from_utf8_lossy(value)).as_bytes())?;
            } else {
                out.write_all(value)?;
            }
            out.write_all(if self.raw { b"" } else { b"\n" })?;
        }
        out.flush()?;
        require_all(&self.keys, rows.iter().map(|value| value.is_some()))
    }
}

/// Delete records and sync
#[derive(clap::Args)]
#[command(
    allow_negative_numbers = true,
    after_help = "Example:\n  colocate delete my-store ada grace"
)]
pub struct Delete {
    #[command(flatten)]
    store: WriterArg,
    #[command(flatten)]
    table: TableArg,
    /// The keys. If one is missing, the others are deleted and the exit status is 1
    #[arg(value_name = "KEY", required = true)]
    keys: Vec<OsString>,
}

impl Delete {
    pub fn run(self) -> Result<(), Failure> {
        let store = self.store.open_to_write()?;
        let table = self.table.existing(&store)?;
        let keys = || self.keys.iter().map(|key| key.as_encoded_bytes());
        // A record that is too damaged to read exists, and deleting it is a way to mend the store.
        let existed: Vec<bool> = keys().map(|key| !matches!(table.get(key), Ok(None))).collect();
        let mut batch = table.batch();
        keys()
            .zip(&existed)
            .filter(|(_, existed)| **existed)
            .try_for_each(|(key, _)| batch.delete(key))?;
        batch.commit()?;
        store.close()?;
        require_all(&self.keys, existed)
    }
}

fn require_all(keys: &[OsString], found: impl IntoIterator<Item = bool>) -> Result<(), Failure> {
    let missing = keys.iter().zip(found).filter(|(_, found)| !found);
    let missing: Vec<String> = missing.map(|(key, _)| excerpt(&key.to_string_lossy())).collect();
    if missing.is_empty() {
        Ok(())
    } else {
        Err(Failure::failed(format!("not found: {}", missing.join(", "))))
    }
}
