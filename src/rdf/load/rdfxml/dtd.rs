//! What a document type declares in the document itself: entities, and attributes' types and defaults.
//! Nothing outside the document is ever read.

use std::rc::Rc;

use foldhash::HashMap;

use super::Fault;
use crate::input::excerpt;

/// Entities may expand to this much, or to [`MAX_EXPANSION`] times the document so far.
const FREE_BYTES: u64 = 8 << 20;
const MAX_EXPANSION: u64 = 100;
/// What each reference costs beside its text, so that empty entities are not free.
const REFERENCE_BYTES: u64 = 16;
pub const MAX_ENTITY_DEPTH: usize = 64;
const SPACE: [char; 3] = [' ', '\t', '\n'];

/// What a reference stands for.
pub enum Referent {
    Char(char),
    /// Text that may hold markup and further references.
    Entity(Rc<str>),
}

#[derive(Default)]
pub struct Dtd {
    /// A parameter entity's name starts with `%`. An external entity has no text.
    entities: HashMap<String, Option<Rc<str>>>,
    /// For each element: the attributes that have a default, with its value.
    defaults: HashMap<String, Vec<(String, String)>>,
    /// For each element: its declared attributes, and whether each is `CDATA`, which is plain text.
    is_text: HashMap<String, HashMap<String, bool>>,
    expanded_bytes: u64,
    pub document_bytes: u64,
}

impl Dtd {
    /// Takes in the text between `<!DOCTYPE` and `>`.
    pub fn declare(&mut self, doctype: &str) -> Result<(), Fault> {
        let Some(start) = find_unquoted(doctype, '[') else { return Ok(()) };
        let subset = doctype[start + 1..].trim_end().strip_suffix(']');
        self.declarations(subset.ok_or("the document type has no closing ']'")?, 0)
    }

    /// The attributes that an element has unless it says otherwise.
    pub fn defaults(&mut self, element: &str) -> Result<&[(String, String)], Fault> {
        let sizes = self.defaults.get(element).into_iter().flatten().map(|d| d.0.len() + d.1.len());
        self.charge(sizes.sum())?;
        Ok(self.defaults.get(element).map_or(&[], Vec::as_slice))
    }

    /// An attribute that is declared as anything but `CDATA` holds words, one space apart.
    pub fn normalised(&self, element: &str, attribute: &str, value: String) -> String {
        if self.is_text.get(element).and_then(|declared| declared.get(attribute)) != Some(&false) {
            return value;
        }
        value.split(' ').filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ")
    }

    fn charge(&mut self, bytes: usize) -> Result<(), Fault> {
        self.expanded_bytes += bytes as u64;
        if self.expanded_bytes > FREE_BYTES.max(self.document_bytes * MAX_EXPANSION) {
            let cause = format!("entities expand to more than {MAX_EXPANSION} times the document");
            return Err(Fault::Limit(cause));
        }
        Ok(())
    }

    /// Resolves the name between `&` and `;`, which stands inside `depth` other entities.
    pub fn resolve(&mut self, name: &str, depth: usize) -> Result<Referent, Fault> {
        if let Some(c) = character(name)? {
            return Ok(Referent::Char(c));
        }
        let cause = match self.entities.get(name) {
            _ if depth >= MAX_ENTITY_DEPTH => "refers to itself, or nests too deep",
            None => "is not declared in the document",
            Some(None) => "is in another file, which is never read",
            Some(Some(text)) => {
                let text = text.clone();
                self.charge(text.len() + REFERENCE_BYTES as usize)?;
                return Ok(Referent::Entity(text));
            }
        };
        Err(format!("the entity {} {cause}", excerpt(name)).into())
    }

    /// Appends an attribute's value, with references resolved and white space made spaces.
    pub fn attribute(
        &mut self,
        mut raw: &str,
        depth: usize,
        out: &mut String,
    ) -> Result<(), Fault> {
        while let Some(at) =
            raw.bytes().position(|b| matches!(b, b'&' | b'<' | b'\t' | b'\n' | b'\r'))
        {
            out.push_str(&raw[..at]);
            let mark = raw.as_bytes()[at];
            raw = &raw[at + 1..];
            match mark {
                b'<' => return Err("in an attribute, write '<' as &lt;".into()),
                b'&' => match self.resolve(reference(&mut raw)?, depth)? {
                    Referent::Char(c) => out.push(c),
                    Referent::Entity(text) => self.attribute(&text, depth + 1, out)?,
                },
                _ => out.push(' '),
            }
        }
        out.push_str(raw);
        Ok(())
    }

    fn declarations(&mut self, mut text: &str, depth: usize) -> Result<(), Fault> {
        let unclosed = || Fault::from("a declaration in the document type is not closed");
        loop {
            text = text.trim_start_matches(SPACE);
            text = if text.is_empty() {
                return Ok(());
            } else if let Some(rest) = text.strip_prefix("<!--") {
                rest.split_once("-->").ok_or_else(unclosed)?.1
            } else if let Some(rest) = text.strip_prefix("<?") {
                rest.split_once("?>").ok_or_else(unclosed)?.1
            } else if let Some(rest) = text.strip_prefix("<!") {
                let end = find_unquoted(rest, '>').ok_or_else(unclosed)?;
                self.declaration(&words(&rest[..end]))?;
                &rest[end + 1..]
            } else if text.starts_with('%') {
                let name = reference(&mut text)?;
                // What an external one would declare is missed only if it is used.
                if self.entities.get(name) != Some(&None)
                    && let Referent::Entity(inner) = self.resolve(name, depth)?
                {
                    self.declarations(&inner, depth + 1)?;
                }
                text
            } else {
                return Err(format!("the document type has stray text: {}", excerpt(text)).into());
            };
        }
    }

    fn declaration(&mut self, words: &[&str]) -> Result<(), Fault> {
        match *words {
            ["ENTITY", "%", name, value, ..] => self.entity(format!("%{name}"), value),
            ["ENTITY", name, value, ..] => self.entity(name.to_owned(), value),
            ["ATTLIST", element, ref definitions @ ..] => self.attribute_list(element, definitions),
            ["ELEMENT" | "NOTATION", ..] => Ok(()),
            _ => Err(format!("bad declaration {}", excerpt(&words.join(" "))).into()),
        }
    }

    /// Character references are resolved now, and others when the entity is used.
    fn entity(&mut self, name: String, value: &str) -> Result<(), Fault> {
        let mut text = None;
        if let Some(mut raw) = unquoted(value) {
            let mut out = String::new();
            while let Some(at) = raw.find("&#") {
                out.push_str(&raw[..at]);
                raw = &raw[at + 1..];
                out.extend(character(reference(&mut raw)?)?);
            }
            text = Some((out + raw).into());
        }
        // The first declaration of a name is the one that counts.
        self.entities.entry(name).or_insert(text);
        Ok(())
    }

    /// Each definition is a name, a type, and then `#REQUIRED`, `#IMPLIED` or a quoted default.
    fn attribute_list(&mut self, element: &str, words: &[&str]) -> Result<(), Fault> {
        let is_last =
            |word: &&str| unquoted(word).is_some() || matches!(*word, "#REQUIRED" | "#IMPLIED");
        for definition in words.split_inclusive(is_last) {
            let [name, kind, .., last] = definition else { continue };
            let declared = self.is_text.entry(element.into()).or_default();
            // The first declaration of an attribute is the one that counts.
            if declared.contains_key(*name) {
                continue;
            }
            declared.insert((*name).into(), *kind == "CDATA");
            if let Some(raw) = unquoted(last) {
                let mut value = String::new();
                self.attribute(raw, 0, &mut value)?;
                let value = self.normalised(element, name, value);
                self.defaults.entry(element.into()).or_default().push(((*name).into(), value));
            }
        }
        Ok(())
    }
}

/// Takes a reference's name and its `;` from the start of `text`.
fn reference<'a>(text: &mut &'a str) -> Result<&'a str, Fault> {
    let (name, rest) = text.split_once(';').ok_or("a reference has no ';': write '&' as &amp;")?;
    *text = rest;
    Ok(name)
}

/// The character that a numeric or a predefined reference stands for.
fn character(name: &str) -> Result<Option<char>, Fault> {
    let Some(number) = name.strip_prefix('#') else {
        let predefined = [("lt", '<'), ("gt", '>'), ("amp", '&'), ("apos", '\''), ("quot", '"')];
        return Ok(predefined.into_iter().find_map(|(known, c)| (known == name).then_some(c)));
    };
    let (digits, radix) = number.strip_prefix('x').map_or((number, 10), |hex| (hex, 16));
    match u32::from_str_radix(digits, radix).ok().and_then(char::from_u32) {
        None | Some('\0') => Err(format!("{} is not a character", excerpt(name)).into()),
        c => Ok(c),
    }
}

fn unquoted(word: &str) -> Option<&str> {
    ['"', '\''].into_iter().find_map(|quote| word.strip_prefix(quote)?.strip_suffix(quote))
}

/// Says of each character in turn whether it is `wanted` and outside quotes.
fn outside_quotes(wanted: impl Fn(char) -> bool) -> impl FnMut(char) -> bool {
    let mut open = None;
    move |c| {
        match open {
            None if matches!(c, '"' | '\'') => open = Some(c),
            Some(quote) if quote == c => open = None,
            _ => {}
        }
        open.is_none() && wanted(c)
    }
}

fn find_unquoted(text: &str, mark: char) -> Option<usize> {
    text.find(outside_quotes(|c| c == mark))
}

/// A quoted string is one word.
fn words(text: &str) -> Vec<&str> {
    text.split(outside_quotes(|c| SPACE.contains(&c))).filter(|word| !word.is_empty()).collect()
}
