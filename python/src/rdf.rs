//! The RDF database.

use std::io::Cursor;
use std::path::PathBuf;

use colocate::rdf::oxrdf::{NamedNode, Term};
use colocate::rdf::{
    self, Cancel, LoadOptions, Query, QueryOptions, QueryResults, RdfFormat, Source, UpdateOptions,
};
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString};

use crate::bytes::Bytes;
use crate::error::OrRaise;
use crate::interrupt::cancellable;
use crate::options::{seconds, size};
use crate::owned::Owned;
use crate::store::Store;

#[pyclass(frozen, module = "colocatedb._native")]
pub struct Database(Owned<rdf::Database>);

#[pymethods]
impl Database {
    #[new]
    fn new(py: Python<'_>, store: &Store) -> PyResult<Self> {
        let store = store.0.get()?.clone();
        Ok(Self(Owned::new(py.detach(|| rdf::Database::new(store)).or_raise()?)))
    }

    fn query<'py>(
        &self,
        py: Python<'py>,
        text: String,
        base: Option<String>,
        timeout: Option<f64>,
        memory: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let (database, cancel) = (self.0.get()?.clone(), Cancel::new());
        let mut options = QueryOptions::new().cancel(cancel.clone());
        if let Some(timeout) = timeout {
            options = options.timeout(seconds(timeout)?);
        }
        if let Some(memory) = memory {
            options = options.memory_bytes(size(&memory)?);
        }
        let run = move || database.execute(&Query::parse(&text, base.as_deref())?, &options);
        let results = cancellable(py, &cancel, run)?.or_raise()?;
        TermClasses::import(py)?.results(results)
    }

    /// The quads inserted and deleted.
    fn update(
        &self,
        py: Python<'_>,
        text: String,
        base: Option<String>,
        timeout: Option<f64>,
    ) -> PyResult<(u64, u64)> {
        let (database, cancel) = (self.0.get()?.clone(), Cancel::new());
        let mut options = UpdateOptions::new().cancel(cancel.clone());
        if let Some(base) = base {
            options = options.base_iri(base);
        }
        if let Some(timeout) = timeout {
            options = options.timeout(seconds(timeout)?);
        }
        let report = cancellable(py, &cancel, move || database.execute_update(&text, &options))?;
        report.or_raise().map(|report| (report.inserted, report.deleted))
    }

    /// The quads added.
    fn load(
        &self,
        py: Python<'_>,
        paths: Vec<PathBuf>,
        data: Option<Bytes>,
        format: Option<&str>,
        graph: Option<&str>,
        base: Option<&str>,
    ) -> PyResult<u64> {
        let (database, cancel) = (self.0.get()?.clone(), Cancel::new());
        let mut options = LoadOptions::new().cancel(cancel.clone());
        let mut sources: Vec<Source> = paths.into_iter().map(Source::file).collect();
        let format = format.map(parse_format).transpose()?;
        if let Some(data) = data {
            let format = format.unwrap_or(RdfFormat::Turtle);
            sources.push(Source::reader("data", format, Cursor::new(data.as_ref().to_vec())));
        }
        if let Some(format) = format {
            options = options.format(format);
        }
        if let Some(graph) = graph {
            let refuse = |error| PyValueError::new_err(format!("graph {graph:?}: {error}"));
            options = options.graph(NamedNode::new(graph).map_err(refuse)?);
        }
        if let Some(base) = base {
            options = options.base_iri(base);
        }
        Ok(cancellable(py, &cancel, move || database.load(sources, &options))?.or_raise()?.added)
    }

    fn __len__(&self, py: Python<'_>) -> PyResult<usize> {
        let database = self.0.get()?;
        Ok(py.detach(|| database.len()).or_raise()? as usize)
    }
}

fn parse_format(name: &str) -> PyResult<RdfFormat> {
    let extension = match name.to_ascii_lowercase().replace(['-', '/'], "").as_str() {
        "turtle" => "ttl".to_owned(),
        "ntriples" => "nt".to_owned(),
        "nquads" => "nq".to_owned(),
        "rdfxml" => "rdf".to_owned(),
        other => other.to_owned(),
    };
    RdfFormat::from_extension(&extension).or(RdfFormat::from_media_type(name)).ok_or_else(|| {
        let known = "turtle, trig, n-triples, n-quads, rdf/xml or json-ld";
        PyValueError::new_err(format!("unknown format {name:?}: expected {known}"))
    })
}

/// The classes of `colocatedb.rdf`.
struct TermClasses<'py> {
    named_node: Bound<'py, PyAny>,
    blank_node: Bound<'py, PyAny>,
    literal: Bound<'py, PyAny>,
    triple: Bound<'py, PyAny>,
}

impl<'py> TermClasses<'py> {
    fn import(py: Python<'py>) -> PyResult<Self> {
        let module = py.import("colocatedb.rdf")?;
        Ok(Self {
            named_node: module.getattr("NamedNode")?,
            blank_node: module.getattr("BlankNode")?,
            literal: module.getattr("Literal")?,
            triple: module.getattr("Triple")?,
        })
    }

    fn term(&self, term: &Term) -> PyResult<Bound<'py, PyAny>> {
        match term {
            Term::NamedNode(node) => self.named_node.call1((node.as_str(),)),
            Term::BlankNode(node) => self.blank_node.call1((node.as_str(),)),
            Term::Literal(it) => {
                self.literal.call1((it.value(), it.datatype().as_str(), it.language()))
            }
        }
    }

    /// The constructors are Python code, so the interpreter notices Ctrl-C in them.
    fn results(&self, results: QueryResults) -> PyResult<Bound<'py, PyAny>> {
        let py = self.triple.py();
        match results {
            QueryResults::Boolean(answer) => answer.into_bound_py_any(py),
            QueryResults::Solutions { variables, rows } => {
                let names: Vec<_> =
                    variables.iter().map(|it| PyString::new(py, it.as_str())).collect();
                let rows = rows.into_iter().map(|row| {
                    let columns = PyDict::new(py);
                    for (name, term) in names.iter().zip(row.values()) {
                        columns
                            .set_item(name, term.as_ref().map(|it| self.term(it)).transpose()?)?;
                    }
                    Ok(columns)
                });
                rows.collect::<PyResult<Vec<_>>>()?.into_bound_py_any(py)
            }
            QueryResults::Graph(triples) => {
                let triples = triples.into_iter().map(|it| {
                    let (subject, predicate) = (it.subject.into(), it.predicate.into());
                    let terms =
                        (self.term(&subject)?, self.term(&predicate)?, self.term(&it.object)?);
                    self.triple.call1(terms)
                });
                triples.collect::<PyResult<Vec<_>>>()?.into_bound_py_any(py)
            }
        }
    }
}
