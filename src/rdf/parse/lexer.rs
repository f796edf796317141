//! Cutting SPARQL text into tokens. The longest token wins.

use std::borrow::Cow;

use memchr::memchr2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Token<'a> {
    /// Without its brackets, and still escaped.
    Iri(&'a str),
    /// A prefix and a local name, which is still escaped.
    Name(&'a str, &'a str),
    Blank(&'a str),
    Var(&'a str),
    /// Without its quotes, and still escaped.
    String(&'a str),
    Language(&'a str),
    /// The spelling, and the name of its XSD type.
    Number(&'a str, &'static str),
    Word(&'a str),
    Symbol(&'a str),
    End,
}

/// What is wrong with the text at the start of a token.
pub type Flaw = &'static str;

#[derive(Default)]
pub struct Lexer {
    /// No prefixed name starts before this offset. Without it, `true-true-true…` would be searched
    /// for a colon again from each word.
    no_prefix_before: usize,
}

/// The offset of the next token at or after `at`.
pub fn skip_space(text: &[u8], mut at: usize) -> usize {
    loop {
        match text.get(at) {
            Some(b' ' | b'\t' | b'\r' | b'\n') => at += 1,
            Some(b'#') => at = memchr2(b'\n', b'\r', &text[at..]).map_or(text.len(), |n| at + n),
            _ => return at,
        }
    }
}

impl Lexer {
    /// The token that starts at `at`, and its length.
    pub fn token<'a>(&mut self, text: &'a str, at: usize) -> Result<(Token<'a>, usize), Flaw> {
        let rest = &text[at..];
        let symbol = |len| Ok((Token::Symbol(&rest[..len]), len));
        match rest.as_bytes() {
            [] => Ok((Token::End, 0)),
            [b'<', tail @ ..] => match tail.iter().position(|&b| ENDS_IRI[usize::from(b)]) {
                Some(len) if tail[len] == b'>' => Ok((Token::Iri(&rest[1..=len]), len + 2)),
                _ => symbol(if tail.first() == Some(&b'=') { 2 } else { 1 }),
            },
            [b'?' | b'$', ..] if rest[1..].starts_with(starts_label) => {
                let len = span(&rest[1..], |c| c != '-' && continues_name(c));
                Ok((Token::Var(&rest[1..=len]), len + 1))
            }
            [b'"' | b'\'', ..] => string(rest),
            [b'_', b':', ..] if rest[2..].starts_with(starts_label) => {
                let label = dotted_name(&rest[2..]).trim_end_matches('.');
                Ok((Token::Blank(label), label.len() + 2))
            }
            [b'_', b':', ..] => Err("a blank node needs a label after `_:`"),
            [b'@', b'a'..=b'z' | b'A'..=b'Z', ..] => Ok(language(rest)),
            [b'0'..=b'9', ..]
            | [b'+' | b'-' | b'.', b'0'..=b'9', ..]
            | [b'+' | b'-', b'.', b'0'..=b'9', ..] => Ok(number(rest)),
            [b'&', b'&', ..] | [b'|', b'|', ..] | [b'^', b'^', ..] | [b'!' | b'>', b'=', ..] => {
                symbol(2)
            }
            [first, ..] if b"{}()[].,;*+-/|^!=>?".contains(first) => symbol(1),
            _ if rest.starts_with(|c| c == ':' || starts_prefix(c)) => self.name(rest, at),
            _ => Err("this character cannot stand here"),
        }
    }

    fn name<'a>(&mut self, rest: &'a str, at: usize) -> Result<(Token<'a>, usize), Flaw> {
        if at >= self.no_prefix_before {
            let prefix = dotted_name(rest);
            if let Some(tail) = rest[prefix.len()..].strip_prefix(':')
                && !prefix.ends_with('.')
            {
                let local = local_name(tail)?;
                return Ok((Token::Name(prefix, local), prefix.len() + 1 + local.len()));
            }
            self.no_prefix_before = at + prefix.len();
        }
        let mut len = span(rest, |c| c == '_' || starts_prefix(c));
        // Only the hash functions have digits in their names, so `LIMIT10` is two tokens.
        if ["MD", "SHA"].iter().any(|hash| rest[..len].eq_ignore_ascii_case(hash)) {
            len += span(&rest[len..], |c| c.is_ascii_digit());
        }
        Ok((Token::Word(&rest[..len]), len))
    }
}

/// The bytes that an IRI cannot hold.
static ENDS_IRI: [bool; 256] = {
    let (mut table, mut byte) = ([false; 256], 0_u8);
    while byte < 128 {
        table[byte as usize] =
            matches!(byte, 0..=b' ' | b'<' | b'>' | b'"' | b'{' | b'}' | b'|' | b'^' | b'`');
        byte += 1;
    }
    table
};

fn span(text: &str, allowed: impl Fn(char) -> bool) -> usize {
    text.find(|c| !allowed(c)).unwrap_or(text.len())
}

fn starts_prefix(c: char) -> bool {
    c.is_ascii_alphabetic()
        || matches!(c, '\u{c0}'..='\u{d6}' | '\u{d8}'..='\u{f6}' | '\u{f8}'..='\u{2ff}'
            | '\u{370}'..='\u{37d}' | '\u{37f}'..='\u{1fff}' | '\u{200c}'..='\u{200d}'
            | '\u{2070}'..='\u{218f}' | '\u{2c00}'..='\u{2fef}' | '\u{3001}'..='\u{d7ff}'
            | '\u{f900}'..='\u{fdcf}' | '\u{fdf0}'..='\u{fffd}' | '\u{10000}'..='\u{effff}')
}

fn starts_label(c: char) -> bool {
    c.is_ascii_digit() || c == '_' || starts_prefix(c)
}

fn continues_name(c: char) -> bool {
    starts_label(c) || matches!(c, '-' | '\u{b7}' | '\u{300}'..='\u{36f}' | '\u{203f}'..='\u{2040}')
}

fn dotted_name(text: &str) -> &str {
    &text[..span(text, |c| c == '.' || continues_name(c))]
}

fn local_name(text: &str) -> Result<&str, Flaw> {
    // `end` trails `at` over dots, with which a name cannot end.
    let (mut at, mut end) = (0, 0);
    while let Some(c) = text[at..].chars().next() {
        at += match (c, &text.as_bytes()[at + 1..]) {
            ('%', [a, b, ..]) if a.is_ascii_hexdigit() && b.is_ascii_hexdigit() => 3,
            ('%', _) => return Err("a `%` in a name needs two hexadecimal digits"),
            ('\\', [escaped, ..]) if b"_~.-!$&'()*+,;=/?#@%".contains(escaped) => 2,
            ('\\', _) => return Err("a `\\` in a name can only escape punctuation"),
            _ if c == ':' || starts_label(c) => c.len_utf8(),
            _ if at > 0 && (c == '.' || continues_name(c)) => c.len_utf8(),
            _ => break,
        };
        if c != '.' {
            end = at;
        }
    }
    Ok(&text[..end])
}

fn language(rest: &str) -> (Token<'_>, usize) {
    let mut len = 1 + span(&rest[1..], |c| c.is_ascii_alphabetic());
    while let Some(tail) = rest[len..].strip_prefix('-')
        && let part @ 1.. = span(tail, |c| c.is_ascii_alphanumeric())
    {
        len += 1 + part;
    }
    (Token::Language(&rest[1..len]), len)
}

fn number(rest: &str) -> (Token<'_>, usize) {
    let digits = |at: usize| span(&rest[at..], |c| c.is_ascii_digit());
    let signed = |at: usize| usize::from(rest[at..].starts_with(['+', '-']));
    let exponent = |at: usize| {
        let start = rest[at..].starts_with(['e', 'E']).then(|| at + 1 + signed(at + 1))?;
        (digits(start) > 0).then(|| start + digits(start))
    };
    let whole = signed(0) + digits(signed(0));
    let mantissa =
        if rest[whole..].starts_with('.') { whole + 1 + digits(whole + 1) } else { whole };
    let (len, datatype) = match exponent(mantissa) {
        Some(end) => (end, "double"),
        None if mantissa > whole + 1 => (mantissa, "decimal"),
        None => (whole, "integer"),
    };
    (Token::Number(&rest[..len], datatype), len)
}

fn string(rest: &str) -> Result<(Token<'_>, usize), Flaw> {
    let bytes = rest.as_bytes();
    let quote = &bytes[..if bytes.starts_with(&[bytes[0]; 3]) { 3 } else { 1 }];
    let mut at = quote.len();
    while let Some(skipped) = bytes.get(at..).and_then(|tail| memchr2(quote[0], b'\\', tail)) {
        at += skipped;
        if bytes[at..].starts_with(quote) {
            let body = &rest[quote.len()..at];
            if quote.len() == 1 && memchr2(b'\n', b'\r', body.as_bytes()).is_some() {
                return Err("this string is not closed on its line");
            }
            return Ok((Token::String(body), at + quote.len()));
        }
        at += if bytes[at] == b'\\' { 2 } else { 1 };
    }
    Err("this string is never closed")
}

/// The character of the `uXXXX` or `UXXXXXXXX` that starts `text`, and the text after it.
fn code_point(text: &str) -> Option<(char, &str)> {
    let len = match text.bytes().next()? {
        b'u' => 5,
        b'U' => 9,
        _ => return None,
    };
    let hex = text.get(1..len).filter(|hex| hex.bytes().all(|b| b.is_ascii_hexdigit()))?;
    Some((char::from_u32(u32::from_str_radix(hex, 16).ok()?)?, &text[len..]))
}

/// Resolves the escapes of a string, or of an IRI, which has only those for code points.
pub fn unescape(mut rest: &str, is_string: bool) -> Result<Cow<'_, str>, Flaw> {
    let mut out = String::new();
    while let Some((before, after)) = rest.split_once('\\') {
        let short = after.chars().next().and_then(|c| "tbnrf\"'\\".find(c)).filter(|_| is_string);
        let short = short.map(|n| (char::from(b"\t\x08\n\r\x0c\"'\\"[n]), &after[1..]));
        let (c, tail) = short.or_else(|| code_point(after)).ok_or(
            "this holds a `\\` that starts no valid escape; in a string, write `\\\\` for a backslash",
        )?;
        out.push_str(before);
        out.push(c);
        rest = tail;
    }
    Ok(if out.is_empty() { rest.into() } else { (out + rest).into() })
}

/// The text with its `\u` and `\U` escapes decoded, if it has any.
pub fn decode_code_points(text: &str) -> Option<String> {
    let (mut out, mut rest) = (String::new(), text);
    while let Some((before, after)) = rest.split_once('\\') {
        let (c, tail) = code_point(after).unwrap_or(('\\', after));
        out.push_str(before);
        out.push(c);
        rest = tail;
    }
    (out.len() + rest.len() < text.len()).then(|| out + rest)
}
