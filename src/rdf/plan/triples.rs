//! Basic graph patterns, with filters between their steps.

use std::rc::Rc;

use super::conditions::{Condition, selectivity};
use super::entry::Way;
use super::schema::{ACTIVE_GRAPH, Schema};
use super::{PlanDraft, Planner};
use crate::rdf::Result;
use crate::rdf::algebra::{Element, Node, Var, VarSet};
use crate::rdf::bgp::{self, Action, Operand, Plan, Start};
use crate::rdf::exec;
use crate::rdf::layout::{Id, Side};
use crate::rdf::output::Solutions;

/// Sets that are shorter on average are listed faster than their sizes are looked up.
const WEIGHED_SET: u64 = 4;

impl<'a> Planner<'a> {
    /// Matches triples, and applies the conditions that they complete. Nothing reads the variables
    /// of `spent` afterwards.
    pub(super) fn triples(
        &self,
        triples: &[[Node; 3]],
        spent: &VarSet,
        pending: &mut Vec<Condition<'a>>,
        draft: &mut PlanDraft<'a>,
    ) -> Result<()> {
        let vars = || triples.iter().flatten().filter_map(|node| node.var());
        let is_uncertain = |&var: &Var| draft.schema.has(var) && !draft.schema.is_certain(var);
        let mut uncertain: Vec<Var> = vars().filter(is_uncertain).collect();
        if !uncertain.is_empty() {
            uncertain.sort_unstable();
            uncertain.dedup();
            let (scope, triples) = (Element::Triples(triples.to_vec()).scope(), triples.to_vec());
            let spent = spent.clone();
            return self.vary(None, uncertain, &scope, draft, move |planner, draft| {
                planner.triples(&triples, &spent, &mut Vec::new(), draft)
            });
        }
        // Over several graphs, the sizes of sets would count a triple more than once.
        let weighs = self.weighs && self.graphs.len() == 1 && !self.as_set;
        let mut may_seed = !self.restrictions.is_empty() || !pending.is_empty();
        let (patterns, plan) = loop {
            let patterns = self.patterns_to_match(triples, &draft.schema, weighs)?;
            let Some(plan) = self.plan_patterns(&patterns, pending, &draft.schema)? else {
                self.nothing("one of the patterns matches no triple", vars(), draft);
                return Ok(());
            };
            let entry = may_seed.then(|| self.entry(triples, Some(&plan), pending, &draft.schema));
            match entry.transpose()?.map_or(Way::Direct, |entry| entry.way) {
                Way::Seeded(seed) => self.sow(*seed, draft)?,
                Way::Split(place, disjuncts) => {
                    pending.remove(place);
                    return self.split(disjuncts, draft, |planner, disjunct, branch| {
                        let mut own = vec![disjunct];
                        planner.triples(triples, &VarSet::new(), &mut own, branch)?;
                        planner.apply(&mut own, branch, |_, _| true)
                    });
                }
                Way::Direct if self.lacks_graph(&draft.schema) => {
                    self.find_graphs(triples, pending, draft)?;
                    may_seed = false;
                }
                Way::Direct => break (patterns, plan),
            }
            self.apply_ready(pending, draft)?;
        };
        let inner = self.under(|| "match".into());
        let mut bound = plan.bound(draft.schema.width()).iter().copied();
        for (number, step) in plan.steps().iter().enumerate() {
            let var = matches!(step.action, Action::Expand).then(|| bound.next()).flatten();
            inner.step_of(triples, *step, var, pending, draft)?;
            if let later @ [_, ..] = &plan.steps()[number + 1..]
                && !spent.is_empty()
            {
                let is_read = |column| later.iter().any(|step| step.reads(column));
                inner.thin(|column, var| spent.contains(&var) && !is_read(column), draft);
            }
        }
        if weighs {
            patterns.iter().for_each(|&pattern| _ = inner.weigh(pattern, draft));
        }
        Ok(())
    }

    /// Adds one step of the plan of `triples`, and the conditions that it completes.
    pub(super) fn step_of(
        &self,
        triples: &[[Node; 3]],
        step: bgp::Step,
        var: Option<Var>,
        pending: &mut Vec<Condition<'a>>,
        draft: &mut PlanDraft<'a>,
    ) -> Result<()> {
        self.step(step, &self.graphs_for(step)?, var, draft);
        if let Some(var) =
            var.filter(|&var| triples.iter().any(|it| it[..2].contains(&Node::Var(var))))
        {
            draft.schema.mark_resource(var);
        }
        self.apply_ready(pending, draft)?;
        draft.schema.rows = step.rows;
        Ok(())
    }

    /// Adds a step that reads the merge of `graphs`, and if it expands binds `var`.
    pub(super) fn step(
        &self,
        step: bgp::Step,
        graphs: &Rc<[Id]>,
        var: Option<Var>,
        draft: &mut PlanDraft<'a>,
    ) {
        if let Action::Expand = step.action {
            draft.schema.push(var, true);
        }
        let width = draft.schema.width();
        self.note(|| step.describe(width, |operand| self.operand_label(operand, &draft.schema)));
        draft.add_join(exec::matching(self.cx, Rc::clone(graphs), step, width, self.wanted));
        draft.schema.rows = step.rows;
    }

    /// The active graphs that have the step's predicate.
    fn graphs_for(&self, step: bgp::Step) -> Result<Rc<[Id]>> {
        let (Operand::Term(predicate), Some(_), [_, _, ..]) =
            (step.access.predicate, step.stats, &self.graphs[..])
        else {
            return Ok(Rc::clone(&self.graphs));
        };
        let (session, mut graphs) = (self.cx.session, Vec::new());
        for &graph in self.graphs.iter() {
            let stats = session.catalog.stats(&session.reader, &[graph], &[predicate])?;
            graphs.extend((stats[0].triples > 0).then_some(graph));
        }
        Ok(graphs.into())
    }

    fn operand_label(&self, operand: Operand, schema: &Schema) -> String {
        match operand {
            Operand::Column(column) => {
                schema.columns[column].var.map(|var| self.label(var)).unwrap_or_default()
            }
            Operand::Term(0) => String::new(),
            Operand::Term(id) => self.term_label(id),
        }
    }

    /// With `weighs`, a subject or an object that is only counted need not be listed.
    fn patterns_to_match(
        &self,
        triples: &[[Node; 3]],
        schema: &Schema,
        weighs: bool,
    ) -> Result<Vec<[bgp::Node; 3]>> {
        let mut patterns = self.patterns(triples, schema, self.optimise && (self.as_set || weighs));
        if weighs {
            for (pattern, whole) in patterns.iter_mut().zip(self.patterns(triples, schema, false)) {
                if !self.is_worth_weighing(*pattern)? {
                    *pattern = whole;
                }
            }
        }
        Ok(patterns)
    }

    /// With `skips_unused`, a subject or an object that nothing else names need only exist.
    pub(super) fn patterns(
        &self,
        triples: &[[Node; 3]],
        schema: &Schema,
        skips_unused: bool,
    ) -> Vec<[bgp::Node; 3]> {
        let convert = |node, is_end: bool| match (self.term(node, schema), node) {
            (None, Node::Var(var))
                if is_end && skips_unused && self.inventory.is_unused(var) && !schema.has(var) =>
            {
                bgp::Node::Any
            }
            (None, Node::Var(var)) => bgp::Node::Variable(var),
            (term, _) => term.map_or(bgp::Node::Any, bgp::Node::Term),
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
            graph: schema.column(ACTIVE_GRAPH),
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
        draft: &mut PlanDraft<'a>,
    ) -> Option<()> {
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
        let graph = draft
            .schema
            .column(ACTIVE_GRAPH)
            .map_or(Operand::Term(self.graphs[0]), Operand::Column);
        draft.add(exec::weigh(self.cx, graph, predicate, node));
        draft.schema.push_weight();
        Some(())
    }
}
