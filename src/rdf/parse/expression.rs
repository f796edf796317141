//! Expressions, by precedence: `||`, `&&`, comparisons, sums, products, signs, and calls.

use super::lexer::Token;
use super::{Parser, ROUND};
use crate::rdf::Result;
use crate::rdf::algebra::{Aggregate, Comparison, Expr, Fold, Function, Operator, Var};

/// Each built-in function, with the fewest and the most arguments that it takes.
const FUNCTIONS: &[(&str, Function, usize, usize)] = {
    use Function::*;
    &[
        ("STR", Str, 1, 1),
        ("LANG", Lang, 1, 1),
        ("LANGMATCHES", LangMatches, 2, 2),
        ("DATATYPE", Datatype, 1, 1),
        ("IRI", Iri, 1, 1),
        ("URI", Iri, 1, 1),
        ("BNODE", BNode, 0, 1),
        ("RAND", Rand, 0, 0),
        ("ABS", Abs, 1, 1),
        ("CEIL", Ceil, 1, 1),
        ("FLOOR", Floor, 1, 1),
        ("ROUND", Round, 1, 1),
        ("CONCAT", Concat, 0, usize::MAX),
        ("SUBSTR", SubStr, 2, 3),
        ("STRLEN", StrLen, 1, 1),
        ("REPLACE", Replace, 3, 4),
        ("UCASE", UCase, 1, 1),
        ("LCASE", LCase, 1, 1),
        ("ENCODE_FOR_URI", EncodeForUri, 1, 1),
        ("CONTAINS", Contains, 2, 2),
        ("STRSTARTS", StrStarts, 2, 2),
        ("STRENDS", StrEnds, 2, 2),
        ("STRBEFORE", StrBefore, 2, 2),
        ("STRAFTER", StrAfter, 2, 2),
        ("YEAR", Year, 1, 1),
        ("MONTH", Month, 1, 1),
        ("DAY", Day, 1, 1),
        ("HOURS", Hours, 1, 1),
        ("MINUTES", Minutes, 1, 1),
        ("SECONDS", Seconds, 1, 1),
        ("TIMEZONE", Timezone, 1, 1),
        ("TZ", Tz, 1, 1),
        ("ADJUST", Adjust, 2, 2),
        ("NOW", Now, 0, 0),
        ("UUID", Uuid, 0, 0),
        ("STRUUID", StrUuid, 0, 0),
        ("MD5", Md5, 1, 1),
        ("SHA1", Sha1, 1, 1),
        ("SHA256", Sha256, 1, 1),
        ("SHA384", Sha384, 1, 1),
        ("SHA512", Sha512, 1, 1),
        ("STRLANG", StrLang, 2, 2),
        ("STRDT", StrDt, 2, 2),
        ("sameTerm", SameTerm, 2, 2),
        ("isIRI", IsIri, 1, 1),
        ("isURI", IsIri, 1, 1),
        ("isBLANK", IsBlank, 1, 1),
        ("isLITERAL", IsLiteral, 1, 1),
        ("isNUMERIC", IsNumeric, 1, 1),
        ("REGEX", Regex, 2, 3),
    ]
};

type Rule<'a> = fn(&mut Parser<'a>) -> Result<Expr>;

impl<'a> Parser<'a> {
    pub(super) fn expression(&mut self) -> Result<Expr> {
        self.connected("||", Expr::any_of, |parser| {
            parser.connected("&&", Expr::And, Parser::comparison)
        })
    }

    /// `expression AS ?variable`, with the offset of the variable.
    pub(super) fn aliased(&mut self) -> Result<(Expr, Var, usize)> {
        let expr = self.expression()?;
        self.tokens.expect("AS")?;
        let at = self.tokens.start();
        Ok((expr, self.variable()?, at))
    }

    /// A bracketed expression or a call, as after `FILTER`.
    pub(super) fn constraint(&mut self) -> Result<Expr> {
        let (start, bracketed, variable) =
            (self.tokens.start(), self.tokens.is("("), self.at_variable());
        let expr = self.primary()?;
        if variable || !bracketed && matches!(expr, Expr::Constant(_)) {
            return Err(self.tokens.error_at(start, "this condition needs brackets around it"));
        }
        Ok(expr)
    }

    fn connected(
        &mut self,
        symbol: &str,
        many: fn(Vec<Expr>) -> Expr,
        part: Rule<'a>,
    ) -> Result<Expr> {
        let first = part(self)?;
        if !self.tokens.is(symbol) {
            return Ok(first);
        }
        let mut parts = vec![first];
        while self.tokens.eat(symbol)? {
            parts.push(part(self)?);
        }
        Ok(many(parts))
    }

    fn comparison(&mut self) -> Result<Expr> {
        let left = self.sum()?;
        let comparison = match self.tokens.peek() {
            Token::Symbol("=") => Comparison::Equal,
            Token::Symbol("!=") => Comparison::NotEqual,
            Token::Symbol("<") => Comparison::Less,
            Token::Symbol("<=") => Comparison::LessOrEqual,
            Token::Symbol(">") => Comparison::Greater,
            Token::Symbol(">=") => Comparison::GreaterOrEqual,
            _ if self.tokens.is("IN") || self.tokens.is("NOT") => {
                let negated = self.tokens.eat("NOT")?;
                self.tokens.expect("IN")?;
                let listed = Expr::In(Box::new(left), self.arguments()?);
                return Ok(if negated { Expr::Not(Box::new(listed)) } else { listed });
            }
            _ => return Ok(left),
        };
        self.tokens.advance()?;
        Ok(Expr::Compare(comparison, Box::new([left, self.sum()?])))
    }

    fn sum(&mut self) -> Result<Expr> {
        self.chain([("+", Operator::Add), ("-", Operator::Subtract)], |parser| {
            parser.chain([("*", Operator::Multiply), ("/", Operator::Divide)], Parser::unary)
        })
    }

    fn chain(&mut self, operators: [(&str, Operator); 2], part: Rule<'a>) -> Result<Expr> {
        let (first, mut rest) = (part(self)?, Vec::new());
        loop {
            self.tokens.expect_operator();
            let Some(&(_, operator)) = operators.iter().find(|(symbol, _)| self.tokens.is(symbol))
            else {
                return Ok(if rest.is_empty() {
                    first
                } else {
                    Expr::Arithmetic(Box::new(first), rest)
                });
            };
            self.tokens.advance()?;
            rest.push((operator, part(self)?));
        }
    }

    fn unary(&mut self) -> Result<Expr> {
        let Token::Symbol(sign @ ("!" | "+" | "-")) = self.tokens.peek() else {
            return self.primary();
        };
        self.tokens.advance()?;
        self.size.enter()?;
        let operand = self.unary()?;
        self.size.leave();
        Ok(match sign {
            "!" => Expr::Not(Box::new(operand)),
            "+" => Expr::Call(Function::Plus, vec![operand]),
            _ => Expr::Call(Function::Minus, vec![operand]),
        })
    }

    fn primary(&mut self) -> Result<Expr> {
        let is_iri = self.at_iri();
        if let Some(constant) = self.constant()? {
            if !(is_iri && self.tokens.is("(")) {
                return Ok(Expr::Constant(constant));
            }
            self.note_named_function(constant);
            return Ok(Expr::Call(Function::Named(constant), self.arguments()?));
        }
        match self.tokens.peek() {
            Token::Symbol("(") => self.bracketed(ROUND, Parser::expression),
            Token::Var(_) => self.variable().map(Expr::Var),
            Token::Word(name) => self.call(name),
            _ => Err(self.tokens.expected("an expression")),
        }
    }

    fn arguments(&mut self) -> Result<Vec<Expr>> {
        self.bracketed(ROUND, |parser| {
            let (mut list, mut more) = (Vec::new(), !parser.tokens.is(")"));
            while more {
                list.push(parser.expression()?);
                more = parser.tokens.eat(",")?;
            }
            Ok(list)
        })
    }

    fn call(&mut self, name: &str) -> Result<Expr> {
        let start = self.tokens.start();
        let miscounted = |parser: &Self, least: usize, most: usize| {
            let count =
                if least == most { least.to_string() } else { format!("{least} or {most}") };
            let plural = if count == "1" { "" } else { "s" };
            parser.tokens.error_at(start, &format!("{name} takes {count} argument{plural}"))
        };
        self.tokens.advance()?;
        if let Some(&(_, function, least, most)) =
            FUNCTIONS.iter().find(|f| f.0.eq_ignore_ascii_case(name))
        {
            let arguments = self.arguments()?;
            if !(least..=most).contains(&arguments.len()) {
                return Err(miscounted(self, least, most));
            }
            self.check_pattern(function, &arguments, start)?;
            return Ok(Expr::Call(function, arguments));
        }
        let fold = match name.to_ascii_uppercase().as_str() {
            "BOUND" => return self.bracketed(ROUND, Parser::variable).map(Expr::Bound),
            "COALESCE" => return self.arguments().map(Expr::Coalesce),
            "IF" => {
                let parts = self.arguments()?.try_into();
                return parts.map(Expr::If).map_err(|_| miscounted(self, 3, 3));
            }
            "EXISTS" => return Ok(Expr::Exists(Box::new(self.group()?))),
            "NOT" => {
                self.tokens.expect("EXISTS")?;
                return Ok(Expr::Not(Box::new(Expr::Exists(Box::new(self.group()?)))));
            }
            "COUNT" => Fold::Count,
            "SUM" => Fold::Sum,
            "AVG" => Fold::Avg,
            "MIN" => Fold::Min,
            "MAX" => Fold::Max,
            "SAMPLE" => Fold::Sample,
            "GROUP_CONCAT" => Fold::Concat(" ".into()),
            _ => {
                let cause = format!("expected an expression, but `{name:.40}` is no function");
                return Err(self.tokens.error_at(start, &cause));
            }
        };
        self.aggregate(fold, start)
    }

    /// Adds an aggregate to the current query, and stands for its result.
    fn aggregate(&mut self, mut fold: Fold, start: usize) -> Result<Expr> {
        let Some(mut grouping) = self.aggregates.take() else {
            let cause =
                "an aggregate can stand only in SELECT, HAVING or ORDER BY, and not inside another";
            return Err(self.tokens.error_at(start, cause));
        };
        let (distinct, argument) = self.bracketed(ROUND, |parser| {
            let distinct = parser.tokens.eat("DISTINCT")?;
            if fold == Fold::Count && parser.tokens.eat("*")? {
                return Ok((distinct, None));
            }
            let argument = parser.expression()?;
            if let Fold::Concat(separator) = &mut fold
                && parser.tokens.eat(";")?
            {
                parser.tokens.expect("SEPARATOR")?;
                parser.tokens.expect("=")?;
                *separator = parser.string()?.into_owned();
            }
            Ok((distinct, Some(parser.variable_for(argument, &mut grouping.computed)?)))
        })?;
        let result = self.symbols.unnamed();
        grouping.aggregates.push(Aggregate { fold, distinct, argument, result });
        self.aggregates = Some(grouping);
        self.size.add_pattern()?;
        Ok(Expr::Var(result))
    }

    /// A variable that holds the value of `expr`, computed if need be.
    pub(super) fn variable_for(
        &mut self,
        expr: Expr,
        computed: &mut Vec<(Var, Expr)>,
    ) -> Result<Var> {
        if let Expr::Var(var) = expr {
            return Ok(var);
        }
        let var = self.symbols.unnamed();
        computed.push((var, expr));
        self.size.add_pattern().map(|()| var)
    }
}
