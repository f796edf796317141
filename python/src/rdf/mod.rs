//! The RDF database.

mod edits;
mod query;
mod stream;
mod terms;

use std::collections::HashMap;
use std::io::Cursor;
use std::ops::ControlFlow;
use std::path::PathBuf;

use colocate::rdf::oxrdf::NamedNode;
use colocate::rdf::{self, Cancel, LoadOptions, QueryResults, RdfFormat, Source, UpdateOptions};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyString, PyTuple};

pub use edits::Edits;
pub use query::Query;
pub use stream::Stream;

use crate::bytes::Bytes;
use crate::error::OrRaise;
use crate::interrupt::{POLL, abandonable, cancellable};
use crate::options::seconds;
use crate::owned::Owned;
use crate::store::Store;
use query::{for_each_row, row_of};
use terms::{Given, Makers, bindings, graph_name};

type Rows<'py> = Vec<Bound<'py, PyTuple>>;

#[pyclass(frozen, module = "colocatedb._native")]
pub struct Database(Owned<rdf::Database>);

#[pymethods]
impl Database {
    #[new]
    fn new(py: Python<'_>, store: &Store) -> PyResult<Self> {
        let store = store.0.get()?.clone();
        Ok(Self(Owned::new(py.detach(|| rdf::Database::new(store)).or_raise()?)))
    }

    fn ask(&self, py: Python<'_>, query: &Query) -> PyResult<bool> {
        Ok(self.execute(py, query)? == QueryResults::Boolean(true))
    }

    fn collect<'py>(&self, py: Python<'py>, query: &Query, makers: Makers) -> PyResult<Rows<'py>> {
        match self.execute(py, query)? {
            QueryResults::Solutions { rows, .. } => {
                makers.rows(py, rows.into_iter().map(|row| row.values().to_vec()))
            }
            QueryResults::Graph(triples) => makers.rows(py, triples.into_iter().map(row_of)),
            QueryResults::Boolean(_) => Err(PyValueError::new_err("an ASK has no rows")),
        }
    }

    /// All the rows, unless there are more than `most` or they take long. It starts no thread, so
    /// it is the quickest way to run a small query.
    fn first_rows<'py>(
        &self,
        py: Python<'py>,
        query: &Query,
        makers: Makers,
        most: usize,
    ) -> PyResult<Option<Rows<'py>>> {
        let (database, options, mut rows) =
            (self.0.get()?, query.options.clone().timeout(POLL), Vec::new());
        let ended = py.detach(|| {
            for_each_row(database, &query.parsed, &options, |row| {
                rows.push(row);
                if rows.len() > most { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            })
        });
        if rows.len() > most || matches!(ended, Err(rdf::Error::Timeout(_))) {
            return Ok(None);
        }
        ended.or_raise()?;
        makers.rows(py, rows).map(Some)
    }

    fn stream(&self, query: &Query, makers: Makers) -> PyResult<Stream> {
        Stream::start(self.0.get()?.clone(), query, makers)
    }

    /// The quads inserted and deleted.
    #[pyo3(signature = (text, *, base = None, values = None, graph = None, union = false, timeout = None))]
    fn update(
        &self,
        text: Bound<'_, PyString>,
        base: Option<String>,
        values: Option<HashMap<String, Given>>,
        graph: Option<Given>,
        union: bool,
        timeout: Option<f64>,
    ) -> PyResult<(u64, u64)> {
        let (py, text) = (text.py(), text.to_str()?.to_owned());
        let (database, cancel) = (self.0.get()?.clone(), Cancel::new());
        let mut options = UpdateOptions::new()
            .cancel(cancel.clone())
            .bindings(bindings(values.unwrap_or_default())?)
            .default_graph(graph_name(graph)?)
            .union_default_graph(union);
        if let Some(base) = base {
            options = options.base_iri(base);
        }
        if let Some(timeout) = timeout {
            options = options.timeout(seconds(timeout)?);
        }
        let report = cancellable(py, &cancel, move || database.execute_update(&text, &options))?;
        report.or_raise().map(|report| (report.inserted, report.deleted))
    }

    fn apply(&self, py: Python<'_>, edits: &mut Edits) -> PyResult<()> {
        let database = self.0.get()?;
        py.detach(|| edits.apply(database)).or_raise()
    }

    /// The quads added, and what JSON-LD's rules left out.
    fn load(
        &self,
        py: Python<'_>,
        paths: Vec<PathBuf>,
        data: Option<Bytes>,
        format: Option<&str>,
        graph: Option<&str>,
        base: Option<&str>,
    ) -> PyResult<(u64, Vec<String>)> {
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
        let report =
            cancellable(py, &cancel, move || database.load(sources, &options))?.or_raise()?;
        let (keys, statements) = (report.unmapped_keys, report.ill_formed);
        let warning = report.warnings.first().map(|first| {
            format!("left out {keys} unmapped keys and {statements} ill-formed statements; the first is at {first}")
        });
        Ok((report.added, Vec::from_iter(warning)))
    }

    fn create_graph(&self, py: Python<'_>, graph: Option<Given>) -> PyResult<()> {
        let (database, graph) = (self.0.get()?, graph_name(graph)?);
        let create = || match database.contains_graph(graph.as_ref())? {
            true => Ok(()),
            false => database.load([], &LoadOptions::new().graph(graph.clone())).map(drop),
        };
        py.detach(create).or_raise()
    }

    fn drop_graph(&self, py: Python<'_>, graph: Option<Given>) -> PyResult<()> {
        let (database, graph) = (self.0.get()?, graph_name(graph)?);
        py.detach(|| database.drop_graph(graph.as_ref())).map(drop).or_raise()
    }

    fn prefixes(&self, py: Python<'_>) -> PyResult<Vec<(String, String)>> {
        let database = self.0.get()?;
        let prefixes = py.detach(|| database.prefixes()).or_raise()?;
        Ok(prefixes.iter().map(|(name, namespace)| (name.into(), namespace.into())).collect())
    }

    fn set_prefixes(
        &self,
        py: Python<'_>,
        prefixes: Vec<(String, Option<String>)>,
    ) -> PyResult<()> {
        let database = self.0.get()?;
        let change = |stored: &mut rdf::Prefixes| {
            for (name, namespace) in &prefixes {
                match namespace {
                    Some(namespace) => stored.extend([(name, namespace)]),
                    None => stored.remove(name),
                }
            }
        };
        py.detach(|| database.change_prefixes(change)).or_raise()
    }

    fn compact(&self, py: Python<'_>) -> PyResult<()> {
        let database = self.0.get()?.clone();
        abandonable(py, move || database.compact())?.map(drop).or_raise()
    }

    fn __len__(&self, py: Python<'_>) -> PyResult<usize> {
        let database = self.0.get()?;
        Ok(py.detach(|| database.len()).or_raise()? as usize)
    }
}

impl Database {
    fn execute(&self, py: Python<'_>, query: &Query) -> PyResult<QueryResults> {
        let (database, cancel) = (self.0.get()?.clone(), Cancel::new());
        let (query, options) = (query.parsed.clone(), query.options.clone().cancel(cancel.clone()));
        cancellable(py, &cancel, move || database.execute(&query, &options))?.or_raise()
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
