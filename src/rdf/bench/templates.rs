//! The file of queries: `template<TAB>rows<TAB>query` on each line.

use std::collections::HashMap;
use std::io;
use std::path::Path;

use crate::input::{Lines, excerpt};
use crate::rdf::{MAX_QUERY_BYTES, Query};

/// Queries of one shape.
pub struct Template {
    /// The first column.
    pub name: String,
    /// In the file's order; never empty.
    pub cases: Vec<Case>,
}

/// A query and the size of its right answer.
pub struct Case {
    /// Its line in the file.
    pub line: u64,
    /// Solutions, triples, or 0 or 1 for `ASK`.
    pub rows: u64,
    /// SPARQL that parses.
    pub text: String,
}

/// Reads the templates, in the order in which they first appear. Every query is parsed, so that a
/// mistake on the last line shows before any measuring.
pub fn read_templates(path: &Path) -> io::Result<Vec<Template>> {
    let mut lines = Lines::open(path, Some(encoding_rs::UTF_8), 2 * MAX_QUERY_BYTES)?;
    let (mut templates, mut places) = (Vec::new(), HashMap::new());
    while let Some(line) = lines.next_line()? {
        let text = line.trimmed();
        if text.is_empty() || text.starts_with('#') {
            continue;
        }
        let error = |cause: String| lines.error(line.number, cause);
        let [name, rows, query] =
            text.splitn(3, '\t').map(unquote).collect::<Vec<_>>().try_into().map_err(|_| {
                error("expected a template, a row count and a query, with tabs between".into())
            })?;
        if templates.is_empty() && rows.eq_ignore_ascii_case("rows") {
            continue;
        }
        let rows =
            count(&rows).ok_or_else(|| error(format!("{} is not a row count", excerpt(&rows))))?;
        Query::parse(&query, None).map_err(|cause| error(cause.to_string()))?;
        let place = *places.entry(name.clone()).or_insert_with(|| {
            templates.push(Template { name, cases: Vec::new() });
            templates.len() - 1
        });
        templates[place].cases.push(Case { line: line.number, rows, text: query });
    }
    if templates.is_empty() {
        let message = format!("{}: there are no queries in it", lines.name());
        return Err(io::Error::new(io::ErrorKind::InvalidData, message));
    }
    Ok(templates)
}

/// Data frames write whole numbers as `12.0`.
fn count(cell: &str) -> Option<u64> {
    let number: f64 = cell.parse().ok()?;
    (number >= 0.0 && number.fract() == 0.0).then_some(number as u64)
}

/// Spreadsheets quote cells. No query starts with a quote, so undoing that is never a guess.
fn unquote(cell: &str) -> String {
    let cell = cell.trim();
    let inner = cell.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    inner.map_or_else(|| cell.to_owned(), |inner| inner.replace("\"\"", "\""))
}
