//! Sections 17 and 18 of SPARQL 1.1 Query, taken literally: bottom up, with nested loops.

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};

use super::syntax::{Aggregate, Element, Expr, Group, Node, Path, Select, Term, Var};

pub type Solution = BTreeMap<Var, Term>;
pub type Graph = BTreeSet<[Term; 3]>;

#[derive(Clone, Copy)]
pub struct Model<'a> {
    pub active: &'a Graph,
    pub named: &'a BTreeMap<Term, Graph>,
    /// What `EXISTS` or `LATERAL` has substituted.
    pub given: &'a Solution,
    /// How many more pairs of solutions may be tried. At 0 the answer is void.
    pub fuel: &'a Cell<usize>,
}

fn merge(a: &Solution, b: &Solution) -> Option<Solution> {
    let compatible = b.iter().all(|(var, term)| a.get(var).is_none_or(|own| own == term));
    compatible.then(|| a.clone().into_iter().chain(b.clone()).collect())
}

fn matched<'a>(pairs: impl IntoIterator<Item = (&'a Node, &'a Term)>) -> Option<Solution> {
    pairs.into_iter().try_fold(Solution::new(), |solution, (node, term)| match node {
        Node::Var(var) => merge(&solution, &[(*var, term.clone())].into()),
        Node::Term(wanted) => (wanted == term).then_some(solution),
    })
}

fn number(term: &Term) -> Option<i64> {
    if let Term::Integer(n) | Term::Padded(n) = term { Some(*n) } else { None }
}

fn equal(a: &Term, b: &Term) -> bool {
    a == b || number(a).is_some() && number(a) == number(b)
}

fn order(a: &Term, b: &Term) -> Option<std::cmp::Ordering> {
    match (a, b) {
        (Term::Text(_), Term::Text(_)) | (Term::Boolean(_), Term::Boolean(_)) => Some(a.cmp(b)),
        _ => Some(number(a)?.cmp(&number(b)?)),
    }
}

fn distinct<T: Ord>(items: Vec<T>) -> Vec<T> {
    BTreeSet::from_iter(items).into_iter().collect()
}

impl Model<'_> {
    fn join(self, left: &[Solution], right: &[Solution]) -> Vec<Solution> {
        self.fuel.set(self.fuel.get().saturating_sub(left.len() * right.len() + 1));
        if self.fuel.get() == 0 {
            return Vec::new();
        }
        left.iter().flat_map(|a| right.iter().filter_map(move |b| merge(a, b))).collect()
    }

    pub fn group(self, group: &Group) -> Vec<Solution> {
        self.filtered(group, self.unfiltered(group))
    }

    fn filtered(self, group: &Group, mut rows: Vec<Solution>) -> Vec<Solution> {
        for element in &group.0 {
            if let Element::Filter(expr) = element {
                rows.retain(|row| self.truth(expr, row) == Some(true));
            }
        }
        rows
    }

    fn unfiltered(self, group: &Group) -> Vec<Solution> {
        group.0.iter().fold(vec![self.given.clone()], |rows, element| self.element(rows, element))
    }

    fn element(self, mut rows: Vec<Solution>, element: &Element) -> Vec<Solution> {
        let right: Vec<Solution> = match element {
            Element::Filter(_) => return rows,
            Element::Triple(nodes) => {
                self.active.iter().filter_map(|t| matched(nodes.iter().zip(t))).collect()
            }
            Element::Path(from, path, to) => {
                let term = |node: &Node| match node {
                    Node::Var(var) => self.given.get(var).cloned(),
                    Node::Term(term) => Some(term.clone()),
                };
                let pairs = self.path(term(from).as_ref(), path, term(to).as_ref());
                pairs.iter().filter_map(|(a, b)| matched([(from, a), (to, b)])).collect()
            }
            Element::Values(vars, table) => {
                let row = |row: &Vec<Option<Term>>| {
                    vars.iter().zip(row).filter_map(|(v, t)| Some((*v, t.clone()?))).collect()
                };
                table.iter().map(row).collect()
            }
            Element::Union(branches) => {
                branches.iter().flat_map(|branch| self.group(branch)).collect()
            }
            Element::Graph(name, group) => (self.named.iter())
                .flat_map(|(graph, active)| {
                    self.join(
                        &Model { active, ..self }.group(group),
                        matched([(name, graph)]).as_slice(),
                    )
                })
                .collect(),
            Element::Select(select) => self.select(select),
            Element::Optional(group) => {
                let right = self.unfiltered(group);
                let extend = |row: Solution| {
                    let found = self.filtered(group, self.join(std::slice::from_ref(&row), &right));
                    if found.is_empty() { vec![row] } else { found }
                };
                return rows.into_iter().flat_map(extend).collect();
            }
            Element::Minus(group) => {
                let right = self.group(group);
                let removes = |a: &Solution, b: &Solution| {
                    a.keys().any(|v| b.contains_key(v)) && merge(a, b).is_some()
                };
                rows.retain(|row| !right.iter().any(|other| removes(row, other)));
                return rows;
            }
            Element::Lateral(group) => {
                return rows
                    .iter()
                    .flat_map(|given| Model { given, ..self }.group(group))
                    .collect();
            }
            Element::Bind(expr, var) => {
                let extend = |row| {
                    merge(
                        row,
                        &self.value(expr, row).map(|term| (*var, term)).into_iter().collect(),
                    )
                };
                return rows.iter().filter_map(extend).collect();
            }
        };
        self.join(&rows, &right)
    }

    /// The pairs that a path links. `None` is a variable.
    fn path(self, from: Option<&Term>, path: &Path, to: Option<&Term>) -> Vec<(Term, Term)> {
        let edges = |wanted: &dyn Fn(&Term) -> bool| {
            self.active
                .iter()
                .filter(|t| wanted(&t[1]))
                .map(|[s, _, o]| (s.clone(), o.clone()))
                .collect()
        };
        let mut pairs: Vec<(Term, Term)> = match path {
            Path::Link(predicate) => edges(&|p| p == predicate),
            Path::Except(predicate) => edges(&|p| p != predicate),
            Path::Inverse(path) => {
                self.path(to, path, from).into_iter().map(|(a, b)| (b, a)).collect()
            }
            Path::Alternative(pair) => {
                pair.iter().flat_map(|path| self.path(from, path, to)).collect()
            }
            Path::Sequence(pair) => {
                let (first, second) =
                    (self.path(from, &pair[0], None), self.path(None, &pair[1], to));
                let pairs = first.iter().flat_map(|a| second.iter().map(move |b| (a, b)));
                pairs.filter(|(a, b)| a.1 == b.0).map(|(a, b)| (a.0.clone(), b.1.clone())).collect()
            }
            Path::Repeat(step, modifier) => match (from, to) {
                (Some(from), _) => {
                    self.reach(from, step, *modifier, false).map(|b| (from.clone(), b)).collect()
                }
                (None, Some(to)) => {
                    self.reach(to, step, *modifier, true).map(|a| (a, to.clone())).collect()
                }
                (None, None) => {
                    let nodes = distinct(self.active.iter().flat_map(|[s, _, o]| [s, o]).collect());
                    nodes.into_iter().flat_map(|node| self.path(Some(node), path, None)).collect()
                }
            },
        };
        pairs.retain(|(a, b)| from.is_none_or(|from| from == a) && to.is_none_or(|to| to == b));
        pairs
    }

    fn reach(
        self,
        start: &Term,
        step: &Path,
        modifier: char,
        backwards: bool,
    ) -> impl Iterator<Item = Term> + use<> {
        let next = |node: &Term| -> Vec<Term> {
            match backwards {
                true => self.path(None, step, Some(node)).into_iter().map(|pair| pair.0).collect(),
                false => self.path(Some(node), step, None).into_iter().map(|pair| pair.1).collect(),
            }
        };
        let (mut open, mut reached) = (next(start), BTreeSet::new());
        while let Some(node) = open.pop() {
            if reached.insert(node.clone()) && modifier != '?' {
                open.extend(next(&node));
            }
        }
        reached.extend((modifier != '+').then(|| start.clone()));
        reached.into_iter()
    }

    pub fn select(self, select: &Select) -> Vec<Solution> {
        let project = |row: &Solution| -> Solution {
            select.vars.iter().filter_map(|var| Some((*var, row.get(var)?.clone()))).collect()
        };
        let inner = Model { given: &project(self.given), ..self };
        let solutions = inner.group(&select.pattern);
        let mut rows: Vec<Solution> = solutions.iter().map(project).collect();
        if !select.aggregates.is_empty() {
            let keys = if select.vars.is_empty() { vec![Solution::new()] } else { distinct(rows) };
            let aggregated = |key: &Solution| {
                let members: Vec<_> = solutions.iter().filter(|row| project(row) == *key).collect();
                let results = select
                    .aggregates
                    .iter()
                    .filter_map(|a| Some((a.result, inner.aggregate(a, &members)?)));
                key.clone().into_iter().chain(results).collect()
            };
            rows = keys.iter().map(aggregated).collect();
            rows.retain(|row| select.having.iter().all(|it| inner.truth(it, row) == Some(true)));
        }
        if select.distinct {
            rows = distinct(rows);
        }
        let Some((offset, limit)) = select.slice else { return rows };
        let columns = select.columns();
        let key = |row: &Solution| Vec::from_iter(columns.iter().map(|var| row.get(var).cloned()));
        let first = |row: &Solution| row.get(&columns[0]).cloned().filter(|_| select.descending);
        rows.sort_by_key(|row| (std::cmp::Reverse(first(row)), key(row)));
        rows.into_iter().skip(offset).take(limit).collect()
    }

    fn aggregate(self, aggregate: &Aggregate, rows: &[&Solution]) -> Option<Term> {
        let Some(argument) = &aggregate.argument else {
            let count = if aggregate.distinct { distinct(rows.to_vec()).len() } else { rows.len() };
            return Some(Term::Integer(count as i64));
        };
        let values: Vec<_> = rows.iter().map(|row| self.value(argument, row)).collect();
        let values = (if aggregate.distinct { distinct(values) } else { values }).into_iter();
        match aggregate.name {
            "COUNT" => Some(Term::Integer(values.flatten().count() as i64)),
            "SUM" => values.map(|value| number(&value?)).sum::<Option<i64>>().map(Term::Integer),
            "MIN" => values.min()?,
            _ => values.max()?,
        }
    }

    fn truth(self, expr: &Expr, row: &Solution) -> Option<bool> {
        match self.value(expr, row)? {
            Term::Boolean(truth) => Some(truth),
            Term::Text(text) => Some(!text.is_empty()),
            other => Some(number(&other)? != 0),
        }
    }

    /// `None` is an error.
    fn value(self, expr: &Expr, row: &Solution) -> Option<Term> {
        let (value, truth) = (|expr| self.value(expr, row), |expr| self.truth(expr, row));
        Some(Term::Boolean(match expr {
            Expr::Node(Node::Var(var)) => return row.get(var).cloned(),
            Expr::Node(Node::Term(term)) => return Some(term.clone()),
            Expr::Bound(var) => row.contains_key(var),
            Expr::Exists(group) => !Model { given: row, ..self }.group(group).is_empty(),
            Expr::In(_, terms) if terms.is_empty() => false,
            Expr::In(tested, terms) => {
                value(tested).map(|tested| terms.iter().any(|term| equal(&tested, term)))?
            }
            Expr::Infix(operator @ ("||" | "&&"), pair) => {
                let (both, decisive) = (pair.each_ref().map(truth), *operator == "||");
                if both.contains(&Some(decisive)) { decisive } else { both[0].and(both[1])? }
            }
            Expr::Infix(operator, pair) => match (*operator, value(&pair[0])?, value(&pair[1])?) {
                ("=", a, b) => equal(&a, &b),
                ("!=", a, b) => !equal(&a, &b),
                ("+", a, b) => return Some(Term::Integer(number(&a)? + number(&b)?)),
                ("<", a, b) => order(&a, &b)?.is_lt(),
                (_, a, b) => order(&a, &b)?.is_ge(),
            },
            Expr::Call("!", only) => !truth(&only[0])?,
            Expr::Call("isIRI", only) => matches!(value(&only[0])?, Term::Iri(_)),
            Expr::Call("sameTerm", pair) => value(&pair[0])? == value(&pair[1])?,
            Expr::Call("STRSTARTS", pair) => match (value(&pair[0])?, value(&pair[1])?) {
                (Term::Text(text), Term::Text(start)) => text.starts_with(&start),
                _ => return None,
            },
            Expr::Call("IF", parts) => return value(&parts[if truth(&parts[0])? { 1 } else { 2 }]),
            Expr::Call("COALESCE", list) => return list.iter().find_map(value),
            Expr::Call(_, only) => {
                let spelt = value(&only[0])?.to_string();
                return Some(Term::Text(spelt.split(['<', '>', '"']).nth(1)?.into()));
            }
        }))
    }
}
