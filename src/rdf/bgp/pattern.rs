//! A basic graph pattern as it was written, before any data is looked at.

use std::borrow::Cow;

use spargebra::term::{NamedNodePattern, TermPattern, TriplePattern};

use crate::rdf::Result;
use crate::rdf::layout::{Id, term};
use crate::rdf::session::Session;

/// One position of a triple pattern: a variable's name, or a term's stored text.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Place<'a> {
    Variable(&'a str),
    Term(Cow<'a, [u8]>),
}

/// One position of a triple pattern, by number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Node {
    Variable(usize),
    Term(Id),
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Slot {
    Variable(usize),
    /// A range of [`Bgp::text`].
    Term(usize, usize),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Bgp {
    patterns: Vec<[Slot; 3]>,
    variables: Vec<Box<str>>,
    text: Vec<u8>,
}

impl Bgp {
    /// Sorts the patterns, so that the order in which they were written cannot affect the plan.
    pub fn new(mut patterns: Vec<[Place<'_>; 3]>) -> Bgp {
        patterns.sort_unstable_by(|a, b| (&a[1], &a[0], &a[2]).cmp(&(&b[1], &b[0], &b[2])));
        patterns.dedup();
        let mut variables: Vec<Box<str>> = Vec::new();
        let mut text = Vec::with_capacity(patterns.len() * 64);
        let mut slot = |place: Place<'_>| match place {
            Place::Variable(name) => Slot::Variable(
                variables.iter().position(|known| **known == *name).unwrap_or_else(|| {
                    variables.push(name.into());
                    variables.len() - 1
                }),
            ),
            Place::Term(term) => {
                text.extend_from_slice(&term);
                Slot::Term(text.len() - term.len(), text.len())
            }
        };
        let patterns = patterns.into_iter().map(|pattern| pattern.map(&mut slot)).collect();
        Bgp { patterns, variables, text }
    }

    /// From parsed patterns whose blank nodes have been made variables.
    pub fn from_algebra(patterns: &[TriplePattern]) -> Bgp {
        Bgp::new(patterns.iter().map(Place::of_triple).collect())
    }

    pub fn variables(&self) -> &[Box<str>] {
        &self.variables
    }

    pub fn variable(&self, name: &str) -> Option<usize> {
        self.variables.iter().position(|known| **known == *name)
    }

    /// Every constant in order, with whether it is a predicate.
    pub fn terms(&self) -> impl Iterator<Item = (&[u8], bool)> {
        self.patterns.iter().flat_map(|pattern| pattern.iter().enumerate()).filter_map(
            |(i, slot)| {
                let &Slot::Term(start, end) = slot else { return None };
                Some((&self.text[start..end], i == 1))
            },
        )
    }

    /// The patterns in ids, or `None` if the database lacks one of the terms.
    pub fn resolve(&self, session: Session<'_>) -> Result<Option<Vec<[Node; 3]>>> {
        let ids = session.catalog.ids(&session.reader, &self.terms().collect::<Vec<_>>())?;
        let mut ids = ids.into_iter();
        let mut node = |slot: &Slot| match *slot {
            Slot::Variable(variable) => Some(Node::Variable(variable)),
            Slot::Term(..) => ids.next().flatten().map(Node::Term),
        };
        Ok(self.patterns.iter().map(|[s, p, o]| Some([node(s)?, node(p)?, node(o)?])).collect())
    }
}

impl<'a> Place<'a> {
    /// A blank node becomes a variable with the node's label.
    pub fn of_term(pattern: &'a TermPattern) -> Place<'a> {
        match pattern {
            TermPattern::Variable(variable) => Place::Variable(variable.as_str()),
            TermPattern::BlankNode(node) => Place::Variable(node.as_str()),
            TermPattern::NamedNode(iri) => Place::Term(term::text(iri).into()),
            TermPattern::Literal(literal) => Place::Term(term::text(literal).into()),
        }
    }

    fn of_triple(pattern: &'a TriplePattern) -> [Place<'a>; 3] {
        let predicate = match &pattern.predicate {
            NamedNodePattern::Variable(variable) => Place::Variable(variable.as_str()),
            NamedNodePattern::NamedNode(iri) => Place::Term(term::text(iri).into()),
        };
        [Place::of_term(&pattern.subject), predicate, Place::of_term(&pattern.object)]
    }
}
