//! Rewriting expressions, so that terms keep their spelling and strings their bounds.

use std::mem;

use oxrdf::{Literal, Term, Variable};
use spargebra::algebra::{
    AggregateExpression, AggregateFunction, Expression, Function, GraphPattern,
};

use super::functions::{self, iri};
use super::walk;

fn call(name: &str, arguments: Vec<Expression>) -> Expression {
    Expression::FunctionCall(Function::Custom(iri(name)), arguments)
}

/// Makes `expression` the first argument of a function.
pub fn wrap(expression: &mut Expression, name: &str, second: Option<Expression>) {
    let first = mem::replace(expression, Expression::Coalesce(Vec::new()));
    *expression = call(name, std::iter::once(first).chain(second).collect());
}

/// Makes a literal that `expression` only passes along arrive verbatim.
pub fn verbatim(expression: &mut Expression) {
    match expression {
        Expression::Variable(_) => {
            let variable =
                Expression::Coalesce(vec![expression.clone(), iri(functions::UNBOUND).into()]);
            *expression =
                call(functions::VERBATIM, vec![call(functions::START, Vec::new()), variable]);
        }
        Expression::Literal(literal) => {
            if let Term::Literal(wrapped) = functions::verbatim(literal.clone().into()) {
                *literal = wrapped;
            }
        }
        Expression::If(_, then, otherwise) => {
            [then, otherwise].into_iter().for_each(|branch| verbatim(branch))
        }
        Expression::Coalesce(items) => items.iter_mut().for_each(verbatim),
        Expression::FunctionCall(function @ Function::StrDt, _) => {
            *function = Function::Custom(iri(functions::STRDT))
        }
        _ => {}
    }
}

/// Rewrites one call, whose arguments have been rewritten.
pub fn function(function: &mut Function, arguments: &mut [Expression]) {
    let fits = |text, copies: usize| {
        wrap(text, functions::FITS, Some(Literal::from(copies.to_string()).into()))
    };
    let count = arguments.len();
    match (&*function, arguments) {
        (Function::Str, [term]) => verbatim(term),
        (Function::Datatype, [term]) => {
            verbatim(term);
            *function = Function::Custom(iri(functions::DATATYPE));
        }
        (Function::Concat, [first, ..]) => fits(first, count),
        (Function::Replace, [text, _, replacement, ..]) => {
            fits(text, 1);
            fits(replacement, 0);
        }
        _ => {}
    }
}

pub fn aggregate(aggregate: &mut AggregateExpression) {
    let AggregateExpression::FunctionCall { name, expr, .. } = aggregate else { return };
    match name {
        AggregateFunction::Min => *name = AggregateFunction::Custom(iri(functions::MIN)),
        AggregateFunction::Max => *name = AggregateFunction::Custom(iri(functions::MAX)),
        AggregateFunction::Sample => {}
        AggregateFunction::GroupConcat { .. } => return wrap(expr, functions::KEEP, None),
        _ => return,
    }
    verbatim(expr);
}

/// `GROUP_CONCAT` gives a plain string, but `spareval` keeps a language tag that all its parts share.
pub fn untag_concatenations(group: &mut GraphPattern) {
    let GraphPattern::Group { aggregates, .. } = group else { return };
    let mut renamed = Vec::new();
    for (variable, aggregate) in aggregates {
        if let AggregateExpression::FunctionCall {
            name: AggregateFunction::GroupConcat { .. },
            ..
        } = aggregate
        {
            let tagged = Variable::new_unchecked(format!("{} tagged", variable.as_str()));
            renamed.push((std::mem::replace(variable, tagged.clone()), tagged));
        }
    }
    for (variable, tagged) in renamed {
        let expression = Expression::FunctionCall(Function::Str, vec![tagged.into()]);
        *group =
            GraphPattern::Extend { inner: Box::new(std::mem::take(group)), variable, expression };
    }
}

/// Makes each `BNODE(label)` depend on `solution`, and says whether there was one. By itself
/// `spareval` takes the label for the node, the same in every solution and every update.
pub fn scope_blank_nodes(expression: &mut Expression, solution: &Variable) -> bool {
    let mut found = false;
    for operand in walk::operands(expression) {
        found |= scope_blank_nodes(operand, solution);
    }
    if let Expression::FunctionCall(function @ Function::BNode, arguments) = expression
        && arguments.len() == 1
    {
        *function = Function::Custom(iri(functions::BNODE));
        arguments.push(solution.clone().into());
        found = true;
    }
    found
}
