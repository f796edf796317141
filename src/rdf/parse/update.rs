//! The operations of an update. Each has a prologue and symbols of its own.

use oxrdf::GraphName;

use super::Parser;
use super::lexer::Token;
use super::triples::Place;
use crate::rdf::Result;
use crate::rdf::algebra::{
    DatasetClause, Group, Modify, Node, Operation, QuadPattern, Select, Target,
};

impl Parser<'_> {
    pub(super) fn update(&mut self) -> Result<Vec<Operation>> {
        let mut operations = Vec::new();
        loop {
            self.prologue()?;
            if self.tokens.peek() == Token::End {
                return Ok(operations);
            }
            operations.push(self.operation()?);
            if !self.tokens.eat(";")? && self.tokens.peek() != Token::End {
                return Err(self.tokens.expected("`;` or the end of the update"));
            }
        }
    }

    fn operation(&mut self) -> Result<Operation> {
        const KEYWORDS: [&str; 7] = ["LOAD", "CREATE", "CLEAR", "DROP", "ADD", "COPY", "MOVE"];
        let Some(keyword) = KEYWORDS.into_iter().find(|keyword| self.tokens.is(keyword)) else {
            return self.change();
        };
        self.tokens.advance()?;
        let silent = self.tokens.eat("SILENT")?;
        Ok(match keyword {
            "LOAD" => {
                let url = self.named_node()?;
                let graph = if self.tokens.eat("INTO")? {
                    self.graph()?.into()
                } else {
                    GraphName::DefaultGraph
                };
                Operation::Load { url, graph, silent }
            }
            "CREATE" => Operation::Create { graph: self.graph()?, silent },
            "CLEAR" | "DROP" => {
                Operation::Clear { target: self.target()?, drop: keyword == "DROP", silent }
            }
            _ => {
                let from = self.graph_or_default()?;
                self.tokens.expect("TO")?;
                let (replace, drop) = (keyword != "ADD", keyword == "MOVE");
                Operation::Transfer { from, to: self.graph_or_default()?, replace, drop, silent }
            }
        })
    }

    fn graph(&mut self) -> Result<oxrdf::NamedNode> {
        self.tokens.expect("GRAPH")?;
        self.named_node()
    }

    fn graph_or_default(&mut self) -> Result<GraphName> {
        if self.tokens.eat("DEFAULT")? {
            return Ok(GraphName::DefaultGraph);
        }
        self.tokens.eat("GRAPH")?;
        Ok(self.named_node()?.into())
    }

    fn target(&mut self) -> Result<Target> {
        if self.tokens.eat("NAMED")? {
            Ok(Target::Named)
        } else if self.tokens.eat("ALL")? {
            Ok(Target::All)
        } else if self.tokens.is("DEFAULT") || self.tokens.is("GRAPH") {
            self.graph_or_default().map(Target::Graph)
        } else {
            Err(self.tokens.expected("GRAPH, DEFAULT, NAMED or ALL"))
        }
    }

    /// An operation that starts with `INSERT`, `DELETE` or `WITH`.
    fn change(&mut self) -> Result<Operation> {
        let with = if self.tokens.eat("WITH")? { Some(self.named_node()?) } else { None };
        let deletes = self.tokens.eat("DELETE")?;
        if !deletes && !self.tokens.eat("INSERT")? {
            return Err(self.tokens.expected("an operation such as INSERT, DELETE, LOAD or DROP"));
        }
        self.block = self.tokens.start();
        if with.is_none() && self.tokens.eat("DATA")? {
            let quads =
                self.template(if deletes { Place::DeleteData } else { Place::InsertData }, true)?;
            return Ok(Operation::Data {
                insert: !deletes,
                symbols: Box::new(self.take_symbols()),
                quads,
            });
        }
        // Only the labels of DATA are barred from other operations.
        let data_labels = std::mem::take(&mut self.labels);
        let (mut delete, mut insert, mut dataset) = (Vec::new(), Vec::new(), None);
        let pattern: Group = if deletes && with.is_none() && self.tokens.eat("WHERE")? {
            delete = self.template(Place::Delete, true)?;
            self.pattern_of(&delete)?
        } else {
            if deletes {
                delete = self.template(Place::Delete, true)?;
            }
            if !deletes || self.tokens.eat("INSERT")? {
                insert = self.template(Place::Template, true)?;
            }
            self.labels.clear();
            dataset = self.dataset("USING")?;
            self.tokens.expect("WHERE")?;
            self.group()?
        };
        self.labels = data_labels;
        if let Some(with) = with {
            let graph = Node::Constant(self.intern(&with));
            for QuadPattern { graph: place, .. } in delete.iter_mut().chain(&mut insert) {
                place.get_or_insert(graph);
            }
            dataset.get_or_insert(DatasetClause { default: vec![with], named: None });
        }
        let projection = self.template_variables(delete.iter().chain(&insert));
        let request = self.request(dataset, Select { pattern, projection, ..Select::default() });
        Ok(Operation::Modify(Box::new(Modify { request, delete, insert })))
    }
}
