//! Seeded random graphs and queries.

use fastrand::Rng;

use super::evaluate::Graph;
use super::syntax::{Aggregate, Element, Expr, Group, Node, Path, Select, Term, Var};

const PLAIN_VARS: usize = 4;
/// Its objects are all literals, so that their index can give them in order.
const OF_LITERALS: Term = Term::Iri(3);

pub struct Random {
    rng: Rng,
    /// The variables so far. Each beyond the plain ones was new when it was first given a value.
    vars: usize,
    /// Two spellings of one value tie in a sort, so a query has either those or sorting.
    sorts: bool,
    /// Inside `EXISTS` or `LATERAL`, where the standard does not say what `MINUS` or `VALUES` does.
    substituted: bool,
    /// Whether groups are small, with filters on the variables that they bind.
    narrows: bool,
}

impl Random {
    pub fn new(seed: u64) -> Random {
        Random {
            rng: Rng::with_seed(seed),
            vars: PLAIN_VARS,
            sorts: seed.is_multiple_of(2),
            substituted: false,
            narrows: false,
        }
    }

    fn several<T>(
        &mut self,
        least: usize,
        most: usize,
        mut make: impl FnMut(&mut Self) -> T,
    ) -> Vec<T> {
        (0..self.rng.usize(least..=most)).map(|_| make(self)).collect()
    }

    fn pick<T: Copy>(&mut self, items: &[T]) -> T {
        items[self.rng.usize(..items.len())]
    }

    fn predicate(&mut self) -> Term {
        Term::Iri(self.pick(&[0, 0, 1, 1, 2, 3]))
    }

    fn literal(&mut self) -> Term {
        match self.rng.u8(..4) {
            0 if !self.sorts => Term::Padded(self.rng.i64(1..3)),
            0..3 => Term::Integer(self.rng.i64(0..4)),
            _ => Term::Text(self.pick(&["", "1", "http://e/1"]).into()),
        }
    }

    fn term(&mut self) -> Term {
        if self.rng.u8(..3) == 0 { self.literal() } else { Term::Iri(self.rng.u8(..6)) }
    }

    /// The node numbered 5 is in no graph.
    pub fn graph(&mut self, most: usize) -> Graph {
        let triples = self.several(most / 2, most, |this| {
            let predicate = this.predicate();
            let object = if predicate == OF_LITERALS { this.literal() } else { this.term() };
            [Term::Iri(this.rng.u8(..5)), predicate, object]
        });
        triples.into_iter().filter(|triple| triple[2] != Term::Iri(5)).collect()
    }

    fn var(&mut self) -> Var {
        let among = if self.rng.bool() { PLAIN_VARS } else { self.vars };
        self.rng.usize(..among)
    }

    fn fresh(&mut self) -> Var {
        self.vars += 1;
        self.vars - 1
    }

    fn node(&mut self) -> Node {
        match self.rng.u8(..12) {
            0 | 1 => Node::Term(self.term()),
            2 | 3 => Node::Var(self.fresh()),
            _ => Node::Var(self.var()),
        }
    }

    fn path(&mut self, depth: u8) -> Path {
        let Some(depth) = depth.checked_sub(1) else { return Path::Link(self.predicate()) };
        match self.rng.u8(..8) {
            0 => Path::Except(self.predicate()),
            1 => Path::Inverse(Box::new(self.path(depth))),
            2 => Path::Sequence(Box::new([self.path(depth), self.path(depth)])),
            3 => Path::Alternative(Box::new([self.path(depth), self.path(depth)])),
            4 => Path::Link(self.predicate()),
            _ => Path::Repeat(Box::new(self.path(depth)), self.pick(&['*', '+', '?'])),
        }
    }

    fn substituted(&mut self, depth: u8) -> Group {
        let outer = std::mem::replace(&mut self.substituted, true);
        let group = self.group(depth);
        self.substituted = outer;
        group
    }

    fn operand(&mut self, depth: u8) -> Expr {
        match self.rng.u8(..if depth == 0 { 6 } else { 11 }) {
            0 | 1 => Expr::Node(Node::Term(self.term())),
            2..6 => Expr::Node(Node::Var(self.var())),
            6 => Expr::Infix("+", Box::new([self.operand(depth - 1), self.operand(depth - 1)])),
            7 => Expr::Call("STR", vec![self.operand(depth - 1)]),
            8 => Expr::Call("COALESCE", self.several(1, 2, |this| this.operand(depth - 1))),
            9 => {
                Expr::Call("IF", vec![self.condition(depth - 1), self.operand(0), self.operand(0)])
            }
            _ => self.condition(depth - 1),
        }
    }

    fn condition(&mut self, depth: u8) -> Expr {
        match self.rng.u8(..if depth == 0 { 9 } else { 15 }) {
            0..5 => Expr::Infix(
                self.pick(&["=", "=", "!=", "<", ">="]),
                Box::new([self.operand(depth), self.operand(depth)]),
            ),
            5 => Expr::Bound(self.var()),
            6 => Expr::In(Box::new(self.operand(0)), self.several(0, 9, Self::term)),
            7 => Expr::Call("sameTerm", vec![self.operand(0), self.operand(depth)]),
            8 => Expr::Call("isIRI", vec![self.operand(depth)]),
            9 | 10 => Expr::Call("!", vec![self.condition(depth - 1)]),
            11 | 12 => Expr::Infix(
                self.pick(&["||", "&&"]),
                Box::new([self.condition(depth - 1), self.condition(depth - 1)]),
            ),
            _ => Expr::Exists(self.substituted(depth - 1)),
        }
    }

    /// A condition of the kinds that the planner makes look-ups of.
    fn narrowing(&mut self, vars: &[Var], depth: u8) -> Expr {
        let var = Expr::Node(Node::Var(self.pick(vars)));
        let term = |term| Expr::Node(Node::Term(term));
        let text = term(Term::Text(self.pick(&["1", "http://e/1", "http"]).into()));
        let other = Expr::Node(Node::Var(self.pick(vars)));
        let infix = |operator, a, b| Expr::Infix(operator, Box::new([a, b]));
        match self.rng.u8(..if depth == 0 { 8 } else { 12 }) {
            0 | 1 => infix("=", var, term(self.term())),
            2 => infix(self.pick(&["<", ">="]), var, term(self.literal())),
            3 => Expr::In(Box::new(var), self.several(2, 5, Self::term)),
            4 => infix(self.pick(&["=", "=", ">="]), Expr::Call("STR", vec![var]), text),
            5 => Expr::Call(
                "STRSTARTS",
                vec![if self.rng.bool() { var } else { Expr::Call("STR", vec![var]) }, text],
            ),
            6 => infix(self.pick(&["=", "=", "<"]), var, other),
            7 => infix("=", Expr::Call("STR", vec![var]), Expr::Call("STR", vec![other])),
            8 | 9 => infix("||", self.narrowing(vars, depth - 1), self.narrowing(vars, depth - 1)),
            _ => Expr::Exists(self.substituted(depth - 1)),
        }
    }

    fn element(&mut self, depth: u8) -> Element {
        match self.rng.u8(..if depth == 0 { 13 } else { 24 }) {
            0 | 1 => Element::Filter(self.condition(depth)),
            2 => Element::Bind(self.operand(depth + 1), self.fresh()),
            3 => Element::Path(self.node(), self.path(2), self.node()),
            4 if !self.substituted => {
                let first = self.var();
                let cell = |this: &mut Self| (this.rng.u8(..4) > 0).then(|| this.term());
                let rows = self.several(1, 4, |this| this.several(2, 2, cell));
                Element::Values(vec![first, (first + 1) % PLAIN_VARS], rows)
            }
            13..16 => Element::Optional(self.group(depth - 1)),
            16..18 => Element::Union(self.several(1, 2, |this| this.group(depth - 1))),
            18 if !self.substituted => Element::Minus(self.group(depth - 1)),
            19 => Element::Graph(Node::Var(self.var()), self.group(depth - 1)),
            20 => Element::Graph(Node::Term(self.predicate()), self.group(depth - 1)),
            21 => Element::Lateral(self.substituted(depth - 1)),
            22 | 23 => Element::Select(Box::new(self.select(depth - 1))),
            _ => {
                let predicate = if self.rng.u8(..7) == 0 {
                    Node::Var(self.var())
                } else {
                    Node::Term(self.predicate())
                };
                Element::Triple([self.node(), predicate, self.node()])
            }
        }
    }

    fn group(&mut self, depth: u8) -> Group {
        let most = if self.narrows { 2 } else { 2 + usize::from(depth) };
        let mut group = Group(self.several(1, most, |this| this.element(depth)));
        let vars = group.variables();
        if self.narrows && !vars.is_empty() && self.rng.u8(..4) <= depth {
            group.0.push(Element::Filter(self.narrowing(&vars, depth.min(1))));
        }
        group
    }

    fn aggregate(&mut self) -> Aggregate {
        let name = self.pick(
            &["COUNT", "COUNT", "COUNT", "SUM", "MIN", "MAX"][..if self.sorts { 6 } else { 4 }],
        );
        let depth = self.pick(&[0, 0, 1]);
        let argument = (name != "COUNT" || self.rng.bool()).then(|| self.operand(depth));
        Aggregate { name, distinct: self.rng.u8(..3) == 0, argument, result: 0 }
    }

    fn select(&mut self, depth: u8) -> Select {
        let (pattern, grouped) = (self.group(depth), self.rng.u8(..3) == 0);
        let own = Some(pattern.variables()).filter(|own| self.narrows && !own.is_empty());
        let var = |this: &mut Self| own.as_ref().map_or(this.var(), |own| this.pick(own));
        let most = if grouped || self.narrows { 2 } else { 6 };
        let mut vars = self.several(usize::from(!grouped), most, var);
        vars.sort_unstable();
        vars.dedup();
        let mut aggregates = if grouped { self.several(1, 2, Self::aggregate) } else { Vec::new() };
        for aggregate in &mut aggregates {
            if own.is_some() && aggregate.argument.is_some() {
                aggregate.argument = Some(Expr::Node(Node::Var(var(self))));
            }
            aggregate.result = self.fresh();
        }
        let having = (grouped && !vars.is_empty() && self.rng.u8(..3) == 0)
            .then(|| self.narrowing(&vars, 0));
        let slice = (self.sorts && self.rng.u8(..3) == 0)
            .then(|| (self.rng.usize(..2), self.rng.usize(1..6)));
        let (distinct, descending) = (self.rng.u8(..3) == 0, self.rng.bool());
        Select { distinct, vars, aggregates, pattern, having, slice, descending }
    }

    pub fn query(&mut self) -> Select {
        (self.vars, self.narrows) = (PLAIN_VARS, self.rng.bool());
        let depth = self.rng.u8(1..=3);
        let graph = if self.rng.bool() { self.var() } else { self.fresh() };
        let mut select = self.select(depth);
        if self.rng.u8(..4) == 0 {
            select.pattern = Group(vec![Element::Graph(Node::Var(graph), select.pattern)]);
        }
        select
    }
}
