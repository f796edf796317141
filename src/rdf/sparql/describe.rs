//! `DESCRIBE`: the triples that start at each resource, and at the blank nodes that those reach.

use std::ops::ControlFlow;
use std::rc::Rc;

use foldhash::HashSet;

use super::query::TripleSink;
use super::selection::Selection;
use crate::rdf::Result;
use crate::rdf::bgp::{Node, Plan, Run, Table};
use crate::rdf::layout::{Id, term};
use crate::rdf::output::{Solutions, Terms};
use crate::rdf::session::{Dataset, Session};

pub fn describe(
    session: Session<'_>,
    dataset: &Dataset,
    selection: &Selection,
    sink: TripleSink<'_>,
) -> Result<()> {
    // Given its subject, this pattern's plan binds the predicate and then the object.
    let plan =
        Plan::new(session, &dataset.default, &[[0, 1, 2].map(Node::Variable)], &[0])?.map(Rc::new);
    let mut terms = Terms::new(session);
    let mut described: HashSet<Id> = HashSet::default();
    let mut held = session.budget.hold();
    selection.run(session, dataset, usize::MAX, &mut |solutions| {
        let Some(plan) = &plan else { return Ok(ControlFlow::Break(())) };
        let mut pending = Table::with_capacity(1, 0);
        let resources = solutions.table.cells().iter().filter(|&&id| Solutions::is_stored(id));
        resources.filter(|&&id| described.insert(id)).for_each(|&id| pending.push([id]));
        while !pending.is_empty() {
            held.set(described.len() * 24)?;
            let subjects = std::mem::replace(&mut pending, Table::with_capacity(1, 0));
            let mut run = Run::new(session, Rc::clone(plan), subjects, usize::MAX);
            while let Some(triples) = run.next_batch()? {
                terms.read_ids(triples.cells())?;
                for (index, row) in triples.rows().enumerate() {
                    let triple = [0, 1, 2].map(|column| terms.cell(index * 3 + column));
                    if term::is_blank(triple[2]) && described.insert(row[2]) {
                        pending.push([row[2]]);
                    }
                    sink(triple)?;
                }
            }
        }
        Ok(ControlFlow::Continue(()))
    })
}
