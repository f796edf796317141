//! The datatypes of XML Schema that have values here, and their lexical spaces.

use std::rc::Rc;

use super::decimal::Decimal;
use super::duration::{Duration, DurationKind};
use super::moment::{Moment, MomentKind};
use super::number::{Number, parse_float};
use super::{Eval, Fail, TermValue};

const NAMESPACE: &str = "http://www.w3.org/2001/XMLSchema#";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Datatype {
    String,
    Boolean,
    Integer,
    /// A type derived from `xsd:integer`, by its place in [`RANGES`].
    Range(u8),
    Decimal,
    Float,
    Double,
    Moment(MomentKind),
    /// A date and time that must have a zone.
    DateTimeStamp,
    Duration(DurationKind),
}

macro_rules! xsd {
    ($name:literal) => {
        concat!("http://www.w3.org/2001/XMLSchema#", $name)
    };
}

const NAMED: [(&str, Datatype); 18] = [
    (xsd!("integer"), Datatype::Integer),
    (xsd!("decimal"), Datatype::Decimal),
    (xsd!("double"), Datatype::Double),
    (xsd!("string"), Datatype::String),
    (xsd!("boolean"), Datatype::Boolean),
    (xsd!("float"), Datatype::Float),
    (xsd!("dateTime"), Datatype::Moment(MomentKind::DateTime)),
    (xsd!("date"), Datatype::Moment(MomentKind::Date)),
    (xsd!("time"), Datatype::Moment(MomentKind::Time)),
    (xsd!("gYearMonth"), Datatype::Moment(MomentKind::YearMonth)),
    (xsd!("gYear"), Datatype::Moment(MomentKind::Year)),
    (xsd!("gMonthDay"), Datatype::Moment(MomentKind::MonthDay)),
    (xsd!("gMonth"), Datatype::Moment(MomentKind::Month)),
    (xsd!("gDay"), Datatype::Moment(MomentKind::Day)),
    (xsd!("dateTimeStamp"), Datatype::DateTimeStamp),
    (xsd!("duration"), Datatype::Duration(DurationKind::Mixed)),
    (xsd!("yearMonthDuration"), Datatype::Duration(DurationKind::YearMonth)),
    (xsd!("dayTimeDuration"), Datatype::Duration(DurationKind::DayTime)),
];

/// Each with its least and its greatest value.
const RANGES: [(&str, Option<i128>, Option<i128>); 12] = [
    (xsd!("int"), Some(i32::MIN as i128), Some(i32::MAX as i128)),
    (xsd!("long"), Some(i64::MIN as i128), Some(i64::MAX as i128)),
    (xsd!("short"), Some(i16::MIN as i128), Some(i16::MAX as i128)),
    (xsd!("byte"), Some(i8::MIN as i128), Some(i8::MAX as i128)),
    (xsd!("nonNegativeInteger"), Some(0), None),
    (xsd!("positiveInteger"), Some(1), None),
    (xsd!("nonPositiveInteger"), None, Some(0)),
    (xsd!("negativeInteger"), None, Some(-1)),
    (xsd!("unsignedLong"), Some(0), Some(u64::MAX as i128)),
    (xsd!("unsignedInt"), Some(0), Some(u32::MAX as i128)),
    (xsd!("unsignedShort"), Some(0), Some(u16::MAX as i128)),
    (xsd!("unsignedByte"), Some(0), Some(u8::MAX as i128)),
];

impl Datatype {
    pub fn of(iri: &str) -> Option<Datatype> {
        let name = iri.strip_prefix(NAMESPACE)?;
        let is = |known: &str| &known[NAMESPACE.len()..] == name;
        let named = NAMED.iter().find(|entry| is(entry.0)).map(|entry| entry.1);
        named.or_else(|| Some(Datatype::Range(RANGES.iter().position(|entry| is(entry.0))? as u8)))
    }

    /// The types whose values and spellings include those of all the others.
    pub(super) fn primitives() -> impl Iterator<Item = Datatype> {
        NAMED.iter().map(|entry| entry.1)
    }

    pub(super) fn iri(self) -> &'static str {
        match self {
            Datatype::Range(range) => RANGES[usize::from(range)].0,
            _ => NAMED.iter().find(|entry| entry.1 == self).map_or(NAMESPACE, |entry| entry.0),
        }
    }

    /// Whether an invalid literal of this type is false, and not an error.
    pub(super) fn has_truth(self) -> bool {
        !matches!(self, Datatype::Moment(_) | Datatype::DateTimeStamp | Datatype::Duration(_))
    }

    /// The value that `text` spells.
    pub(super) fn read(self, text: &str) -> Eval<TermValue> {
        Ok(match self {
            Datatype::String => TermValue::string(text),
            Datatype::Boolean => match text {
                "true" | "1" => TermValue::Boolean(true),
                "false" | "0" => TermValue::Boolean(false),
                _ => return Err(Fail::Type),
            },
            Datatype::Integer => TermValue::Number(Number::Integer(Decimal::parse_integer(text)?)),
            Datatype::Range(range) => {
                let (value, (_, least, most)) =
                    (Decimal::parse_integer(text)?, RANGES[usize::from(range)]);
                if least.is_some_and(|least| value < Decimal::from_i128(least))
                    || most.is_some_and(|most| value > Decimal::from_i128(most))
                {
                    return Err(Fail::Type);
                }
                TermValue::Number(Number::Integer(value))
            }
            Datatype::Decimal => TermValue::Number(Number::Decimal(Decimal::parse(text)?)),
            Datatype::Float => TermValue::Number(Number::Float(parse_float(text)?)),
            Datatype::Double => TermValue::Number(Number::Double(parse_float(text)?)),
            Datatype::Moment(kind) => TermValue::Moment(Rc::new(Moment::parse(kind, text)?)),
            Datatype::DateTimeStamp => {
                let moment = Moment::parse(MomentKind::DateTime, text)?;
                moment.zone.ok_or(Fail::Type)?;
                TermValue::Moment(Rc::new(moment))
            }
            Datatype::Duration(kind) => TermValue::Duration(Rc::new(Duration::parse(kind, text)?)),
        })
    }
}
