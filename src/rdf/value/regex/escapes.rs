//! The parts of a pattern that match one character: escapes, and classes in square brackets.

use std::fmt::Write;

use super::classes;
use super::translate::{Flaw, Step, Translator, check_depth};

pub enum Escape {
    Char(char),
    /// With its square brackets.
    Class(String),
}

/// Appends `c` so that it stands for itself, in a class or outside.
pub fn push_char(out: &mut String, c: char) {
    if c.is_ascii_alphanumeric() {
        out.push(c);
    } else {
        let _ = write!(out, r"\x{{{:X}}}", u32::from(c));
    }
}

/// Spells out the text between each `\Q` and `\E` as escapes.
pub fn without_quoting(mut pattern: &str) -> String {
    let mut out = String::with_capacity(pattern.len());
    while let Some((plain, escaped)) = pattern.split_once('\\') {
        out.push_str(plain);
        if let Some(quoted) = escaped.strip_prefix('Q') {
            let (quoted, rest) = quoted.split_once(r"\E").unwrap_or((quoted, ""));
            quoted.chars().for_each(|c| push_char(&mut out, c));
            pattern = rest;
        } else {
            let letter = escaped.chars().next().map_or(0, char::len_utf8);
            out.extend(["\\", &escaped[..letter]]);
            pattern = &escaped[letter..];
        }
    }
    out + pattern
}

impl Translator<'_> {
    /// Reads what follows a `[`.
    pub fn class(&mut self, depth: usize) -> Step<()> {
        check_depth(depth)?;
        let opening = if self.eat("^") { "[[^" } else { "[[" };
        self.out.push_str(opening);
        // To XPath `&&` is two characters. It is Java's intersection only beside a nested class,
        // which XPath does not allow.
        let mut has_nested = false;
        loop {
            self.skip_comments();
            if self.eat("[") {
                has_nested = true;
                self.class(depth + 1)?;
            } else if (has_nested || self.rest.starts_with("&&[")) && self.eat("&&") {
                self.out.push_str("&&");
            } else {
                self.range()?;
            }
            self.skip_comments();
            if self.eat("-[") {
                self.out.push_str("]--");
                self.class(depth + 1)?;
                self.out.push(']');
                return if self.eat("]") {
                    Ok(())
                } else {
                    Err("a subtraction must end its class".into())
                };
            } else if self.eat("]") {
                self.out.push_str("]]");
                return Ok(());
            }
        }
    }

    /// Reads a character, a range of them or a named set.
    fn range(&mut self) -> Step<()> {
        match self.member()? {
            Escape::Class(class) => self.out.push_str(&class),
            Escape::Char(low) => {
                push_char(&mut self.out, low);
                if !self.rest.starts_with("-]") && !self.rest.starts_with("-[") && self.eat("-") {
                    match self.member()? {
                        Escape::Char(high) if low <= high => {
                            self.out.push('-');
                            push_char(&mut self.out, high);
                        }
                        _ => return Err("a range must run from a character to a later one".into()),
                    }
                }
            }
        }
        Ok(())
    }

    fn member(&mut self) -> Step<Escape> {
        match self.next().ok_or("a `[` is not closed")? {
            '\\' => self.escape(),
            c => Ok(Escape::Char(c)),
        }
    }

    /// Reads what follows a `\`.
    pub fn escape(&mut self) -> Step<Escape> {
        let letter = self.next().ok_or("it ends in a `\\`")?;
        let members = match letter {
            'p' | 'P' => {
                let name = if self.eat("{") {
                    self.until('}')?.into()
                } else {
                    String::from_iter(self.next())
                };
                let unknown = || Flaw::Invalid(format!("`{name:.40}` names no set of characters"));
                classes::of_property(&name).ok_or_else(unknown)?
            }
            _ => match classes::of_letter(letter) {
                Some(members) => members,
                None => return self.escaped_char(letter).map(Escape::Char),
            },
        };
        Ok(Escape::Class(format!("[{}{members}]", if letter.is_uppercase() { "^" } else { "" })))
    }

    fn escaped_char(&mut self, letter: char) -> Step<char> {
        let code = match letter {
            'n' => Some(0xa),
            'r' => Some(0xd),
            't' => Some(0x9),
            'f' => Some(0xc),
            'a' => Some(0x7),
            'e' => Some(0x1b),
            'x' if self.eat("{") => u32::from_str_radix(self.until('}')?, 16).ok(),
            'x' => self.digits(2, 16),
            'u' => self.utf16(),
            '0' => {
                let most = if self.rest.starts_with(['0', '1', '2', '3']) { 3 } else { 2 };
                (1..=most).rev().find_map(|len| self.digits(len, 8))
            }
            _ if letter.is_ascii_alphanumeric() => {
                return Err(Flaw::Invalid(format!("`\\{letter}` has no meaning here")));
            }
            _ => return Ok(letter),
        };
        let invalid = || Flaw::Invalid(format!("a `\\{letter}` gives no character's number"));
        code.and_then(char::from_u32).ok_or_else(invalid)
    }

    /// Reads what follows a `\u`, and the second half if that is half of a character.
    fn utf16(&mut self) -> Option<u32> {
        let first = self.digits(4, 16)?;
        if !(0xd800..0xdc00).contains(&first) || !self.eat(r"\u") {
            return Some(first);
        }
        let halves = [first, self.digits(4, 16)?].map(|half| half as u16);
        char::decode_utf16(halves).next()?.ok().map(u32::from)
    }

    /// Takes a number of exactly `len` digits, or takes nothing.
    fn digits(&mut self, len: usize, radix: u32) -> Option<u32> {
        let (digits, rest) = self.rest.split_at_checked(len)?;
        let number = digits.chars().try_fold(0, |sum, c| Some(sum * radix + c.to_digit(radix)?))?;
        self.rest = rest;
        Some(number)
    }
}
