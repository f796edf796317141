//! Ordering joins, and passing what is already bound into the patterns that follow.

use std::collections::BTreeSet;
use std::{mem, slice};

use oxrdf::{Literal, NamedNode, Variable};
use spargebra::algebra::{Expression, GraphPattern};
use spargebra::term::{TermPattern, TriplePattern};

use super::rewrite::{Rewriter, after, lateral};
use super::scope::{self, Variables};

struct Operand {
    pattern: GraphPattern,
    certain: Variables,
    /// Lower ranks are expected to have fewer solutions, or to gain nothing from going later.
    rank: u8,
}

impl Rewriter {
    pub fn join(&mut self, pattern: GraphPattern, bound: &Variables) -> GraphPattern {
        let mut operands = operands(pattern);
        let (mut certain, mut possible) = (bound.clone(), Variables::new());
        let mut joined = None;
        let apart = |operand: &Operand, certain: &Variables| operand.certain.is_disjoint(certain);
        while let Some(next) =
            (0..operands.len()).min_by_key(|&i| (apart(&operands[i], &certain), operands[i].rank))
        {
            let mut next = operands.remove(next);
            // A list of values is hashed once, not scanned for each row.
            let correlated = joined.is_some()
                && !apart(&next, &certain)
                && !matches!(next.pattern, GraphPattern::Values { .. })
                && scope::takes_bindings(&mut next.pattern, &possible);
            possible.extend(scope::possible(&next.pattern));
            self.pattern(&mut next.pattern, if correlated { &certain } else { bound });
            let unmetered = next.certain.is_empty() || apart(&next, &certain);
            certain.extend(next.certain);
            joined = Some(match joined {
                None => next.pattern,
                Some(left) if correlated => lateral(left, next.pattern),
                Some(left) => {
                    let join =
                        GraphPattern::Join { left: Box::new(left), right: Box::new(next.pattern) };
                    if unmetered { lateral(join, self.tick()) } else { join }
                }
            });
        }
        joined.unwrap_or_default()
    }

    pub fn optional(&mut self, pattern: &mut GraphPattern, bound: &Variables) {
        let GraphPattern::LeftJoin { left, right, expression } = pattern else { return };
        let before = after(bound, left);
        let correlated = !scope::certain(right).is_disjoint(&before)
            && scope::takes_bindings(right, &scope::possible(left));
        if let Some(expression) = expression {
            self.expression(expression, &after(&before, right));
        }
        self.pattern(left, bound);
        self.pattern(right, if correlated { &before } else { bound });
        if correlated {
            let left = mem::take(&mut **left);
            *pattern = lateral(left, mem::take(pattern));
        }
    }
}

/// Turns one condition such as `?x = <a>` or `?x IN (<a>, <b>)` into a join with those values, so
/// that they are looked up rather than searched for. An IRI equals only itself.
pub fn bind_listed_iris(filter: &mut Expression, inner: &mut GraphPattern, bound: &Variables) {
    let mut conditions = vec![filter];
    while let Some(condition) = conditions.pop() {
        if let Expression::And(a, b) = condition {
            conditions.extend([&mut **b, a]);
        } else if let Some((variable, iris)) = listed_iris(condition)
            && !bound.contains(&variable)
            && scope::certain(inner).contains(&variable)
        {
            let bindings = iris.into_iter().map(|iri| vec![Some(iri.into())]).collect();
            let right = Box::new(GraphPattern::Values { variables: vec![variable], bindings });
            *inner = GraphPattern::Join { left: Box::new(mem::take(inner)), right };
            *condition = Literal::from(true).into();
            return;
        }
    }
}

fn listed_iris(condition: &Expression) -> Option<(Variable, BTreeSet<NamedNode>)> {
    let (variable, items) = match condition {
        Expression::Equal(a, b) | Expression::SameTerm(a, b) => match **a {
            Expression::Variable(_) => (a, slice::from_ref(&**b)),
            _ => (b, slice::from_ref(&**a)),
        },
        Expression::In(a, items) => (a, &items[..]),
        _ => return None,
    };
    let Expression::Variable(variable) = &**variable else { return None };
    let iris = items.iter().map(|item| match item {
        Expression::NamedNode(iri) => Some(iri.clone()),
        _ => None,
    });
    Some((variable.clone(), iris.collect::<Option<_>>()?))
}

/// The operands of nested joins, with their triple patterns regrouped by what connects them.
fn operands(pattern: GraphPattern) -> Vec<Operand> {
    let (mut pending, mut others) = (vec![pattern], Vec::new());
    let mut groups: Vec<(Variables, Vec<TriplePattern>)> = Vec::new();
    while let Some(next) = pending.pop() {
        match next {
            GraphPattern::Join { left, right } => pending.extend([*right, *left]),
            GraphPattern::Bgp { patterns } => {
                for triple in patterns {
                    let mut triples = vec![triple];
                    let mut variables =
                        scope::possible(&GraphPattern::Bgp { patterns: triples.clone() });
                    let own = variables.clone();
                    for mut group in groups.extract_if(.., |group| !own.is_disjoint(&group.0)) {
                        group.0.extend(variables);
                        group.1.extend(triples);
                        (variables, triples) = group;
                    }
                    groups.push((variables, triples));
                }
            }
            other => others.push(other),
        }
    }
    groups.sort_by(|a, b| a.0.cmp(&b.0));
    let patterns =
        groups.into_iter().map(|(_, patterns)| GraphPattern::Bgp { patterns }).chain(others);
    patterns
        .map(|mut pattern| Operand {
            certain: scope::certain(&pattern),
            rank: rank(&mut pattern),
            pattern,
        })
        .collect()
}

fn rank(pattern: &mut GraphPattern) -> u8 {
    if matches!(pattern, GraphPattern::Values { .. }) {
        0
    } else if !scope::takes_bindings(pattern, &scope::possible(pattern)) {
        1
    } else if is_anchored(pattern) {
        2
    } else {
        3 + u8::from(!matches!(pattern, GraphPattern::Bgp { .. }))
    }
}

/// Whether every solution starts from a constant subject or object.
fn is_anchored(pattern: &GraphPattern) -> bool {
    let constant = |term: &TermPattern| !matches!(term, TermPattern::Variable(_));
    match pattern {
        GraphPattern::Path { subject, object, .. } => constant(subject) || constant(object),
        GraphPattern::Union { left, right } => is_anchored(left) && is_anchored(right),
        GraphPattern::Graph { inner, .. } => is_anchored(inner),
        _ => scope::required(pattern)
            .into_iter()
            .flatten()
            .any(|p| constant(&p.subject) || constant(&p.object)),
    }
}
