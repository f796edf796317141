//! Refusing text that the parser could not survive, before it sees it.
//!
//! The parser recurses on brackets, builds a tree as deep as a chain of operators is long, and
//! parses the arguments of some constructs twice. One pass over the tokens bounds all three.

use std::borrow::Cow;

use foldhash::HashMap;
use memchr::{memchr, memchr2};

use crate::rdf::{Error, Result, stack};

/// The longest query or update.
pub const MAX_QUERY_BYTES: usize = 16 << 20;
/// How deep brackets may nest, and how long a chain of `OPTIONAL`, `BIND` or arithmetic may be.
pub const MAX_QUERY_DEPTH: usize = 256;
pub const MAX_VARIABLES: usize = 4096;
pub const MAX_BGP_PATTERNS: usize = 1024;
/// Operators and groups.
const MAX_LINKS: usize = 100_000;
/// Tokens that are parsed again, beyond one for each byte of the text.
const MAX_REPARSED: u64 = 300_000;

pub fn over(what: &str, limit: usize) -> Error {
    Error::Limit(format!("the query is past the limit of {limit} {what}"))
}

pub fn check_size(text: &str) -> Result<()> {
    if text.len() > MAX_QUERY_BYTES { Err(over("bytes", MAX_QUERY_BYTES)) } else { Ok(()) }
}

#[derive(Clone, Copy)]
struct Frame {
    /// Whether this bracket holds an expression, where `<` after an operand compares.
    expression: bool,
    /// Whether a `(` opened directly inside it starts one: for a while, or from here on.
    constraint: bool,
    clause: bool,
    /// How often the parser reads each token inside it.
    reads: u64,
}

#[derive(Default)]
struct Scan<'a> {
    deepest: usize,
    links: usize,
    reparsed: u64,
    /// Each with the number of others that appear before it.
    variables: HashMap<&'a [u8], usize>,
    after_operand: bool,
    after_iri: bool,
    /// How many times over the next bracket will be parsed.
    repeats: u64,
}

/// What the pass learns that the parser needs, or loses.
pub struct Outline<'a> {
    /// Whether parsing needs a deep stack.
    pub is_deep: bool,
    /// The text with `TRUE` and `FALSE` in lower case, the only one that the parser knows.
    pub text: Cow<'a, str>,
    /// For `SELECT *`, each variable's place in the order of appearance.
    pub star_order: Option<HashMap<&'a [u8], usize>>,
}

/// Checks the limits.
pub fn check(text: &str) -> Result<Outline<'_>> {
    check_size(text)?;
    let (mut lowered, mut is_star) = (Cow::Borrowed(text), false);
    let mut scan = Scan { repeats: 1, ..Scan::default() };
    let mut frame = Frame { expression: false, constraint: false, clause: true, reads: 1 };
    let mut outer = Vec::new();
    let mut rest = text.as_bytes();
    while let Some(&first) = rest.first() {
        let mut len = 1;
        match first {
            b' ' | b'\t' | b'\r' | b'\n' => {}
            b'#' => len = memchr2(b'\n', b'\r', rest).unwrap_or(rest.len()),
            b'(' | b'[' | b'{' => {
                let expression =
                    first == b'(' && (frame.expression || frame.constraint || frame.clause);
                outer.push(Frame { constraint: false, ..frame });
                let reads = frame.reads.saturating_mul(match (frame.expression, expression) {
                    (false, false) => 1,
                    // A call by IRI that starts a constraint is tried again as an aggregate.
                    (false, true) if scan.after_iri => 2,
                    _ => scan.repeats,
                });
                frame = Frame { expression, constraint: false, clause: false, reads };
                scan.links += usize::from(first == b'{');
                (scan.deepest, scan.after_operand, scan.repeats) =
                    (scan.deepest.max(outer.len()), false, 1);
            }
            b')' | b']' | b'}' => {
                frame = outer.pop().unwrap_or(frame);
                (scan.after_operand, scan.repeats) = (true, 1);
            }
            _ => {
                is_star |= first == b'*' && outer.is_empty();
                len = scan.token(rest, &mut frame);
                scan.after_iri = first == b'<' || rest[..len].contains(&b':');
                let at = text.len() - rest.len();
                if is_capital_boolean(text.as_bytes(), at, len) {
                    lowered.to_mut()[at..at + len].make_ascii_lowercase();
                }
            }
        }
        scan.reparsed = scan.reparsed.saturating_add(frame.reads - 1);
        scan.within_limits(text.len())?;
        rest = &rest[len..];
    }
    let is_deep = scan.deepest > stack::shallow(16) || scan.links > stack::shallow(256);
    Ok(Outline { is_deep, text: lowered, star_order: is_star.then_some(scan.variables) })
}

/// A word that a dot or a hyphen joins to another is part of a name or a language tag.
fn is_capital_boolean(text: &[u8], at: usize, len: usize) -> bool {
    let word = &text[at..at + len];
    (word.eq_ignore_ascii_case(b"true") || word.eq_ignore_ascii_case(b"false"))
        && word.iter().any(u8::is_ascii_uppercase)
        && !matches!(text[..at], [.., b'.' | b'-'])
        && !matches!(text[at + len..], [b'.' | b'-', next, ..] if is_name(next) || b".-:".contains(&next))
}

impl<'a> Scan<'a> {
    fn within_limits(&self, text_len: usize) -> Result<()> {
        if self.deepest > MAX_QUERY_DEPTH {
            Err(over("levels of nesting", MAX_QUERY_DEPTH))
        } else if self.links > MAX_LINKS {
            Err(over("operators and groups", MAX_LINKS))
        } else if self.variables.len() > MAX_VARIABLES {
            Err(over("variables", MAX_VARIABLES))
        } else if self.reparsed > MAX_REPARSED + text_len as u64 {
            let nested = "`!`, REGEX, REPLACE, SUBSTR, GROUP_CONCAT or casts";
            Err(Error::Limit(format!("the query nests {nested} too deeply to be parsed in time")))
        } else {
            Ok(())
        }
    }

    /// Takes a token that is no bracket, and returns its length.
    fn token(&mut self, rest: &'a [u8], frame: &mut Frame) -> usize {
        let compares = frame.expression && self.after_operand;
        self.after_operand = true;
        match rest {
            [b'"' | b'\'', ..] => string_len(rest),
            // `<<(` opens a triple term, which the parser descends into before it refuses it.
            [b'<', b'<', ..] => {
                self.links += MAX_LINKS / MAX_QUERY_DEPTH;
                self.after_operand = false;
                2
            }
            [b'<', ..] if !compares => memchr(b'>', rest).map_or(rest.len(), |end| end + 1),
            [b'?' | b'$', name @ ..] if name.first().is_some_and(|&b| is_name(b)) => {
                let name = &name[..name.iter().take_while(|&&b| is_name(b)).count()];
                let earlier = self.variables.len();
                self.variables.entry(name).or_insert(earlier);
                name.len() + 1
            }
            [first, ..] if is_name(*first) || matches!(first, b':' | b'@') => {
                self.word(rest, frame)
            }
            [b'^', b'^', ..] => {
                self.after_operand = false;
                2
            }
            _ => {
                let arithmetic = frame.expression && matches!(rest[0], b'+' | b'-' | b'*');
                let doubled =
                    matches!(rest, [b'|', b'|', ..] | [b'&', b'&', ..] | [b'!', b'=', ..]);
                self.links += usize::from(arithmetic || b"|&/!^?".contains(&rest[0]));
                self.repeats =
                    if rest[0] == b'!' && !doubled { self.repeats.saturating_mul(2) } else { 1 };
                if self.repeats > 4 {
                    self.reparsed = self.reparsed.saturating_add(self.repeats);
                }
                // A number may end in its point.
                self.after_operand = compares && rest[0] == b'.';
                1 + usize::from(doubled)
            }
        }
    }

    /// Takes a keyword, a number, a language tag or a prefixed name.
    fn word(&mut self, rest: &[u8], frame: &mut Frame) -> usize {
        let (mut len, mut named) = (1, rest[0] == b':');
        while let Some(&b) = rest.get(len) {
            named |= b == b':';
            match b {
                b'\\' if named => len += 2,
                b'-' | b'%' if named => len += 1,
                _ if is_name(b) || b == b':' => len += 1,
                _ => break,
            }
        }
        let word = &rest[..len.min(rest.len())];
        // The parser needs no space between a keyword and its neighbours.
        let has = |keywords: &[&str]| {
            let head = word.split(|&b| b == b':').next().unwrap_or(word);
            keywords
                .iter()
                .any(|k| head.windows(k.len()).any(|part| part.eq_ignore_ascii_case(k.as_bytes())))
        };
        if frame.expression && has(&["DISTINCT"]) {
            self.after_operand = false;
        }
        if has(&["REGEX", "REPLACE", "SUBSTR", "GROUP_CONCAT"]) {
            self.repeats = self.repeats.saturating_mul(2);
        }
        if has(&["FILTER", "BIND"]) {
            frame.constraint = true;
            self.links += 1;
        }
        frame.clause = (frame.clause || has(&["SELECT"])) && !has(&["VALUES"]);
        word.len()
    }
}

fn is_name(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_' || !byte.is_ascii()
}

fn string_len(rest: &[u8]) -> usize {
    let long = [rest[0]; 3];
    let quote = if rest.starts_with(&long) { &long[..] } else { &long[..1] };
    let mut at = quote.len();
    while let Some(skipped) = rest.get(at..).and_then(|tail| memchr2(rest[0], b'\\', tail)) {
        at += skipped;
        if rest[at..].starts_with(quote) {
            return at + quote.len();
        }
        at += if rest[at] == b'\\' { 2 } else { 1 };
    }
    rest.len()
}
