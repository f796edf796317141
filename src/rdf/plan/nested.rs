//! The parts of a group that hold other patterns.

use std::rc::Rc;

use super::conditions::Condition;
use super::schema::{ACTIVE_GRAPH, ROW_NUMBER, Schema, WEIGHT};
use super::{MIN_WANTED, PlanDraft, Planner};
use crate::rdf::Result;
use crate::rdf::algebra::{Element, Group, Node, Scope, Values, Var, VarSet};
use crate::rdf::bgp::{IdTable, Operand, UNBOUND};
use crate::rdf::exec::{self, ColumnMap, Evaluator, Existence, HashJoin, Link, Op};
use crate::rdf::layout::{Id, RecordKey, term};

impl<'a> Planner<'a> {
    /// Joins anything but triples and paths. It may take over some of the `pending` conditions.
    pub(super) fn element(
        &self,
        element: &'a Element,
        pending: &mut Vec<Condition<'a>>,
        draft: &mut PlanDraft<'a>,
    ) -> Result<()> {
        let mut fitting = |certain: &VarSet| {
            let fits = |c: &mut Condition<'a>| {
                self.optimise && c.is_plain() && c.vars.iter().all(|v| certain.contains(v))
            };
            Vec::from_iter(pending.extract_if(.., fits))
        };
        match element {
            Element::Values(values) => {
                self.values(values, draft);
                Ok(())
            }
            Element::Union(branches) => {
                self.union(branches, &fitting(&element.scope().certain), draft)
            }
            Element::Graph(_, group) => self.graph(element, fitting(&group.scope().certain), draft),
            Element::Select(select) => self.subquery(select, draft),
            _ => unreachable!(
                "triples, paths and the parts that are not joined have their own planning"
            ),
        }
    }

    pub(super) fn values(&self, values: &Values, draft: &mut PlanDraft<'a>) {
        let (width, mut table) =
            (values.vars.len(), IdTable::with_capacity(values.vars.len(), values.rows));
        for row in 0..values.rows {
            let cells = values.cells[row * width..][..width].iter();
            table.push(
                cells.map(|cell| cell.map_or(UNBOUND, |constant| self.inventory.id(constant))),
            );
        }
        let is_iri =
            |cell: &Option<usize>| cell.is_some_and(|it| term::is_iri(self.symbols.text(it)));
        let has_iris =
            |&column: &usize| values.cells.iter().skip(column).step_by(width).all(is_iri);
        let of_iris: Vec<usize> = (0..width).filter(has_iris).collect();
        self.table(&values.vars, table, draft);
        of_iris.into_iter().for_each(|column| draft.schema.mark_resource(values.vars[column]));
    }

    pub(super) fn table(&self, vars: &[Var], table: IdTable, draft: &mut PlanDraft<'a>) {
        self.note(|| format!("{} values of{}", table.len(), self.labels(vars.iter().copied())));
        let mut right = self.draft(Schema { rows: table.len() as f64, ..Schema::unit() });
        for (column, &var) in vars.iter().enumerate() {
            right.schema.push(Some(var), table.column(column).all(|id| id != UNBOUND));
        }
        right.add(exec::constant(self.cx, table, usize::MAX));
        let join = self.hash_join(right, Vec::new(), Vec::new(), &mut draft.schema);
        draft.add_join(join.into_step());
    }

    /// The start of a pipeline that sees only the fixed variables, and the columns that they are in.
    pub(super) fn apart(&self, mentioned: &VarSet, schema: &Schema) -> (PlanDraft<'a>, ColumnMap) {
        let is_visible = |var: &Var| {
            matches!(*var, ROW_NUMBER | ACTIVE_GRAPH)
                || self.is_fixed(*var) && mentioned.contains(var)
        };
        let columns: Vec<usize> =
            schema.vars().filter(is_visible).filter_map(|var| schema.column(var)).collect();
        let start = Schema { rows: 1.0, single: true, ..schema.select(&columns) };
        (self.draft(start), columns.into_iter().map(Some).collect())
    }

    /// Links the variables that both sides have, and adds the others to `schema`.
    pub(super) fn hash_join(
        &self,
        right: PlanDraft<'a>,
        parameters: ColumnMap,
        mut links: Vec<Link>,
        schema: &mut Schema,
    ) -> HashJoin<'a> {
        let mut added = Vec::new();
        for (place, column) in right.schema.columns.iter().enumerate() {
            let Some(var) = column.var.filter(|&var| var != ROW_NUMBER) else { continue };
            match schema.column(var) {
                Some(left) => links.push(Link { left, right: place }),
                None => added.push(place),
            }
            schema.include(var, column.certain);
        }
        if links.is_empty() {
            schema.rows *= right.schema.rows;
        }
        let (right, streams, wanted) = (right.pipeline, schema.single, self.wanted);
        HashJoin { right, parameters, links, added, needs_overlap: false, streams, wanted }
    }

    /// Joins with what `build` makes of a pipeline that sees only the fixed variables.
    pub(super) fn join_alone(
        &self,
        mentioned: &VarSet,
        draft: &mut PlanDraft<'a>,
        build: impl FnOnce(&Planner<'a>, &mut PlanDraft<'a>) -> Result<()>,
    ) -> Result<()> {
        let mut inner =
            if draft.schema.single { self.clone() } else { self.under(|| "hash join with".into()) };
        inner.weighs = false;
        if !draft.schema.single {
            inner.wanted = usize::MAX;
        }
        let (mut right, parameters) = inner.apart(mentioned, &draft.schema);
        build(&inner, &mut right)?;
        let join = self.hash_join(right, parameters, Vec::new(), &mut draft.schema);
        draft.add_join(join.into_step());
        Ok(())
    }

    /// Whether sending rows into a group's elements means the same as joining with them.
    fn can_enter(&self, scope: &Scope, filters_too: bool, schema: &Schema) -> bool {
        let filtered = scope.sensitive_to_filters.iter().filter(|_| filters_too);
        let unaffected = |&var: &Var| !schema.has(var) || self.is_fixed(var);
        self.optimise
            && (schema.single || !scope.volatile)
            && scope.sensitive.iter().chain(filtered).all(unaffected)
    }

    pub(super) fn join_group(
        &self,
        group: &'a Group,
        extra: &[Condition<'a>],
        draft: &mut PlanDraft<'a>,
    ) -> Result<()> {
        if self.can_enter(group.scope(), true, &draft.schema) {
            return self.group(group, extra, draft);
        }
        self.join_alone(&group.scope().mentioned, draft, |inner, right| {
            inner.group(group, extra, right)
        })
    }

    fn union(
        &self,
        branches: &'a [Group],
        extra: &[Condition<'a>],
        draft: &mut PlanDraft<'a>,
    ) -> Result<()> {
        if let [only] = branches {
            return self.join_group(only, extra, draft);
        }
        let inner = self.under(|| "union".into());
        let mut drafts = Vec::with_capacity(branches.len());
        for group in branches {
            let mut branch = self.draft(draft.schema.clone());
            inner.under(|| "branch".into()).join_group(group, extra, &mut branch)?;
            drafts.push(branch);
        }
        self.unite(drafts, draft)
    }

    /// Adds a step that sends each row down all of `drafts`, which start from the rows of `draft`.
    pub(super) fn unite(
        &self,
        mut drafts: Vec<PlanDraft<'a>>,
        draft: &mut PlanDraft<'a>,
    ) -> Result<()> {
        if drafts.iter().any(|branch| branch.schema.has(ACTIVE_GRAPH)) {
            drafts.iter_mut().try_for_each(|branch| self.ensure_graph(branch))?;
        }
        let width = draft.schema.width();
        if drafts.iter().any(|branch| !branch.schema.weights(width).is_empty()) {
            drafts.iter_mut().for_each(|branch| branch.multiply_weights(width));
        }
        let vars: VarSet = drafts.iter().flat_map(|branch| branch.schema.vars()).collect();
        for var in vars.into_iter().filter(|&var| var != ROW_NUMBER) {
            draft.schema.include(var, drafts.iter().all(|branch| branch.schema.is_certain(var)));
        }
        draft.schema.rows = drafts.iter().map(|branch| branch.schema.rows).sum();
        let aligned = drafts.into_iter().map(|branch| branch.aligned_with(&draft.schema)).collect();
        draft.add_join(exec::union(aligned));
        draft.schema.settle_weight();
        Ok(())
    }

    pub(super) fn optional(&self, group: &'a Group, draft: &mut PlanDraft<'a>) -> Result<()> {
        let (inner, mut right) =
            (self.under(|| "optional".into()).aside(), self.draft(draft.schema.clone()));
        let number = right.schema.push(None, true);
        let mut filters: Vec<_> = group.filters.iter().map(Condition::new).collect();
        if self.can_enter(group.scope(), false, &right.schema) {
            inner.elements(&group.elements, filters, &mut right)?;
        } else {
            let elements = |inner: &Planner<'a>, alone: &mut _| {
                inner.elements(&group.elements, Vec::new(), alone)
            };
            inner.join_alone(&group.scope().mentioned, &mut right, elements)?;
            inner.apply(&mut filters, &mut right, |_, _| true)?;
        }
        draft.schema.push(None, false);
        for column in &right.schema.columns[number + 1..] {
            draft.schema.push(column.var.filter(|&var| var != ROW_NUMBER), false);
        }
        draft.schema.rows = draft.schema.rows.max(right.schema.rows);
        draft.add_join(exec::optional(right.pipeline, right.schema.width()));
        Ok(())
    }

    /// The start of a pipeline that takes the keys of an [`Existence`], and their columns in `schema`.
    fn keyed(&self, is_key: impl Fn(Var) -> bool, schema: &Schema) -> (PlanDraft<'a>, Vec<usize>) {
        let keys =
            schema.vars().filter(|&var| matches!(var, ROW_NUMBER | ACTIVE_GRAPH) || is_key(var));
        let columns: Vec<usize> = keys.filter_map(|var| schema.column(var)).collect();
        let mut draft = self.draft(Schema { single: false, ..schema.select(&columns) });
        draft.schema.push(None, true);
        (draft, columns)
    }

    /// A planner for a pattern of which one match is enough.
    fn for_any_match(&self, heading: &str, scope: &Scope) -> Planner<'a> {
        Planner {
            as_set: !scope.volatile,
            wanted: self.wanted.min(64 * MIN_WANTED),
            ..self.under(|| heading.into()).aside()
        }
    }

    pub(super) fn minus(&self, group: &'a Group, draft: &mut PlanDraft<'a>) -> Result<()> {
        let (scope, schema) = (group.scope(), &draft.schema);
        if !scope.possible.iter().any(|&var| schema.has(var)) {
            return Ok(());
        }
        let inner = self.for_any_match("minus", scope);
        let is_key = |var| {
            scope.possible.contains(&var) || self.is_fixed(var) && scope.mentioned.contains(&var)
        };
        let (mut right, columns) = inner.keyed(is_key, schema);
        if scope.certain.iter().any(|&var| schema.is_certain(var)) {
            inner.join_group(group, &[], &mut right)?;
        } else {
            let (mut alone, parameters) = inner.apart(&scope.mentioned, &right.schema);
            inner.group(group, &[], &mut alone)?;
            scope.mentioned.difference(&scope.possible).for_each(|&var| alone.schema.hide(var));
            alone.schema.hide(ACTIVE_GRAPH);
            let join = inner.hash_join(alone, parameters, Vec::new(), &mut right.schema);
            right.add_join(HashJoin { needs_overlap: true, ..join }.into_step());
        }
        let (absent, pattern) =
            (Op::Not(Box::new(Op::Exists(0))), Existence::new(right.pipeline, columns, false));
        draft.add(exec::filter(Evaluator::new(self.cx, absent, Vec::new(), vec![pattern], None)));
        Ok(())
    }

    pub(super) fn exists(&self, group: &'a Group, schema: &Schema) -> Result<Existence<'a>> {
        let (scope, inner) = (group.scope(), self.for_any_match("exists", group.scope()));
        let (mut draft, columns) = inner.keyed(|var| scope.mentioned.contains(&var), schema);
        inner.substituted(group, &mut draft)?;
        Ok(Existence::new(draft.pipeline, columns, scope.volatile))
    }

    pub(super) fn lateral(&self, group: &'a Group, draft: &mut PlanDraft<'a>) -> Result<()> {
        self.under(|| "lateral".into()).substituted(group, draft)
    }

    /// Evaluates a group for each row, with the row's values in place of their variables throughout.
    fn substituted(&self, group: &'a Group, draft: &mut PlanDraft<'a>) -> Result<()> {
        let scope = group.scope();
        let is_uncertain = |&&var: &&Var| draft.schema.has(var) && !draft.schema.is_certain(var);
        let uncertain = scope.mentioned.iter().filter(is_uncertain).copied().collect();
        let build = move |planner: &Planner<'a>, draft: &mut PlanDraft<'a>| {
            let fixed = Some(Rc::new(draft.schema.vars().collect()));
            let is_numbered = scope.volatile && !draft.schema.single;
            let outer = draft.schema.column(ROW_NUMBER).filter(|_| is_numbered);
            if is_numbered {
                draft.add(exec::number(planner.cx));
                draft.schema.hide(ROW_NUMBER);
                draft.schema.push(Some(ROW_NUMBER), true);
            }
            Planner { fixed, ..planner.clone() }.group(group, &[], draft)?;
            if is_numbered {
                draft.schema.hide(ROW_NUMBER);
                outer
                    .into_iter()
                    .for_each(|column| draft.schema.columns[column].var = Some(ROW_NUMBER));
            }
            Ok(())
        };
        self.vary(None, uncertain, scope, draft, build)
    }

    pub(super) fn operand(&self, node: Node, schema: &Schema) -> Option<Operand> {
        match node {
            Node::Var(var) => schema.column(var).map(Operand::Column),
            Node::Constant(constant) => Some(Operand::Term(self.inventory.id(constant))),
        }
    }

    /// Ends the pipeline with a step that gives no rows.
    pub(super) fn nothing(
        &self,
        why: &str,
        vars: impl Iterator<Item = Var>,
        draft: &mut PlanDraft<'a>,
    ) {
        self.note(|| format!("nothing: {why}"));
        vars.for_each(|var| draft.schema.include(var, true));
        draft.schema.rows = 0.0;
        draft.add(exec::union(Vec::new()));
    }

    /// Puts off planning until the rows show which graph is in the column `graph`, and which of the
    /// `uncertain` variables they bind. `build` then sees those as certain or as absent.
    pub(super) fn vary(
        &self,
        graph: Option<usize>,
        uncertain: Vec<Var>,
        scope: &Scope,
        draft: &mut PlanDraft<'a>,
        build: impl Fn(&Planner<'a>, &mut PlanDraft<'a>) -> Result<()> + 'a,
    ) -> Result<()> {
        if graph.is_none() && uncertain.is_empty() {
            return build(self, draft);
        }
        let (planner, before) = (self.clone(), draft.schema.clone());
        scope
            .possible
            .iter()
            .for_each(|&var| draft.schema.include(var, scope.certain.contains(&var)));
        if self.graph_varies {
            draft.schema.include(ACTIVE_GRAPH, true);
        }
        if self.weighs {
            draft.schema.push(Some(WEIGHT), true);
        }
        let columns: Vec<usize> = uncertain.iter().filter_map(|&var| before.column(var)).collect();
        let (after, checked) = (draft.schema.clone(), columns.clone());
        let plan = move |case: &[Id]| {
            let (mut planner, mut draft) = (planner.clone(), planner.draft(before.clone()));
            let (named, bound) = case.split_at(usize::from(graph.is_some()));
            if graph.is_some() {
                planner.graphs = named.into();
            }
            for ((&var, &column), &bound) in uncertain.iter().zip(&columns).zip(bound) {
                draft.schema.columns[column].certain = true;
                if bound == 0 {
                    draft.schema.hide(var);
                }
            }
            build(&planner, &mut draft)?;
            planner.ensure_graph(&mut draft)?;
            if planner.weighs {
                draft.multiply_weights(before.width());
            }
            Ok(draft.aligned_with(&after))
        };
        if self.notes.is_some() {
            let named = graph.map(|_| self.cx.session.reader.members(RecordKey::graphs()));
            let first = named.transpose()?.map(|graphs| graphs.first().copied().unwrap_or(Id::MAX));
            self.note(|| "planned for each case that the rows bring, such as".into());
            plan(&Vec::from_iter(first.into_iter().chain(checked.iter().map(|_| 1))))?;
        }
        draft.add_join(exec::vary(self.cx, graph, checked, plan));
        draft.schema.settle_weight();
        Ok(())
    }
}

impl<'a> PlanDraft<'a> {
    /// Binds [`WEIGHT`] to the product of the weights from the column `first` on.
    fn multiply_weights(&mut self, first: usize) {
        self.add(exec::product(self.schema.weights(first)));
        self.schema.push(Some(WEIGHT), true);
    }

    fn aligned_with(mut self, target: &Schema) -> exec::Pipeline<'a> {
        let layout = self.schema.layout_for(target);
        if !layout.iter().copied().eq((0..self.schema.width()).map(Some)) {
            self.add(exec::project(layout));
        }
        self.pipeline
    }
}
