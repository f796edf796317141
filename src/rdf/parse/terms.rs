//! The prologue, and single terms: variables, IRIs and literals.

use std::borrow::Cow;

use foldhash::HashMap;
use oxiri::Iri;
use oxrdf::{LiteralRef, NamedNode, NamedNodeRef};

use super::lexer::{Token, unescape};
use super::{Parser, limits};
use crate::rdf::algebra::{Constant, Node, Var};
use crate::rdf::layout::term;
use crate::rdf::{Error, Result};

const XSD: &str = "http://www.w3.org/2001/XMLSchema#";
/// Long prefixes multiply the text, so what they expand to has a limit of its own.
const MAX_EXPANDED_BYTES: usize = 1 << 30;

pub struct Prologue<'a> {
    base: Option<Iri<String>>,
    prefixes: HashMap<&'a str, Cow<'a, str>>,
    expanded_bytes: usize,
    /// Reused for the text of each constant.
    scratch: Vec<u8>,
}

impl<'a> Prologue<'a> {
    pub fn new(base_iri: Option<&str>) -> Result<Prologue<'a>> {
        let parse = |base: &str| {
            Iri::parse(base.to_owned()).map_err(|error| {
                Error::Invalid(format!("the base {base:?} is not an absolute IRI: {error}"))
            })
        };
        let (base, scratch) = (base_iri.map(parse).transpose()?, Vec::with_capacity(128));
        Ok(Prologue { base, prefixes: HashMap::default(), expanded_bytes: 0, scratch })
    }

    pub fn base_iri(&self) -> Option<String> {
        self.base.as_ref().map(|base| base.as_str().to_owned())
    }

    /// The IRI that a token stands for, or why it stands for none.
    fn resolve(&self, token: Token<'a>) -> std::result::Result<Cow<'a, str>, String> {
        let iri = match token {
            Token::Name(prefix, local) => {
                let namespace = self.prefixes.get(prefix).ok_or_else(|| {
                    format!("the prefix `{prefix}:` is not declared; add `PREFIX {prefix}: <...>` before it")
                })?;
                let mut iri = String::with_capacity(namespace.len() + local.len());
                iri.extend([&**namespace].into_iter().chain(local.split('\\')));
                iri.into()
            }
            Token::Iri(iri) => unescape(iri, false)?,
            _ => Cow::Borrowed(""),
        };
        if term::is_valid_iri(iri.as_bytes()) {
            return Ok(iri);
        }
        let resolved = match (&self.base, token) {
            (Some(base), Token::Iri(_)) => crate::rdf::iri::resolve(base, &iri),
            (None, Token::Iri(_)) if oxiri::IriRef::parse(&*iri).is_ok() => {
                return Err(
                    "this IRI is relative, and there is no BASE to resolve it against".into()
                );
            }
            _ => Iri::parse(iri.into_owned()),
        };
        resolved
            .map(|iri| iri.into_inner().into())
            .map_err(|why| format!("this IRI is not valid: {why}"))
    }
}

impl<'a> Parser<'a> {
    pub(super) fn prologue(&mut self) -> Result<()> {
        loop {
            if self.tokens.eat("PREFIX")? {
                let Token::Name(prefix, "") = self.tokens.peek() else {
                    return Err(self.tokens.expected("a prefix that ends with `:`"));
                };
                self.tokens.advance()?;
                let namespace = self.bracketed_iri()?;
                self.symbols.prefixes.extend([prefix, " ", &namespace, "\n"]);
                self.prologue.prefixes.insert(prefix, namespace);
            } else if self.tokens.eat("BASE")? {
                self.prologue.base = Some(Iri::parse_unchecked(self.bracketed_iri()?.into_owned()));
            } else {
                return Ok(());
            }
        }
    }

    fn bracketed_iri(&mut self) -> Result<Cow<'a, str>> {
        match self.tokens.peek() {
            Token::Iri(_) => self.iri(),
            _ => Err(self.tokens.expected("an IRI between `<` and `>`")),
        }
    }

    pub(super) fn at_iri(&self) -> bool {
        matches!(self.tokens.peek(), Token::Iri(_) | Token::Name(..))
    }

    fn iri(&mut self) -> Result<Cow<'a, str>> {
        if !self.at_iri() {
            return Err(self.tokens.expected("an IRI"));
        }
        let iri =
            self.prologue.resolve(self.tokens.peek()).map_err(|why| self.tokens.error(&why))?;
        self.prologue.expanded_bytes += iri.len();
        limits::check("bytes of expanded IRIs", self.prologue.expanded_bytes, MAX_EXPANDED_BYTES)?;
        self.tokens.advance()?;
        Ok(iri)
    }

    pub(super) fn named_node(&mut self) -> Result<NamedNode> {
        Ok(NamedNode::new_unchecked(self.iri()?))
    }

    pub(super) fn intern<'t>(&mut self, term: impl Into<oxrdf::TermRef<'t>>) -> Constant {
        self.prologue.scratch.clear();
        term::write(term, &mut self.prologue.scratch);
        self.symbols.constant(&self.prologue.scratch)
    }

    pub(super) fn iri_constant(&mut self) -> Result<Constant> {
        let iri = self.iri()?;
        Ok(self.intern(NamedNodeRef::new_unchecked(&iri)))
    }

    pub(super) fn at_variable(&self) -> bool {
        matches!(self.tokens.peek(), Token::Var(_))
    }

    pub(super) fn variable(&mut self) -> Result<Var> {
        let Token::Var(name) = self.tokens.peek() else {
            return Err(self.tokens.expected("a variable"));
        };
        let var = self.symbols.variable(name);
        limits::check("variables", self.symbols.named_variables(), limits::MAX_VARIABLES)?;
        self.tokens.advance()?;
        Ok(var)
    }

    pub(super) fn variable_or_iri(&mut self) -> Result<Node> {
        match self.tokens.peek() {
            Token::Var(_) => self.variable().map(Node::Var),
            _ if self.at_iri() => self.iri_constant().map(Node::Constant),
            _ => Err(self.tokens.expected("a variable or an IRI")),
        }
    }

    pub(super) fn string(&mut self) -> Result<Cow<'a, str>> {
        let Token::String(text) = self.tokens.peek() else {
            return Err(self.tokens.expected("a string"));
        };
        let text = unescape(text, true).map_err(|flaw| self.tokens.error(flaw))?;
        self.tokens.advance()?;
        Ok(text)
    }

    /// An IRI or a literal, if one comes next.
    pub(super) fn constant(&mut self) -> Result<Option<Constant>> {
        let (value, datatype) = match self.tokens.peek() {
            Token::Iri(_) | Token::Name(..) => return self.iri_constant().map(Some),
            Token::String(_) => return self.literal().map(Some),
            Token::Number(number, datatype) => (number, datatype),
            _ if self.tokens.is("true") => ("true", "boolean"),
            _ if self.tokens.is("false") => ("false", "boolean"),
            _ => return Ok(None),
        };
        self.tokens.advance()?;
        self.prologue.scratch.clear();
        term::extend(&mut self.prologue.scratch, &["\"", value, "\"^^<", XSD, datatype, ">"]);
        Ok(Some(self.symbols.constant(&self.prologue.scratch)))
    }

    fn literal(&mut self) -> Result<Constant> {
        let value = self.string()?;
        if let Token::Language(tag) = self.tokens.peek() {
            let tag = tag.to_ascii_lowercase();
            if !term::is_valid_language(&tag) {
                return Err(self.tokens.error("this language tag is not well formed"));
            }
            self.tokens.advance()?;
            Ok(self.intern(LiteralRef::new_language_tagged_literal_unchecked(&value, &tag)))
        } else if self.tokens.eat("^^")? {
            let datatype = self.iri()?;
            Ok(self.intern(LiteralRef::new_typed_literal(
                &value,
                NamedNodeRef::new_unchecked(&datatype),
            )))
        } else {
            Ok(self.intern(LiteralRef::new_simple_literal(&value)))
        }
    }
}
