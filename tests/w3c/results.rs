//! Reading expected query results, and judging an answer by them.

use std::collections::BTreeSet;

use colocate::rdf::QueryResults;
use oxrdf::vocab::xsd;
use oxrdf::{Graph, GraphName, Literal, Term, Triple, TripleRef, Variable};
use sparesults::{
    QueryResultsFormat, QueryResultsParser, QuerySolution, SliceQueryResultsParserOutput as Parsed,
};
use spargebra::algebra::{Expression, GraphPattern, OrderExpression};

use crate::Outcome;
use crate::compare::{self, Row};
use crate::manifest::{self, Node};

pub fn parse(
    format: QueryResultsFormat,
    bytes: &[u8],
) -> Result<QueryResults, Box<dyn std::error::Error>> {
    Ok(match QueryResultsParser::from_format(format).for_slice(bytes)? {
        Parsed::Boolean(answer) => QueryResults::Boolean(answer),
        Parsed::Solutions(rows) => QueryResults::Solutions {
            variables: rows.variables().to_vec(),
            rows: rows.collect::<Result<_, _>>()?,
        },
    })
}

pub fn expected(url: &str) -> QueryResults {
    if let Some(format) = QueryResultsFormat::from_extension(manifest::extension(url)) {
        return parse(format, manifest::bytes(url)).unwrap();
    }
    let graph: Graph = manifest::graph(url);
    match Node::of_type(graph.clone(), "rs:ResultSet") {
        Some(set) => result_set(&set),
        None => QueryResults::Graph(graph.iter().map(TripleRef::into_owned).collect()),
    }
}

/// The older tests write their solutions in RDF.
fn result_set(set: &Node) -> QueryResults {
    if let Some(answer) = set.get("rs:boolean") {
        return QueryResults::Boolean(answer.text() == "true");
    }
    let variable = |name: &Node| Variable::new(name.text()).unwrap();
    let mut solutions = set.all("rs:solution");
    solutions.sort_by_key(|row| row.get("rs:index").map(|i| i.text().parse::<u32>().unwrap()));
    let rows = solutions.iter().map(|row| {
        let bindings = row.all("rs:binding").into_iter();
        let cells =
            bindings.map(|b| (variable(&b.one("rs:variable")), Some(b.one("rs:value").term)));
        QuerySolution::from(cells.unzip::<_, _, Vec<_>, Vec<_>>())
    });
    let variables = set.all("rs:resultVariable").iter().map(variable).collect();
    QueryResults::Solutions { variables, rows: rows.collect() }
}

/// What the text of a query leaves open about its answer.
#[derive(Default)]
pub struct Freedom {
    /// The sort keys, if there is an `ORDER BY`. `None` stands for an expression.
    order: Vec<Option<Variable>>,
    /// SPARQL fixes the value and type of a computed number, but not its spelling.
    /// All other terms must come back exactly as they were loaded.
    computed: Vec<Variable>,
    /// `REDUCED` may keep any of the duplicates.
    pub reduced: bool,
}

impl Freedom {
    pub fn of(query: &spargebra::Query) -> Self {
        let mut freedom = Self::default();
        if let spargebra::Query::Select { pattern, .. } = query {
            freedom.visit(pattern, true);
        }
        freedom
    }

    fn visit(&mut self, pattern: &GraphPattern, outermost: bool) {
        use GraphPattern::*;
        match pattern {
            Slice { inner, .. } | Distinct { inner } | Reduced { inner } => {
                self.visit(inner, outermost);
            }
            Project { inner, .. } => {
                if let (OrderBy { expression, .. }, true) = (&**inner, outermost) {
                    self.order = expression.iter().map(sort_key).collect();
                }
                self.visit(inner, false);
            }
            Extend { inner, variable, .. } => {
                self.computed.push(variable.clone());
                self.visit(inner, false);
            }
            OrderBy { inner, .. }
            | Filter { inner, .. }
            | Group { inner, .. }
            | Graph { inner, .. } => {
                self.visit(inner, false);
            }
            Join { left, right } | LeftJoin { left, right, .. } | Union { left, right } => {
                self.visit(left, false);
                self.visit(right, false);
            }
            _ => {}
        }
    }

    fn rows(&self, solutions: &[QuerySolution], columns: &[Variable]) -> Vec<Row> {
        let cell = |solution: &QuerySolution, column| match solution.get(column) {
            Some(Term::Literal(literal)) if self.computed.contains(column) => {
                Some(by_value(literal).into())
            }
            term => term.cloned(),
        };
        let mut rows: Vec<Row> =
            solutions.iter().map(|row| columns.iter().map(|c| cell(row, c)).collect()).collect();
        if self.reduced {
            rows.sort_by_key(|row| compare::show(std::slice::from_ref(row)));
            rows.dedup();
        }
        rows
    }

    /// Rows with equal keys may come in any order, so only the keys are compared where they show.
    fn check_order(&self, both: [&[QuerySolution]; 2], columns: &[Variable]) -> Outcome {
        let shown = |key: &Option<Variable>| key.clone().filter(|key| columns.contains(key));
        let keys = self.order.iter().map(shown).collect::<Option<Vec<_>>>();
        let [actual, expected] = both.map(|solutions| {
            let mut rows = self.rows(solutions, keys.as_deref().unwrap_or(columns));
            for cell in rows.iter_mut().flatten().flatten().filter(|term| term.is_blank_node()) {
                *cell = oxrdf::BlankNode::new_unchecked("any").into();
            }
            compare::show(&rows)
        });
        if actual == expected {
            return Ok(());
        }
        Err(format!("got the order\n{actual}expected\n{expected}").into())
    }
}

fn sort_key(key: &OrderExpression) -> Option<Variable> {
    let (OrderExpression::Asc(key) | OrderExpression::Desc(key)) = key;
    if let Expression::Variable(variable) = key { Some(variable.clone()) } else { None }
}

fn by_value(literal: &Literal) -> Literal {
    let is_number =
        [xsd::INTEGER, xsd::DECIMAL, xsd::FLOAT, xsd::DOUBLE].contains(&literal.datatype());
    match literal.value().parse::<f64>() {
        Ok(value) if is_number => Literal::new_typed_literal(value.to_string(), literal.datatype()),
        _ => literal.clone(),
    }
}

pub fn check(actual: &QueryResults, expected: &QueryResults, freedom: &Freedom) -> Outcome {
    use QueryResults::{Boolean, Graph, Solutions};
    match (actual, expected) {
        (Boolean(actual), Boolean(expected)) if actual == expected => Ok(()),
        (Boolean(actual), Boolean(_)) => Err(format!("got {actual}").into()),
        (Graph(actual), Graph(expected)) => {
            let quad = |triple: &Triple| triple.clone().in_graph(GraphName::DefaultGraph);
            compare::datasets(actual.iter().map(quad), expected.iter().map(quad))
        }
        (Solutions { variables: ours, rows: actual }, Solutions { variables, rows: expected }) => {
            if BTreeSet::from_iter(ours) != BTreeSet::from_iter(variables) {
                return Err(format!("got the variables {ours:?}, expected {variables:?}").into());
            }
            compare::tables(&freedom.rows(actual, variables), &freedom.rows(expected, variables))?;
            freedom.check_order([actual, expected], variables)
        }
        _ => Err("got another kind of result".into()),
    }
}
