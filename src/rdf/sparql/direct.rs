//! Queries that our engine answers alone: one basic graph pattern under a projection, `DISTINCT`,
//! `OFFSET`, `LIMIT` or `COUNT(*)`.

use std::ops::ControlFlow;
use std::rc::Rc;

use foldhash::HashSet;
use oxrdf::{Literal, Variable};
use spargebra::algebra::{AggregateExpression, Expression, GraphPattern};
use spargebra::term::NamedNodePattern;

use crate::rdf::Result;
use crate::rdf::bgp::{Bgp, Plan, Run, Table};
use crate::rdf::layout::{Id, term};
use crate::rdf::output::{Sink, Solutions};
use crate::rdf::session::{Dataset, Session};

/// The parts apply in the order of the fields.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Direct {
    pub bgp: Bgp,
    /// The text of the `GRAPH` that holds the pattern.
    pub graph: Option<Vec<u8>>,
    /// The pattern's variable in each column.
    pub columns: Vec<Option<usize>>,
    pub distinct: bool,
    pub offset: usize,
    pub limit: Option<usize>,
    pub count: bool,
}

impl Direct {
    pub fn new(bgp: Bgp, variables: &[Variable]) -> Direct {
        let columns = variables.iter().map(|variable| bgp.variable(variable.as_str())).collect();
        Direct { bgp, graph: None, columns, distinct: false, offset: 0, limit: None, count: false }
    }

    /// Recognises a tidied pattern of this kind.
    pub fn of(pattern: &GraphPattern) -> Option<Direct> {
        let rows = |inner| Direct::of(inner).filter(|direct| !direct.count);
        let whole =
            |inner| rows(inner).filter(|direct| direct.offset == 0 && direct.limit.is_none());
        match pattern {
            GraphPattern::Bgp { patterns } if !patterns.is_empty() => {
                let bgp = Bgp::from_algebra(patterns);
                let columns = (0..bgp.variables().len()).map(Some).collect();
                Some(Direct { columns, ..Direct::new(bgp, &[]) })
            }
            GraphPattern::Graph { name: NamedNodePattern::NamedNode(name), inner } => {
                let direct = rows(inner).filter(|direct| direct.graph.is_none())?;
                Some(Direct { graph: Some(term::text(name)), ..direct })
            }
            GraphPattern::Project { inner, variables } => {
                if let Some(counted) = counted(inner, variables) {
                    return Some(Direct { count: true, ..rows(counted)? });
                }
                let direct = rows(inner).filter(|direct| !direct.distinct)?;
                let visible = |variable: &Variable| {
                    let column = direct.bgp.variable(variable.as_str());
                    column.filter(|_| direct.columns.contains(&column))
                };
                Some(Direct { columns: variables.iter().map(visible).collect(), ..direct })
            }
            GraphPattern::Distinct { inner } | GraphPattern::Reduced { inner } => {
                Some(Direct { distinct: true, ..whole(inner)? })
            }
            GraphPattern::Slice { inner, start, length } => {
                Some(Direct { offset: *start, limit: *length, ..whole(inner)? })
            }
            _ => None,
        }
    }

    fn graphs(&self, session: Session<'_>, dataset: &Dataset) -> Result<Vec<Id>> {
        let Some(name) = &self.graph else { return Ok(dataset.default.clone()) };
        Ok(session.reader.id(name)?.into_iter().filter(|&id| dataset.allows(id)).collect())
    }

    pub fn run(
        &self,
        session: Session<'_>,
        dataset: &Dataset,
        wanted: usize,
        sink: Sink<'_>,
    ) -> Result<()> {
        if !self.count {
            return self.rows(session, dataset, wanted, sink);
        }
        let mut count = 0;
        self.rows(session, dataset, usize::MAX, &mut |solutions| {
            count += solutions.table.len() as u64;
            Ok(ControlFlow::Continue(()))
        })?;
        let mut solutions = Solutions::from(Table::with_capacity(1, 1));
        let id = solutions.add_computed(term::text(&Literal::from(count)).into());
        solutions.table.push([id]);
        sink(&solutions).map(drop)
    }

    fn rows(
        &self,
        session: Session<'_>,
        dataset: &Dataset,
        wanted: usize,
        sink: Sink<'_>,
    ) -> Result<()> {
        let Some(nodes) = self.bgp.resolve(session)? else { return Ok(()) };
        let Some(plan) = Plan::new(session, &self.graphs(session, dataset)?, &nodes, &[])? else {
            return Ok(());
        };
        let needed = if self.count && !self.distinct { &[] } else { &self.columns[..] };
        let columns: Vec<_> = needed.iter().map(|&variable| plan.column(variable?)).collect();
        let (mut skip, mut left) = (self.offset, self.limit.unwrap_or(usize::MAX));
        let wanted = wanted.min(left).saturating_add(skip);
        let mut run = Run::new(session, Rc::new(plan), Table::of_row(&[]), wanted);
        let mut seen: HashSet<Box<[Id]>> = HashSet::default();
        let mut held = session.budget.hold();
        while left > 0
            && let Some(table) = run.next_batch()?
        {
            let mut table = table.project(&columns);
            if self.distinct {
                table.retain(|_, row| !seen.contains(row) && seen.insert(row.into()));
                held.set(seen.len() * (48 + size_of_val(&columns[..]) / 2))?;
            }
            if skip > 0 || table.len() > left {
                let len = table.len();
                table.retain(|index, _| index >= skip && index - skip < left);
                skip = skip.saturating_sub(len);
            }
            left -= table.len();
            if !table.is_empty() && sink(&table.into())?.is_break() {
                break;
            }
        }
        Ok(())
    }

    pub fn explain(&self, session: Session<'_>, dataset: &Dataset) -> Result<String> {
        let mut heading = String::from("match");
        heading.extend(
            self.graph.as_ref().map(|name| format!(" in {}", String::from_utf8_lossy(name))),
        );
        heading.extend(self.distinct.then_some(", distinct"));
        heading.extend((self.offset > 0).then(|| format!(", offset {}", self.offset)));
        heading.extend(self.limit.map(|limit| format!(", limit {limit}")));
        heading.extend(self.count.then_some(", count"));
        let steps = self.bgp.explain(session, &self.graphs(session, dataset)?, &[])?;
        Ok(format!("{heading}\n  {}\n", steps.join("\n  ")))
    }
}

/// What is counted, if the projection is just `(COUNT(*) AS ?n)`.
fn counted<'a>(pattern: &'a GraphPattern, projected: &[Variable]) -> Option<&'a GraphPattern> {
    let GraphPattern::Extend { inner, variable, expression: Expression::Variable(result) } =
        pattern
    else {
        return None;
    };
    let GraphPattern::Group { inner, variables, aggregates } = &**inner else { return None };
    let count = [(result.clone(), AggregateExpression::CountSolutions { distinct: false })];
    (projected == std::slice::from_ref(variable) && variables.is_empty() && *aggregates == count)
        .then_some(inner)
}
