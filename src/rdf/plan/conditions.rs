//! Filters that wait for their variables, and what the planner can learn from their shapes.

use std::rc::Rc;

use super::{PlanDraft, Planner};
use crate::rdf::Result;
use crate::rdf::algebra::{Comparison, Expr, Function, Var};
use crate::rdf::exec;

/// Guesses at the share of rows that pass, for where no index has been asked.
const EQUAL: f64 = 0.002;
pub const TEXT_MATCH: f64 = 0.05;
pub const RANGE: f64 = 0.3;
const UNKNOWN: f64 = 0.5;

#[derive(Clone)]
pub struct Condition<'a> {
    pub expr: &'a Expr,
    /// Ascending.
    pub vars: Rc<[Var]>,
    /// It must be evaluated once for each solution of its group, and no sooner.
    pub volatile: bool,
    pub has_pattern: bool,
}

impl<'a> Condition<'a> {
    pub fn new(expr: &'a Expr) -> Condition<'a> {
        let (vars, volatile) = (expr.variables().into(), expr.is_volatile());
        Condition { expr, vars, volatile, has_pattern: expr.has_pattern() }
    }

    /// Whether it is cheap, and may be applied wherever its variables have their values.
    pub fn is_plain(&self) -> bool {
        !self.volatile && !self.has_pattern
    }

    /// The two sides of an `=` or a `sameTerm`, and whether it is the latter.
    pub fn sides(&self) -> Option<([&'a Expr; 2], bool)> {
        match self.expr {
            _ if !self.is_plain() => None,
            Expr::Compare(Comparison::Equal, pair) => Some((pair.each_ref(), false)),
            Expr::Call(Function::SameTerm, pair) => Some(([&pair[0], &pair[1]], true)),
            _ => None,
        }
    }
}

pub fn selectivity(expr: &Expr) -> f64 {
    use Function::{Contains, Regex, SameTerm, StrEnds, StrStarts};
    match expr {
        Expr::Compare(Comparison::Equal, pair) => match pair[0] {
            // These have few values.
            Expr::Call(Function::Lang | Function::Datatype, _) => UNKNOWN,
            _ => EQUAL,
        },
        Expr::Call(SameTerm, _) => EQUAL,
        Expr::Compare(Comparison::NotEqual, _) => 1.0 - EQUAL,
        Expr::Compare(..) => RANGE,
        Expr::In(_, list) => (EQUAL * list.len() as f64).min(UNKNOWN),
        Expr::Call(Contains | Regex | StrEnds | StrStarts, _) => TEXT_MATCH,
        Expr::Not(inner) => 1.0 - selectivity(inner),
        Expr::And(list) => list.iter().map(selectivity).product(),
        Expr::Or(list) => 1.0 - list.iter().map(|inner| 1.0 - selectivity(inner)).product::<f64>(),
        _ => UNKNOWN,
    }
}

impl<'a> Planner<'a> {
    /// Applies, and removes, the plain conditions whose variables are bound in every row.
    pub(super) fn apply_ready(
        &self,
        pending: &mut Vec<Condition<'a>>,
        draft: &mut PlanDraft<'a>,
    ) -> Result<()> {
        self.apply(pending, draft, |condition, draft| {
            let is_bound = condition.vars.iter().all(|&var| draft.schema.is_certain(var));
            self.optimise && condition.is_plain() && is_bound
        })
    }

    /// Applies, and removes, the conditions for which `ready` holds. The most selective go first, and
    /// those on the same variables go together, so that each term is read once.
    pub(super) fn apply(
        &self,
        pending: &mut Vec<Condition<'a>>,
        draft: &mut PlanDraft<'a>,
        ready: impl Fn(&Condition<'a>, &PlanDraft<'a>) -> bool,
    ) -> Result<()> {
        if pending.is_empty() {
            return Ok(());
        }
        let mut now: Vec<_> = pending.extract_if(.., |condition| ready(condition, draft)).collect();
        now.sort_by(|a, b| (!a.is_plain(), &a.vars).cmp(&(!b.is_plain(), &b.vars)));
        let together = |a: &Condition<'_>, b: &Condition<'_>| a.vars == b.vars && b.is_plain();
        let share =
            |alike: &[Condition<'_>]| alike.iter().map(|c| selectivity(c.expr)).product::<f64>();
        let mut parts: Vec<_> = now.chunk_by(together).map(|alike| (alike, share(alike))).collect();
        parts.sort_by(|a, b| b.0[0].is_plain().cmp(&a.0[0].is_plain()).then(a.1.total_cmp(&b.1)));
        for (alike, share) in parts {
            if !alike[0].is_plain() {
                self.ensure_graph(draft)?;
            }
            let shown = alike[0].vars.iter().copied().filter(|&var| draft.schema.has(var));
            let inner = self.under(|| format!("filter on{}", self.labels(shown)));
            let exprs: Vec<_> = alike.iter().map(|condition| condition.expr).collect();
            draft.add(exec::filter(inner.compile(&exprs, &draft.schema)?));
            // What a seed or a constant has bound has been counted already.
            let is_counted = |&var: &Var| {
                draft.schema.column(var).is_some_and(|it| draft.schema.columns[it].is_narrowed)
            };
            if !alike[0].vars.iter().any(is_counted) {
                draft.schema.rows *= share;
            }
        }
        Ok(())
    }
}
