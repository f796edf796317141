//! Basic graph patterns, with filters between their steps.

use super::conditions::{Condition, selectivity};
use super::schema::Schema;
use super::{Draft, Planner};
use crate::rdf::Result;
use crate::rdf::algebra::{Element, Node, Var};
use crate::rdf::bgp::{self, Action, Operand, Plan, Start};
use crate::rdf::exec;
use crate::rdf::layout::{Id, Side};
use crate::rdf::output::Solutions;

/// Sets that are shorter on average are listed faster than their sizes are looked up.
const WEIGHED_SET: u64 = 4;

impl<'a> Planner<'a> {
    /// Matches triples in which the `known` variables stand for terms, and applies the conditions
    /// that they complete. `weights` is as in [`group`](Planner::group).
    pub(super) fn triples(
        &self,
        triples: &[[Node; 3]],
        known: &[(Var, Id)],
        pending: &mut Vec<Condition<'a>>,
        weights: Option<&mut Vec<usize>>,
        draft: &mut Draft<'a>,
    ) -> Result<()> {
        let vars = || triples.iter().flatten().filter_map(|node| node.var());
        let is_uncertain = |&var: &Var| draft.schema.has(var) && !draft.schema.is_certain(var);
        let mut uncertain: Vec<Var> = vars().filter(is_uncertain).collect();
        if !uncertain.is_empty() {
            uncertain.sort_unstable();
            uncertain.dedup();
            let (scope, triples) = (Element::Triples(triples.to_vec()).scope(), triples.to_vec());
            let known = known.to_vec();
            return self.vary(None, uncertain, &scope, draft, move |planner, draft| {
                planner.triples(&triples, &known, &mut Vec::new(), None, draft)
            });
        }
        // Over several graphs, the sizes of sets would count a triple more than once.
        let weights = weights.filter(|_| self.graphs.len() == 1 && !self.as_set);
        let skips_unused = self.optimise && (self.as_set || weights.is_some());
        let mut patterns = self.patterns(triples, known, skips_unused);
        if weights.is_some() {
            for (pattern, whole) in patterns.iter_mut().zip(self.patterns(triples, known, false)) {
                if !self.is_worth_weighing(*pattern)? {
                    *pattern = whole;
                }
            }
        }
        let Some(plan) = self.plan_patterns(&patterns, pending, &draft.schema)? else {
            self.nothing("one of the patterns matches no triple", vars(), draft);
            return Ok(());
        };
        let inner = self.under(|| "match".into());
        let (steps, mut bound) = (plan.steps(), plan.bound(draft.schema.width()).iter());
        let width = draft.schema.width() + steps.len();
        for step in steps {
            if let (Action::Expand, Some(&var)) = (step.action, bound.as_slice().first()) {
                bound.next();
                let column = draft.schema.push(Some(var), true);
                draft.schema.columns[column].resource =
                    triples.iter().any(|t| t[..2].contains(&Node::Var(var)));
            }
            inner.note(|| {
                step.describe(draft.schema.width(), |operand| {
                    self.operand_label(operand, &draft.schema)
                })
            });
            draft.add_join(exec::matching(self.cx, self.graphs.clone(), *step, width, self.wanted));
            let bound = |c: &Condition<'a>, draft: &Draft<'a>| {
                c.vars.iter().all(|&v| draft.schema.is_certain(v))
            };
            inner.apply(pending, draft, |c, draft| {
                self.optimise && c.is_plain() && bound(c, draft)
            })?;
            draft.schema.rows = step.rows;
        }
        if let Some(weights) = weights {
            weights.extend(patterns.iter().filter_map(|&pattern| inner.weigh(pattern, draft)));
        }
        Ok(())
    }

    fn operand_label(&self, operand: Operand, schema: &Schema) -> String {
        let node = match operand {
            Operand::Column(column) => schema.columns[column].var.map(Node::Var),
            Operand::Term(id) => self.inventory.constant(id).map(Node::Constant),
        };
        node.map(|node| self.symbols.describe(node)).unwrap_or_default()
    }

    /// With `skips_unused`, a subject or an object that nothing else names need only exist.
    pub(super) fn patterns(
        &self,
        triples: &[[Node; 3]],
        known: &[(Var, Id)],
        skips_unused: bool,
    ) -> Vec<[bgp::Node; 3]> {
        let convert = |node, is_end: bool| match node {
            Node::Constant(constant) => bgp::Node::Term(self.inventory.id(constant)),
            Node::Var(var) if is_end && skips_unused && self.inventory.is_unused(var) => {
                bgp::Node::Any
            }
            Node::Var(var) => match known.iter().find(|known| known.0 == var) {
                Some(&(_, id)) => bgp::Node::Term(id),
                None => bgp::Node::Variable(var),
            },
        };
        triples
            .iter()
            .map(|&[s, p, o]| [convert(s, true), convert(p, false), convert(o, true)])
            .collect()
    }

    /// `None` if nothing can match.
    pub(super) fn plan_patterns(
        &self,
        patterns: &[[bgp::Node; 3]],
        pending: &[Condition<'a>],
        schema: &Schema,
    ) -> Result<Option<Plan>> {
        let is_absent =
            |node: &bgp::Node| matches!(*node, bgp::Node::Term(id) if !Solutions::is_stored(id));
        if patterns.iter().flatten().any(is_absent) {
            return Ok(None);
        }
        let inputs: Vec<Var> =
            schema.columns.iter().map(|column| column.var.unwrap_or(Var::MAX)).collect();
        let is_matched =
            |var: Var| patterns.iter().flatten().any(|node| *node == bgp::Node::Variable(var));
        let mut filters = Vec::new();
        for condition in pending.iter().filter(|condition| self.optimise && condition.is_plain()) {
            let open: Vec<Var> =
                condition.vars.iter().copied().filter(|&var| !schema.is_certain(var)).collect();
            if !open.is_empty() && open.iter().all(|&var| is_matched(var)) {
                filters.push((open, selectivity(condition.expr)));
            }
        }
        let start = Start {
            inputs: &inputs,
            rows: schema.rows,
            filters: &filters,
            needs_size: self.inventory.is_compound,
        };
        Plan::from(self.cx.session, &self.graphs, patterns, start)
    }

    fn is_worth_weighing(&self, pattern: [bgp::Node; 3]) -> Result<bool> {
        let (side, predicate) = match pattern {
            [bgp::Node::Variable(_), bgp::Node::Term(id), bgp::Node::Any] => (Side::Subject, id),
            [bgp::Node::Any, bgp::Node::Term(id), bgp::Node::Variable(_)] => (Side::Object, id),
            _ => return Ok(true),
        };
        let session = self.cx.session;
        let stats = session.catalog.stats(&session.reader, &self.graphs, &[predicate])?[0];
        Ok(stats.triples >= WEIGHED_SET * stats.on(side))
    }

    /// Appends a column with the number of a pattern's matches, if they were not listed.
    fn weigh(
        &self,
        [subject, predicate, object]: [bgp::Node; 3],
        draft: &mut Draft<'a>,
    ) -> Option<usize> {
        let operand = |node| match node {
            bgp::Node::Term(id) => Some(Operand::Term(id)),
            bgp::Node::Variable(var) => draft.schema.column(var).map(Operand::Column),
            bgp::Node::Any => None,
        };
        let node = match (operand(subject), operand(object)) {
            (Some(_), Some(_)) => return None,
            (subject, object) => {
                subject.map(|s| (Side::Subject, s)).or(object.map(|o| (Side::Object, o)))
            }
        };
        let predicate = operand(predicate)?;
        self.note(|| {
            format!("count the triples of {}", self.operand_label(predicate, &draft.schema))
        });
        draft.add(exec::weigh(self.cx, self.graphs[0], predicate, node));
        Some(draft.schema.push(None, true))
    }
}
