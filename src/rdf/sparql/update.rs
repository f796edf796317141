//! SPARQL Update. The operations of a request share one batch, and each sees those before it.

use std::rc::Rc;

use oxrdf::{GraphName, NamedNode};

use super::template::Template;
use crate::rdf::algebra::{Form, Modify, Operation, Target};
use crate::rdf::bgp::{IdTable, Node, Plan, PlanRun};
use crate::rdf::layout::{DEFAULT_GRAPH, Id, RecordKey, term};
use crate::rdf::output::Terms;
use crate::rdf::plan::{Strategy, Task};
use crate::rdf::session::Session;
use crate::rdf::write::{DatasetWriter, Edit, Staging};
use crate::rdf::{Error, LoadOptions, Result, Source, UpdateOptions, load, parse};

/// What an update changed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct UpdateReport {
    /// Quads that were added.
    pub inserted: u64,
    /// Quads that were removed.
    pub deleted: u64,
}

pub struct Update(Vec<Operation>);

impl Update {
    pub fn parse(text: &str, options: &UpdateOptions) -> Result<Update> {
        let mut operations = parse::update(text, options.base_iri.as_deref())?;
        let has_dataset = |operation: &Operation| matches!(operation, Operation::Modify(modify) if modify.request.dataset.is_some());
        if options.query.dataset.is_some() && operations.iter().any(has_dataset) {
            return Err(Error::Invalid(
                "the update has USING or WITH, so no other dataset may be given".into(),
            ));
        }
        for operation in &mut operations {
            let Operation::Modify(modify) = operation else { continue };
            // A value that is missing from an insertion would not stop the deletion beside it.
            if let Some(&name) = modify.request.symbols.unknown_functions.first() {
                let name = String::from_utf8_lossy(modify.request.symbols.text(name));
                return Err(Error::Evaluation(format!("the function {name} is not known")));
            }
            parse::bind(&mut modify.request, &options.bindings)?;
        }
        Ok(Update(operations))
    }

    pub fn is_deep(&self) -> bool {
        self.0.iter().any(|operation| match operation {
            Operation::Modify(modify) => modify.request.is_deep,
            operation => matches!(operation, Operation::Load { .. }),
        })
    }

    pub fn run(
        self,
        writer: &mut DatasetWriter<'_>,
        options: &UpdateOptions,
    ) -> Result<UpdateReport> {
        let default_graph = term::graph_text(options.query.default_graph.as_ref());
        let mut updater =
            Updater { writer, options, default_graph, report: UpdateReport::default() };
        for operation in self.0 {
            updater.writer.budget.check()?;
            updater.run(operation)?;
        }
        Ok(updater.report)
    }
}

struct Updater<'u, 'w> {
    writer: &'u mut DatasetWriter<'w>,
    options: &'u UpdateOptions,
    /// The stored name of the graph that stands in for the default one, if one does.
    default_graph: Option<Vec<u8>>,
    report: UpdateReport,
}

impl Updater<'_, '_> {
    fn run(&mut self, operation: Operation) -> Result<()> {
        match operation {
            Operation::Data { insert, symbols, quads } => {
                let mut staged = Staging::default();
                let mut stage = |_, triple: [&[u8]; 3], graph: Option<&[u8]>| {
                    staged.push_texts(triple, graph.or(self.default_graph.as_deref()))
                };
                Template::new(&quads, &symbols, &[]).fill_once(
                    self.writer.budget,
                    |_| &[],
                    &mut stage,
                )?;
                self.apply(if insert { Edit::Insert } else { Edit::Remove }, staged)
            }
            Operation::Modify(modify) => self.modify(&modify),
            Operation::Load { url, graph, silent } => self.load(&url, self.actual(graph), silent),
            Operation::Create { graph, silent } => {
                match self.writer.ensure_graph(graph.as_ref().into())?.1 {
                    false if !silent && !self.options.creates_silently => {
                        Err(Error::Evaluation(format!("the graph {graph} exists already")))
                    }
                    _ => Ok(()),
                }
            }
            Operation::Clear { target, drop, silent } => {
                let named = || self.writer.reader().members(RecordKey::graphs());
                let graphs = match &target {
                    Target::Graph(GraphName::DefaultGraph) => {
                        Vec::from_iter(self.existing(&self.options.query.default_graph, true)?)
                    }
                    Target::Graph(name) => Vec::from_iter(self.existing(name, silent)?),
                    Target::Named => named()?,
                    Target::All => [vec![DEFAULT_GRAPH], named()?].concat(),
                };
                self.clear(&graphs, drop)
            }
            Operation::Transfer { from, to, replace, drop, silent } => {
                let (from, to) = (self.actual(from), self.actual(to));
                if from == to {
                    return Ok(());
                }
                // The source comes first, so that a misspelt name costs the target nothing.
                let Some(source) = self.existing(&from, silent)? else { return Ok(()) };
                let (target, _) = self.writer.ensure_graph(to.as_ref())?;
                if replace {
                    self.clear(&[target], false)?;
                }
                self.copy(source, term::graph_text(to.as_ref()).as_deref())?;
                if drop { self.clear(&[source], true) } else { Ok(()) }
            }
        }
    }

    fn actual(&self, graph: GraphName) -> GraphName {
        if graph.is_default_graph() { self.options.query.default_graph.clone() } else { graph }
    }

    fn apply(&mut self, edit: Edit, staged: Staging) -> Result<()> {
        let count =
            if edit == Edit::Insert { &mut self.report.inserted } else { &mut self.report.deleted };
        *count += self.writer.apply(edit, staged, &mut |_| {})?;
        Ok(())
    }

    /// `None` if the graph is missing and that is to be passed over.
    fn existing(&self, name: &GraphName, silent: bool) -> Result<Option<Id>> {
        match self.writer.reader().graph(name.as_ref())? {
            None if !silent => Err(Error::Evaluation(format!("there is no graph {name}"))),
            found => Ok(found),
        }
    }

    fn clear(&mut self, graphs: &[Id], drop: bool) -> Result<()> {
        self.report.deleted += if drop {
            self.writer.drop_graphs(graphs)?
        } else {
            self.writer.clear_graphs(graphs)?
        };
        Ok(())
    }

    fn modify(&mut self, Modify { request, delete, insert }: &Modify) -> Result<()> {
        let (reader, budget) = (self.writer.reader(), self.writer.budget);
        let session = Session { reader, budget, catalog: &self.writer.catalog() };
        let clauses = request.dataset.as_ref().or(self.options.query.dataset.as_ref());
        let dataset = &session.dataset(clauses, &self.options.query)?;
        let task =
            Task { session, dataset, request, form: &Form::Select, strategy: Strategy::Cheapest };
        let (mut staged, mut held) = ([Staging::default(), Staging::default()], budget.hold());
        let mut template = Template::new(
            delete.iter().chain(insert),
            &request.symbols,
            &request.select.projection,
        );
        template.fill(task, &mut |index, triple, graph| {
            staged[usize::from(index >= delete.len())]
                .push_texts(triple, graph.or(self.default_graph.as_deref()))?;
            held.set(staged[0].bytes() + staged[1].bytes())
        })?;
        let [deleted, inserted] = staged;
        self.apply(Edit::Remove, deleted)?;
        self.apply(Edit::Insert, inserted)
    }

    /// Adds a graph's triples to another, in rounds that fit the budget.
    fn copy(&mut self, source: Id, target: Option<&[u8]>) -> Result<()> {
        let (reader, budget) = (self.writer.reader(), self.writer.budget);
        let session = Session { reader, budget, catalog: &self.writer.catalog() };
        let Some(plan) = Plan::new(session, &[source], &[[0, 1, 2].map(Node::Variable)], &[])?
        else {
            return Ok(());
        };
        let columns = [0, 1, 2].map(|variable| plan.column(variable));
        let mut run = PlanRun::new(session, Rc::new(plan), IdTable::of_row(&[]), usize::MAX);
        let (mut terms, mut staged) = (Terms::new(session), Staging::default());
        while let Some(triples) = run.next_batch()? {
            terms.read(&triples.project(&columns).into())?;
            for row in 0..triples.len() {
                staged.push_texts([0, 1, 2].map(|column| terms.cell(row * 3 + column)), target)?;
            }
            if staged.bytes() > budget.memory_bytes() / 2 {
                self.apply(Edit::Insert, std::mem::take(&mut staged))?;
            }
        }
        self.apply(Edit::Insert, staged)
    }

    fn load(&mut self, url: &NamedNode, graph: GraphName, silent: bool) -> Result<()> {
        let (budget, options) = (self.writer.budget, self.options);
        // What a failed load has written cannot be taken back, so a silent one rehearses.
        let rehearse = |source| if silent { load::rehearse(source, budget) } else { Ok(()) };
        match source(url, options).and_then(rehearse) {
            Ok(()) => {
                let (sources, options) =
                    (vec![source(url, options)?], LoadOptions::new().graph(graph));
                self.report.inserted += load::load(self.writer, sources, &options)?.added;
                Ok(())
            }
            Err(_) if silent => budget.check(),
            Err(error) => Err(error),
        }
    }
}

fn source(url: &NamedNode, options: &UpdateOptions) -> Result<Source> {
    let why = match Source::from_url(url.as_str()) {
        Some(source) if options.allow_file_load => return Ok(source),
        Some(_) => "reading local files is not allowed here",
        None => "nothing is fetched from the network; download the document and load the file",
    };
    Err(Error::Refused(format!("LOAD {url} is refused: {why}")))
}
