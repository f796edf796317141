//! Times and durations as logs and people write them.

use std::time::Duration;

const NANOS_A_SECOND: i128 = 1_000_000_000;
const MONTHS: [&str; 12] =
    ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
/// 2001 to 2039. At the start of a line, a number outside this is taken for a key.
const LIKELY_UNIX_SECONDS: std::ops::Range<i128> = 1_000_000_000..2_200_000_000;

/// Parses seconds, or a number with `us`, `ms`, `s`, `m`, `h` or `d`.
pub fn parse_duration(text: &str) -> Result<Duration, &'static str> {
    let units = [
        ("us", 1e3),
        ("µs", 1e3),
        ("ms", 1e6),
        ("s", 1e9),
        ("m", 6e10),
        ("h", 3.6e12),
        ("d", 8.64e13),
        ("", 1e9),
    ];
    let nanos = units.into_iter().find_map(|(suffix, scale)| {
        Some(text.strip_suffix(suffix)?.trim().parse::<f64>().ok()? * scale)
    });
    nanos
        .and_then(|nanos| Duration::try_from_secs_f64(nanos / 1e9).ok())
        .filter(|time| !time.is_zero())
        .ok_or("give a time above zero, such as 30, 0.5 or 200ms")
}

/// A point in time, in nanoseconds from an origin that depends on how it was written.
pub type Nanos = i128;

/// Parses a field of the column `name`: a date and time, a time of day, or a number.
///
/// A number's unit is the one that `name` ends in, as in `time_ms`. Otherwise it is the unit that
/// makes a large number a Unix time of our era, and seconds for a small one.
pub fn parse_time(text: &str, name: &str) -> Option<Nanos> {
    let text = text.trim();
    let text = text.strip_prefix('[').and_then(|text| text.strip_suffix(']')).unwrap_or(text);
    let whole = |read: &dyn Fn(&mut Cursor) -> Option<Nanos>| {
        let mut cursor = Cursor(text);
        read(&mut cursor).filter(|_| cursor.0.is_empty())
    };
    whole(&|cursor| cursor.calendar()).or_else(|| whole(&|cursor| cursor.number(unit_of(name))))
}

/// The time that `line` starts with, and the rest of the line.
pub fn split_time(line: &str) -> Option<(Nanos, &str)> {
    let closing = match line.chars().next()? {
        '[' => "]",
        '"' => "\"",
        _ => "",
    };
    let mut cursor = Cursor(&line[closing.len()..]);
    let unix = |cursor: &mut Cursor| {
        cursor.number(None).filter(|time| LIKELY_UNIX_SECONDS.contains(&(time / NANOS_A_SECOND)))
    };
    let time = cursor.attempt(Cursor::calendar).or_else(|| cursor.attempt(unix))?;
    let rest = cursor.0.strip_prefix(closing)?;
    let rest = rest.strip_prefix(':').filter(|rest| rest.starts_with(' ')).unwrap_or(rest);
    let is_gap = |c: char| c.is_whitespace() || matches!(c, ',' | ';' | '|');
    let after = rest.trim_start_matches(is_gap);
    (after.is_empty() || after.len() < rest.len())
        .then(|| (time, after.strip_prefix("- ").unwrap_or(after)))
}

/// Whether `name` is a unit of time or ends in one, as `time_ms` does.
pub fn names_a_unit(name: &str) -> bool {
    unit_of(name).is_some()
}

/// The nanoseconds in the unit that a column's name ends in.
fn unit_of(name: &str) -> Option<i128> {
    let name = name.trim_end_matches([')', ']']);
    let start =
        name.rfind(|c: char| !c.is_lowercase()).filter(|_| name.contains(char::is_lowercase));
    let word = match start {
        Some(at) if name[at..].starts_with(char::is_uppercase) => &name[at..],
        _ => name.rsplit(|c: char| !c.is_alphabetic()).next()?,
    };
    match word.to_lowercase().as_str() {
        "ns" | "nanos" | "nanoseconds" => Some(1),
        "us" | "µs" | "micros" | "microseconds" => Some(1_000),
        "ms" | "millis" | "milliseconds" => Some(1_000_000),
        "s" | "sec" | "secs" | "seconds" => Some(NANOS_A_SECOND),
        "days" => Some(86_400 * NANOS_A_SECOND),
        _ => None,
    }
}

/// The text that is still to be read.
#[derive(Clone, Copy)]
struct Cursor<'a>(&'a str);

impl<'a> Cursor<'a> {
    /// Moves on only if `read` succeeds.
    fn attempt<T>(&mut self, read: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let mut ahead = *self;
        read(&mut ahead).inspect(|_| *self = ahead)
    }

    fn one_of(&mut self, marks: &str) -> Option<char> {
        let mark = self.0.chars().next().filter(|&c| marks.contains(c))?;
        self.0 = &self.0[mark.len_utf8()..];
        Some(mark)
    }

    fn run(&mut self, belongs: fn(&u8) -> bool) -> &'a str {
        let (run, rest) = self.0.split_at(self.0.bytes().take_while(belongs).count());
        self.0 = rest;
        run
    }

    fn digits(&mut self, fewest: usize, most: usize) -> Option<i128> {
        let digits = self.run(u8::is_ascii_digit);
        (fewest..=most).contains(&digits.len()).then(|| digits.parse().ok())?
    }

    /// The digits after a decimal mark, as that share of `unit`.
    fn fraction(&mut self, unit: i128) -> Option<Nanos> {
        // Enough for the nanoseconds of a day.
        const DIGITS: usize = 15;
        let digits = self.run(u8::is_ascii_digit);
        let kept = &digits[..digits.len().min(DIGITS)];
        Some(kept.parse::<i128>().ok()? * unit / 10_i128.pow(kept.len() as u32))
    }

    fn number(&mut self, unit: Option<i128>) -> Option<Nanos> {
        let whole = self.digits(1, 19)?;
        let unit = unit.unwrap_or(match whole.checked_ilog10().unwrap_or(0) {
            17.. => 1,
            14.. => 1_000,
            11.. => 1_000_000,
            _ => NANOS_A_SECOND,
        });
        let fraction = self.attempt(|c| c.one_of(".").and_then(|_| c.fraction(unit)));
        Some(whole * unit + fraction.unwrap_or(0))
    }

    /// A date, a time of day, or both.
    fn calendar(&mut self) -> Option<Nanos> {
        let Some(day) = self.attempt(Self::date) else { return self.clock() };
        let clock = self.attempt(|c| c.one_of("T :_").and_then(|_| c.clock()));
        Some(day * 86_400 * NANOS_A_SECOND + clock.unwrap_or(0))
    }

    fn month_name(&mut self) -> Option<i128> {
        let name = self.run(u8::is_ascii_alphabetic);
        MONTHS.iter().position(|month| month.eq_ignore_ascii_case(name)).map(|at| at as i128 + 1)
    }

    /// Days from 1970. `5/1/2026` is month first, unless only the day can come first.
    fn date(&mut self) -> Option<i128> {
        if let Some(month) = self.attempt(Self::month_name) {
            self.run(|&byte| byte == b' ');
            let day = self.digits(1, 2)?;
            let year =
                self.attempt(|c| c.one_of(",").and(c.one_of(" ")).and_then(|_| c.digits(4, 4)));
            // Syslog leaves the year out, but not the time. A leap year has every day.
            let has_time =
                self.0.strip_prefix(' ').is_some_and(|rest| Cursor(rest).clock().is_some());
            return days(year.or(has_time.then_some(2000))?, month, day);
        }
        let first = self.digits(1, 4)?;
        let mark = self.one_of("-/. ")?;
        let named = self.attempt(Self::month_name);
        let second = named.or_else(|| self.digits(1, 2).filter(|_| mark != ' '))?;
        self.one_of("-/. ").filter(|&again| again == mark)?;
        if first > 999 {
            return days(first, second, self.digits(1, 2)?);
        }
        let year = self.digits(4, 4)?;
        let month_first = mark == '/' && named.is_none() && first <= 12;
        if month_first { days(year, first, second) } else { days(year, second, first) }
    }

    fn clock(&mut self) -> Option<Nanos> {
        let mut hour = self.digits(1, 2).filter(|&hour| hour <= 24)?;
        self.one_of(":")?;
        let minute = self.digits(2, 2).filter(|&minute| minute < 60)?;
        let second = self.attempt(|c| c.one_of(":").and_then(|_| c.digits(2, 2))).unwrap_or(0);
        let fraction = self
            .attempt(|c| c.one_of(".").and_then(|_| c.fraction(NANOS_A_SECOND)))
            .or_else(|| {
                // Python and Java write `01,123`. In a CSV line the same text is a time and a key.
                self.attempt(|c| {
                    c.one_of(",")?;
                    let millis = c.digits(3, 3).filter(|_| !c.0.starts_with(','))?;
                    (c.0.is_empty() || c.0.starts_with([' ', '\t', ';', ']', '"', 'Z', '+']))
                        .then_some(millis * 1_000_000)
                })
            });
        let mut word = |word: &str| {
            self.attempt(|c| {
                c.one_of(" ");
                (c.run(u8::is_ascii_alphanumeric) == word).then_some(())
            })
            .is_some()
        };
        if word("AM") {
            hour %= 12;
        } else if word("PM") {
            hour = hour % 12 + 12;
        }
        let is_utc = word("Z") || word("UTC") || word("GMT");
        let zone = if is_utc { 0 } else { self.attempt(Self::zone_minutes).unwrap_or(0) };
        Some(((hour * 60 + minute - zone) * 60 + second) * NANOS_A_SECOND + fraction.unwrap_or(0))
    }

    fn zone_minutes(&mut self) -> Option<i128> {
        let apart = self.one_of(" ").is_some();
        let sign = if self.one_of("+-")? == '-' { -1 } else { 1 };
        if let Some(both) = self.attempt(|c| c.digits(4, 4)) {
            return Some(sign * (both / 100 * 60 + both % 100));
        }
        let hours = self.digits(2, 2)?;
        let minutes = self.attempt(|c| c.one_of(":").and_then(|_| c.digits(2, 2)));
        (minutes.is_some() || !apart).then(|| sign * (hours * 60 + minutes.unwrap_or(0)))
    }
}

/// Days from 1970 in the Gregorian calendar.
fn days(year: i128, month: i128, day: i128) -> Option<i128> {
    // Counting years from March puts the leap day last.
    let (years, months) = if month > 2 { (year, month - 3) } else { (year - 1, month + 9) };
    let leap_days = years / 4 - years / 100 + years / 400;
    ((1..=12).contains(&month) && (1..=31).contains(&day))
        .then_some(years * 365 + leap_days + (153 * months + 2) / 5 + day - 719_469)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_instant_is_read_however_it_is_written() {
        for text in [
            "1767607201.25",
            "1767607201250",
            "1767607201250000",
            "1767607201250000000",
            "2026-01-05T10:00:01.25Z",
            "2026-01-05 10:00:01,250",
            "2026-01-05T11:30:01.250+01:30",
            "2026/01/05 10:00:01.25 UTC",
            "[05/Jan/2026:05:00:01.25 -0500]",
            "5 Jan 2026 10:00:01.25",
            "Jan 5, 2026 10:00:01.25",
            "05.01.2026 10:00:01.25",
            "1/5/2026 10:00:01.25 AM",
        ] {
            let instant = 1_767_607_201_250_000_000;
            assert_eq!(parse_time(text, "time"), Some(instant), "{text}");
            assert_eq!(split_time(&format!("{text} a b")), Some((instant, "a b")), "{text}");
        }
    }

    #[test]
    fn a_column_may_name_its_unit() {
        for name in ["ms", "time_ms", "timeMs", "TIME_MS", "Time (ms)"] {
            assert_eq!(parse_time("7", name), Some(7_000_000), "{name}");
        }
        assert_eq!(parse_time("7", "items"), Some(7_000_000_000));
    }

    #[test]
    fn keys_are_not_times() {
        for line in [
            "17 a",
            "10.0.0.1 a",
            "1700000000x a",
            "2026-01-05-report a",
            "may b",
            "may 5 b",
            "1 2 2026 a",
            "é",
        ] {
            assert_eq!(split_time(line), None, "{line}");
        }
        assert_eq!(split_time("10:00:01,123,456").map(|(_, rest)| rest), Some("123,456"));
    }
}
