//! The file of queries: `template<TAB>rows<TAB>query` on each line, or a server's query log.

use std::collections::HashMap;
use std::io;
use std::path::Path;

use oxrdf::NamedNode;

use super::query_log;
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
    /// Whether another number of rows is a fault.
    pub checks_rows: bool,
    /// SPARQL that parses.
    pub text: String,
    /// What its relative IRIs resolve against.
    pub base: Option<String>,
    /// The default graphs and the named ones, if they were chosen outside the text.
    pub dataset: Option<(Vec<NamedNode>, Vec<NamedNode>)>,
    /// Whether it was asked with the union of all graphs as its default graph.
    pub union_default_graph: bool,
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
        let entry = match query_log::is_entry(text) {
            true => query_log::case(text, line.number)
                .map(|case| Some((query_log::TEMPLATE.into(), case?))),
            false => row(text, line.number, templates.is_empty()),
        };
        let Some((name, case)) = entry.map_err(error)? else { continue };
        Query::parse(&case.text, case.base.as_deref()).map_err(|cause| error(cause.to_string()))?;
        let place = *places.entry(name.clone()).or_insert_with(|| {
            templates.push(Template { name, cases: Vec::new() });
            templates.len() - 1
        });
        templates[place].cases.push(case);
    }
    if templates.is_empty() {
        let message = format!("{}: there are no queries in it", lines.name());
        return Err(io::Error::new(io::ErrorKind::InvalidData, message));
    }
    Ok(templates)
}

/// A template's name and a query, or `None` for the line that names the columns.
fn row(text: &str, line: u64, may_be_header: bool) -> Result<Option<(String, Case)>, String> {
    let [name, rows, text] = (text.splitn(3, '\t').map(unquote).collect::<Vec<_>>().try_into())
        .map_err(|_| "expected a template, a row count and a query, with tabs between")?;
    if may_be_header && rows.eq_ignore_ascii_case("rows") {
        return Ok(None);
    }
    let rows = count(&rows).ok_or_else(|| format!("{} is not a row count", excerpt(&rows)))?;
    let (base, dataset, union_default_graph) = (None, None, false);
    let case = Case { line, rows, checks_rows: true, text, base, dataset, union_default_graph };
    Ok(Some((name, case)))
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
