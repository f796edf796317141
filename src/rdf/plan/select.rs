//! The solution modifiers: grouping, ordering, projection, `DISTINCT` and slices.

use super::conditions::Condition;
use super::inventory::counts_rows;
use super::schema::{Column, ROW_NUMBER, Schema};
use super::{Draft, MIN_WANTED, Planner};
use crate::rdf::Result;
use crate::rdf::algebra::{Aggregate, Fold, Grouping, Select, Var};
use crate::rdf::exec::{self, Folding, Grouper, Pipeline, Sorter, Step};

fn ignores_repeats(aggregate: &Aggregate) -> bool {
    aggregate.distinct || matches!(aggregate.fold, Fold::Min | Fold::Max | Fold::Sample)
}

impl<'a> Planner<'a> {
    /// Completes a pipeline that starts from one row, and has no steps yet.
    pub(super) fn select(&self, select: &'a Select, draft: &mut Draft<'a>) -> Result<()> {
        let end = select.limit.map_or(usize::MAX, |limit| limit.saturating_add(select.offset));
        let is_sliced = select.offset > 0 || select.limit.is_some();
        let wanted = self.wanted.saturating_add(select.offset).min(end).max(MIN_WANTED);
        let as_set = match &select.grouping {
            Some(grouping) => grouping.aggregates.iter().all(ignores_repeats),
            None => select.distinct || self.as_set && !is_sliced,
        };
        let blocks = select.grouping.is_some() || !select.order.is_empty();
        let as_set = as_set && !select.is_volatile();
        let inner =
            Planner { as_set, wanted: if blocks { usize::MAX } else { wanted }, ..self.clone() };
        match &select.grouping {
            Some(grouping) => inner.grouped(select, grouping, draft)?,
            None => inner.group(&select.pattern, &[], None, draft)?,
        }
        self.apply(&mut select.having.iter().map(Condition::new).collect(), draft, |_, _| true)?;
        select.values.iter().for_each(|values| self.values(values, draft));
        select.computed.iter().try_for_each(|(var, expr)| self.bind(*var, expr, draft))?;

        let mut hidden: Vec<Var> = select.order.iter().map(|key| key.var).collect();
        hidden.retain(|var| !select.projection.contains(var));
        self.project(&[&select.projection[..], &hidden].concat(), draft);
        // Sorting few rows is cheaper, and only then can a limit cut them as they come.
        if select.distinct && hidden.is_empty() {
            self.distinct(draft);
        }
        if !select.order.is_empty() && end > 0 {
            let limit = if select.distinct && !hidden.is_empty() { usize::MAX } else { end };
            self.note(|| format!("sort by{}", self.labels(select.order.iter().map(|key| key.var))));
            let keys = select
                .order
                .iter()
                .filter_map(|key| Some((draft.schema.column(key.var)?, key.descending)));
            let keys = keys.collect();
            self.wrap(draft, |input| Sorter { input, keys, limit, wanted }.into_step());
        }
        if !hidden.is_empty() {
            self.project(&select.projection, draft);
            if select.distinct {
                self.distinct(draft);
            }
        }
        if is_sliced {
            let limit = select.limit.unwrap_or(usize::MAX);
            self.note(|| {
                select.limit.map_or(String::new(), |n| format!("limit {n}, "))
                    + &format!("offset {}", select.offset)
            });
            self.wrap(draft, |input| exec::slice(input, select.offset, limit));
            draft.schema.rows = draft.schema.rows.min(limit as f64);
        }
        Ok(())
    }

    /// Puts all the steps so far inside one.
    fn wrap(&self, draft: &mut Draft<'a>, step: impl FnOnce(Pipeline<'a>) -> Step<'a>) {
        let input = std::mem::replace(&mut draft.pipeline, Pipeline::new(self.cx));
        draft.add_join(step(input));
    }

    fn project(&self, vars: &[Var], draft: &mut Draft<'a>) {
        let layout: exec::Layout = vars.iter().map(|&var| draft.schema.column(var)).collect();
        let column = |(&var, source): (&Var, &Option<usize>)| Column {
            var: Some(var),
            ..source.map(|source| draft.schema.columns[source]).unwrap_or_default()
        };
        let columns = vars.iter().zip(&layout).map(column).collect();
        if !layout.iter().copied().eq((0..draft.schema.width()).map(Some)) {
            draft.add(exec::project(layout));
        }
        draft.schema.columns = columns;
    }

    fn distinct(&self, draft: &mut Draft<'a>) {
        self.note(|| "distinct".into());
        let width = draft.schema.width();
        self.wrap(draft, |input| exec::distinct(input, width));
    }

    /// The column of a variable, which is added without values if nothing binds it.
    fn column_for(&self, var: Var, draft: &mut Draft<'a>) -> usize {
        draft.schema.column(var).unwrap_or_else(|| {
            draft.add(exec::project((0..draft.schema.width()).map(Some).chain([None]).collect()));
            draft.schema.push(Some(var), false)
        })
    }

    fn grouped(
        &self,
        select: &'a Select,
        grouping: &'a Grouping,
        draft: &mut Draft<'a>,
    ) -> Result<()> {
        let mut result = Schema { single: false, ..draft.schema.clone() };
        let is_countable =
            |aggregate: &Aggregate| aggregate.fold == Fold::Count || ignores_repeats(aggregate);
        let is_weighed = grouping.aggregates.iter().all(is_countable) && !select.is_volatile();
        let mut weights = Vec::new();
        self.group(&select.pattern, &[], is_weighed.then_some(&mut weights), draft)?;
        grouping.computed.iter().try_for_each(|(var, expr)| self.bind(*var, expr, draft))?;
        self.note(|| format!("group by{}", self.labels(grouping.keys.iter().copied())));
        let keys: Vec<usize> =
            grouping.keys.iter().map(|&var| self.column_for(var, draft)).collect();
        for &key in &keys {
            let column = draft.schema.columns[key];
            column.var.into_iter().for_each(|var| result.hide(var));
            result.columns.push(column);
        }
        let mut aggregates = Vec::new();
        for aggregate @ Aggregate { fold, distinct, argument, .. } in &grouping.aggregates {
            let whole_rows = argument.is_none() || counts_rows(aggregate, select);
            let columns = match argument {
                None if *distinct => {
                    let named = draft
                        .schema
                        .vars()
                        .filter(|&v| v != ROW_NUMBER && self.symbols.name(v).is_some());
                    named.filter_map(|var| draft.schema.column(var)).collect()
                }
                Some(var) if !whole_rows => vec![self.column_for(*var, draft)],
                _ => Vec::new(),
            };
            aggregates.push(Folding { fold, distinct: *distinct, columns, whole_rows });
            result.hide(aggregate.result);
            result.push(Some(aggregate.result), *fold == Fold::Count);
        }
        result.rows = if keys.is_empty() { 1.0 } else { draft.schema.rows };
        self.wrap(draft, |input| Grouper { input, keys, aggregates, weights }.into_step());
        draft.schema = result;
        Ok(())
    }
}
