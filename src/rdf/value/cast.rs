//! XPath's casts.

use std::rc::Rc;

use super::moment::MomentKind;
use super::{Datatype, Decimal, Eval, Fail, Number, TermValue};

impl TermValue {
    pub fn cast(&self, to: Datatype) -> Eval<TermValue> {
        let primitive = match to {
            Datatype::Range(_) => Datatype::Integer,
            Datatype::DateTimeStamp => Datatype::Moment(MomentKind::DateTime),
            _ => return self.meaning()?.cast_to_primitive(to),
        };
        let text = self.cast(primitive)?.text()?;
        to.read(&text)?;
        Ok(TermValue::literal(&text, to.iri()))
    }

    fn cast_to_primitive(&self, to: Datatype) -> Eval<TermValue> {
        match (self, to) {
            (_, Datatype::String) => Ok(TermValue::String(self.text()?, None)),
            (TermValue::String(text, None), _) => {
                to.read(text.trim_matches([' ', '\t', '\n', '\r']))
            }
            (TermValue::Boolean(value), _) => {
                cast_number(&Number::Integer(i64::from(*value).into()), to)
            }
            (TermValue::Number(number), _) => cast_number(number, to),
            (TermValue::Moment(moment), Datatype::Moment(kind)) => match (moment.kind, kind) {
                (MomentKind::Date, MomentKind::Time) => Err(Fail::Type),
                (from, _)
                    if from == kind || matches!(from, MomentKind::DateTime | MomentKind::Date) =>
                {
                    Ok(TermValue::Moment(Rc::new(moment.reduced_to(kind))))
                }
                _ => Err(Fail::Type),
            },
            (TermValue::Duration(duration), Datatype::Duration(kind)) => {
                Ok(TermValue::Duration(Rc::new(duration.reduced_to(kind))))
            }
            _ => Err(Fail::Type),
        }
    }
}

fn cast_number(number: &Number, to: Datatype) -> Eval<TermValue> {
    Ok(TermValue::Number(match (to, number) {
        (Datatype::Boolean, _) => return Ok(TermValue::Boolean(number.is_true())),
        (Datatype::Integer, Number::Float(_) | Number::Double(_)) => {
            Number::Integer(Decimal::parse(&format!("{:.0}", number.to_f64().trunc()))?)
        }
        (Datatype::Integer, _) => Number::Integer(number.to_decimal()?.truncate()?),
        (Datatype::Decimal, _) => Number::Decimal(number.to_decimal()?),
        (Datatype::Float, _) => Number::Float(number.to_f64() as f32),
        (Datatype::Double, _) => Number::Double(number.to_f64()),
        _ => return Err(Fail::Type),
    }))
}
