//! A log's column of times, whose numbers may be in any unit.

use std::ops::Range;

use super::TraceFormat;
use crate::input::{Nanos, excerpt, names_a_unit, parse_time};

/// A spreadsheet stores a time as days since 1900. These are the years 2009 to 2064.
const SERIAL_DAYS: Range<f64> = 40_000.0..60_000.0;

pub struct TimeColumn<'a> {
    /// The unit, or else the column's name, which may end in one. `None` if there is no column.
    unit: Option<&'a str>,
    /// Nothing names the unit, and every time so far could be a spreadsheet's.
    may_be_days: bool,
}

impl<'a> TimeColumn<'a> {
    pub fn new(format: &'a TraceFormat) -> Result<Self, String> {
        let (given, column) = (format.time_unit.as_deref(), format.time_column.as_deref());
        if let Some(unit) = given.filter(|unit| !names_a_unit(unit)) {
            return Err(format!("{} is not a unit; give ns, us, ms, s or days", excerpt(unit)));
        }
        let unit = column.map(|name| given.unwrap_or(name));
        Ok(Self { unit, may_be_days: !unit.is_some_and(names_a_unit) })
    }

    pub fn parse(&mut self, text: &str) -> Result<Nanos, String> {
        let Some(unit) = self.unit else { return Ok(0) };
        // A spreadsheet may write a number with a decimal comma.
        let with_point = text.trim().replace(',', ".");
        let days = with_point.parse::<f64>().ok().filter(|days| SERIAL_DAYS.contains(days));
        self.may_be_days &= days.is_some();
        if self.may_be_days && days.is_some_and(|days| days.fract() > 0.0) {
            return Err(format!(
                "{} may be seconds, or a spreadsheet's count of days; say which, with --time-unit s \
                 or --time-unit days",
                excerpt(text)
            ));
        }
        parse_time(text, unit).or_else(|| parse_time(&with_point, unit)).ok_or_else(|| {
            let examples = "2026-01-05T10:00:01.25Z, 10:00:01.25 or 1767607201.25";
            format!("{} is not a time such as {examples}", excerpt(text))
        })
    }
}
