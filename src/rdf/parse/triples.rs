//! Triples with their abbreviations: `;` and `,` lists, `[ ]` and collections.

use oxrdf::vocab::rdf;

use super::lexer::Token;
use super::path::Path;
use super::{CURLY, Parser, ROUND, SQUARE};
use crate::rdf::Result;
use crate::rdf::algebra::{Element, Node, QuadPattern};

/// Where triples are written, which decides what they may hold.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Place {
    Pattern,
    /// Of `CONSTRUCT` or `INSERT`.
    Template,
    Delete,
    InsertData,
    DeleteData,
}

/// The triples of one block, and the elements that its paths became.
pub struct Block {
    place: Place,
    pub triples: Vec<[Node; 3]>,
    pub others: Vec<Element>,
}

impl Block {
    pub fn new(place: Place) -> Block {
        Block { place, triples: Vec::new(), others: Vec::new() }
    }
}

enum Verb {
    Node(Node),
    Path(Path),
}

impl Parser<'_> {
    /// Whether the next token can start a triple.
    pub(super) fn at_triple(&self) -> bool {
        match self.tokens.peek() {
            Token::Word(_) => self.tokens.is("true") || self.tokens.is("false"),
            Token::Symbol(symbol) => matches!(symbol, "(" | "[" | "<"),
            Token::Language(_) | Token::End => false,
            _ => true,
        }
    }

    /// Reads triples for as long as they come.
    pub(super) fn triples(&mut self, block: &mut Block) -> Result<()> {
        while self.at_triple() {
            let (start, before) = (self.tokens.start(), block.triples.len() + block.others.len());
            let subject = self.node(block, "a subject")?;
            if let (Node::Constant(term), Place::InsertData | Place::DeleteData) =
                (subject, block.place)
                && self.symbols.text(term).starts_with(b"\"")
            {
                return Err(self.tokens.error_at(start, "a literal cannot be a subject"));
            }
            // `[ :p :o ]` and `( :a )` can stand alone.
            if block.triples.len() + block.others.len() == before || self.at_verb() {
                self.properties(subject, block)?;
            }
            if !self.tokens.eat(".")? {
                if self.at_triple() {
                    return Err(self.tokens.expected("`.`, `;` or `,` after a triple"));
                }
                break;
            }
        }
        Ok(())
    }

    /// A template between braces. With `graphs` it may hold `GRAPH` blocks.
    pub(super) fn template(&mut self, place: Place, graphs: bool) -> Result<Vec<QuadPattern>> {
        let mut quads = Vec::new();
        let mut read = |parser: &mut Self, graph| {
            let mut block = Block::new(place);
            parser.triples(&mut block)?;
            quads.extend(block.triples.into_iter().map(|triple| QuadPattern { triple, graph }));
            Ok(())
        };
        self.bracketed(CURLY, |parser| {
            read(parser, None)?;
            while graphs && parser.tokens.eat("GRAPH")? {
                parser.check_variable(place)?;
                let graph = parser.variable_or_iri()?;
                parser.bracketed(CURLY, |parser| read(parser, Some(graph)))?;
                parser.tokens.eat(".")?;
                read(parser, None)?;
            }
            Ok(())
        })?;
        Ok(quads)
    }

    fn at_verb(&self) -> bool {
        matches!(
            self.tokens.peek(),
            Token::Var(_) | Token::Word("a") | Token::Symbol("^" | "!" | "(")
        ) || self.at_iri()
    }

    fn properties(&mut self, subject: Node, block: &mut Block) -> Result<()> {
        loop {
            let verb = match block.place {
                _ if self.at_variable() => Verb::Node(self.node(block, "a predicate")?),
                Place::Pattern => Verb::Path(self.path()?),
                _ => Verb::Node(Node::Constant(self.predicate()?)),
            };
            loop {
                let object = self.node(block, "an object")?;
                match &verb {
                    &Verb::Node(predicate) => {
                        self.add_triple([subject, predicate, object], block)?
                    }
                    Verb::Path(path) => self.add_path([subject, object], path, block)?,
                }
                if !self.tokens.eat(",")? {
                    break;
                }
            }
            let continues = self.tokens.is(";");
            while self.tokens.eat(";")? {}
            if !continues || !self.at_verb() {
                return Ok(());
            }
        }
    }

    pub(super) fn add_triple(&mut self, triple: [Node; 3], block: &mut Block) -> Result<()> {
        block.triples.push(triple);
        if block.place == Place::Pattern { self.size.add_pattern() } else { Ok(()) }
    }

    fn check_variable(&self, place: Place) -> Result<()> {
        if self.at_variable() && matches!(place, Place::InsertData | Place::DeleteData) {
            return Err(self.tokens.error("DATA cannot hold variables; use a WHERE clause"));
        }
        Ok(())
    }

    fn blank(&mut self, place: Place) -> Result<Node> {
        if matches!(place, Place::Delete | Place::DeleteData) {
            return Err(self.tokens.error("DELETE cannot hold blank nodes; use a variable"));
        }
        Ok(Node::Var(self.symbols.unnamed()))
    }

    fn node(&mut self, block: &mut Block, role: &str) -> Result<Node> {
        match self.tokens.peek() {
            Token::Var(_) => {
                self.check_variable(block.place)?;
                self.variable().map(Node::Var)
            }
            Token::Blank(label) => {
                let var = match self.labels.get(label) {
                    Some(&(var, owner)) if owner == self.block => var,
                    Some(_) => {
                        let cause =
                            "a blank node label cannot be shared with another group or operation";
                        return Err(self.tokens.error(cause));
                    }
                    None => self.blank(block.place)?.var().unwrap_or_default(),
                };
                self.labels.insert(label, (var, self.block));
                self.tokens.advance().map(|()| Node::Var(var))
            }
            Token::Symbol("[") => {
                let node = self.blank(block.place)?;
                self.bracketed(SQUARE, |parser| {
                    if parser.tokens.is("]") { Ok(()) } else { parser.properties(node, block) }
                })?;
                Ok(node)
            }
            Token::Symbol("(") => self.bracketed(ROUND, |parser| parser.collection(block)),
            _ => self.constant()?.map(Node::Constant).ok_or_else(|| self.tokens.expected(role)),
        }
    }

    fn collection(&mut self, block: &mut Block) -> Result<Node> {
        let [first, rest, nil] =
            [rdf::FIRST, rdf::REST, rdf::NIL].map(|iri| Node::Constant(self.intern(iri)));
        let next = |parser: &mut Self, place| {
            if parser.tokens.is(")") { Ok(nil) } else { parser.blank(place) }
        };
        let head = next(self, block.place)?;
        let mut cell = head;
        while cell != nil {
            let member = self.node(block, "a member of the collection, or `)`")?;
            let following = next(self, block.place)?;
            self.add_triple([cell, first, member], block)?;
            self.add_triple([cell, rest, following], block)?;
            cell = following;
        }
        Ok(head)
    }
}
