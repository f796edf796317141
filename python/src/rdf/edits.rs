//! Insertions and removals of single quads, gathered so that many share a commit.

use colocate::rdf;
use colocate::rdf::oxrdf::{Quad, Triple};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::terms::{Given, graph_name};

#[pyclass(module = "colocatedb._native")]
#[derive(Default)]
pub struct Edits(Vec<(bool, Quad)>);

#[pymethods]
impl Edits {
    #[new]
    fn new() -> Edits {
        Edits::default()
    }

    /// Fails at once on a quad that RDF does not allow.
    fn push(
        &mut self,
        is_insertion: bool,
        subject: Given,
        predicate: Given,
        object: Given,
        graph: Option<Given>,
    ) -> PyResult<()> {
        let triple = Triple::from_terms(subject.0, predicate.0, object.0);
        let triple = triple
            .map_err(|cause| PyValueError::new_err(format!("RDF has no such triple: {cause}")))?;
        self.0.push((is_insertion, triple.in_graph(graph_name(graph)?)));
        Ok(())
    }

    fn __len__(&self) -> usize {
        self.0.len()
    }
}

impl Edits {
    /// Makes one commit of each run of insertions or removals. After a failure all are still here,
    /// and applying them again gives the same result as applying them once.
    pub fn apply(&mut self, database: &rdf::Database) -> rdf::Result<()> {
        for run in self.0.chunk_by(|a, b| a.0 == b.0) {
            let quads = run.iter().map(|(_, quad)| quad.clone());
            if run[0].0 { database.insert(quads) } else { database.remove(quads) }?;
        }
        self.0 = Vec::new();
        Ok(())
    }
}
