//! Equality, `<`, and the one total order that `ORDER BY`, `MIN` and `MAX` share.

use std::cmp::Ordering;

use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::moment::{MAX_ZONE, MomentKind};
use super::{Decimal, Eval, Fail, Number, TermValue};
use crate::rdf::algebra::Comparison;

/// The first byte of a sort key, in the order of `ORDER BY`.
pub(super) mod class {
    pub const BLANK: u8 = 1;
    pub const IRI: u8 = 2;
    pub const NUMBER: u8 = 3;
    pub const BOOLEAN: u8 = 4;
    pub const MOMENT: u8 = 5;
    pub const DURATION: u8 = 6;
    pub const TEXT: u8 = 7;
}

/// Hashes of a value as a float, as a double and exactly. Two equal values agree on all that both
/// have. One hash would not do: a float equals every long integer that rounds to it, and those
/// must not all collide with each other.
pub type EqualityHashes = [Option<u64>; 3];

impl TermValue {
    #[inline]
    pub fn compare(&self, comparison: Comparison, other: &TermValue) -> Eval<bool> {
        let holds = match comparison {
            Comparison::Equal => return self.equals(other),
            Comparison::NotEqual => return self.equals(other).map(|equal| !equal),
            Comparison::Less => Ordering::is_lt,
            Comparison::LessOrEqual => Ordering::is_le,
            Comparison::Greater => Ordering::is_gt,
            Comparison::GreaterOrEqual => Ordering::is_ge,
        };
        Ok(holds(match (self.meaning()?, other.meaning()?) {
            (TermValue::Number(a), TermValue::Number(b)) => {
                return Ok(a.compare(b).is_some_and(holds));
            }
            (TermValue::String(a, a_tag), TermValue::String(b, b_tag)) if a_tag == b_tag => {
                a.cmp(b)
            }
            (TermValue::Boolean(a), TermValue::Boolean(b)) => a.cmp(b),
            (TermValue::Moment(a), TermValue::Moment(b)) if a.kind == b.kind => {
                a.instant().cmp(&b.instant())
            }
            (TermValue::Duration(a), TermValue::Duration(b)) => a.compare(b)?,
            _ => return Err(Fail::Type),
        }))
    }

    pub fn equals(&self, other: &TermValue) -> Eval<bool> {
        if self.equals_only_itself() || other.equals_only_itself() {
            return Ok(self.is_same_term(other));
        }
        Ok(match (self.meaning()?, other.meaning()?) {
            (TermValue::String(a, _), TermValue::String(b, _)) => a == b,
            (TermValue::Number(a), TermValue::Number(b)) => a.compare(b) == Some(Ordering::Equal),
            (TermValue::Boolean(a), TermValue::Boolean(b)) => a == b,
            (TermValue::Moment(a), TermValue::Moment(b)) if a.kind == b.kind => {
                // XML Schema leaves this case open, and the W3C's tests hold dates to that.
                let near = (a.instant().0 - b.instant().0).abs() <= MAX_ZONE * 60;
                if a.kind == MomentKind::Date && a.zone.is_some() != b.zone.is_some() && near {
                    return Err(Fail::Type);
                }
                a.instant() == b.instant()
            }
            (TermValue::Duration(a), TermValue::Duration(b)) => {
                a.months == b.months && a.seconds == b.seconds
            }
            // Two spellings of an unknown value may or may not mean the same.
            (TermValue::Written(_), _) | (_, TermValue::Written(_)) => {
                return if self.is_same_term(other) { Ok(true) } else { Err(Fail::Type) };
            }
            _ => false,
        })
    }

    /// Whether `=` with it is `sameTerm`, and so never an error.
    pub fn equals_only_itself(&self) -> bool {
        matches!(self, TermValue::Iri(_) | TermValue::Blank(_) | TermValue::String(_, Some(_)))
    }

    /// Whether `=` between it and another such value is never an error.
    pub fn has_certain_equality(&self) -> bool {
        self.meaning()
            .is_ok_and(|value| !matches!(value, TermValue::Written(_) | TermValue::Moment(_)))
    }

    pub fn is_same_term(&self, other: &TermValue) -> bool {
        match (self, other) {
            (TermValue::Iri(a), TermValue::Iri(b)) | (TermValue::Blank(a), TermValue::Blank(b)) => {
                a == b
            }
            (TermValue::String(a, a_tag), TermValue::String(b, b_tag)) => a == b && a_tag == b_tag,
            (TermValue::Iri(_) | TermValue::Blank(_), _) => false,
            _ => self.datatype() == other.datatype() && self.text().ok() == other.text().ok(),
        }
    }

    /// What to hash it by, so as to find the values that it equals.
    pub fn equality_hashes(&self) -> Eval<EqualityHashes> {
        let of_text = |text: &str, seed| xxh3_64_with_seed(text.as_bytes(), seed);
        let hash = match self.meaning()? {
            TermValue::Iri(text) | TermValue::Blank(text) | TermValue::String(text, None) => {
                of_text(text, 0)
            }
            TermValue::String(text, Some(tag)) => of_text(text, of_text(tag, 0)),
            TermValue::Written(unknown) => of_text(&unknown.lexical, 0),
            TermValue::Number(number) => return Ok(number_hashes(number)),
            _ => {
                let mut key = Vec::new();
                self.write_sort_key(&mut key)?;
                xxh3_64_with_seed(&key, 0)
            }
        };
        Ok([Some(hash); 3])
    }

    /// Appends bytes that sort as the value should, after the empty key of no value. Where `<`
    /// holds, so does this order. The index of values stores the start of these bytes.
    pub fn write_sort_key(&self, out: &mut Vec<u8>) -> Eval<()> {
        match self.meaning()? {
            TermValue::Blank(label) => write_text(class::BLANK, label, out),
            TermValue::Iri(iri) => write_text(class::IRI, iri, out),
            TermValue::Number(number) => {
                out.push(class::NUMBER);
                write_number(number, out);
            }
            TermValue::Boolean(value) => out.extend([class::BOOLEAN, u8::from(*value)]),
            TermValue::Moment(moment) => {
                // All that have a year share one time line.
                let line = if moment.kind.parts()[0] { 0 } else { moment.kind as u8 };
                let (seconds, fraction) = moment.instant();
                out.extend([class::MOMENT, line].into_iter().chain(ordered(seconds)));
                write_decimal(fraction, out);
            }
            TermValue::Duration(duration) => {
                out.push(class::DURATION);
                write_decimal(&duration.mean_seconds()?, out);
            }
            TermValue::String(text, _) => write_text(class::TEXT, text, out),
            TermValue::Written(unknown) => write_text(class::TEXT, &unknown.lexical, out),
        }
        Ok(())
    }
}

fn number_hashes(number: &Number) -> EqualityHashes {
    // Adding zero turns -0 into 0.
    let double = number.to_f64() + 0.0;
    let as_float = Some((double as f32 + 0.0).to_bits().into());
    match number {
        Number::Float(_) => [as_float, None, None],
        Number::Double(_) => [as_float, Some(double.to_bits()), None],
        Number::Integer(exact) | Number::Decimal(exact) => {
            let of_digits = || xxh3_64_with_seed(exact.to_string().as_bytes(), 0);
            let exact = exact.to_i64().map_or_else(of_digits, |small| small as u64);
            [as_float, Some(double.to_bits()), Some(exact)]
        }
    }
}

fn write_text(class: u8, text: &str, out: &mut Vec<u8>) {
    out.push(class);
    out.extend_from_slice(text.as_bytes());
}

fn ordered(value: i64) -> [u8; 8] {
    (value as u64 ^ 1 << 63).to_be_bytes()
}

/// The nearest double orders all numbers, and the exact value those that share a double.
fn write_number(number: &Number, out: &mut Vec<u8>) {
    let nearest = number.to_f64() + 0.0;
    let bits = if nearest.is_nan() { u64::MAX >> 1 } else { nearest.to_bits() };
    out.extend((if bits >> 63 == 1 { !bits } else { bits | 1 << 63 }).to_be_bytes());
    // The double's own shortest decimal needs no more bytes than its side of the others.
    let exact = match number {
        Number::Integer(exact) | Number::Decimal(exact) => exact,
        _ if nearest == f64::NEG_INFINITY => return,
        _ => return out.push(if nearest == f64::INFINITY { 3 } else { 1 }),
    };
    let side = match exact.to_i64() {
        Some(small) if small.unsigned_abs() < 1 << 53 => Ordering::Equal,
        _ => Number::Double(nearest).to_decimal().map_or(Ordering::Less, |own| exact.cmp(&own)),
    };
    out.push((side as i8 + 1) as u8);
    if side.is_ne() {
        write_decimal(exact, out);
    }
}

fn write_decimal(value: &Decimal, out: &mut Vec<u8>) {
    out.push((value.sign() as i8 + 1) as u8);
    if value.sign().is_ne() {
        let (digits, exponent) = value.scientific();
        let flip = if value.sign().is_lt() { 0xff } else { 0 };
        let bytes = ordered(exponent).into_iter().chain(digits.bytes()).chain([0]);
        out.extend(bytes.map(|byte| byte ^ flip));
    }
}
