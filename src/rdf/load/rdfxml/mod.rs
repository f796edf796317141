//! RDF/XML. In a lenient load a bad term costs the triples that have it. XML that is not well
//! formed, or that breaks RDF/XML's grammar, always fails.

mod attributes;
mod dtd;
mod events;
mod grammar;
mod literal;
mod text;

use std::io::{self, BufRead};

use oxiri::Iri;

use super::source;
use super::statements::{Place, Statements};
use crate::rdf::{Error, Result};

/// A failure that has yet to be given its place.
pub enum Fault {
    Syntax(String),
    Limit(String),
    Io(io::Error),
    Placed(Error),
}

impl From<String> for Fault {
    fn from(cause: String) -> Fault {
        Fault::Syntax(cause)
    }
}

impl From<&str> for Fault {
    fn from(cause: &str) -> Fault {
        Fault::Syntax(cause.into())
    }
}

impl From<Error> for Fault {
    fn from(error: Error) -> Fault {
        Fault::Placed(error)
    }
}

impl From<quick_xml::Error> for Fault {
    fn from(error: quick_xml::Error) -> Fault {
        match error {
            quick_xml::Error::Io(error) => Fault::Io(io::Error::new(error.kind(), error)),
            other => Fault::Syntax(other.to_string()),
        }
    }
}

fn check_length(literal: &str) -> std::result::Result<(), Fault> {
    if literal.len() > crate::MAX_VALUE_BYTES {
        return Err(Fault::Limit(format!(
            "a term is longer than {} bytes",
            crate::MAX_VALUE_BYTES
        )));
    }
    Ok(())
}

pub fn read(
    input: Box<dyn BufRead + Send>,
    base: Option<Iri<String>>,
    out: &mut Statements<'_>,
) -> Result<()> {
    let document = out.document;
    let text = text::Text::new(input).map_err(|error| source::named(&document.name, error))?;
    let mut events = events::Events::new(text);
    grammar::read(&mut events, base, out).map_err(|fault| {
        let place = Place { line: events.line(), column: None };
        match fault {
            Fault::Syntax(cause) => Error::Syntax(document.message(place, cause)),
            Fault::Limit(cause) => Error::Limit(document.message(place, cause)),
            Fault::Io(error) => source::named(&document.name, error),
            Fault::Placed(error) => error,
        }
    })
}
