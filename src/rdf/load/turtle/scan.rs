//! One token of Turtle, from the bytes that it starts with.
//!
//! Text that is no token becomes a bad one, cut so that a lenient load finds what follows it.

use memchr::{memchr, memchr2};

use crate::input::excerpt;
use crate::rdf::load::statements::rdf_12;
use crate::rdf::xml::{is_name_char, is_name_start};

/// Each but punctuation comes with a text, in which escapes have been undone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Iri,
    /// The text is the prefix, a colon and the local name.
    PrefixedName,
    Blank,
    String,
    /// A language tag or a directive, without its `@`.
    At,
    /// `a`, `true`, `PREFIX` and the like.
    Word,
    Integer,
    Decimal,
    Double,
    /// `^` stands for `^^`.
    Punctuation(u8),
    /// The text says what is wrong.
    Bad,
    End,
}

/// A kind and a length in bytes.
type Token = (Kind, usize);

pub struct Scanner<'a> {
    /// Not empty, and not starting with space.
    pub input: &'a [u8],
    pub is_all: bool,
    /// Whether a string that runs straight into a word should be taken for an unclosed quote that
    /// has paired with the start of the next string.
    pub suspects_quotes: bool,
    pub text: &'a mut String,
}

impl Scanner<'_> {
    /// `None` if the token's closing mark may yet come. The caller must also read on and try
    /// again if a token ends at or near the end of the input.
    pub fn token(&mut self) -> Option<Token> {
        self.text.clear();
        Some(match *self.input {
            [b'<', b'<', ..] | [b'>', b'>', ..] => self.bad(2, &rdf_12("a triple in << >>")),
            [b'{', b'|', ..] | [b'|', b'}', ..] => self.bad(2, &rdf_12("an annotation in {| |}")),
            [b'~', ..] => self.bad(1, &rdf_12("a reifier after ~")),
            [b'<', ..] => self.iri()?,
            [quote @ (b'"' | b'\''), ..] => self.string(quote)?,
            [b'^', b'^', ..] => (Kind::Punctuation(b'^'), 2),
            [b'0'..=b'9' | b'+' | b'-', ..] | [b'.', b'0'..=b'9', ..] => self.number(),
            [mark @ (b'.' | b';' | b',' | b'[' | b']' | b'(' | b')' | b'{' | b'}'), ..] => {
                (Kind::Punctuation(mark), 1)
            }
            [b'@', ..] => {
                let len = self.run(1, |b| b.is_ascii_alphanumeric() || b == b'-' || b == b'_');
                self.text.extend(self.input[1..len].iter().copied().map(char::from));
                (Kind::At, len)
            }
            _ => self.name(),
        })
    }

    /// Where the bytes that `accept` takes, from `from` on, end.
    fn run(&self, from: usize, accept: impl Fn(u8) -> bool) -> usize {
        from + self.input[from..].iter().take_while(|&&byte| accept(byte)).count()
    }

    fn bad(&mut self, len: usize, cause: &str) -> Token {
        cause.clone_into(self.text);
        (Kind::Bad, len)
    }

    fn unexpected(&mut self) -> Token {
        let len = self.run(1, |b| !b.is_ascii_whitespace() && !b";,[](){}".contains(&b));
        let len = len - usize::from(len > 1 && self.input[len - 1] == b'.');
        let text = excerpt(&String::from_utf8_lossy(&self.input[..len]));
        self.bad(len, &format!("{text} is not a term"))
    }

    /// The token whose text is `input[from..to]` with its escapes undone.
    fn decoded(&mut self, token: Token, from: usize, to: usize) -> Token {
        let Ok(raw) = str::from_utf8(&self.input[from..to]) else {
            return self.bad(token.1, "the text is not UTF-8");
        };
        match unescape(raw, token.0, self.text) {
            Ok(()) => token,
            Err(rest) => {
                let escape: String =
                    rest.chars().take_while(|c| !c.is_whitespace()).take(10).collect();
                self.bad(token.1, &format!("bad escape at \\{escape}"))
            }
        }
    }

    fn iri(&mut self) -> Option<Token> {
        let end = self.run(1, |b| !matches!(b, b'>' | b'<' | b'\n' | b'\r'));
        Some(match self.input.get(end) {
            Some(b'>') => self.decoded((Kind::Iri, end + 1), 1, end),
            None if !self.is_all => return None,
            _ => self.bad(self.run(1, |b| !b.is_ascii_whitespace()), "this IRI has no closing '>'"),
        })
    }

    fn string(&mut self, quote: u8) -> Option<Token> {
        let marks = if self.input.starts_with(&[quote; 3]) { 3 } else { 1 };
        let mut at = marks;
        let end = loop {
            let rest = self.input.get(at..).unwrap_or_default();
            let next = memchr2(quote, b'\\', rest);
            if marks == 1 && memchr2(b'\n', b'\r', &rest[..next.unwrap_or(rest.len())]).is_some() {
                break None;
            }
            match next {
                None if self.is_all => break None,
                None => return None,
                Some(next) if rest[next] == b'\\' => at += next + 2,
                Some(next) if rest[next..].starts_with(&[quote; 3][..marks]) => {
                    break Some(at + next);
                }
                Some(next) => at += next + 1,
            }
        };
        let runs_into_word =
            |end| self.input.get(end + marks).is_some_and(u8::is_ascii_alphanumeric);
        Some(match end.filter(|&end| !(self.suspects_quotes && runs_into_word(end))) {
            Some(end) => self.decoded((Kind::String, end + marks), marks, end),
            None => self.bad(self.unclosed_len(marks), "this string has no closing quote"),
        })
    }

    /// An unclosed string is taken to end at the first mark that could end an object.
    fn unclosed_len(&self, from: usize) -> usize {
        let ends_here = |&at: &usize| match self.input[at] {
            b'\n' | b'\r' | b'{' | b'}' => true,
            b'.' | b';' | b',' | b']' => self.input.get(at + 1).is_none_or(u8::is_ascii_whitespace),
            _ => false,
        };
        (from..self.input.len()).find(ends_here).unwrap_or(self.input.len())
    }

    fn number(&mut self) -> Token {
        let digits = |from| self.run(from, |b| b.is_ascii_digit());
        let signed = |at: usize| at + usize::from(matches!(self.input.get(at), Some(b'+' | b'-')));
        let whole = digits(signed(0));
        let point = if self.input.get(whole) == Some(&b'.') { digits(whole + 1) } else { whole };
        let has_fraction = point > whole + 1;
        let exponent =
            matches!(self.input.get(point), Some(b'e' | b'E')).then(|| signed(point + 1));
        let token = match exponent.filter(|&start| digits(start) > start) {
            _ if whole == signed(0) && !has_fraction => return self.unexpected(),
            Some(start) => (Kind::Double, digits(start)),
            None if has_fraction => (Kind::Decimal, point),
            None => (Kind::Integer, whole),
        };
        self.decoded(token, 0, token.1)
    }

    /// Where a name that starts at `from` ends. It may hold dots, but does not end in one.
    fn name_end(&self, from: usize, is_local: bool) -> usize {
        let (mut at, mut end) = (from, from);
        while let Some(&byte) = self.input.get(at) {
            at += match byte {
                b'.' | b'-' if at == from => break,
                b'.' | b'-' | b'_' | 0x80.. => 1,
                b':' | b'%' if is_local => 1,
                b'\\' if is_local && at + 1 < self.input.len() => 2,
                _ if byte.is_ascii_alphanumeric() => 1,
                _ => break,
            };
            end = if byte == b'.' { end } else { at };
        }
        end
    }

    fn name(&mut self) -> Token {
        let word = self.name_end(0, false);
        let (token, from) = match self.input {
            [b'_', b':', ..] => ((Kind::Blank, self.name_end(2, false)), 2),
            input if input.get(word) == Some(&b':') => {
                ((Kind::PrefixedName, self.name_end(word + 1, true)), 0)
            }
            _ => ((Kind::Word, word), 0),
        };
        let raw = str::from_utf8(&self.input[from..token.1]).unwrap_or_default();
        let is_valid = match raw.split_once(':') {
            Some((prefix, local)) => {
                !prefix.starts_with('_') && is_valid_name(prefix) && is_valid_name(local)
            }
            None => !raw.is_empty() && is_valid_name(raw),
        };
        if is_valid { self.decoded(token, from, token.1) } else { self.unexpected() }
    }
}

/// Checks what [`Scanner::name_end`] has not: the characters beyond ASCII, and the `%` escapes.
fn is_valid_name(name: &str) -> bool {
    let bytes = name.as_bytes();
    let has_digits = |at: usize| {
        bytes.get(at + 1..at + 3).is_some_and(|hex| hex.iter().all(u8::is_ascii_hexdigit))
    };
    name.chars().next().is_none_or(|c| c.is_ascii() || is_name_start(c))
        && name.chars().all(|c| c.is_ascii() || is_name_char(c))
        && (0..bytes.len())
            .all(|at| bytes[at] != b'%' || bytes[..at].ends_with(b"\\") || has_digits(at))
}

/// Appends `raw` to `out`. On a bad escape it returns what follows the backslash.
fn unescape<'a>(mut raw: &'a str, kind: Kind, out: &mut String) -> Result<(), &'a str> {
    while let Some(at) = memchr(b'\\', raw.as_bytes()) {
        out.push_str(&raw[..at]);
        let rest = &raw[at + 1..];
        let code = |len: usize| {
            let hex = rest.get(1..len).filter(|hex| hex.bytes().all(|b| b.is_ascii_hexdigit()))?;
            Some((char::from_u32(u32::from_str_radix(hex, 16).ok()?)?, len))
        };
        let escape = match (kind, rest.chars().next().ok_or(rest)?) {
            (Kind::PrefixedName, c) => "_~.-!$&'()*+,;=/?#@%".contains(c).then_some((c, 1)),
            (_, 'u') => code(5),
            (_, 'U') => code(9),
            (Kind::String, c) => {
                "tbnrf\"'\\".find(c).map(|i| (char::from(b"\t\x08\n\r\x0c\"'\\"[i]), 1))
            }
            _ => None,
        };
        let (c, len) = escape.ok_or(rest)?;
        out.push(c);
        raw = &rest[len..];
    }
    out.push_str(raw);
    Ok(())
}
