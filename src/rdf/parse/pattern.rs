//! Group graph patterns: what stands between braces.

use super::lexer::Token;
use super::triples::{Block, Place};
use super::{CURLY, Parser, ROUND, limits};
use crate::rdf::algebra::{Element, Group, Node, Values, Var, VarSet};
use crate::rdf::{Error, Result};

/// The variables in scope so far in a group. Few groups ask, so it is brought up to date on demand.
#[derive(Default)]
struct InScope {
    vars: VarSet,
    elements_seen: usize,
}

impl InScope {
    fn of(&mut self, elements: &[Element]) -> &VarSet {
        for element in &elements[self.elements_seen..] {
            self.vars.extend(element.scope().possible);
        }
        self.elements_seen = elements.len();
        &self.vars
    }
}

impl Parser<'_> {
    pub(super) fn group(&mut self) -> Result<Group> {
        let aggregates = self.aggregates.take();
        let group = self.bracketed(CURLY, |parser| {
            if parser.tokens.is("SELECT") {
                let select = parser.select(None)?;
                return Ok(Group::of(vec![Element::Select(Box::new(select))]));
            }
            parser.elements()
        })?;
        self.aggregates = aggregates;
        self.size.add_pattern()?;
        Ok(group)
    }

    fn elements(&mut self) -> Result<Group> {
        let (mut group, mut in_scope) = (Group::default(), InScope::default());
        let mut block = Block::new(Place::Pattern);
        // A block is known by where it starts. Only a filter does not end one.
        let mut block_start = self.tokens.start();
        loop {
            self.block = block_start;
            self.triples(&mut block)?;
            if self.tokens.eat("FILTER")? {
                self.constraint()?.split_into(&mut group.filters);
                self.size.add_pattern()?;
            } else {
                self.finish_block(&mut block, &mut group.elements)?;
                let Some(element) = self.element(&group.elements, &mut in_scope)? else {
                    return Ok(group);
                };
                group.elements.push(element);
                self.size.add_pattern()?;
                block_start = self.tokens.start();
            }
            self.tokens.eat(".")?;
        }
    }

    /// Moves a block into a group. Its triples are sorted, so that the order in which they were
    /// written cannot affect the plan.
    pub(super) fn finish_block(
        &self,
        block: &mut Block,
        elements: &mut Vec<Element>,
    ) -> Result<()> {
        let mut triples = std::mem::take(&mut block.triples);
        let most = limits::MAX_GROUP_PATTERNS;
        limits::check("triple patterns in one group", triples.len(), most)?;
        let key = |node| match node {
            Node::Var(var) => (0, self.symbols.name(var).unwrap_or_default().as_bytes()),
            Node::Constant(constant) => (1, self.symbols.text(constant)),
        };
        triples.sort_by(|a, b| {
            let mut orders = [1, 0, 2].into_iter().map(|n| key(a[n]).cmp(&key(b[n])));
            orders.find(|order| order.is_ne()).unwrap_or(std::cmp::Ordering::Equal)
        });
        triples.dedup();
        elements.extend((!triples.is_empty()).then_some(Element::Triples(triples)));
        elements.append(&mut block.others);
        limits::check("parts of one group", elements.len(), most)
    }

    /// Anything but triples and filters, if it comes next.
    fn element(&mut self, before: &[Element], in_scope: &mut InScope) -> Result<Option<Element>> {
        let start = self.tokens.start();
        Ok(Some(if self.tokens.is("{") {
            let mut branches = vec![self.group()?];
            while self.tokens.eat("UNION")? {
                branches.push(self.group()?);
            }
            match &mut branches[..] {
                [only]
                    if only.filters.is_empty()
                        && matches!(only.elements[..], [Element::Select(_)]) =>
                {
                    only.elements.swap_remove(0)
                }
                _ => Element::Union(branches),
            }
        } else if self.tokens.eat("OPTIONAL")? {
            Element::Optional(Box::new(self.group()?))
        } else if self.tokens.eat("MINUS")? {
            Element::Minus(Box::new(self.group()?))
        } else if self.tokens.eat("GRAPH")? {
            Element::Graph(self.variable_or_iri()?, Box::new(self.group()?))
        } else if self.tokens.eat("VALUES")? {
            Element::Values(self.values()?)
        } else if self.tokens.eat("BIND")? {
            let (expr, var, at) = self.bracketed(ROUND, Parser::aliased)?;
            if in_scope.of(before).contains(&var) {
                return Err(self.already_bound(var, at));
            }
            Element::Bind(var, expr)
        } else if self.tokens.eat("LATERAL")? {
            let group = self.group()?;
            if let Some(var) = assigned(&group, in_scope.of(before)) {
                return Err(self.already_bound(var, start));
            }
            Element::Lateral(Box::new(group))
        } else if self.tokens.eat("SERVICE")? {
            let silent = self.tokens.eat("SILENT")?;
            Element::Service {
                name: self.variable_or_iri()?,
                group: Box::new(self.group()?),
                silent,
            }
        } else if let Token::Word(_) = self.tokens.peek() {
            return Err(self
                .tokens
                .expected("a triple, `}` or a keyword such as FILTER or OPTIONAL"));
        } else {
            return Ok(None);
        }))
    }

    pub(super) fn already_bound(&self, var: Var, at: usize) -> Error {
        let cause = format!(
            "{} is already in use here, so it cannot be given a value",
            self.symbols.label(var)
        );
        self.tokens.error_at(at, &cause)
    }

    /// What follows the keyword `VALUES`.
    pub(super) fn values(&mut self) -> Result<Values> {
        let mut values = Values::default();
        let bare = self.at_variable();
        if bare {
            values.vars.push(self.variable()?);
        } else {
            self.bracketed(ROUND, |parser| {
                while parser.at_variable() {
                    let (at, var) = (parser.tokens.start(), parser.variable()?);
                    if values.vars.contains(&var) {
                        return Err(parser.already_bound(var, at));
                    }
                    values.vars.push(var);
                }
                Ok(())
            })?;
        }
        let width = values.vars.len();
        self.bracketed(CURLY, |parser| {
            while !parser.tokens.is("}") && parser.tokens.peek() != Token::End {
                let start = parser.tokens.start();
                if bare {
                    values.cells.push(parser.value()?);
                } else {
                    parser.bracketed(ROUND, |parser| {
                        while !parser.tokens.is(")") {
                            values.cells.push(parser.value()?);
                        }
                        Ok(())
                    })?;
                }
                values.rows += 1;
                if values.cells.len() != values.rows * width {
                    let cause =
                        format!("this row must have one value for each of the {width} variables");
                    return Err(parser.tokens.error_at(start, &cause));
                }
            }
            Ok(())
        })?;
        Ok(values)
    }

    fn value(&mut self) -> Result<Option<crate::rdf::algebra::Constant>> {
        if self.tokens.eat("UNDEF")? {
            return Ok(None);
        }
        self.constant()?.map(Some).ok_or_else(|| self.tokens.expected("an IRI, a literal or UNDEF"))
    }
}

/// One of `vars` that `group` gives a value by `BIND`, `VALUES` or `AS`.
pub(super) fn assigned(group: &Group, vars: &VarSet) -> Option<Var> {
    group.elements.iter().find_map(|element| match element {
        Element::Bind(var, _) => vars.get(var).copied(),
        Element::Values(values) => values.vars.iter().copied().find(|var| vars.contains(var)),
        Element::Union(branches) => branches.iter().find_map(|branch| assigned(branch, vars)),
        Element::Graph(_, inner) | Element::Optional(inner) | Element::Lateral(inner) => {
            assigned(inner, vars)
        }
        Element::Select(select) => {
            let shared: VarSet =
                select.projection.iter().copied().filter(|var| vars.contains(var)).collect();
            let computed =
                select.computed.iter().map(|(var, _)| *var).find(|var| shared.contains(var));
            computed.or_else(|| assigned(&select.pattern, &shared))
        }
        _ => None,
    })
}
