//! Numbered lines of bounded length, with a look ahead for telling formats apart.

use std::collections::VecDeque;
use std::fmt::Display;
use std::io::{self, BufRead};
use std::path::Path;

use encoding_rs::{Encoding, WINDOWS_1252};

use super::text::decode_as;
use super::{excerpt, invalid, open_bytes};

/// One line of a text file.
#[derive(Clone, Debug)]
pub struct Line {
    /// Counted from 1.
    pub number: u64,
    /// The line without its ending.
    pub text: String,
    /// LF, CRLF, CR, or nothing at the end of the file.
    pub ending: &'static str,
}

impl Line {
    /// The text without surrounding space, or the marks that joining files leaves behind.
    pub fn trimmed(&self) -> &str {
        self.text.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}' || c == '\u{1a}')
    }
}

/// A text file, read a line at a time. Every error names the file and the line.
pub struct Lines {
    reader: Box<dyn BufRead + Send>,
    name: String,
    max_bytes: usize,
    number: u64,
    ahead: VecDeque<Line>,
    may_guess: bool,
    first_guess: Option<u64>,
}

impl Lines {
    /// Opens `path` (`-` is standard input). A line longer than `max_bytes` is an error.
    ///
    /// Without an `encoding`, bytes that are not UTF-8 are read as Windows-1252 where they look
    /// like Western text, and [`Lines::warning`] says so.
    pub fn open(
        path: &Path,
        encoding: Option<&'static Encoding>,
        max_bytes: usize,
    ) -> io::Result<Self> {
        let stdin = path == Path::new("-");
        let name = if stdin { "standard input".to_owned() } else { path.display().to_string() };
        let reader = open_bytes(path)
            .and_then(|bytes| decode_as(bytes, encoding))
            .map_err(|error| io::Error::new(error.kind(), format!("{name}: {error}")))?;
        Ok(Self { may_guess: encoding.is_none(), ..Self::new(reader, name, max_bytes) })
    }

    /// The encoding that `label` names, such as `windows-1251`.
    pub fn encoding(label: &str) -> Result<&'static Encoding, String> {
        Encoding::for_label_no_replacement(label.as_bytes())
            .ok_or_else(|| format!("{} is not an encoding such as windows-1251", excerpt(label)))
    }

    pub(super) fn new(reader: Box<dyn BufRead + Send>, name: String, max_bytes: usize) -> Self {
        let ahead = VecDeque::new();
        Self { reader, name, max_bytes, number: 0, ahead, may_guess: true, first_guess: None }
    }

    /// The file's name, for messages.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// An error at line `number`.
    pub fn error(&self, number: u64, cause: impl Display) -> io::Error {
        invalid(format!("{}: line {number}: {cause}", self.name))
    }

    /// What the user should hear if the encoding has been guessed.
    pub fn warning(&self) -> Option<String> {
        let (name, line) = (&self.name, self.first_guess?);
        Some(format!("{name}: line {line} is not UTF-8, so it was read as Windows-1252"))
    }

    /// The next line, or `None` at the end.
    pub fn next_line(&mut self) -> io::Result<Option<Line>> {
        match self.ahead.pop_front() {
            Some(line) => Ok(Some(line)),
            None => self.read_line(),
        }
    }

    /// The next lines, left unread: up to 100, or as many as pass 1 MiB.
    pub fn peek(&mut self) -> io::Result<&[Line]> {
        let mut bytes: usize = self.ahead.iter().map(|line| line.text.len()).sum();
        while self.ahead.len() < 100 && bytes < 1 << 20 {
            let Some(line) = self.read_line()? else { break };
            bytes += line.text.len();
            self.ahead.push_back(line);
        }
        Ok(self.ahead.make_contiguous())
    }

    pub(super) fn max_bytes(&self) -> usize {
        self.max_bytes
    }

    fn read_line(&mut self) -> io::Result<Option<Line>> {
        let number = self.number + 1;
        let mut bytes = Vec::new();
        let ending = self.read_to_ending(&mut bytes).map_err(|error| self.error(number, error))?;
        if bytes.is_empty() && ending.is_empty() {
            return Ok(None);
        }
        self.number = number;
        let text = match String::from_utf8(bytes) {
            Ok(text) => text,
            Err(error) => self.guess(error.as_bytes())?,
        };
        Ok(Some(Line { number, text, ending }))
    }

    fn read_to_ending(&mut self, line: &mut Vec<u8>) -> io::Result<&'static str> {
        loop {
            let buffer = self.reader.fill_buf()?;
            let end = memchr::memchr2(b'\n', b'\r', buffer);
            let len = end.unwrap_or(buffer.len());
            if line.len() + len > self.max_bytes {
                let limit = self.max_bytes >> 20;
                return Err(invalid(format!("the line is longer than the limit of {limit} MiB")));
            }
            line.extend_from_slice(&buffer[..len]);
            let ending = end.map(|at| buffer[at]);
            self.reader.consume(len + usize::from(ending.is_some()));
            match ending {
                None if len == 0 => return Ok(""),
                None => {}
                Some(b'\n') => return Ok("\n"),
                Some(_) if self.reader.fill_buf()?.first() == Some(&b'\n') => {
                    self.reader.consume(1);
                    return Ok("\r\n");
                }
                Some(_) => return Ok("\r"),
            }
        }
    }

    /// Western text has an accent here and there. Whole words of high bytes are some other
    /// code page, and no guess at that is safe.
    fn guess(&mut self, bytes: &[u8]) -> io::Result<String> {
        let western =
            bytes.split(u8::is_ascii).all(|run| run.len() < 4 || str::from_utf8(run).is_ok());
        if !(self.may_guess && western) {
            let cause = "the text is not UTF-8; save it as UTF-8, or give a trace or an import \
                --encoding";
            return Err(self.error(self.number, cause));
        }
        self.first_guess.get_or_insert(self.number);
        let mut text = String::with_capacity(bytes.len());
        for run in bytes.chunk_by(|a, b| a.is_ascii() == b.is_ascii()) {
            match str::from_utf8(run) {
                Ok(valid) => text.push_str(valid),
                Err(_) => text.push_str(&WINDOWS_1252.decode_without_bom_handling(run).0),
            }
        }
        Ok(text)
    }
}
