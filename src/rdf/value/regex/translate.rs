//! The structure of a pattern: branches, groups, quantifiers and flags.

use std::fmt::Write;

use super::classes::LINE_BREAKS;
use super::escapes::{Escape, push_char, without_quoting};

/// `fancy-regex` allows 64 levels, and the translation adds a few.
const MAX_NESTING: usize = 56;

pub enum Flaw {
    Invalid(String),
    TooComplex(String),
}

impl From<&str> for Flaw {
    fn from(cause: &str) -> Flaw {
        Flaw::Invalid(cause.into())
    }
}

pub type Step<T> = Result<T, Flaw>;

/// The capturing groups, which are numbered from 1.
#[derive(Default)]
pub struct Groups {
    /// For each group that has been opened, whether it has been closed.
    closed: Vec<bool>,
    names: foldhash::HashMap<String, usize>,
}

impl Groups {
    pub fn count(&self) -> usize {
        self.closed.len()
    }

    pub fn number_of(&self, name: &str) -> Option<usize> {
        self.names.get(name).copied()
    }
}

/// The flags that hold at one place in the pattern.
#[derive(Clone, Copy)]
struct Modes {
    ignores_case: bool,
    dot_is_any: bool,
    by_line: bool,
    /// Java's `(?x)`, which unlike XPath's flag also allows comments.
    has_comments: bool,
}

/// Whether an atom takes any text. One that does not, such as `^`, cannot be repeated.
#[derive(PartialEq)]
enum Width {
    Zero,
    Some,
}

pub struct Translator<'a> {
    pub rest: &'a str,
    pub out: String,
    modes: Modes,
    groups: Groups,
}

/// The pattern in `fancy-regex`'s syntax, and its groups.
pub fn translate(pattern: &str, flags: &str) -> Step<(String, Groups)> {
    if let Some(flag) = flags.chars().find(|&flag| !"smixq".contains(flag)) {
        return Err(Flaw::Invalid(format!("{flag:?} is not one of the flags s, m, i, x and q")));
    }
    let modes = Modes {
        ignores_case: flags.contains('i'),
        dot_is_any: flags.contains('s'),
        by_line: flags.contains('m'),
        has_comments: false,
    };
    let mut out = String::from(if modes.ignores_case { "(?i)" } else { "" });
    if flags.contains('q') {
        pattern.chars().for_each(|c| push_char(&mut out, c));
        return Ok((out, Groups::default()));
    }
    let mut pattern = without_quoting(pattern);
    if flags.contains('x') {
        pattern = without_spaces(&pattern);
    }
    let mut translator = Translator { rest: &pattern, out, modes, groups: Groups::default() };
    match translator.branches(0)? {
        Some(_) => Err("a `)` has no `(`".into()),
        None => Ok((translator.out, translator.groups)),
    }
}

/// The longest number up to `most` that starts `text`, and its length.
pub fn group_number(text: &str, most: usize) -> Option<(usize, usize)> {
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

pub fn check_depth(depth: usize) -> Step<()> {
    if depth > MAX_NESTING {
        return Err(Flaw::TooComplex(format!("it nests more than {MAX_NESTING} deep")));
    }
    Ok(())
}

impl<'a> Translator<'a> {
    pub fn next(&mut self) -> Option<char> {
        let c = self.rest.chars().next()?;
        self.rest = &self.rest[c.len_utf8()..];
        Some(c)
    }

    pub fn eat(&mut self, prefix: &str) -> bool {
        self.rest.strip_prefix(prefix).map(|rest| self.rest = rest).is_some()
    }

    /// Takes the next `end`, and returns what came before it.
    pub fn until(&mut self, end: char) -> Step<&'a str> {
        let missing = || Flaw::Invalid(format!("a `{end}` is missing"));
        let (inside, rest) = self.rest.split_once(end).ok_or_else(missing)?;
        self.rest = rest;
        Ok(inside)
    }

    pub fn skip_comments(&mut self) {
        while self.modes.has_comments {
            self.rest = self.rest.trim_ascii_start();
            let Some(comment) = self.rest.strip_prefix('#') else { return };
            self.rest = comment.split_once('\n').map_or("", |(_, rest)| rest);
        }
    }

    /// Reads up to the end or to a `)`, and returns which.
    fn branches(&mut self, depth: usize) -> Step<Option<char>> {
        loop {
            self.skip_comments();
            let start = self.out.len();
            match self.next() {
                end @ (None | Some(')')) => return Ok(end),
                Some('|') => self.out.push('|'),
                Some('(') if self.is_at_flags(')') => self.flags(')')?,
                Some(first) => {
                    let width = self.atom(first, depth)?;
                    self.quantifier(start, width)?;
                }
            }
        }
    }

    fn atom(&mut self, first: char, depth: usize) -> Step<Width> {
        let Modes { dot_is_any, by_line, .. } = self.modes;
        match first {
            '^' => return Ok(self.assertion(if by_line { "(?m:^)" } else { "^" })),
            '$' => return Ok(self.assertion(if by_line { "(?m:$)" } else { "$" })),
            '(' => return self.group(depth + 1),
            '\\' => return self.escaped_atom(),
            '.' => self.out.push_str(if dot_is_any { "(?s:.)" } else { r"[^\n\r]" }),
            '[' => self.class(depth + 1)?,
            '?' | '*' | '+' | '{' => {
                return Err(Flaw::Invalid(format!("a `{first}` has nothing to repeat")));
            }
            c => push_char(&mut self.out, c),
        }
        Ok(Width::Some)
    }

    fn assertion(&mut self, text: &str) -> Width {
        self.out.push_str(text);
        Width::Zero
    }

    /// Reads what follows a `\` outside a class.
    fn escaped_atom(&mut self) -> Step<Width> {
        let assertions = [
            ("b", r"\b"),
            ("B", r"\B"),
            ("A", r"\A"),
            ("G", r"\G"),
            ("z", r"\z"),
            ("Z", r"(?=(?:\r\n|[\n\r\x{85}\x{2028}\x{2029}])?\z)"),
        ];
        if let Some((_, text)) = assertions.into_iter().find(|(letter, _)| self.eat(letter)) {
            return Ok(self.assertion(text));
        }
        if self.eat("R") {
            self.out.extend([r"(?:\r\n|[", LINE_BREAKS, "])"]);
        } else if self.eat("k<") {
            let name = self.until('>')?;
            self.back_reference(self.groups.number_of(name))?;
        } else if self.rest.starts_with(|c| matches!(c, '1'..='9')) {
            let (group, len) = group_number(self.rest, self.groups.count()).unzip();
            self.rest = &self.rest[len.unwrap_or(0)..];
            self.back_reference(group)?;
        } else {
            match self.escape()? {
                Escape::Char(c) => push_char(&mut self.out, c),
                // The flag `i` does not widen these.
                Escape::Class(class) => self.out.extend(["(?-i:", &class, ")"]),
            }
        }
        Ok(Width::Some)
    }

    fn back_reference(&mut self, group: Option<usize>) -> Step<()> {
        let group = group.filter(|&group| self.groups.closed[group - 1]);
        let group = group.ok_or("a back-reference names no group that has ended before it")?;
        // A group that took no part matches the empty string.
        let _ = write!(self.out, r"(?:(?({group})\k<{group}>|))");
        Ok(())
    }

    /// Whether what follows a `(` is a list of flags that `end` closes, as in `(?i)` or `(?i:`.
    fn is_at_flags(&self, end: char) -> bool {
        let is_flag = |c: char| c.is_ascii_alphabetic() || c == '-';
        self.rest
            .strip_prefix('?')
            .is_some_and(|rest| rest.trim_start_matches(is_flag).starts_with(end))
    }

    fn flags(&mut self, end: char) -> Step<()> {
        let (before, mut on) = (self.modes, true);
        for flag in self.until(end)?[1..].chars() {
            match flag {
                '-' => on = false,
                'i' => self.modes.ignores_case = on,
                's' => self.modes.dot_is_any = on,
                'm' => self.modes.by_line = on,
                'x' => self.modes.has_comments = on,
                // These ask for Unicode and for Unix's line ends, which hold already.
                'u' | 'U' | 'd' => {}
                _ => return Err(Flaw::Invalid(format!("`(?{flag})` is no flag"))),
            }
        }
        if self.modes.ignores_case != before.ignores_case {
            self.out.push_str(if self.modes.ignores_case { "(?i)" } else { "(?-i)" });
        }
        Ok(())
    }

    /// Reads what follows a `(`.
    fn group(&mut self, depth: usize) -> Step<Width> {
        check_depth(depth)?;
        let (start, outer) = (self.out.len(), self.modes);
        let look = ["?=", "?!", "?<=", "?<!"].into_iter().find(|mark| self.eat(mark));
        let mut number = None;
        if let Some(mark) = look.or_else(|| self.eat("?>").then_some("?>")) {
            self.out.extend(["(", mark]);
        } else if self.is_at_flags(':') {
            self.out.push_str("(?:");
            self.flags(':')?;
        } else {
            number = Some(self.open_capture()?);
        }
        let inside = self.out.len();
        self.branches(depth)?.ok_or("a `(` is not closed")?;
        let is_empty = self.out.len() == inside && number.is_none();
        if self.out[inside..].contains("i)") && !self.out[start..].starts_with("(?:") {
            // `fancy-regex` ends the reach of `(?i)` only at a group of this kind.
            self.out.insert_str(inside, "(?:");
            self.out.push(')');
        }
        self.out.push(')');
        self.modes = outer;
        if let Some(number) = number {
            self.groups.closed[number - 1] = true;
        }
        Ok(if look.is_some() || is_empty { Width::Zero } else { Width::Some })
    }

    fn open_capture(&mut self) -> Step<usize> {
        self.groups.closed.push(false);
        self.out.push('(');
        let number = self.groups.count();
        if self.eat("?<") {
            let name = self.until('>')?;
            let is_name = !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric());
            if !is_name || self.groups.names.insert(name.into(), number).is_some() {
                return Err("a group needs a name of its own, in letters and digits".into());
            }
        }
        Ok(number)
    }

    /// Reads a quantifier, if one follows the atom that was written from `start` on.
    fn quantifier(&mut self, start: usize, width: Width) -> Step<()> {
        self.skip_comments();
        if !self.rest.starts_with(['?', '*', '+', '{']) {
            return Ok(());
        }
        let (text, is_optional) = match self.next() {
            Some('{') => self.counts()?,
            sign => (String::from_iter(sign), sign != Some('+')),
        };
        // `?` makes it reluctant, and `+` possessive.
        let manner = ["?", "+"].into_iter().find(|mark| self.eat(mark));
        if width == Width::Some {
            self.out.extend([&text, manner.unwrap_or("")]);
        } else if is_optional {
            self.out.insert_str(start, "(?:");
            self.out.push_str("|)");
        }
        Ok(())
    }

    /// Reads what follows a `{`. Returns the quantifier, and whether it allows no repeat at all.
    fn counts(&mut self) -> Step<(String, bool)> {
        let counts = self.until('}')?;
        let (least, most) = counts.split_once(',').unwrap_or((counts, ""));
        let count = |text: &str| {
            if text.is_empty() || !text.bytes().all(|b| b.is_ascii_digit()) {
                return Err("a `{` must start a count such as {2,5}; write \\{ for a brace".into());
            }
            text.parse::<u32>().map_err(|cause| Flaw::TooComplex(cause.to_string()))
        };
        if !most.is_empty() && count(most)? < count(least)? {
            return Err("a count's upper bound is below its lower one".into());
        }
        Ok((format!("{{{counts}}}"), count(least)? == 0))
    }
}
