//! A cursor over the tokens of a text, which words the errors for unexpected ones.

use super::error;
use super::lexer::{Lexer, Token, skip_space};
use crate::rdf::{Error, Result};

/// How much of an unexpected token a message quotes.
const QUOTED: usize = 40;

pub struct Tokens<'a> {
    text: &'a str,
    lexer: Lexer,
    token: Token<'a>,
    start: usize,
    end: usize,
    previous_end: usize,
}

impl<'a> Tokens<'a> {
    pub fn new(text: &'a str) -> Result<Tokens<'a>> {
        let (lexer, token) = (Lexer::default(), Token::End);
        let mut tokens = Tokens { text, lexer, token, start: 0, end: 0, previous_end: 0 };
        tokens.advance()?;
        Ok(tokens)
    }

    pub fn peek(&self) -> Token<'a> {
        self.token
    }

    /// The offset of the current token.
    pub fn start(&self) -> usize {
        self.start
    }

    pub fn advance(&mut self) -> Result<()> {
        self.previous_end = self.end;
        self.start = skip_space(self.text.as_bytes(), self.end);
        let (token, len) = (self.lexer.token(self.text, self.start))
            .map_err(|flaw| self.error_at(self.start, flaw))?;
        (self.token, self.end) = (token, self.start + len);
        Ok(())
    }

    /// After an operand, the sign of `-1` is an operator.
    pub fn expect_operator(&mut self) {
        if !matches!(self.token, Token::Number(number, _) if number.starts_with(['+', '-'])) {
            return;
        }
        self.end = self.start + 1;
        self.token = Token::Symbol(&self.text[self.start..self.end]);
    }

    /// Whether the current token is this symbol, or this keyword in any case.
    #[inline]
    pub fn is(&self, wanted: &str) -> bool {
        match self.token {
            Token::Symbol(symbol) => symbol == wanted,
            Token::Word(word) => word.eq_ignore_ascii_case(wanted),
            _ => false,
        }
    }

    #[inline]
    pub fn eat(&mut self, wanted: &str) -> Result<bool> {
        if self.is(wanted) { self.advance().map(|()| true) } else { Ok(false) }
    }

    pub fn expect(&mut self, wanted: &str) -> Result<()> {
        if self.eat(wanted)? { Ok(()) } else { Err(self.expected(&format!("`{wanted}`"))) }
    }

    /// Takes the bracket that matches the one at offset `opened`.
    pub fn close(&mut self, bracket: &str, opened: usize) -> Result<()> {
        if self.eat(bracket)? {
            return Ok(());
        }
        let ((line, column), open) = (self.place(opened), &self.text[opened..=opened]);
        Err(self.expected(&format!(
            "`{bracket}` to close the `{open}` of line {line}, column {column}"
        )))
    }

    /// The line and the column of an offset.
    pub fn place(&self, offset: usize) -> (usize, usize) {
        let (line, column, _) = error::place(self.text, offset);
        (line, column)
    }

    pub fn error_at(&self, offset: usize, cause: &str) -> Error {
        error::syntax(self.text, offset, cause)
    }

    pub fn error(&self, cause: &str) -> Error {
        self.error_at(self.start, cause)
    }

    #[cold]
    pub fn expected(&self, what: &str) -> Error {
        if self.token == Token::End {
            return self
                .error_at(self.previous_end, &format!("expected {what}, but the text ends"));
        }
        let found: String = self.text[self.start..self.end].chars().take(QUOTED).collect();
        let hint = match self.token {
            Token::Symbol("<") => {
                "; an IRI must end with `>`, and cannot hold spaces or any of <\"{}|^`"
            }
            _ => "",
        };
        self.error(&format!("expected {what}, but found `{found}`{hint}"))
    }
}
