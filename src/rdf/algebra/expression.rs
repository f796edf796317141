//! Expressions and aggregates. Chains of operators are lists, so only brackets add depth.

use super::{Constant, Group, Var};

#[derive(Debug)]
pub enum Expr {
    Var(Var),
    Constant(Constant),
    Or(Vec<Expr>),
    And(Vec<Expr>),
    Not(Box<Expr>),
    Compare(Comparison, Box<[Expr; 2]>),
    In(Box<Expr>, Vec<Expr>),
    /// Evaluated from the left.
    Arithmetic(Box<Expr>, Vec<(Operator, Expr)>),
    Bound(Var),
    If(Box<[Expr; 3]>),
    Coalesce(Vec<Expr>),
    Exists(Box<Group>),
    /// A function that fails if any argument does.
    Call(Function, Vec<Expr>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

impl Comparison {
    /// The comparison that says the same with its operands swapped.
    pub fn mirrored(self) -> Comparison {
        match self {
            Comparison::Less => Comparison::Greater,
            Comparison::LessOrEqual => Comparison::GreaterOrEqual,
            Comparison::Greater => Comparison::Less,
            Comparison::GreaterOrEqual => Comparison::LessOrEqual,
            symmetric => symmetric,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Function {
    Plus,
    Minus,
    Str,
    Lang,
    LangMatches,
    Datatype,
    Iri,
    BNode,
    Rand,
    Abs,
    Ceil,
    Floor,
    Round,
    Concat,
    SubStr,
    StrLen,
    Replace,
    UCase,
    LCase,
    EncodeForUri,
    Contains,
    StrStarts,
    StrEnds,
    StrBefore,
    StrAfter,
    Year,
    Month,
    Day,
    Hours,
    Minutes,
    Seconds,
    Timezone,
    Tz,
    Adjust,
    Now,
    Uuid,
    StrUuid,
    Md5,
    Sha1,
    Sha256,
    Sha384,
    Sha512,
    StrLang,
    StrDt,
    SameTerm,
    IsIri,
    IsBlank,
    IsLiteral,
    IsNumeric,
    Regex,
    /// A function that an IRI names. Casts are the only ones known.
    Named(Constant),
}

impl Function {
    /// Whether two calls with the same arguments may differ.
    pub fn is_volatile(self) -> bool {
        matches!(self, Function::Rand | Function::Uuid | Function::StrUuid | Function::BNode)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Fold {
    Count,
    Sum,
    Avg,
    Min,
    Max,
    Sample,
    /// With its separator.
    Concat(String),
}

#[derive(Debug)]
pub struct Aggregate {
    pub fold: Fold,
    pub distinct: bool,
    /// `None` is the `*` of `COUNT`.
    pub argument: Option<Var>,
    pub result: Var,
}

impl Expr {
    /// `||` between these. Equalities of one variable with constants become an `IN`, which means the
    /// same and can be hashed.
    pub fn any_of(list: Vec<Expr>) -> Expr {
        let listed = |expr: &Expr| match expr {
            Expr::Compare(Comparison::Equal, _) => {
                expr.membership().and_then(|(var, mut constants)| Some((var, constants.next()?)))
            }
            _ => None,
        };
        match list.iter().map(listed).collect::<Option<Vec<_>>>() {
            Some(all) if all.iter().all(|one| one.0 == all[0].0) => {
                let constants = all.iter().map(|one| Expr::Constant(one.1)).collect();
                Expr::In(Box::new(Expr::Var(all[0].0)), constants)
            }
            _ => Expr::Or(list),
        }
    }

    /// Calls `each` with this expression and all inside it, but for those in `EXISTS` patterns.
    pub fn visit<'a>(&'a self, each: &mut impl FnMut(&'a Expr)) {
        each(self);
        match self {
            Expr::Var(_) | Expr::Constant(_) | Expr::Bound(_) | Expr::Exists(_) => {}
            Expr::Or(list) | Expr::And(list) | Expr::Coalesce(list) | Expr::Call(_, list) => {
                list.iter().for_each(|inner| inner.visit(each));
            }
            Expr::Not(inner) => inner.visit(each),
            Expr::Compare(_, pair) => pair.iter().for_each(|inner| inner.visit(each)),
            Expr::If(parts) => parts.iter().for_each(|inner| inner.visit(each)),
            Expr::In(first, list) => {
                first.visit(each);
                list.iter().for_each(|inner| inner.visit(each));
            }
            Expr::Arithmetic(first, rest) => {
                first.visit(each);
                rest.iter().for_each(|(_, inner)| inner.visit(each));
            }
        }
    }

    /// Every variable whose value can change the result, ascending.
    pub fn variables(&self) -> Vec<Var> {
        let mut vars = Vec::new();
        self.visit(&mut |expr| match expr {
            Expr::Var(var) | Expr::Bound(var) => vars.push(*var),
            Expr::Exists(group) => vars.extend(&group.scope().mentioned),
            _ => {}
        });
        vars.sort_unstable();
        vars.dedup();
        vars
    }

    /// Whether it may give two results for one solution.
    pub fn is_volatile(&self) -> bool {
        let mut volatile = false;
        self.visit(&mut |expr| match expr {
            Expr::Call(function, _) => volatile |= function.is_volatile(),
            Expr::Exists(group) => volatile |= group.scope().volatile,
            _ => {}
        });
        volatile
    }

    pub fn has_pattern(&self) -> bool {
        let mut found = false;
        self.visit(&mut |expr| found |= matches!(expr, Expr::Exists(_)));
        found
    }

    /// Whether it depends on nothing but the values of its variables.
    pub fn is_plain(&self) -> bool {
        !self.is_volatile() && !self.has_pattern()
    }

    /// The operands of `=`, `!=` or `sameTerm`.
    pub fn compared(&self) -> Option<&[Expr]> {
        match self {
            Expr::Compare(Comparison::Equal | Comparison::NotEqual, pair) => Some(&pair[..]),
            Expr::Call(Function::SameTerm, pair) => Some(pair),
            _ => None,
        }
    }

    /// The variable and the constants, if this is one of those or an `IN` between just such.
    pub fn membership(&self) -> Option<(Var, impl Iterator<Item = Constant>)> {
        let (tested, list) = match (self, self.compared()) {
            (Expr::In(tested, list), _) if !list.is_empty() => (&**tested, &list[..]),
            (_, Some([tested @ Expr::Var(_), other] | [other, tested])) => {
                (tested, std::slice::from_ref(other))
            }
            _ => return None,
        };
        let constant =
            |expr: &Expr| if let Expr::Constant(term) = *expr { Some(term) } else { None };
        let &Expr::Var(var) = tested else { return None };
        list.iter()
            .all(|expr| constant(expr).is_some())
            .then(|| (var, list.iter().filter_map(constant)))
    }

    /// Appends the conditions that must all hold for this one to.
    pub fn split_into(self, conjuncts: &mut Vec<Expr>) {
        match self {
            Expr::And(list) => list.into_iter().for_each(|inner| inner.split_into(conjuncts)),
            other => conjuncts.push(other),
        }
    }
}
