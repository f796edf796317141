//! A parsed query.

use std::hash::BuildHasher;
use std::ops::ControlFlow;
use std::str::FromStr;
use std::sync::Arc;

use foldhash::HashSet;
use foldhash::quality::{FixedState, RandomState};
use oxrdf::{Term, Variable};

use super::describe;
use super::template::Template;
use crate::rdf::algebra::{Form, Node, Request};
use crate::rdf::plan::{Strategy, Task};
use crate::rdf::session::{Dataset, Session};
use crate::rdf::{Error, QueryOptions, Result, parse};

/// What a query returns.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum QueryForm {
    /// Solutions.
    Select,
    /// A boolean.
    Ask,
    /// A graph, made from a template.
    Construct,
    /// A graph about some resources.
    Describe,
}

impl QueryForm {
    /// Whether results are written in an RDF syntax rather than in a results format.
    pub fn returns_graph(self) -> bool {
        matches!(self, QueryForm::Construct | QueryForm::Describe)
    }
}

/// A SPARQL query, parsed once to be run any number of times on any database.
#[derive(Clone, Debug)]
pub struct Query {
    parsed: Arc<(Form, Request)>,
    variables: Vec<Variable>,
    strategy: Strategy,
}

pub type TripleSink<'a> = &'a mut dyn FnMut([&[u8]; 3]) -> Result<()>;

impl Query {
    /// Parses `text`, resolving relative IRIs against `base_iri`.
    pub fn parse(text: &str, base_iri: Option<&str>) -> Result<Query> {
        Query::parse_bound(text, base_iri, &[])
    }

    /// As [`parse`](Query::parse), with values for some variables, which hold in every part of the
    /// pattern. This is the safe way to put a user's text into a query, and the only way to name a
    /// stored blank node.
    pub fn parse_bound(
        text: &str,
        base_iri: Option<&str>,
        bindings: &[(Variable, Term)],
    ) -> Result<Query> {
        let (form, mut request) = parse::query(text, base_iri)?;
        parse::bind(&mut request, bindings)?;
        let columns = request.select.projection.iter().filter(|_| matches!(form, Form::Select));
        let variables = columns
            .filter_map(|&var| request.symbols.name(var))
            .map(Variable::new_unchecked)
            .collect();
        Ok(Query { parsed: Arc::new((form, request)), variables, strategy: Strategy::Cheapest })
    }

    /// The same query, to be evaluated in the order in which it was written. It is for testing
    /// the planner, and may go in any release.
    #[doc(hidden)]
    #[must_use]
    pub fn unoptimised(self) -> Query {
        Query { strategy: Strategy::Literal, ..self }
    }

    /// The same query, to be evaluated by every plan that is otherwise kept for large data, and with
    /// its steps spilling. It too is for testing the planner.
    #[doc(hidden)]
    #[must_use]
    pub fn overoptimised(self) -> Query {
        Query { strategy: Strategy::Eager, ..self }
    }

    /// What the query returns.
    pub fn form(&self) -> QueryForm {
        match self.parsed.0 {
            Form::Select => QueryForm::Select,
            Form::Ask => QueryForm::Ask,
            Form::Construct(_) => QueryForm::Construct,
            Form::Describe(_) => QueryForm::Describe,
        }
    }

    /// The columns of a `SELECT`. Other forms have none.
    pub fn variables(&self) -> &[Variable] {
        &self.variables
    }

    /// The name and the namespace of each `PREFIX`, in order.
    pub fn prefixes(&self) -> impl Iterator<Item = (&str, &str)> {
        self.request().symbols.prefixes.lines().filter_map(|line| line.split_once(' '))
    }

    /// What its author should hear of: each function that is not known, and so has no value.
    pub fn warnings(&self) -> Vec<String> {
        let symbols = &self.request().symbols;
        let names =
            symbols.unknown_functions.iter().map(|&name| symbols.describe(Node::Constant(name)));
        names
            .map(|name| {
                format!("the function {name:.500} is not known, so its calls have no value")
            })
            .collect()
    }

    pub(in crate::rdf) fn request(&self) -> &Request {
        &self.parsed.1
    }

    /// A number that queries share if they are likely to read the same records: they name the same
    /// terms and graphs, have as many variables, and want the same rows. The variables' names and the
    /// order of the patterns play no part.
    pub(in crate::rdf) fn signature(&self, options: &QueryOptions) -> u64 {
        let Request { symbols, select, dataset, .. } = self.request();
        let hasher = FixedState::default();
        let terms =
            (0..symbols.constants()).map(|constant| hasher.hash_one(symbols.text(constant)));
        let clauses = options.dataset.as_ref().or(dataset.as_ref());
        let graphs = (
            clauses.map(|clauses| (&clauses.default, &clauses.named)),
            &options.default_graph,
            options.union_default_graph,
        );
        let rows = (self.form() == QueryForm::Ask, select.offset, select.limit);
        hasher.hash_one((terms.fold(0, u64::wrapping_add), symbols.variables(), graphs, rows))
    }

    pub(in crate::rdf) fn task<'a>(
        &'a self,
        session: Session<'a>,
        dataset: &'a Dataset,
    ) -> Task<'a> {
        Task {
            session,
            dataset,
            request: self.request(),
            form: &self.parsed.0,
            strategy: self.strategy,
        }
    }

    pub(in crate::rdf) fn ask(&self, session: Session<'_>, dataset: &Dataset) -> Result<bool> {
        let mut found = false;
        self.task(session, dataset).run(1, &mut |_| {
            found = true;
            Ok(ControlFlow::Break(()))
        })?;
        Ok(found)
    }

    /// The result of a `CONSTRUCT` or a `DESCRIBE`.
    pub(in crate::rdf) fn triples(
        &self,
        session: Session<'_>,
        dataset: &Dataset,
        sink: TripleSink<'_>,
    ) -> Result<()> {
        let task = self.task(session, dataset);
        let quads = match task.form {
            Form::Construct(quads) => quads,
            Form::Describe(constants) => return describe::describe(task, constants, sink),
            Form::Select | Form::Ask => return Ok(()),
        };
        // A repeated triple changes no graph, so the memory of those sent may be dropped.
        let remembered = session.budget.cache_bytes() / 8;
        let keys = [RandomState::default(), RandomState::default()];
        let mut sent = HashSet::default();
        let Request { symbols, select, .. } = task.request;
        Template::new(quads, symbols, &select.projection).fill(task, &mut |_, triple, _| {
            if sent.len() > remembered {
                sent.clear();
            }
            if sent.insert(keys.each_ref().map(|key| key.hash_one(triple))) {
                sink(triple)
            } else {
                Ok(())
            }
        })
    }
}

impl FromStr for Query {
    type Err = Error;

    fn from_str(text: &str) -> Result<Query> {
        Query::parse(text, None)
    }
}
