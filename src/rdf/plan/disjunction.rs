//! Solving a pattern once for each side of an `||`, where each side narrows another variable.

use super::conditions::Condition;
use super::schema::Schema;
use super::{PlanDraft, Planner};
use crate::rdf::Result;
use crate::rdf::algebra::{Element, Expr};
use crate::rdf::bgp::CHEAP;
use crate::rdf::exec;

/// Each side takes a plan of its own.
const MOST_DISJUNCTS: usize = 16;
/// The sizes of whole groups are rough, so the sides together must seem this many times smaller.
const CLEAR_GAIN: f64 = 4.0;

impl<'a> Planner<'a> {
    /// The sides of a condition that a pattern could be solved for one by one.
    pub(super) fn disjuncts(&self, condition: &Condition<'a>) -> Option<&'a [Expr]> {
        let Expr::Or(disjuncts) = condition.expr else { return None };
        let may = self.optimise && self.may_split && !condition.volatile;
        (may && disjuncts.len() <= MOST_DISJUNCTS).then_some(disjuncts)
    }

    pub(super) fn for_disjunct(&self, disjunct: &'a Expr, schema: &Schema) -> Planner<'a> {
        let restricted = self.restricted(&[], &[Condition::new(disjunct)], schema);
        Planner { may_split: false, ..restricted.resolved(schema) }
    }

    /// The union of what `solve` makes for each disjunct, which it must apply. A solution is given
    /// only by the first that it passes.
    pub(super) fn split(
        &self,
        disjuncts: &'a [Expr],
        draft: &mut PlanDraft<'a>,
        solve: impl Fn(&Planner<'a>, Condition<'a>, &mut PlanDraft<'a>) -> Result<()>,
    ) -> Result<()> {
        let (inner, mut branches) = (self.under(|| "for each side of ||".into()), Vec::new());
        for (place, disjunct) in disjuncts.iter().enumerate() {
            let mut branch = self.draft(draft.schema.clone());
            let planner = inner.for_disjunct(disjunct, &branch.schema);
            solve(&planner, Condition::new(disjunct), &mut branch)?;
            for earlier in &disjuncts[..place] {
                if earlier.has_pattern() {
                    planner.ensure_graph(&mut branch)?;
                }
                branch.add(exec::filter_out(planner.compile(&[earlier], &branch.schema)?));
            }
            branches.push(branch);
        }
        self.unite(branches, draft)
    }

    /// Solves the elements of a group for each side of one of its conditions, if that pays, and
    /// returns whether it did. A plain condition on triples alone is left to them, since they can
    /// also use the values of the rows.
    pub(super) fn split_group(
        &self,
        elements: &'a [Element],
        pending: &[Condition<'a>],
        draft: &mut PlanDraft<'a>,
    ) -> Result<bool> {
        for (place, condition) in pending.iter().enumerate() {
            let Some(disjuncts) = self.disjuncts(condition) else { continue };
            let stands_alone = elements.iter().map(Element::scope).all(|scope| {
                !scope.volatile && !scope.possible.iter().any(|&var| draft.schema.has(var))
            });
            if !stands_alone || condition.is_plain() && matches!(elements, [Element::Triples(_)]) {
                continue;
            }
            let others = [&pending[..place], &pending[place + 1..]].concat();
            let with = |disjunct: Condition<'a>| [&others[..], &[disjunct]].concat();
            let whole = self.size_of_elements(elements, pending)?;
            let mut sides = 0.0;
            for disjunct in disjuncts.iter().filter(|_| whole > CHEAP) {
                sides += self.size_of_elements(elements, &with(Condition::new(disjunct)))?;
            }
            if self.eager || whole > CHEAP && sides * CLEAR_GAIN < whole {
                let solve = |planner: &Planner<'a>, disjunct, branch: &mut PlanDraft<'a>| {
                    // The group must derive the restrictions itself, to see where they are required.
                    let planner =
                        Planner { restrictions: self.restrictions.clone(), ..planner.clone() };
                    planner.elements(elements, with(disjunct), branch)
                };
                return self.split(disjuncts, draft, solve).map(|()| true);
            }
        }
        Ok(false)
    }
}
