//! XPath's regular expressions, translated for `fancy-regex`. That crate matches in linear time
//! unless the pattern has a back-reference.

use std::fmt::Write;

use fancy_regex::RegexBuilder;

use super::{Eval, Fail};
use crate::rdf::Error;

/// The most that one compiled pattern may take. `\w{1,500}` fits.
pub const MAX_COMPILED_BYTES: usize = 32 << 20;
/// `fancy-regex` allows 64 levels, and the translation adds a few.
const MAX_NESTING: usize = 56;

const NAME_START: &str = r":A-Z_a-z\x{C0}-\x{D6}\x{D8}-\x{F6}\x{F8}-\x{2FF}\x{370}-\x{37D}\x{37F}-\x{1FFF}\x{200C}\x{200D}\x{2070}-\x{218F}\x{2C00}-\x{2FEF}\x{3001}-\x{D7FF}\x{F900}-\x{FDCF}\x{FDF0}-\x{FFFD}\x{10000}-\x{EFFFF}";
const NAME_REST: &str = r"\x{2D}.0-9\x{B7}\x{300}-\x{36F}\x{203F}\x{2040}";
const CATEGORIES: &str = "L Lu Ll Lt Lm Lo M Mn Mc Me N Nd Nl No P Pc Pd Ps Pe Pi Pf Po Z Zs Zl Zp S Sm Sc Sk So C Cc Cf Co Cn";

pub struct Regex {
    compiled: fancy_regex::Regex,
    groups: usize,
    /// The flag `q`: the pattern and any replacement are plain text.
    quoted: bool,
}

#[cold]
fn past_limit(cause: impl std::fmt::Display) -> Fail {
    Error::Limit(format!("a regular expression is too complex: {cause}")).into()
}

impl Regex {
    pub fn new(pattern: &str, flags: &str, most_bytes: usize) -> Eval<Regex> {
        if !flags.chars().all(|flag| "smixq".contains(flag)) {
            return Err(Fail::Type);
        }
        let quoted = flags.contains('q');
        let spaceless = (flags.contains('x') && !quoted).then(|| without_spaces(pattern));
        let mut translator = Translator {
            rest: spaceless.as_deref().unwrap_or(pattern),
            out: String::from(if flags.contains('i') { "(?i)" } else { "" }),
            flags,
            closed: Vec::new(),
        };
        if quoted {
            pattern.chars().for_each(|c| translator.literal(c));
        } else if translator.branches(0)?.is_some() {
            return Err(Fail::Type);
        }
        let compiled = RegexBuilder::new(&translator.out).delegate_size_limit(most_bytes).build();
        Ok(Regex {
            compiled: compiled.map_err(past_limit)?,
            groups: translator.closed.len(),
            quoted,
        })
    }

    pub fn is_match(&self, text: &str) -> Eval<bool> {
        self.compiled.is_match(text).map_err(past_limit)
    }

    /// `check` hears of the result's length as it grows.
    pub fn replace(
        &self,
        text: &str,
        with: &str,
        check: impl Fn(usize) -> Eval<()>,
    ) -> Eval<String> {
        if self.is_match("")? {
            return Err(Fail::Type);
        }
        let (pieces, mut out, mut end) = (self.pieces(with)?, String::new(), 0);
        for captures in self.compiled.captures_iter(text) {
            let captures = captures.map_err(past_limit)?;
            let whole = captures.get(0).ok_or(Fail::Type)?;
            out.push_str(&text[end..whole.start()]);
            end = whole.end();
            for &(plain, group) in &pieces {
                out.push_str(plain);
                out.extend(group.and_then(|group| captures.get(group)).map(|found| found.as_str()));
                check(out.len())?;
            }
        }
        Ok(out + &text[end..])
    }

    /// A replacement, as runs of plain text that are each followed by a group or by nothing.
    fn pieces<'a>(&self, mut rest: &'a str) -> Eval<Vec<(&'a str, Option<usize>)>> {
        let mut pieces = Vec::new();
        while let Some(at) = rest.find(['\\', '$']).filter(|_| !self.quoted) {
            let (plain, tail) = (&rest[..at], &rest[at + 1..]);
            if rest[at..].starts_with('$') {
                let (group, len) = group_number(tail, self.groups.max(9)).ok_or(Fail::Type)?;
                pieces.push((plain, Some(group)));
                rest = &tail[len..];
            } else if tail.starts_with(['\\', '$']) {
                pieces.extend([(plain, None), (&tail[..1], None)]);
                rest = &tail[1..];
            } else {
                return Err(Fail::Type);
            }
        }
        pieces.push((rest, None));
        Ok(pieces)
    }
}

/// The longest number up to `most` that starts `text`, and its length.
fn group_number(text: &str, most: usize) -> Option<(usize, usize)> {
    let (mut number, mut len) = (0, 0);
    for digit in text.bytes().take_while(u8::is_ascii_digit).map(|b| usize::from(b - b'0')) {
        if number * 10 + digit > most {
            break;
        }
        (number, len) = (number * 10 + digit, len + 1);
    }
    (len > 0).then_some((number, len))
}

/// The flag `x` drops white space, except in a class.
fn without_spaces(pattern: &str) -> String {
    let (mut depth, mut escaped) = (0_usize, false);
    let keep = |&c: &char| {
        if depth == 0 && matches!(c, ' ' | '\t' | '\n' | '\r') {
            return false;
        }
        match (c, escaped) {
            ('[', false) => depth += 1,
            (']', false) => depth = depth.saturating_sub(1),
            _ => {}
        }
        escaped = c == '\\' && !escaped;
        true
    };
    pattern.chars().filter(keep).collect()
}

/// The range of a Unicode block, by its name without spaces.
fn block(name: &str) -> Option<String> {
    // XML Schema 1.0 has these from Unicode 3.1.
    let name = match name {
        "Greek" => "GreekandCoptic",
        "CombiningMarksforSymbols" => "CombiningDiacriticalMarksforSymbols",
        "PrivateUse" => "PrivateUseArea",
        name => name,
    };
    // Every block starts at a multiple of 16.
    let mut at = 0;
    while at <= u32::from(char::MAX) {
        let found = char::from_u32(at).and_then(unicode_blocks::find_unicode_block);
        if let Some(block) = found.filter(|block| block.name().replace(' ', "") == name) {
            return Some(format!(r"\x{{{:X}}}-\x{{{:X}}}", block.start(), block.end()));
        }
        at = found.map_or(at + 16, |block| block.end() + 1);
    }
    None
}

enum Escape {
    Char(char),
    Class(String),
}

struct Translator<'a> {
    rest: &'a str,
    out: String,
    flags: &'a str,
    /// For each group that has been opened, whether it has been closed.
    closed: Vec<bool>,
}

impl Translator<'_> {
    fn next(&mut self) -> Option<char> {
        let c = self.rest.chars().next()?;
        self.rest = &self.rest[c.len_utf8()..];
        Some(c)
    }

    fn eat(&mut self, prefix: &str) -> bool {
        self.rest.strip_prefix(prefix).map(|rest| self.rest = rest).is_some()
    }

    /// Takes a `}`, and returns what came before it.
    fn braced(&mut self) -> Eval<String> {
        let (inside, rest) = self.rest.split_once('}').ok_or(Fail::Type)?;
        self.rest = rest;
        Ok(inside.into())
    }

    fn literal(&mut self, c: char) {
        if c.is_ascii_alphanumeric() {
            self.out.push(c);
        } else {
            let _ = write!(self.out, r"\x{{{:X}}}", u32::from(c));
        }
    }

    /// Reads up to the end or to a `)`, and returns which.
    fn branches(&mut self, depth: usize) -> Eval<Option<char>> {
        loop {
            let start = self.out.len();
            match self.next() {
                end @ (None | Some(')')) => return Ok(end),
                Some('|') => self.out.push('|'),
                Some(first) => {
                    self.atom(first, depth)?;
                    self.quantifier(start)?;
                }
            }
        }
    }

    fn atom(&mut self, first: char, depth: usize) -> Eval<()> {
        let has = |flag| self.flags.contains(flag);
        match first {
            '.' => self.out.push_str(if has('s') { "(?s:.)" } else { r"[^\n\r]" }),
            '^' => self.out.push_str(if has('m') { "(?m:^)" } else { "^" }),
            '$' => self.out.push_str(if has('m') { "(?m:$)" } else { "$" }),
            '(' => self.group(depth + 1)?,
            '[' => self.class(depth + 1)?,
            '\\' if self.rest.starts_with(|c| matches!(c, '1'..='9')) => {
                let (group, len) = group_number(self.rest, self.closed.len()).ok_or(Fail::Type)?;
                self.rest = &self.rest[len..];
                if !self.closed[group - 1] {
                    return Err(Fail::Type);
                }
                // A group that took no part matches the empty string.
                let _ = write!(self.out, r"(?:(?({group})\k<{group}>|))");
            }
            '\\' => match self.escape()? {
                Escape::Char(c) => self.literal(c),
                // The flag `i` does not widen these.
                Escape::Class(class) => self.out.extend(["(?-i:", &class, ")"]),
            },
            '?' | '*' | '+' | '{' | '}' | ']' => return Err(Fail::Type),
            c => self.literal(c),
        }
        Ok(())
    }

    fn group(&mut self, depth: usize) -> Eval<()> {
        if depth > MAX_NESTING {
            return Err(past_limit(format_args!("it nests more than {MAX_NESTING} deep")));
        }
        let number = (!self.eat("?:")).then_some(self.closed.len());
        self.closed.extend(number.map(|_| false));
        self.out.push_str(if number.is_some() { "(" } else { "(?:" });
        self.branches(depth)?.ok_or(Fail::Type)?;
        self.out.push(')');
        if let Some(number) = number {
            self.closed[number] = true;
        }
        Ok(())
    }

    /// Reads a quantifier, if one follows the atom that was written from `start` on.
    fn quantifier(&mut self, start: usize) -> Eval<()> {
        if !self.rest.starts_with(['?', '*', '+', '{']) {
            return Ok(());
        }
        let (text, optional) = match self.next() {
            Some('{') => {
                let counts = self.braced()?;
                let (least, most) = counts.split_once(',').unwrap_or((&counts, ""));
                let count = |text: &str| match text.bytes().all(|b| b.is_ascii_digit()) {
                    true if !text.is_empty() => text.parse::<u32>().map_err(past_limit),
                    _ => Err(Fail::Type),
                };
                if !most.is_empty() && count(most)? < count(least)? {
                    return Err(Fail::Type);
                }
                (format!("{{{counts}}}"), count(least)? == 0)
            }
            sign => (String::from_iter(sign), sign != Some('+')),
        };
        let reluctant = if self.eat("?") { "?" } else { "" };
        // What has no width cannot be repeated there.
        if !matches!(&self.out[start..], "^" | "$" | "(?m:^)" | "(?m:$)" | "(?:)") {
            self.out.extend([&text, reluctant]);
        } else if optional {
            self.out.truncate(start);
        }
        Ok(())
    }

    /// Reads what follows a `[`.
    fn class(&mut self, depth: usize) -> Eval<()> {
        if depth > MAX_NESTING {
            return Err(past_limit(format_args!("it nests more than {MAX_NESTING} deep")));
        }
        let opening = if self.eat("^") { "[[^" } else { "[[" };
        self.out.push_str(opening);
        loop {
            match self.member()? {
                Escape::Class(class) => self.out.push_str(&class),
                Escape::Char(low) => {
                    self.literal(low);
                    if !self.rest.starts_with("-]") && !self.rest.starts_with("-[") && self.eat("-")
                    {
                        let Escape::Char(high) = self.member()? else { return Err(Fail::Type) };
                        if high < low {
                            return Err(Fail::Type);
                        }
                        self.out.push('-');
                        self.literal(high);
                    }
                }
            }
            if self.eat("-[") {
                self.out.push_str("]--");
                self.class(depth + 1)?;
                self.out.push(']');
                return if self.eat("]") { Ok(()) } else { Err(Fail::Type) };
            } else if self.eat("]") {
                self.out.push_str("]]");
                return Ok(());
            }
        }
    }

    fn member(&mut self) -> Eval<Escape> {
        match self.next() {
            None | Some('[' | ']') => Err(Fail::Type),
            Some('\\') => self.escape(),
            Some(c) => Ok(Escape::Char(c)),
        }
    }

    /// Reads what follows a `\`.
    fn escape(&mut self) -> Eval<Escape> {
        let letter = self.next().ok_or(Fail::Type)?;
        let members = match letter {
            'n' => return Ok(Escape::Char('\n')),
            'r' => return Ok(Escape::Char('\r')),
            't' => return Ok(Escape::Char('\t')),
            _ if r"\|.?*+(){}-[]^$".contains(letter) => return Ok(Escape::Char(letter)),
            's' | 'S' => r"\x{20}\t\n\r".into(),
            'd' | 'D' => r"\p{Nd}".into(),
            'w' | 'W' => r"\p{L}\p{M}\p{N}\p{S}".into(),
            'i' | 'I' => NAME_START.into(),
            'c' | 'C' => [NAME_START, NAME_REST].concat(),
            'p' | 'P' if self.eat("{") => match self.braced()? {
                name if CATEGORIES.split(' ').any(|known| known == name) => {
                    format!(r"\p{{gc={name}}}")
                }
                name => name.strip_prefix("Is").and_then(block).ok_or(Fail::Type)?,
            },
            _ => return Err(Fail::Type),
        };
        Ok(Escape::Class(format!("[{}{members}]", if letter.is_uppercase() { "^" } else { "" })))
    }
}
