//! An XML document as elements and text, with entities and namespaces resolved.

use std::io::Cursor;
use std::rc::Rc;

use foldhash::{HashMap, HashSet};
use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event as Markup};

use super::Fault;
use super::dtd::{Dtd, Referent};
use super::text::Text;
use crate::input::excerpt;
use crate::rdf::load::statements::MAX_DEPTH;
use crate::rdf::xml::{XML, is_name};

pub struct Name {
    /// With its prefix, as the document has it.
    pub written: String,
    /// Empty if there is none.
    pub namespace: Rc<str>,
}

impl Name {
    pub fn prefix(&self) -> &str {
        split(&self.written).0
    }

    pub fn local(&self) -> &str {
        split(&self.written).1
    }
}

fn split(name: &str) -> (&str, &str) {
    name.split_once(':').unwrap_or(("", name))
}

pub struct Element {
    pub name: Name,
    /// Without the declarations of namespaces.
    pub attributes: Vec<(Name, String)>,
}

/// The document is well formed as far as it has been read: `Finished` never comes inside an element.
pub enum Event {
    Start(Element),
    End,
    /// A run of characters may come in several parts.
    Text(String),
    /// A comment or a processing instruction, with its marks.
    Aside(String),
    Finished,
}

pub struct Events {
    document: Reader<Text>,
    /// The entities that are being read, each with the depth at which it must end.
    entities: Vec<(Reader<Cursor<Vec<u8>>>, usize)>,
    dtd: Dtd,
    /// For each prefix, what the open elements have bound it to.
    namespaces: HashMap<String, Vec<Rc<str>>>,
    /// For each open element, the prefixes that it binds.
    open: Vec<Vec<String>>,
    buffer: Vec<u8>,
}

fn reader<R>(input: R) -> Reader<R> {
    let mut reader = Reader::from_reader(input);
    reader.config_mut().expand_empty_elements = true;
    reader
}

fn utf8(bytes: &[u8]) -> Result<&str, Fault> {
    str::from_utf8(bytes)
        .map_err(|_| "the text is not UTF-8, and declares no other encoding".into())
}

impl Events {
    pub fn new(text: Text) -> Events {
        let bound = [("xml", XML), ("", "")].map(|(name, iri)| (name.into(), vec![iri.into()]));
        let (entities, dtd, open, buffer) = Default::default();
        let namespaces = bound.into_iter().collect();
        Events { document: reader(text), entities, dtd, namespaces, open, buffer }
    }

    pub fn line(&self) -> u64 {
        self.document.get_ref().line
    }

    /// The prefixes that the innermost open element binds, each with its namespace.
    pub fn declared(&self) -> impl Iterator<Item = (&str, &str)> {
        let prefixes = self.open.last().into_iter().flatten();
        prefixes
            .filter_map(|prefix| Some((prefix.as_str(), &**self.namespaces.get(prefix)?.last()?)))
    }

    pub fn next(&mut self) -> Result<Event, Fault> {
        let mut buffer = std::mem::take(&mut self.buffer);
        loop {
            buffer.clear();
            let text = self.document.get_mut();
            text.piece_start = text.bytes;
            let markup = match self.entities.last_mut() {
                Some((entity, _)) => entity.read_event_into(&mut buffer),
                None => self.document.read_event_into(&mut buffer),
            };
            self.dtd.document_bytes = self.document.get_ref().bytes;
            if let Some(event) = self.interpret(markup?)? {
                self.buffer = buffer;
                return Ok(event);
            }
        }
    }

    fn interpret(&mut self, markup: Markup<'_>) -> Result<Option<Event>, Fault> {
        Ok(Some(match markup {
            Markup::Start(tag) | Markup::Empty(tag) => Event::Start(self.start(&tag)?),
            Markup::End(_) => {
                for prefix in self.open.pop().unwrap_or_default() {
                    self.namespaces.entry(prefix).or_default().pop();
                }
                Event::End
            }
            Markup::Text(text) => Event::Text(utf8(&text)?.into()),
            Markup::CData(text) => Event::Text(utf8(&text)?.into()),
            Markup::Comment(text) => {
                Event::Aside(format!("<!--{}-->", String::from_utf8_lossy(&text)))
            }
            Markup::PI(text) => Event::Aside(format!("<?{}?>", utf8(&text)?)),
            Markup::Decl(_) => return Ok(None),
            Markup::DocType(text) => return self.dtd.declare(utf8(&text)?).map(|()| None),
            Markup::GeneralRef(name) => {
                match self.dtd.resolve(utf8(&name)?, self.entities.len())? {
                    Referent::Char(c) => Event::Text(c.into()),
                    Referent::Entity(text) if !text.contains(['<', '&']) => {
                        Event::Text((*text).into())
                    }
                    Referent::Entity(text) => {
                        let entity = reader(Cursor::new(text.as_bytes().to_vec()));
                        self.entities.push((entity, self.open.len()));
                        return Ok(None);
                    }
                }
            }
            Markup::Eof => match self.entities.pop() {
                Some((_, depth)) if depth == self.open.len() => return Ok(None),
                Some(_) => return Err("an entity ends before its elements do".into()),
                None if self.open.is_empty() => Event::Finished,
                None => return Err("the document ends before its elements do".into()),
            },
        }))
    }

    fn start(&mut self, tag: &BytesStart<'_>) -> Result<Element, Fault> {
        if self.open.len() == MAX_DEPTH {
            return Err(Fault::Limit(format!("elements nest more than {MAX_DEPTH} deep")));
        }
        let written = utf8(tag.name().into_inner())?;
        let (mut given, mut plain) = (self.attributes(tag, written)?, Vec::new());
        let mut bound = Vec::new();
        for (name, value) in given.drain(..) {
            match split(&name) {
                ("", "xmlns") => bound.push((String::new(), value)),
                ("xmlns", prefix) => bound.push((prefix.to_owned(), value)),
                _ => plain.push((name, value)),
            }
        }
        for (prefix, iri) in &bound {
            self.namespaces.entry(prefix.clone()).or_default().push(iri.as_str().into());
        }
        self.open.push(bound.into_iter().map(|(prefix, _)| prefix).collect());
        let attributes =
            plain.into_iter().map(|(name, value)| Ok((self.name(name, false)?, value)));
        let attributes = attributes.collect::<Result<_, Fault>>()?;
        Ok(Element { name: self.name(written.into(), true)?, attributes })
    }

    /// The names and values in a tag, and the defaults that it does not override.
    fn attributes(
        &mut self,
        tag: &BytesStart<'_>,
        element: &str,
    ) -> Result<Vec<(String, String)>, Fault> {
        let (mut attributes, mut seen) = (Vec::new(), HashSet::default());
        for attribute in tag.attributes().with_checks(false) {
            let attribute = attribute.map_err(quick_xml::Error::from)?;
            let (name, mut value) = (utf8(attribute.key.into_inner())?, String::new());
            if !seen.insert(name) {
                return Err(format!("the attribute {} is given twice", excerpt(name)).into());
            }
            self.dtd.attribute(utf8(&attribute.value)?, 0, &mut value)?;
            attributes.push((name.to_owned(), self.dtd.normalised(element, name, value)));
        }
        let defaults = self.dtd.defaults(element)?.iter();
        attributes.extend(defaults.filter(|(name, _)| seen.insert(name)).cloned());
        Ok(attributes)
    }

    fn name(&self, written: String, takes_default: bool) -> Result<Name, Fault> {
        let (prefix, local) = split(&written);
        if !is_name(local) {
            return Err(format!("{} is not an XML name", excerpt(&written)).into());
        }
        let bindings = self.namespaces.get(prefix).map_or(&[][..], Vec::as_slice);
        // The first binding of the empty prefix is to no namespace.
        let binding =
            if takes_default || !prefix.is_empty() { bindings.last() } else { bindings.first() };
        match binding {
            Some(namespace) => Ok(Name { namespace: namespace.clone(), written }),
            None => Err(format!("the prefix {} is not declared", excerpt(prefix)).into()),
        }
    }
}
