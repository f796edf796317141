//! The four numeric types, and promotion between them.

use std::cmp::Ordering;
use std::fmt;
use std::ops::{Add, Div, Mul, Sub};
use std::str::FromStr;

use super::{Datatype, Decimal, Eval, Fail};
use crate::rdf::algebra::Operator;

#[derive(Clone, Debug)]
pub enum Number {
    Integer(Decimal),
    Decimal(Decimal),
    Float(f32),
    Double(f64),
}

/// Two numbers of one type.
enum Pair<'a> {
    Exact(&'a Decimal, &'a Decimal),
    Float(f32, f32),
    Double(f64, f64),
}

pub fn parse_float<F: FromStr>(text: &str) -> Eval<F> {
    // Rust also reads `inf`, `infinity` and `nan`, in any case.
    let plain = text.bytes().all(|b| b.is_ascii_digit() || b"+-.eE".contains(&b));
    if plain || matches!(text, "INF" | "+INF" | "-INF" | "NaN") {
        text.parse().map_err(|_| Fail::Type)
    } else {
        Err(Fail::Type)
    }
}

fn apply<F>(operator: Operator, a: F, b: F) -> F
where
    F: Add<Output = F> + Sub<Output = F> + Mul<Output = F> + Div<Output = F>,
{
    match operator {
        Operator::Add => a + b,
        Operator::Subtract => a - b,
        Operator::Multiply => a * b,
        Operator::Divide => a / b,
    }
}

impl Number {
    #[inline]
    fn promote<'a>(&'a self, other: &'a Number) -> Pair<'a> {
        use Number::*;
        match (self, other) {
            (Integer(a) | Decimal(a), Integer(b) | Decimal(b)) => Pair::Exact(a, b),
            (Double(_), _) | (_, Double(_)) => Pair::Double(self.to_f64(), other.to_f64()),
            _ => Pair::Float(self.to_f64() as f32, other.to_f64() as f32),
        }
    }

    #[inline]
    pub fn calculate(&self, operator: Operator, other: &Number) -> Eval<Number> {
        let (a, b) = match self.promote(other) {
            Pair::Exact(a, b) => (a, b),
            Pair::Float(a, b) => return Ok(Number::Float(apply(operator, a, b))),
            Pair::Double(a, b) => return Ok(Number::Double(apply(operator, a, b))),
        };
        let result = match operator {
            Operator::Add => a.add(b)?,
            Operator::Subtract => a.subtract(b)?,
            Operator::Multiply => a.multiply(b)?,
            Operator::Divide => return a.divide(b).map(Number::Decimal),
        };
        let integers = matches!((self, other), (Number::Integer(_), Number::Integer(_)));
        Ok(if integers { Number::Integer(result) } else { Number::Decimal(result) })
    }

    /// `None` if either is NaN.
    #[inline]
    pub(super) fn compare(&self, other: &Number) -> Option<Ordering> {
        match self.promote(other) {
            Pair::Exact(a, b) => Some(a.cmp(b)),
            Pair::Float(a, b) => a.partial_cmp(&b),
            Pair::Double(a, b) => a.partial_cmp(&b),
        }
    }

    /// Applies a function that keeps the type.
    pub(super) fn map(
        &self,
        exact: impl FnOnce(&Decimal) -> Eval<Decimal>,
        inexact: impl FnOnce(f64) -> f64,
    ) -> Eval<Number> {
        Ok(match self {
            Number::Integer(value) => Number::Integer(exact(value)?),
            Number::Decimal(value) => Number::Decimal(exact(value)?),
            Number::Float(value) => Number::Float(inexact((*value).into()) as f32),
            Number::Double(value) => Number::Double(inexact(*value)),
        })
    }

    /// Rounds half up.
    pub(super) fn round(&self) -> Eval<Number> {
        // Adding a half first would round twice.
        self.map(Decimal::round, |x| {
            (if x - x.floor() >= 0.5 { x.ceil() } else { x.floor() }).copysign(x)
        })
    }

    pub(super) fn to_f64(&self) -> f64 {
        match self {
            Number::Integer(value) | Number::Decimal(value) => value.to_f64(),
            Number::Float(value) => (*value).into(),
            Number::Double(value) => *value,
        }
    }

    /// A float becomes the shortest decimal that reads back as it.
    pub(super) fn to_decimal(&self) -> Eval<Decimal> {
        match self {
            Number::Integer(value) | Number::Decimal(value) => Ok(value.clone()),
            Number::Float(value) => Decimal::parse(&value.to_string()),
            Number::Double(value) => Decimal::parse(&value.to_string()),
        }
    }

    pub(super) fn is_true(&self) -> bool {
        self.compare(&Number::Integer(0.into())).is_some_and(Ordering::is_ne)
    }

    pub(super) fn datatype(&self) -> Datatype {
        match self {
            Number::Integer(_) => Datatype::Integer,
            Number::Decimal(_) => Datatype::Decimal,
            Number::Float(_) => Datatype::Float,
            Number::Double(_) => Datatype::Double,
        }
    }

    #[inline]
    pub fn heap_bytes(&self) -> usize {
        match self {
            Number::Integer(value) | Number::Decimal(value) => value.heap_bytes(),
            _ => 0,
        }
    }
}

/// As XPath casts a number to a string.
impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Number::Integer(value) | Number::Decimal(value) => value.fmt(f),
            Number::Float(value) => write_float(*value, (1e-6..1e6).contains(&value.abs()), f),
            Number::Double(value) => write_float(*value, (1e-6..1e6).contains(&value.abs()), f),
        }
    }
}

fn write_float<F>(value: F, moderate: bool, f: &mut fmt::Formatter<'_>) -> fmt::Result
where
    F: fmt::Display + fmt::UpperExp + Into<f64> + Copy,
{
    let wide: f64 = value.into();
    if wide.is_infinite() {
        f.write_str(if wide < 0.0 { "-INF" } else { "INF" })
    } else if moderate || wide == 0.0 || wide.is_nan() {
        write!(f, "{value}")
    } else {
        let text = format!("{value:E}");
        f.write_str(&if text.contains('.') { text } else { text.replace('E', ".0E") })
    }
}
