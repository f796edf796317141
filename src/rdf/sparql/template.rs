//! The quads that `CONSTRUCT`, `INSERT` and `DELETE` make of each solution.

use std::ops::ControlFlow;

use oxrdf::{BlankNode, Variable};
use spargebra::term::{GraphNamePattern, GroundQuadPattern, QuadPattern, TermPattern};

use super::selection::Selection;
use crate::rdf::Result;
use crate::rdf::layout::term;
use crate::rdf::output::Terms;
use crate::rdf::session::{Dataset, Session};

#[derive(Clone, Debug)]
enum Cell {
    Term(Vec<u8>),
    Column(usize),
    /// A blank node that is new for each solution.
    Blank(usize),
}

/// Takes the index of a quad in its template, and the texts of its triple and of its graph.
pub type QuadSink<'a> = &'a mut dyn FnMut(usize, [&[u8]; 3], Option<&[u8]>) -> Result<()>;

#[derive(Clone, Debug, Default)]
pub struct Template {
    quads: Vec<([Cell; 3], Option<Cell>)>,
    variables: Vec<Variable>,
    blanks: foldhash::HashMap<BlankNode, usize>,
}

impl Template {
    pub fn len(&self) -> usize {
        self.quads.len()
    }

    /// The columns that solutions must have.
    pub fn variables(&self) -> Vec<Variable> {
        self.variables.clone()
    }

    pub fn push(&mut self, quad: QuadPattern) {
        let triple = [quad.subject, quad.predicate.into(), quad.object].map(|term| self.cell(term));
        let graph = match quad.graph_name {
            GraphNamePattern::NamedNode(name) => Some(self.cell(name.into())),
            GraphNamePattern::Variable(name) => Some(self.cell(name.into())),
            GraphNamePattern::DefaultGraph => None,
        };
        self.quads.push((triple, graph));
    }

    pub fn push_ground(&mut self, quad: GroundQuadPattern) {
        let GroundQuadPattern { subject, predicate, object, graph_name } = quad;
        self.push(QuadPattern {
            subject: subject.into(),
            predicate,
            object: object.into(),
            graph_name,
        });
    }

    fn cell(&mut self, pattern: TermPattern) -> Cell {
        match pattern {
            TermPattern::NamedNode(iri) => Cell::Term(term::text(&iri)),
            TermPattern::Literal(literal) => Cell::Term(term::text(&literal)),
            TermPattern::BlankNode(node) => {
                let next = self.blanks.len();
                Cell::Blank(*self.blanks.entry(node).or_insert(next))
            }
            TermPattern::Variable(variable) => Cell::Column(
                self.variables.iter().position(|known| *known == variable).unwrap_or_else(|| {
                    self.variables.push(variable);
                    self.variables.len() - 1
                }),
            ),
        }
    }

    /// Fills the template from every solution, passing over quads that would not be valid RDF.
    pub fn fill(
        &self,
        session: Session<'_>,
        dataset: &Dataset,
        selection: &Selection,
        sink: QuadSink<'_>,
    ) -> Result<()> {
        let mut terms = Terms::new(session);
        let mut filled = 0_usize;
        selection.run(session, dataset, usize::MAX, &mut |solutions| {
            terms.read(solutions)?;
            for row in 0..solutions.table.len() {
                let blanks: Vec<_> =
                    self.blanks.iter().map(|_| term::text(&BlankNode::default())).collect();
                for (index, (triple, graph)) in self.quads.iter().enumerate() {
                    let text = |cell| match cell {
                        &Cell::Column(column) => terms.cell(row * self.variables.len() + column),
                        &Cell::Blank(blank) => &blanks[blank][..],
                        Cell::Term(text) => &text[..],
                    };
                    let ([subject, predicate, object], graph) =
                        (triple.each_ref().map(text), graph.as_ref().map(text));
                    let is_node = |text| term::is_iri(text) || term::is_blank(text);
                    if is_node(subject)
                        && term::is_iri(predicate)
                        && !object.is_empty()
                        && graph.is_none_or(is_node)
                    {
                        sink(index, [subject, predicate, object], graph)?;
                    }
                    filled += 1;
                    if filled.is_multiple_of(4096) {
                        session.budget.check()?;
                    }
                }
            }
            Ok(ControlFlow::Continue(()))
        })
    }
}
