//! Durations: so many months and so many seconds.

use std::cmp::Ordering;
use std::fmt;

use super::moment::{DAY, Moment, MomentKind, too_far};
use super::{Decimal, Eval, Fail};

/// The mean month of the Gregorian calendar.
const MONTH_SECONDS: i64 = 2_629_746;
/// The months in the most years that a date can have.
const MAX_MONTHS: i64 = 1_200_000_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DurationKind {
    Mixed,
    YearMonth,
    DayTime,
}

/// Its two parts never have opposite signs.
#[derive(Clone, Debug)]
pub struct Duration {
    pub kind: DurationKind,
    pub months: i64,
    pub seconds: Decimal,
}

/// Takes the number before `letter`, if that comes next, and adds so many units to `sum`.
fn component(rest: &mut &str, (letter, unit): (char, i64), sum: &mut Decimal) -> Eval<()> {
    let len = rest.bytes().take_while(|b| b.is_ascii_digit() || *b == b'.').count();
    if let Some(tail) = rest[len..].strip_prefix(letter) {
        let parse = if letter == 'S' { Decimal::parse } else { Decimal::parse_integer };
        *sum = sum.add(&parse(&rest[..len])?.multiply(&unit.into())?)?;
        *rest = tail;
    }
    Ok(())
}

impl Duration {
    pub fn new(kind: DurationKind, months: &Decimal, seconds: Decimal) -> Eval<Duration> {
        let months = months.to_i64().filter(|months| months.unsigned_abs() < MAX_MONTHS as u64);
        let months = months.ok_or_else(too_far)?;
        if seconds.abs() >= (MAX_MONTHS * MONTH_SECONDS).into() {
            return Err(too_far());
        }
        if months != 0 && seconds.sign() == 0.cmp(&months) {
            return Err(Fail::Type);
        }
        Ok(Duration { kind, months, seconds })
    }

    pub fn of_seconds(seconds: Decimal) -> Eval<Duration> {
        Duration::new(DurationKind::DayTime, &0.into(), seconds)
    }

    pub fn parse(kind: DurationKind, text: &str) -> Eval<Duration> {
        let mut rest =
            text.strip_prefix('-').unwrap_or(text).strip_prefix('P').ok_or(Fail::Type)?;
        let (mut months, mut seconds) = (Decimal::from(0), Decimal::from(0));
        if kind != DurationKind::DayTime {
            component(&mut rest, ('Y', 12), &mut months)?;
            component(&mut rest, ('M', 1), &mut months)?;
        }
        if kind != DurationKind::YearMonth {
            component(&mut rest, ('D', DAY), &mut seconds)?;
            if let Some(time) = rest.strip_prefix('T') {
                rest = time;
                for unit in [('H', 3600), ('M', 60), ('S', 1)] {
                    component(&mut rest, unit, &mut seconds)?;
                }
            }
        }
        if !rest.is_empty() || text.ends_with(['P', 'T']) {
            return Err(Fail::Type);
        }
        let duration = Duration::new(kind, &months, seconds)?;
        Ok(if text.starts_with('-') { duration.negate() } else { duration })
    }

    pub fn negate(&self) -> Duration {
        Duration { kind: self.kind, months: -self.months, seconds: self.seconds.negate() }
    }

    /// Drops the part that `kind` lacks.
    pub fn reduced_to(&self, kind: DurationKind) -> Duration {
        let months = if kind == DurationKind::DayTime { 0 } else { self.months };
        let seconds = if kind == DurationKind::YearMonth { 0.into() } else { self.seconds.clone() };
        Duration { kind, months, seconds }
    }

    /// Its length if every month were the mean one.
    pub fn mean_seconds(&self) -> Eval<Decimal> {
        self.seconds.add(&(self.months * MONTH_SECONDS).into())
    }

    /// An error if the order depends on the date, as for a month and 30 days.
    pub fn compare(&self, other: &Duration) -> Eval<Ordering> {
        if self.months == other.months || self.seconds == other.seconds {
            return Ok((self.months, &self.seconds).cmp(&(other.months, &other.seconds)));
        }
        // XML Schema names these four starts, which give the longest and the shortest months.
        let mut agreed = None;
        for start in ["1696-09-01", "1697-02-01", "1903-03-01", "1903-07-01"] {
            let start = Moment::parse(MomentKind::Date, start)?.reduced_to(MomentKind::DateTime);
            let order = start.add(self)?.instant().cmp(&start.add(other)?.instant());
            if *agreed.get_or_insert(order) != order {
                return Err(Fail::Type);
            }
        }
        agreed.ok_or(Fail::Type)
    }
}

impl fmt::Display for Duration {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (months, seconds) = (self.months.abs(), self.seconds.abs().to_string());
        if months == 0 && seconds == "0" {
            return f.write_str(if self.kind == DurationKind::YearMonth { "P0M" } else { "PT0S" });
        }
        let (whole, fraction) = seconds.split_at(seconds.find('.').unwrap_or(seconds.len()));
        let whole: i64 = whole.parse().unwrap_or_default();
        let part = |n: i64, letter| if n == 0 { String::new() } else { format!("{n}{letter}") };
        f.write_str(if self.months < 0 || self.seconds.sign().is_lt() { "-P" } else { "P" })?;
        write!(
            f,
            "{}{}{}",
            part(months / 12, 'Y'),
            part(months % 12, 'M'),
            part(whole / DAY, 'D')
        )?;
        if whole % DAY != 0 || !fraction.is_empty() {
            write!(f, "T{}{}", part(whole % DAY / 3600, 'H'), part(whole / 60 % 60, 'M'))?;
        }
        if whole % 60 != 0 || !fraction.is_empty() {
            write!(f, "{}{fraction}S", whole % 60)?;
        }
        Ok(())
    }
}
