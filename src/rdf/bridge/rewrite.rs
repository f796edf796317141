//! Rewriting the algebra into calls of operations.

use std::mem;

use foldhash::{HashMap, HashSet};
use oxrdf::Variable;
use spargebra::algebra::{
    AggregateExpression, Expression, Function, GraphPattern, PropertyPathExpression as Path,
};
use spargebra::term::{GroundTerm, NamedNodePattern, TermPattern, TriplePattern};

use super::scope::{self, Variables};
use super::{Enter, EnterInput, Match, Op, expression, functions, join, op_iri, walk};
use crate::rdf::bgp::Bgp;

/// Returns the operations, and the name of a service that the pattern would call.
pub fn rewrite(pattern: &mut GraphPattern) -> (Vec<Op>, Option<String>) {
    let mut rewriter = Rewriter::default();
    walk::pattern_variables(pattern, &mut |variable, inspected| {
        *rewriter.mentions.entry(variable.clone()).or_default() += 1;
        rewriter.inspected.extend(inspected.then(|| variable.clone()));
    });
    rewriter.pattern(pattern, &Variables::new());
    (rewriter.ops, rewriter.service)
}

#[derive(Default)]
pub struct Rewriter {
    ops: Vec<Op>,
    service: Option<String>,
    /// The `Enter` of the innermost `GRAPH`.
    scope: Option<usize>,
    mentions: HashMap<Variable, usize>,
    inspected: HashSet<Variable>,
    /// Under `COUNT(DISTINCT *)`, a variable matters even if nothing else mentions it.
    keep_all: bool,
    hidden: usize,
}

fn triple(
    subject: impl Into<TermPattern>,
    predicate: impl Into<NamedNodePattern>,
    object: impl Into<TermPattern>,
) -> GraphPattern {
    let pattern = TriplePattern {
        subject: subject.into(),
        predicate: predicate.into(),
        object: object.into(),
    };
    GraphPattern::Bgp { patterns: vec![pattern] }
}

pub fn lateral(left: GraphPattern, right: GraphPattern) -> GraphPattern {
    GraphPattern::Lateral { left: Box::new(left), right: Box::new(right) }
}

/// The variables that are bound for sure once `pattern` has followed `bound`.
pub fn after(bound: &Variables, pattern: &GraphPattern) -> Variables {
    let mut all = scope::certain(pattern);
    all.extend(bound.iter().cloned());
    all
}

impl Rewriter {
    fn op(&mut self, op: Op) -> usize {
        self.ops.push(op);
        self.ops.len() - 1
    }

    pub fn tick(&mut self) -> GraphPattern {
        let tick = op_iri(self.op(Op::Tick));
        triple(tick.clone(), tick.clone(), tick)
    }

    /// `bound` holds variables that are sure to have values whenever `pattern` is run.
    pub fn pattern(&mut self, pattern: &mut GraphPattern, bound: &Variables) {
        match pattern {
            GraphPattern::Bgp { patterns } if patterns.is_empty() => {}
            GraphPattern::Bgp { .. } => *pattern = self.bgp(pattern, bound),
            GraphPattern::Path { .. } => *pattern = self.path(mem::take(pattern)),
            GraphPattern::Join { .. } => *pattern = self.join(mem::take(pattern), bound),
            GraphPattern::LeftJoin { .. } => self.optional(pattern, bound),
            GraphPattern::Filter { expr, inner } => {
                join::bind_listed_iris(expr, inner, bound);
                self.parts(pattern, bound);
            }
            GraphPattern::Extend { .. } => self.extend(pattern, bound),
            GraphPattern::Graph { name, inner } => {
                *pattern = self.graph(name, mem::take(inner), bound)
            }
            GraphPattern::Lateral { left, right } => {
                let both = after(bound, left);
                self.pattern(left, bound);
                self.pattern(right, &both);
            }
            GraphPattern::Project { inner, variables } => {
                self.pattern(
                    inner,
                    &variables.iter().filter(|v| bound.contains(v)).cloned().collect(),
                );
            }
            GraphPattern::Service { name, silent, .. } => {
                self.service = self.service.take().or((!*silent).then(|| name.to_string()));
                *pattern = GraphPattern::default();
            }
            _ => self.parts(pattern, bound),
        }
    }

    fn parts(&mut self, pattern: &mut GraphPattern, bound: &Variables) {
        let kept_all = self.keep_all;
        if let GraphPattern::Group { aggregates, .. } = pattern {
            self.keep_all |= aggregates
                .iter()
                .any(|a| a.1 == AggregateExpression::CountSolutions { distinct: true });
        }
        let (patterns, expressions) = walk::parts(pattern);
        if let (Some(inner), false) = (patterns.first(), expressions.is_empty()) {
            let visible = visible(bound, inner);
            expressions.into_iter().for_each(|expression| self.expression(expression, &visible));
        }
        patterns.into_iter().for_each(|inner| self.pattern(inner, bound));
        self.keep_all = kept_all;
        match pattern {
            GraphPattern::Group { aggregates, .. } => {
                aggregates.iter_mut().for_each(|a| expression::aggregate(&mut a.1));
                expression::untag_concatenations(pattern);
            }
            GraphPattern::OrderBy { .. } => {
                walk::parts(pattern)
                    .1
                    .into_iter()
                    .for_each(|key| expression::wrap(key, functions::SORT_KEY, None));
            }
            _ => {}
        }
    }

    pub fn expression(&mut self, node: &mut Expression, bound: &Variables) {
        walk::operands(node).into_iter().for_each(|operand| self.expression(operand, bound));
        match node {
            Expression::Exists(pattern) => self.pattern(pattern, bound),
            Expression::FunctionCall(function, arguments) => {
                expression::function(function, arguments)
            }
            _ => {}
        }
    }

    /// Rewrites a run of `BIND`s, which all see the same solution.
    fn extend(&mut self, pattern: &mut GraphPattern, bound: &Variables) {
        self.hidden += 1;
        let solution = Variable::new_unchecked(format!(" solution {}", self.hidden));
        let (mut rest, mut labelled) = (pattern, false);
        while let GraphPattern::Extend { inner, expression, .. } = rest {
            self.expression(expression, &visible(bound, inner));
            labelled |= expression::scope_blank_nodes(expression, &solution);
            if !matches!(expression, Expression::Variable(_) | Expression::Literal(_)) {
                expression::verbatim(expression);
            }
            rest = inner;
        }
        self.pattern(rest, bound);
        if labelled {
            let expression = Expression::FunctionCall(Function::BNode, Vec::new());
            *rest = GraphPattern::Extend {
                inner: Box::new(mem::take(rest)),
                variable: solution,
                expression,
            };
        }
    }

    fn bgp(&mut self, pattern: &mut GraphPattern, bound: &Variables) -> GraphPattern {
        let mut own: HashMap<Variable, usize> = HashMap::default();
        walk::pattern_variables(pattern, &mut |variable, _| {
            *own.entry(variable.clone()).or_default() += 1
        });
        let bgp = Bgp::from_algebra(scope::required(pattern).unwrap_or_default());
        let variables =
            bgp.variables().iter().map(|name| Variable::new_unchecked(&**name)).enumerate();
        let (inputs, outputs): (Vec<_>, Vec<_>) = variables
            .filter(|(_, variable)| {
                self.keep_all || self.mentions.get(variable) > own.get(variable)
            })
            .partition(|(_, variable)| bound.contains(variable));
        let inspected = outputs
            .iter()
            .filter(|output| self.inspected.contains(&output.1))
            .map(|output| output.0)
            .collect();
        let numbers = inputs.iter().map(|input| input.0).collect();
        let call = op_iri(self.op(Op::Match(Match {
            bgp,
            inputs: numbers,
            inspected,
            scope: self.scope,
        })));

        // The query's variables appear only as objects, of which the optimiser assumes nothing.
        let mut arguments: Vec<TermPattern> =
            inputs.iter().map(|input| input.1.clone().into()).collect();
        if arguments.is_empty() {
            arguments.push(call.clone().into());
        }
        let mut state = TermPattern::from(call);
        let mut chain = Vec::new();
        for (index, argument) in arguments.into_iter().enumerate() {
            let next = Variable::new_unchecked(format!(" {index}"));
            chain.push(triple(mem::replace(&mut state, next.clone().into()), next, argument));
        }
        for (number, variable) in &outputs {
            chain.push(triple(
                state.clone(),
                op_iri(self.op(Op::Column(*number))),
                variable.clone(),
            ));
        }
        // The projection hides the row, and keeps the optimiser from running this once for each
        // row of a join that we have not chosen to correlate.
        let inner = walk::balanced(chain, |left, right| GraphPattern::Lateral { left, right })
            .unwrap_or_default();
        let variables = inputs.into_iter().chain(outputs).map(|column| column.1).collect();
        GraphPattern::Project { inner: Box::new(inner), variables }
    }

    fn path(&mut self, pattern: GraphPattern) -> GraphPattern {
        // `spareval` misses the empty path from a constant that the graph does not mention.
        let empty = match &pattern {
            GraphPattern::Path {
                subject,
                path: Path::ZeroOrMore(_) | Path::ZeroOrOne(_),
                object,
            } => empty_path(subject, object).or_else(|| empty_path(object, subject)),
            _ => None,
        };
        let pattern = match self.scope {
            Some(enter) => {
                GraphPattern::Graph { name: op_iri(enter).into(), inner: Box::new(pattern) }
            }
            None => pattern,
        };
        match empty {
            Some((row, None)) => row,
            Some((row, Some(other))) => {
                let longer = GraphPattern::Filter { expr: other, inner: Box::new(pattern) };
                GraphPattern::Union { left: Box::new(row), right: Box::new(longer) }
            }
            None => pattern,
        }
    }

    /// Runs `inner` once for each graph and then binds the name, as the standard defines it.
    fn graph(
        &mut self,
        name: &NamedNodePattern,
        mut inner: GraphPattern,
        bound: &Variables,
    ) -> GraphPattern {
        let required = scope::required(&inner);
        let is_bound =
            |term: &&TermPattern| matches!(term, TermPattern::Variable(v) if bound.contains(v));
        let node =
            required.into_iter().flatten().flat_map(|p| [&p.subject, &p.object]).find(is_bound);
        let own = op_iri(self.ops.len());
        let (input, argument) = match (name, node) {
            (NamedNodePattern::Variable(v), Some(node)) if !bound.contains(v) => {
                (EnterInput::Node, node.clone())
            }
            (NamedNodePattern::Variable(v), None) if !bound.contains(v) => {
                (EnterInput::Nothing, own.clone().into())
            }
            _ => (EnterInput::Name, name.clone().into()),
        };
        let enter = self.op(Op::Enter(Enter { input, required: required.map(Bgp::from_algebra) }));
        let outer = self.scope.replace(enter);
        self.pattern(&mut inner, bound);
        self.scope = outer;
        let each = lateral(triple(own.clone(), own, argument), inner);
        if input == EnterInput::Name {
            return each;
        }
        let bind = op_iri(self.op(Op::GraphName(enter)));
        lateral(each, triple(bind.clone(), bind, name.clone()))
    }
}

/// What an expression over the solutions of `inner` can rely on.
fn visible(bound: &Variables, inner: &GraphPattern) -> Variables {
    let mut source = inner;
    while let GraphPattern::Extend { inner, .. }
    | GraphPattern::Filter { inner, .. }
    | GraphPattern::Join { left: inner, .. } = source
    {
        source = inner;
    }
    // A group's solutions carry nothing from outside.
    if matches!(source, GraphPattern::Group { .. }) {
        scope::certain(inner)
    } else {
        after(bound, inner)
    }
}

/// The solution of the empty path from a constant, and the condition for all other solutions.
fn empty_path(
    start: &TermPattern,
    end: &TermPattern,
) -> Option<(GraphPattern, Option<Expression>)> {
    let (ground, constant): (GroundTerm, Expression) = match start {
        TermPattern::NamedNode(iri) => (iri.clone().into(), iri.clone().into()),
        TermPattern::Literal(literal) => (literal.clone().into(), literal.clone().into()),
        _ => return None,
    };
    let TermPattern::Variable(end) = end else {
        return (start == end).then(|| (GraphPattern::default(), None));
    };
    let same = Expression::SameTerm(Box::new(end.clone().into()), Box::new(constant));
    let row =
        GraphPattern::Values { variables: vec![end.clone()], bindings: vec![vec![Some(ground)]] };
    Some((row, Some(Expression::Not(Box::new(same)))))
}
