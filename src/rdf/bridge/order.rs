//! One total order of terms, for `ORDER BY`, `MIN` and `MAX`.
//!
//! `spareval` compares literals by value where it can and by spelling where it cannot. Over mixed
//! types that is not transitive, and sorting by it may panic.

use oxrdf::Term;
use oxsdatatypes::{DateTime, DayTimeDuration, Decimal, Double, Duration, Time};
use spareval::ExpressionTerm;

/// A string that sorts as the term should. Equal values have equal keys.
pub fn sort_key(term: Term) -> String {
    let spelled = match &term {
        Term::BlankNode(node) => return format!("1{}", node.as_str()),
        Term::NamedNode(iri) => return format!("2{}", iri.as_str()),
        Term::Literal(literal) => format!("9{}", literal.value()),
    };
    by_value(term.into()).unwrap_or(spelled)
}

fn by_value(term: ExpressionTerm) -> Option<String> {
    let float = |value: Double| number(value, Decimal::try_from(value).unwrap_or_default());
    match term {
        ExpressionTerm::IntegerLiteral(value) => Some(number(value.into(), value.into())),
        ExpressionTerm::DecimalLiteral(value) => Some(number(value.into(), value)),
        ExpressionTerm::FloatLiteral(value) => Some(float(value.into())),
        ExpressionTerm::DoubleLiteral(value) => Some(float(value)),
        ExpressionTerm::BooleanLiteral(value) => Some(format!("4{value}")),
        ExpressionTerm::DateTimeLiteral(value) => instant(value),
        ExpressionTerm::DateLiteral(value) => instant(value.try_into().ok()?),
        ExpressionTerm::TimeLiteral(value) => {
            seconds('6', value.checked_sub("00:00:00Z".parse::<Time>().ok()?)?)
        }
        ExpressionTerm::DurationLiteral(value) => duration(value),
        ExpressionTerm::DayTimeDurationLiteral(value) => duration(value.into()),
        ExpressionTerm::YearMonthDurationLiteral(value) => duration(value.into()),
        _ => None,
    }
}

/// The nearest double orders all numbers, and the exact value those that share a double.
fn number(nearest: Double, exact: Decimal) -> String {
    // Adding zero turns -0 into 0.
    let bits = (f64::from(nearest) + 0.0).to_bits();
    let ordered = if bits >> 63 == 1 { !bits } else { bits | 1 << 63 };
    format!("3{ordered:016x}{:032x}", unsigned(exact))
}

fn unsigned(value: Decimal) -> u128 {
    u128::from_be_bytes(value.to_be_bytes()) ^ 1 << 127
}

fn seconds(class: char, since: DayTimeDuration) -> Option<String> {
    Some(format!("{class}{:032x}", unsigned(since.as_seconds())))
}

fn epoch() -> Option<DateTime> {
    "1970-01-01T00:00:00Z".parse().ok()
}

/// A time without a zone is taken to be in UTC.
fn instant(value: DateTime) -> Option<String> {
    seconds('5', value.checked_sub(epoch()?)?)
}

fn duration(value: Duration) -> Option<String> {
    seconds('7', epoch()?.checked_add_duration(value)?.checked_sub(epoch()?)?)
}
