//! Turtle, TriG, RDF/XML and JSON-LD, through Oxigraph's streaming parsers.

use std::cell::Cell;
use std::io::{self, BufRead, Read};

use encoding_rs::{Encoding, UTF_8};
use oxrdf::{Literal, Quad, Term};
use oxrdfio::{RdfFormat, RdfParseError, RdfParser};

use super::guard::{Fault, Guard};
use super::{Loader, cause, source};

use crate::input;
use crate::rdf::layout::term;
use crate::rdf::{Error, Result};

impl Loader<'_, '_> {
    pub(super) fn read_document(
        &mut self,
        format: RdfFormat,
        base: Option<String>,
        mut text: Box<dyn BufRead + Send>,
    ) -> Result<()> {
        let mut parser = RdfParser::from_format(format);
        if let Some(base) = base {
            parser =
                parser.with_base_iri(base).map_err(|e| Error::Invalid(format!("bad base: {e}")))?;
        }
        if format == RdfFormat::RdfXml {
            text = without_declared_encoding(text)
                .map_err(|error| source::named(&self.name, error))?;
        }
        // The XML parser cannot go on after a bad term, so a lenient load has it pass every term,
        // to be checked here. Unchecked JSON-LD would also keep what its context leaves out.
        let recovers = matches!(format, RdfFormat::Turtle | RdfFormat::TriG | RdfFormat::N3);
        let unchecked = self.options.lenient && format == RdfFormat::RdfXml;
        if unchecked {
            parser = parser.lenient();
        }
        let (line, fault) = (Cell::new(0), Cell::new(None));
        let reader =
            ByLine { text, line: &line, at_start: true, guard: Guard::new(format), fault: &fault };
        let mut last_bad_line = None;
        for quad in parser.for_reader(reader) {
            if let Some(fault) = fault.get() {
                let message = self.syntax_error(line.get(), None, &fault.to_string());
                return Err(if fault == Fault::CutShort {
                    Error::Syntax(message)
                } else {
                    Error::Limit(message)
                });
            }
            match quad {
                Ok(quad) if unchecked => match checked(quad) {
                    Ok(quad) => self.add_quad(&quad, line.get())?,
                    Err(cause) => self.reject(line.get(), None, &cause)?,
                },
                Ok(quad) => self.add_quad(&quad, line.get())?,
                Err(RdfParseError::Io(error)) => return Err(source::named(&self.name, error)),
                Err(RdfParseError::Syntax(error)) => {
                    let place = error.location().map(|place| place.start);
                    let line = place.map_or(line.get().max(1), |place| place.line + 1);
                    let column = place.map(|place| place.column + 1);
                    if !recovers {
                        return Err(Error::Syntax(self.syntax_error(line, column, &cause(&error))));
                    }
                    // One mistake often trips the parser several times before it finds its feet.
                    if last_bad_line.replace(line) != Some(line) {
                        self.reject(line, column, &cause(&error))?;
                    }
                }
            }
        }
        Ok(())
    }
}

/// Does what a checking parser would have. Blank nodes need no check, since they are renamed.
fn checked(mut quad: Quad) -> std::result::Result<Quad, String> {
    if let Term::Literal(literal) = &mut quad.object
        && let Some(language) = literal.language()
    {
        *literal = Literal::new_language_tagged_literal_unchecked(
            literal.value(),
            language.to_ascii_lowercase(),
        );
    }
    term::of_quad(quad.as_ref())
        .filter(|term| !term.is_blank_node())
        .try_for_each(term::validate)?;
    Ok(quad)
}

/// Hands over at most one line for each read, so that errors without a place can be given one.
struct ByLine<'a> {
    text: Box<dyn BufRead + Send>,
    line: &'a Cell<u64>,
    at_start: bool,
    guard: Guard,
    fault: &'a Cell<Option<Fault>>,
}

impl Read for ByLine<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let ready = self.text.fill_buf()?;
        let ready = &ready[..ready.len().min(out.len())];
        let end = memchr::memchr(b'\n', ready);
        let len = end.map_or(ready.len(), |end| end + 1);
        self.line.set(self.line.get() + u64::from(self.at_start && len > 0));
        if !out.is_empty()
            && let Err(fault) = self.guard.feed(&ready[..len])
        {
            self.fault.set(Some(fault));
            return Err(io::Error::other(fault));
        }
        if len > 0 {
            out[..len].copy_from_slice(&ready[..len]);
            self.at_start = end.is_some();
            self.text.consume(len);
        }
        Ok(len)
    }
}

/// Replaces the declared encoding of an XML document, which the parser would refuse unless it is
/// UTF-8. UTF-16 has been decoded by now; any other encoding is decoded here.
fn without_declared_encoding(
    mut text: Box<dyn BufRead + Send>,
) -> io::Result<Box<dyn BufRead + Send>> {
    let mut head = Vec::new();
    (&mut text).take(256).read_until(b'>', &mut head)?;
    let declared = str::from_utf8(&head).ok().and_then(|head| {
        let value = head.strip_prefix("<?xml")?.split_once("encoding")?.1;
        Encoding::for_label(value.split(['"', '\'']).nth(1)?.as_bytes())
    });
    if let Some(encoding) = declared {
        if encoding.output_encoding() != UTF_8 {
            text = input::decode_as(text, Some(encoding))?;
        }
        let lines = head.iter().filter(|&&byte| byte == b'\n').count();
        head = format!("<?xml version=\"1.0\"?>{}", "\n".repeat(lines)).into_bytes();
    }
    Ok(Box::new(io::Cursor::new(head).chain(text)))
}
