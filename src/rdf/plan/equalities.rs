//! Joining parts that share no variable, by the equalities that filters demand between them.

use super::conditions::Condition;
use super::joins::{Kind, Part};
use super::{PlanDraft, Planner};
use crate::rdf::Result;
use crate::rdf::algebra::{Element, Expr, Var, VarSet};
use crate::rdf::exec::{self, Link};
use crate::rdf::value::EqualityHashes;

impl<'a> Planner<'a> {
    /// `?a = ?b` is a shared variable, where one of them cannot be a literal.
    pub(super) fn join_by_identity(
        &self,
        part: &Part<'a>,
        pending: &mut Vec<Condition<'a>>,
        draft: &mut PlanDraft<'a>,
    ) -> Result<()> {
        for place in (0..pending.len()).rev() {
            let Some(([&Expr::Var(a), &Expr::Var(b)], by_term)) = pending[place].sides() else {
                continue;
            };
            let (old, new) = if draft.schema.has(a) { (a, b) } else { (b, a) };
            let usable = draft.schema.is_certain(old)
                && self.inventory.is_shared(old)
                && part.certain.contains(&new)
                && !draft.schema.has(new);
            let Some(column) = draft.schema.column(old).filter(|_| usable) else { continue };
            let origin = self.origin_in_part(part, new, &draft.schema)?;
            if by_term
                || draft.schema.is_resource(old)
                || origin.is_some_and(|it| !it.has_literals())
            {
                self.note(|| {
                    format!("take {} for {}", self.symbols.label(old), self.symbols.label(new))
                });
                self.copy(column, new, draft);
                pending.remove(place);
            }
        }
        Ok(())
    }

    /// What a later `BIND` of the group makes a variable stand for, or else the expression itself.
    fn defined(&self, expr: &'a Expr, draft: &PlanDraft<'a>) -> &'a Expr {
        let mut certain = VarSet::new();
        let Expr::Var(wanted) = *expr else { return expr };
        if draft.schema.has(wanted) || self.inventory.is_shared(wanted) {
            return expr;
        }
        for element in self.siblings {
            match element {
                Element::Bind(var, definition) if *var == wanted && definition.is_plain() => {
                    let is_settled = definition.variables().iter().all(|var| certain.contains(var));
                    return if is_settled { definition } else { expr };
                }
                _ => certain.extend(element.scope().certain),
            }
        }
        expr
    }

    /// Evaluates a part that shares no variable only once, if it has filters of its own or an
    /// equality to be hashed by. Returns whether it did.
    pub(super) fn join_apart(
        &self,
        part: &Part<'a>,
        pending: &mut Vec<Condition<'a>>,
        draft: &mut PlanDraft<'a>,
    ) -> Result<bool> {
        let all = |vars: &[Var], has: &dyn Fn(Var) -> bool| {
            !vars.is_empty() && vars.iter().all(|&var| has(var))
        };
        let is_inside = |var| {
            part.certain.contains(&var)
                || part.possible.contains(&var) && !self.inventory.is_shared(var)
        };
        let is_outside = |var| self.is_final(var, &draft.schema);
        let oriented = |condition: &Condition<'a>| {
            let [a, b] = condition.sides()?.0.map(|side| self.defined(side, draft));
            let fits = |(left, right): &(&Expr, &Expr)| {
                all(&left.variables(), &is_outside) && all(&right.variables(), &is_inside)
            };
            [(a, b), (b, a)].into_iter().find(fits)
        };
        let equalities: Vec<_> = pending.iter().filter_map(oriented).collect();
        let is_own =
            |it: &Condition<'a>| it.is_plain() && all(&it.vars, &|var| part.certain.contains(&var));
        let has_filters = matches!(part.kind, Kind::Triples(_)) && pending.iter().any(is_own);
        if equalities.is_empty() && !has_filters {
            return Ok(false);
        }
        let inner =
            Planner { wanted: usize::MAX, weighs: false, ..self.under(|| "hash join with".into()) };
        let (mut right, parameters) = inner.apart(&part.mentioned, &draft.schema);
        if let Kind::Triples(triples) = &part.kind {
            // The triples do not count the constants that the rows hold among their variables.
            for var in VarSet::from_iter(triples.iter().flatten().filter_map(|node| node.var())) {
                if let Some(id) = draft.schema.constant(var) {
                    inner.constant(var, id, false, &mut right);
                }
            }
        }
        let mut own = pending.extract_if(.., |condition| is_own(condition)).collect();
        inner.join_part(part, &mut own, &mut right)?;
        inner.apply(&mut own, &mut right, |_, _| true)?;
        let mut links = Vec::new();
        for (left_side, right_side) in equalities {
            draft.add(exec::equality_hashes(self.compile(&[left_side], &draft.schema)?));
            right.add(exec::equality_hashes(self.compile(&[right_side], &right.schema)?));
            for _ in EqualityHashes::default() {
                let (left, right) =
                    (draft.schema.push(None, false), right.schema.push(None, false));
                links.push(Link { left, right });
            }
        }
        let join = self.hash_join(right, parameters, links, &mut draft.schema);
        draft.add_join(join.into_step());
        Ok(true)
    }
}
