//! Queries as trees, and their text.

use std::fmt::{self, Display};

/// The variants are in the order of `ORDER BY`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Term {
    Iri(u8),
    Integer(i64),
    /// The same value as `Integer`, spelt with a leading zero.
    Padded(i64),
    Boolean(bool),
    Text(String),
}

pub type Var = usize;

#[derive(Clone)]
pub enum Node {
    Var(Var),
    Term(Term),
}

pub enum Path {
    Link(Term),
    Except(Term),
    Inverse(Box<Path>),
    Sequence(Box<[Path; 2]>),
    Alternative(Box<[Path; 2]>),
    Repeat(Box<Path>, char),
}

pub enum Expr {
    Node(Node),
    Bound(Var),
    Infix(&'static str, Box<[Expr; 2]>),
    Call(&'static str, Vec<Expr>),
    In(Box<Expr>, Vec<Term>),
    Exists(Group),
}

pub struct Group(pub Vec<Element>);

pub enum Element {
    Triple([Node; 3]),
    Path(Node, Path, Node),
    Values(Vec<Var>, Vec<Vec<Option<Term>>>),
    Union(Vec<Group>),
    Graph(Node, Group),
    Select(Box<Select>),
    Optional(Group),
    Minus(Group),
    Lateral(Group),
    Bind(Expr, Var),
    Filter(Expr),
}

pub struct Aggregate {
    pub name: &'static str,
    pub distinct: bool,
    pub argument: Option<Expr>,
    pub result: Var,
}

pub struct Select {
    pub distinct: bool,
    /// With aggregates, these are the keys.
    pub vars: Vec<Var>,
    pub aggregates: Vec<Aggregate>,
    pub pattern: Group,
    /// Only with aggregates. It reads the keys.
    pub having: Option<Expr>,
    /// Sorts by all columns, and takes this offset and limit.
    pub slice: Option<(usize, usize)>,
    /// Whether the first column then descends.
    pub descending: bool,
}

impl Group {
    /// Those that it may bind, as often as it names them.
    pub fn variables(&self) -> Vec<Var> {
        let of = |nodes: &[&Node]| {
            nodes
                .iter()
                .filter_map(|it| if let Node::Var(var) = it { Some(*var) } else { None })
                .collect()
        };
        let of_element = |element: &Element| match element {
            Element::Triple(nodes) => of(&nodes.each_ref()),
            Element::Path(from, _, to) => of(&[from, to]),
            Element::Values(vars, _) => vars.clone(),
            Element::Union(branches) => branches.iter().flat_map(Group::variables).collect(),
            Element::Graph(name, group) => [of(&[name]), group.variables()].concat(),
            Element::Select(select) => select.columns(),
            Element::Optional(group) | Element::Lateral(group) => group.variables(),
            Element::Bind(_, var) => vec![*var],
            Element::Minus(_) | Element::Filter(_) => Vec::new(),
        };
        self.0.iter().flat_map(of_element).collect()
    }
}

impl Select {
    pub fn columns(&self) -> Vec<Var> {
        self.vars.iter().copied().chain(self.aggregates.iter().map(|a| a.result)).collect()
    }
}

fn list<T: Display>(items: impl IntoIterator<Item = T>, separator: &str) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(separator)
}

fn names(vars: &[Var]) -> String {
    list(vars.iter().map(|&var| Node::Var(var)), " ")
}

/// As N-Triples has it.
impl Display for Term {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const XSD: &str = "http://www.w3.org/2001/XMLSchema#";
        match self {
            Term::Iri(n) => write!(f, "<http://e/{n}>"),
            Term::Integer(n) => write!(f, "\"{n}\"^^<{XSD}integer>"),
            Term::Padded(n) => write!(f, "\"0{n}\"^^<{XSD}integer>"),
            Term::Boolean(truth) => write!(f, "\"{truth}\"^^<{XSD}boolean>"),
            Term::Text(text) => write!(f, "\"{text}\""),
        }
    }
}

impl Display for Node {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Node::Var(var) => write!(f, "?v{var}"),
            Node::Term(term) => term.fmt(f),
        }
    }
}

impl Display for Path {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Path::Link(predicate) => predicate.fmt(f),
            Path::Except(predicate) => write!(f, "(!{predicate})"),
            Path::Inverse(path) => write!(f, "(^{path})"),
            Path::Sequence(pair) => write!(f, "({})", list(&**pair, "/")),
            Path::Alternative(pair) => write!(f, "({})", list(&**pair, "|")),
            Path::Repeat(path, modifier) => write!(f, "({path}{modifier})"),
        }
    }
}

impl Display for Expr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Expr::Node(node) => node.fmt(f),
            Expr::Bound(var) => write!(f, "BOUND(?v{var})"),
            Expr::Infix(operator, pair) => write!(f, "({} {operator} {})", pair[0], pair[1]),
            Expr::Call(name, arguments) => write!(f, "{name}({})", list(arguments, ", ")),
            Expr::In(tested, terms) => write!(f, "({tested} IN ({}))", list(terms, ", ")),
            Expr::Exists(group) => write!(f, "EXISTS {group}"),
        }
    }
}

impl Display for Group {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{{ {} }}", list(&self.0, " "))
    }
}

impl Display for Element {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Element::Triple(triple) => write!(f, "{} .", list(triple, " ")),
            Element::Path(from, path, to) => write!(f, "{from} {path} {to} ."),
            Element::Values(vars, rows) => {
                let cell =
                    |cell: &Option<Term>| cell.as_ref().map_or("UNDEF".into(), Term::to_string);
                let rows = rows.iter().map(|row| format!("({})", list(row.iter().map(cell), " ")));
                write!(f, "VALUES ({}) {{ {} }}", names(vars), list(rows, " "))
            }
            Element::Union(branches) => f.write_str(&list(branches, " UNION ")),
            Element::Graph(name, group) => write!(f, "GRAPH {name} {group}"),
            Element::Select(select) => write!(f, "{{ {select} }}"),
            Element::Optional(group) => write!(f, "OPTIONAL {group}"),
            Element::Minus(group) => write!(f, "MINUS {group}"),
            Element::Lateral(group) => write!(f, "LATERAL {group}"),
            Element::Bind(expr, var) => write!(f, "BIND({expr} AS ?v{var})"),
            Element::Filter(expr) => write!(f, "FILTER({expr})"),
        }
    }
}

impl Display for Select {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let keyword = |distinct| if distinct { "DISTINCT" } else { "" };
        write!(f, "SELECT {} {}", keyword(self.distinct), names(&self.vars))?;
        for Aggregate { name, distinct, argument, result } in &self.aggregates {
            let argument = argument.as_ref().map_or("*".into(), Expr::to_string);
            write!(f, " ({name}({} {argument}) AS ?v{result})", keyword(*distinct))?;
        }
        write!(f, " {}", self.pattern)?;
        if !self.aggregates.is_empty() && !self.vars.is_empty() {
            write!(f, " GROUP BY {}", names(&self.vars))?;
        }
        if let Some(condition) = &self.having {
            write!(f, " HAVING({condition})")?;
        }
        if let Some((offset, limit)) = self.slice {
            let columns = self.columns();
            let direction = if self.descending { "DESC" } else { "ASC" };
            write!(f, " ORDER BY {direction}(?v{}) {}", columns[0], names(&columns[1..]))?;
            write!(f, " OFFSET {offset} LIMIT {limit}")?;
        }
        Ok(())
    }
}
