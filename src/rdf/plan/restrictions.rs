//! What filters say about single variables, for the patterns that bind those.
//!
//! A *restriction* says that a solution will be dropped if it binds a variable to anything outside
//! some set. It holds wherever dropping a row early can only drop solutions: in joined parts, the
//! branches of unions, graphs, and subqueries without a slice. The filter itself still runs, so the
//! planner is free to use a restriction or not.

use std::rc::Rc;

use super::Planner;
use super::conditions::Condition;
use super::schema::Schema;
use crate::rdf::algebra::{Comparison, Element, Expr, Function, Group, Select, Var, VarSet};
use crate::rdf::layout::Id;
use crate::rdf::value::{Relation, TermValue, Test, View};

/// An operand of a restriction's test.
#[derive(Clone)]
pub enum Given<'a> {
    /// `None` is an error.
    Value(Option<TermValue>),
    /// It depends on the row.
    Expr(&'a Expr),
}

#[derive(Clone)]
pub enum Allowed<'a> {
    Anything,
    Passing(Rc<Test<Given<'a>>>),
    /// The variable's values in the pattern of an `EXISTS`, in the merge of these graphs.
    FoundIn(&'a Group, Rc<[Id]>),
}

#[derive(Clone)]
pub struct Restriction<'a> {
    pub var: Var,
    pub allowed: Allowed<'a>,
    /// Whether a solution of the pattern at hand is also dropped if it leaves the variable unbound.
    pub is_required: bool,
    /// The filter that it comes from.
    filter: &'a Expr,
}

/// A variable that a filter needs to be bound, and perhaps a test that its value must pass.
type Demand<'a> = (Var, Option<Test<Given<'a>>>);

/// The variable that an expression shows a part of.
fn viewed(expr: &Expr) -> Option<(Var, View)> {
    let (view, inner) = match expr {
        Expr::Var(var) => return Some((*var, View::Term)),
        Expr::Call(Function::Str, inner) => (View::Str, inner),
        Expr::Call(Function::Lang, inner) => (View::Lang, inner),
        Expr::Call(Function::Year, inner) => (View::Year, inner),
        _ => return None,
    };
    if let [Expr::Var(var)] = inner[..] { Some((var, view)) } else { None }
}

/// Adds the variables without which the expression is an error.
fn add_needed<'a>(expr: &Expr, demands: &mut Vec<Demand<'a>>) {
    match expr {
        Expr::Var(var) => demands.push((*var, None)),
        Expr::Not(inner) => add_needed(inner, demands),
        Expr::Compare(_, pair) => pair.iter().for_each(|inner| add_needed(inner, demands)),
        Expr::Call(_, list) => list.iter().for_each(|inner| add_needed(inner, demands)),
        Expr::Arithmetic(first, rest) => {
            add_needed(first, demands);
            rest.iter().for_each(|(_, inner)| add_needed(inner, demands));
        }
        _ => {}
    }
}

/// The part of a test whose operands have values.
pub fn fixed_part<'a>(test: &Test<Given<'a>>) -> Option<Test<Given<'a>>> {
    test.filter_map(&mut |view, relation, given| {
        matches!(given, Given::Value(_)).then(|| Test::One(view, relation, given.clone()))
    })
}

impl<'a> Restriction<'a> {
    fn map_test(&self, map: impl FnOnce(&Test<Given<'a>>) -> Option<Test<Given<'a>>>) -> Self {
        let allowed = match &self.allowed {
            Allowed::Passing(test) => {
                map(test).map_or(Allowed::Anything, |it| Allowed::Passing(it.into()))
            }
            other => other.clone(),
        };
        Restriction { allowed, ..*self }
    }

    fn depends_on_row(&self) -> bool {
        let is_expr = &|given: &Given<'_>| matches!(given, Given::Expr(_));
        matches!(&self.allowed, Allowed::Passing(test) if test.has_operand(is_expr))
    }
}

impl<'a> Planner<'a> {
    fn with_restrictions(&self, restrictions: Vec<Restriction<'a>>) -> Planner<'a> {
        Planner { restrictions: restrictions.into(), ..self.clone() }
    }

    /// For a pattern whose solutions do not simply go on to the filters and the counts, such as an
    /// optional one.
    pub(super) fn aside(mut self) -> Planner<'a> {
        self.weighs = false;
        if !self.restrictions.is_empty() {
            self.restrictions = Rc::new([]);
        }
        self
    }

    /// For a pattern that may leave `var` unbound, since something around it binds that too.
    pub(super) fn not_requiring(&self, var: Option<Var>) -> Planner<'a> {
        let relaxed = |it: &Restriction<'a>| Restriction {
            is_required: it.is_required && Some(it.var) != var,
            ..it.clone()
        };
        self.with_restrictions(self.restrictions.iter().map(relaxed).collect())
    }

    /// For the elements of a group under some conditions, given rows of `schema`.
    pub(super) fn restricted(
        &self,
        elements: &'a [Element],
        conditions: &[Condition<'a>],
        schema: &Schema,
    ) -> Planner<'a> {
        if !self.optimise || conditions.is_empty() && self.restrictions.is_empty() {
            return self.clone();
        }
        let mut all = self.restrictions.to_vec();
        for condition in conditions {
            if !self.restrictions.iter().any(|known| std::ptr::eq(known.filter, condition.expr)) {
                self.add_restrictions(condition.expr, &mut all);
            }
        }
        for element in elements.iter().rev() {
            if let Element::Bind(var, expr) = element {
                self.follow_alias(*var, expr, &mut all);
            }
        }
        // Where a variable has a second source, each of the two may leave it unbound.
        if all.iter().any(|restriction| restriction.is_required) {
            let scopes: Vec<_> = elements.iter().map(|element| element.scope().possible).collect();
            for Restriction { var, is_required, .. } in &mut all {
                let sources = scopes.iter().filter(|possible| possible.contains(var)).count();
                *is_required &= sources <= 1 && !schema.has(*var);
            }
        }
        self.with_restrictions(all)
    }

    /// For the pattern of a query or a subquery.
    pub(super) fn restricted_in(&self, select: &'a Select) -> Planner<'a> {
        if !self.optimise || select.having.is_empty() && self.restrictions.is_empty() {
            return self.clone();
        }
        let is_whole = select.offset == 0 && select.limit.is_none();
        let mut all = self.restrictions.to_vec();
        all.retain(|restriction| is_whole && select.projection.contains(&restriction.var));
        let joined = select.values.iter().flat_map(|values| &values.vars);
        for restriction in &mut all {
            restriction.is_required &= joined.clone().all(|&var| var != restriction.var);
        }
        select
            .computed
            .iter()
            .rev()
            .for_each(|(var, expr)| self.follow_alias(*var, expr, &mut all));
        select.having.iter().for_each(|condition| self.add_restrictions(condition, &mut all));
        if let Some(grouping) = &select.grouping {
            all.retain(|restriction| grouping.keys.contains(&restriction.var));
            let computed = grouping.computed.iter().rev();
            computed.for_each(|(var, expr)| self.follow_alias(*var, expr, &mut all));
        }
        // The variables of operands mean something else inside.
        self.with_restrictions(all.iter().map(|it| it.map_test(fixed_part)).collect())
    }

    /// With values for the operands that read only the constants of `schema`.
    pub(super) fn resolved(&self, schema: &Schema) -> Planner<'a> {
        let has_constants = || schema.columns.iter().any(|column| column.constant.is_some());
        if !self.restrictions.iter().any(Restriction::depends_on_row) || !has_constants() {
            return self.clone();
        }
        let resolve = |test: &Test<Given<'a>>| {
            test.filter_map(&mut |view, relation, given| {
                let given = if let Given::Expr(expr) = given {
                    self.given(expr, schema)
                } else {
                    given.clone()
                };
                Some(Test::One(view, relation, given))
            })
        };
        self.with_restrictions(self.restrictions.iter().map(|it| it.map_test(resolve)).collect())
    }

    /// Whether the group at hand can only yield solutions that bind one of these variables.
    pub(super) fn requires_any(&self, vars: &VarSet) -> bool {
        self.restrictions
            .iter()
            .any(|restriction| restriction.is_required && vars.contains(&restriction.var))
    }

    pub(super) fn depends_on_row(&self, var: Var) -> bool {
        self.restrictions.iter().any(|it| it.var == var && it.depends_on_row())
    }

    /// All that filters demand of a variable's value.
    pub(super) fn test_of(&self, var: Var) -> Option<Test<Given<'a>>> {
        let test = |restriction: &Restriction<'a>| match &restriction.allowed {
            Allowed::Passing(test) if restriction.var == var => Some(Test::clone(test)),
            _ => None,
        };
        Test::all(self.restrictions.iter().filter_map(test).collect())
    }

    /// The variables that may not have just any value, ascending.
    pub(super) fn narrowed(&self) -> Vec<Var> {
        let narrowing =
            self.restrictions.iter().filter(|it| !matches!(it.allowed, Allowed::Anything));
        let mut vars: Vec<Var> = narrowing.map(|restriction| restriction.var).collect();
        vars.sort_unstable();
        vars.dedup();
        vars
    }

    fn add_restrictions(&self, filter: &'a Expr, all: &mut Vec<Restriction<'a>>) {
        if let Expr::Exists(group) = filter {
            let allowed = Allowed::FoundIn(group, Rc::clone(&self.graphs));
            let on =
                |&var| Restriction { var, allowed: allowed.clone(), is_required: false, filter };
            return all.extend(group.scope().certain.iter().map(on));
        }
        for (var, test) in self.demands(filter) {
            let allowed = test.map_or(Allowed::Anything, |test| Allowed::Passing(test.into()));
            all.push(Restriction { var, allowed, is_required: true, filter });
        }
    }

    /// Where `alias` only ever gets its value from `expr`, passes its restrictions on to the variable
    /// that `expr` shows.
    fn follow_alias(&self, alias: Var, expr: &Expr, all: &mut Vec<Restriction<'a>>) {
        let Some((var, view)) = viewed(expr).filter(|_| !self.inventory.is_shared(alias)) else {
            return;
        };
        let through = |test: &Test<Given<'a>>| {
            test.filter_map(&mut |outer, relation, given| {
                let view = match (view, outer) {
                    (View::Term, only) | (only, View::Term) => only,
                    (View::Str | View::Lang, View::Str) => view,
                    _ => return None,
                };
                Some(Test::One(view, relation, given.clone()))
            })
        };
        let own = all.iter().filter(|it| it.var == alias && it.is_required);
        let passed: Vec<_> = own.map(|it| Restriction { var, ..it.map_test(through) }).collect();
        all.extend(passed);
    }

    /// What must hold of single variables for a filter to be true, in their order.
    fn demands(&self, filter: &'a Expr) -> Vec<Demand<'a>> {
        let mut demands = Vec::new();
        let mut relate = |tested, relation, operands: &'a [Expr]| {
            demands.extend(self.relation(tested, relation, operands));
        };
        let one = std::slice::from_ref;
        match filter {
            Expr::Bound(var) => demands.push((*var, None)),
            Expr::And(list) => demands.extend(list.iter().flat_map(|inner| self.demands(inner))),
            Expr::Or(list) => return self.shared_demands(list),
            Expr::In(tested, list) => relate(tested, Relation::Compare(Comparison::Equal), list),
            Expr::Compare(Comparison::NotEqual, _) => {}
            Expr::Not(inner) => match &**inner {
                Expr::Not(twice) => return self.demands(twice),
                Expr::Compare(Comparison::NotEqual, pair) => {
                    relate(&pair[0], Relation::Compare(Comparison::Equal), one(&pair[1]));
                    relate(&pair[1], Relation::Compare(Comparison::Equal), one(&pair[0]));
                }
                _ => {}
            },
            Expr::Compare(comparison, pair) => {
                relate(&pair[0], Relation::Compare(*comparison), one(&pair[1]));
                relate(&pair[1], Relation::Compare(comparison.mirrored()), one(&pair[0]));
            }
            Expr::Call(function, arguments) => match (function, &arguments[..]) {
                (Function::SameTerm, [a, b]) => {
                    relate(a, Relation::SameTerm, one(b));
                    relate(b, Relation::SameTerm, one(a));
                }
                (Function::StrStarts, [text, start]) => {
                    relate(text, Relation::StartsWith, one(start))
                }
                (Function::Regex, [text, pattern]) => relate(text, Relation::Matches, one(pattern)),
                (Function::LangMatches, [tag, range]) => {
                    relate(tag, Relation::LangMatches, one(range))
                }
                _ => {}
            },
            _ => {}
        }
        add_needed(filter, &mut demands);
        demands.sort_by_key(|demand| demand.0);
        let mut demands = demands.into_iter().peekable();
        let merged = std::iter::from_fn(|| {
            let (var, first) = demands.next()?;
            let others = std::iter::from_fn(|| demands.next_if(|next| next.0 == var));
            Some((var, Test::all(first.into_iter().chain(others.filter_map(|it| it.1)).collect())))
        });
        merged.collect()
    }

    /// The demands of `||`: those on the variables that each of its operands has one on.
    fn shared_demands(&self, disjuncts: &'a [Expr]) -> Vec<Demand<'a>> {
        let mut each = disjuncts.iter().map(|disjunct| self.demands(disjunct));
        let listed = |(var, test): Demand<'a>| (var, test.map(|test| vec![test]));
        let mut shared: Vec<_> = each.next().into_iter().flatten().map(listed).collect();
        while let Some(mut demands) = (!shared.is_empty()).then(|| each.next()).flatten() {
            shared.retain_mut(|(var, tests)| {
                let Ok(place) = demands.binary_search_by_key(var, |demand| demand.0) else {
                    return false;
                };
                match (tests.as_mut(), demands[place].1.take()) {
                    (Some(tests), Some(test)) => tests.push(test),
                    _ => *tests = None,
                }
                true
            });
        }
        shared.into_iter().map(|(var, tests)| (var, tests.map(Test::Any))).collect()
    }

    /// The demand that `tested` relate so to one of `operands`.
    fn relation(
        &self,
        tested: &Expr,
        relation: Relation,
        operands: &'a [Expr],
    ) -> Option<Demand<'a>> {
        let (var, view) = viewed(tested)?;
        let test = |operand: &'a Expr| {
            let is_apart = operand.is_plain() && !operand.variables().contains(&var);
            is_apart.then(|| Test::One(view, relation, self.given(operand, &Schema::unit())))
        };
        Some((var, operands.iter().map(test).collect::<Option<_>>().map(Test::Any)))
    }

    fn given(&self, operand: &'a Expr, schema: &Schema) -> Given<'a> {
        self.constant_value(operand, schema).map_or(Given::Expr(operand), Given::Value)
    }
}
