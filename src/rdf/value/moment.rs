//! Dates, times and their fragments, in the proleptic Gregorian calendar with a year 0.

use std::fmt;

use super::{Decimal, Duration, Eval, Fail};
use crate::rdf::Error;

/// With this many, the seconds since 1970 fit 64 bits.
const MAX_YEAR_DIGITS: usize = 11;
pub const DAY: i64 = 86_400;
/// How far a zone may be from UTC, in minutes.
pub const MAX_ZONE: i64 = 14 * 60;
/// What stands in for the parts that a type lacks. The year is a leap year.
const REFERENCE: [i64; 3] = [1972, 1, 1];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MomentKind {
    DateTime,
    Date,
    YearMonth,
    Year,
    Time,
    MonthDay,
    Month,
    Day,
}

impl MomentKind {
    /// Whether it has a year, a month, a day and a time of day.
    pub fn parts(self) -> [bool; 4] {
        use MomentKind::*;
        [
            matches!(self, DateTime | Date | YearMonth | Year),
            matches!(self, DateTime | Date | YearMonth | MonthDay | Month),
            matches!(self, DateTime | Date | MonthDay | Day),
            matches!(self, DateTime | Time),
        ]
    }
}

#[derive(Clone, Debug)]
pub struct Moment {
    pub kind: MomentKind,
    /// Whole seconds since 1970 on the local clock, and the fraction of the next.
    local: i64,
    fraction: Decimal,
    /// Minutes ahead of UTC.
    pub zone: Option<i64>,
}

#[cold]
pub fn too_far() -> Fail {
    let limit =
        format!("a date or a duration is past the limit of {MAX_YEAR_DIGITS} digits of years");
    Error::Limit(limit).into()
}

fn days_in(year: i64, month: i64) -> i64 {
    match month {
        2 => 28 + i64::from(year % 4 == 0 && (year % 100 != 0 || year % 400 == 0)),
        4 | 6 | 9 | 11 => 30,
        _ => 31,
    }
}

// Both conversions count years from March, so that a leap day comes last, in eras of 400 years.
const ERA_DAYS: i64 = 146_097;
const DAYS_BEFORE_1970: i64 = 719_468;

fn days_of([year, month, day]: [i64; 3]) -> i64 {
    let year = year - i64::from(month <= 2);
    let (era, year) = (year.div_euclid(400), year.rem_euclid(400));
    let in_year = (153 * ((month + 9) % 12) + 2) / 5 + day - 1;
    era * ERA_DAYS + year * 365 + year / 4 - year / 100 + in_year - DAYS_BEFORE_1970
}

fn date_of(days: i64) -> [i64; 3] {
    let days = days + DAYS_BEFORE_1970;
    let (era, day) = (days.div_euclid(ERA_DAYS), days.rem_euclid(ERA_DAYS));
    let year = (day - day / 1460 + day / 36_524 - day / (ERA_DAYS - 1)) / 365;
    let in_year = day - (year * 365 + year / 4 - year / 100);
    let from_march = (5 * in_year + 2) / 153;
    let month = (from_march + 2) % 12 + 1;
    [era * 400 + year + i64::from(month <= 2), month, in_year - (153 * from_march + 2) / 5 + 1]
}

fn check_year(year: i64) -> Eval<i64> {
    if year.unsigned_abs() < 10_u64.pow(MAX_YEAR_DIGITS as u32) { Ok(year) } else { Err(too_far()) }
}

fn digits(text: &str) -> usize {
    text.bytes().take_while(u8::is_ascii_digit).count()
}

/// Takes `before` and then two digits.
fn field(rest: &mut &str, before: &str, range: std::ops::RangeInclusive<i64>) -> Eval<i64> {
    let text = rest.strip_prefix(before).filter(|text| digits(text) == 2).ok_or(Fail::Type)?;
    *rest = &text[2..];
    text[..2].parse().ok().filter(|value| range.contains(value)).ok_or(Fail::Type)
}

fn year(rest: &mut &str) -> Eval<i64> {
    let sign = usize::from(rest.starts_with('-'));
    let len = digits(&rest[sign..]);
    if len < 4 || len > 4 && rest[sign..].starts_with('0') {
        return Err(Fail::Type);
    }
    let (year, tail) = rest.split_at(sign + len);
    *rest = tail;
    check_year(year.parse().unwrap_or(i64::MAX))
}

fn zone(mut rest: &str) -> Eval<Option<i64>> {
    let (before, sign) = match rest {
        "" => return Ok(None),
        "Z" => return Ok(Some(0)),
        _ if rest.starts_with('-') => ("-", -1),
        _ => ("+", 1),
    };
    let minutes = field(&mut rest, before, 0..=14)? * 60 + field(&mut rest, ":", 0..=59)?;
    if rest.is_empty() && minutes <= MAX_ZONE { Ok(Some(sign * minutes)) } else { Err(Fail::Type) }
}

impl Moment {
    pub fn parse(kind: MomentKind, mut text: &str) -> Eval<Moment> {
        let ([has_year, has_month, has_day, has_time], rest) = (kind.parts(), &mut text);
        let (mut date, mut clock, mut fraction) = (REFERENCE, 0, Decimal::from(0));
        if has_year {
            date[0] = year(rest)?;
        }
        if has_month {
            date[1] = field(rest, if has_year { "-" } else { "--" }, 1..=12)?;
        }
        if has_day {
            let last = days_in(date[0], date[1]);
            date[2] = field(rest, if has_month { "-" } else { "---" }, 1..=last)?;
        }
        if has_time {
            clock = field(rest, if has_day { "T" } else { "" }, 0..=24)? * 3600;
            clock += field(rest, ":", 0..=59)? * 60 + field(rest, ":", 0..=59)?;
            if let Some(tail) = rest.strip_prefix('.') {
                let (point, tail) = rest.split_at(1 + digits(tail));
                (fraction, *rest) = (Decimal::parse(point)?, tail);
            }
            if clock > DAY || clock == DAY && fraction.sign().is_gt() {
                return Err(Fail::Type);
            }
        }
        let local = days_of(date) * DAY + if has_day { clock } else { clock % DAY };
        Ok(Moment { kind, local, fraction, zone: zone(rest)? })
    }

    pub fn now() -> Moment {
        let since = std::time::UNIX_EPOCH.elapsed().unwrap_or_default();
        let (local, fraction) =
            (since.as_secs() as i64, Decimal::small(since.subsec_micros().into(), 6));
        Moment { kind: MomentKind::DateTime, local, fraction, zone: Some(0) }
    }

    /// The year, the month and the day.
    pub fn date(&self) -> [i64; 3] {
        date_of(self.local.div_euclid(DAY))
    }

    /// Whole seconds since midnight.
    pub fn clock(&self) -> i64 {
        self.local.rem_euclid(DAY)
    }

    pub fn seconds(&self) -> Eval<Decimal> {
        self.fraction.add(&(self.clock() % 60).into())
    }

    /// When it starts, as whole seconds since 1970 and a fraction. Without a zone it is in UTC.
    pub fn instant(&self) -> (i64, &Decimal) {
        (self.local - self.zone.unwrap_or(0) * 60, &self.fraction)
    }

    /// Drops the parts that `kind` lacks.
    pub fn reduced_to(&self, kind: MomentKind) -> Moment {
        let (parts, date) = (kind.parts(), self.date());
        let date = [0, 1, 2].map(|part| if parts[part] { date[part] } else { REFERENCE[part] });
        let (clock, fraction) =
            if parts[3] { (self.clock(), self.fraction.clone()) } else { (0, 0.into()) };
        Moment { kind, local: days_of(date) * DAY + clock, fraction, zone: self.zone }
    }

    pub fn add(&self, duration: &Duration) -> Eval<Moment> {
        let [year, month, day] = self.date();
        let months = (year * 12 + month - 1).checked_add(duration.months).ok_or_else(too_far)?;
        let (year, month) = (check_year(months.div_euclid(12))?, months.rem_euclid(12) + 1);
        let start = days_of([year, month, day.min(days_in(year, month))]) * DAY + self.clock();
        let end = duration.seconds.add(&self.fraction)?.add(&start.into())?;
        let whole = end.floor()?;
        let (local, fraction) = (whole.to_i64().ok_or_else(too_far)?, end.subtract(&whole)?);
        let moved = Moment { local, fraction, ..*self };
        check_year(moved.date()[0])?;
        Ok(moved.reduced_to(self.kind))
    }

    /// The seconds from `earlier` to this.
    pub fn since(&self, earlier: &Moment) -> Eval<Decimal> {
        let ((end, end_fraction), (start, start_fraction)) = (self.instant(), earlier.instant());
        end_fraction.subtract(start_fraction)?.add(&(end - start).into())
    }

    /// The same instant in another zone. One without a zone keeps its clock.
    pub fn in_zone(&self, zone: i64) -> Moment {
        let local = self.local + self.zone.map_or(0, |own| (zone - own) * 60);
        Moment { local, zone: Some(zone), ..self.clone() }.reduced_to(self.kind)
    }

    pub fn zone_text(&self) -> String {
        match self.zone {
            None => String::new(),
            Some(0) => "Z".into(),
            Some(zone) => {
                let sign = if zone < 0 { '-' } else { '+' };
                format!("{sign}{:02}:{:02}", zone.abs() / 60, zone.abs() % 60)
            }
        }
    }
}

impl fmt::Display for Moment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [has_year, has_month, has_day, has_time] = self.kind.parts();
        let ([year, month, day], clock) = (self.date(), self.clock());
        if has_year {
            write!(f, "{}{:04}", if year < 0 { "-" } else { "" }, year.abs())?;
        }
        if has_month {
            write!(f, "{}{month:02}", if has_year { "-" } else { "--" })?;
        }
        if has_day {
            write!(f, "{}{day:02}", if has_month { "-" } else { "---" })?;
        }
        if has_time {
            f.write_str(if has_day { "T" } else { "" })?;
            write!(f, "{:02}:{:02}:{:02}", clock / 3600, clock / 60 % 60, clock % 60)?;
            f.write_str(self.fraction.to_string().trim_start_matches('0'))?;
        }
        f.write_str(&self.zone_text())
    }
}
