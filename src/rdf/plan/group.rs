//! A group as a sequence of stages: parts that are joined in any order, and then one that must
//! follow them, such as an `OPTIONAL`.

use super::conditions::Condition;
use super::joins::Joined;
use super::{Draft, Planner};
use crate::rdf::Result;
use crate::rdf::algebra::{Element, Group, Var, VarSet};

#[derive(Default)]
struct Stage<'a> {
    joined: Joined<'a>,
    last: Option<&'a Element>,
    /// The variables of `last` that what stands before it does not always bind. A later part that
    /// has none of them may be joined first.
    blocked: VarSet,
    /// Set if no later part may be, since `last` would then be evaluated more often.
    volatile: bool,
    /// The variables that `joined` always binds.
    certain: VarSet,
    /// The variables that this stage may bind, and those of them that `last` may.
    possible: VarSet,
    possible_in_last: VarSet,
}

impl<'a> Planner<'a> {
    /// Evaluates a group for each row of `draft`, with the row's variables in view.
    ///
    /// `extra` are conditions from outside. With `weights`, a row may stand for several solutions,
    /// and the columns that say how many are appended there.
    pub(super) fn group(
        &self,
        group: &'a Group,
        extra: &[Condition<'a>],
        weights: Option<&mut Vec<usize>>,
        draft: &mut Draft<'a>,
    ) -> Result<()> {
        let mut pending: Vec<_> = group.filters.iter().map(Condition::new).collect();
        pending.extend_from_slice(extra);
        self.elements(&group.elements, pending, weights, draft)
    }

    pub(super) fn elements(
        &self,
        elements: &'a [Element],
        mut pending: Vec<Condition<'a>>,
        mut weights: Option<&mut Vec<usize>>,
        draft: &mut Draft<'a>,
    ) -> Result<()> {
        self.cx.session.budget.check()?;
        if let ([Element::Triples(triples)], true) = (elements, pending.is_empty()) {
            return self.triples(triples, &[], &mut pending, weights, draft);
        }
        let mut stages = self.stages(elements, &mut pending);
        for number in 0..stages.len() {
            let joined = std::mem::take(&mut stages[number].joined);
            let (stage, later) = (&stages[number], &stages[number + 1..]);
            // Whether a condition's variables have their final values, if `open` are yet to be bound.
            let settled = |condition: &Condition<'a>, draft: &Draft<'a>, open: &VarSet| {
                let may_change = |var: &Var| {
                    open.contains(var) || later.iter().any(|s| s.possible.contains(var))
                };
                let is_final = |var: &Var| draft.schema.is_certain(*var) || !may_change(var);
                self.optimise && !condition.volatile && condition.vars.iter().all(is_final)
            };
            self.apply(&mut pending, draft, |c, draft| {
                c.is_plain() && settled(c, draft, &stage.possible)
            })?;
            self.join_all(joined, &mut pending, weights.as_deref_mut(), draft)?;
            self.apply(&mut pending, draft, |c, draft| settled(c, draft, &stage.possible_in_last))?;
            match stage.last {
                Some(Element::Optional(inner)) => self.optional(inner, draft)?,
                Some(Element::Minus(inner)) => self.minus(inner, draft)?,
                Some(Element::Lateral(inner)) => self.lateral(inner, draft)?,
                Some(Element::Bind(var, expr)) => self.bind(*var, expr, draft)?,
                _ => {}
            }
        }
        self.apply(&mut pending, draft, |_, _| true)
    }

    fn stages(&self, elements: &'a [Element], pending: &mut Vec<Condition<'a>>) -> Vec<Stage<'a>> {
        let (mut stages, mut certain) = (vec![Stage::default()], VarSet::new());
        for element in elements {
            let (scope, current) = (element.scope(), stages.len() - 1);
            if element.is_join() {
                let passes = |stage: &&Stage<'_>| {
                    !stage.volatile && stage.blocked.is_disjoint(&scope.mentioned)
                };
                let earliest = current - stages[..current].iter().rev().take_while(passes).count();
                // Going ahead of what it shares no variable with would make a product.
                let connected =
                    |&number: &usize| !stages[number].certain.is_disjoint(&scope.certain);
                let chosen = (earliest..current).find(connected).unwrap_or(current);
                let stage = &mut stages[chosen];
                self.gather(element, &mut stage.joined, pending);
                stage.certain.extend(&scope.certain);
                stage.possible.extend(scope.possible);
            } else {
                let stage = &mut stages[current];
                (stage.last, stage.volatile) = (Some(element), scope.volatile);
                stage.blocked = scope.mentioned.difference(&certain).copied().collect();
                stage.possible.extend(&scope.possible);
                stage.possible_in_last = scope.possible;
            }
            if !element.is_join() || !self.optimise {
                stages[current].volatile |= !self.optimise;
                stages.push(Stage::default());
            }
            certain.extend(scope.certain);
        }
        stages
    }

    /// Adds a part to those that are joined. A nested group whose braces change nothing is opened.
    fn gather(
        &self,
        element: &'a Element,
        joined: &mut Joined<'a>,
        pending: &mut Vec<Condition<'a>>,
    ) {
        let is_open = |group: &Group| {
            let scope = group.scope();
            let joins = group.elements.iter().all(Element::is_join);
            self.optimise && joins && !scope.volatile && scope.sensitive_to_filters.is_empty()
        };
        match element {
            Element::Triples(triples) => joined.triples.extend(triples),
            Element::Union(branches) if branches.len() == 1 && is_open(&branches[0]) => {
                pending.extend(branches[0].filters.iter().map(Condition::new));
                branches[0].elements.iter().for_each(|inner| self.gather(inner, joined, pending));
            }
            Element::Service { .. } => {}
            _ => joined.others.push(element),
        }
    }
}
