//! One pass over a whole request: how its variables are used, and the ids of its constants.

use super::{Strategy, Task};
use crate::rdf::algebra::{
    Aggregate, Constant, Element, Expr, Fold, Form, Group, Node, Select, Symbols, Values, Var,
};
use crate::rdf::exec::Context;
use crate::rdf::layout::Id;
use crate::rdf::value::Datatype;
use crate::rdf::{Error, Result};

#[derive(Clone, Copy, Default)]
struct Usage {
    mentions: u32,
    assignments: u32,
    /// Whether its values are matched with those of the store.
    matched: bool,
}

#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Role {
    /// Only its value is needed.
    Operand,
    Node,
    Predicate,
}

pub struct Inventory {
    usage: Vec<Usage>,
    /// The id of each constant that is matched, stored or not.
    ids: Vec<Id>,
    /// Whether the pattern is more than triples.
    pub is_compound: bool,
}

struct Collector<'a> {
    symbols: &'a Symbols,
    optimise: bool,
    usage: Vec<Usage>,
    roles: Vec<Role>,
    refusal: Option<Error>,
}

impl Inventory {
    pub fn new(cx: &Context<'_>, task: Task<'_>) -> Result<Inventory> {
        let (symbols, select) = (&task.request.symbols, &task.request.select);
        let optimise = task.strategy != Strategy::Literal;
        let usage = Usage { matched: !optimise, ..Usage::default() };
        let (usage, roles) =
            (vec![usage; symbols.variables()], vec![Role::Operand; symbols.constants()]);
        let mut collector = Collector { symbols, optimise, usage, roles, refusal: None };
        collector.select(select);
        if let Form::Describe(_) = task.form {
            select.projection.iter().for_each(|&var| collector.usage[var].matched = true);
        }
        let Collector { usage, roles, refusal, .. } = collector;
        refusal.map_or(Ok(()), Err)?;
        let matched = || (0..roles.len()).filter(|&constant| roles[constant] != Role::Operand);
        let terms: Vec<_> =
            matched().map(|c| (symbols.text(c), roles[c] == Role::Predicate)).collect();
        let stored = cx.session.catalog.ids(&cx.session.reader, &terms)?;
        let mut ids = vec![0; roles.len()];
        for (constant, id) in matched().zip(stored) {
            ids[constant] = id.map_or_else(|| cx.absent(symbols.text(constant)), Ok)?;
        }
        let is_plain = matches!(select.pattern.elements[..], [Element::Triples(_)]);
        Ok(Inventory { usage, ids, is_compound: !is_plain || !select.pattern.filters.is_empty() })
    }

    pub fn id(&self, constant: Constant) -> Id {
        debug_assert_ne!(self.ids[constant], 0, "the constant is not in the inventory");
        self.ids[constant]
    }

    /// The id of a constant, if it has been looked up.
    pub fn known_id(&self, constant: Constant) -> Option<Id> {
        Some(self.ids[constant]).filter(|&id| id != 0)
    }

    /// How many places in the request name the variable.
    pub fn mentions(&self, var: Var) -> u32 {
        self.usage[var].mentions
    }

    /// The constants of patterns whose id this is.
    pub fn constant(&self, id: Id) -> Option<Constant> {
        self.ids.iter().position(|&known| known == id)
    }

    /// Whether nothing but its one place in a pattern names the variable.
    pub fn is_unused(&self, var: Var) -> bool {
        self.usage[var].mentions == 1
    }

    /// Whether the variable's ids are compared with other columns, so that a computed term must
    /// have its stored id. Otherwise they need only agree among themselves.
    pub fn is_shared(&self, var: Var) -> bool {
        self.usage[var].matched || self.usage[var].assignments > 1
    }
}

/// The type that a function casts to.
pub fn cast_of(symbols: &Symbols, name: Constant) -> Option<Datatype> {
    Datatype::of(str::from_utf8(symbols.text(name)).ok()?.trim_matches(['<', '>']))
}

/// Whether it gives the same as `COUNT(*)`.
pub fn counts_rows(aggregate: &Aggregate, select: &Select) -> bool {
    let certain = |var| select.pattern.scope().certain.contains(&var);
    aggregate.fold == Fold::Count && !aggregate.distinct && aggregate.argument.is_none_or(certain)
}

impl Collector<'_> {
    fn mention(&mut self, var: Var) {
        self.usage[var].mentions += 1;
    }

    fn assign(&mut self, var: Var) {
        self.mention(var);
        self.usage[var].assignments += 1;
    }

    fn node(&mut self, node: Node, role: Role) {
        match node {
            Node::Var(var) => {
                self.mention(var);
                self.usage[var].matched = true;
            }
            Node::Constant(constant) if self.roles[constant] < role => self.roles[constant] = role,
            Node::Constant(_) => {}
        }
    }

    fn select(&mut self, select: &Select) {
        self.group(&select.pattern);
        select.expressions().for_each(|expr| self.expression(expr));
        select.computed.iter().for_each(|(var, _)| self.assign(*var));
        select.values.iter().for_each(|values| self.values(values));
        let ordered = select.order.iter().map(|key| &key.var);
        select.projection.iter().chain(ordered).for_each(|&var| self.mention(var));
        // A variable that nothing here binds still gets a column, which a join may later fill.
        let keys = select.grouping.iter().flat_map(|grouping| &grouping.keys);
        for &var in select.projection.iter().chain(keys).filter(|&&var| !select.may_bind(var)) {
            self.usage[var].assignments += 1;
        }
        let Some(grouping) = &select.grouping else { return };
        grouping.computed.iter().for_each(|(var, _)| self.assign(*var));
        grouping.keys.iter().for_each(|&var| self.mention(var));
        for aggregate in &grouping.aggregates {
            self.assign(aggregate.result);
            // Its ids are never the store's, unless it samples the variable that it replaces.
            self.usage[aggregate.result].matched &= aggregate.argument == Some(aggregate.result);
            match aggregate.argument {
                _ if self.optimise && counts_rows(aggregate, select) => {}
                Some(var) => self.mention(var),
                None => select.pattern.scope().possible.iter().for_each(|&var| self.mention(var)),
            }
        }
    }

    fn values(&mut self, values: &Values) {
        let constants = values.cells.iter().flatten().map(|&constant| Node::Constant(constant));
        let nodes = values.vars.iter().map(|&var| Node::Var(var)).chain(constants);
        nodes.for_each(|node| self.node(node, Role::Node));
    }

    fn group(&mut self, group: &Group) {
        group.filters.iter().for_each(|filter| self.expression(filter));
        for element in &group.elements {
            match element {
                Element::Triples(triples) => {
                    let roles = [Role::Node, Role::Predicate, Role::Node].into_iter().cycle();
                    triples
                        .iter()
                        .flatten()
                        .zip(roles)
                        .for_each(|(&node, role)| self.node(node, role));
                }
                Element::Closure(path) => {
                    let ends = path.ends.into_iter().chain(path.step_ends.map(Node::Var));
                    ends.for_each(|node| self.node(node, Role::Node));
                    self.group(&path.step);
                }
                Element::Values(values) => self.values(values),
                Element::Union(branches) => branches.iter().for_each(|branch| self.group(branch)),
                Element::Graph(name, inner) => {
                    self.node(*name, Role::Node);
                    self.group(inner);
                }
                Element::Select(select) => self.select(select),
                Element::Service { silent: true, .. } => {}
                Element::Service { name, .. } => {
                    let name = self.symbols.describe(*name);
                    let why = format!(
                        "SERVICE {name} is refused: this database never calls other endpoints"
                    );
                    self.refusal.get_or_insert(Error::Refused(why));
                }
                Element::Optional(inner) | Element::Minus(inner) | Element::Lateral(inner) => {
                    self.group(inner);
                }
                Element::Bind(var, expr) => {
                    self.assign(*var);
                    self.expression(expr);
                }
            }
        }
    }

    fn expression(&mut self, expr: &Expr) {
        expr.visit(&mut |expr| {
            // A constant that a variable is tested against may be matched by its id.
            if let Some((_, constants)) = expr.membership() {
                constants.for_each(|constant| self.node(Node::Constant(constant), Role::Node));
            }
            match expr {
                Expr::Var(var) | Expr::Bound(var) => self.mention(*var),
                Expr::Exists(group) => self.group(group),
                _ => {}
            }
        });
    }
}
