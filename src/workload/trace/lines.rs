//! One query a line: separated keys, or a JSON array.

use std::borrow::Cow;

use serde_json::value::RawValue;

use super::builder::Builder;
use super::sniff::sniff;
use crate::input::{Line, Lines, excerpt, split_fields};
use crate::workload::{Error, Observer, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Syntax {
    Json,
    /// Keys may hold the other separators.
    SplitAt(char),
    /// Spaces, tabs, commas and semicolons alike.
    SplitAtAny,
}

pub fn read(
    mut lines: Lines,
    separator: Option<char>,
    extension: &str,
    builder: &mut Builder,
    observer: &dyn Observer,
) -> Result<()> {
    let name = lines.name().to_owned();
    let syntax = match separator {
        Some(separator) => Syntax::SplitAt(separator),
        None => {
            let warn = |doubt: String| observer.warn(&format!("{name}: {doubt}"));
            sniff(lines.peek().map_err(Error::invalid)?, extension, warn)
                .map_err(|(number, cause)| Error::invalid(lines.error(number, cause)))?
        }
    };
    while let Some(line) = lines.next_line().map_err(Error::invalid)? {
        let mut add = |key: &Cow<str>| builder.intern(key).map(|id| builder.add(id));
        keys(&line, syntax)
            .and_then(|keys| keys.iter().try_for_each(&mut add))
            .map_err(|cause| Error::invalid(lines.error(line.number, cause)))?;
        builder.end_query()?;
        if line.number.is_multiple_of(1024) {
            observer.advance(line.number);
        }
    }
    if let Some(warning) = lines.warning() {
        observer.warn(&warning);
    }
    Ok(())
}

/// The line without its comment. Inside a line a `#` must stand alone, as keys may start with one.
pub fn content(line: &Line) -> &str {
    let text = line.trimmed();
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

pub fn keys(line: &Line, syntax: Syntax) -> Result<Vec<Cow<'_, str>>, String> {
    let is_separator = |c: char| match syntax {
        Syntax::SplitAt(separator) => c == separator,
        _ => c.is_whitespace() || c == ',' || c == ';',
    };
    let text = content(line);
    if text.is_empty() {
        return Ok(Vec::new());
    }
    if syntax == Syntax::Json {
        return json_keys(line.trimmed());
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

fn json_keys(text: &str) -> Result<Vec<Cow<'_, str>>, String> {
    let malformed = |error: serde_json::Error| {
        let column = error.column();
        format!("column {column}: a JSON trace has one array a line, such as [\"a\", \"b\"]")
    };
    let items: Vec<&RawValue> = serde_json::from_str(text).map_err(malformed)?;
    // A number is kept as written, since a large id would not survive a float.
    let key = |item| match RawValue::get(item) {
        text if text.starts_with('"') => {
            serde_json::from_str::<String>(text).map(Cow::from).map_err(|error| error.to_string())
        }
        text if text.starts_with(|c: char| c == '-' || c.is_ascii_digit()) => Ok(text.into()),
        text => Err(format!("{} is not a key; write a string or a number", excerpt(text))),
    };
    items.into_iter().map(key).collect()
}
