//! Paths under `*`, `+` and `?`.

use std::rc::Rc;

use super::schema::{ACTIVE_GRAPH, Schema};
use super::{PlanDraft, Planner};
use crate::rdf::Result;
use crate::rdf::algebra::{Closure, Node, Scope, Var, VarSet};
use crate::rdf::bgp::{self, Action, IdTable, Index, Operand};
use crate::rdf::exec::{self, Pipeline, Search};
use crate::rdf::layout::Side;

/// A guess at how many nodes one search reaches, and at the size of its frontiers.
pub const REACHED: f64 = 100.0;

impl<'a> Planner<'a> {
    /// Nothing reads the variables of `spent` afterwards, and repeats do not count if there are any.
    pub(super) fn closure(
        &self,
        path: &'a Closure,
        spent: VarSet,
        draft: &mut PlanDraft<'a>,
    ) -> Result<()> {
        let scope = Scope::binding(path.ends.into_iter().filter_map(Node::var));
        let is_uncertain = |&var: &Var| draft.schema.has(var) && !draft.schema.is_certain(var);
        let uncertain = scope.certain.iter().copied().filter(is_uncertain).collect();
        let planner = self.clone().aside();
        planner.vary(None, uncertain, &scope, draft, move |planner, draft| {
            planner.search(path, &spent, draft)
        })
    }

    fn search(&self, path: &'a Closure, spent: &VarSet, draft: &mut PlanDraft<'a>) -> Result<()> {
        let is_term =
            |node: Node| node.var().is_none_or(|var| self.is_fixed(var) && draft.schema.has(var));
        let mut needs_node = path.predicates.is_none() && !path.ends.into_iter().any(is_term);
        // An end that need only exist is as well one step away as many.
        let is_idle = |end: Node| {
            let is_unused = |var| self.inventory.is_unused(var) && !draft.schema.has(var);
            self.optimise && self.as_set && end.var().is_some_and(is_unused)
        };
        let idle = path.ends.map(is_idle);
        let known =
            |schema: &Schema| (0..2).find(|&end| self.operand(path.ends[end], schema).is_some());
        if self.lacks_graph(&draft.schema) {
            self.find_graphs_of_path(path, known(&draft.schema), needs_node, draft)?;
        }
        let start = known(&draft.schema).unwrap_or(usize::from(idle[0]));
        if let (None, Node::Var(var)) = (known(&draft.schema), path.ends[start]) {
            needs_node = false;
            self.join_alone(&VarSet::new(), draft, |inner, nodes| inner.nodes(path, var, nodes))?;
        }
        let ends = [start, 1 - start].map(|end| path.ends[end]);
        let [Some(from), to] = ends.map(|end| self.operand(end, &draft.schema)) else {
            unreachable!("one end has just been bound");
        };
        let is_merged = |var: &Var| to.is_none() && spent.contains(var);
        let merged_on = ends[0].var().filter(is_merged).map(|var| {
            draft
                .schema
                .live_columns()
                .filter(|&it| draft.schema.columns[it].var != Some(var))
                .collect()
        });
        let inner = self.under(|| {
            let [from, to] = ends.map(|end| self.symbols.describe(end));
            format!("search from {}{from} to {to}", if merged_on.is_some() { "any " } else { "" })
        });
        let forward = inner.one_step(path, start)?;
        let backward =
            to.map(|_| inner.under(|| "or backwards".into()).one_step(path, 1)).transpose()?;
        let search = Search {
            graphs: self.graphs.clone(),
            graph: draft.schema.column(ACTIVE_GRAPH),
            from,
            to,
            forward,
            backward,
            reflexive: path.reflexive,
            transitive: path.transitive && !idle[1 - start],
            needs_node,
            merged_on,
            wanted: self.wanted,
        };
        draft.add_join(search.into_step());
        if let (None, Node::Var(var)) = (to, ends[1]) {
            draft.schema.push(Some(var), true);
            draft.schema.rows *= REACHED;
        }
        Ok(())
    }

    /// Gives each row the pooled graphs in which the path may match, given its `known` end.
    fn find_graphs_of_path(
        &self,
        path: &'a Closure,
        known: Option<usize>,
        needs_node: bool,
        draft: &mut PlanDraft<'a>,
    ) -> Result<()> {
        let start = known.and_then(|end| Some((end, self.operand(path.ends[end], &draft.schema)?)));
        if path.predicates.is_none() {
            return match start.filter(|_| needs_node) {
                Some((_, node)) => {
                    self.bind_graph(ACTIVE_GRAPH, Index::GraphsWithNode, Some(node), draft)
                }
                None => self.ensure_graph(draft),
            };
        }
        // The path takes at least one step, so the graphs are those that have its first.
        let inner =
            Planner { as_set: true, ..self.under(|| "find the graphs with a first step".into()) };
        draft.add(exec::number(self.cx));
        draft.schema.push(None, true);
        let (mut first, width) = (self.draft(draft.schema.clone()), draft.schema.width());
        match start {
            Some((end, Operand::Column(column))) => {
                self.copy(column, path.step_ends[end], &mut first)
            }
            Some((end, Operand::Term(id))) => {
                inner.constant(path.step_ends[end], id, false, &mut first)
            }
            None => {}
        }
        inner.group(&path.step, &[], &mut first)?;
        inner.ensure_graph(&mut first)?;
        first.add(exec::project(
            (0..width).map(Some).chain([first.schema.column(ACTIVE_GRAPH)]).collect(),
        ));
        draft.add_join(exec::distinct(first.pipeline, width + 1));
        draft.schema.push(Some(ACTIVE_GRAPH), true);
        Ok(())
    }

    /// Binds `var` to every node that the path could start at, once each.
    fn nodes(&self, path: &'a Closure, var: Var, draft: &mut PlanDraft<'a>) -> Result<()> {
        self.note(|| format!("bind {} in the nodes of the graph", self.symbols.label(var)));
        let (quiet, graph) =
            (Planner { notes: None, ..self.clone() }, draft.schema.column(ACTIVE_GRAPH));
        let expand = |index, operand, var, draft: &mut PlanDraft<'a>| {
            let mut step = bgp::Step::new(Action::Expand, index, operand, 1.0);
            step.access.graph = graph;
            quiet.step(step, &self.graphs, Some(var), draft);
        };
        // No step of the path is under way here, so one of its variables is free for the predicate.
        let predicate = path.step_ends[0];
        match &path.predicates {
            Some(named) => {
                let ids: Vec<_> = named.iter().map(|&it| self.inventory.id(it)).collect();
                quiet.table(&[predicate], IdTable::of_column(&ids), draft);
            }
            None => expand(Index::Predicates, None, predicate, draft),
        }
        let sides = Side::BOTH.map(|side| {
            let mut branch = self.draft(draft.schema.clone());
            expand(
                Index::Nodes(side),
                draft.schema.column(predicate).map(Operand::Column),
                var,
                &mut branch,
            );
            branch
        });
        quiet.unite(sides.into(), draft)?;
        quiet.project(&[var], draft);
        quiet.distinct(draft);
        draft.schema.rows = self.size_of_group(&path.step)?;
        Ok(())
    }

    /// One step of the path from the end numbered `start`, which takes and gives a search's places.
    fn one_step(&self, path: &'a Closure, start: usize) -> Result<Pipeline<'a>> {
        let (from, to) = (path.step_ends[start], path.step_ends[1 - start]);
        let mut draft = self.draft(Schema { rows: REACHED, single: false, ..Schema::unit() });
        draft.schema.push(None, true);
        draft.schema.push(Some(from), true);
        let graph = self.graph_varies.then(|| Some(draft.schema.push(Some(ACTIVE_GRAPH), true)));
        let fixed = Some(Rc::new(VarSet::from([from])));
        Planner { fixed, as_set: true, ..self.clone() }.group(&path.step, &[], &mut draft)?;
        draft.add(exec::project(
            [Some(0), draft.schema.column(to)].into_iter().chain(graph).collect(),
        ));
        Ok(draft.pipeline)
    }
}
