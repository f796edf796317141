//! Terms on their way between Rust and Python.

use std::collections::HashMap;

use colocate::rdf::oxrdf::vocab::xsd;
use colocate::rdf::oxrdf::{
    BlankNode, GraphName, Literal, NamedNode, NamedOrBlankNode, Term, Variable,
};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedStr;
use pyo3::types::PyTuple;

/// The values of a solution, or the terms of a triple.
pub type Row = Vec<Option<Term>>;

/// A term from Python: `("iri" | "blank" | "literal", text, datatype, language)`.
pub struct Given(pub Term);

impl FromPyObject<'_, '_> for Given {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, '_, PyAny>) -> PyResult<Given> {
        let (kind, text, datatype, language): (
            PyBackedStr,
            String,
            Option<String>,
            Option<String>,
        ) = object.extract()?;
        let iri = |text: &str| {
            NamedNode::new(text).map_err(|cause| invalid(text, "an absolute IRI", cause))
        };
        Ok(Given(match (&*kind, datatype, language) {
            ("iri", ..) => iri(&text)?.into(),
            ("blank", ..) => BlankNode::new(&text)
                .map_err(|cause| invalid(&text, "a blank node's label", cause))?
                .into(),
            (_, _, Some(tag)) => Literal::new_language_tagged_literal(text, &tag)
                .map_err(|cause| invalid(&tag, "a language tag", cause))?
                .into(),
            (_, Some(datatype), _) => Literal::new_typed_literal(text, iri(&datatype)?).into(),
            _ => Literal::new_simple_literal(text).into(),
        }))
    }
}

fn invalid(text: &str, wanted: &str, cause: impl std::fmt::Display) -> PyErr {
    PyValueError::new_err(format!("{text:?} is not {wanted}: {cause}"))
}

/// `None` is the default graph.
pub fn graph_name(given: Option<Given>) -> PyResult<GraphName> {
    let Some(Given(term)) = given else { return Ok(GraphName::DefaultGraph) };
    let name = NamedOrBlankNode::try_from(term);
    name.map(GraphName::from).map_err(|_| PyValueError::new_err("a literal cannot name a graph"))
}

pub fn bindings(given: HashMap<String, Given>) -> PyResult<Vec<(Variable, Term)>> {
    let binding = |(name, Given(term)): (String, Given)| {
        Ok((
            Variable::new(&name).map_err(|cause| invalid(&name, "a variable's name", cause))?,
            term,
        ))
    };
    given.into_iter().map(binding).collect()
}

/// The functions that make Python's terms: of an IRI, of a blank node's label, and of a literal's
/// text, datatype and language. The datatype is `None` for a string, with or without a language.
#[derive(FromPyObject)]
pub struct Makers(Py<PyAny>, Py<PyAny>, Py<PyAny>);

impl Makers {
    /// A tuple for each row. A term that recurs is made once, which saves both time and memory.
    pub fn rows<'py>(
        &self,
        py: Python<'py>,
        rows: impl IntoIterator<Item = Row>,
    ) -> PyResult<Vec<Bound<'py, PyTuple>>> {
        let mut made: HashMap<Term, Py<PyAny>> = HashMap::new();
        let mut cell = |term: Option<Term>| -> PyResult<Py<PyAny>> {
            let Some(term) = term else { return Ok(py.None()) };
            if let Some(known) = made.get(&term) {
                return Ok(known.clone_ref(py));
            }
            let object = self.term(py, &term)?;
            made.insert(term, object.clone_ref(py));
            Ok(object)
        };
        let row = |row: Row| {
            py.check_signals()?;
            PyTuple::new(py, row.into_iter().map(&mut cell).collect::<PyResult<Vec<_>>>()?)
        };
        rows.into_iter().map(row).collect()
    }

    fn term(&self, py: Python<'_>, term: &Term) -> PyResult<Py<PyAny>> {
        match term {
            Term::NamedNode(node) => self.0.call1(py, (node.as_str(),)),
            Term::BlankNode(node) => self.1.call1(py, (node.as_str(),)),
            Term::Literal(it) => {
                let is_string = it.language().is_some() || it.datatype() == xsd::STRING;
                let datatype = (!is_string).then(|| it.datatype().as_str());
                self.2.call1(py, (it.value(), datatype, it.language()))
            }
        }
    }
}
