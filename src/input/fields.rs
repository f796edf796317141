//! Splits a row into fields.
//!
//! The `csv` crate reads an unclosed quote as a field that swallows the rest of the file, and
//! cannot split at runs of spaces. Here the first is an error and the second is a trace.

use std::borrow::Cow;

/// What is wrong with a row's quotes.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Quoting {
    /// The row ends inside quotes. In a table it may go on in the next line.
    #[error("a quote is never closed")]
    Unclosed,
    /// Something other than a separator follows a closing quote.
    #[error("text follows a closing quote; inside quotes, write a quote as \"\"")]
    TextAfterQuote,
}

/// Calls `each` with every field of `row`. Space around a field is dropped unless it is quoted.
pub fn split_fields<'a>(
    row: &'a str,
    is_separator: impl Fn(char) -> bool + Copy,
    mut each: impl FnMut(Cow<'a, str>),
) -> Result<(), Quoting> {
    let is_padding = |c: char| c.is_whitespace() && !is_separator(c);
    let mut rest = if is_separator(' ') { row.trim_matches(' ') } else { row };
    loop {
        rest = rest.trim_start_matches(is_padding);
        if let Some(quoted) = rest.strip_prefix('"') {
            let end = closing_quote(quoted).ok_or(Quoting::Unclosed)?;
            let field = &quoted[..end];
            each(if field.contains('"') {
                field.replace("\"\"", "\"").into()
            } else {
                field.into()
            });
            rest = quoted[end + 1..].trim_start_matches(is_padding);
        } else {
            let (field, after) = rest.split_at(rest.find(is_separator).unwrap_or(rest.len()));
            each(field.trim_end_matches(is_padding).into());
            rest = after;
        }
        if rest.is_empty() {
            return Ok(());
        }
        rest = rest.strip_prefix(is_separator).ok_or(Quoting::TextAfterQuote)?;
        // Columns that are lined up with spaces have a run of them between fields.
        if is_separator(' ') {
            rest = rest.trim_start_matches(' ');
        }
    }
}

/// The position of the first quote that is not doubled.
pub(super) fn closing_quote(text: &str) -> Option<usize> {
    let mut at = 0;
    loop {
        at += text[at..].find('"')?;
        if !text[at + 1..].starts_with('"') {
            return Some(at);
        }
        at += 2;
    }
}

/// A spreadsheet that holds a whole line in one cell saves it in quotes. This takes them off.
pub fn unwrap_cell(line: &str) -> Cow<'_, str> {
    let cell = line.strip_prefix('"').and_then(|rest| Some(rest.split_at(closing_quote(rest)?)));
    match cell {
        Some((text, after)) if after[1..].chars().all(|c| matches!(c, ',' | ';' | '\t')) => {
            text.replace("\"\"", "\"").into()
        }
        _ => line.into(),
    }
}
