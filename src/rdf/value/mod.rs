//! The values of terms, and the operators and functions on them, as SPARQL, XML Schema and
//! XPath's "Functions and Operators" define them. Nothing here reads the store.

mod arithmetic;
mod cast;
mod compare;
mod datatype;
mod decimal;
mod domain;
mod duration;
mod functions;
pub mod index;
mod moment;
mod number;
mod regex;
mod strings;

use std::rc::Rc;

use oxrdf::{BlankNodeRef, LiteralRef, NamedNodeRef};

pub use arithmetic::calculate;
pub use compare::EqualityHashes;
pub use datatype::Datatype;
pub use domain::{Domain, Relation, Test, View};
pub use functions::Functions;
pub use number::Number;
pub use regex::regex_flaw;

use super::layout::term::{self, Parts};
use super::{Error, Result};
use decimal::Decimal;
use duration::Duration;
use moment::Moment;

/// Why an expression has no value.
#[derive(Debug)]
pub enum Fail {
    /// The standard's error, which filters and `COALESCE` absorb.
    Type,
    /// Ends the query.
    Fatal(Box<Error>),
}

pub type Eval<T> = std::result::Result<T, Fail>;

impl From<Error> for Fail {
    fn from(error: Error) -> Fail {
        Fail::Fatal(Box::new(error))
    }
}

/// Separates the standard's errors, which become `None`, from those that end the query.
#[inline]
pub fn absorb<T>(outcome: Eval<T>) -> Result<Option<T>> {
    match outcome {
        Ok(value) => Ok(Some(value)),
        Err(Fail::Type) => Ok(None),
        Err(Fail::Fatal(error)) => Err(*error),
    }
}

#[derive(Clone, Debug)]
pub enum TermValue {
    Iri(Rc<str>),
    Blank(Rc<str>),
    /// With its language tag.
    String(Rc<str>, Option<Rc<str>>),
    Boolean(bool),
    Number(Number),
    Moment(Rc<Moment>),
    Duration(Rc<Duration>),
    /// A typed literal whose spelling was given, not computed.
    Written(Rc<Written>),
}

#[derive(Debug)]
pub struct Written {
    lexical: Box<str>,
    datatype: std::result::Result<Datatype, Box<str>>,
    meaning: Meaning,
}

#[derive(Debug)]
enum Meaning {
    Valid(TermValue),
    /// The datatype is unknown, or does not allow the spelling.
    Unknown,
    /// Valid, but past this limit. Only using the value is an error.
    TooLarge(String),
}

impl TermValue {
    /// From a term's stored text.
    pub fn parse(text: &[u8]) -> Result<TermValue> {
        Ok(match term::parts(text)? {
            Parts::Iri(iri) => TermValue::Iri(term::utf8(iri)?.into()),
            Parts::Blank(label) => TermValue::Blank(term::utf8(label)?.into()),
            Parts::Simple(value) => TermValue::string(&term::unescape(value)?),
            Parts::Tagged { value, language } => {
                TermValue::String(term::unescape(value)?.into(), Some(term::utf8(language)?.into()))
            }
            Parts::Typed { value, datatype } => {
                TermValue::literal(&term::unescape(value)?, term::utf8(datatype)?)
            }
        })
    }

    pub fn string(text: &str) -> TermValue {
        TermValue::String(text.into(), None)
    }

    pub fn integer(value: i64) -> TermValue {
        TermValue::Number(Number::Integer(value.into()))
    }

    fn literal(lexical: &str, datatype: &str) -> TermValue {
        let datatype = Datatype::of(datatype).ok_or_else(|| datatype.into());
        let meaning = match datatype.as_ref().map(|known| known.read(lexical)) {
            Ok(Ok(string @ TermValue::String(..))) => return string,
            Ok(Ok(value)) => Meaning::Valid(value),
            Ok(Err(Fail::Fatal(limit))) => Meaning::TooLarge(limit.to_string()),
            _ => Meaning::Unknown,
        };
        TermValue::Written(Rc::new(Written { lexical: lexical.into(), datatype, meaning }))
    }

    /// The value without its spelling. It stays [`TermValue::Written`] only if it has no known value.
    #[inline]
    fn meaning(&self) -> Eval<&TermValue> {
        let TermValue::Written(written) = self else { return Ok(self) };
        match &written.meaning {
            Meaning::Valid(value) => Ok(value),
            Meaning::Unknown => Ok(self),
            Meaning::TooLarge(limit) => Err(Error::Limit(limit.clone()).into()),
        }
    }

    #[inline]
    pub fn number(&self) -> Eval<&Number> {
        if let TermValue::Number(number) = self.meaning()? { Ok(number) } else { Err(Fail::Type) }
    }

    /// The value of a computed `xsd:integer` that fits.
    pub fn as_computed_integer(&self) -> Option<i64> {
        if let TermValue::Number(Number::Integer(value)) = self { value.to_i64() } else { None }
    }

    /// The effective boolean value.
    #[inline]
    pub fn truth(&self) -> Eval<bool> {
        match self.meaning()? {
            TermValue::Boolean(value) => Ok(*value),
            TermValue::String(text, _) => Ok(!text.is_empty()),
            TermValue::Number(number) => Ok(number.is_true()),
            TermValue::Written(invalid)
                if invalid.datatype.as_ref().is_ok_and(|d| d.has_truth()) =>
            {
                Ok(false)
            }
            _ => Err(Fail::Type),
        }
    }

    /// What `STR` gives.
    pub fn text(&self) -> Eval<Rc<str>> {
        Ok(match self {
            TermValue::Iri(text) | TermValue::String(text, _) => Rc::clone(text),
            TermValue::Blank(_) => return Err(Fail::Type),
            TermValue::Boolean(value) => value.to_string().into(),
            TermValue::Number(value) => value.to_string().into(),
            TermValue::Moment(value) => value.to_string().into(),
            TermValue::Duration(value) => value.to_string().into(),
            TermValue::Written(written) => (*written.lexical).into(),
        })
    }

    /// The datatype's IRI, if this is a literal.
    fn datatype(&self) -> Option<&str> {
        let known = match self {
            TermValue::Iri(_) | TermValue::Blank(_) => return None,
            TermValue::String(_, Some(_)) => return Some(oxrdf::vocab::rdf::LANG_STRING.as_str()),
            TermValue::String(_, None) => Datatype::String,
            TermValue::Boolean(_) => Datatype::Boolean,
            TermValue::Number(number) => number.datatype(),
            TermValue::Moment(moment) => Datatype::Moment(moment.kind),
            TermValue::Duration(duration) => Datatype::Duration(duration.kind),
            TermValue::Written(written) => match &written.datatype {
                Ok(known) => *known,
                Err(iri) => return Some(iri),
            },
        };
        Some(known.iri())
    }

    /// Appends the term's stored text.
    pub fn write(&self, out: &mut Vec<u8>) {
        match self {
            TermValue::Iri(iri) => term::write(NamedNodeRef::new_unchecked(iri), out),
            TermValue::Blank(label) => term::write(BlankNodeRef::new_unchecked(label), out),
            TermValue::String(text, None) => term::write(LiteralRef::new_simple_literal(text), out),
            TermValue::String(text, Some(tag)) => {
                term::write(LiteralRef::new_language_tagged_literal_unchecked(text, tag), out);
            }
            _ => {
                if let (Ok(text), Some(datatype)) = (self.text(), self.datatype()) {
                    let datatype = NamedNodeRef::new_unchecked(datatype);
                    term::write(LiteralRef::new_typed_literal(&text, datatype), out);
                }
            }
        }
    }

    /// The memory that it takes beside its own size.
    #[inline]
    pub fn heap_bytes(&self) -> usize {
        /// The counts of an `Rc`, and the allocator's own header and rounding.
        const BLOCK: usize = 40;
        match self {
            TermValue::Iri(text) | TermValue::Blank(text) | TermValue::String(text, None) => {
                BLOCK + text.len()
            }
            TermValue::String(text, Some(tag)) => 2 * BLOCK + text.len() + tag.len(),
            TermValue::Boolean(_) => 0,
            TermValue::Number(number) => number.heap_bytes(),
            TermValue::Moment(_) | TermValue::Duration(_) => BLOCK + size_of::<Moment>(),
            TermValue::Written(written) => {
                4 * BLOCK + size_of::<Written>() + 2 * written.lexical.len()
            }
        }
    }
}
