//! Making a parsed pattern safe for everything that recurses over it afterwards.
//!
//! Long chains of `UNION`, `||`, `&&` and `|` are balanced, blank nodes become variables, and a
//! pattern that is still too deep or too large is refused.

use std::mem;

use oxrdf::Variable;
use spargebra::algebra::{Expression, GraphPattern, PropertyPathExpression as Path};
use spargebra::term::TermPattern;

use super::limits::{MAX_BGP_PATTERNS, MAX_QUERY_DEPTH, over};
use crate::rdf::Result;
use crate::rdf::bridge::walk;

/// `IN` repeats its left side for each item, so nested ones grow exponentially.
const MAX_EXPRESSION_NODES: usize = 1_000_000;

fn deeper(depth: usize) -> Result<usize> {
    // The slack is for the projection and the modifiers around a query's own levels.
    if depth > MAX_QUERY_DEPTH + 8 {
        return Err(over("nested or chained operations", MAX_QUERY_DEPTH));
    }
    Ok(depth + 1)
}

/// Tidies the operands of a chain of one operator, however it is bracketed, and balances it.
macro_rules! balance {
    (
        $tree:ident, $filler:expr, $split:pat => ($left:ident, $right:ident),
        $join:expr, $tidy:ident, $depth:expr
    ) => {{
        let (mut items, mut pending) = (Vec::new(), vec![mem::replace($tree, $filler)]);
        while let Some(next) = pending.pop() {
            match next {
                $split => pending.extend([*$right, *$left]),
                item => items.push(item),
            }
        }
        let depth = $depth + items.len().ilog2() as usize;
        let mut nodes = 0;
        for item in &mut items {
            nodes = counted(nodes + $tidy(item, depth)?)?;
        }
        *$tree = walk::balanced(items, $join).unwrap_or($filler);
        return Ok(nodes);
    }};
}

/// Returns the number of nodes that evaluation will build.
pub fn pattern(node: &mut GraphPattern, depth: usize) -> Result<usize> {
    let depth = deeper(depth)?;
    match node {
        GraphPattern::Union { .. } => balance!(
            node, GraphPattern::Bgp { patterns: Vec::new() }, GraphPattern::Union { left, right } => (left, right),
            |left, right| GraphPattern::Union { left, right }, pattern, depth
        ),
        GraphPattern::Bgp { patterns } => {
            if patterns.len() > MAX_BGP_PATTERNS {
                return Err(over("triple patterns in one group", MAX_BGP_PATTERNS));
            }
            patterns.iter_mut().flat_map(|p| [&mut p.subject, &mut p.object]).for_each(name_blank);
        }
        GraphPattern::Path { subject, path: inner, object } => {
            [subject, object].into_iter().for_each(name_blank);
            path(inner, depth)?;
        }
        _ => {}
    }
    // The optimiser visits the inside of a group twice.
    let visits = if matches!(node, GraphPattern::Group { .. }) { 2 } else { 1 };
    let (patterns, expressions) = walk::parts(node);
    let mut nodes = 1;
    for inner in patterns {
        nodes += visits * pattern(inner, depth)?;
    }
    for inner in expressions {
        nodes += expression(inner, depth)?;
    }
    counted(nodes)
}

fn counted(nodes: usize) -> Result<usize> {
    if nodes > MAX_EXPRESSION_NODES {
        Err(over("expanded terms and patterns", MAX_EXPRESSION_NODES))
    } else {
        Ok(nodes)
    }
}

fn name_blank(term: &mut TermPattern) {
    if let TermPattern::BlankNode(node) = term {
        // No variable that a query can write has a colon.
        *term = Variable::new_unchecked(node.to_string()).into();
    }
}

fn expression(node: &mut Expression, depth: usize) -> Result<usize> {
    let depth = deeper(depth)?;
    let filler = || Expression::Coalesce(Vec::new());
    match node {
        Expression::Or(..) => balance!(
            node, filler(), Expression::Or(a, b) => (a, b), Expression::Or, expression, depth
        ),
        Expression::And(..) => balance!(
            node, filler(), Expression::And(a, b) => (a, b), Expression::And, expression, depth
        ),
        Expression::Exists(inner) => return pattern(inner, depth),
        _ => {}
    }
    let mut copies = if let Expression::In(_, items) = node { items.len() } else { 1 };
    let mut nodes = 1_usize;
    for inner in walk::operands(node) {
        nodes = counted(nodes.saturating_add(expression(inner, depth)?.saturating_mul(copies)))?;
        copies = 1;
    }
    Ok(nodes)
}

fn path(node: &mut Path, depth: usize) -> Result<usize> {
    let depth = deeper(depth)?;
    let filler = || Path::NegatedPropertySet(Vec::new());
    match node {
        Path::Alternative(..) => balance!(
            node, filler(), Path::Alternative(a, b) => (a, b), Path::Alternative, path, depth
        ),
        Path::Sequence(first, second) => Ok(path(first, depth)? + path(second, depth)?),
        Path::Reverse(inner)
        | Path::ZeroOrMore(inner)
        | Path::OneOrMore(inner)
        | Path::ZeroOrOne(inner) => path(inner, depth),
        Path::NamedNode(_) | Path::NegatedPropertySet(_) => Ok(1),
    }
}
