//! Tells from its first lines how a trace is written, and whether it is really a log.
//!
//! A log read as one query a line would run and give a confident, meaningless answer. So what
//! looks like a log is refused, and what merely could be one draws a warning.

use std::borrow::Cow;

use foldhash::HashSet;

use super::lines::{Syntax, content, keys};
use crate::input::{Line, Table, excerpt};

const QUERY_WORDS: [&str; 14] = [
    "query",
    "qid",
    "request",
    "req",
    "session",
    "transaction",
    "txn",
    "tx",
    "trace",
    "batch",
    "basket",
    "invoice",
    "order",
    "visit",
];
const KEY_WORDS: [&str; 12] = [
    "key",
    "item",
    "record",
    "object",
    "product",
    "sku",
    "stockcode",
    "path",
    "url",
    "file",
    "page",
    "row",
];

type Fields<'a> = Vec<Cow<'a, str>>;

/// The syntax of the trace that starts with `head`, or a line and why it cannot be told.
pub fn sniff(
    head: &[Line],
    extension: &str,
    warn: impl Fn(String),
) -> Result<Syntax, (u64, String)> {
    let lines: Vec<&Line> = head.iter().filter(|line| !content(line).is_empty()).collect();
    let Some(&first) = lines.first() else { return Ok(Syntax::SplitAtAny) };
    if is_json(first, extension) {
        return Ok(Syntax::Json);
    }
    let syntax = main_separator(&lines).map_or(Syntax::SplitAtAny, Syntax::SplitAt);
    let refusal = |(query, key): (&str, &str)| {
        let separator = match syntax {
            Syntax::SplitAt(',') => "comma",
            Syntax::SplitAt(';') => "semicolon",
            Syntax::SplitAt(_) => "tab",
            _ => "space",
        };
        format!(
            "this looks like a log of one row an access. Name its columns, by header or by number: \
             --query-column {query} --key-column {key}. If each line is a whole query, say \
             --separator {separator}"
        )
    };
    let top = &head[..head.len().min(12)];
    if let Some((number, names)) = Table::sniff_header(top, |names| log_columns(names).is_some()) {
        let (query, key) = log_columns(&names).unwrap_or_default();
        return Err((number, refusal((&excerpt(query), &excerpt(key)))));
    }
    let Syntax::SplitAt(separator) = syntax else { return Ok(syntax) };

    let rows: Vec<Fields> = lines.iter().filter_map(|line| keys(line, syntax).ok()).collect();
    let spreadsheet = matches!(extension, "csv" | "tsv" | "tab");
    let table = rectangle(&rows);
    let narrow = |rows: &[&Fields]| rows.first().is_some_and(|row| row.len() <= 3);
    if has_header(&table) || has_query_column(&table) || spreadsheet && narrow(&table) {
        return Err((first.number, refusal(("NAME", "NAME"))));
    }
    if spreadsheet || !table.is_empty() {
        warn("read as one query a line; for a log, give --query-column and --key-column".into());
    }
    let unquoted = lines.iter().filter(|line| !line.text.contains('"'));
    let mut keys = unquoted.filter_map(|line| keys(line, syntax).ok()).flatten();
    if let Some(key) = keys.find(|key| key.contains([' ', ',', ';', '\t'])) {
        let key = excerpt(&key);
        warn(format!("split at {separator:?} alone, so {key} is one key; see --separator"));
    }
    Ok(syntax)
}

fn is_json(first: &Line, extension: &str) -> bool {
    let text = first.trimmed();
    let opens = |bracket| text.strip_prefix(bracket).map(str::trim_start);
    matches!(extension, "json" | "jsonl" | "ndjson")
        || opens('[').is_some_and(|rest| rest.is_empty() || rest.starts_with(['"', '[', '{']))
        || opens('{').is_some_and(|rest| rest.starts_with('"'))
        || keys(first, Syntax::Json).is_ok()
}

/// The tab, semicolon or comma that splits most of the lines that have more than one key.
fn main_separator(lines: &[&Line]) -> Option<char> {
    let split = |syntax| {
        lines.iter().filter(|line| keys(line, syntax).is_ok_and(|keys| keys.len() > 1)).count()
    };
    let all = split(Syntax::SplitAtAny);
    // In the order of how unlikely a key is to hold them.
    let counts = ['\t', ';', ','].map(|separator| (separator, split(Syntax::SplitAt(separator))));
    counts.iter().find(|(_, count)| count * 2 > all)?;
    counts.iter().find(|(_, count)| count * 2 >= all).map(|&(separator, _)| separator)
}

/// The columns of a header that are named like a query and like a key.
fn log_columns(names: &[String]) -> Option<(&str, &str)> {
    let named = |words: &[&str]| {
        names.iter().find(|name| {
            let letters = name.to_lowercase().replace([' ', '_', '-', '.'], "");
            let stem = ["id", "no", "name"].iter().find_map(|suffix| letters.strip_suffix(suffix));
            words.iter().any(|&word| letters == word || stem == Some(word))
        })
    };
    Some((named(&QUERY_WORDS)?, named(&KEY_WORDS)?))
}

/// The rows of the commonest width, if nearly all but a title have it. Otherwise none.
fn rectangle<'a, 'b>(rows: &'a [Fields<'b>]) -> Vec<&'a Fields<'b>> {
    let of_width = |width| rows.iter().filter(move |row| row.len() == width);
    let width = rows.iter().map(Vec::len).max_by_key(|&width| of_width(width).count());
    let table: Vec<_> = of_width(width.unwrap_or(0)).collect();
    let regular = width > Some(1) && table.len() > 1 && table.len() * 5 >= rows.len() * 4;
    if regular { table } else { Vec::new() }
}

/// Whether a row of words stands above a column that always has digits.
fn has_header(table: &[&Fields]) -> bool {
    let has_digit = |field: &Cow<str>| field.contains(|c: char| c.is_ascii_digit());
    let [first, rest @ ..] = table else { return false };
    let numeric = |column: usize| rest.iter().all(|row| has_digit(&row[column]));
    !first.iter().any(has_digit) && (0..first.len()).any(numeric)
}

/// Whether the rows differ, and yet one column repeats values that no other column has. Such a
/// column names queries; in a trace of keys, a key that repeats turns up in any position.
fn has_query_column(table: &[&Fields]) -> bool {
    let distinct_rows = table.iter().collect::<HashSet<_>>().len();
    let width = table.first().map_or(0, |row| row.len());
    if distinct_rows < 4 || width > 12 {
        return false;
    }
    let column = |at: usize| table.iter().map(|row| &row[at]).collect::<HashSet<_>>();
    let columns: Vec<_> = (0..width).map(column).collect();
    (0..width).any(|at| {
        let mut others = columns.iter().enumerate().filter(|&(other, _)| other != at);
        let apart = others.all(|(_, other)| other.is_disjoint(&columns[at]));
        let runs = table.chunk_by(|a, b| a[at] == b[at]).count();
        let repeats = (2..=distinct_rows * 2 / 3).contains(&columns[at].len());
        repeats && (apart || runs == columns[at].len())
    })
}
