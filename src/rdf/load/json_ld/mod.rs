//! JSON-LD 1.1, by the W3C's "JSON-LD 1.1 Processing Algorithms and API". Step numbers in comments
//! are that text's, and the cause of an error starts with its name there.
//!
//! The text first expands a whole document and then turns it into RDF. Here both happen in one
//! walk, so only one record is in memory at a time. A record is an item of the outermost array, or
//! else the whole document; one that is too large is read from a temporary file.

mod canonical;
mod containers;
mod context;
mod definition;
mod elements;
mod json;
mod literals;
mod nodes;
mod processing;
mod records;
mod remote;

use std::io::{self, BufRead};

use oxiri::Iri;

pub use processing::ContextCache;
pub use remote::LocalCopies;

use super::source;
use super::statements::{Place, Statements};
use crate::rdf::Error;
use elements::Walk;
use json::Json;
use processing::Processor;
use records::{Records, Spool};

/// A failure. One that has no place yet gets that of the nearest value around it.
pub enum Fault {
    Syntax(Option<Place>, String),
    Limit(Option<Place>, String),
    Io(io::Error),
    Placed(Error),
}

type Result<T> = std::result::Result<T, Fault>;

impl Fault {
    fn syntax(cause: impl Into<String>) -> Fault {
        Fault::Syntax(None, cause.into())
    }

    fn at(mut self, place: Place) -> Fault {
        if let Fault::Syntax(known, _) | Fault::Limit(known, _) = &mut self {
            known.get_or_insert(place);
        }
        self
    }

    fn within(self, json: &Json) -> Fault {
        match self {
            Fault::Syntax(None, _) | Fault::Limit(None, _) => self.at(json.place()),
            placed => placed,
        }
    }

    fn into_error(self, name: &str) -> Error {
        let message =
            |place: Option<Place>, cause| place.unwrap_or(Place::START).message(name, cause);
        match self {
            Fault::Syntax(place, cause) => Error::Syntax(message(place, cause)),
            Fault::Limit(place, cause) => Error::Limit(message(place, cause)),
            Fault::Io(error) => source::named(name, error),
            Fault::Placed(error) => error,
        }
    }
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Fault {
        Fault::Io(error)
    }
}

impl From<Error> for Fault {
    fn from(error: Error) -> Fault {
        Fault::Placed(error)
    }
}

pub fn read(
    text: Box<dyn BufRead + Send>,
    base: Option<Iri<String>>,
    contexts: &mut ContextCache,
    out: &mut Statements<'_>,
) -> crate::rdf::Result<()> {
    let (document, pulse) = (out.document, out.pulse());
    let spool = Spool { folder: document.temp_dir.as_deref(), pulse: &pulse };
    let processor = Processor::new(contexts, base.as_ref().map(Iri::as_str), &pulse);
    let mut walk = Walk { processor, out };
    Records::new(text, document.held_json_bytes)
        .each(&spool, &mut |record, is_whole_document| walk.record(&record, is_whole_document))
        .map_err(|fault| fault.into_error(&document.name))?;
    walk.out.block.prefixes.extend(walk.processor.prefixes.iter());
    Ok(())
}
