//! Walking the algebra. The walks borrow mutably so that one set serves readers and rewriters.

use oxrdf::Variable;
use spargebra::algebra::{
    AggregateExpression, Expression, GraphPattern, OrderExpression, PropertyPathExpression as Path,
};
use spargebra::term::{NamedNodePattern, TermPattern};

/// The patterns and the expressions directly inside a pattern.
pub fn parts(pattern: &mut GraphPattern) -> (Vec<&mut GraphPattern>, Vec<&mut Expression>) {
    use GraphPattern::*;
    match pattern {
        Bgp { .. } | Path { .. } | Values { .. } => (vec![], vec![]),
        Join { left, right }
        | Lateral { left, right }
        | Union { left, right }
        | Minus { left, right } => (vec![left, right], vec![]),
        LeftJoin { left, right, expression } => {
            (vec![left, right], expression.iter_mut().collect())
        }
        Filter { inner, expr: expression } | Extend { inner, expression, .. } => {
            (vec![inner], vec![expression])
        }
        Graph { inner, .. }
        | Project { inner, .. }
        | Distinct { inner }
        | Reduced { inner }
        | Slice { inner, .. }
        | Service { inner, .. } => (vec![inner], vec![]),
        OrderBy { inner, expression } => {
            let keys = expression
                .iter_mut()
                .map(|(OrderExpression::Asc(key) | OrderExpression::Desc(key))| key);
            (vec![inner], keys.collect())
        }
        Group { inner, aggregates, .. } => {
            let arguments = aggregates.iter_mut().filter_map(|(_, aggregate)| match aggregate {
                AggregateExpression::FunctionCall { expr, .. } => Some(expr),
                AggregateExpression::CountSolutions { .. } => None,
            });
            (vec![inner], arguments.collect())
        }
    }
}

/// The expressions directly inside an expression. The pattern of `EXISTS` is the caller's to visit.
pub fn operands(expression: &mut Expression) -> Vec<&mut Expression> {
    use Expression::*;
    match expression {
        NamedNode(_) | Literal(_) | Variable(_) | Bound(_) | Exists(_) => vec![],
        Or(a, b)
        | And(a, b)
        | Equal(a, b)
        | SameTerm(a, b)
        | Greater(a, b)
        | GreaterOrEqual(a, b)
        | Less(a, b)
        | LessOrEqual(a, b)
        | Add(a, b)
        | Subtract(a, b)
        | Multiply(a, b)
        | Divide(a, b) => vec![a, b],
        UnaryPlus(a) | UnaryMinus(a) | Not(a) => vec![a],
        If(a, b, c) => vec![a, b, c],
        In(a, items) => std::iter::once(&mut **a).chain(items).collect(),
        Coalesce(items) | FunctionCall(_, items) => items.iter_mut().collect(),
    }
}

/// Takes each mention of a variable, with whether an expression reads its term there.
pub type Mention<'a> = &'a mut dyn FnMut(&Variable, bool);

pub fn pattern_variables(pattern: &mut GraphPattern, each: Mention<'_>) {
    let mut term = |term: &TermPattern| {
        if let TermPattern::Variable(variable) = term {
            each(variable, false);
        }
    };
    match pattern {
        GraphPattern::Bgp { patterns } => {
            for triple in patterns {
                if let NamedNodePattern::Variable(predicate) = &triple.predicate {
                    term(&predicate.clone().into());
                }
                term(&triple.subject);
                term(&triple.object);
            }
        }
        GraphPattern::Path { subject, object, .. } => {
            [&*subject, object].into_iter().for_each(term)
        }
        GraphPattern::Graph { name: NamedNodePattern::Variable(variable), .. }
        | GraphPattern::Extend { variable, .. } => each(variable, false),
        GraphPattern::Values { variables, .. }
        | GraphPattern::Project { variables, .. }
        | GraphPattern::Group { variables, .. } => {
            variables.iter().for_each(|variable| each(variable, false))
        }
        _ => {}
    }
    let (patterns, expressions) = parts(pattern);
    patterns.into_iter().for_each(|inner| pattern_variables(inner, each));
    expressions.into_iter().for_each(|inner| expression_variables(inner, each));
}

pub fn expression_variables(expression: &mut Expression, each: Mention<'_>) {
    match expression {
        Expression::Variable(variable) => each(variable, true),
        Expression::Bound(variable) => each(variable, false),
        Expression::Exists(pattern) => pattern_variables(pattern, each),
        _ => operands(expression).into_iter().for_each(|inner| expression_variables(inner, each)),
    }
}

pub fn depth(pattern: &mut GraphPattern) -> usize {
    fn of_expression(expression: &mut Expression) -> usize {
        match expression {
            Expression::Exists(pattern) => 1 + depth(pattern),
            _ => 1 + operands(expression).into_iter().map(of_expression).max().unwrap_or(0),
        }
    }
    fn of_path(path: &Path) -> usize {
        1 + match path {
            Path::Sequence(a, b) | Path::Alternative(a, b) => of_path(a).max(of_path(b)),
            Path::Reverse(a) | Path::ZeroOrMore(a) | Path::OneOrMore(a) | Path::ZeroOrOne(a) => {
                of_path(a)
            }
            Path::NamedNode(_) | Path::NegatedPropertySet(_) => 0,
        }
    }
    if let GraphPattern::Path { path, .. } = pattern {
        return of_path(path);
    }
    let (patterns, expressions) = parts(pattern);
    let depths = patterns.into_iter().map(depth).chain(expressions.into_iter().map(of_expression));
    1 + depths.max().unwrap_or(0)
}

/// Joins items, in order, into a tree of logarithmic depth.
pub fn balanced<T>(mut items: Vec<T>, join: impl Fn(Box<T>, Box<T>) -> T) -> Option<T> {
    while items.len() > 1 {
        let mut rest = std::mem::take(&mut items).into_iter();
        while let Some(left) = rest.next() {
            items.push(match rest.next() {
                Some(right) => join(Box::new(left), Box::new(right)),
                None => left,
            });
        }
    }
    items.pop()
}
