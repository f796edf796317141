//! The characters of an XML document: in UTF-8, with every line end a line feed, and counted.

use std::io::{self, BufRead, Read};

use encoding_rs::{Encoding, UTF_8};

use crate::input;

/// The longest tag, comment or run of text.
const MAX_PIECE_BYTES: u64 = 2 * crate::MAX_VALUE_BYTES as u64;

pub struct Text {
    input: Box<dyn BufRead + Send>,
    buffer: Vec<u8>,
    at: usize,
    after_return: bool,
    /// The line that reading has reached, from 1.
    pub line: u64,
    pub bytes: u64,
    /// What `bytes` was when the current piece began.
    pub piece_start: u64,
}

impl Text {
    /// UTF-16 has been decoded by now. Any other encoding that the document declares is decoded here.
    pub fn new(mut input: Box<dyn BufRead + Send>) -> io::Result<Text> {
        let mut head = Vec::new();
        (&mut input).take(256).read_until(b'>', &mut head)?;
        let label = str::from_utf8(&head).ok().and_then(|head| {
            let value = head.trim_start().strip_prefix("<?xml")?.split_once("encoding")?.1;
            value.split(['"', '\'']).nth(1)
        });
        if let Some(label) = label {
            let encoding =
                Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
                    io::Error::new(
                        io::ErrorKind::InvalidData,
                        format!("unknown encoding {label:?}"),
                    )
                })?;
            if encoding.output_encoding() != UTF_8 {
                input = input::decode_as(input, Some(encoding))?;
            }
        }
        let input = Box::new(io::Cursor::new(head).chain(input));
        let (buffer, after_return) = (Vec::new(), false);
        Ok(Text { input, buffer, at: 0, after_return, line: 1, bytes: 0, piece_start: 0 })
    }
}

impl BufRead for Text {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.at == self.buffer.len() {
            if self.bytes - self.piece_start > MAX_PIECE_BYTES {
                let cause = format!("a tag or a text is longer than {MAX_PIECE_BYTES} bytes");
                return Err(io::Error::new(io::ErrorKind::InvalidData, cause));
            }
            let raw = self.input.fill_buf()?;
            if raw.is_empty() {
                break;
            }
            self.buffer.clear();
            self.at = 0;
            for line in raw.split_inclusive(|&byte| byte == b'\r') {
                let line = line.strip_prefix(b"\n").filter(|_| self.after_return).unwrap_or(line);
                self.after_return = line.ends_with(b"\r");
                self.buffer.extend_from_slice(&line[..line.len() - usize::from(self.after_return)]);
                self.buffer.extend(self.after_return.then_some(b'\n'));
            }
            let len = raw.len();
            self.input.consume(len);
        }
        Ok(&self.buffer[self.at..])
    }

    fn consume(&mut self, len: usize) {
        let consumed = &self.buffer[self.at..self.at + len];
        self.line += consumed.iter().filter(|&&byte| byte == b'\n').count() as u64;
        self.bytes += len as u64;
        self.at += len;
    }
}

impl Read for Text {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let len = self.fill_buf()?.read(out)?;
        self.consume(len);
        Ok(len)
    }
}
