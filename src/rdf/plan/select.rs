//! The solution modifiers: grouping, ordering, projection, `DISTINCT` and slices.

use std::cell::Cell;
use std::rc::Rc;

use super::conditions::Condition;
use super::in_order::Whole;
use super::inventory::counts_rows;
use super::schema::{ACTIVE_GRAPH, Column, ROW_NUMBER, Schema};
use super::{MIN_WANTED, PlanDraft, Planner};
use crate::rdf::Result;
use crate::rdf::algebra::{Aggregate, Fold, Grouping, OrderKey, Select, Var};
use crate::rdf::exec::{self, Folding, Grouper, Pipeline, Sorter, Step};

/// What the steps after a pattern are planned from.
#[derive(Clone, Copy)]
struct Modifiers<'m, 'a> {
    select: &'a Select,
    /// The row that the pattern starts from.
    start: &'m Schema,
    found_graph: Option<Var>,
    projection: &'m [Var],
    /// How many of the first rows are wanted at most, and how many are likely to be.
    end: usize,
    wanted: usize,
}

fn ignores_repeats(aggregate: &Aggregate) -> bool {
    aggregate.distinct || matches!(aggregate.fold, Fold::Min | Fold::Max | Fold::Sample)
}

/// Whether its aggregates can do without a row for each solution.
fn can_weigh(grouping: &Grouping) -> bool {
    grouping.aggregates.iter().all(|it| it.fold == Fold::Count || ignores_repeats(it))
}

impl<'a> Planner<'a> {
    /// Completes a pipeline that starts from one row, and has no steps yet.
    pub(super) fn select(&self, select: &'a Select, draft: &mut PlanDraft<'a>) -> Result<()> {
        let end = select.limit.map_or(usize::MAX, |limit| limit.saturating_add(select.offset));
        let is_sliced = select.offset > 0 || select.limit.is_some();
        let wanted = self.wanted.saturating_add(select.offset).min(end).max(MIN_WANTED);
        let as_set = match &select.grouping {
            Some(grouping) => grouping.aggregates.iter().all(ignores_repeats),
            None => select.distinct || self.as_set && !is_sliced,
        };
        let blocks = select.grouping.is_some() || !select.order.is_empty();
        let as_set = as_set && !select.is_volatile();
        let inner = Planner {
            as_set,
            weighs: select.grouping.as_ref().is_some_and(can_weigh) && !select.is_volatile(),
            wanted: if blocks { usize::MAX } else { wanted },
            ..self.restricted_in(select)
        };
        // Where the pattern finds the graph, that is one more key and one more column.
        let found_graph = self.lacks_graph(&draft.schema).then_some(ACTIVE_GRAPH);
        let start = if blocks { draft.schema.clone() } else { Schema::unit() };
        inner.group(&select.pattern, &[], draft)?;
        inner.ensure_graph(draft)?;
        let whole = Whole { select, start, solutions: draft.schema.rows };
        if let Some(grouping) = &select.grouping {
            inner.narrow_to_extremes(&whole, grouping, draft)?;
        }
        let projection: Vec<Var> = select.projection.iter().copied().chain(found_graph).collect();
        let modifiers = Modifiers {
            select,
            start: &whole.start,
            found_graph,
            projection: &projection,
            end,
            wanted,
        };
        self.sorted(modifiers, None, draft)?;
        let sorted = |planner: &Planner<'a>, all_tie, draft: &mut PlanDraft<'a>| {
            planner.sorted(modifiers, (select.order.len() == 1).then_some(all_tie), draft)
        };
        if let Some(scan) = inner.scan_for_first_rows(&whole, end, sorted)? {
            self.wrap(draft, |whole| exec::in_order(scan, whole));
        }
        if draft.schema.width() > projection.len() {
            self.project(&projection, draft);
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
            self.wrap(draft, |mut input| {
                Box::new(move |start, out| {
                    exec::slice(&mut input, start, select.offset, limit, out)
                })
            });
            draft.schema.rows = draft.schema.rows.min(limit as f64);
        }
        Ok(())
    }

    /// All that follows the pattern, up to the sort. The keys that are not projected
    /// stay as the last columns.
    fn sorted(
        &self,
        Modifiers { select, start, found_graph, projection, end, wanted }: Modifiers<'_, 'a>,
        all_tie: Option<Rc<Cell<bool>>>,
        draft: &mut PlanDraft<'a>,
    ) -> Result<()> {
        if let Some(grouping) = &select.grouping {
            self.grouped(select, grouping, start, found_graph, draft)?;
        }
        self.apply(&mut select.having.iter().map(Condition::new).collect(), draft, |_, _| true)?;
        select.values.iter().for_each(|values| self.values(values, draft));
        select.computed.iter().try_for_each(|(var, expr)| self.bind(*var, expr, draft))?;

        let mut hidden: Vec<Var> = select.order.iter().map(|key| key.var).collect();
        hidden.retain(|var| !projection.contains(var));
        self.project(&[projection, &hidden].concat(), draft);
        // Sorting few rows is cheaper, and only then can a limit cut them as they come.
        if select.distinct && hidden.is_empty() {
            self.distinct(draft);
        }
        if !select.order.is_empty() && end > 0 {
            let limit = if select.distinct && !hidden.is_empty() { usize::MAX } else { end };
            self.note(|| format!("sort by{}", self.labels(select.order.iter().map(|key| key.var))));
            let column = |key: &OrderKey| Some((draft.schema.column(key.var)?, key.descending));
            let keys = select.order.iter().filter_map(column).collect();
            self.wrap(draft, |input| Sorter { keys, limit, wanted, all_tie }.into_step(input));
        }
        Ok(())
    }

    /// Puts all the steps so far inside one.
    pub(super) fn wrap(
        &self,
        draft: &mut PlanDraft<'a>,
        step: impl FnOnce(Pipeline<'a>) -> Step<'a>,
    ) {
        let input = std::mem::replace(&mut draft.pipeline, Pipeline::new(self.cx));
        draft.add_join(step(input));
    }

    pub(super) fn project(&self, vars: &[Var], draft: &mut PlanDraft<'a>) {
        let layout: exec::ColumnMap = vars.iter().map(|&var| draft.schema.column(var)).collect();
        let column = |(&var, source): (&Var, &Option<usize>)| Column {
            var: Some(var),
            is_spent: false,
            ..source.map(|source| draft.schema.columns[source]).unwrap_or_default()
        };
        let columns = vars.iter().zip(&layout).map(column).collect();
        if !layout.iter().copied().eq((0..draft.schema.width()).map(Some)) {
            draft.add(exec::project(layout));
        }
        draft.schema.columns = columns;
    }

    pub(super) fn distinct(&self, draft: &mut PlanDraft<'a>) {
        self.note(|| "distinct".into());
        let width = draft.schema.width();
        self.wrap(draft, |input| exec::distinct(input, width));
    }

    /// The column of a variable, which is added without values if nothing binds it.
    fn column_for(&self, var: Var, draft: &mut PlanDraft<'a>) -> usize {
        draft.schema.column(var).unwrap_or_else(|| {
            draft.add(exec::project((0..draft.schema.width()).map(Some).chain([None]).collect()));
            draft.schema.push(Some(var), false)
        })
    }

    fn grouped(
        &self,
        select: &'a Select,
        grouping: &'a Grouping,
        start: &Schema,
        found_graph: Option<Var>,
        draft: &mut PlanDraft<'a>,
    ) -> Result<()> {
        let mut result = Schema { single: false, ..start.clone() };
        grouping.computed.iter().try_for_each(|(var, expr)| self.bind(*var, expr, draft))?;
        self.note(|| format!("group by{}", self.labels(grouping.keys.iter().copied())));
        let keys: Vec<usize> = grouping
            .keys
            .iter()
            .chain(&found_graph)
            .map(|&var| self.column_for(var, draft))
            .collect();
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
        let (kept, weights) = (start.width(), draft.schema.weights(start.width()));
        self.wrap(draft, |input| Grouper { kept, keys, aggregates, weights }.into_step(input));
        draft.schema = result;
        Ok(())
    }
}
