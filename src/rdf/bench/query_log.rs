//! A line of the log that `rdf serve --query-log` writes.

use oxrdf::NamedNode;
use serde::Deserialize;

use super::Case;

/// The name of the one template that holds a log's queries, so that they run in their order.
pub const TEMPLATE: &str = "log";

#[derive(Deserialize)]
struct Entry {
    query: String,
    base: Option<String>,
    /// A data frame that has filtered the log writes `12.0`.
    rows: Option<f64>,
    error: Option<String>,
    #[serde(default)]
    default_graphs: Vec<String>,
    #[serde(default)]
    named_graphs: Vec<String>,
    #[serde(default)]
    union_default_graph: bool,
}

/// Whether a line is JSON, and not a row whose template's name starts with a brace.
pub fn is_entry(line: &str) -> bool {
    line.starts_with('{') && !line.contains('\t')
}

/// `None` for a query that failed, and for a line that a crash or a full disk cut short.
pub fn case(text: &str, line: u64) -> Result<Option<Case>, String> {
    let entry = match serde_json::from_str::<Entry>(text) {
        Ok(entry) if entry.error.is_none() => entry,
        Err(cause) if !cause.is_eof() => {
            return Err(format!("it is no line of a query log: {cause}"));
        }
        _ => return Ok(None),
    };
    let iris = |names: Vec<String>| {
        let iris = names.into_iter().map(NamedNode::new).collect::<Result<Vec<_>, _>>();
        iris.map_err(|cause| format!("a graph's name is no IRI: {cause}"))
    };
    let (default, named) = (iris(entry.default_graphs)?, iris(entry.named_graphs)?);
    Ok(Some(Case {
        line,
        rows: entry.rows.unwrap_or_default() as u64,
        // The data may have changed since.
        checks_rows: false,
        text: entry.query,
        base: entry.base,
        dataset: (!default.is_empty() || !named.is_empty()).then_some((default, named)),
        union_default_graph: entry.union_default_graph,
    }))
}
