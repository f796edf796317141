//! Where repeats of a solution do not count: dropping the rows that differ only in variables which
//! nothing will read again. The ends of a long path are then found without listing its middles.

use foldhash::HashMap;

use super::schema::Schema;
use super::{PlanDraft, Planner};
use crate::rdf::algebra::{Element, Node, Var, VarSet};
use crate::rdf::exec;

/// Fewer rows than this are quicker to carry on than to hash.
const MANY_ROWS: f64 = 32.0;

fn count_nodes<'n>(nodes: impl IntoIterator<Item = &'n Node>, counts: &mut HashMap<Var, u32>) {
    nodes
        .into_iter()
        .filter_map(|node| node.var())
        .for_each(|var| *counts.entry(var).or_default() += 1);
}

/// It may count too few, which only makes a variable seem needed elsewhere.
fn count_in(element: &Element, counts: &mut HashMap<Var, u32>) {
    match element {
        Element::Triples(triples) => count_nodes(triples.iter().flatten(), counts),
        Element::Closure(path) => count_nodes(&path.ends, counts),
        Element::Union(branches) => {
            branches.iter().flat_map(|branch| &branch.elements).for_each(|it| count_in(it, counts));
        }
        _ => {}
    }
}

impl<'a> Planner<'a> {
    /// The variables that nothing names but these joined parts, if repeats do not count.
    pub(super) fn local_to(
        &self,
        triples: &[[Node; 3]],
        others: &[&Element],
        schema: &Schema,
    ) -> VarSet {
        let mut counts = HashMap::default();
        if self.optimise && self.as_set {
            count_nodes(triples.iter().flatten(), &mut counts);
            others.iter().for_each(|element| count_in(element, &mut counts));
        }
        let is_local =
            |&(var, count): &(Var, u32)| self.inventory.mentions(var) == count && !schema.has(var);
        counts.into_iter().filter(is_local).map(|(var, _)| var).collect()
    }

    /// Notes that the columns for which `is_spent` holds will not be read again, and drops the rows
    /// that differ only in such columns.
    pub(super) fn thin(&self, is_spent: impl Fn(usize, Var) -> bool, draft: &mut PlanDraft<'a>) {
        let mut spent = Vec::new();
        for (place, column) in draft.schema.columns.iter_mut().enumerate() {
            if let Some(var) = column.var.filter(|&var| !column.is_spent && is_spent(place, var)) {
                column.is_spent = true;
                spent.push(var);
            }
        }
        if !spent.is_empty() && (draft.schema.rows >= MANY_ROWS || self.eager) {
            self.note(|| format!("drop rows that differ only in{}", self.labels(spent)));
            let live = draft.schema.live_columns().collect();
            self.wrap(draft, |input| exec::thin(input, live));
        }
    }
}
