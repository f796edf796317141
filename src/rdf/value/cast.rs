//! XPath's casts.

use std::rc::Rc;

use super::moment::MomentKind;
use super::{Datatype, Decimal, Eval, Fail, Number, Value};

impl Value {
    pub fn cast(&self, to: Datatype) -> Eval<Value> {
        let primitive = match to {
            Datatype::Range(_) => Datatype::Integer,
            Datatype::DateTimeStamp => Datatype::Moment(MomentKind::DateTime),
            _ => return self.meaning()?.cast_to_primitive(to),
        };
        let text = self.cast(primitive)?.text()?;
        to.read(&text)?;
        Ok(Value::literal(&text, to.iri()))
    }

    fn cast_to_primitive(&self, to: Datatype) -> Eval<Value> {
        match (self, to) {
            (_, Datatype::String) => Ok(Value::String(self.text()?, None)),
            (Value::String(text, None), _) => to.read(text.trim_matches([' ', '\t', '\n', '\r'])),
            (Value::Boolean(value), _) => {
                cast_number(&Number::Integer(i64::from(*value).into()), to)
            }
            (Value::Number(number), _) => cast_number(number, to),
            (Value::Moment(moment), Datatype::Moment(kind)) => match (moment.kind, kind) {
                (MomentKind::Date, MomentKind::Time) => Err(Fail::Type),
                (from, _)
                    if from == kind || matches!(from, MomentKind::DateTime | MomentKind::Date) =>
                {
                    Ok(Value::Moment(Rc::new(moment.reduced_to(kind))))
                }
                _ => Err(Fail::Type),
            },
            (Value::Duration(duration), Datatype::Duration(kind)) => {
                Ok(Value::Duration(Rc::new(duration.reduced_to(kind))))
            }
            _ => Err(Fail::Type),
        }
    }
}

fn cast_number(number: &Number, to: Datatype) -> Eval<Value> {
    Ok(Value::Number(match (to, number) {
        (Datatype::Boolean, _) => return Ok(Value::Boolean(number.is_true())),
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
