//! One query a line: separated keys or a list in brackets, perhaps after a time.

use std::borrow::Cow;

use super::builder::Builder;
use super::group::Grouper;
use super::sniff::{Form, sniff};
use super::{MAX_LINE_BYTES, TraceFormat, list, wrapped};
use crate::input::{Line, Lines, Nanos, excerpt, split_fields, split_time, unwrap_cell};
use crate::workload::{Error, Observer, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Syntax {
    List,
    /// Keys may hold the other separators.
    SplitAt(char),
    /// Spaces, tabs, commas and semicolons alike.
    SplitAtAny,
}

pub fn read(
    mut lines: Lines,
    format: &TraceFormat,
    extension: &str,
    builder: &mut Builder,
    observer: &dyn Observer,
) -> Result<()> {
    let name = lines.name().to_owned();
    let form = match format.separator {
        Some(separator) => Form { syntax: Syntax::SplitAt(separator), timed_from: None },
        None => {
            let warn = |doubt: String| observer.warn(&format!("{name}: {doubt}"));
            sniff(lines.peek().map_err(Error::invalid)?, extension, warn)
                .map_err(|(number, cause)| Error::invalid(lines.error(number, cause)))?
        }
    };
    if form.timed_from.is_some() {
        observer.note(&format!("{name}: each line starts with a time, which is not a key"));
    } else if format.window.is_some() {
        let cause =
            "--window needs lines that start with a time, or --key-column and --time-column";
        return Err(Error::Invalid(format!("{name}: {cause}")));
    }
    let mut grouper = format.window.map(|window| Grouper::new(Some(window)));
    while let Some(mut line) = lines.next_line().map_err(Error::invalid)? {
        if form.syntax == Syntax::List {
            line = wrapped::join(line, MAX_LINE_BYTES, || lines.next_line())
                .map_err(Error::invalid)?;
        }
        let bad = |cause: String| Error::invalid(lines.error(line.number, cause));
        let (time, text) = match form.timed_from {
            None => (0, line.trimmed().into()),
            Some(first) if line.number < first || is_blank(&line) => continue,
            Some(_) => after_time(&line).ok_or_else(|| {
                bad(format!(
                    "{} does not start with a time, as the lines above do",
                    excerpt(line.trimmed())
                ))
            })?,
        };
        let text = if form.syntax == Syntax::List { unwrap_cell(&text) } else { Cow::from(&*text) };
        for key in split(&text, form.syntax).map_err(bad)? {
            let id = builder.intern(&key).map_err(bad)?;
            match &mut grouper {
                Some(grouper) => grouper.push(&[], time, id)?,
                None => builder.add(id),
            }
        }
        builder.end_query()?;
        if line.number.is_multiple_of(1024) {
            observer.advance(line.number);
        }
    }
    if let Some(warning) = lines.warning() {
        observer.warn(&warning);
    }
    Ok(grouper.map_or(Ok(()), |grouper| grouper.finish(builder, observer))?)
}

/// The time that a line starts with, and the rest of it.
pub fn after_time(line: &Line) -> Option<(Nanos, Cow<'_, str>)> {
    let borrowed = split_time(line.trimmed()).map(|(time, rest)| (time, rest.into()));
    borrowed.or_else(|| {
        split_time(&unwrap_cell(line.trimmed())).map(|(time, rest)| (time, rest.to_owned().into()))
    })
}

/// Whether the line is a comment, or an empty row.
pub fn is_blank(line: &Line) -> bool {
    content(line.trimmed()).chars().all(|c| c.is_whitespace() || c == ',' || c == ';')
}

/// The line without its comment. Inside a line a `#` must stand alone, as keys may start with one.
pub fn content(text: &str) -> &str {
    let starts_comment = |&(at, _): &(usize, &str)| {
        let (before, after) = (&text[..at], &text[at + 1..]);
        let alone = before.ends_with([' ', '\t']) && (after.is_empty() || after.starts_with(' '));
        at == 0 || alone
    };
    let mut quoted = false;
    let mut marks = text.match_indices(['"', '#']).filter(|&(_, mark)| {
        quoted ^= mark == "\"";
        mark == "#" && !quoted
    });
    marks.find(starts_comment).map_or(text, |(at, _)| text[..at].trim_end())
}

pub fn split(line: &str, syntax: Syntax) -> Result<Vec<Cow<'_, str>>, String> {
    let is_separator = |c: char| match syntax {
        Syntax::SplitAt(separator) => c == separator,
        _ => c.is_whitespace() || c == ',' || c == ';',
    };
    let text = content(line);
    if text.trim_start_matches([',', ';']).is_empty() && syntax == Syntax::List || text.is_empty() {
        return Ok(Vec::new());
    }
    if syntax == Syntax::List {
        return list::keys(line).or_else(|error| list::keys(text).map_err(|_| error));
    }
    if text.contains('\0') {
        return Err("the line holds a NUL byte; a trace is text".into());
    }
    if text.starts_with("```") {
        return Err("remove the Markdown fence".into());
    }
    let mut keys = Vec::new();
    split_fields(text, is_separator, |key| keys.extend((!key.is_empty()).then_some(key)))
        .map_err(|error| error.to_string())?;
    Ok(keys)
}
