//! When to take a variable's values in order from their index: for `ORDER BY` with `LIMIT`, and for
//! `MIN` and `MAX`.

use std::cell::Cell;
use std::rc::Rc;

use super::schema::Schema;
use super::{MIN_WANTED, PlanDraft, Planner};
use crate::rdf::Result;
use crate::rdf::algebra::{
    Aggregate, Expr, Fold, Function, Group, Grouping, OrderKey, Select, Var,
};
use crate::rdf::bgp::CHEAP;
use crate::rdf::exec::{self, OrderedScan, Stretch};
use crate::rdf::value::index;

/// A value in a scan costs about as much as this many rows of the whole pattern.
const VALUE_COST: f64 = 2.0;
/// A first slice that just falls short costs a second, so it is made this much larger.
const MARGIN: f64 = 1.2;
/// Each extreme takes a plan of its own.
const MOST_EXTREMES: usize = 8;

/// A pattern that has been planned whole.
pub struct Whole<'a> {
    pub select: &'a Select,
    /// The row that it starts from.
    pub start: Schema,
    /// An estimate.
    pub solutions: f64,
}

impl<'a> Planner<'a> {
    /// A [`scan`](Self::scan) for the first `end` rows of a query with `ORDER BY` and `LIMIT`.
    pub(super) fn scan_for_first_rows(
        &self,
        whole: &Whole<'a>,
        end: usize,
        finish: impl FnOnce(&Planner<'a>, Rc<Cell<bool>>, &mut PlanDraft<'a>) -> Result<()>,
    ) -> Result<Option<OrderedScan<'a>>> {
        let select = whole.select;
        let (Some(&(mut key)), Some(1..), None) =
            (select.order.first(), select.limit, &select.values)
        else {
            return Ok(None);
        };
        let mut by_text = false;
        for (var, expr) in select.computed.iter().rev() {
            match expr {
                _ if *var != key.var => {}
                Expr::Var(source) => key.var = *source,
                Expr::Call(Function::Str, inner) if let [Expr::Var(source)] = inner[..] => {
                    (key.var, by_text) = (source, true)
                }
                _ => return Ok(None),
            }
        }
        let is_key =
            select.grouping.as_ref().is_none_or(|grouping| grouping.keys.contains(&key.var));
        if is_key && !select.is_volatile() {
            self.scan(whole, key, by_text, end, finish)
        } else {
            Ok(None)
        }
    }

    /// A scan for the first `needed` solutions in the order of `key`, or with `by_text` of its `STR`,
    /// if that should be quicker than solving the pattern whole. `finish` adds the steps that follow
    /// the pattern.
    fn scan(
        &self,
        whole: &Whole<'a>,
        OrderKey { var, descending }: OrderKey,
        by_text: bool,
        needed: usize,
        finish: impl FnOnce(&Planner<'a>, Rc<Cell<bool>>, &mut PlanDraft<'a>) -> Result<()>,
    ) -> Result<Option<OrderedScan<'a>>> {
        let Whole { select: Select { pattern, grouping, .. }, start, solutions } = whole;
        let can_bind = !start.has(var)
            && !pattern.scope().sensitive.contains(&var)
            && !pattern.scope().volatile;
        if !self.optimise || !self.may_scan || self.graph_varies || !can_bind {
            return Ok(None);
        }
        let Some(origin) = self.origin_in_group(pattern, var)? else { return Ok(None) };
        let work = match self.eager {
            true => f64::MAX,
            false if origin.has_literals() => solutions.max(self.size_of_group(pattern)?),
            false => return Ok(None),
        };
        if work <= CHEAP.max(needed as f64 * VALUE_COST) {
            return Ok(None);
        }
        let Some(mut indexes) = self.indexes(&origin, true, work)? else { return Ok(None) };
        if by_text && !indexes.stretches(&[index::typed()])?.is_empty() {
            return Ok(None);
        }
        let stretches = indexes.stretches(&self.ranges_of(pattern, var)?)?;
        let values = stretches.iter().map(Stretch::len).sum::<u64>() as f64;
        // The solutions of one value may all fall in one row.
        let are_merged = grouping.is_some() || whole.select.distinct;
        let rows = if are_merged { solutions.min(values) } else { *solutions };
        let expected = values * (needed as f64 / rows.max(1.0)).min(1.0);
        if expected * VALUE_COST >= work {
            return Ok(None);
        }
        let (first_slice, patience) = match self.eager {
            true => (1, 2),
            false => ((expected * MARGIN).ceil() as u64, (work / VALUE_COST) as u64),
        };
        let heading = || {
            format!(
                "but first, for {} in the order of the index of values",
                self.symbols.label(var)
            )
        };
        let planner = Planner {
            may_scan: false,
            wanted: needed.saturating_mul(2).max(MIN_WANTED),
            ..self.under(heading)
        };
        let mut draft =
            self.draft(Schema { rows: first_slice as f64, single: false, ..start.clone() });
        draft.schema.push(Some(var), true);
        planner.group(pattern, &[], &mut draft)?;
        let all_tie = Rc::default();
        finish(&planner, Rc::clone(&all_tie), &mut draft)?;
        Ok(Some(OrderedScan {
            indexes,
            stretches,
            descending,
            pattern: draft.pipeline,
            first_slice,
            patience,
            all_tie,
        }))
    }

    /// The ranges of keys that a pattern's filters leave a variable.
    fn ranges_of(&self, pattern: &'a Group, var: Var) -> Result<Vec<index::KeyRange>> {
        let test = self.restricted_by(pattern).test_of(var);
        let domain = test.map(|test| self.fixed_domain(&test)).transpose()?.flatten();
        let in_order = domain.filter(|domain| domain.terms.is_empty() && !domain.has_languages());
        Ok(in_order.map_or_else(|| vec![index::literals()], |domain| domain.ranges))
    }

    /// Where all that a query wants of its pattern is extremes, makes `draft` give only solutions
    /// that may have them. So far it gives all.
    pub(super) fn narrow_to_extremes(
        &self,
        whole: &Whole<'a>,
        grouping: &Grouping,
        draft: &mut PlanDraft<'a>,
    ) -> Result<()> {
        let extreme = |aggregate: &Aggregate| {
            let var =
                aggregate.argument.filter(|_| matches!(aggregate.fold, Fold::Min | Fold::Max))?;
            Some(OrderKey { var, descending: aggregate.fold == Fold::Max })
        };
        let is_plain = grouping.keys.is_empty() && grouping.computed.is_empty();
        let keys: Option<Vec<_>> = grouping.aggregates.iter().map(extreme).collect();
        let Some(keys) = keys.filter(|keys| is_plain && keys.len() <= MOST_EXTREMES) else {
            return Ok(());
        };
        let mut vars: Vec<Var> = keys.iter().map(|key| key.var).collect();
        vars.sort_unstable();
        vars.dedup();
        let mut scans = Vec::new();
        let noted = self.notes.map(|notes| notes.borrow().len());
        for key in keys {
            let project = |planner: &Planner<'a>, _, draft: &mut PlanDraft<'a>| {
                planner.project(&vars, draft);
                Ok(())
            };
            let Some(scan) = self.scan(whole, key, false, 1, project)? else {
                self.notes
                    .into_iter()
                    .zip(noted)
                    .for_each(|(notes, len)| notes.borrow_mut().truncate(len));
                return Ok(());
            };
            scans.push(scan);
        }
        self.project(&vars, draft);
        self.wrap(draft, |whole| exec::extremes(scans, whole));
        Ok(())
    }
}
