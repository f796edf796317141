//! Tells from its first lines how a trace is written, and whether it is really a log.
//!
//! A log read as one query a line would run and give a confident, meaningless answer. So what
//! looks like a log is refused, and what merely could be one draws a warning.

use std::borrow::Cow;

use foldhash::HashSet;

use super::lines::{Syntax, after_time, is_blank, split};
use super::list::is_list;
use super::wrapped;
use crate::input::{Line, Objects, Table, excerpt, split_time, unwrap_cell};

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

const TIME_WORDS: [&str; 7] = ["time", "timestamp", "ts", "datetime", "date", "timems", "tsms"];

type Fields<'a> = Vec<Cow<'a, str>>;

/// How each line of a trace is written.
pub struct Form {
    pub syntax: Syntax,
    /// If lines start with a time, the first that does.
    pub timed_from: Option<u64>,
}

/// The form of the trace that starts with `head`, or a line and why it cannot be told.
pub fn sniff(head: &[Line], extension: &str, warn: impl Fn(String)) -> Result<Form, (u64, String)> {
    let joined = wrapped::join_head(head);
    let first = joined.iter().find(|line| !is_blank(line));
    let starts_with_list = first.is_some_and(|line| is_list(&wrapped::list_text(line)));
    let lines = if starts_with_list { &joined } else { head };
    let lines: Vec<&Line> = lines.iter().filter(|line| !is_blank(line)).collect();
    let Some(&first) = lines.first() else {
        return Ok(Form { syntax: Syntax::SplitAtAny, timed_from: None });
    };
    if Objects::starts(head) {
        let cause = "this is a log of JSON objects. Name the field that holds a key or a list of \
            keys: --key-column NAME";
        return Err((first.number, cause.to_owned()));
    }
    let timed_from = first_timed(&lines);
    let texts: Vec<Cow<str>> = match timed_from {
        Some(_) => lines.iter().filter_map(|line| Some(after_time(line)?.1)).collect(),
        None => lines.iter().map(|line| line.trimmed().into()).collect(),
    };
    let texts: Vec<&str> = texts.iter().map(|text| &**text).collect();
    let has_lists = matches!(extension, "json" | "jsonl" | "ndjson")
        || texts.first().is_some_and(|text| is_list(&unwrap_cell(text)));
    let syntax = match has_lists {
        true => Syntax::List,
        false => main_separator(&texts).map_or(Syntax::SplitAtAny, Syntax::SplitAt),
    };
    if syntax != Syntax::List {
        let title = timed_from.is_some_and(|number| number > first.number).then_some(first);
        refuse_header(&head[..head.len().min(12)], syntax)?;
        check_columns(&texts, title, syntax, extension, &warn)
            .map_err(|cause| (first.number, cause))?;
    }
    if timed_from.is_some_and(|number| number > first.number) {
        warn(format!("line {}: {} was skipped as a title", first.number, excerpt(first.trimmed())));
    }
    Ok(Form { syntax, timed_from })
}

/// The number of the first line with a time, if all from there on start with one. Keys may look
/// like times too, but then more than the first of a line does.
fn first_timed(lines: &[&Line]) -> Option<u64> {
    const MAX_TITLE_LINES: usize = 3;
    let start =
        lines.iter().take(MAX_TITLE_LINES + 1).position(|line| after_time(line).is_some())?;
    let rests: Vec<Cow<str>> =
        lines[start..].iter().filter_map(|line| Some(after_time(line)?.1)).collect();
    let before_keys = rests.iter().filter(|rest| !rest.is_empty() && split_time(rest).is_none());
    let is_timed = rests.len() * 10 >= (lines.len() - start) * 9
        && rests.len() >= start
        && before_keys.count() * 2 > rests.len();
    is_timed.then_some(lines[start].number)
}

fn refusal(flags: &str, syntax: Syntax) -> String {
    let separator = match syntax {
        Syntax::SplitAt(',') => "comma",
        Syntax::SplitAt(';') => "semicolon",
        Syntax::SplitAt(_) => "tab",
        _ => "space",
    };
    format!(
        "this looks like a log of one row an access. Name its columns, by header or by number: \
         {flags}. If each line is a whole query, say --separator {separator}"
    )
}

/// Refuses a file with the header of a log, and gives the flags that would read it.
fn refuse_header(top: &[Line], syntax: Syntax) -> Result<(), (u64, String)> {
    let Some((number, names)) = Table::sniff_header(top, |names| log_flags(names).is_some()) else {
        return Ok(());
    };
    Err((number, refusal(&log_flags(&names).unwrap_or_default(), syntax)))
}

/// Refuses lines whose columns behave like a log's, and warns of those that might be one.
fn check_columns(
    texts: &[&str],
    title: Option<&Line>,
    syntax: Syntax,
    extension: &str,
    warn: impl Fn(String),
) -> Result<(), String> {
    let Syntax::SplitAt(separator) = syntax else { return Ok(()) };
    let rows: Vec<Fields> = texts.iter().filter_map(|text| split(text, syntax).ok()).collect();
    let spreadsheet = matches!(extension, "csv" | "tsv" | "tab");
    let table = rectangle(&rows);
    let width = table.first().map(|row| row.len());
    let title_width = title.and_then(|line| Some(split(line.trimmed(), syntax).ok()?.len()));
    let is_under_header = width.is_some_and(|width| title_width == Some(width + 1));
    let is_narrow = width.is_some_and(|width| width <= 3);
    if is_under_header || has_header(&table) || has_query_column(&table) || spreadsheet && is_narrow
    {
        return Err(refusal("--query-column NAME --key-column NAME", syntax));
    }
    if spreadsheet || !table.is_empty() {
        warn("read as one query a line; for a log, give --query-column and --key-column".into());
    }
    let unquoted = texts.iter().filter(|text| !text.contains('"'));
    let mut keys = unquoted.filter_map(|text| split(text, syntax).ok()).flatten();
    if let Some(key) = keys.find(|key| key.contains([' ', ',', ';', '\t'])) {
        let key = excerpt(&key);
        warn(format!("split at {separator:?} alone, so {key} is one key; see --separator"));
    }
    Ok(())
}

/// The tab, semicolon or comma that splits most of the lines that have more than one key.
fn main_separator(lines: &[&str]) -> Option<char> {
    let splits = |syntax| {
        lines.iter().filter(|line| split(line, syntax).is_ok_and(|keys| keys.len() > 1)).count()
    };
    let all = splits(Syntax::SplitAtAny);
    // In the order of how unlikely a key is to hold them.
    let counts = ['\t', ';', ','].map(|separator| (separator, splits(Syntax::SplitAt(separator))));
    counts.iter().find(|(_, count)| count * 2 > all)?;
    counts.iter().find(|(_, count)| count * 2 >= all).map(|&(separator, _)| separator)
}

/// The flags that read a log under this header, if its columns are named like a log's.
fn log_flags(names: &[String]) -> Option<String> {
    let named = |words: &[&str]| {
        names
            .iter()
            .find(|name| {
                let letters = name.to_lowercase().replace([' ', '_', '-', '.'], "");
                let stem =
                    ["id", "no", "name"].iter().find_map(|suffix| letters.strip_suffix(suffix));
                words.iter().any(|&word| letters == word || stem == Some(word))
            })
            .map(|name| excerpt(name))
    };
    let key = named(&KEY_WORDS)?;
    Some(match named(&QUERY_WORDS) {
        Some(query) => format!("--query-column {query} --key-column {key}"),
        None => format!("--key-column {key} --time-column {} --window 5ms", named(&TIME_WORDS)?),
    })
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
