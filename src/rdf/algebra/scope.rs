//! Which variables a pattern binds and reads. The planner's reorderings rest on this.

use std::collections::BTreeSet;

use super::{Element, Expr, Group, Node, Select, Var};

pub type VarSet = BTreeSet<Var>;

#[derive(Clone, Debug, Default)]
pub struct Scope {
    /// Bound in every solution.
    pub certain: VarSet,
    /// Bound in some: what the standard calls in scope.
    pub possible: VarSet,
    /// Bound or read anywhere inside, but for what a subquery keeps to itself.
    pub mentioned: VarSet,
    /// Read by an element at a point where they may be unbound. Giving one of these a value
    /// beforehand is not the same as joining with it afterwards.
    pub sensitive: VarSet,
    /// The same for the group's own filters.
    pub sensitive_to_filters: VarSet,
    /// Whether two evaluations may differ.
    pub volatile: bool,
}

impl Scope {
    pub fn binding(vars: impl Iterator<Item = Var>) -> Scope {
        let certain: VarSet = vars.collect();
        Scope { possible: certain.clone(), mentioned: certain.clone(), certain, ..Scope::default() }
    }

    fn include(&mut self, other: &Scope) {
        self.possible.extend(&other.possible);
        self.mentioned.extend(&other.mentioned);
        self.volatile |= other.volatile;
    }
}

impl Group {
    /// Call it only once the group is complete.
    pub fn scope(&self) -> &Scope {
        self.scope.get_or_init(|| {
            let mut scope = Scope::default();
            for element in &self.elements {
                let inner = element.scope();
                if !element.is_join() {
                    scope.sensitive.extend(inner.mentioned.difference(&scope.certain));
                }
                scope.include(&inner);
                scope.certain.extend(inner.certain);
            }
            for filter in &self.filters {
                let vars = filter.variables();
                scope
                    .sensitive_to_filters
                    .extend(vars.iter().filter(|v| !scope.certain.contains(v)));
                scope.mentioned.extend(vars);
                scope.volatile |= filter.is_volatile();
            }
            scope
        })
    }
}

impl Element {
    /// What the element adds to its group. The two sensitive sets are left empty.
    pub fn scope(&self) -> Scope {
        let mut scope = Scope::default();
        match self {
            Element::Triples(triples) => {
                scope = Scope::binding(triples.iter().flatten().filter_map(|node| node.var()));
            }
            Element::Closure(path) => {
                scope = Scope::binding(path.ends.into_iter().filter_map(Node::var))
            }
            Element::Values(values) => {
                scope = Scope::binding(values.vars.iter().copied());
                for (cell, _) in values.cells.iter().enumerate().filter(|cell| cell.1.is_none()) {
                    scope.certain.remove(&values.vars[cell % values.vars.len()]);
                }
            }
            Element::Union(branches) => {
                scope.certain = branches[0].scope().certain.clone();
                for branch in branches {
                    scope.include(branch.scope());
                    scope.certain.retain(|var| branch.scope().certain.contains(var));
                }
            }
            Element::Graph(name, group) => {
                scope = Scope::binding(name.var().into_iter());
                scope.include(group.scope());
                scope.certain.extend(&group.scope().certain);
            }
            Element::Select(select) => {
                scope = Scope::binding(select.projection.iter().copied());
                scope.certain.retain(|&var| select.passes_through(var));
                scope.volatile = select.is_volatile();
            }
            Element::Optional(group) | Element::Service { group, .. } => {
                scope.include(group.scope())
            }
            Element::Lateral(group) => {
                scope.include(group.scope());
                scope.certain = group.scope().certain.clone();
            }
            Element::Minus(group) => {
                scope.include(group.scope());
                scope.possible.clear();
            }
            Element::Bind(var, expr) => {
                scope.possible.insert(*var);
                scope.mentioned.extend(expr.variables().into_iter().chain([*var]));
                scope.volatile = expr.is_volatile();
            }
        }
        scope
    }
}

impl Select {
    /// Whether the pattern always binds `var`, and grouping keeps its value.
    pub fn passes_through(&self, var: Var) -> bool {
        self.pattern.scope().certain.contains(&var)
            && self.grouping.as_ref().is_none_or(|grouping| grouping.keys.contains(&var))
    }

    /// Whether its pattern or one of its expressions can give `var` a value.
    pub fn may_bind(&self, var: Var) -> bool {
        let grouped = self.grouping.iter().flat_map(|grouping| &grouping.computed);
        self.pattern.elements.iter().any(|element| match element {
            // This spares the commonest queries from working out their scope.
            Element::Triples(triples) => triples.as_flattened().contains(&Node::Var(var)),
            _ => self.pattern.scope().possible.contains(&var),
        }) || grouped.chain(&self.computed).any(|computed| computed.0 == var)
    }

    /// Every expression outside the pattern.
    pub fn expressions(&self) -> impl Iterator<Item = &Expr> {
        let grouped = self.grouping.iter().flat_map(|grouping| &grouping.computed);
        grouped.chain(&self.computed).map(|(_, expr)| expr).chain(&self.having)
    }

    pub fn is_volatile(&self) -> bool {
        self.pattern.scope().volatile || self.expressions().any(Expr::is_volatile)
    }
}
