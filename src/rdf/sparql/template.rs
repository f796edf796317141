//! The quads that `CONSTRUCT`, `INSERT` and `DELETE` make of each solution.

use std::ops::ControlFlow;

use oxrdf::BlankNode;

use crate::rdf::Result;
use crate::rdf::algebra::{Node, QuadPattern, Symbols, Var};
use crate::rdf::budget::Budget;
use crate::rdf::layout::term;
use crate::rdf::output::Terms;
use crate::rdf::plan::Task;

/// How many quads are made between looks at the clock.
const QUADS_PER_CHECK: usize = 4096;

#[derive(Clone, Copy)]
enum Cell<'a> {
    Term(&'a [u8]),
    Column(usize),
    /// A blank node that is new for each solution.
    Blank(usize),
}

/// Takes the index of a quad in its template, and the texts of its triple and of its graph.
pub type QuadSink<'a> = &'a mut dyn FnMut(usize, [&[u8]; 3], Option<&[u8]>) -> Result<()>;

pub struct Template<'a> {
    quads: Vec<([Cell<'a>; 3], Option<Cell<'a>>)>,
    blanks: usize,
    made: usize,
}

impl<'a> Template<'a> {
    /// `columns` are the variables that solutions have, ascending. Any other is a blank node.
    pub fn new(
        quads: impl IntoIterator<Item = &'a QuadPattern>,
        symbols: &'a Symbols,
        columns: &[Var],
    ) -> Template<'a> {
        let mut blanks = foldhash::HashMap::default();
        let mut cell = |node| match node {
            Node::Constant(constant) => Cell::Term(symbols.text(constant)),
            Node::Var(var) => columns.binary_search(&var).map(Cell::Column).unwrap_or_else(|_| {
                let next = blanks.len();
                Cell::Blank(*blanks.entry(var).or_insert(next))
            }),
        };
        let quads = quads
            .into_iter()
            .map(|quad| (quad.triple.map(&mut cell), quad.graph.map(&mut cell)))
            .collect();
        Template { quads, blanks: blanks.len(), made: 0 }
    }

    /// Fills the template from every solution.
    pub fn fill(&mut self, task: Task<'_>, sink: QuadSink<'_>) -> Result<()> {
        let mut terms = Terms::new(task.session);
        task.run(usize::MAX, &mut |solutions| {
            terms.read(solutions)?;
            let width = solutions.table.width();
            for row in 0..solutions.table.len() {
                self.fill_once(
                    task.session.budget,
                    |column| terms.cell(row * width + column),
                    sink,
                )?;
            }
            Ok(ControlFlow::Continue(()))
        })
    }

    /// Fills it from one solution, passing over quads that would not be valid RDF.
    pub fn fill_once<'t>(
        &mut self,
        budget: &Budget,
        solution: impl Fn(usize) -> &'t [u8],
        sink: QuadSink<'_>,
    ) -> Result<()> {
        let blanks: Vec<_> = (0..self.blanks).map(|_| term::text(&BlankNode::default())).collect();
        for (index, &(triple, graph)) in self.quads.iter().enumerate() {
            let text = |cell| match cell {
                Cell::Column(column) => solution(column),
                Cell::Blank(blank) => &blanks[blank][..],
                Cell::Term(text) => text,
            };
            let ([subject, predicate, object], graph) = (triple.map(text), graph.map(text));
            let is_node = |text| term::is_iri(text) || term::is_blank(text);
            if is_node(subject)
                && term::is_iri(predicate)
                && !object.is_empty()
                && graph.is_none_or(is_node)
            {
                sink(index, [subject, predicate, object], graph)?;
            }
            self.made += 1;
            if self.made.is_multiple_of(QUADS_PER_CHECK) {
                budget.check()?;
            }
        }
        Ok(())
    }
}
