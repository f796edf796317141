//! Syntax errors: the place, the cause, and the line with a caret under it.

use crate::rdf::Error;

/// How many characters of a long line are shown on each side of the place.
const CONTEXT: usize = 60;

/// The line and the column of a byte offset, from 1, and the offset at which that line starts.
pub fn place(text: &str, offset: usize) -> (usize, usize, usize) {
    let before = &text[..offset];
    let start = before.rfind(['\n', '\r']).map_or(0, |end| end + 1);
    let breaks = before.matches(['\n', '\r']).count() - before.matches("\r\n").count();
    (breaks + 1, before[start..].chars().count() + 1, start)
}

/// Text that is safe to print, with one character for each of the original's.
pub fn printable(text: impl Iterator<Item = char>) -> String {
    let safe = |c: char| match c {
        '\t' => ' ',
        _ if c.is_control() => char::REPLACEMENT_CHARACTER,
        _ => c,
    };
    text.map(safe).collect()
}

#[cold]
pub fn syntax(text: &str, offset: usize, cause: &str) -> Error {
    let (line, column, start) = place(text, offset);
    let skipped = (column - 1).saturating_sub(CONTEXT);
    let mut before = printable(text[start..offset].chars().skip(skipped));
    if skipped > 0 {
        before.insert_str(0, "...");
    }
    let mut rest = text[offset..].chars().take_while(|c| !matches!(c, '\n' | '\r'));
    let after = printable(rest.by_ref().take(CONTEXT));
    let more = if after.chars().count() == CONTEXT && rest.next().is_some() { "..." } else { "" };
    let (cause, indent) = (printable(cause.chars()), " ".repeat(before.chars().count()));
    Error::Syntax(format!(
        "SPARQL syntax error at line {line}, column {column}: {cause}\n  {before}{after}{more}\n  {indent}^"
    ))
}
