//! A parsed query.

use std::hash::BuildHasher;
use std::ops::ControlFlow;
use std::str::FromStr;

use foldhash::HashSet;
use foldhash::quality::RandomState;
use oxrdf::Variable;
use spargebra::SparqlParser;
use spargebra::algebra::{GraphPattern, QueryDataset};
use spargebra::term::{GraphNamePattern, QuadPattern, TriplePattern};

use super::selection::{Body, Selection};
use super::template::Template;
use super::{describe, limits, simple};
use crate::rdf::session::{Dataset, Session};
use crate::rdf::{Error, Result, stack};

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
    form: QueryForm,
    pub(in crate::rdf) selection: Selection,
    pub(in crate::rdf) dataset: Option<QueryDataset>,
    template: Option<Box<Template>>,
}

pub type TripleSink<'a> = &'a mut dyn FnMut([&[u8]; 3]) -> Result<()>;

pub fn parser(base_iri: Option<&str>) -> Result<SparqlParser> {
    let Some(base) = base_iri else { return Ok(SparqlParser::new()) };
    let invalid =
        |error| Error::Invalid(format!("the base {base:?} is not an absolute IRI: {error}"));
    SparqlParser::new().with_base_iri(base).map_err(invalid)
}

impl Query {
    /// Parses `text`, resolving relative IRIs against `base_iri`.
    pub fn parse(text: &str, base_iri: Option<&str>) -> Result<Query> {
        let text = text.strip_prefix('\u{feff}').unwrap_or(text);
        limits::check_size(text)?;
        let parser = parser(base_iri)?;
        match simple::parse(text) {
            Some((variables, direct)) => {
                let selection = Selection { variables, body: Body::Direct(direct) };
                Ok(Query { form: QueryForm::Select, selection, dataset: None, template: None })
            }
            None => Query::parse_fully(parser, text),
        }
    }

    pub(super) fn parse_fully(parser: SparqlParser, text: &str) -> Result<Query> {
        let outline = limits::check(text)?;
        stack::run(outline.is_deep, || Query::parse_outlined(parser, &outline))
    }

    fn parse_outlined(parser: SparqlParser, outline: &limits::Outline<'_>) -> Result<Query> {
        let mut parsed = parser
            .parse_query(&outline.text)
            .map_err(|error| Error::Syntax(format!("SPARQL {error}")))?;
        // The parser sorts the columns of `SELECT *` by name.
        if let (spargebra::Query::Select { pattern, .. }, Some(order)) =
            (&mut parsed, &outline.star_order)
        {
            projection(pattern).sort_by_key(|variable| order.get(variable.as_str().as_bytes()));
        }
        let dataset = parsed.dataset().cloned();
        let base_iri = parsed.base_iri().map(|iri| iri.as_str().to_owned());
        let mut template = None;
        let (form, pattern, variables) = match parsed {
            spargebra::Query::Select { pattern, .. } => (QueryForm::Select, pattern, None),
            spargebra::Query::Describe { pattern, .. } => (QueryForm::Describe, pattern, None),
            spargebra::Query::Ask { pattern, .. } => (QueryForm::Ask, pattern, Some(Vec::new())),
            spargebra::Query::Construct { template: triples, pattern, .. } => {
                let template: &mut Box<Template> = template.insert(Box::default());
                for TriplePattern { subject, predicate, object } in triples {
                    let graph_name = GraphNamePattern::DefaultGraph;
                    template.push(QuadPattern { subject, predicate, object, graph_name });
                }
                (QueryForm::Construct, pattern, Some(template.variables()))
            }
        };
        let selection = Selection::new(pattern, variables, base_iri.as_deref())?;
        Ok(Query { form, selection, dataset, template })
    }

    /// What the query returns.
    pub fn form(&self) -> QueryForm {
        self.form
    }

    /// The columns of a `SELECT`. Other forms have none.
    pub fn variables(&self) -> &[Variable] {
        if self.form == QueryForm::Select { &self.selection.variables } else { &[] }
    }

    pub(in crate::rdf) fn ask(&self, session: Session<'_>, dataset: &Dataset) -> Result<bool> {
        let mut found = false;
        self.selection.run(session, dataset, 1, &mut |_| {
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
        let Some(template) = &self.template else {
            return describe::describe(session, dataset, &self.selection, sink);
        };
        // A repeated triple changes no graph, so the memory of those sent may be dropped.
        let remembered = session.budget.cache_bytes() / 8;
        let keys = [RandomState::default(), RandomState::default()];
        let mut sent = HashSet::default();
        template.fill(session, dataset, &self.selection, &mut |_, triple, _| {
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

fn projection(pattern: &mut GraphPattern) -> &mut [Variable] {
    match pattern {
        GraphPattern::Project { variables, .. } => variables,
        GraphPattern::Slice { inner, .. }
        | GraphPattern::Distinct { inner }
        | GraphPattern::Reduced { inner } => projection(inner),
        _ => &mut [],
    }
}

impl FromStr for Query {
    type Err = Error;

    fn from_str(text: &str) -> Result<Query> {
        Query::parse(text, None)
    }
}
