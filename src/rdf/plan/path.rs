//! Paths under `*`, `+` and `?`.

use std::rc::Rc;

use super::schema::Schema;
use super::{Draft, Planner};
use crate::rdf::Result;
use crate::rdf::algebra::{Closure, Node, Scope, Var, VarSet};
use crate::rdf::exec::{self, Pipeline, Search};

/// A guess at how many nodes one search reaches, and at the size of its frontiers.
pub const REACHED: f64 = 100.0;

impl<'a> Planner<'a> {
    pub(super) fn closure(&self, path: &'a Closure, draft: &mut Draft<'a>) -> Result<()> {
        let scope = Scope::binding(path.ends.into_iter().filter_map(Node::var));
        let is_uncertain = |&var: &Var| draft.schema.has(var) && !draft.schema.is_certain(var);
        let uncertain = scope.certain.iter().copied().filter(is_uncertain).collect();
        self.vary(None, uncertain, &scope, draft, move |planner, draft| planner.search(path, draft))
    }

    fn search(&self, path: &'a Closure, draft: &mut Draft<'a>) -> Result<()> {
        let is_term =
            |node: Node| node.var().is_none_or(|var| self.is_fixed(var) && draft.schema.has(var));
        let mut needs_node = path.predicates.is_none() && !path.ends.into_iter().any(is_term);
        if let [Node::Var(from), Node::Var(to)] = path.ends
            && !draft.schema.has(from)
            && !draft.schema.has(to)
        {
            needs_node = false;
            self.join_alone(&VarSet::new(), draft, |inner, nodes| inner.nodes(path, from, nodes))?;
        }
        let ends = path.ends.map(|end| self.operand(end, &draft.schema));
        let (start, from, to) = match ends {
            [Some(from), to] => (0, from, to),
            [None, Some(from)] => (1, from, None),
            [None, None] => unreachable!("one end has just been bound"),
        };
        let inner = self.under(|| {
            format!(
                "search from {} to {}",
                self.symbols.describe(path.ends[start]),
                self.symbols.describe(path.ends[1 - start])
            )
        });
        let forward = inner.step(path, start)?;
        let backward =
            to.map(|_| inner.under(|| "or backwards".into()).step(path, 1)).transpose()?;
        let (graphs, wanted, &Closure { reflexive, transitive, .. }) =
            (self.graphs.clone(), self.wanted, path);
        let search = Search {
            graphs,
            from,
            to,
            forward,
            backward,
            reflexive,
            transitive,
            needs_node,
            wanted,
        };
        draft.add_join(search.into_step());
        if let (None, Node::Var(var)) = (to, path.ends[1 - start]) {
            draft.schema.push(Some(var), true);
            draft.schema.rows *= REACHED;
        }
        Ok(())
    }

    /// Binds `var` to every node that the path could start at.
    fn nodes(&self, path: &Closure, var: Var, draft: &mut Draft<'a>) -> Result<()> {
        self.note(|| format!("bind {} in the nodes of the graph", self.symbols.label(var)));
        let predicates =
            path.predicates.as_ref().map(|all| all.iter().map(|&p| self.inventory.id(p)).collect());
        draft.add_join(exec::graph_nodes(self.cx, self.graphs.clone(), predicates, self.wanted));
        draft.schema.columns.clear();
        draft.schema.push(Some(var), true);
        draft.schema.rows = self.size_of_group(&path.step)?;
        Ok(())
    }

    /// One step of the path, from the end numbered `start`.
    fn step(&self, path: &'a Closure, start: usize) -> Result<Pipeline<'a>> {
        let (from, to) = (path.step_ends[start], path.step_ends[1 - start]);
        let mut draft = self.draft(Schema { rows: REACHED, single: false, ..Schema::unit() });
        draft.schema.push(None, true);
        draft.schema.push(Some(from), true);
        let fixed = Some(Rc::new(VarSet::from([from])));
        Planner { fixed, as_set: true, ..self.clone() }.group(&path.step, &[], None, &mut draft)?;
        draft.add(exec::project(vec![Some(0), draft.schema.column(to)]));
        Ok(draft.pipeline)
    }
}
