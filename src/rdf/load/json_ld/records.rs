//! Cuts a stream of JSON into records, in bounded memory.
//!
//! An object cannot be read before its end, since its last key may be `@context` or `@id`. So a
//! record that is too large to hold goes to a temporary file, and is cut into its parts from there.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::rc::Rc;

use serde::de::IgnoredAny;

use super::json::{Extent, Json, Kind, is_between_values};
use super::{Fault, Result};
use crate::rdf::load::statements::{Place, Pulse};

const READ_BYTES: usize = 64 << 10;
const MAX_TEXT_BYTES: usize = crate::MAX_VALUE_BYTES;

/// Where large records go.
pub struct Spool<'a> {
    /// `None` is the system's folder for temporary files.
    pub folder: Option<&'a Path>,
    pub pulse: &'a Pulse<'a>,
}

impl Spool<'_> {
    fn append(&self, file: &mut Option<File>, bytes: &[u8]) -> Result<()> {
        self.pulse.check()?;
        let folder = self.folder.map_or_else(std::env::temp_dir, Path::to_owned);
        let written = match file {
            Some(file) => file.write_all(bytes),
            None => {
                tempfile::tempfile_in(&folder).and_then(|new| file.insert(new).write_all(bytes))
            }
        };
        written.map_err(|error| {
            let cause = format!("a temporary file in {}: {error}", folder.display());
            io::Error::new(error.kind(), cause).into()
        })
    }
}

/// An array or an object in a temporary file.
pub struct Spooled {
    pub kind: Kind,
    pub place: Place,
    bytes: FilePart,
    most_held: usize,
}

#[derive(Clone)]
struct FilePart {
    file: Rc<File>,
    start: u64,
    end: u64,
}

impl Read for FilePart {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        // The parts of one file take turns to read it.
        (&*self.file).seek(SeekFrom::Start(self.start))?;
        let len = (&*self.file).take(self.end - self.start).read(out)?;
        self.start += len as u64;
        Ok(len)
    }
}

impl Spooled {
    fn reader(&self) -> BufReader<FilePart> {
        BufReader::with_capacity(READ_BYTES, self.bytes.clone())
    }

    pub fn text(&self) -> Result<String> {
        if self.bytes.end - self.bytes.start > MAX_TEXT_BYTES as u64 {
            return Err(too_long(self.place));
        }
        let mut bytes = Vec::new();
        self.reader().read_to_end(&mut bytes)?;
        utf8(bytes, self.place)
    }

    pub fn each_part(&self, each: &mut dyn FnMut(Json) -> Result<()>) -> Result<()> {
        let mut parts =
            Records { place: self.place, ..Records::new(self.reader(), self.most_held) };
        parts.take(1)?;
        while !matches!(parts.skip(is_between_values)?, None | Some(b']' | b'}')) {
            let (place, start) = (parts.place, self.bytes.start + parts.offset);
            each(match parts.value(&mut |_| Ok(()))? {
                Passed::Whole(bytes) => Json::held(utf8(bytes, place)?, place),
                Passed::InPieces(kind) => {
                    let end = self.bytes.start + parts.offset;
                    let bytes = FilePart { file: self.bytes.file.clone(), start, end };
                    Json::Spooled(Rc::new(Spooled {
                        kind,
                        place,
                        bytes,
                        most_held: self.most_held,
                    }))
                }
            })?;
        }
        Ok(())
    }
}

enum Passed {
    Whole(Vec<u8>),
    InPieces(Kind),
}

pub struct Records<R> {
    input: R,
    /// How far the input has been read.
    offset: u64,
    place: Place,
    /// The most bytes of one array or object that are held in memory.
    most_held: usize,
}

impl<R: BufRead> Records<R> {
    pub fn new(input: R, most_held: usize) -> Self {
        Records { input, offset: 0, place: Place::START, most_held }
    }

    /// Calls `each` with every record, and with whether it is a whole document. Several documents
    /// may follow one another, as in JSON Lines.
    pub fn each(
        mut self,
        spool: &Spool<'_>,
        each: &mut dyn FnMut(Json, bool) -> Result<()>,
    ) -> Result<()> {
        let mut next = self.skip_space()?;
        loop {
            match next {
                Some(b'{') => each(self.record(spool)?, true)?,
                Some(b'[') => self.items(spool, each)?,
                _ => return Err(self.expected("the '{' or '[' that starts a JSON-LD document")),
            }
            // Files that were joined keep their byte-order marks.
            next = self
                .skip(|byte| byte.is_ascii_whitespace() || "\u{feff}".as_bytes().contains(&byte))?;
            if next.is_none() {
                return Ok(());
            }
        }
    }

    fn items(
        &mut self,
        spool: &Spool<'_>,
        each: &mut dyn FnMut(Json, bool) -> Result<()>,
    ) -> Result<()> {
        self.take(1)?;
        if self.skip_space()? == Some(b']') {
            return self.take(1);
        }
        loop {
            each(self.record(spool)?, false)?;
            match self.skip_space()? {
                Some(b',') => self.take(1)?,
                Some(b']') => return self.take(1),
                _ => return Err(self.expected("',' or ']'")),
            }
        }
    }

    fn expected(&self, what: &str) -> Fault {
        Fault::Syntax(Some(self.place), format!("expected {what}"))
    }

    /// The next value, once it has been found valid.
    fn record(&mut self, spool: &Spool<'_>) -> Result<Json> {
        if matches!(self.skip_space()?, None | Some(b',' | b':' | b']' | b'}')) {
            return Err(self.expected("a value"));
        }
        let (place, start, mut file) = (self.place, self.offset, None);
        match (self.value(&mut |piece| spool.append(&mut file, piece))?, file) {
            (Passed::InPieces(kind), Some(file)) => {
                let bytes = FilePart { file: Rc::new(file), start: 0, end: self.offset - start };
                let spooled = Spooled { kind, place, bytes, most_held: self.most_held };
                serde_json::from_reader::<_, IgnoredAny>(spooled.reader())
                    .map_err(|error| invalid(error, place))?;
                Ok(Json::Spooled(Rc::new(spooled)))
            }
            (Passed::InPieces(_), None) => Err(self.expected("a value")),
            (Passed::Whole(bytes), _) => {
                let text = utf8(bytes, place)?;
                serde_json::from_str::<IgnoredAny>(&text).map_err(|error| invalid(error, place))?;
                Ok(Json::held(text, place))
            }
        }
    }

    /// Passes over the value that starts here. If it is too large to hold, `large` gets its pieces.
    fn value(&mut self, large: &mut dyn FnMut(&[u8]) -> Result<()>) -> Result<Passed> {
        let (start, mut extent) = (self.place, Extent::default());
        let kind = Kind::of(self.input.fill_buf()?.first().copied().unwrap_or_default());
        let (mut bytes, mut is_large) = (Vec::new(), false);
        loop {
            let ready = self.input.fill_buf()?;
            let end = if ready.is_empty() {
                Some(0)
            } else {
                extent.feed(ready).map_err(|fault| fault.at(self.place))?
            };
            let len = end.unwrap_or(ready.len());
            bytes.extend_from_slice(&ready[..len]);
            self.take(len)?;
            is_large |= kind.has_parts() && bytes.len() > self.most_held;
            if is_large {
                large(&std::mem::take(&mut bytes))?;
            } else if bytes.len() > MAX_TEXT_BYTES {
                return Err(too_long(start));
            }
            if end.is_some() {
                return Ok(if is_large { Passed::InPieces(kind) } else { Passed::Whole(bytes) });
            }
        }
    }

    fn skip_space(&mut self) -> Result<Option<u8>> {
        self.skip(|byte| byte.is_ascii_whitespace())
    }

    /// Passes over the bytes that `is_skipped` accepts, and returns the next, which stays unread.
    fn skip(&mut self, is_skipped: impl Fn(u8) -> bool) -> Result<Option<u8>> {
        loop {
            let ready = self.input.fill_buf()?;
            match ready.iter().take_while(|&&byte| is_skipped(byte)).count() {
                0 => return Ok(ready.first().copied()),
                len => self.take(len)?,
            }
        }
    }

    /// Passes over bytes that are in the input's buffer.
    fn take(&mut self, len: usize) -> Result<()> {
        if len > 0 {
            self.place = self.place.after(&self.input.fill_buf()?[..len]);
            self.input.consume(len);
            self.offset += len as u64;
        }
        Ok(())
    }
}

fn too_long(place: Place) -> Fault {
    Fault::Limit(Some(place), format!("a value is longer than {MAX_TEXT_BYTES} bytes"))
}

fn utf8(bytes: Vec<u8>, start: Place) -> Result<String> {
    String::from_utf8(bytes).map_err(|error| {
        let good = &error.as_bytes()[..error.utf8_error().valid_up_to()];
        Fault::Syntax(Some(start.after(good)), "the text is not UTF-8".into())
    })
}

/// The fault in a record that starts at `start`.
fn invalid(error: serde_json::Error, start: Place) -> Fault {
    if error.is_io() {
        return Fault::Io(error.into());
    }
    let (lines, column) = (error.line().saturating_sub(1) as u64, error.column().max(1) as u64);
    let column =
        if lines == 0 { start.column.map(|first| first + column - 1) } else { Some(column) };
    let message = error.to_string();
    let cause = message.split(" at line ").next().unwrap_or_default();
    Fault::Syntax(
        Some(Place { line: start.line + lines, column }),
        format!("the JSON is not valid: {cause}"),
    )
}
