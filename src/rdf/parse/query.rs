//! The four forms of query.

use super::Parser;
use super::lexer::Token;
use super::triples::{Block, Place};
use crate::rdf::Result;
use crate::rdf::algebra::{
    DatasetClause, Element, Form, Group, Node, QuadPattern, Request, Select, Var, VarSet,
};

impl Parser<'_> {
    pub(super) fn query(&mut self) -> Result<(Form, Request)> {
        self.prologue()?;
        let mut dataset = None;
        let (form, select) = if self.tokens.is("SELECT") {
            (Form::Select, self.select(Some(&mut dataset))?)
        } else if self.tokens.eat("ASK")? {
            dataset = self.dataset("FROM")?;
            let pattern = self.where_clause()?;
            (Form::Ask, self.modifiers(pattern)?)
        } else if self.tokens.eat("CONSTRUCT")? {
            self.construct(&mut dataset)?
        } else if self.tokens.eat("DESCRIBE")? {
            self.describe(&mut dataset)?
        } else {
            return Err(self.tokens.expected("SELECT, ASK, CONSTRUCT or DESCRIBE"));
        };
        if self.tokens.peek() != Token::End {
            return Err(self.tokens.expected("the end of the query"));
        }
        Ok((form, self.request(dataset, select)))
    }

    pub(super) fn request(&mut self, dataset: Option<DatasetClause>, select: Select) -> Request {
        Request { symbols: self.take_symbols(), dataset, select, is_deep: self.size.take_is_deep() }
    }

    /// Any number of `FROM` clauses, or of `USING` clauses.
    pub(super) fn dataset(&mut self, keyword: &str) -> Result<Option<DatasetClause>> {
        let (mut default, mut named) = (Vec::new(), Vec::new());
        while self.tokens.eat(keyword)? {
            let graphs = if self.tokens.eat("NAMED")? { &mut named } else { &mut default };
            graphs.push(self.named_node()?);
        }
        let any = !default.is_empty() || !named.is_empty();
        Ok(any.then_some(DatasetClause { default, named: Some(named) }))
    }

    fn construct(&mut self, dataset: &mut Option<DatasetClause>) -> Result<(Form, Select)> {
        let written =
            self.tokens.is("{").then(|| self.template(Place::Template, false)).transpose()?;
        self.labels.clear();
        *dataset = self.dataset("FROM")?;
        let (template, pattern) = match written {
            Some(template) => (template, self.where_clause()?),
            None => {
                self.tokens.expect("WHERE")?;
                let template = self.template(Place::Template, false)?;
                let pattern = self.pattern_of(&template)?;
                (template, pattern)
            }
        };
        let projection = self.template_variables(&template);
        Ok((Form::Construct(template), Select { projection, ..self.modifiers(pattern)? }))
    }

    /// The pattern that matches a template, for `CONSTRUCT WHERE` and `DELETE WHERE`.
    pub(super) fn pattern_of(&mut self, template: &[QuadPattern]) -> Result<Group> {
        let mut elements = Vec::new();
        for quads in template.chunk_by(|a, b| a.graph == b.graph) {
            let (mut block, mut inner) = (Block::new(Place::Pattern), Vec::new());
            quads.iter().try_for_each(|quad| self.add_triple(quad.triple, &mut block))?;
            self.finish_block(&mut block, &mut inner)?;
            match quads[0].graph {
                Some(graph) => elements.push(Element::Graph(graph, Box::new(Group::of(inner)))),
                None => elements.append(&mut inner),
            }
        }
        self.finish_block(&mut Block::new(Place::Pattern), &mut elements)?;
        Ok(Group::of(elements))
    }

    pub(super) fn template_variables<'q>(
        &self,
        quads: impl IntoIterator<Item = &'q QuadPattern>,
    ) -> Vec<Var> {
        let nodes = quads.into_iter().flat_map(|quad| quad.triple.into_iter().chain(quad.graph));
        let vars: VarSet = nodes.filter_map(Node::var).collect();
        vars.into_iter().filter(|&var| self.symbols.name(var).is_some()).collect()
    }

    fn describe(&mut self, dataset: &mut Option<DatasetClause>) -> Result<(Form, Select)> {
        let (mut vars, mut constants) = (VarSet::new(), Vec::new());
        let all = self.tokens.eat("*")?;
        let mut more = !all;
        while more {
            match self.variable_or_iri()? {
                Node::Var(var) => vars.extend([var]),
                Node::Constant(constant) => constants.push(constant),
            }
            more = self.at_variable() || self.at_iri();
        }
        *dataset = self.dataset("FROM")?;
        let has_pattern = self.tokens.is("WHERE") || self.tokens.is("{");
        let pattern = if has_pattern { self.where_clause()? } else { Group::default() };
        let mut select = self.modifiers(pattern)?;
        select.projection = if all { self.named_in_scope(&select) } else { Vec::from_iter(vars) };
        Ok((Form::Describe(constants), select))
    }
}
