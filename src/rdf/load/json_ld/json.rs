//! A JSON value, as text that has been found valid and is taken apart only when it is asked to be.

use std::borrow::Cow;
use std::ops::Range;
use std::rc::Rc;

use memchr::memchr2;
use serde_json::Value;

use super::records::Spooled;
use super::{Fault, Result};
use crate::rdf::load::statements::Place;

/// The walk over a document recurses at each level.
const MAX_DEPTH: usize = 512;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Null,
    Boolean,
    Number,
    String,
    Array,
    Object,
}

impl Kind {
    pub fn of(first_byte: u8) -> Kind {
        match first_byte {
            b'n' => Kind::Null,
            b't' | b'f' => Kind::Boolean,
            b'"' => Kind::String,
            b'[' => Kind::Array,
            b'{' => Kind::Object,
            _ => Kind::Number,
        }
    }

    pub fn has_parts(self) -> bool {
        matches!(self, Kind::Array | Kind::Object)
    }
}

/// Some of a document's text, and where it starts.
pub struct Held {
    text: String,
    place: Place,
}

#[derive(Clone)]
pub enum Json {
    Held(Rc<Held>, Range<usize>),
    /// An array or an object that is too large to hold.
    Spooled(Rc<Spooled>),
}

pub type Members = Vec<(String, Json)>;

impl Json {
    /// `text` is valid JSON with no space around it.
    pub fn held(text: String, place: Place) -> Json {
        let all = 0..text.len();
        Json::Held(Rc::new(Held { text, place }), all)
    }

    pub fn kind(&self) -> Kind {
        match self {
            Json::Held(held, range) => Kind::of(held.text.as_bytes()[range.start]),
            Json::Spooled(spooled) => spooled.kind,
        }
    }

    /// It counts the lines before it, so it is for messages only.
    pub fn place(&self) -> Place {
        match self {
            Json::Held(held, range) => held.place.after(&held.text.as_bytes()[..range.start]),
            Json::Spooled(spooled) => spooled.place,
        }
    }

    #[cold]
    pub fn fault(&self, cause: impl Into<String>) -> Fault {
        Fault::syntax(cause).at(self.place())
    }

    /// The value as it is written.
    pub fn text(&self) -> Result<Cow<'_, str>> {
        match self {
            Json::Held(held, range) => Ok(held.text[range.clone()].into()),
            Json::Spooled(spooled) => spooled.text().map(Cow::Owned),
        }
    }

    /// `None` if it is not a string.
    pub fn string(&self) -> Result<Option<Cow<'_, str>>> {
        let (Json::Held(held, range), Kind::String) = (self, self.kind()) else { return Ok(None) };
        let quoted = &held.text[range.clone()];
        if !quoted.contains('\\') {
            return Ok(Some(quoted[1..quoted.len() - 1].into()));
        }
        let text = serde_json::from_str::<String>(quoted);
        Ok(Some(text.map_err(|_| self.fault("a \\u escape is only half of a character"))?.into()))
    }

    /// The string that it must be, or else fails with `cause`.
    pub fn string_or(&self, cause: &str) -> Result<Cow<'_, str>> {
        self.string()?.ok_or_else(|| self.fault(cause))
    }

    /// Calls `each` with an array's items. Any other value is its own only item.
    pub fn each_item(&self, each: &mut dyn FnMut(Json) -> Result<()>) -> Result<()> {
        if self.kind() == Kind::Array { self.each_part(each) } else { each(self.clone()) }
    }

    /// Calls `each` with an object's keys and values.
    pub fn each_member(&self, each: &mut dyn FnMut(String, Json) -> Result<()>) -> Result<()> {
        let mut key = None;
        self.each_part(&mut |part| match key.take() {
            Some(key) => each(key, part),
            None => part.string().map(|text| key = text.map(Cow::into_owned)),
        })
    }

    pub fn members(&self) -> Result<Members> {
        let mut members = Vec::new();
        self.each_member(&mut |key, value| {
            members.push((key, value));
            Ok(())
        })?;
        Ok(members)
    }

    /// Calls `each` with the values directly inside, an object's keys among them.
    fn each_part(&self, each: &mut dyn FnMut(Json) -> Result<()>) -> Result<()> {
        let (held, range) = match self {
            Json::Held(held, range) => (held, range),
            Json::Spooled(spooled) => return spooled.each_part(each),
        };
        let (bytes, mut at) = (&held.text.as_bytes()[..range.end], range.start + 1);
        loop {
            at += bytes[at..].iter().take_while(|&&byte| is_between_values(byte)).count();
            if at + 1 >= range.end {
                return Ok(());
            }
            let len = Extent::default().feed(&bytes[at..])?.unwrap_or(range.end - at);
            each(Json::Held(held.clone(), at..at + len))?;
            at += len;
        }
    }

    /// All of it as a tree. Every number becomes a double, as in JavaScript.
    pub fn to_tree(&self) -> Result<Value> {
        Ok(match self.kind() {
            Kind::Null => Value::Null,
            Kind::Boolean => Value::Bool(self.text()? == "true"),
            Kind::Number => {
                let number = self.text()?.parse().ok().and_then(serde_json::Number::from_f64);
                Value::Number(number.ok_or_else(|| self.fault("this number is too large"))?)
            }
            Kind::String => Value::String(self.string()?.unwrap_or_default().into_owned()),
            Kind::Array => {
                let mut items = Vec::new();
                self.each_part(&mut |item| item.to_tree().map(|item| items.push(item)))?;
                Value::Array(items)
            }
            Kind::Object => {
                let members = self.members()?.into_iter();
                Value::Object(
                    members
                        .map(|(key, value)| Ok((key, value.to_tree()?)))
                        .collect::<Result<_>>()?,
                )
            }
        })
    }
}

pub fn is_between_values(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t' | b'\n' | b'\r' | b',' | b':')
}

/// Finds where a value ends, from its bytes a piece at a time. It checks only the depth.
#[derive(Default)]
pub struct Extent {
    depth: usize,
    in_string: bool,
    /// Whether the last piece ended in the `\` of an escape.
    in_escape: bool,
}

impl Extent {
    /// The length of the value's part of `bytes`, if it ends there.
    pub fn feed(&mut self, bytes: &[u8]) -> Result<Option<usize>> {
        let mut at = usize::from(std::mem::take(&mut self.in_escape));
        while at < bytes.len() {
            if self.in_string {
                let Some(next) = memchr2(b'"', b'\\', &bytes[at..]) else { return Ok(None) };
                at += next;
            }
            let byte = bytes[at];
            at += 1;
            match byte {
                b'\\' if self.in_string => at += 1,
                b'"' => self.in_string = !self.in_string,
                b'[' | b'{' if self.depth == MAX_DEPTH => {
                    return Err(Fault::Limit(
                        None,
                        format!("the JSON nests more than {MAX_DEPTH} deep"),
                    ));
                }
                b'[' | b'{' => self.depth += 1,
                b']' | b'}' if self.depth > 0 => self.depth -= 1,
                // A number or a word ends only at what follows it.
                _ if self.depth == 0
                    && (is_between_values(byte) || matches!(byte, b']' | b'}')) =>
                {
                    return Ok(Some(at - 1));
                }
                _ => continue,
            }
            if self.depth == 0 && !self.in_string {
                return Ok(Some(at));
            }
        }
        self.in_escape = at > bytes.len();
        Ok(None)
    }
}
