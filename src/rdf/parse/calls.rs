//! What can be told of a call before it runs.

use super::{Parser, error};
use crate::input::excerpt;
use crate::rdf::algebra::{Constant, Expr, Function};
use crate::rdf::layout::term::{self, Parts};
use crate::rdf::value::{Datatype, regex_flaw};
use crate::rdf::{Error, Result};

/// A query is warned of this many unknown functions.
const MAX_UNKNOWN_FUNCTIONS: usize = 10;

impl Parser<'_> {
    /// Notes a function that is not known. Casts are the only ones that are.
    pub(super) fn note_named_function(&mut self, name: Constant) {
        let is_cast = matches!(term::parts(self.symbols.text(name)), Ok(Parts::Iri(iri))
            if str::from_utf8(iri).is_ok_and(|iri| Datatype::of(iri).is_some()));
        let unknown = &mut self.symbols.unknown_functions;
        if !is_cast && unknown.len() < MAX_UNKNOWN_FUNCTIONS && !unknown.contains(&name) {
            unknown.push(name);
        }
    }

    /// Fails on a constant regular expression that is not valid. Left to run, it would be an error
    /// for every row, and a filter would hide that as an empty answer.
    pub(super) fn check_pattern(
        &self,
        function: Function,
        arguments: &[Expr],
        at: usize,
    ) -> Result<()> {
        let (pattern, flags) = match (function, arguments) {
            (Function::Regex, [_, pattern, flags @ ..])
            | (Function::Replace, [_, pattern, _, flags @ ..]) => (pattern, flags.first()),
            _ => return Ok(()),
        };
        let string = |expr: &Expr| match *expr {
            Expr::Constant(constant) => match term::parts(self.symbols.text(constant)) {
                Ok(Parts::Simple(value)) => term::unescape(value).ok(),
                _ => None,
            },
            _ => None,
        };
        let (Some(pattern), Some(flags)) = (string(pattern), flags.map_or(Some("".into()), string))
        else {
            return Ok(());
        };
        let Some(flaw) = regex_flaw(&pattern, &flags) else { return Ok(()) };
        let ((line, column), flaw) = (self.tokens.place(at), error::printable(flaw.chars()));
        Err(Error::Evaluation(format!(
            "the regular expression {} at line {line}, column {column} is not valid: {flaw}",
            excerpt(&pattern)
        )))
    }
}
