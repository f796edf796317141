//! Where every parser puts its statements, and reports the bad ones.

use std::fmt::Display;
use std::hash::{BuildHasher, RandomState};
use std::path::Path;
use std::sync::Arc;

use oxiri::Iri;
use oxrdf::vocab::rdf;
use oxrdf::{GraphNameRef, LiteralRef, NamedNodeRef, QuadRef, TermRef};
use oxrdfio::RdfFormat;
use xxhash_rust::xxh3::xxh3_128_with_seed;

use super::LoadOptions;
pub use super::place::Place;
use crate::rdf::layout::term;
use crate::rdf::write::{Local, Staging};
use crate::rdf::{Error, Prefixes, Result, iri};

pub const MAX_REPORTED_ERRORS: usize = 10;
/// How deep brackets or elements may nest.
pub const MAX_DEPTH: usize = 10_000;
/// A block's terms stay in the processor's cache while it is parsed.
const MAX_BLOCK_BYTES: usize = 1 << 20;
/// The blocks under way together take about a tenth of the budget.
const BLOCK_SHARE: usize = 128;

/// A larger array or object of JSON is read from a temporary file, as is one over this share of the budget.
const MAX_HELD_JSON_BYTES: usize = 16 << 20;
const HELD_JSON_SHARE: usize = 32;

/// A term's stored text. `None` is a bad term, which only a lenient load lets exist: the parser
/// goes on, and each statement that has the term is skipped and counted.
pub type Term = Option<Vec<u8>>;

/// What is the same for all of one source.
pub struct Document {
    pub name: String,
    pub format: RdfFormat,
    pub lenient: bool,
    pub triples_only: bool,
    pub block_bytes: usize,
    pub held_json_bytes: usize,
    pub temp_dir: Option<Arc<Path>>,
    /// The graph for triples that name none, unless that is the default graph.
    target: Option<Vec<u8>>,
    /// Keeps this source's blank nodes apart from all others.
    salt: u64,
}

impl Document {
    pub fn new(name: String, format: RdfFormat, options: &LoadOptions) -> Document {
        Document {
            name,
            format,
            lenient: options.lenient,
            triples_only: options.triples_only,
            block_bytes: (options.memory_bytes / BLOCK_SHARE).clamp(1, MAX_BLOCK_BYTES),
            held_json_bytes: (options.memory_bytes / HELD_JSON_SHARE).min(MAX_HELD_JSON_BYTES),
            temp_dir: options.temp_dir.clone(),
            target: term::graph_text(options.graph.as_ref()),
            salt: RandomState::new().hash_one(()),
        }
    }

    pub fn message(&self, place: Place, cause: impl Display) -> String {
        place.message(&self.name, cause)
    }

    /// A blank node's label is a salted hash, so that no table of labels has to be kept.
    pub fn blank(&self, label: &[u8]) -> Vec<u8> {
        format!("_:b{:032x}", xxh3_128_with_seed(label, self.salt)).into_bytes()
    }
}

/// Some consecutive statements of a source.
#[derive(Default)]
pub struct Block {
    pub staged: Staging,
    pub skipped: u64,
    pub errors: Vec<String>,
    pub left_out: LeftOut,
    pub prefixes: Prefixes,
}

/// What JSON-LD's own rules have left out.
#[derive(Default)]
pub struct LeftOut {
    pub keys: u64,
    pub statements: u64,
    /// The place and the cause of the first few.
    pub notes: Vec<String>,
}

/// Lets a parser learn that the load has ended, during long work that makes no statements.
pub struct Pulse<'a>(Option<&'a dyn Fn(Block) -> Result<()>>);

impl Pulse<'_> {
    pub fn check(&self) -> Result<()> {
        self.0.map_or(Ok(()), |send| send(Block::default()))
    }
}

pub struct Statements<'a> {
    pub document: &'a Document,
    pub block: Block,
    /// Takes each block that is full. Without it there is one block.
    send: Option<&'a dyn Fn(Block) -> Result<()>>,
    anonymous: u64,
    /// The last language tag that was found valid. Most documents have few.
    language: String,
    /// The causes for leaving something out that have been noted, each once.
    noted: Vec<String>,
}

impl<'a> Statements<'a> {
    pub fn new(document: &'a Document, send: Option<&'a dyn Fn(Block) -> Result<()>>) -> Self {
        let (block, noted) = Default::default();
        Statements { document, block, send, anonymous: 0, language: "en".into(), noted }
    }

    pub fn pulse(&self) -> Pulse<'a> {
        Pulse(self.send)
    }

    /// Notes why something that the caller has counted is left out, if that is news.
    pub fn note_left_out(
        &mut self,
        cause: impl Display,
        place: impl FnOnce() -> Place,
    ) -> Result<()> {
        if self.noted.len() < MAX_REPORTED_ERRORS {
            let cause = cause.to_string();
            if !self.noted.contains(&cause) {
                self.block.left_out.notes.push(self.document.message(place(), &cause));
                self.noted.push(cause);
            }
        }
        self.send_if_full()
    }

    pub fn into_block(self) -> Block {
        self.block
    }

    /// Fails, or in a lenient load notes the cause and returns a bad term.
    pub fn bad(&mut self, place: Place, cause: impl Display) -> Result<Term> {
        if !self.document.lenient {
            return Err(Error::Syntax(self.document.message(place, cause)));
        }
        if self.block.errors.len() < MAX_REPORTED_ERRORS {
            self.block.errors.push(self.document.message(place, cause));
        }
        Ok(None)
    }

    pub fn skip(&mut self, statements: u64) -> Result<()> {
        self.block.skipped += statements;
        self.send_if_full()
    }

    pub fn new_blank(&mut self) -> Term {
        self.anonymous += 1;
        // No label that a document can spell starts with a space.
        Some(self.document.blank(&[&b" "[..], &self.anonymous.to_le_bytes()].concat()))
    }

    /// The IRI that `reference` stands for.
    pub fn iri(
        &mut self,
        place: Place,
        base: Option<&Iri<String>>,
        reference: &str,
    ) -> Result<Term> {
        if reference.starts_with("http") && term::is_valid_iri(reference.as_bytes()) {
            return Ok(known(NamedNodeRef::new_unchecked(reference)));
        }
        match resolve(base, reference) {
            Ok(iri) => Ok(known(NamedNodeRef::new_unchecked(iri.as_str()))),
            Err(cause) => self.bad(place, cause),
        }
    }

    /// The IRI that a prefix and a name make, in which `..` is not resolved.
    pub fn joined_iri(&mut self, place: Place, namespace: &str, name: &str) -> Result<Term> {
        let text = ["<", namespace, name, ">"].concat();
        let iri = &text[1..text.len() - 1];
        if term::is_valid_iri(iri.as_bytes()) {
            return Ok(Some(text.into_bytes()));
        }
        self.iri(place, None, iri)
    }

    pub fn tagged(&mut self, place: Place, value: &str, language: &str) -> Result<Term> {
        if !self.language.eq_ignore_ascii_case(language) {
            let lower = language.to_ascii_lowercase();
            if lower.ends_with("--ltr") || lower.ends_with("--rtl") {
                return self.bad(place, rdf_12("a language tag with a direction"));
            }
            if !term::is_valid_language(&lower) {
                return self.bad(place, format_args!("{language:?} is not a language tag"));
            }
            self.language = lower;
        }
        Ok(known(LiteralRef::new_language_tagged_literal_unchecked(value, &self.language)))
    }

    /// `datatype` is an IRI or a bad term.
    pub fn typed(&mut self, place: Place, value: &str, datatype: &Term) -> Result<Term> {
        let iri = datatype.as_ref().and_then(|text| str::from_utf8(&text[1..text.len() - 1]).ok());
        match iri.map(NamedNodeRef::new_unchecked) {
            Some(rdf::LANG_STRING) => self.bad(place, "an rdf:langString needs a language tag"),
            iri => Ok(iri.and_then(|iri| known(LiteralRef::new_typed_literal(value, iri)))),
        }
    }

    /// The name of a graph, which is bad where only triples are wanted.
    pub fn graph(&mut self, place: Place, name: Term) -> Result<Term> {
        if self.document.triples_only {
            return self.bad(place, "a named graph is not allowed here");
        }
        Ok(name)
    }

    /// Adds a statement, or counts it as skipped if it has a bad term.
    pub fn add(&mut self, triple: [&Term; 3], graph: Option<&Term>) -> Result<()> {
        let ([Some(subject), Some(predicate), Some(object)], None | Some(Some(_))) =
            (triple, graph)
        else {
            return self.skip(1);
        };
        let staged = &mut self.block.staged;
        let triple = [subject, predicate, object].map(|text| staged.intern(text));
        let graph = graph.and_then(Option::as_ref).map(|name| staged.intern(name));
        self.add_locals(triple, graph)
    }

    /// Adds a statement that one of Oxigraph's parsers has checked.
    pub fn add_quad(&mut self, place: Place, quad: QuadRef<'_>) -> Result<()> {
        let document = self.document;
        let text = |term| match term {
            TermRef::BlankNode(node) => Some(document.blank(node.as_str().as_bytes())),
            _ => known(term),
        };
        let triple = [quad.subject.into(), quad.predicate.into(), quad.object].map(text);
        if quad.graph_name == GraphNameRef::DefaultGraph {
            return self.add(triple.each_ref(), None);
        }
        let graph = self.graph(place, term::graph_term(quad.graph_name).and_then(text))?;
        self.add(triple.each_ref(), Some(&graph))
    }

    /// Adds a statement whose terms are in the block already.
    pub fn add_locals(&mut self, triple: [Local; 3], graph: Option<Local>) -> Result<()> {
        let staged = &mut self.block.staged;
        let graph = graph.or_else(|| Some(staged.intern(self.document.target.as_ref()?)));
        staged.push(triple, graph.unwrap_or(Staging::DEFAULT_GRAPH));
        self.send_if_full()
    }

    /// Skipped statements fill a block too, since sending one is how a parser learns to stop.
    fn send_if_full(&mut self) -> Result<()> {
        let Block { staged, skipped, left_out, .. } = &self.block;
        let bytes = staged.bytes() + (skipped + left_out.keys + left_out.statements) as usize * 64;
        match self.send {
            Some(send) if bytes >= self.document.block_bytes => {
                send(std::mem::take(&mut self.block))
            }
            _ => Ok(()),
        }
    }
}

/// The cause for refusing a piece of RDF 1.2's syntax.
pub fn rdf_12(syntax: &str) -> String {
    format!("{syntax} is RDF 1.2, which is not supported")
}

/// A term that needs no checking.
pub fn known<'a>(term: impl Into<TermRef<'a>>) -> Term {
    Some(term::text(term))
}

pub fn resolve(
    base: Option<&Iri<String>>,
    reference: &str,
) -> std::result::Result<Iri<String>, String> {
    let resolved = match base {
        Some(base) => iri::resolve(base, reference),
        None => Iri::parse(reference.to_owned()),
    };
    resolved.map_err(|cause| format!("{} is not an IRI: {cause}", crate::input::excerpt(reference)))
}

/// The message of one of Oxigraph's parsers, without the place that it starts with.
pub fn cause(error: &impl ToString) -> String {
    let message = error.to_string();
    match message.strip_prefix("Parser error ").and_then(|rest| rest.split_once(": ")) {
        Some((_, cause)) => cause.into(),
        None => message,
    }
}
