//! N3, through Oxigraph's parser. A formula becomes a graph.

use std::io::BufRead;

use oxiri::Iri;
use oxrdfio::{RdfParseError, RdfParser};

use super::source;
use super::statements::{Place, Statements, cause};
use crate::rdf::{Error, Result};

pub fn read(
    text: Box<dyn BufRead + Send>,
    base: Option<Iri<String>>,
    out: &mut Statements<'_>,
) -> Result<()> {
    let document = out.document;
    let mut parser = RdfParser::from_format(document.format);
    if let Some(base) = base {
        let based = parser.with_base_iri(base.into_inner());
        parser = based.map_err(|cause| Error::Invalid(format!("bad base: {cause}")))?;
    }
    let mut quads = parser.for_reader(text);
    for quad in &mut quads {
        match quad {
            // The parser tells the place only of its own errors.
            Ok(quad) => out.add_quad(Place::START, quad.as_ref())?,
            Err(RdfParseError::Io(error)) => return Err(source::named(&document.name, error)),
            Err(RdfParseError::Syntax(error)) => {
                let place = error.location().map_or(Place::START, |span| Place {
                    line: span.start.line + 1,
                    column: Some(span.start.column + 1),
                });
                return Err(Error::Syntax(document.message(place, cause(&error))));
            }
        }
    }
    out.block.prefixes.extend(quads.prefixes());
    Ok(())
}
