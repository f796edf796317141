//! A short cut past the full parser for a `SELECT` over one basic graph pattern.
//!
//! Such a query often runs in less time than the full grammar takes to read it. This reads only
//! the plainest spellings and gives up on anything else, errors included.

use std::borrow::Cow;

use oxrdf::Variable;

use super::Direct;
use super::limits::MAX_BGP_PATTERNS;
use crate::rdf::bgp::{Bgp, Place};
use crate::rdf::layout::term;

const RDF_TYPE: &[u8] = b"<http://www.w3.org/1999/02/22-rdf-syntax-ns#type>";
/// Duplicates and prefixes are looked for by scanning, so their lists stay short.
const MAX_NAMES: usize = 128;

struct Parser<'a> {
    rest: &'a str,
    /// Each name with its IRI in angle brackets.
    prefixes: Vec<(&'a str, &'a str)>,
    /// Every mention of a variable, in order.
    mentions: Vec<&'a str>,
}

pub fn parse(text: &str) -> Option<(Vec<Variable>, Direct)> {
    let mut parser = Parser { rest: text, prefixes: Vec::new(), mentions: Vec::new() };
    parser.advance(0);
    while parser.prefixes.len() < MAX_NAMES && parser.keyword("PREFIX") {
        let name = parser.prefix()?;
        parser.advance(0);
        let iri = parser.iri()?;
        parser.prefixes.push((name, iri));
    }
    parser.keyword("SELECT").then_some(())?;
    let distinct = parser.keyword("DISTINCT");
    let everything = parser.mark('*');
    let mut names = Vec::new();
    while let Some(name) = parser.variable() {
        (!everything && !names.contains(&name) && names.len() < MAX_NAMES).then_some(())?;
        names.push(name);
    }
    (everything || !names.is_empty()).then_some(())?;
    parser.keyword("WHERE");
    let bgp = Bgp::new(parser.group()?);
    let mut offset = parser.count("OFFSET")?;
    let limit = parser.count("LIMIT")?;
    if offset.is_none() {
        offset = parser.count("OFFSET")?;
    }
    parser.rest.is_empty().then_some(())?;

    if everything {
        names = bgp.variables().iter().map(|name| &**name).collect();
        names.sort_by_cached_key(|name| parser.mentions.iter().position(|other| other == name));
    }
    let variables: Vec<_> = names.into_iter().map(Variable::new_unchecked).collect();
    let direct =
        Direct { distinct, offset: offset.unwrap_or(0), limit, ..Direct::new(bgp, &variables) };
    Some((variables, direct))
}

fn is_name(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_'
}

impl<'a> Parser<'a> {
    /// Takes `len` bytes, and then any space and comments.
    fn advance(&mut self, len: usize) -> &'a str {
        let (taken, mut rest) = self.rest.split_at(len);
        loop {
            rest = &rest[rest.bytes().take_while(|b| b" \t\r\n".contains(b)).count()..];
            if !rest.starts_with('#') {
                self.rest = rest;
                return taken;
            }
            rest = &rest[rest.find(['\r', '\n']).unwrap_or(rest.len())..];
        }
    }

    fn name_len(&self, from: usize) -> usize {
        self.rest.bytes().skip(from).take_while(|&b| is_name(b)).count()
    }

    fn mark(&mut self, mark: char) -> bool {
        let found = self.rest.starts_with(mark);
        if found {
            self.advance(1);
        }
        found
    }

    fn keyword(&mut self, keyword: &str) -> bool {
        let found = self.rest[..self.name_len(0)].eq_ignore_ascii_case(keyword);
        if found {
            self.advance(keyword.len());
        }
        found
    }

    /// A clause such as `LIMIT 10`, which may be absent.
    fn count(&mut self, keyword: &str) -> Option<Option<usize>> {
        if !self.keyword(keyword) {
            return Some(None);
        }
        self.advance(self.name_len(0)).parse().ok().map(Some)
    }

    fn variable(&mut self) -> Option<&'a str> {
        let len =
            self.rest.starts_with(['?', '$']).then(|| self.name_len(1)).filter(|&len| len > 0)?;
        let name = &self.advance(len + 1)[1..];
        self.mentions.push(name);
        Some(name)
    }

    /// An absolute IRI in its brackets, which no base could change.
    fn iri(&mut self) -> Option<&'a str> {
        let inner = self.rest.strip_prefix('<')?.as_bytes();
        let iri = &inner[..memchr::memchr(b'>', inner)?];
        let dotted = iri
            .iter()
            .zip(iri.get(1..)?)
            .fold(false, |found, (&a, &b)| found | (a == b'/') & (b == b'.'));
        (!dotted && term::is_valid_iri(iri)).then(|| self.advance(iri.len() + 2))
    }

    /// A prefix and its colon, with no space taken after it.
    fn prefix(&mut self) -> Option<&'a str> {
        let (name, rest) = self.rest.split_at(self.name_len(0));
        name.bytes().next().is_none_or(|first| first.is_ascii_alphabetic()).then_some(())?;
        self.rest = rest.strip_prefix(':')?;
        Some(name)
    }

    fn prefixed_name(&mut self) -> Option<Vec<u8>> {
        let name = self.prefix()?;
        let &(_, iri) = self.prefixes.iter().rfind(|prefix| prefix.0 == name)?;
        let len = self.name_len(0);
        let after = &self.rest[len..];
        after
            .strip_prefix('.')
            .unwrap_or(after)
            .starts_with([' ', '\t', '\r', '\n', ';', ',', '}'])
            .then_some(())?;
        let full = [&iri[..iri.len() - 1], self.advance(len), ">"].concat().into_bytes();
        term::is_valid_iri(&full[1..full.len() - 1]).then_some(full)
    }

    fn node(&mut self) -> Option<Place<'a>> {
        Some(match self.rest.bytes().next()? {
            b'?' | b'$' => Place::Variable(self.variable()?),
            b'<' => Place::Term(self.iri()?.as_bytes().into()),
            _ => Place::Term(self.prefixed_name()?.into()),
        })
    }

    fn predicate(&mut self) -> Option<Place<'a>> {
        if self.rest.starts_with("a ") {
            self.advance(1);
            return Some(Place::Term(Cow::Borrowed(RDF_TYPE)));
        }
        self.node()
    }

    fn object(&mut self) -> Option<Place<'a>> {
        let Some(inner) = self.rest.strip_prefix('"') else { return self.node() };
        let value = inner.split_once('"')?.0;
        (!term::needs_escape(value.as_bytes()))
            .then(|| Place::Term(self.advance(value.len() + 2).as_bytes().into()))
    }

    fn group(&mut self) -> Option<Vec<[Place<'a>; 3]>> {
        self.mark('{').then_some(())?;
        let mut patterns = Vec::with_capacity(8);
        let (mut subject, mut predicate) = (self.node()?, self.predicate()?);
        while patterns.len() < MAX_BGP_PATTERNS {
            patterns.push([subject.clone(), predicate.clone(), self.object()?]);
            if self.mark(';') {
                predicate = self.predicate()?;
            } else if !self.mark(',') {
                let ended = self.mark('.');
                if self.mark('}') {
                    return Some(patterns);
                }
                ended.then_some(())?;
                (subject, predicate) = (self.node()?, self.predicate()?);
            }
        }
        None
    }
}
