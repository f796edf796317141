//! A group as a sequence of stages: parts that are joined in any order, and then one that must
//! follow them, such as an `OPTIONAL`.

use super::conditions::Condition;
use super::joins::Joined;
use super::schema::Schema;
use super::{PlanDraft, Planner};
use crate::rdf::Result;
use crate::rdf::algebra::{Element, Group, Scope, Values, Var, VarSet};
use crate::rdf::layout::{Id, term};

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
    /// `extra` are conditions from outside.
    pub(super) fn group(
        &self,
        group: &'a Group,
        extra: &[Condition<'a>],
        draft: &mut PlanDraft<'a>,
    ) -> Result<()> {
        let mut pending: Vec<_> = group.filters.iter().map(Condition::new).collect();
        pending.extend_from_slice(extra);
        self.elements(&group.elements, pending, draft)
    }

    pub(super) fn elements(
        &self,
        elements: &'a [Element],
        mut pending: Vec<Condition<'a>>,
        draft: &mut PlanDraft<'a>,
    ) -> Result<()> {
        self.cx.session.budget.check()?;
        if let ([Element::Triples(triples)], true) = (elements, pending.is_empty()) {
            let local = self.local_to(triples, &[], &draft.schema);
            return self.triples(triples, &local, &mut pending, draft);
        }
        if self.split_group(elements, &pending, draft)? {
            return Ok(());
        }
        let planner =
            Planner { siblings: elements, ..self.restricted(elements, &pending, &draft.schema) };
        let given = pending.len();
        let stages = planner.stages(elements, &mut pending)?;
        match &pending[given..] {
            [] => planner.run_stages(stages, pending, draft),
            more => {
                planner.restricted(elements, more, &draft.schema).run_stages(stages, pending, draft)
            }
        }
    }

    fn run_stages(
        &self,
        mut stages: Vec<Stage<'a>>,
        mut pending: Vec<Condition<'a>>,
        draft: &mut PlanDraft<'a>,
    ) -> Result<()> {
        for number in 0..stages.len() {
            let joined = std::mem::take(&mut stages[number].joined);
            let (stage, later) = (&stages[number], &stages[number + 1..]);
            // Whether a condition's variables have their final values, if `open` are yet to be bound.
            let settled = |condition: &Condition<'a>, draft: &PlanDraft<'a>, open: &VarSet| {
                let may_change = |var: &Var| {
                    open.contains(var) || later.iter().any(|s| s.possible.contains(var))
                };
                let is_final = |var: &Var| draft.schema.is_certain(*var) || !may_change(var);
                self.optimise && !condition.volatile && condition.vars.iter().all(is_final)
            };
            self.apply(&mut pending, draft, |c, draft| {
                c.is_plain() && settled(c, draft, &stage.possible)
            })?;
            self.join_all(joined, &mut pending, draft)?;
            self.apply(&mut pending, draft, |c, draft| settled(c, draft, &stage.possible_in_last))?;
            if stage.last.is_some_and(|last| !matches!(last, Element::Bind(..))) {
                self.ensure_graph(draft)?;
            }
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

    fn stages(
        &self,
        elements: &'a [Element],
        pending: &mut Vec<Condition<'a>>,
    ) -> Result<Vec<Stage<'a>>> {
        let (mut stages, mut certain) = (vec![Stage::default()], VarSet::new());
        for element in elements {
            let (current, constants) = (stages.len() - 1, self.constants_of(element)?);
            let required = self.required_group(element, &certain);
            let scope = match (&constants, required) {
                (Some(constants), _) => Scope::binding(constants.iter().map(|constant| constant.0)),
                (_, Some(group)) => group.scope().clone(),
                _ => element.scope(),
            };
            let is_join = element.is_join() || constants.is_some() || required.is_some();
            if is_join {
                let passes = |stage: &&Stage<'_>| {
                    !stage.volatile && stage.blocked.is_disjoint(&scope.mentioned)
                };
                let earliest = current - stages[..current].iter().rev().take_while(passes).count();
                // Going ahead of what it shares no variable with would make a product.
                let connected = |&number: &usize| {
                    constants.is_some() || !stages[number].certain.is_disjoint(&scope.certain)
                };
                let chosen = (earliest..current).find(connected).unwrap_or(current);
                let stage = &mut stages[chosen];
                match (constants, required) {
                    (Some(constants), _) => stage.joined.constants.extend(constants),
                    (_, Some(group)) if has_only_joins(group) => {
                        self.open(group, &mut stage.joined, pending)
                    }
                    (_, Some(group)) => stage.joined.groups.push(group),
                    _ => self.gather(element, &mut stage.joined, pending),
                }
                stage.certain.extend(&scope.certain);
                stage.possible.extend(scope.possible);
            } else {
                let stage = &mut stages[current];
                (stage.last, stage.volatile) = (Some(element), scope.volatile);
                stage.blocked = scope.mentioned.difference(&certain).copied().collect();
                stage.possible.extend(&scope.possible);
                stage.possible_in_last = scope.possible;
            }
            if !is_join || !self.optimise {
                stages[current].volatile |= !self.optimise;
                stages.push(Stage::default());
            }
            certain.extend(scope.certain);
        }
        Ok(stages)
    }

    /// What an element binds, if it has just one solution whatever comes before it.
    fn constants_of(&self, element: &'a Element) -> Result<Option<Vec<(Var, Id, bool)>>> {
        Ok(match element {
            Element::Bind(var, expr) => self
                .constant_id(*var, expr, &Schema::unit())?
                .map(|(id, is_iri)| vec![(*var, id, is_iri)]),
            Element::Values(Values { vars, rows: 1, cells }) if self.optimise => {
                let known = |it| (self.inventory.id(it), term::is_iri(self.symbols.text(it)));
                let cell = |(&var, cell): (&Var, &Option<usize>)| {
                    cell.map(known).map(|it| (var, it.0, it.1))
                };
                vars.iter().zip(cells).map(cell).collect()
            }
            _ => None,
        })
    }

    /// The group of an `OPTIONAL` that can be joined instead, since the filters drop the rows that
    /// it finds nothing for. What comes before it binds `certain`.
    fn required_group(&self, element: &'a Element, certain: &VarSet) -> Option<&'a Group> {
        let Element::Optional(group) = element else { return None };
        let Scope { possible, sensitive_to_filters, volatile, .. } = group.scope();
        // Its filters see the rows before it, which they do not in a joined group.
        let keeps_filters = sensitive_to_filters.is_empty()
            || has_only_joins(group) && sensitive_to_filters.is_subset(certain);
        let is_required = !volatile && keeps_filters && self.requires_any(possible);
        is_required.then(|| {
            self.note(|| "an optional part that the filters need is joined".into());
            &**group
        })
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
            self.optimise
                && has_only_joins(group)
                && !scope.volatile
                && scope.sensitive_to_filters.is_empty()
        };
        match element {
            Element::Triples(triples) => joined.triples.extend(triples),
            Element::Union(branches) if branches.len() == 1 && is_open(&branches[0]) => {
                self.open(&branches[0], joined, pending);
            }
            Element::Service { .. } => {}
            _ => joined.others.push(element),
        }
    }

    fn open(&self, group: &'a Group, joined: &mut Joined<'a>, pending: &mut Vec<Condition<'a>>) {
        pending.extend(group.filters.iter().map(Condition::new));
        group.elements.iter().for_each(|inner| self.gather(inner, joined, pending));
    }
}

fn has_only_joins(group: &Group) -> bool {
    group.elements.iter().all(Element::is_join)
}
