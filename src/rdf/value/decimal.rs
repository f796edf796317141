//! Exact decimal numbers of any size. Those whose digits fit 64 bits never allocate.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::fmt;
use std::rc::Rc;

use num_bigint::{BigInt, Sign};

use super::{Eval, Fail};
use crate::rdf::Error;

/// One operation cannot be interrupted, and at this size it takes some milliseconds.
const MAX_DIGITS: usize = 100_000;
/// A quotient has at least this many places, and this many significant digits. XML Schema asks
/// for 18 digits.
const QUOTIENT_DIGITS: u32 = 18;

/// `digits / 10^scale`, in one form only: with a scale, the digits do not end in 0.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Decimal {
    digits: Digits,
    scale: u32,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Digits {
    Small(i64),
    /// Does not fit `Small`.
    Big(Rc<BigInt>),
}

#[cold]
fn too_long() -> Fail {
    Error::Limit(format!("a number is past the limit of {MAX_DIGITS} digits")).into()
}

fn power(exponent: u32) -> BigInt {
    BigInt::from(10).pow(exponent)
}

impl From<i64> for Decimal {
    #[inline]
    fn from(value: i64) -> Decimal {
        Decimal { digits: Digits::Small(value), scale: 0 }
    }
}

impl Decimal {
    pub fn from_i128(value: i128) -> Decimal {
        Decimal::small(value, 0)
    }

    #[inline]
    pub fn small(mut digits: i128, mut scale: u32) -> Decimal {
        while scale > 0 && digits % 10 == 0 {
            (digits, scale) = (digits / 10, scale - 1);
        }
        let big = |_| Digits::Big(Rc::new(digits.into()));
        Decimal { digits: i64::try_from(digits).map_or_else(big, Digits::Small), scale }
    }

    fn big(mut digits: BigInt, mut scale: u32) -> Eval<Decimal> {
        for step in [1024, 32, 1] {
            while scale >= step
                && digits.trailing_zeros().is_none_or(|zeros| zeros >= step.into())
                && (&digits % power(step)).sign() == Sign::NoSign
            {
                (digits, scale) = (digits / power(step), scale - step);
            }
        }
        let most_bits = (MAX_DIGITS as f64 * std::f64::consts::LOG2_10).ceil() as u64;
        if digits.bits() > most_bits || scale as usize > MAX_DIGITS {
            return Err(too_long());
        }
        let small = i64::try_from(&digits).ok().map(Digits::Small);
        Ok(Decimal { digits: small.unwrap_or_else(|| Digits::Big(Rc::new(digits))), scale })
    }

    pub fn parse_integer(text: &str) -> Eval<Decimal> {
        match text.parse::<i64>() {
            Ok(value) => Ok(value.into()),
            Err(_) if text.contains('.') => Err(Fail::Type),
            Err(_) => Decimal::parse(text),
        }
    }

    pub fn parse(text: &str) -> Eval<Decimal> {
        let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text);
        let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
        if whole.len() + fraction.len() == 0
            || !whole.bytes().chain(fraction.bytes()).all(|b| b.is_ascii_digit())
        {
            return Err(Fail::Type);
        }
        let (whole, fraction) = (whole.trim_start_matches('0'), fraction.trim_end_matches('0'));
        let digits = whole.bytes().chain(fraction.bytes()).map(|b| b - b'0');
        let (negative, scale) = (text.starts_with('-'), fraction.len() as u32);
        match whole.len() + fraction.len() {
            ..=38 => {
                let value = digits.fold(0, |value, digit| value * 10 + i128::from(digit));
                Ok(Decimal::small(if negative { -value } else { value }, scale))
            }
            39..=MAX_DIGITS => {
                let sign = if negative { Sign::Minus } else { Sign::Plus };
                let value = BigInt::from_radix_be(sign, &Vec::from_iter(digits), 10);
                Decimal::big(value.ok_or(Fail::Type)?, scale)
            }
            _ => Err(too_long()),
        }
    }

    fn as_big(&self) -> Cow<'_, BigInt> {
        match &self.digits {
            Digits::Small(digits) => Cow::Owned((*digits).into()),
            Digits::Big(digits) => Cow::Borrowed(digits),
        }
    }

    /// The digits at a scale that is not smaller, if they leave room for a sum.
    #[inline]
    fn small_at(&self, scale: u32) -> Option<i128> {
        match (&self.digits, scale - self.scale) {
            (&Digits::Small(digits), 0) => Some(digits.into()),
            (&Digits::Small(digits), shift @ ..=18) => {
                Some(i128::from(digits) * i128::from(10_i64.pow(shift)))
            }
            _ => None,
        }
    }

    fn big_at(&self, scale: u32) -> BigInt {
        &*self.as_big() * power(scale - self.scale)
    }

    #[inline]
    pub fn add(&self, other: &Decimal) -> Eval<Decimal> {
        let scale = self.scale.max(other.scale);
        match (self.small_at(scale), other.small_at(scale)) {
            (Some(a), Some(b)) => Ok(Decimal::small(a + b, scale)),
            _ => Decimal::big(self.big_at(scale) + other.big_at(scale), scale),
        }
    }

    pub fn subtract(&self, other: &Decimal) -> Eval<Decimal> {
        self.add(&other.negate())
    }

    pub fn multiply(&self, other: &Decimal) -> Eval<Decimal> {
        let scale = self.scale + other.scale;
        match (&self.digits, &other.digits) {
            (&Digits::Small(a), &Digits::Small(b)) if scale as usize <= MAX_DIGITS => {
                Ok(Decimal::small(i128::from(a) * i128::from(b), scale))
            }
            _ => Decimal::big(&*self.as_big() * &*other.as_big(), scale),
        }
    }

    /// Rounds half away from zero.
    pub fn divide(&self, other: &Decimal) -> Eval<Decimal> {
        if other.sign().is_eq() {
            return Err(Fail::Type);
        }
        let ((a, a_exponent), (b, b_exponent)) = (self.scientific(), other.scientific());
        let leading_zeros = (b_exponent - a_exponent - i64::from(a >= b)).max(0) as u32;
        let scale = (QUOTIENT_DIGITS + leading_zeros).max(self.scale);
        // One more place decides the rounding.
        let tenfold = self.big_at(scale + other.scale + 1) / &*other.as_big();
        let half = if tenfold.sign() == Sign::Minus { -5 } else { 5 };
        Decimal::big((tenfold + half) / 10, scale)
    }

    pub fn negate(&self) -> Decimal {
        match &self.digits {
            Digits::Small(digits) => Decimal::small(-i128::from(*digits), self.scale),
            Digits::Big(digits) => match i128::try_from(&**digits).map(i128::checked_neg) {
                Ok(Some(negated)) => Decimal::small(negated, self.scale),
                _ => Decimal { digits: Digits::Big(Rc::new(-&**digits)), scale: self.scale },
            },
        }
    }

    pub fn abs(&self) -> Decimal {
        if self.sign().is_lt() { self.negate() } else { self.clone() }
    }

    pub fn sign(&self) -> Ordering {
        match &self.digits {
            Digits::Small(digits) => digits.cmp(&0),
            Digits::Big(digits) => digits.sign().cmp(&Sign::NoSign),
        }
    }

    pub fn truncate(&self) -> Eval<Decimal> {
        match (&self.digits, self.scale) {
            (_, 0) => Ok(self.clone()),
            (Digits::Small(digits), ..=18) => Ok((digits / 10_i64.pow(self.scale)).into()),
            _ => Decimal::big(&*self.as_big() / power(self.scale), 0),
        }
    }

    pub fn floor(&self) -> Eval<Decimal> {
        self.truncate()?.add(&(-i64::from(self.scale > 0 && self.sign().is_lt())).into())
    }

    /// Rounds half up.
    pub fn round(&self) -> Eval<Decimal> {
        self.add(&Decimal::small(5, 1))?.floor()
    }

    #[inline]
    pub fn to_i64(&self) -> Option<i64> {
        if let (Digits::Small(value), 0) = (&self.digits, self.scale) { Some(*value) } else { None }
    }

    /// The nearest double.
    pub fn to_f64(&self) -> f64 {
        match (&self.digits, self.scale) {
            (&Digits::Small(digits), 0) => digits as f64,
            // Both operands are exact, so the division rounds once.
            (&Digits::Small(digits), ..=18) if digits.unsigned_abs() < 1 << 53 => {
                digits as f64 / 10_i64.pow(self.scale) as f64
            }
            _ => self.to_string().parse().unwrap_or(f64::NAN),
        }
    }

    fn magnitude(&self) -> String {
        match &self.digits {
            Digits::Small(digits) => digits.unsigned_abs().to_string(),
            Digits::Big(digits) => digits.magnitude().to_string(),
        }
    }

    /// The magnitude as `0.digits × 10^exponent`, where the digits neither start nor end with 0.
    pub fn scientific(&self) -> (String, i64) {
        let mut digits = self.magnitude();
        let exponent = digits.len() as i64 - i64::from(self.scale);
        digits.truncate(digits.trim_end_matches('0').len());
        (digits, exponent)
    }

    pub fn heap_bytes(&self) -> usize {
        if let Digits::Big(digits) = &self.digits { 96 + digits.bits() as usize / 8 } else { 0 }
    }
}

impl Ord for Decimal {
    #[inline]
    fn cmp(&self, other: &Decimal) -> Ordering {
        let scale = self.scale.max(other.scale);
        match (self.small_at(scale), other.small_at(scale)) {
            (Some(a), Some(b)) => a.cmp(&b),
            _ => self.big_at(scale).cmp(&other.big_at(scale)),
        }
    }
}

impl PartialOrd for Decimal {
    #[inline]
    fn partial_cmp(&self, other: &Decimal) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Display for Decimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (sign, scale) = (if self.sign().is_lt() { "-" } else { "" }, self.scale as usize);
        let digits = self.magnitude();
        match digits.len().checked_sub(scale) {
            _ if scale == 0 => write!(f, "{sign}{digits}"),
            Some(point @ 1..) => write!(f, "{sign}{}.{}", &digits[..point], &digits[point..]),
            _ => write!(f, "{sign}0.{}{digits}", "0".repeat(scale - digits.len())),
        }
    }
}
