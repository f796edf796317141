//! The grammar of triples: subjects, lists of properties, objects and collections.

use oxrdf::vocab::{rdf, xsd};
use oxrdf::{LiteralRef, NamedNodeRef};

use super::scan::Kind;
use super::{Parser, Step, Stop, recovery};
use crate::rdf::Error;
use crate::rdf::load::statements::{MAX_DEPTH, Term, known};

pub(super) struct Subject {
    pub term: Term,
    /// Whether it was written `[ ... ]`, which is a whole statement by itself.
    pub has_properties: bool,
    pub may_name_graph: bool,
}

impl Parser<'_, '_> {
    fn add(&mut self, triple: [&Term; 3]) -> Step<()> {
        Ok(self.out.add(triple, self.graph.as_ref())?)
    }

    pub(super) fn subject(&mut self) -> Step<Subject> {
        if self.lexer.take(b'[')? {
            let term = self.out.new_blank();
            let has_properties = self.rest_of_brackets(&term)?;
            return Ok(Subject { term, has_properties, may_name_graph: !has_properties });
        }
        if self.lexer.take(b'(')? {
            let term = self.next_cell();
            self.rest_of_collection(term.clone())?;
            return Ok(Subject { term, has_properties: false, may_name_graph: false });
        }
        Ok(Subject { term: self.node("a subject")?, has_properties: false, may_name_graph: true })
    }

    pub(super) fn properties(&mut self, subject: &Term) -> Step<()> {
        loop {
            let predicate = if self.lexer.kind == Kind::Word && self.lexer.text == "a" {
                self.pass(known(rdf::TYPE))?
            } else {
                self.iri("a predicate")?
            };
            self.object(subject, &predicate, false)?;
            while self.lexer.take(b',')? {
                self.object(subject, &predicate, false)?;
            }
            if !self.lexer.is(b';') {
                return Ok(());
            }
            while self.lexer.take(b';')? {}
            if matches!(self.lexer.kind, Kind::Punctuation(b'.' | b']' | b'}')) {
                return Ok(());
            }
        }
    }

    /// Reads an object and adds its triple.
    fn object(&mut self, subject: &Term, predicate: &Term, in_list: bool) -> Step<()> {
        if self.lexer.take(b'[')? {
            let node = self.out.new_blank();
            self.add([subject, predicate, &node])?;
            return self.rest_of_brackets(&node).map(drop);
        }
        if self.lexer.take(b'(')? {
            let head = self.next_cell();
            self.add([subject, predicate, &head])?;
            return self.rest_of_collection(head);
        }
        let is_string = self.lexer.kind == Kind::String;
        let may_have_swallowed = is_string && self.out.document.lenient;
        let swallowed =
            if may_have_swallowed { recovery::triples_inside(&self.lexer.text) } else { 0 };
        let object = match self.lexer.kind {
            Kind::String => self.string()?,
            Kind::Integer => self.bare(xsd::INTEGER)?,
            Kind::Decimal => self.bare(xsd::DECIMAL)?,
            Kind::Double => self.bare(xsd::DOUBLE)?,
            Kind::Word if matches!(&*self.lexer.text, "true" | "false") => {
                self.bare(xsd::BOOLEAN)?
            }
            _ => self.node("an object")?,
        };
        // Stray text after an object, as in `2026-01-05` or `"a 5" nail"`, means that what was read
        // is only a part of it.
        let is_followed_well = matches!(self.lexer.kind, Kind::Punctuation(_) | Kind::End);
        if in_list || is_followed_well || self.lexer.starts_line && swallowed == 0 {
            return self.add([subject, predicate, &object]);
        }
        self.out.skip(1 + swallowed)?;
        Err(Stop::Expected("'.', ';' or ','"))
    }

    fn descend(&mut self) -> Step<()> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            let cause = format!("brackets nest more than {MAX_DEPTH} deep");
            return Err(Error::Limit(self.out.document.message(self.lexer.place, cause)).into());
        }
        Ok(())
    }

    /// Reads on from a `[`, and returns whether there were properties.
    fn rest_of_brackets(&mut self, node: &Term) -> Step<bool> {
        if self.lexer.take(b']')? {
            return Ok(false);
        }
        self.descend()?;
        self.properties(node)?;
        self.depth -= 1;
        if self.lexer.take(b']')? { Ok(true) } else { Err(Stop::Expected("']', ';' or ','")) }
    }

    /// The node for the rest of a collection.
    fn next_cell(&mut self) -> Term {
        if self.lexer.is(b')') { known(rdf::NIL) } else { self.out.new_blank() }
    }

    fn rest_of_collection(&mut self, mut cell: Term) -> Step<()> {
        self.descend()?;
        let (first, rest) = (known(rdf::FIRST), known(rdf::REST));
        while !self.lexer.take(b')')? {
            self.object(&cell, &first, true)?;
            let next = self.next_cell();
            self.add([&cell, &rest, &next])?;
            cell = next;
        }
        self.depth -= 1;
        Ok(())
    }

    /// Goes past the token that `term` was made from.
    fn pass(&mut self, term: Term) -> Step<Term> {
        self.lexer.advance()?;
        Ok(term)
    }

    fn node(&mut self, expected: &'static str) -> Step<Term> {
        if self.lexer.kind != Kind::Blank {
            return self.iri(expected);
        }
        self.pass(Some(self.out.document.blank(self.lexer.text.as_bytes())))
    }

    fn iri(&mut self, expected: &'static str) -> Step<Term> {
        let (place, text) = (self.lexer.place, &self.lexer.text);
        let term = match self.lexer.kind {
            Kind::Iri => self.out.iri(place, self.base.as_ref(), text)?,
            Kind::PrefixedName => {
                let (prefix, name) = text.split_once(':').unwrap_or_default();
                match self.prefixes.get(prefix) {
                    Some(namespace) => self.out.joined_iri(place, namespace, name)?,
                    None => {
                        self.out.bad(place, format_args!("the prefix {prefix}: is not declared"))?
                    }
                }
            }
            Kind::Bad => self.out.bad(place, text)?,
            _ => return Err(Stop::Expected(expected)),
        };
        let is_bad_token = self.lexer.kind == Kind::Bad;
        self.lexer.advance()?;
        // A bad string keeps its language or its datatype.
        if is_bad_token && (self.lexer.take(b'^')? || self.lexer.kind == Kind::At) {
            self.lexer.advance()?;
        }
        Ok(term)
    }

    fn bare(&mut self, datatype: NamedNodeRef<'_>) -> Step<Term> {
        self.pass(known(LiteralRef::new_typed_literal(&self.lexer.text, datatype)))
    }

    fn string(&mut self) -> Step<Term> {
        let value = std::mem::take(&mut self.lexer.text);
        self.lexer.advance()?;
        let place = self.lexer.place;
        if self.lexer.kind == Kind::At {
            let literal = self.out.tagged(place, &value, &self.lexer.text)?;
            return self.pass(literal);
        }
        if self.lexer.take(b'^')? {
            let datatype = self.iri("a datatype")?;
            return Ok(self.out.typed(place, &value, &datatype)?);
        }
        Ok(known(LiteralRef::new_simple_literal(&value)))
    }
}
