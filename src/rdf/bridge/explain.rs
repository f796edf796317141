//! A rewritten pattern as an indented outline.

use std::cell::RefCell;

use spargebra::algebra::{Expression, GraphPattern};
use spargebra::term::{NamedNodePattern, TermPattern};

use super::context::Context;
use super::value::Meter;
use super::{Algebra, Op, op_of, walk};
use crate::rdf::Result;
use crate::rdf::layout::Id;
use crate::rdf::output::Terms;
use crate::rdf::session::{Dataset, Session};

struct Outline<'a> {
    context: &'a Context<'a>,
    default: &'a [Id],
    /// The graph that the plans inside the current `GRAPH` are shown for.
    example: Option<Id>,
    text: String,
}

impl Algebra {
    pub fn explain(&self, session: Session<'_>, dataset: &Dataset) -> Result<String> {
        let meter = Meter::new(session.budget);
        let terms = RefCell::new(Terms::new(session));
        let context = Context::new(session, dataset, &self.ops, &meter, &terms);
        let mut outline = Outline {
            context: &context,
            default: &dataset.default,
            example: None,
            text: String::new(),
        };
        if let spargebra::Query::Select { pattern, .. } = &self.query {
            outline.pattern(&mut pattern.clone(), 0)?;
        }
        Ok(outline.text)
    }
}

impl<'a> Outline<'a> {
    fn line(&mut self, indent: usize, line: &str) {
        self.text.extend([&"  ".repeat(indent), line, "\n"]);
    }

    /// The operation that a chain of calls starts with, and its argument.
    fn first_call(&self, pattern: &GraphPattern) -> Option<(&'a Op, TermPattern)> {
        match pattern {
            GraphPattern::Lateral { left, .. } => self.first_call(left),
            GraphPattern::Bgp { patterns } => {
                match (&patterns.first()?.subject, &patterns[0].object) {
                    (TermPattern::NamedNode(iri), argument) => {
                        Some((&self.context.ops[op_of(iri)?], argument.clone()))
                    }
                    _ => None,
                }
            }
            _ => None,
        }
    }

    fn call(&mut self, op: &Op, argument: &TermPattern, indent: usize) -> Result<()> {
        let session = self.context.session;
        match op {
            Op::Match(call) => {
                let given: Vec<_> =
                    call.inputs.iter().map(|&v| format!(" ?{}", call.bgp.variables()[v])).collect();
                self.line(
                    indent,
                    &format!(
                        "match{}{}",
                        if given.is_empty() { "" } else { " given" },
                        given.concat()
                    ),
                );
                let graphs =
                    if call.scope.is_some() { self.example.as_slice() } else { self.default };
                for step in call.bgp.explain(session, graphs, &call.inputs)? {
                    self.line(indent + 1, &step);
                }
            }
            Op::Enter(enter) => {
                let mut any = super::Enter { input: super::EnterInput::Nothing, ..enter.clone() };
                let mut name = None;
                if let (super::EnterInput::Name, TermPattern::NamedNode(iri)) =
                    (enter.input, argument)
                {
                    (any.input, name) = (enter.input, session.reader.graph(iri.into())?);
                }
                let graphs = self.context.graphs(&any, name)?;
                self.example = graphs.first().copied();
                self.line(
                    indent,
                    &format!("each of at most {} graphs (plans are for the first)", graphs.len()),
                );
            }
            Op::GraphName(_) => self.line(indent, &format!("bind {argument} to the graph")),
            Op::Column(_) | Op::Tick => {}
        }
        Ok(())
    }

    fn pattern(&mut self, pattern: &mut GraphPattern, indent: usize) -> Result<()> {
        use GraphPattern::*;
        let list = |variables: &[oxrdf::Variable]| {
            variables.iter().map(|v| format!(" {v}")).collect::<String>()
        };
        let heading = match &mut *pattern {
            Bgp { .. } => {
                return self
                    .first_call(pattern)
                    .map_or(Ok(()), |(op, argument)| self.call(op, &argument, indent));
            }
            Project { inner, variables } => match self.first_call(inner) {
                Some((op @ Op::Match(_), argument)) => return self.call(op, &argument, indent),
                _ => format!("project{}", list(variables)),
            },
            Lateral { left, right } if matches!(self.first_call(right), Some((Op::Tick, _))) => {
                return self.pattern(left, indent);
            }
            Graph { inner, name: NamedNodePattern::NamedNode(_) } => {
                return self.pattern(inner, indent);
            }
            Path { subject, path, object } => format!("path {subject} {path} {object}"),
            Values { variables, bindings } => {
                format!("values{} ({} rows)", list(variables), bindings.len())
            }
            Group { variables, .. } => format!("group{}", list(variables)),
            Extend { variable, .. } => format!("compute {variable}"),
            Slice { start, length: Some(length), .. } => format!("offset {start}, limit {length}"),
            Slice { start, .. } => format!("offset {start}"),
            Lateral { .. } => "for each row of the first, the second".into(),
            Join { .. } => "join".into(),
            LeftJoin { .. } => "optional".into(),
            Filter { .. } => "filter".into(),
            Union { .. } => "union".into(),
            Minus { .. } => "minus".into(),
            OrderBy { .. } => "sort".into(),
            Distinct { .. } | Reduced { .. } => "distinct".into(),
            Graph { .. } | Service { .. } => return Ok(()),
        };
        self.line(indent, &heading);
        let (patterns, expressions) = walk::parts(pattern);
        patterns.into_iter().try_for_each(|inner| self.pattern(inner, indent + 1))?;
        expressions.into_iter().try_for_each(|inner| self.expression(inner, indent + 1))
    }

    fn expression(&mut self, expression: &mut Expression, indent: usize) -> Result<()> {
        if let Expression::Exists(pattern) = expression {
            self.line(indent, "exists");
            return self.pattern(pattern, indent + 1);
        }
        walk::operands(expression).into_iter().try_for_each(|inner| self.expression(inner, indent))
    }
}
