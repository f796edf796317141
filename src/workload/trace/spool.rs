//! A scratch file that is written once and then read any number of times.
//!
//! It has no name, so the system removes it however the process ends.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, SeekFrom, Write};
use std::sync::Arc;

use crate::locks::Mutex;

pub struct Spool(BufWriter<File>);

impl Spool {
    pub fn new() -> io::Result<Self> {
        let file = tempfile::tempfile().map_err(|error| {
            let folder = std::env::temp_dir();
            io::Error::new(error.kind(), format!("{}: {error}", folder.display()))
        })?;
        Ok(Self(BufWriter::new(file)))
    }

    pub fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.0.write_all(bytes)
    }

    pub fn finish(self) -> io::Result<Spooled> {
        Ok(Spooled(Arc::new(Mutex::new(self.0.into_inner()?))))
    }
}

#[derive(Debug)]
pub struct Spooled(Arc<Mutex<File>>);

impl Spooled {
    pub fn reader(&self) -> BufReader<Reader> {
        BufReader::new(Reader { file: Arc::clone(&self.0), offset: 0 })
    }
}

pub struct Reader {
    file: Arc<Mutex<File>>,
    offset: u64,
}

impl Read for Reader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut file = self.file.lock();
        file.seek(SeekFrom::Start(self.offset))?;
        let len = file.read(buffer)?;
        self.offset += len as u64;
        Ok(len)
    }
}
