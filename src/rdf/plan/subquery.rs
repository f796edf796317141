//! Subqueries: evaluated once and hash-joined, or for each of a few keys.

use std::rc::Rc;

use super::schema::Schema;
use super::{PlanDraft, Planner};
use crate::rdf::Result;
use crate::rdf::algebra::{Select, Var, VarSet};

/// Starting a subquery anew takes about as long as this many of its rows.
const ROWS_PER_START: f64 = 32.0;

impl<'a> Planner<'a> {
    pub(super) fn subquery(&self, select: &'a Select, draft: &mut PlanDraft<'a>) -> Result<()> {
        // A slice, or a group of all solutions, is taken in each graph by itself.
        let is_total = select.grouping.as_ref().is_some_and(|grouping| grouping.keys.is_empty());
        if self.lacks_graph(&draft.schema)
            && (is_total || select.offset > 0 || select.limit.is_some())
        {
            if !is_total && self.fixed.is_none() {
                self.find_graphs_with_solutions(&select.pattern, draft)?;
            }
            self.ensure_graph(draft)?;
        }
        let visible: VarSet = select.projection.iter().copied().collect();
        let fixed = self.fixed.as_ref().map(|fixed| Rc::new(&**fixed & &visible));
        let keys = self.keys_of(select, &draft.schema)?;
        if keys.is_empty() {
            return self.join_alone(&visible, draft, |inner, right| {
                Planner { fixed, ..inner.clone() }.select(select, right)
            });
        }
        let (mut right, mut parameters) = self.apart(&visible, &draft.schema);
        for column in keys.iter().filter_map(|&key| draft.schema.column(key)) {
            right.schema.columns.push(draft.schema.columns[column]);
            parameters.push(Some(column));
        }
        // The parts that do not depend on the keys must be kept from one start to the next.
        right.schema.single = false;
        let inner = self.under(|| format!("for each{}", self.labels(keys.iter().copied())));
        Planner { fixed, wanted: usize::MAX, ..inner }.select(select, &mut right)?;
        let join = self.hash_join(right, parameters, Vec::new(), &mut draft.schema);
        draft.add_join(join.into_step());
        Ok(())
    }

    /// The variables whose values are worth giving to the subquery beforehand, and that would only
    /// spare it the solutions which the join drops.
    fn keys_of(&self, select: &'a Select, schema: &Schema) -> Result<Vec<Var>> {
        let first = select.pattern.elements.iter().take_while(|element| element.is_join());
        let bound_first: VarSet = first.flat_map(|element| element.scope().certain).collect();
        let is_key = |&var: &Var| {
            schema.is_certain(var)
                && !self.is_fixed(var)
                && bound_first.contains(&var)
                && select.passes_through(var)
        };
        let keys: Vec<Var> = select.projection.iter().copied().filter(is_key).collect();
        let is_whole = select.offset == 0 && select.limit.is_none() && !select.is_volatile();
        let is_worth = self.optimise
            && is_whole
            && !keys.is_empty()
            && schema.rows * ROWS_PER_START
                <= self.clone().aside().size_of_group(&select.pattern)?;
        Ok(if is_worth { keys } else { Vec::new() })
    }
}
