//! The `SELECT` clause and the solution modifiers, with the rules for what they may name.

use super::lexer::Token;
use super::{Parser, ROUND};
use crate::rdf::Result;
use crate::rdf::algebra::{
    Aggregate, DatasetClause, Element, Expr, Fold, Group, Grouping, OrderKey, Select, Var, VarSet,
};

/// One item of a `SELECT` clause, with its offset.
type Column = (Option<Expr>, Var, usize);

impl Parser<'_> {
    /// A subquery, or with `dataset` a whole query.
    pub(super) fn select(&mut self, dataset: Option<&mut Option<DatasetClause>>) -> Result<Select> {
        self.tokens.expect("SELECT")?;
        let distinct = self.tokens.eat("DISTINCT")? || self.tokens.eat("REDUCED")?;
        let start = self.tokens.start();
        self.aggregates = Some(Grouping::default());
        let columns = if self.tokens.eat("*")? { None } else { Some(self.columns()?) };
        if let Some(dataset) = dataset {
            *dataset = self.dataset("FROM")?;
        }
        let pattern = self.where_clause()?;
        let mut select = Select { distinct, ..self.modifiers(pattern)? };
        match columns {
            Some(columns) => self.project(&mut select, columns)?,
            None if select.grouping.is_some() => {
                return Err(self.tokens.error_at(start, "a query with groups cannot SELECT *"));
            }
            None => select.projection = self.named_in_scope(&select),
        }
        Ok(select)
    }

    fn columns(&mut self) -> Result<Vec<Column>> {
        let mut columns = Vec::with_capacity(8);
        loop {
            let at = self.tokens.start();
            columns.push(match self.tokens.peek() {
                Token::Var(_) => (None, self.variable()?, at),
                Token::Symbol("(") => {
                    let (expr, var, at) = self.bracketed(ROUND, Parser::aliased)?;
                    self.size.add_pattern()?;
                    (Some(expr), var, at)
                }
                _ if columns.is_empty() => {
                    return Err(self.tokens.expected("a variable, `(expression AS ?name)` or `*`"));
                }
                _ => return Ok(columns),
            });
        }
    }

    pub(super) fn where_clause(&mut self) -> Result<Group> {
        self.tokens.eat("WHERE")?;
        self.group()
    }

    /// What `*` stands for, in the order of first appearance.
    pub(super) fn named_in_scope(&self, select: &Select) -> Vec<Var> {
        let mut vars = match &select.grouping {
            Some(grouping) => grouping.keys.iter().copied().collect(),
            None => select.pattern.scope().possible.clone(),
        };
        vars.extend(select.values.iter().flat_map(|values| &values.vars));
        vars.into_iter().filter(|&var| self.symbols.name(var).is_some()).collect()
    }

    fn project(&mut self, select: &mut Select, columns: Vec<Column>) -> Result<()> {
        let mut visible = VarSet::new();
        if select.grouping.is_some() || columns.iter().any(|column| column.0.is_some()) {
            visible.extend(self.named_in_scope(select));
        }
        let mut computed = Vec::new();
        for (expr, var, at) in columns {
            if select.grouping.is_some() {
                let mut read = Vec::from_iter(expr.is_none().then_some(var));
                if let Some(expr) = &expr {
                    expr.visit(&mut |inner| {
                        read.extend(if let Expr::Var(v) = inner { Some(*v) } else { None })
                    });
                }
                let lost = read
                    .into_iter()
                    .find(|v| !visible.contains(v) && self.symbols.name(*v).is_some());
                if let Some(lost) = lost.map(|lost| self.symbols.label(lost)) {
                    let cause = format!("{lost} is neither in GROUP BY nor inside an aggregate");
                    return Err(self.tokens.error_at(at, &cause));
                }
            }
            let repeated = select.projection.contains(&var);
            if let Some(expr) = expr {
                if repeated || !visible.insert(var) {
                    return Err(self.already_bound(var, at));
                }
                computed.push((var, expr));
            }
            select.projection.extend((!repeated).then_some(var));
        }
        select.computed.splice(..0, computed);
        Ok(())
    }

    /// Everything after the pattern, a trailing `VALUES` included.
    pub(super) fn modifiers(&mut self, pattern: Group) -> Result<Select> {
        let mut select = Select { pattern, ..Select::default() };
        let mut grouping = self.aggregates.take().unwrap_or_default();
        if self.tokens.eat("GROUP")? {
            self.tokens.expect("BY")?;
            self.conditions(|parser| parser.group_key(&select.pattern, &mut grouping))?;
        }
        self.aggregates = Some(grouping);
        if self.tokens.eat("HAVING")? {
            self.conditions(|parser| parser.constraint().map(|expr| select.having.push(expr)))?;
        }
        if self.tokens.eat("ORDER")? {
            self.tokens.expect("BY")?;
            self.conditions(|parser| parser.order_key(&mut select))?;
        }
        let aggregates = self.aggregates.take();
        select.grouping =
            aggregates.filter(|found| !found.keys.is_empty() || !found.aggregates.is_empty());
        let mut offset = self.count("OFFSET")?;
        select.limit = self.count("LIMIT")?;
        if offset.is_none() {
            offset = self.count("OFFSET")?;
        }
        select.offset = offset.unwrap_or(0);
        if self.tokens.eat("VALUES")? {
            select.values = Some(self.values()?);
        }
        if select.grouping.is_some() {
            self.sample_ungrouped(&mut select);
        } else if select.having.is_empty()
            && let Some(values) = select.values.take()
        {
            // Inside the pattern, the values can narrow the search.
            let pattern = Element::Union(vec![std::mem::take(&mut select.pattern)]);
            select.pattern = Group::of(vec![Element::Values(values), pattern]);
        }
        Ok(select)
    }

    /// The standard reads an ungrouped variable in `HAVING` or `ORDER BY` as a sample of its values.
    fn sample_ungrouped(&mut self, select: &mut Select) {
        let mut read: VarSet = select.order.iter().map(|key| key.var).collect();
        for expr in select.having.iter().chain(select.computed.iter().map(|(_, expr)| expr)) {
            expr.visit(&mut |inner| {
                read.extend(if let Expr::Var(v) = inner { Some(*v) } else { None })
            });
        }
        let Some(grouping) = &mut select.grouping else { return };
        for &var in read.intersection(&select.pattern.scope().possible) {
            if !grouping.keys.contains(&var) {
                let sample = Aggregate {
                    fold: Fold::Sample,
                    distinct: false,
                    argument: Some(var),
                    result: var,
                };
                grouping.aggregates.push(sample);
            }
        }
    }

    /// One or more items of `GROUP BY`, `HAVING` or `ORDER BY`.
    fn conditions(&mut self, mut item: impl FnMut(&mut Self) -> Result<()>) -> Result<()> {
        const CLAUSES: [&str; 6] = ["GROUP", "HAVING", "ORDER", "LIMIT", "OFFSET", "VALUES"];
        loop {
            item(self)?;
            self.size.add_pattern()?;
            match self.tokens.peek() {
                Token::Word(_) if !CLAUSES.iter().any(|clause| self.tokens.is(clause)) => {}
                Token::Var(_) | Token::Iri(_) | Token::Name(..) | Token::Symbol("(") => {}
                _ => return Ok(()),
            }
        }
    }

    fn group_key(&mut self, pattern: &Group, grouping: &mut Grouping) -> Result<()> {
        let key = if self.at_variable() {
            self.variable()?
        } else if self.tokens.is("(") {
            self.bracketed(ROUND, |parser| {
                let expr = parser.expression()?;
                if !parser.tokens.eat("AS")? {
                    return parser.variable_for(expr, &mut grouping.computed);
                }
                let (at, var) = (parser.tokens.start(), parser.variable()?);
                if !matches!(expr, Expr::Var(same) if same == var) {
                    if pattern.scope().possible.contains(&var) || grouping.keys.contains(&var) {
                        return Err(parser.already_bound(var, at));
                    }
                    grouping.computed.push((var, expr));
                }
                Ok(var)
            })?
        } else {
            let expr = self.constraint()?;
            self.variable_for(expr, &mut grouping.computed)?
        };
        grouping.keys.push(key);
        Ok(())
    }

    fn order_key(&mut self, select: &mut Select) -> Result<()> {
        let descending = self.tokens.eat("DESC")?;
        let expr = if descending || self.tokens.eat("ASC")? {
            self.bracketed(ROUND, Parser::expression)?
        } else if self.at_variable() {
            Expr::Var(self.variable()?)
        } else {
            self.constraint()?
        };
        let var = self.variable_for(expr, &mut select.computed)?;
        select.order.push(OrderKey { var, descending });
        Ok(())
    }

    fn count(&mut self, keyword: &str) -> Result<Option<usize>> {
        if !self.tokens.eat(keyword)? {
            return Ok(None);
        }
        match self.tokens.peek() {
            Token::Number(digits, "integer") if !digits.starts_with(['+', '-']) => {
                self.tokens.advance().map(|()| Some(digits.parse().unwrap_or(usize::MAX)))
            }
            _ => Err(self.tokens.expected("a whole number without a sign")),
        }
    }
}
