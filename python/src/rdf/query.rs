//! A parsed query, and the settings that it runs under.

use std::collections::HashMap;
use std::ops::ControlFlow;

use colocate::rdf::oxrdf::Triple;
use colocate::rdf::{self, QueryForm, QueryOptions};
use pyo3::prelude::*;
use pyo3::types::PyString;

use super::terms::{Given, Row, bindings, graph_name};
use crate::error::OrRaise;
use crate::options::{seconds, size};

#[pyclass(frozen, module = "colocatedb._native")]
pub struct Query {
    pub parsed: rdf::Query,
    pub options: QueryOptions,
}

#[pymethods]
impl Query {
    #[new]
    #[pyo3(signature = (text, *, base = None, values = None, graph = None, union = false, timeout = None, memory = None))]
    fn new(
        text: Bound<'_, PyString>,
        base: Option<&str>,
        values: Option<HashMap<String, Given>>,
        graph: Option<Given>,
        union: bool,
        timeout: Option<f64>,
        memory: Option<Bound<'_, PyAny>>,
    ) -> PyResult<Query> {
        let mut options =
            QueryOptions::new().default_graph(graph_name(graph)?).union_default_graph(union);
        if let Some(timeout) = timeout {
            options = options.timeout(seconds(timeout)?);
        }
        if let Some(memory) = memory {
            options = options.memory_bytes(size(&memory)?);
        }
        let (py, text, values) = (text.py(), text.to_str()?, bindings(values.unwrap_or_default())?);
        let parsed = py.detach(|| rdf::Query::parse_bound(text, base, &values)).or_raise()?;
        Ok(Query { parsed, options })
    }

    #[getter]
    fn form(&self) -> &'static str {
        match self.parsed.form() {
            QueryForm::Select => "SELECT",
            QueryForm::Ask => "ASK",
            QueryForm::Construct => "CONSTRUCT",
            QueryForm::Describe => "DESCRIBE",
        }
    }

    #[getter]
    fn variables(&self) -> Vec<&str> {
        self.parsed.variables().iter().map(|variable| variable.as_str()).collect()
    }

    #[getter]
    fn warnings(&self) -> Vec<String> {
        self.parsed.warnings()
    }
}

pub fn row_of(triple: Triple) -> Row {
    vec![Some(triple.subject.into()), Some(triple.predicate.into()), Some(triple.object)]
}

/// Calls `each` with the solutions or the triples of a query, until it breaks.
pub fn for_each_row(
    database: &rdf::Database,
    query: &rdf::Query,
    options: &QueryOptions,
    mut each: impl FnMut(Row) -> ControlFlow<()> + Send,
) -> rdf::Result<()> {
    match query.form().returns_graph() {
        true => database.for_each_triple(query, options, |triple| each(row_of(triple))),
        false => database.for_each_solution(query, options, |row| each(row.values().to_vec())),
    }
    .map(drop)
}
