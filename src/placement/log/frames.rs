//! The frames of a log: appending them, finding them again after a restart, and reading them.

use std::io;
use std::sync::Arc;

use super::codec::{Header, Kind, MAX_RECORDS, PADDING, Query};
use super::files::LogFiles;

/// Large enough that a read costs little beside decoding it, and small beside any budget.
pub const FRAME_BYTES: usize = 32 << 10;

#[derive(Clone, Copy)]
pub struct Frame {
    file: u64,
    offset: u64,
    pub header: Header,
    /// The number of its first query.
    pub first_query: usize,
}

/// The frames that a log had at one time. They stay readable while it grows.
#[derive(Clone)]
pub struct Frames {
    files: Arc<dyn LogFiles>,
    list: Vec<Frame>,
    pub records: usize,
    pub queries: usize,
    pub pins: usize,
    pub bytes: usize,
}

fn damaged() -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, "the query log is damaged")
}

impl Frames {
    pub fn new(files: Arc<dyn LogFiles>) -> Self {
        Self { files, list: Vec::new(), records: 0, queries: 0, pins: 0, bytes: 0 }
    }

    /// Takes in the intact frames at the start of a file, as far as they continue this log or start
    /// a new one.
    pub fn recover(&mut self, file: u64) -> io::Result<()> {
        let (mut offset, mut head, mut buffer) = (0, [0; Header::BYTES], Vec::new());
        while self.files.read(file, offset, &mut head)? == head.len()
            && let Some(header) = Header::parse(&head)
            && self.read(&Frame { file, offset, header, first_query: 0 }, &mut buffer).is_ok()
        {
            if header.kind == Kind::Hashes && header.records_before == 0 {
                *self = Self::new(self.files.clone());
            }
            let added = if header.kind == Kind::Hashes { header.items as usize } else { 0 };
            if header.records_before as usize != self.records || self.records + added > MAX_RECORDS
            {
                break;
            }
            self.add(file, offset, header);
            offset += header.frame_bytes() as u64;
        }
        Ok(())
    }

    fn add(&mut self, file: u64, offset: u64, header: Header) {
        self.list.push(Frame { file, offset, header, first_query: self.queries });
        self.bytes += header.frame_bytes();
        match header.kind {
            Kind::Hashes => self.records += header.items as usize,
            Kind::Queries | Kind::Spooled => {
                self.queries += header.items as usize;
                self.pins += header.pins as usize;
            }
            Kind::Refined => {}
        }
    }

    /// Keeps only their totals.
    pub(super) fn forget_places(&mut self) {
        self.list = Vec::new();
    }

    pub fn files(&self) -> &Arc<dyn LogFiles> {
        &self.files
    }

    pub fn file_numbers(&self) -> Vec<u64> {
        self.list.chunk_by(|a, b| a.file == b.file).map(|same| same[0].file).collect()
    }

    /// Oldest first.
    pub fn of_kind(&self, kind: Kind) -> impl DoubleEndedIterator<Item = &Frame> {
        self.list.iter().filter(move |frame| frame.header.kind == kind)
    }

    /// Returns the payload, followed by [`PADDING`].
    pub(super) fn read<'a>(&self, frame: &Frame, buffer: &'a mut Vec<u8>) -> io::Result<&'a [u8]> {
        let len = frame.header.frame_bytes();
        buffer.resize(len + PADDING, 0);
        let filled = self.files.read(frame.file, frame.offset, &mut buffer[..len])?;
        let is_whole = filled == len && Header::is_intact(&buffer[..len]);
        is_whole.then(|| &buffer[Header::BYTES..]).ok_or_else(damaged)
    }

    /// Visits each record of a frame of hashes, with its number.
    pub fn read_hashes(&self, frame: &Frame, mut visit: impl FnMut(u32, u64)) -> io::Result<()> {
        let mut buffer = Vec::new();
        let words = self.read(frame, &mut buffer)?.as_chunks().0;
        let words = words.iter().take(frame.header.items as usize);
        (frame.header.records_before..)
            .zip(words)
            .for_each(|(record, word)| visit(record, u64::from_le_bytes(*word)));
        Ok(())
    }

    /// Visits each query of a frame, with its number.
    #[inline]
    pub fn read_queries(
        &self,
        frame: &Frame,
        mut visit: impl FnMut(usize, &Query),
    ) -> io::Result<()> {
        let (mut buffer, mut query) = (Vec::new(), Query::default());
        let mut bytes = self.read(frame, &mut buffer)?;
        for number in frame.first_query..frame.first_query + frame.header.items as usize {
            query.decode(&mut bytes, frame.header.records_before).ok_or_else(damaged)?;
            visit(number, &query);
        }
        Ok(())
    }

    pub fn memory_bytes(&self) -> usize {
        size_of_val(&self.list[..]) + if self.files.is_in_memory() { self.bytes } else { 0 }
    }
}

/// Appends to one file. A query is written after the hashes of its records, so a log that is cut
/// off anywhere is still whole.
pub struct Writer {
    pub frames: Frames,
    file: u64,
    offset: u64,
    hashes: Vec<u64>,
    encoded: Vec<u8>,
    /// How many queries wait in `encoded`.
    queries: usize,
    pins: usize,
}

impl Writer {
    /// Continues `frames` in a file that does not exist yet.
    pub fn new(frames: Frames, file: u64) -> Self {
        let (hashes, encoded) = Default::default();
        Self { frames, file, offset: 0, hashes, encoded, queries: 0, pins: 0 }
    }

    pub fn file(&self) -> u64 {
        self.file
    }

    /// Whether its file exists.
    pub fn has_written(&self) -> bool {
        self.offset > 0
    }

    pub fn records(&self) -> usize {
        self.frames.records + self.hashes.len()
    }

    pub fn queries(&self) -> usize {
        self.frames.queries + self.queries
    }

    pub fn pins(&self) -> usize {
        self.frames.pins + self.pins
    }

    /// Returns the record's number.
    pub fn add_record(&mut self, hash: u64) -> io::Result<u32> {
        if size_of_val(&self.hashes[..]) >= FRAME_BYTES {
            self.flush_hashes()?;
        }
        self.hashes.push(hash);
        Ok(self.records() as u32 - 1)
    }

    pub fn add_query(&mut self, query: &Query) -> io::Result<()> {
        query.encode(&mut self.encoded);
        self.queries += 1;
        self.pins += query.records.len();
        if self.encoded.len() >= FRAME_BYTES { self.flush() } else { Ok(()) }
    }

    pub fn flush_hashes(&mut self) -> io::Result<()> {
        let hashes = std::mem::take(&mut self.hashes);
        let payload: Vec<u8> = hashes.iter().flat_map(|hash| hash.to_le_bytes()).collect();
        if hashes.is_empty() {
            Ok(())
        } else {
            self.append(Kind::Hashes, &payload, hashes.len(), 0)
        }
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.flush_hashes()?;
        let payload = std::mem::take(&mut self.encoded);
        let (queries, pins) = (std::mem::take(&mut self.queries), std::mem::take(&mut self.pins));
        if queries == 0 { Ok(()) } else { self.append(Kind::Queries, &payload, queries, pins) }
    }

    pub fn mark_refined(&mut self, failures: u32) -> io::Result<()> {
        self.flush()?;
        self.append(Kind::Refined, &[], failures as usize, 0)
    }

    pub(super) fn append(
        &mut self,
        kind: Kind,
        payload: &[u8],
        items: usize,
        pins: usize,
    ) -> io::Result<()> {
        let header = Header {
            kind,
            payload_bytes: payload.len() as u32,
            records_before: self.frames.records as u32,
            items: items as u32,
            pins: pins as u32,
        };
        self.frames.files.append(self.file, self.offset, header.frame(payload))?;
        self.frames.add(self.file, self.offset, header);
        self.offset += header.frame_bytes() as u64;
        Ok(())
    }

    pub fn memory_bytes(&self) -> usize {
        self.frames.memory_bytes() + self.encoded.capacity() + 8 * self.hashes.capacity()
    }
}
