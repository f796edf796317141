//! `DESCRIBE`: the triples that start at each resource, and at the blank nodes that those reach.

use std::ops::ControlFlow;
use std::rc::Rc;

use foldhash::HashSet;

use super::query::TripleSink;
use crate::rdf::Result;
use crate::rdf::algebra::Constant;
use crate::rdf::bgp::{IdTable, Node, Plan, PlanRun};
use crate::rdf::layout::{Id, term};
use crate::rdf::output::{Solutions, Terms};
use crate::rdf::plan::Task;

/// Describes `constants`, and the values of the task's solutions.
pub fn describe(task: Task<'_>, constants: &[Constant], sink: TripleSink<'_>) -> Result<()> {
    let Task { session, dataset, request, .. } = task;
    // Given its subject, this pattern's plan binds the predicate and then the object.
    let plan =
        Plan::new(session, &dataset.default, &[[0, 1, 2].map(Node::Variable)], &[0])?.map(Rc::new);
    let mut terms = Terms::new(session);
    let mut described: HashSet<Id> = HashSet::default();
    let mut held = session.budget.hold();
    let mut describe = |ids: &[Id]| {
        let Some(plan) = &plan else { return Ok(ControlFlow::Break(())) };
        let mut pending = IdTable::with_capacity(1, 0);
        let resources = ids.iter().filter(|&&id| Solutions::is_stored(id));
        resources.filter(|&&id| described.insert(id)).for_each(|&id| pending.push([id]));
        while !pending.is_empty() {
            held.set(described.len() * 24)?;
            let subjects = std::mem::replace(&mut pending, IdTable::with_capacity(1, 0));
            let mut run = PlanRun::new(session, Rc::clone(plan), subjects, usize::MAX);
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
    };
    let texts: Vec<_> = constants.iter().map(|&constant| request.symbols.text(constant)).collect();
    let _ = describe(&Vec::from_iter(session.reader.ids(&texts)?.into_iter().flatten()))?;
    let has_columns = !request.select.projection.is_empty();
    task.run(usize::MAX, &mut |solutions| match has_columns {
        true => describe(solutions.table.cells()),
        false => Ok(ControlFlow::Break(())),
    })
}
