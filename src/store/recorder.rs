//! Writes a live store's queries to a trace: one JSON array of keys a line.

use std::fmt::{self, Write as _};
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};
use crate::locks::Mutex;
use crate::storage::{Engine, Key};

/// A key that is not UTF-8 is written as this and its bytes in hexadecimal. So is a key that
/// starts with it, and a key of a named table, which ends in `@` and the table's name. That keeps
/// different keys different, and lets `colocate optimize` find them.
const HEX: &str = "hex:";

pub(super) struct Recorder {
    path: PathBuf,
    hashed: bool,
    /// A failure ends the recording and is reported on closing. It never fails a read.
    file: Mutex<Option<io::Result<BufWriter<File>>>>,
}

impl Recorder {
    pub fn new(path: &Path, hashed: bool) -> Result<Self> {
        let file = File::options()
            .create(true)
            .append(true)
            .open(path)
            .map_err(|cause| Error::io(path.display(), cause))?;
        Ok(Self { path: path.to_owned(), hashed, file: Mutex::new(Some(Ok(BufWriter::new(file)))) })
    }

    pub fn add_keys<'k>(
        &self,
        engine: &Engine,
        line: &mut String,
        table: u32,
        keys: impl IntoIterator<Item = &'k [u8]>,
    ) {
        // A table that has been dropped is about to fail the read.
        let name = (table != 0).then(|| engine.table_name(table).unwrap_or_default());
        for key in keys {
            line.push_str(if line.is_empty() { "[\"" } else { ",\"" });
            // Writing to a string cannot fail.
            let _ = match str::from_utf8(key) {
                _ if self.hashed => write!(line, "{:016x}", engine.hash(Key { table, bytes: key })),
                Ok(text) if name.is_none() && !text.starts_with(HEX) => write_escaped(line, text),
                _ => write_hex(line, key, name.as_deref()),
            };
            line.push('"');
        }
    }

    pub fn write(&self, mut line: String) {
        if line.is_empty() {
            return;
        }
        line.push_str("]\n");
        let mut file = self.file.lock();
        if let Some(Ok(writer)) = &mut *file
            && let Err(cause) = writer.write_all(line.as_bytes())
        {
            tracing::warn!(%cause, "the recording of queries has stopped");
            *file = Some(Err(cause));
        }
    }

    pub fn finish(&self) -> Result<()> {
        let flushed = self.file.lock().take().map_or(Ok(()), |file| file?.flush());
        flushed.map_err(|cause| Error::io(self.path.display(), cause))
    }
}

/// As the inside of a JSON string.
fn write_escaped(line: &mut String, text: &str) -> fmt::Result {
    text.chars().try_for_each(|letter| match letter {
        '"' | '\\' => write!(line, "\\{letter}"),
        _ if letter.is_control() => write!(line, "\\u{:04x}", u32::from(letter)),
        _ => line.write_char(letter),
    })
}

fn write_hex(line: &mut String, key: &[u8], table: Option<&str>) -> fmt::Result {
    line.push_str(HEX);
    key.iter().try_for_each(|byte| write!(line, "{byte:02x}"))?;
    table.map_or(Ok(()), |name| {
        line.push('@');
        write_escaped(line, name)
    })
}
