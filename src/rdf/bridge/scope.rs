//! What can be known of a pattern's variables without running it.

use std::collections::BTreeSet;

use oxrdf::Variable;
use spargebra::algebra::{Expression, GraphPattern};
use spargebra::term::{NamedNodePattern, TriplePattern};

use super::walk;

pub type Variables = BTreeSet<Variable>;

/// The variables that some solution may bind.
pub fn possible(pattern: &GraphPattern) -> Variables {
    let mut variables = Variables::new();
    pattern.on_in_scope_variable(|variable| {
        if !variables.contains(variable) {
            variables.insert(variable.clone());
        }
    });
    variables
}

/// Variables that every solution binds.
pub fn certain(pattern: &GraphPattern) -> Variables {
    use GraphPattern::*;
    match pattern {
        Bgp { .. } | Path { .. } => possible(pattern),
        Join { left, right } | Lateral { left, right } => {
            let mut both = certain(left);
            both.extend(certain(right));
            both
        }
        Union { left, right } => &certain(left) & &certain(right),
        Graph { name, inner } => {
            let mut variables = certain(inner);
            if let NamedNodePattern::Variable(name) = name {
                variables.insert(name.clone());
            }
            variables
        }
        Extend { inner, variable, expression } => {
            let mut variables = certain(inner);
            match expression {
                Expression::NamedNode(_) | Expression::Literal(_) => {
                    variables.insert(variable.clone())
                }
                _ => false,
            };
            variables
        }
        Values { variables, bindings } => {
            let full = |&(column, _): &(usize, _)| bindings.iter().all(|row| row[column].is_some());
            variables
                .iter()
                .enumerate()
                .filter(full)
                .map(|(_, variable)| variable.clone())
                .collect()
        }
        Project { inner, variables } | Group { inner, variables, .. } => {
            let inner = certain(inner);
            variables.iter().filter(|variable| inner.contains(variable)).cloned().collect()
        }
        LeftJoin { left: inner, .. }
        | Minus { left: inner, .. }
        | Filter { inner, .. }
        | OrderBy { inner, .. }
        | Distinct { inner }
        | Reduced { inner }
        | Slice { inner, .. } => certain(inner),
        Service { .. } => Variables::new(),
    }
}

/// Whether running `pattern` with the `outer` variables already bound equals running it alone
/// and joining: no part of it may notice a variable that it would not have bound itself.
pub fn takes_bindings(pattern: &mut GraphPattern, outer: &Variables) -> bool {
    use GraphPattern::*;
    let own = match pattern {
        Bgp { .. } | Path { .. } | Values { .. } => return true,
        Join { left, right } | Union { left, right } => {
            return takes_bindings(left, outer) && takes_bindings(right, outer);
        }
        Graph { inner, .. } => return takes_bindings(inner, outer),
        Extend { variable, .. } if outer.contains(variable) => return false,
        Filter { inner, .. } | Extend { inner, .. } | LeftJoin { left: inner, .. } => {
            certain(inner)
        }
        _ => return false,
    };
    let mut blind = true;
    let mut notice =
        |variable: &Variable, _| blind &= own.contains(variable) || !outer.contains(variable);
    let (mut patterns, expressions) = walk::parts(pattern);
    expressions
        .into_iter()
        .for_each(|expression| walk::expression_variables(expression, &mut notice));
    patterns.iter_mut().skip(1).for_each(|optional| walk::pattern_variables(optional, &mut notice));
    blind && patterns.into_iter().all(|inner| takes_bindings(inner, outer))
}

/// Triple patterns that every solution matches in the active graph.
pub fn required(pattern: &GraphPattern) -> Option<&[TriplePattern]> {
    use GraphPattern::*;
    match pattern {
        Bgp { patterns } if !patterns.is_empty() => Some(patterns),
        Join { left, right } => required(left).or_else(|| required(right)),
        LeftJoin { left: inner, .. }
        | Minus { left: inner, .. }
        | Filter { inner, .. }
        | Extend { inner, .. } => required(inner),
        _ => None,
    }
}
