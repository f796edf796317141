//! Turtle and TriG.
//!
//! A lenient load meets two kinds of fault. A bad term costs exactly the triples that have it. After
//! a fault in the grammar the rest of the statement is skipped, but the parser stays in its graph.

mod lexer;
mod recovery;
mod scan;
mod triples;

use std::io::BufRead;

use foldhash::HashMap;
use oxiri::Iri;
use oxrdfio::RdfFormat;

use super::statements::{Statements, Term, rdf_12, resolve};
use crate::rdf::{Error, Result};
use lexer::Lexer;
use scan::Kind;

/// Why a statement was not read to its end.
enum Stop {
    /// The current token is not this, which the grammar needs.
    Expected(&'static str),
    Failed(Error),
}

impl From<Error> for Stop {
    fn from(error: Error) -> Stop {
        Stop::Failed(error)
    }
}

type Step<T> = std::result::Result<T, Stop>;

struct Parser<'a, 'o> {
    lexer: Lexer<'a>,
    out: &'o mut Statements<'a>,
    base: Option<Iri<String>>,
    prefixes: HashMap<String, String>,
    in_braces: bool,
    /// The name before the open brace, if there was one.
    graph: Option<Term>,
    depth: usize,
}

pub fn read(
    text: Box<dyn BufRead + Send>,
    base: Option<Iri<String>>,
    out: &mut Statements<'_>,
) -> Result<()> {
    let (lexer, prefixes) = (Lexer::new(text, out.document)?, HashMap::default());
    let mut parser = Parser { lexer, out, base, prefixes, in_braces: false, graph: None, depth: 0 };
    while parser.lexer.kind != Kind::End {
        match parser.statement() {
            Ok(()) => {}
            Err(Stop::Expected(what)) => parser.recover(what)?,
            Err(Stop::Failed(error)) => return Err(error),
        }
    }
    if parser.in_braces {
        parser.complain("'}'")?;
    }
    Ok(())
}

impl Parser<'_, '_> {
    fn complain(&mut self, expected: &str) -> Result<()> {
        let cause = match self.lexer.kind {
            Kind::Bad => self.lexer.text.clone(),
            _ => format!("expected {expected}, found {}", self.lexer.describe()),
        };
        self.out.bad(self.lexer.place, cause).map(drop)
    }

    fn recover(&mut self, expected: &str) -> Result<()> {
        self.complain(expected)?;
        self.depth = 0;
        self.out.skip(recovery::skip_statement(&mut self.lexer)?)?;
        if self.lexer.is(b'{') {
            // Nothing says which graph this is, so its triples are all skipped.
            (self.in_braces, self.graph) = (true, Some(None));
        } else if self.lexer.is(b'}') {
            (self.in_braces, self.graph) = (false, None);
        } else if !self.lexer.is(b'.') {
            return Ok(());
        }
        self.lexer.advance()
    }

    fn statement(&mut self) -> Step<()> {
        let has_graphs = self.out.document.format == RdfFormat::TriG;
        let place = self.lexer.place;
        if recovery::is_directive(&self.lexer) {
            return self.directive();
        }
        if self.lexer.is_keyword("version")
            || self.lexer.kind == Kind::At && self.lexer.text == "version"
        {
            return self.version();
        }
        if self.in_braces && self.lexer.take(b'}')? {
            (self.in_braces, self.graph) = (false, None);
            return Ok(());
        }
        if has_graphs && self.lexer.is(b'{') {
            return self.open_graph(None);
        }
        let must_be_graph = has_graphs && self.lexer.is_keyword("graph");
        if must_be_graph {
            self.lexer.advance()?;
        }
        let subject = self.subject()?;
        if has_graphs && subject.may_name_graph && self.lexer.is(b'{') {
            let name = self.out.graph(place, subject.term)?;
            return self.open_graph(Some(name));
        }
        if must_be_graph {
            return Err(Stop::Expected("the name of a graph and '{'"));
        }
        if !(subject.has_properties && self.is_at_end_of_statement()) {
            self.properties(&subject.term)?;
        }
        if !self.is_at_end_of_statement() {
            return Err(Stop::Expected("'.', ';' or ','"));
        }
        self.lexer.take(b'.')?;
        Ok(())
    }

    /// Refuses a declaration of the version. A lenient load passes over just that.
    fn version(&mut self) -> Step<()> {
        self.out.bad(self.lexer.place, rdf_12("a VERSION directive"))?;
        self.lexer.advance()?;
        if self.lexer.kind == Kind::String {
            self.lexer.advance()?;
        }
        self.lexer.take(b'.')?;
        Ok(())
    }

    fn is_at_end_of_statement(&self) -> bool {
        self.lexer.is(b'.') || self.in_braces && self.lexer.is(b'}')
    }

    fn open_graph(&mut self, name: Option<Term>) -> Step<()> {
        if self.in_braces {
            self.complain("'}' before the next graph")?;
        }
        (self.in_braces, self.graph) = (true, name);
        Ok(self.lexer.advance()?)
    }

    /// A directive that is bad still ends the one before it, so that names which rely on it are
    /// skipped and not misread.
    fn directive(&mut self) -> Step<()> {
        if self.in_braces {
            self.complain("a triple or '}'")?;
        }
        let needs_dot = self.lexer.kind == Kind::At;
        let is_base = self.lexer.text.eq_ignore_ascii_case("base");
        self.lexer.advance()?;
        if is_base {
            let old = self.base.take();
            self.base = self.directive_iri(old.as_ref())?;
        } else {
            let prefix = match self.lexer.text.split_once(':') {
                Some((prefix, "")) if self.lexer.kind == Kind::PrefixedName => prefix.to_owned(),
                _ => return Err(Stop::Expected("a prefix such as 'ex:'")),
            };
            self.prefixes.remove(&prefix);
            self.lexer.advance()?;
            let namespace = self.directive_iri(self.base.clone().as_ref())?;
            if let Some(namespace) = namespace {
                self.out.block.prefixes.insert(&prefix, &namespace);
                self.prefixes.insert(prefix, namespace.into_inner());
            }
        }
        if needs_dot && !self.lexer.take(b'.')? {
            self.complain("'.'")?;
        }
        Ok(())
    }

    fn directive_iri(&mut self, base: Option<&Iri<String>>) -> Step<Option<Iri<String>>> {
        if self.lexer.kind != Kind::Iri {
            return Err(Stop::Expected("an IRI in angle brackets"));
        }
        let iri = resolve(base, &self.lexer.text);
        if let Err(cause) = &iri {
            self.out.bad(self.lexer.place, cause)?;
        }
        self.lexer.advance()?;
        Ok(iri.ok())
    }
}
