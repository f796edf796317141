//! A graph pattern made ready to run: the part that every query form and `WHERE` clause shares.

use oxrdf::Variable;
use spargebra::algebra::GraphPattern;

use super::{Direct, tidy};
use crate::rdf::Result;
use crate::rdf::bridge::Algebra;
use crate::rdf::output::Sink;
use crate::rdf::session::{Dataset, Session};

#[derive(Clone, Debug)]
pub struct Selection {
    pub variables: Vec<Variable>,
    pub body: Body,
}

#[derive(Clone, Debug)]
pub enum Body {
    Direct(Direct),
    Algebra(Box<Algebra>),
}

impl Selection {
    /// The solutions of `pattern` for `variables`, or for those that it projects itself.
    pub fn new(
        mut pattern: GraphPattern,
        variables: Option<Vec<Variable>>,
        base_iri: Option<&str>,
    ) -> Result<Selection> {
        if let Some(variables) = variables {
            pattern = GraphPattern::Project { inner: Box::new(pattern), variables };
        }
        tidy::pattern(&mut pattern, 0)?;
        let mut variables = Vec::new();
        pattern.on_in_scope_variable(|variable| variables.push(variable.clone()));
        let body = match Direct::of(&pattern) {
            Some(direct) => Body::Direct(direct),
            None => Body::Algebra(Box::new(Algebra::new(pattern, base_iri))),
        };
        Ok(Selection { variables, body })
    }

    /// Whether running it needs a deep stack.
    pub fn is_deep(&self) -> bool {
        matches!(&self.body, Body::Algebra(algebra) if algebra.is_deep())
    }

    /// `wanted` is how many solutions the sink is sure to take, if there are that many.
    pub fn run(
        &self,
        session: Session<'_>,
        dataset: &Dataset,
        wanted: usize,
        sink: Sink<'_>,
    ) -> Result<()> {
        session.budget.check()?;
        match &self.body {
            Body::Direct(direct) => direct.run(session, dataset, wanted, sink),
            Body::Algebra(algebra) => {
                algebra.run(session, dataset, self.variables.len(), wanted, sink)
            }
        }
    }

    pub fn explain(&self, session: Session<'_>, dataset: &Dataset) -> Result<String> {
        match &self.body {
            Body::Direct(direct) => direct.explain(session, dataset),
            Body::Algebra(algebra) => algebra.explain(session, dataset),
        }
    }
}
