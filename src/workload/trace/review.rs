//! Shows how a trace was understood, and warns of the signs of a misreading.

use super::{Trace, TraceFormat};
use crate::input::excerpt;
use crate::workload::report::units::count;
use crate::workload::{Observer, Result};

/// With fewer lines, a column may well be constant or unique by chance.
const MIN_LINES: u64 = 5;
/// Ids, levels and commands stand among a line's first few fields.
const COLUMNS_CHECKED: usize = 4;
const KEYS_SHOWN: usize = 8;

/// What the reader counted on the way.
pub struct Usage {
    /// How often the log names a key.
    pub mentions: u64,
    /// The sum of the queries' lengths, in which a repeated key counts once.
    pub accesses: u64,
    /// For each key, whether more than one query reads it.
    pub is_repeated: Vec<bool>,
}

pub fn review(
    trace: &Trace,
    usage: &Usage,
    format: &TraceFormat,
    name: &str,
    observer: &dyn Observer,
) -> Result<()> {
    let first = trace.queries().next().transpose()?.unwrap_or_default();
    let key = |index: usize| excerpt(&trace.keys[index]);
    let mut shown: Vec<String> = first.iter().take(KEYS_SHOWN).map(|&index| key(index)).collect();
    if first.len() > KEYS_SHOWN {
        shown.push(format!("and {} more", count((first.len() - KEYS_SHOWN) as u64)));
    }
    observer.note(&format!(
        "{name}: queries: {}; distinct keys: {}; the first query reads {}",
        count(trace.query_count),
        count(trace.keys.len() as u64),
        shown.join(" ")
    ));
    let warn = |doubt: String| observer.warn(&format!("{name}: {doubt}"));
    if let Some(doubt) = doubt_about_the_whole(trace, usage, format) {
        warn(doubt);
    } else if format.key_column.is_none() && trace.query_count >= MIN_LINES {
        let (constant, unique) = odd_columns(trace, usage, &first)?;
        for (column, finding) in
            [(constant, "the same on all lines"), (unique, "different on every line")]
        {
            let Some(at) = column else { continue };
            warn(format!(
                "column {} ({}) is {finding}, so it may not be a key; if not, cut it out, or name \
                 the keys' column with --key-column",
                at + 1,
                key(first[at])
            ));
        }
    }
    Ok(())
}

fn doubt_about_the_whole(trace: &Trace, usage: &Usage, format: &TraceFormat) -> Option<String> {
    if usage.mentions < MIN_LINES {
        return None;
    }
    let column =
        |name: &Option<String>| name.as_ref().map(|name| format!("the column {}", excerpt(name)));
    let (query, key) = (column(&format.query_column), column(&format.key_column));
    Some(if trace.keys.len() == 1 {
        format!("{} is the same on all lines", key.unwrap_or("the key".into()))
    } else if usage.accesses == trace.query_count {
        let cause = match (query, format.window) {
            (_, Some(_)) => "try a longer --window".to_owned(),
            (Some(query), None) => format!("{query} is different on every line"),
            (None, None) => "to group them, give --query-column, or --time-column and --window \
                (for Redis, --window alone)"
                .to_owned(),
        };
        format!("each query reads one key, so none are read together; {cause}")
    } else if trace.query_count == 1 {
        let cause = match (query, format.window) {
            (_, Some(_)) => "try a shorter --window, and check the unit of the times".to_owned(),
            (query, None) => format!("{} is the same on all lines", query?),
        };
        format!("all of the log is one query; {cause}")
    } else if !usage.is_repeated.contains(&true) {
        let key = key.unwrap_or("each column".into());
        format!("{key} is different on every line: no key is read twice, so nothing can be learned")
    } else {
        return None;
    })
}

/// The first column that is the same in all queries, and the first whose keys are all read once.
fn odd_columns(
    trace: &Trace,
    usage: &Usage,
    first: &[usize],
) -> Result<(Option<usize>, Option<usize>)> {
    let mut constant: Vec<usize> = (0..first.len().min(COLUMNS_CHECKED)).collect();
    let mut unique = constant.clone();
    for query in trace.queries() {
        let query = query?;
        constant.retain(|&at| query.get(at) == Some(&first[at]));
        unique.retain(|&at| query.get(at).is_some_and(|&key| !usage.is_repeated[key]));
        if constant.is_empty() && unique.is_empty() {
            break;
        }
    }
    Ok((constant.first().copied(), unique.first().copied()))
}
