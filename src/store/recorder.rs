//! Writes a live store's queries to a trace: one JSON array of keys a line.

use std::fmt::Write as _;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};
use crate::locks::Mutex;
use crate::storage::{Engine, Key};

/// A key that is not UTF-8 is written as this and its bytes in hexadecimal. So is a key that
/// starts with it, and a key of a named table, which ends in `@` and the table's number. That keeps
/// different keys different.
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
        for key in keys {
            line.push_str(if line.is_empty() { "[\"" } else { ",\"" });
            // Writing to a string cannot fail.
            let _ = match str::from_utf8(key) {
                _ if self.hashed => write!(line, "{:016x}", engine.hash(Key { table, bytes: key })),
                Ok(text) if table == 0 && !text.starts_with(HEX) => {
                    text.chars().try_for_each(|letter| match letter {
                        '"' | '\\' => write!(line, "\\{letter}"),
                        _ if letter.is_control() => write!(line, "\\u{:04x}", u32::from(letter)),
                        _ => line.write_char(letter),
                    })
                }
                _ => line
                    .write_str(HEX)
                    .and_then(|()| key.iter().try_for_each(|byte| write!(line, "{byte:02x}")))
                    .and_then(|()| if table == 0 { Ok(()) } else { write!(line, "@{table}") }),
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
