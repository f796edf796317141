//! The order in which the parts of a group are joined, and how each is.

use foldhash::HashMap;

use super::conditions::Condition;
use super::schema::Schema;
use super::{Draft, Planner};
use crate::rdf::Result;
use crate::rdf::algebra::{Element, Expr, Node, Var, VarSet};
use crate::rdf::bgp::Table;
use crate::rdf::exec::{self, Link};
use crate::rdf::layout::Id;

/// Parts that commute.
#[derive(Default)]
pub struct Joined<'a> {
    pub triples: Vec<[Node; 3]>,
    pub others: Vec<&'a Element>,
}

/// The variables that a filter allows only one term, each with that term.
type Known = Vec<(Var, Id)>;

enum Kind<'a> {
    /// Triples that are connected by variables.
    Triples(Vec<[Node; 3]>),
    /// The terms that a filter allows a variable.
    Listed(Var, Vec<Id>),
    Other(&'a Element),
}

struct Part<'a> {
    kind: Kind<'a>,
    certain: VarSet,
    /// An estimate of its solutions, on its own.
    size: f64,
}

impl Part<'_> {
    fn touches(&self, schema: &Schema) -> bool {
        self.certain.iter().any(|&var| schema.has(var))
    }
}

/// Splits triples into those that are connected by variables, other than the `known`.
fn components(triples: &[[Node; 3]], known: &[(Var, Id)]) -> Vec<(Vec<[Node; 3]>, VarSet)> {
    let vars = |triple: [Node; 3]| {
        triple.into_iter().filter_map(Node::var).filter(|var| known.iter().all(|k| k.0 != *var))
    };
    let mut uses: HashMap<Var, Vec<usize>> = HashMap::default();
    for (number, &triple) in triples.iter().enumerate() {
        vars(triple).for_each(|var| uses.entry(var).or_default().push(number));
    }
    let (mut found, mut taken) = (Vec::new(), vec![false; triples.len()]);
    for first in 0..triples.len() {
        let (mut members, mut open, mut bound) = (Vec::new(), vec![first], VarSet::new());
        while let Some(number) = open.pop() {
            if !std::mem::replace(&mut taken[number], true) {
                members.push(number);
                bound.extend(vars(triples[number]));
                open.extend(vars(triples[number]).filter_map(|var| uses.remove(&var)).flatten());
            }
        }
        members.sort_unstable();
        if !members.is_empty() {
            found.push((members.into_iter().map(|number| triples[number]).collect(), bound));
        }
    }
    found
}

impl<'a> Planner<'a> {
    /// Starts from the smallest part, and goes on with the smallest that shares a variable.
    pub(super) fn join_all(
        &self,
        joined: Joined<'a>,
        pending: &mut Vec<Condition<'a>>,
        mut weights: Option<&mut Vec<usize>>,
        draft: &mut Draft<'a>,
    ) -> Result<()> {
        let (mut parts, known) = self.parts(joined, pending, &draft.schema)?;
        while !parts.is_empty() {
            self.cx.session.budget.check()?;
            let rank =
                |part: &Part<'_>| (part.size > 1.0 && !part.touches(&draft.schema), part.size);
            let ranks = parts.iter().map(rank).enumerate();
            let next = ranks.min_by(|a, b| a.1.0.cmp(&b.1.0).then(a.1.1.total_cmp(&b.1.1)));
            let part = parts.remove(next.map_or(0, |next| next.0));
            self.join_part(&part, &known, pending, weights.as_deref_mut(), draft)?;
            let bound = |c: &Condition<'a>, draft: &Draft<'a>| {
                c.vars.iter().all(|&v| draft.schema.is_certain(v))
            };
            self.apply(pending, draft, |c, draft| {
                self.optimise && c.is_plain() && bound(c, draft)
            })?;
        }
        Ok(())
    }

    fn parts(
        &self,
        joined: Joined<'a>,
        pending: &mut Vec<Condition<'a>>,
        schema: &Schema,
    ) -> Result<(Vec<Part<'a>>, Known)> {
        let part = |kind, certain| Part { kind, certain, size: 1.0 };
        let (mut parts, mut known) = (Vec::new(), Vec::new());
        pending.retain(|condition| {
            let is_matched = |var| {
                !schema.has(var) && joined.triples.iter().flatten().any(|n| *n == Node::Var(var))
            };
            let listed =
                self.listed_terms(condition.expr).filter(|l| self.optimise && is_matched(l.0));
            let Some((var, constants)) = listed else { return true };
            let mut ids: Vec<Id> =
                constants.into_iter().map(|constant| self.inventory.id(constant)).collect();
            ids.sort_unstable();
            ids.dedup();
            known.extend((ids.len() == 1).then(|| (var, ids[0])));
            parts.push(part(Kind::Listed(var, ids), VarSet::from([var])));
            false
        });
        let triples = components(&joined.triples, &known).into_iter();
        parts.extend(triples.map(|(triples, vars)| part(Kind::Triples(triples), vars)));
        parts.extend(
            joined.others.into_iter().map(|other| part(Kind::Other(other), other.scope().certain)),
        );
        if parts.len() > 1 {
            for part in &mut parts {
                part.size = match &part.kind {
                    Kind::Triples(triples) => self.size_of_triples(triples, &known, pending)?,
                    Kind::Listed(_, ids) => ids.len() as f64,
                    Kind::Other(element) => self.size_of(element)?,
                };
            }
        }
        Ok((parts, known))
    }

    fn join_part(
        &self,
        part: &Part<'a>,
        known: &[(Var, Id)],
        pending: &mut Vec<Condition<'a>>,
        weights: Option<&mut Vec<usize>>,
        draft: &mut Draft<'a>,
    ) -> Result<()> {
        if self.optimise && !draft.schema.single {
            self.join_by_identity(part, pending, draft);
            if !part.touches(&draft.schema) && self.join_apart(part, known, pending, draft)? {
                return Ok(());
            }
        }
        match &part.kind {
            Kind::Triples(triples) => self.triples(triples, known, pending, weights, draft),
            Kind::Listed(var, ids) => {
                let mut table = Table::with_capacity(1, ids.len());
                ids.iter().for_each(|&id| table.push([id]));
                self.table(&[*var], table, draft);
                Ok(())
            }
            Kind::Other(element) => self.element(element, pending, draft),
        }
    }

    /// `?a = ?b` is a shared variable, where one of them cannot be a literal.
    fn join_by_identity(
        &self,
        part: &Part<'a>,
        pending: &mut Vec<Condition<'a>>,
        draft: &mut Draft<'a>,
    ) {
        let Kind::Triples(triples) = &part.kind else { return };
        pending.retain(|condition| {
            let Some(([&Expr::Var(a), &Expr::Var(b)], by_term)) = condition.sides() else {
                return true;
            };
            let (old, new) = if draft.schema.has(a) { (a, b) } else { (b, a) };
            let is_resource = triples.iter().any(|triple| triple[..2].contains(&Node::Var(new)));
            let usable = (by_term || is_resource || draft.schema.is_resource(old))
                && draft.schema.is_certain(old)
                && self.inventory.is_shared(old)
                && part.certain.contains(&new)
                && !draft.schema.has(new);
            let Some(column) = draft.schema.column(old).filter(|_| usable) else { return true };
            self.note(|| {
                format!("take {} for {}", self.symbols.label(old), self.symbols.label(new))
            });
            self.copy(column, new, draft);
            false
        });
    }

    /// Evaluates a part that shares no variable only once, if it has filters of its own or an
    /// equality to be hashed by. Returns whether it did.
    fn join_apart(
        &self,
        part: &Part<'a>,
        known: &[(Var, Id)],
        pending: &mut Vec<Condition<'a>>,
        draft: &mut Draft<'a>,
    ) -> Result<bool> {
        let inside =
            |vars: &[Var]| !vars.is_empty() && vars.iter().all(|var| part.certain.contains(var));
        let outside =
            |vars: &[Var]| !vars.is_empty() && vars.iter().all(|&var| draft.schema.is_certain(var));
        let oriented = |condition: &Condition<'a>| {
            let ([a, b], _) = condition.sides()?;
            [(a, b), (b, a)]
                .into_iter()
                .find(|(left, right)| outside(&left.variables()) && inside(&right.variables()))
        };
        let equalities: Vec<_> = pending.iter().filter_map(oriented).collect();
        let is_own = |condition: &Condition<'a>| condition.is_plain() && inside(&condition.vars);
        let mentioned = match &part.kind {
            Kind::Triples(_) if pending.iter().any(is_own) || !equalities.is_empty() => {
                VarSet::new()
            }
            Kind::Other(element) if !equalities.is_empty() => element.scope().mentioned,
            _ => return Ok(false),
        };
        let inner = self.under(|| "hash join with".into());
        let (mut right, parameters) = inner.apart(&mentioned, &draft.schema);
        let mut own = pending.extract_if(.., |condition| is_own(condition)).collect();
        inner.join_part(part, known, &mut own, None, &mut right)?;
        inner.apply(&mut own, &mut right, |_, _| true)?;
        let mut links = Vec::new();
        for (left_side, right_side) in equalities {
            draft.add(exec::equality_hash(self.compile(&[left_side], &draft.schema)?));
            right.add(exec::equality_hash(self.compile(&[right_side], &right.schema)?));
            links.push(Link {
                left: draft.schema.push(None, true),
                right: right.schema.push(None, true),
            });
        }
        let join = self.hash_join(right, parameters, links, &mut draft.schema);
        draft.add_join(join.into_step());
        Ok(true)
    }
}
