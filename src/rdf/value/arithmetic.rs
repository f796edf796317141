//! `+`, `-`, `*` and `/` on numbers, dates, times and durations.

use std::rc::Rc;

use super::duration::DurationKind;
use super::moment::MomentKind;
use super::{Decimal, Duration, Eval, Fail, Moment, Number, TermValue};
use crate::rdf::algebra::Operator::{self, Add, Divide, Multiply, Subtract};

pub fn calculate(left: &TermValue, operator: Operator, right: &TermValue) -> Eval<TermValue> {
    let duration = match (left.meaning()?, operator, right.meaning()?) {
        (TermValue::Number(a), _, TermValue::Number(b)) => {
            return a.calculate(operator, b).map(TermValue::Number);
        }
        (TermValue::Moment(start), Add, TermValue::Duration(by))
        | (TermValue::Duration(by), Add, TermValue::Moment(start)) => return shift(start, by),
        (TermValue::Moment(start), Subtract, TermValue::Duration(by)) => {
            return shift(start, &by.negate());
        }
        (TermValue::Moment(end), Subtract, TermValue::Moment(start))
            if end.kind == start.kind && is_whole(end) =>
        {
            Duration::of_seconds(end.since(start)?)?
        }
        (TermValue::Duration(a), Add, TermValue::Duration(b)) => sum(a, b)?,
        (TermValue::Duration(a), Subtract, TermValue::Duration(b)) => sum(a, &b.negate())?,
        (TermValue::Duration(a), Divide, TermValue::Duration(b)) if a.kind == b.kind => {
            return Ok(TermValue::Number(Number::Decimal(length(a)?.divide(&length(b)?)?)));
        }
        (TermValue::Duration(duration), Multiply | Divide, TermValue::Number(factor))
        | (TermValue::Number(factor), Multiply, TermValue::Duration(duration)) => {
            scale(duration, operator, factor)?
        }
        _ => return Err(Fail::Type),
    };
    Ok(TermValue::Duration(Rc::new(duration)))
}

/// Fragments such as `xsd:gDay` have no arithmetic.
fn is_whole(moment: &Moment) -> bool {
    matches!(moment.kind, MomentKind::DateTime | MomentKind::Date | MomentKind::Time)
}

fn shift(start: &Moment, by: &Duration) -> Eval<TermValue> {
    if !is_whole(start) || start.kind == MomentKind::Time && by.kind == DurationKind::YearMonth {
        return Err(Fail::Type);
    }
    Ok(TermValue::Moment(Rc::new(start.add(by)?)))
}

fn sum(a: &Duration, b: &Duration) -> Eval<Duration> {
    let kind = if a.kind == b.kind { a.kind } else { DurationKind::Mixed };
    Duration::new(kind, &(a.months + b.months).into(), a.seconds.add(&b.seconds)?)
}

/// In its one unit.
fn length(duration: &Duration) -> Eval<Decimal> {
    match duration.kind {
        DurationKind::YearMonth => Ok(duration.months.into()),
        DurationKind::DayTime => Ok(duration.seconds.clone()),
        DurationKind::Mixed => Err(Fail::Type),
    }
}

fn scale(duration: &Duration, operator: Operator, factor: &Number) -> Eval<Duration> {
    let length = length(duration)?;
    let scaled = match operator {
        Divide if factor.to_f64().is_infinite() => 0.into(),
        Divide => length.divide(&factor.to_decimal()?)?,
        _ => length.multiply(&factor.to_decimal()?)?,
    };
    match duration.kind {
        DurationKind::YearMonth => Duration::new(duration.kind, &scaled.round()?, 0.into()),
        _ => Duration::of_seconds(scaled),
    }
}
