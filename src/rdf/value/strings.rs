//! The functions on strings that need nothing but their arguments.

use std::fmt::Write;
use std::rc::Rc;

use super::{Eval, Fail, TermValue};

impl TermValue {
    /// The text of a string with or without a language tag.
    #[inline]
    pub(super) fn any_string(&self) -> Eval<&Rc<str>> {
        if let TermValue::String(text, _) = self { Ok(text) } else { Err(Fail::Type) }
    }

    #[inline]
    pub(super) fn simple_string(&self) -> Eval<&Rc<str>> {
        if let TermValue::String(text, None) = self { Ok(text) } else { Err(Fail::Type) }
    }

    pub(super) fn language(&self) -> Option<&Rc<str>> {
        if let TermValue::String(_, tag) = self { tag.as_ref() } else { None }
    }

    /// Other text in the same language.
    pub(super) fn with_text(&self, text: &str) -> TermValue {
        TermValue::String(text.into(), self.language().cloned())
    }
}

/// The texts of two strings, of which the second has no language or that of the first.
pub fn compatible<'a>(text: &'a TermValue, part: &'a TermValue) -> Eval<(&'a str, &'a str)> {
    if part.language().is_some() && part.language() != text.language() {
        return Err(Fail::Type);
    }
    Ok((text.any_string()?, part.any_string()?))
}

pub fn concat(parts: &[TermValue]) -> Eval<TermValue> {
    let mut text = String::with_capacity(64);
    for part in parts {
        text.push_str(part.any_string()?);
    }
    let shared = parts.first().and_then(TermValue::language);
    let shared = shared.filter(|_| parts.iter().all(|part| part.language() == shared));
    Ok(TermValue::String(text.into(), shared.cloned()))
}

/// The characters whose places, from 1, are at least `start` and less than `start + length`.
pub fn substring(
    source: &TermValue,
    start: &TermValue,
    length: Option<&TermValue>,
) -> Eval<TermValue> {
    let rounded = |value: &TermValue| Ok::<_, Fail>(value.number()?.round()?.to_f64());
    let (text, start) = (source.any_string()?, rounded(start)?);
    let end = length.map(rounded).transpose()?.map_or(f64::INFINITY, |length| start + length);
    if start.partial_cmp(&end).is_none_or(|order| order.is_ge()) {
        return Ok(source.with_text(""));
    }
    let offset = |place: f64| {
        text.char_indices().nth((place - 1.0) as usize).map_or(text.len(), |found| found.0)
    };
    Ok(source.with_text(&text[offset(start)..offset(end)]))
}

/// Basic filtering, by RFC 4647.
pub fn language_matches(tag: &str, range: &str) -> bool {
    if range == "*" {
        return !tag.is_empty();
    }
    tag.split_at_checked(range.len()).is_some_and(|(head, tail)| {
        head.eq_ignore_ascii_case(range) && (tail.is_empty() || tail.starts_with('-'))
    })
}

pub fn encode_for_uri(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for byte in text.bytes() {
        if byte.is_ascii_alphanumeric() || b"-_.~".contains(&byte) {
            out.push(byte.into());
        } else {
            let _ = write!(out, "%{byte:02X}");
        }
    }
    out
}

pub fn digest<D: sha2::Digest>(value: &TermValue) -> Eval<TermValue> {
    let hash = D::digest(value.simple_string()?.as_bytes());
    let nibbles = hash.iter().flat_map(|byte| [byte >> 4, byte & 15]);
    Ok(TermValue::string(&String::from_iter(
        nibbles.filter_map(|n| char::from_digit(n.into(), 16)),
    )))
}
