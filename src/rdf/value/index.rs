//! The keys under which the index of values lists a literal, and the ranges of keys that hold the
//! literals which may pass a comparison.
//!
//! A literal's key is the start of its sort key, so the index is in the order of `ORDER BY`. A string
//! with a language has a second key, above all the first ones, which is made of its tag. Stores
//! hold these keys, so neither kind can change without a new layout.

use std::ops::Range;

use super::compare::class;
use super::{Datatype, Eval, Number, TermValue, absorb};
use crate::rdf::Result;
use crate::rdf::algebra::Comparison;
use crate::rdf::layout::values::ValueKey;

/// The first byte of a language's key.
const LANGUAGE: u8 = class::TEXT + 1;

pub type KeyRange = Range<Vec<u8>>;

/// Calls `each` with the keys of the literal that has this stored text.
pub fn keys_of(text: &[u8], mut each: impl FnMut(ValueKey) -> Result<()>) -> Result<()> {
    let value = TermValue::parse(text)?;
    // A value that is too large to compute with is listed by its spelling, as an invalid one is.
    let key = sort_key(&value).or_else(|_| value.text().map(|text| key_in(class::TEXT, &text)));
    each(ValueKey::new(&absorb(key)?.unwrap_or_default()))?;
    value.language().map_or(Ok(()), |tag| each(ValueKey::new(&key_in(LANGUAGE, tag))))
}

fn sort_key(value: &TermValue) -> Eval<Vec<u8>> {
    let mut key = Vec::new();
    value.write_sort_key(&mut key)?;
    key.truncate(ValueKey::MAX_BYTES);
    Ok(key)
}

fn key_in(class: u8, text: &str) -> Vec<u8> {
    [class].into_iter().chain(text.bytes()).take(ValueKey::MAX_BYTES).collect()
}

/// The least key above this one.
pub fn after(key: &[u8]) -> Vec<u8> {
    [key, &[0]].concat()
}

fn exactly(key: Vec<u8>) -> KeyRange {
    let end = after(&key);
    key..end
}

/// The byte `ff` occurs neither in UTF-8 nor right after a number's nearest double.
fn starting_with(start: Vec<u8>) -> KeyRange {
    let end = [&start[..], &[0xff]].concat();
    start..end
}

/// The first key of every literal.
pub fn literals() -> KeyRange {
    vec![class::NUMBER]..vec![LANGUAGE]
}

pub fn is_of_languages(range: &KeyRange) -> bool {
    range.end > literals().end
}

/// The strings that have this language, or with `extended` any that starts so.
pub fn language(tag: &str, extended: bool) -> KeyRange {
    let key = key_in(LANGUAGE, tag);
    if extended { starting_with(key) } else { exactly(key) }
}

/// The strings, and the literals without a known value, whose text starts so.
pub fn texts_starting(start: &str) -> KeyRange {
    starting_with(key_in(class::TEXT, start))
}

/// The literals that are in the order of their values and not of their text.
pub fn typed() -> KeyRange {
    vec![class::NUMBER]..vec![class::TEXT]
}

/// The literals that are spelt `text`, whatever their type or language.
pub fn spelt(text: &str) -> Vec<KeyRange> {
    let values = Datatype::primitives().filter_map(|datatype| datatype.read(text).ok());
    let keys = values.filter_map(|value| sort_key(&value).ok());
    keys.chain([key_in(class::TEXT, text)]).map(exactly).collect()
}

/// The literals `x` for which `x comparison value` may be true. `value` is a literal, and
/// `comparison` is not `!=`.
pub fn compared(comparison: Comparison, value: &TermValue) -> Eval<Vec<KeyRange>> {
    let (mut equal, mut ranges) = (exactly(sort_key(value)?), Vec::new());
    // A comparison of two numbers first rounds one to the type of the other.
    if let TermValue::Number(number) = value.meaning()? {
        let double = |double: f64| sort_key(&TermValue::Number(Number::Double(double)));
        // All the numbers that have one nearest double share these bytes.
        let near = |to: f64| Eval::Ok(starting_with(double(to)?[..1 + size_of::<f64>()].to_vec()));
        match *number {
            Number::Double(own) => equal = near(own)?,
            Number::Float(own) => {
                equal = near(own.next_down().into())?.start..near(own.next_up().into())?.end;
            }
            _ => {
                let nearest = number.to_f64();
                ranges.extend([double(nearest)?, double((nearest as f32).into())?].map(exactly));
            }
        }
    }
    let class = equal.start[0];
    ranges.push(match comparison {
        Comparison::Less | Comparison::LessOrEqual => vec![class]..equal.end,
        Comparison::Greater | Comparison::GreaterOrEqual => equal.start..vec![class + 1],
        Comparison::Equal | Comparison::NotEqual => equal,
    });
    Ok(ranges)
}
