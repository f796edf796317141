//! SPARQL text to algebra, by recursive descent with one token of lookahead. No text is read more
//! than a fixed number of times, so the time is linear in its length.

mod bindings;
mod calls;
mod error;
mod expression;
mod lexer;
mod limits;
mod path;
mod pattern;
mod query;
mod select;
mod terms;
mod tokens;
mod triples;
mod update;

use foldhash::HashMap;

pub use bindings::bind;
pub use limits::{MAX_QUERY_BYTES, MAX_QUERY_DEPTH};

use super::algebra::{Form, Grouping, Operation, Request, Symbols, Var};
use super::{Error, Result, stack};
use limits::Size;
use terms::Prologue;
use tokens::Tokens;

struct Parser<'a> {
    tokens: Tokens<'a>,
    prologue: Prologue<'a>,
    symbols: Symbols,
    size: Size,
    /// For each blank node label, its variable and the block of triples that it belongs to.
    labels: HashMap<&'a str, (Var, usize)>,
    block: usize,
    /// Where aggregates go, while the clause being read may have them.
    aggregates: Option<Grouping>,
}

pub fn query(text: &str, base_iri: Option<&str>) -> Result<(Form, Request)> {
    parse(text, base_iri, |parser| parser.query())
}

pub fn update(text: &str, base_iri: Option<&str>) -> Result<Vec<Operation>> {
    parse(text, base_iri, |parser| parser.update())
}

fn parse<T: Send>(
    text: &str,
    base_iri: Option<&str>,
    rule: fn(&mut Parser<'_>) -> Result<T>,
) -> Result<T> {
    let text = text.strip_prefix('\u{feff}').unwrap_or(text);
    limits::check("bytes", text.len(), MAX_QUERY_BYTES)?;
    let attempt = |text: &str| {
        let mut parser = Parser::new(text, base_iri, limits::SHALLOW_DEPTH)?;
        match rule(&mut parser) {
            Err(_) if parser.size.outgrew_stack() => {
                stack::run(true, || rule(&mut Parser::new(text, base_iri, MAX_QUERY_DEPTH)?))
            }
            result => result,
        }
    };
    // The standard allows `\u` escapes anywhere. They are rare outside strings and IRIs, and
    // decoding them first would shift the places in error messages.
    attempt(text).or_else(|error| match (&error, lexer::decode_code_points(text)) {
        (Error::Syntax(_), Some(decoded)) => attempt(&decoded).map_err(|_| error),
        _ => Err(error),
    })
}

impl<'a> Parser<'a> {
    fn new(text: &'a str, base_iri: Option<&str>, depth: usize) -> Result<Parser<'a>> {
        Ok(Parser {
            prologue: Prologue::new(base_iri)?,
            tokens: Tokens::new(text)?,
            symbols: Symbols::with_room(),
            size: Size::new(depth),
            labels: HashMap::default(),
            block: 0,
            aggregates: None,
        })
    }

    /// Reads `inner` between two brackets.
    fn bracketed<T>(
        &mut self,
        [open, close]: [&'static str; 2],
        inner: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let opened = self.tokens.start();
        self.tokens.expect(open)?;
        self.size.enter()?;
        let value = inner(self)?;
        self.size.leave();
        self.tokens.close(close, opened)?;
        Ok(value)
    }

    /// Hands over the symbols read so far, and starts afresh.
    fn take_symbols(&mut self) -> Symbols {
        let mut symbols = std::mem::take(&mut self.symbols);
        symbols.base_iri = self.prologue.base_iri();
        symbols
    }
}

const ROUND: [&str; 2] = ["(", ")"];
const SQUARE: [&str; 2] = ["[", "]"];
const CURLY: [&str; 2] = ["{", "}"];
