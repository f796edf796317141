//! Turning restrictions into look-ups.
//!
//! A *seed* binds a variable to each term that its restrictions allow, before the part that would
//! have bound it. That part then only looks those terms up.

use super::conditions::{self, Condition};
use super::joins::{Joined, components};
use super::origin::{INDEX_COST, Origin};
use super::restrictions::{Allowed, Given, fixed_part};
use super::schema::Schema;
use super::{PlanDraft, Planner};
use crate::rdf::Result;
use crate::rdf::algebra::{Comparison, Element, Expr, Function, Group, Node, Var, VarSet};
use crate::rdf::exec::{self, Argument, Candidates, Indexes, Terms};
use crate::rdf::layout::Id;
use crate::rdf::output::Solutions;
use crate::rdf::value::{Domain, Relation, TermValue, Test, View, index};

/// Costs, in lookups: of reading a candidate's text to filter it, and of finding the id of a term
/// that a row has computed.
const CANDIDATE_COST: f64 = 1.5;
const TERM_COST: f64 = 2.0;

pub struct Seed<'a> {
    pub var: Var,
    /// Estimates of the terms that each row gets, and of the lookups that all this takes.
    pub terms: f64,
    pub cost: f64,
    is_resource: bool,
    source: Source<'a>,
}

enum Source<'a> {
    Fixed(Candidates, Indexes<'a>),
    OfRow {
        test: Test<Given<'a>>,
        indexes: Indexes<'a>,
        stored_only: bool,
    },
    /// A part of an `EXISTS` pattern, with its filters and the planner for both.
    Matches(Joined<'a>, Vec<Condition<'a>>, Planner<'a>),
}

impl Seed<'_> {
    pub fn depends_on_row(&self) -> bool {
        matches!(self.source, Source::OfRow { .. })
    }
}

/// The part that a seed is for.
#[derive(Clone, Copy)]
pub struct Target<'t> {
    pub var: Var,
    pub origin: Option<&'t Origin>,
    /// Whether it can match only terms of the store.
    pub stored_only: bool,
    /// A seed that costs more lookups than this is of no use.
    pub worth: f64,
}

impl Target<'_> {
    fn is_resource(&self) -> bool {
        self.origin.is_some_and(|origin| !origin.has_literals())
    }
}

/// A guess at the share of `values` that pass a test.
fn share<T>(test: &Test<T>, values: f64) -> f64 {
    match test {
        Test::One(
            View::Term | View::Str,
            Relation::SameTerm | Relation::Compare(Comparison::Equal),
            _,
        ) => 1.0 / values,
        Test::One(_, Relation::StartsWith, _) => conditions::TEXT_MATCH,
        Test::One(..) => conditions::RANGE,
        Test::Any(tests) => tests.iter().map(|test| share(test, values)).sum(),
        Test::All(tests) => tests.iter().map(|test| share(test, values)).product(),
    }
}

/// Whether an operand may be a literal with a datatype, which can equal other terms than itself.
fn is_typed(given: &Given<'_>, schema: &Schema) -> bool {
    use Function::*;
    match given {
        Given::Value(value) => !matches!(
            value,
            None | Some(TermValue::Iri(_) | TermValue::Blank(_) | TermValue::String(..))
        ),
        Given::Expr(Expr::Var(var)) => !schema.is_resource(*var),
        Given::Expr(Expr::Call(function, _)) => !matches!(
            function,
            Iri | Str | Concat | SubStr | Replace | UCase | LCase | StrBefore | StrAfter
        ),
        Given::Expr(_) => true,
    }
}

/// Whether a part of an `EXISTS` pattern that is solved alone finds all that it would with the
/// row's values in place of its variables.
fn is_independent(element: &Element) -> bool {
    let whole = |group: &Group| {
        group.scope().sensitive_to_filters.is_empty()
            && group.filters.iter().all(Expr::is_plain)
            && group.elements.iter().all(is_independent)
    };
    match element {
        Element::Triples(_) | Element::Values(_) => true,
        Element::Closure(path) => {
            let is_simple = matches!(path.step.elements[..], [Element::Triples(_)]);
            path.predicates.is_some()
                || is_simple && path.ends.iter().any(|end| end.var().is_none())
        }
        Element::Union(branches) => branches.iter().all(whole),
        Element::Graph(_, group) => whole(group),
        _ => false,
    }
}

impl<'a> Planner<'a> {
    /// The seeds that the restrictions on a variable offer, given rows of `schema`.
    pub(super) fn seeds(&self, target: Target<'_>, schema: &Schema) -> Result<Vec<Seed<'a>>> {
        let mut seeds = Vec::new();
        if let Some(test) = self.test_of(target.var) {
            seeds.extend(self.fixed_seed(&test, target, schema)?);
            seeds.extend(self.seed_of_row(&test, target, schema)?);
        }
        for restriction in self.restrictions.iter().filter(|it| it.var == target.var) {
            if let Allowed::FoundIn(group, graphs) = &restriction.allowed {
                let (graphs, fixed) = (graphs.clone(), None);
                let alone = Planner {
                    graphs,
                    fixed,
                    graph_varies: false,
                    as_set: true,
                    siblings: &[],
                    ..self.clone()
                };
                seeds.extend(alone.aside().seed_of_matches(group, target)?);
            }
        }
        Ok(seeds)
    }

    /// The terms that the filters allow a variable whatever the row.
    pub(super) fn fixed_domain(&self, test: &Test<Given<'a>>) -> Result<Option<Domain>> {
        fn value<'g>(given: &'g Given<'_>) -> Option<&'g TermValue> {
            if let Given::Value(value) = given { value.as_ref() } else { None }
        }
        fixed_part(test).map(|test| test.domain(&value)).transpose()
    }

    /// The one term that the filters allow a variable with this origin, and whether it is an IRI.
    pub(super) fn only_term(
        &self,
        var: Var,
        origin: Option<&Origin>,
    ) -> Result<Option<(Id, bool)>> {
        let Some(test) = self.test_of(var) else { return Ok(None) };
        let Some(domain) = self.fixed_domain(&test)? else { return Ok(None) };
        let needs_index = !domain.ranges.is_empty() && origin.is_none_or(Origin::has_literals);
        Ok(match &domain.terms[..] {
            [only] if !needs_index && !domain.resources => {
                Some((self.ids_of(&domain.terms)?[0], matches!(only, TermValue::Iri(_))))
            }
            _ => None,
        })
    }

    /// An id for each term, which is its stored one if it has one.
    fn ids_of(&self, terms: &[TermValue]) -> Result<Vec<Id>> {
        let mut text = Vec::new();
        let known = terms.iter().map(|term| {
            text.clear();
            term.write(&mut text);
            self.inventory.known_id(self.symbols.find(&text)?)
        });
        let known: Vec<Option<Id>> = known.collect();
        let others = terms.iter().zip(&known).filter(|it| it.1.is_none()).map(|it| Some(it.0));
        let mut others = self.cx.intern(&Vec::from_iter(others), true)?.into_iter();
        Ok(known.into_iter().filter_map(|id| id.or_else(|| others.next())).collect())
    }

    /// The indexes in which to look up a domain with ranges, or with all resources, if it has those.
    fn indexes_for(
        &self,
        target: Target<'_>,
        ranges: bool,
        resources: bool,
    ) -> Result<Option<Indexes<'a>>> {
        match target.origin {
            _ if !ranges && !resources => Indexes::open(self.cx, &[]).map(Some),
            Some(origin) => self.indexes(origin, resources, target.worth),
            None => Ok(None),
        }
    }

    fn fixed_seed(
        &self,
        test: &Test<Given<'a>>,
        target: Target<'_>,
        schema: &Schema,
    ) -> Result<Option<Seed<'a>>> {
        let Some(domain) = self.fixed_domain(test)? else { return Ok(None) };
        let Some(mut indexes) =
            self.indexes_for(target, !domain.ranges.is_empty(), domain.resources)?
        else {
            return Ok(None);
        };
        let mut ids = self.ids_of(&domain.terms)?;
        ids.retain(|&id| !target.stored_only || Solutions::is_stored(id));
        let candidates = Candidates::new(ids, &domain, &mut indexes)?;
        let (terms, fits) =
            (candidates.len() as f64, candidates.bytes() <= self.cx.session.budget.cache_bytes());
        let cost =
            if indexes.all.is_empty() { schema.rows } else { schema.rows + terms * CANDIDATE_COST };
        let source = Source::Fixed(candidates, indexes);
        Ok(fits.then_some(Seed {
            var: target.var,
            terms,
            cost,
            is_resource: target.is_resource(),
            source,
        }))
    }

    fn seed_of_row(
        &self,
        test: &Test<Given<'a>>,
        target: Target<'_>,
        schema: &Schema,
    ) -> Result<Option<Seed<'a>>> {
        let usable = test.filter_map(&mut |view, relation, given| match given {
            Given::Expr(expr)
                if !expr.variables().iter().all(|&var| self.is_final(var, schema)) =>
            {
                None
            }
            _ => Some(Test::One(view, relation, given.clone())),
        });
        let Some(test) = usable.filter(|test| test.has_operand(&|it| matches!(it, Given::Expr(_))))
        else {
            return Ok(None);
        };
        let extent = test.extent(&|given| is_typed(given, schema));
        let Some(mut indexes) = self.indexes_for(target, extent.ranges, extent.resources)? else {
            return Ok(None);
        };
        let values =
            indexes.stretches(&[index::literals()])?.iter().map(|it| it.len()).sum::<u64>().max(1)
                as f64;
        let terms = (share(&test, values) * values).max(1.0);
        let cost = schema.rows
            * (TERM_COST + indexes.all.len() as f64 * INDEX_COST + terms * CANDIDATE_COST);
        let source = Source::OfRow { test, indexes, stored_only: target.stored_only };
        Ok(Some(Seed { var: target.var, terms, cost, is_resource: target.is_resource(), source }))
    }

    /// Takes the smallest part of the pattern that has the variable. Several might make a product.
    fn seed_of_matches(&self, group: &'a Group, target: Target<'_>) -> Result<Option<Seed<'a>>> {
        let (mut triples, mut parts) = (Vec::new(), Vec::<(Joined<'a>, VarSet)>::new());
        for element in group.elements.iter().filter(|element| is_independent(element)) {
            match element {
                Element::Triples(some) => triples.extend(some),
                _ => parts.push((
                    Joined { others: vec![element], ..Joined::default() },
                    element.scope().certain,
                )),
            }
        }
        let connected = components(&triples, &Schema::unit()).into_iter();
        parts.extend(
            connected.map(|(triples, vars)| (Joined { triples, ..Joined::default() }, vars)),
        );
        let mut best: Option<Seed<'a>> = None;
        for (part, vars) in parts.into_iter().filter(|part| part.1.contains(&target.var)) {
            let mut filters: Vec<_> = group.filters.iter().map(Condition::new).collect();
            filters.retain(|it| it.is_plain() && it.vars.iter().all(|var| vars.contains(var)));
            let planner = self.restricted(&[], &filters, &Schema::unit());
            let (terms, cost) = match part.others[..] {
                [only] => planner.size_of(only).map(|size| (size, size))?,
                _ => planner.effort_of_triples(&part.triples, &filters, &Schema::unit())?,
            };
            if best.as_ref().is_none_or(|best| terms < best.terms) {
                let (var, is_resource) = (target.var, target.is_resource());
                best = Some(Seed {
                    var,
                    terms,
                    cost,
                    is_resource,
                    source: Source::Matches(part, filters, planner),
                });
            }
        }
        Ok(best)
    }

    pub(super) fn sow(&self, seed: Seed<'a>, draft: &mut PlanDraft<'a>) -> Result<()> {
        let (Seed { var, terms, is_resource, source, .. }, rows) = (seed, draft.schema.rows);
        let heading = |among: &str| {
            format!("bind {} in {among} (about {:.0} each)", self.symbols.label(var), terms.ceil())
        };
        let among = |indexes: &Indexes<'_>, terms| {
            if indexes.all.is_empty() { terms } else { "the index of values" }
        };
        match source {
            Source::Fixed(candidates, indexes) => {
                if let Some(id) = candidates.only() {
                    self.constant(var, id, is_resource, draft);
                    return Ok(());
                }
                self.note(|| heading(among(&indexes, "the terms that filters list")));
                draft.add_join(exec::seed(Terms::Fixed(candidates), indexes, self.wanted));
            }
            Source::OfRow { test, indexes, stored_only } => {
                self.note(|| {
                    heading(&format!(
                        "{}, for each row",
                        among(&indexes, "the terms that filters give")
                    ))
                });
                let mut exprs = Vec::new();
                let test = test.filter_map(&mut |view, relation, given| {
                    Some(Test::One(
                        view,
                        relation,
                        match given {
                            Given::Value(value) => Argument::Value(value.clone()),
                            Given::Expr(expr) => {
                                exprs.push(*expr);
                                Argument::Expression(exprs.len() - 1)
                            }
                        },
                    ))
                });
                let expressions =
                    exprs.into_iter().map(|expr| self.compile(&[expr], &draft.schema));
                let (test, expressions) =
                    (test.unwrap_or(Test::Any(Vec::new())), expressions.collect::<Result<_>>()?);
                draft.add_join(exec::seed(
                    Terms::OfRow { test, expressions, stored_only },
                    indexes,
                    self.wanted,
                ));
            }
            Source::Matches(part, mut filters, planner) => {
                let Planner { depth, notes, .. } = self.under(|| heading("the matches of EXISTS"));
                let wanted = if draft.schema.single { self.wanted } else { usize::MAX };
                let (planner, mut right) =
                    (Planner { depth, notes, wanted, ..planner }, self.draft(Schema::unit()));
                planner.join_all(part, &mut filters, &mut right)?;
                planner.apply(&mut filters, &mut right, |_, _| true)?;
                planner.project(&[var], &mut right);
                planner.distinct(&mut right);
                let join = self.hash_join(right, Vec::new(), Vec::new(), &mut draft.schema);
                draft.add_join(join.into_step());
            }
        }
        draft.schema.include(var, true);
        draft.schema.rows = rows * terms;
        if let Some(column) = draft.schema.column(var).map(|it| &mut draft.schema.columns[it]) {
            (column.resource, column.is_narrowed) = (is_resource, true);
        }
        Ok(())
    }

    /// The id of a node that is the same in every row.
    pub(super) fn term(&self, node: Node, schema: &Schema) -> Option<Id> {
        match node {
            Node::Constant(constant) => Some(self.inventory.id(constant)),
            Node::Var(var) => schema.constant(var),
        }
    }
}
