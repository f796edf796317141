//! `GRAPH`.
//!
//! A graph that stands apart gets a plan of its own. All pooled graphs share one, in which each row
//! carries its graph in the column of [`ACTIVE_GRAPH`]. That column is bound as late as can be: the
//! first triples are looked for in the pool, and their subject then says which graphs to go on in.

use std::rc::Rc;

use super::conditions::Condition;
use super::schema::{ACTIVE_GRAPH, Column, Schema};
use super::{PlanDraft, Planner};
use crate::rdf::Result;
use crate::rdf::algebra::{Element, Expr, Group, Node, Var, VarSet};
use crate::rdf::bgp::{self, Action, IdTable, Index, Operand};
use crate::rdf::exec;
use crate::rdf::layout::{DEFAULT_GRAPH, Id, NamedGraphs, POOL, RecordKey, Set};

/// A guess at how many graphs have a node. A subject is usually in one.
const GRAPHS_OF_NODE: f64 = 4.0;

impl<'a> Planner<'a> {
    /// A planner for estimates, which sees as one all the graphs that `GRAPH name` ranges over.
    /// Layout 1 has no cheap way to.
    pub(super) fn over_graphs(&self, name: Node) -> Result<Option<Planner<'a>>> {
        let graphs: Option<Rc<[Id]>> = match name {
            Node::Constant(name) => Some([self.inventory.id(name)].into()),
            Node::Var(_) => self.cx.session.meta()?.named.as_ref().map(|it| it.merged().collect()),
        };
        Ok(graphs.map(|graphs| Planner { graphs, ..self.clone() }))
    }

    /// Joins a `GRAPH` element, whose solutions must also pass the `extra` conditions.
    pub(super) fn graph(
        &self,
        element: &'a Element,
        extra: Vec<Condition<'a>>,
        draft: &mut PlanDraft<'a>,
    ) -> Result<()> {
        let Element::Graph(name, group) = element else { unreachable!("only GRAPH comes here") };
        // Nothing inside depends on the graph that is active outside.
        let outside = draft.schema.column(ACTIVE_GRAPH).map(|it| (it, draft.schema.columns[it]));
        draft.schema.hide(ACTIVE_GRAPH);
        let (planner, scope) =
            (Planner { graph_varies: false, ..self.not_requiring(name.var()) }, element.scope());
        if name.var().is_some() && scope.volatile && !draft.schema.single {
            planner.join_alone(&scope.mentioned, draft, |inner, right| {
                inner.graph(element, extra, right)
            })?;
        } else {
            let is_uncertain = |var: &Var| draft.schema.has(*var) && !draft.schema.is_certain(*var);
            let uncertain = name.var().into_iter().filter(is_uncertain).collect();
            let inner = planner.under(|| format!("in the graph {}", self.symbols.describe(*name)));
            inner.vary(None, uncertain, &scope, draft, move |planner, draft| {
                match (planner.term(*name, &draft.schema), *name) {
                    (None, Node::Var(var)) => planner.in_any_graph(var, group, &extra, draft),
                    (graph, _) => {
                        planner.in_graph(graph.unwrap_or(DEFAULT_GRAPH), group, &extra, draft)
                    }
                }
            })?;
        }
        outside.into_iter().for_each(|(place, column)| draft.schema.columns[place] = column);
        Ok(())
    }

    fn in_graph(
        &self,
        graph: Id,
        group: &'a Group,
        extra: &[Condition<'a>],
        draft: &mut PlanDraft<'a>,
    ) -> Result<()> {
        let exists = || self.cx.session.reader.contains(RecordKey::graphs(), graph);
        if !self.dataset.allows(graph) || !has_triples(group) && !exists()? {
            self.nothing("there is no such graph", group.scope().possible.iter().copied(), draft);
            return Ok(());
        }
        Planner { graphs: [graph].into(), ..self.clone() }.join_group(group, extra, draft)
    }

    fn in_any_graph(
        &self,
        var: Var,
        group: &'a Group,
        extra: &[Condition<'a>],
        draft: &mut PlanDraft<'a>,
    ) -> Result<()> {
        let are_few =
            self.dataset.named.as_ref().is_some_and(|it| it.len() <= NamedGraphs::MAX_APART);
        // What is volatile must be evaluated just once for each graph.
        let shares_plan = self.optimise && !are_few && !group.scope().volatile;
        let named = self.cx.session.meta()?.named.as_ref();
        if let Some(named) = named.filter(|_| {
            self.optimise && self.dataset.named.is_none() && self.inventory.is_unused(var)
        }) && self.in_unnamed_graphs(named, group, extra, draft)?
        {
            return Ok(());
        }
        let Some(named) = named.filter(|named| named.pooled_quads > 0 && shares_plan) else {
            let listed = self.dataset.named.clone().filter(|_| are_few);
            return self.in_each_graph(var, listed, group, extra, draft);
        };
        let mut apart: Vec<Id> = named.apart.iter().map(|apart| apart.0).collect();
        apart.retain(|&graph| self.dataset.allows(graph));
        if apart.is_empty() {
            return self.in_pooled_graphs(var, group, extra, draft);
        }
        let [mut large, mut pooled] = [(); 2].map(|()| self.draft(draft.schema.clone()));
        self.under(|| "for the large graphs".into()).in_each_graph(
            var,
            Some(apart),
            group,
            extra,
            &mut large,
        )?;
        self.under(|| "for the others".into()).in_pooled_graphs(var, group, extra, &mut pooled)?;
        self.unite(vec![large, pooled], draft)
    }

    /// Matches a lone triple pattern without asking which graphs it is in, if that makes no
    /// difference. Returns whether it did.
    fn in_unnamed_graphs(
        &self,
        named: &NamedGraphs,
        group: &'a Group,
        extra: &[Condition<'a>],
        draft: &mut PlanDraft<'a>,
    ) -> Result<bool> {
        let [Element::Triples(triples)] = &group.elements[..] else { return Ok(false) };
        let ([triple], 1..) = (&triples[..], named.quads()) else { return Ok(false) };
        let is_unused = |node: &Node| node.var().is_some_and(|var| self.inventory.is_unused(var));
        if self.as_set && group.filters.iter().all(Expr::is_plain) {
            let merged = Planner {
                graphs: named.merged().collect(),
                ..self.under(|| "in their merge".into())
            };
            merged.join_group(group, extra, draft)?;
        } else if self.weighs
            && group.filters.is_empty()
            && extra.is_empty()
            && triple.iter().all(is_unused)
        {
            self.note(|| "count their triples".into());
            draft.add(exec::append(named.quads()));
            draft.schema.push_weight();
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    /// Plans the group anew for each graph: each that is `listed`, or else each that there is.
    fn in_each_graph(
        &self,
        var: Var,
        listed: Option<Vec<Id>>,
        group: &'a Group,
        extra: &[Condition<'a>],
        draft: &mut PlanDraft<'a>,
    ) -> Result<()> {
        match (draft.schema.column(var), listed) {
            (Some(column), Some(listed)) => {
                draft.add(exec::keep(column, move |it| listed.contains(&it)))
            }
            (Some(column), None) => self.check_graph(column, true, draft)?,
            (None, Some(listed)) => self.table(&[var], IdTable::of_column(&listed), draft),
            (None, None) => {
                let (index, operand) = self.graph_hint(group, &draft.schema);
                self.bind_graph(var, index, operand, draft)?;
            }
        }
        let (column, extra) = (draft.schema.column(var), extra.to_vec());
        self.vary(column, Vec::new(), group.scope(), draft, move |planner, draft| {
            planner.join_group(group, &extra, draft)
        })
    }

    /// A set of graphs that has all those in which the group can match.
    fn graph_hint(&self, group: &Group, schema: &Schema) -> (Index, Option<Operand>) {
        let required =
            group.elements.iter().filter(|_| self.optimise).filter_map(|element| match element {
                Element::Triples(triples) => Some(triples),
                _ => None,
            });
        let known = |position: usize| {
            let nodes = required.clone().flatten().map(|triple| triple[position]);
            let mut certain =
                nodes.filter(|node| node.var().is_none_or(|var| schema.is_certain(var)));
            certain.find_map(|node| self.operand(node, schema))
        };
        match (known(0).or_else(|| known(2)), known(1)) {
            (Some(node), _) => (Index::GraphsWithNode, Some(node)),
            (None, Some(predicate)) => (Index::GraphsWithPredicate, Some(predicate)),
            (None, None) => (Index::Graphs, None),
        }
    }

    fn in_pooled_graphs(
        &self,
        var: Var,
        group: &'a Group,
        extra: &[Condition<'a>],
        draft: &mut PlanDraft<'a>,
    ) -> Result<()> {
        let pooled = Planner { graphs: [POOL].into(), graph_varies: true, ..self.clone() };
        if let Some(column) = draft.schema.column(var) {
            pooled.check_graph(column, !has_triples(group), draft)?;
            self.copy(column, ACTIVE_GRAPH, draft);
        }
        pooled.join_group(group, extra, draft)?;
        pooled.ensure_graph(draft)?;
        if let Some(column) = draft.schema.column(ACTIVE_GRAPH) {
            draft.schema.hide(ACTIVE_GRAPH);
            match draft.schema.has(var) {
                true => self.copy(column, var, draft),
                false => {
                    draft.schema.columns[column] =
                        Column { resource: true, ..Column::of(Some(var), true) }
                }
            }
        }
        Ok(())
    }

    /// Keeps the rows that name a graph which this plan is for, and if need be one that exists.
    fn check_graph(
        &self,
        column: usize,
        must_exist: bool,
        draft: &mut PlanDraft<'a>,
    ) -> Result<()> {
        if must_exist {
            let check = Action::Check(Operand::Column(column));
            self.step(
                bgp::Step::new(check, Index::Graphs, None, draft.schema.rows),
                &[DEFAULT_GRAPH].into(),
                None,
                draft,
            );
        }
        let (dataset, meta) = (self.dataset, self.cx.session.meta()?);
        let only_pooled =
            self.graph_varies && meta.named.as_ref().is_some_and(|it| !it.apart.is_empty());
        if only_pooled || dataset.named.is_some() {
            draft.add(exec::keep(column, move |it| {
                dataset.allows(it) && (!only_pooled || meta.is_pooled(it))
            }));
        }
        Ok(())
    }

    /// Binds `var` to those of a set of graphs that this plan is for.
    pub(super) fn bind_graph(
        &self,
        var: Var,
        index: Index,
        operand: Option<Operand>,
        draft: &mut PlanDraft<'a>,
    ) -> Result<()> {
        let length =
            |set| self.cx.session.reader.lengths(&[DEFAULT_GRAPH], &[set]).map(|it| it[0] as f64);
        let each = match (index, operand) {
            (Index::GraphsWithSubject, _) => 1.0,
            (Index::GraphsWithNode, _) => GRAPHS_OF_NODE,
            (_, Some(Operand::Term(predicate))) => length(Set::GraphsWithPredicate { predicate })?,
            _ => length(Set::Graphs)?,
        };
        let step = bgp::Step::new(Action::Expand, index, operand, draft.schema.rows * each);
        self.step(step, &[DEFAULT_GRAPH].into(), Some(var), draft);
        draft.schema.mark_resource(var);
        self.check_graph(draft.schema.width() - 1, false, draft)
    }

    /// Whether the rows are in pooled graphs, and do not say yet in which.
    pub(super) fn lacks_graph(&self, schema: &Schema) -> bool {
        self.graph_varies && !schema.has(ACTIVE_GRAPH)
    }

    /// Gives each row every graph, if it lacks one.
    pub(super) fn ensure_graph(&self, draft: &mut PlanDraft<'a>) -> Result<()> {
        match self.lacks_graph(&draft.schema) {
            true => self.bind_graph(ACTIVE_GRAPH, Index::Graphs, None, draft),
            false => Ok(()),
        }
    }

    /// Gives each row the graphs in which a group has any solution.
    pub(super) fn find_graphs_with_solutions(
        &self,
        group: &'a Group,
        draft: &mut PlanDraft<'a>,
    ) -> Result<()> {
        let inner = Planner {
            as_set: true,
            ..self.under(|| "find the graphs with a solution of".into()).aside()
        };
        inner.join_alone(&VarSet::new(), draft, |inner, graphs| {
            inner.group(group, &[], graphs)?;
            inner.ensure_graph(graphs)?;
            inner.project(&[ACTIVE_GRAPH], graphs);
            inner.distinct(graphs);
            Ok(())
        })
    }

    /// Gives each row the graphs in which some triples may match. To find them, it may bind some of
    /// the triples' variables in the pool.
    pub(super) fn find_graphs(
        &self,
        triples: &[[Node; 3]],
        pending: &mut Vec<Condition<'a>>,
        draft: &mut PlanDraft<'a>,
    ) -> Result<()> {
        let subject = |schema: &Schema| {
            let known = triples.iter().filter_map(|triple| self.operand(triple[0], schema));
            known.min_by_key(|operand| matches!(operand, Operand::Column(_)))
        };
        if subject(&draft.schema).is_none()
            && let Some(plan) = self.plan_patterns(
                &self.patterns(triples, &draft.schema, false),
                pending,
                &draft.schema,
            )?
        {
            // A scan that no filter thins out is as quick graph by graph.
            match plan
                .steps()
                .first()
                .map(|step| step.access)
                .filter(|_| !pending.iter().any(Condition::is_plain))
            {
                Some(bgp::SetAccess { index: Index::Predicates, .. }) => {
                    return self.ensure_graph(draft);
                }
                Some(bgp::SetAccess { index: Index::Nodes(_), predicate, .. }) => {
                    return self.bind_graph(
                        ACTIVE_GRAPH,
                        Index::GraphsWithPredicate,
                        Some(predicate),
                        draft,
                    );
                }
                _ => {}
            }
            let inner = self.under(|| "match in any graph".into());
            let mut vars = plan.bound(draft.schema.width()).iter().copied();
            for step in plan.steps() {
                if subject(&draft.schema).is_none() {
                    let var = matches!(step.action, Action::Expand).then(|| vars.next()).flatten();
                    inner.step_of(triples, *step, var, pending, draft)?;
                }
            }
        }
        match subject(&draft.schema) {
            Some(subject) => {
                self.bind_graph(ACTIVE_GRAPH, Index::GraphsWithSubject, Some(subject), draft)
            }
            None => self.ensure_graph(draft),
        }
    }
}

/// Triples match nothing in a graph that does not exist, which saves looking for it.
fn has_triples(group: &Group) -> bool {
    group.elements.iter().any(|element| matches!(element, Element::Triples(_)))
}
