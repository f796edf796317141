//! The tokens of a Turtle document, each with its place, from a window that slides over the input.

use std::io::{BufRead, Read};

use super::scan::{Kind, Scanner};
use crate::input::excerpt;
use crate::rdf::load::source;
use crate::rdf::load::statements::{Document, Place};
use crate::rdf::{Error, Result};

const READ_BYTES: usize = 64 << 10;
/// A token that ends nearer than this to the end of the window may go on beyond it.
const LOOKAHEAD_BYTES: usize = 1024;
const MAX_TOKEN_BYTES: usize = crate::MAX_VALUE_BYTES;

pub struct Lexer<'a> {
    /// The current token.
    pub kind: Kind,
    pub text: String,
    pub place: Place,
    /// Whether it is the first on its line.
    pub starts_line: bool,
    document: &'a Document,
    input: Box<dyn BufRead + Send>,
    window: Vec<u8>,
    at: usize,
    is_all: bool,
    /// The place of `window[at]`.
    line: u64,
    column: u64,
    after_return: bool,
    open_lists: usize,
}

impl<'a> Lexer<'a> {
    pub fn new(input: Box<dyn BufRead + Send>, document: &'a Document) -> Result<Self> {
        let mut lexer = Lexer {
            kind: Kind::End,
            text: String::new(),
            place: Place { line: 1, column: None },
            starts_line: true,
            document,
            input,
            window: Vec::new(),
            at: 0,
            is_all: false,
            line: 1,
            column: 1,
            after_return: false,
            open_lists: 0,
        };
        lexer.advance()?;
        Ok(lexer)
    }

    pub fn is(&self, mark: u8) -> bool {
        self.kind == Kind::Punctuation(mark)
    }

    /// Passes the current token if it is this mark.
    pub fn take(&mut self, mark: u8) -> Result<bool> {
        let found = self.is(mark);
        if found {
            self.advance()?;
        }
        Ok(found)
    }

    pub fn is_keyword(&self, word: &str) -> bool {
        self.kind == Kind::Word && self.text.eq_ignore_ascii_case(word)
    }

    /// The current token, for a message.
    pub fn describe(&self) -> String {
        match self.kind {
            Kind::End => "the end of the text".into(),
            Kind::Punctuation(b'^') => "'^^'".into(),
            Kind::Punctuation(mark) => format!("'{}'", char::from(mark)),
            Kind::Iri => format!("the IRI {}", excerpt(&self.text)),
            Kind::String => format!("the string {}", excerpt(&self.text)),
            Kind::Blank => excerpt(&format!("_:{}", self.text)),
            Kind::At => excerpt(&format!("@{}", self.text)),
            Kind::Bad => format!("bad text: {}", self.text),
            _ => excerpt(&self.text),
        }
    }

    pub fn advance(&mut self) -> Result<()> {
        let last_line = self.line;
        self.skip_space()?;
        self.starts_line = self.line > last_line;
        self.place = Place { line: self.line, column: Some(self.column) };
        if self.at == self.window.len() {
            self.kind = Kind::End;
            return Ok(());
        }
        loop {
            let (input, is_all) = (&self.window[self.at..], self.is_all);
            // Only in a list may a word follow a string directly.
            let suspects_quotes = self.document.lenient && self.open_lists == 0;
            let token = Scanner { input, is_all, suspects_quotes, text: &mut self.text }.token();
            match token.filter(|&(_, len)| is_all || len + LOOKAHEAD_BYTES <= input.len()) {
                Some((kind, len)) => {
                    self.kind = kind;
                    self.consume(len);
                    break;
                }
                None if input.len() > MAX_TOKEN_BYTES => {
                    let cause = format!("a term is longer than {MAX_TOKEN_BYTES} bytes");
                    return Err(Error::Limit(self.document.message(self.place, cause)));
                }
                None => self.read_more()?,
            }
        }
        self.open_lists = match self.kind {
            Kind::Punctuation(b'(') => self.open_lists + 1,
            Kind::Punctuation(b')') => self.open_lists.saturating_sub(1),
            Kind::Punctuation(b'.') => 0,
            _ => self.open_lists,
        };
        Ok(())
    }

    /// Stops at a token, or at the end of the input.
    fn skip_space(&mut self) -> Result<()> {
        let mut in_comment = false;
        loop {
            let mut is_space = |&&byte: &&u8| {
                in_comment = byte == b'#' || in_comment && !matches!(byte, b'\n' | b'\r');
                in_comment || matches!(byte, b' ' | b'\t' | b'\n' | b'\r')
            };
            self.consume(self.window[self.at..].iter().take_while(&mut is_space).count());
            if self.window[self.at..].starts_with("\u{feff}".as_bytes()) {
                // Files that were joined keep their byte-order marks.
                self.at += 3;
            } else if self.at < self.window.len() || self.is_all {
                return Ok(());
            } else {
                self.read_more()?;
            }
        }
    }

    fn consume(&mut self, len: usize) {
        for &byte in &self.window[self.at..self.at + len] {
            if matches!(byte, b'\n' | b'\r') {
                self.line += u64::from(!(self.after_return && byte == b'\n'));
                self.column = 1;
            } else {
                self.column += u64::from(byte & 0xc0 != 0x80);
            }
            self.after_return = byte == b'\r';
        }
        self.at += len;
    }

    /// Doubles what is in hand, so that a long token is scanned only a few times.
    fn read_more(&mut self) -> Result<()> {
        self.window.drain(..std::mem::take(&mut self.at));
        let wanted = self.window.len().max(READ_BYTES);
        let read = (&mut self.input).take(wanted as u64).read_to_end(&mut self.window);
        self.is_all = read.map_err(|error| source::named(&self.document.name, error))? < wanted;
        Ok(())
    }
}
