//! Property paths, and their translation into triples, unions and closures.

use oxrdf::vocab::rdf;

use super::lexer::Token;
use super::triples::{Block, Place};
use super::{Parser, ROUND};
use crate::rdf::Result;
use crate::rdf::algebra::{Closure, Constant, Element, Expr, Group, Node};

pub enum Path {
    Link(Constant),
    Inverse(Box<Path>),
    Sequence(Vec<Path>),
    Alternative(Vec<Path>),
    Repeat {
        path: Box<Path>,
        reflexive: bool,
        transitive: bool,
    },
    /// Any predicate but these.
    Except(Vec<Constant>),
}

impl Path {
    fn of(mut paths: Vec<Path>, many: fn(Vec<Path>) -> Path) -> Path {
        if paths.len() == 1 { paths.swap_remove(0) } else { many(paths) }
    }

    /// Appends the predicates that it follows. `None` if it can also match without any of them.
    fn predicates(&self, out: &mut Vec<Constant>) -> Option<()> {
        match self {
            Path::Link(predicate) => out.push(*predicate),
            Path::Inverse(path) | Path::Repeat { path, reflexive: false, .. } => {
                path.predicates(out)?
            }
            Path::Sequence(paths) | Path::Alternative(paths) => {
                paths.iter().try_for_each(|path| path.predicates(out))?;
            }
            Path::Repeat { .. } | Path::Except(_) => return None,
        }
        Some(())
    }
}

impl Parser<'_> {
    pub(super) fn predicate(&mut self) -> Result<Constant> {
        match self.tokens.peek() {
            Token::Word("a") => self.tokens.advance().map(|()| self.intern(rdf::TYPE)),
            _ if self.at_iri() => self.iri_constant(),
            _ => Err(self.tokens.expected("a predicate")),
        }
    }

    pub(super) fn path(&mut self) -> Result<Path> {
        self.separated("|", Path::Alternative, |parser| {
            parser.separated("/", Path::Sequence, Parser::path_element)
        })
    }

    fn separated(
        &mut self,
        separator: &str,
        many: fn(Vec<Path>) -> Path,
        part: fn(&mut Self) -> Result<Path>,
    ) -> Result<Path> {
        let first = part(self)?;
        if !self.tokens.is(separator) {
            return Ok(first);
        }
        let mut paths = vec![first];
        while self.tokens.eat(separator)? {
            paths.push(part(self)?);
        }
        Ok(many(paths))
    }

    fn path_element(&mut self) -> Result<Path> {
        let inverse = self.tokens.eat("^")?;
        let mut path = if self.tokens.is("(") {
            self.bracketed(ROUND, Parser::path)?
        } else if self.tokens.eat("!")? {
            self.negated_set()?
        } else {
            Path::Link(self.predicate()?)
        };
        if let Token::Symbol(modifier @ ("*" | "+" | "?")) = self.tokens.peek() {
            self.tokens.advance()?;
            let (reflexive, transitive) = (modifier != "+", modifier != "?");
            path = Path::Repeat { path: Box::new(path), reflexive, transitive };
        }
        Ok(if inverse { Path::Inverse(Box::new(path)) } else { path })
    }

    fn negated_set(&mut self) -> Result<Path> {
        let mut sets = [Vec::new(), Vec::new()];
        let mut member = |parser: &mut Self| -> Result<()> {
            let inverse = parser.tokens.eat("^")?;
            parser.predicate().map(|predicate| sets[usize::from(inverse)].push(predicate))
        };
        if self.tokens.is("(") {
            self.bracketed(ROUND, |parser| {
                let mut more = !parser.tokens.is(")");
                while more {
                    member(parser)?;
                    more = parser.tokens.eat("|")?;
                }
                Ok(())
            })?;
        } else {
            member(self)?;
        }
        let [forward, inverse] = sets;
        let mut paths = Vec::new();
        if !forward.is_empty() || inverse.is_empty() {
            paths.push(Path::Except(forward));
        }
        if !inverse.is_empty() {
            paths.push(Path::Inverse(Box::new(Path::Except(inverse))));
        }
        Ok(Path::of(paths, Path::Alternative))
    }

    pub(super) fn add_path(
        &mut self,
        ends: [Node; 2],
        path: &Path,
        block: &mut Block,
    ) -> Result<()> {
        let [from, to] = ends;
        let element = match path {
            &Path::Link(link) => return self.add_triple([from, Node::Constant(link), to], block),
            Path::Inverse(path) => return self.add_path([to, from], path, block),
            Path::Sequence(paths) => {
                let mut at = from;
                for (n, path) in paths.iter().enumerate() {
                    let next =
                        if n + 1 == paths.len() { to } else { Node::Var(self.symbols.unnamed()) };
                    self.add_path([at, next], path, block)?;
                    at = next;
                }
                return Ok(());
            }
            Path::Alternative(paths) => Element::Union(
                paths.iter().map(|path| self.path_group(ends, path)).collect::<Result<_>>()?,
            ),
            Path::Except(predicates) => {
                let var = self.symbols.unnamed();
                let mut group = Group::of(vec![Element::Triples(vec![[from, Node::Var(var), to]])]);
                let list = predicates.iter().map(|&predicate| Expr::Constant(predicate));
                let listed = Expr::In(Box::new(Expr::Var(var)), list.collect());
                predicates.iter().try_for_each(|_| self.size.add_pattern())?;
                group.filters.push(Expr::Not(Box::new(listed)));
                Element::Union(vec![group])
            }
            &Path::Repeat { path: ref step, reflexive, transitive } => {
                let step_ends = [self.symbols.unnamed(), self.symbols.unnamed()];
                let step = self.path_group(step_ends.map(Node::Var), step)?;
                let mut predicates = Vec::new();
                let predicates = path.predicates(&mut predicates).map(|()| predicates);
                let closure = Closure { ends, step, step_ends, reflexive, transitive, predicates };
                Element::Closure(Box::new(closure))
            }
        };
        block.others.push(element);
        self.size.add_pattern()
    }

    fn path_group(&mut self, ends: [Node; 2], path: &Path) -> Result<Group> {
        let (mut block, mut elements) = (Block::new(Place::Pattern), Vec::new());
        self.add_path(ends, path, &mut block)?;
        self.finish_block(&mut block, &mut elements)?;
        Ok(Group::of(elements))
    }
}
