//! N-Triples and N-Quads, a line at a time.
//!
//! In most lines every term is already spelled as it is stored, and has been seen before. Such a
//! line needs only splitting, and a term is validated once. Any other line goes to the full parser,
//! which alone decides what is an error.

use std::io::BufRead;

use memchr::{memchr, memchr2};
use oxrdf::vocab::{rdf, xsd};
use oxrdfio::{RdfFormat, RdfParser};

use super::{Loader, cause, source};
use crate::rdf::layout::term::{self, Parts};
use crate::rdf::write::Local;
use crate::rdf::{Error, Result};

const MAX_LINE_BYTES: usize = crate::MAX_VALUE_BYTES;

impl Loader<'_, '_> {
    pub(super) fn read_lines(&mut self, format: RdfFormat, mut text: impl BufRead) -> Result<()> {
        let (mut number, mut after_return) = (1, false);
        let mut partial = Vec::new();
        loop {
            let mut rest = text.fill_buf().map_err(|error| source::named(&self.name, error))?;
            let filled = rest.len();
            if filled == 0 {
                return self.read_line(format, &partial, number);
            }
            while let Some(end) = memchr2(b'\n', b'\r', rest) {
                let second_of_pair =
                    after_return && end == 0 && partial.is_empty() && rest[0] == b'\n';
                if partial.is_empty() {
                    self.read_line(format, &rest[..end], number)?;
                } else {
                    partial.extend_from_slice(&rest[..end]);
                    self.read_line(format, &partial, number)?;
                    partial.clear();
                }
                number += u64::from(!second_of_pair);
                after_return = rest[end] == b'\r';
                rest = &rest[end + 1..];
            }
            partial.extend_from_slice(rest);
            if partial.len() > MAX_LINE_BYTES {
                let cause = format!("the line is longer than {MAX_LINE_BYTES} bytes");
                return Err(Error::Limit(self.syntax_error(number, None, &cause)));
            }
            text.consume(filled);
        }
    }

    fn read_line(&mut self, format: RdfFormat, line: &[u8], number: u64) -> Result<()> {
        if line.is_empty() {
            return Ok(());
        }
        let quads = format == RdfFormat::NQuads && !self.options.triples_only;
        if let Some((triple, graph)) = self.plain_statement(line, quads) {
            return self.add(triple, graph);
        }
        match RdfParser::from_format(format)
            .for_slice(line)
            .collect::<std::result::Result<Vec<_>, _>>()
        {
            Ok(quads) => quads.iter().try_for_each(|quad| self.add_quad(quad, number)),
            Err(error) => {
                let column = error.location().map(|place| place.start.column + 1);
                self.reject(number, column, &cause(&error))
            }
        }
    }

    fn plain_statement(
        &mut self,
        mut line: &[u8],
        quads: bool,
    ) -> Option<([Local; 3], Option<Local>)> {
        let subject = token(&mut line).filter(|text| !term::is_literal(text))?;
        let predicate = token(&mut line).filter(|text| term::is_iri(text))?;
        let object = token(&mut line)?;
        let graph = if quads && !line.starts_with(b".") {
            Some(token(&mut line).filter(|text| !term::is_literal(text))?)
        } else {
            None
        };
        if !skip_blanks(line.strip_prefix(b".")?).is_empty() {
            return None;
        }
        let triple = [self.plain(subject)?, self.plain(predicate)?, self.plain(object)?];
        match graph {
            Some(graph) => Some((triple, Some(self.plain(graph)?))),
            None => Some((triple, None)),
        }
    }

    fn plain(&mut self, text: &[u8]) -> Option<Local> {
        if let Some(label) = text.strip_prefix(b"_:") {
            return Some(self.blank(label));
        }
        self.staged
            .find(text)
            .or_else(|| is_stored_spelling(text).then(|| self.staged.intern(text)))
    }
}

fn skip_blanks(line: &[u8]) -> &[u8] {
    &line[line.iter().take_while(|&&b| b == b' ' || b == b'\t').count()..]
}

/// Takes what looks like a term from the start of `line`.
fn token<'a>(line: &mut &'a [u8]) -> Option<&'a [u8]> {
    let word = |from: usize, extra: u8| {
        from + line[from..].iter().take_while(|&&b| b.is_ascii_alphanumeric() || b == extra).count()
    };
    let len = match *line {
        [b'<', ..] => memchr(b'>', line)? + 1,
        [b'_', b':', first, ..] if first.is_ascii_alphanumeric() => word(2, b'_'),
        [b'"', rest @ ..] => {
            let end = memchr(b'"', rest)? + 2;
            match line.get(end)? {
                b'@' => word(end + 1, b'-'),
                b'^' => end + memchr(b'>', &line[end..])? + 1,
                _ => end,
            }
        }
        _ => return None,
    };
    let (text, rest) = line.split_at(len);
    *line = skip_blanks(rest);
    Some(text)
}

fn is_stored_spelling(text: &[u8]) -> bool {
    let plain = |value: &[u8]| !term::needs_escape(value) && str::from_utf8(value).is_ok();
    match term::parts(text) {
        Ok(Parts::Iri(iri)) => term::is_valid_iri(iri),
        Ok(Parts::Simple(value)) => plain(value),
        Ok(Parts::Tagged { value, language }) => {
            plain(value) && str::from_utf8(language).is_ok_and(term::is_valid_language)
        }
        Ok(Parts::Typed { value, datatype }) => {
            let implied = [xsd::STRING, rdf::LANG_STRING].map(|iri| iri.as_str().as_bytes());
            plain(value) && term::is_valid_iri(datatype) && !implied.contains(&datatype)
        }
        Ok(Parts::Blank(_)) | Err(_) => false,
    }
}
