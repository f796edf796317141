//! From an expression to its evaluator.

use super::inventory::cast_of;
use super::schema::{Column, Schema};
use super::{PlanDraft, Planner};
use crate::rdf::Result;
use crate::rdf::algebra::{Comparison, Expr, Function, Var};
use crate::rdf::bgp::{IdTable, UNBOUND};
use crate::rdf::exec::{self, Evaluator, Existence, Leaf, Lookup, Op};
use crate::rdf::layout::Id;
use crate::rdf::value::TermValue;

/// A shorter `IN` list is searched faster than it is hashed.
const HASHED_LIST: usize = 8;

struct Compiler<'c, 'a> {
    planner: &'c Planner<'a>,
    schema: &'c Schema,
    leaves: Vec<Leaf>,
    patterns: Vec<Existence<'a>>,
    in_leaf: bool,
}

impl<'a> Planner<'a> {
    /// One expression, or the conjunction of several.
    pub(super) fn compile(&self, exprs: &[&'a Expr], schema: &Schema) -> Result<Evaluator<'a>> {
        let (leaves, patterns) = (Vec::new(), Vec::new());
        let mut compiler = Compiler { planner: self, schema, leaves, patterns, in_leaf: false };
        let root = match exprs {
            [only] => compiler.op(only)?,
            all => compiler.in_leaf_if_possible(all, |compiler| {
                Ok(Op::Logical(false, compiler.list(all.iter().copied())?))
            })?,
        };
        Ok(Evaluator::new(self.cx, root, compiler.leaves, compiler.patterns, schema.solution))
    }

    /// The value of an expression that reads only the constants of `schema`. It is `Some(None)` if
    /// that is an error. One that would end the query is left for the rows to meet, should any come.
    pub(super) fn constant_value(
        &self,
        expr: &'a Expr,
        schema: &Schema,
    ) -> Option<Option<TermValue>> {
        if let Expr::Constant(term) = expr {
            return TermValue::parse(self.symbols.text(*term)).ok().map(Some);
        }
        if !expr.variables().iter().all(|&var| schema.constant(var).is_some()) || !expr.is_plain() {
            return None;
        }
        let row = Vec::from_iter(schema.columns.iter().map(|it| it.constant.unwrap_or(UNBOUND)));
        let (mut evaluator, mut held) =
            (self.compile(&[expr], schema).ok()?, self.cx.session.budget.hold());
        evaluator.values(&IdTable::of_row(&row), &mut held).ok()?.pop()
    }

    /// The id that `BIND` gives `var` in every row, if there is one, and whether it is an IRI's.
    pub(super) fn constant_id(
        &self,
        var: Var,
        expr: &'a Expr,
        schema: &Schema,
    ) -> Result<Option<(Id, bool)>> {
        let Some(Some(value)) = self.optimise.then(|| self.constant_value(expr, schema)).flatten()
        else {
            return Ok(None);
        };
        let id = self.cx.intern(&[Some(&value)], self.inventory.is_shared(var))?[0];
        Ok(Some((id, matches!(value, TermValue::Iri(_)))))
    }

    /// Gives `var` the same value in every row. Where it has one already, the two must agree.
    pub(super) fn constant(&self, var: Var, id: Id, resource: bool, draft: &mut PlanDraft<'a>) {
        self.note(|| format!("set {} to {}", self.symbols.label(var), self.term_label(id)));
        draft.add(exec::append(id));
        let column =
            Column { resource, constant: Some(id), is_narrowed: true, ..Column::of(None, true) };
        if draft.schema.has(var) {
            draft.schema.columns.push(Column::of(None, true));
            self.copy(draft.schema.width() - 1, var, draft);
        } else {
            draft.schema.columns.push(Column { var: Some(var), ..column });
        }
    }

    /// A term as a plan shows it.
    pub(super) fn term_label(&self, id: Id) -> String {
        let (mut text, named) = (Vec::new(), self.inventory.constant(id));
        match named {
            Some(constant) => text.extend(self.symbols.text(constant)),
            None => self.cx.write_term(id, &mut text),
        }
        String::from_utf8_lossy(&text).into()
    }

    pub(super) fn bind(&self, var: Var, expr: &'a Expr, draft: &mut PlanDraft<'a>) -> Result<()> {
        if let Some((id, is_iri)) = self.constant_id(var, expr, &draft.schema)? {
            self.constant(var, id, is_iri, draft);
            return Ok(());
        }
        if !expr.is_plain() {
            self.ensure_graph(draft)?;
        }
        let shared = self.inventory.is_shared(var);
        if let Expr::Var(source) = *expr
            && let Some(column) = draft.schema.column(source)
            && (self.inventory.is_shared(source) || !shared)
        {
            self.copy(column, var, draft);
            return Ok(());
        }
        let mut names_nodes = false;
        expr.visit(&mut |inner| names_nodes |= matches!(inner, Expr::Call(Function::BNode, _)));
        if names_nodes && draft.schema.solution.is_none() {
            draft.add(exec::number(self.cx));
            draft.schema.solution = Some(draft.schema.push(None, true));
        }
        let inner = self.under(|| format!("compute {}", self.symbols.label(var)));
        draft.add(exec::bind(self.cx, inner.compile(&[expr], &draft.schema)?, shared));
        match draft.schema.column(var) {
            Some(_) => self.copy(draft.schema.push(None, false), var, draft),
            None => draft.schema.include(var, false),
        }
        Ok(())
    }

    /// Gives `var` the values of a column. Where it has one already, the two must agree.
    pub(super) fn copy(&self, from: usize, var: Var, draft: &mut PlanDraft<'a>) {
        draft.add(match draft.schema.column(var) {
            Some(into) => exec::unify(from, into),
            None => exec::project((0..draft.schema.width()).chain([from]).map(Some).collect()),
        });
        draft.schema.include(var, draft.schema.columns[from].certain);
    }
}

impl<'a> Compiler<'_, 'a> {
    fn op(&mut self, expr: &'a Expr) -> Result<Op> {
        self.in_leaf_if_possible(&[expr], |compiler| compiler.translate(expr))
    }

    fn list(&mut self, exprs: impl IntoIterator<Item = &'a Expr>) -> Result<Vec<Op>> {
        exprs.into_iter().map(|expr| self.op(expr)).collect()
    }

    /// Builds an operation that depends on `exprs` alone.
    fn in_leaf_if_possible(
        &mut self,
        exprs: &[&Expr],
        build: impl FnOnce(&mut Self) -> Result<Op>,
    ) -> Result<Op> {
        let Some(column) = (!self.in_leaf).then(|| self.sole_column(exprs)).flatten() else {
            return build(self);
        };
        self.in_leaf = true;
        let op = build(self)?;
        self.in_leaf = false;
        let is_same = |leaf: &Leaf| {
            leaf.column == column && matches!((&leaf.op, &op), (Op::Argument, Op::Argument))
        };
        Ok(Op::Leaf(self.leaves.iter().position(is_same).unwrap_or_else(|| {
            self.leaves.push(Leaf { column, op });
            self.leaves.len() - 1
        })))
    }

    /// The column whose value alone decides `exprs`, unless its id is enough.
    fn sole_column(&self, exprs: &[&Expr]) -> Option<usize> {
        if exprs.iter().all(|expr| self.needs_only_ids(expr))
            || exprs.iter().any(|expr| expr.has_pattern() || expr.is_volatile())
        {
            return None;
        }
        let vars = exprs.iter().flat_map(|expr| expr.variables());
        let mut columns = vars.filter_map(|var| self.schema.column(var));
        columns.next().filter(|&first| columns.all(|column| column == first))
    }

    fn needs_only_ids(&self, expr: &Expr) -> bool {
        match expr {
            Expr::Bound(_) => true,
            Expr::Not(inner) => self.needs_only_ids(inner),
            Expr::And(list) | Expr::Or(list) => list.iter().all(|inner| self.needs_only_ids(inner)),
            _ => self.by_id(expr).is_some(),
        }
    }

    /// An equality that ids can decide.
    fn by_id(&self, expr: &Expr) -> Option<Op> {
        let Planner { inventory, symbols, optimise, .. } = self.planner;
        let column =
            |var| self.schema.column(var).filter(|_| *optimise && inventory.is_shared(var));
        let by_term = matches!(expr, Expr::Call(Function::SameTerm, _));
        let op = if let Some((var, constants)) = expr.membership() {
            let exact = |constant| by_term || symbols.text(constant).starts_with(b"<");
            let ids = constants.map(|constant| exact(constant).then(|| inventory.id(constant)));
            Op::Among(column(var)?, ids.collect::<Option<_>>()?)
        } else {
            let &[Expr::Var(a), Expr::Var(b)] = expr.compared()? else { return None };
            let exact = by_term || self.schema.is_resource(a) || self.schema.is_resource(b);
            exact.then_some(Op::Same(column(a)?, column(b)?))?
        };
        Some(if let Expr::Compare(Comparison::NotEqual, _) = expr {
            Op::Not(Box::new(op))
        } else {
            op
        })
    }

    fn translate(&mut self, expr: &'a Expr) -> Result<Op> {
        if let Some(op) = (!self.in_leaf).then(|| self.by_id(expr)).flatten() {
            return Ok(op);
        }
        let constant = |truth| Op::Constant(TermValue::Boolean(truth));
        Ok(match expr {
            Expr::Var(var) if self.schema.has(*var) => Op::Argument,
            Expr::Var(_) => Op::Error,
            Expr::Constant(term) => {
                Op::Constant(TermValue::parse(self.planner.symbols.text(*term))?)
            }
            Expr::Bound(var) => match self.schema.column(*var) {
                None => constant(false),
                Some(_) if self.in_leaf => {
                    let bound = Op::Call(Function::SameTerm, vec![Op::Argument, Op::Argument]);
                    Op::Coalesce(vec![bound, constant(false)])
                }
                Some(column) => Op::Bound(column),
            },
            Expr::Or(list) => Op::Logical(true, self.list(list)?),
            Expr::And(list) => Op::Logical(false, self.list(list)?),
            Expr::Not(inner) => Op::Not(Box::new(self.op(inner)?)),
            Expr::Compare(comparison, pair) => {
                Op::Compare(*comparison, Box::new([self.op(&pair[0])?, self.op(&pair[1])?]))
            }
            Expr::In(wanted, list) => {
                let (wanted, list) = (Box::new(self.op(wanted)?), self.list(list)?);
                let lookup = (list.len() >= HASHED_LIST).then(|| Lookup::new(&list)).flatten();
                Op::In(wanted, list, lookup)
            }
            Expr::Arithmetic(first, rest) => {
                let first = Box::new(self.op(first)?);
                let rest = rest.iter().map(|(operator, inner)| Ok((*operator, self.op(inner)?)));
                Op::Arithmetic(first, rest.collect::<Result<_>>()?)
            }
            Expr::If(parts) => {
                Op::If(Box::new([self.op(&parts[0])?, self.op(&parts[1])?, self.op(&parts[2])?]))
            }
            Expr::Coalesce(list) => Op::Coalesce(self.list(list)?),
            Expr::Exists(group) => {
                self.patterns.push(self.planner.exists(group, self.schema)?);
                Op::Exists(self.patterns.len() - 1)
            }
            Expr::Call(Function::Named(name), arguments) => {
                match (cast_of(self.planner.symbols, *name), &arguments[..]) {
                    (Some(datatype), [only]) => Op::Cast(datatype, Box::new(self.op(only)?)),
                    _ => Op::Error,
                }
            }
            Expr::Call(function, arguments) => Op::Call(*function, self.list(arguments)?),
        })
    }
}
