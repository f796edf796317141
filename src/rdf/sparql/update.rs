//! SPARQL Update. The operations of a request share one batch, and each sees those before it.

use foldhash::HashMap;
use oxrdf::{BlankNode, GraphName, GraphNameRef, NamedNode, Term, TermRef};
use spargebra::GraphUpdateOperation as Operation;
use spargebra::algebra::{GraphTarget, QueryDataset};

use super::selection::Selection;
use super::template::Template;
use super::{limits, query};
use crate::rdf::layout::{Catalog, DEFAULT_GRAPH, Key};
use crate::rdf::session::Session;
use crate::rdf::write::{Edit, Staging, Writer};
use crate::rdf::{Error, LoadOptions, Result, Source, UpdateOptions, load, stack};

/// What an update changed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct UpdateReport {
    /// Quads that were added.
    pub inserted: u64,
    /// Quads that were removed.
    pub deleted: u64,
}

pub struct Update(Vec<Step>);

enum Step {
    Data(Edit, Staging),
    /// The first `deletions` quads of the template are deleted, and the rest inserted.
    Modify {
        selection: Selection,
        using: Option<QueryDataset>,
        template: Template,
        deletions: usize,
    },
    Load {
        url: NamedNode,
        graph: GraphName,
        silent: bool,
    },
    Create {
        graph: NamedNode,
        silent: bool,
    },
    Clear {
        target: GraphTarget,
        drop: bool,
        silent: bool,
    },
}

impl Update {
    pub fn parse(text: &str, options: &UpdateOptions) -> Result<Update> {
        let text = text.strip_prefix('\u{feff}').unwrap_or(text);
        let parser = query::parser(options.base_iri.as_deref())?;
        let outline = limits::check(text)?;
        stack::run(outline.is_deep, || {
            let parsed = parser
                .parse_update(&outline.text)
                .map_err(|error| Error::Syntax(format!("SPARQL {error}")))?;
            let base_iri = parsed.base_iri.as_ref().map(|iri| iri.as_str());
            let steps = parsed
                .operations
                .into_iter()
                .map(|operation| Step::new(operation, base_iri, options));
            steps.collect::<Result<_>>().map(Update)
        })
    }

    pub fn is_deep(&self) -> bool {
        self.0.iter().any(|step| match step {
            Step::Modify { selection, .. } => selection.is_deep(),
            step => matches!(step, Step::Load { .. }),
        })
    }

    pub fn run(self, writer: &mut Writer<'_>, options: &UpdateOptions) -> Result<UpdateReport> {
        let mut report = UpdateReport::default();
        for step in self.0 {
            writer.budget.check()?;
            step.run(writer, options, &mut report)?;
        }
        Ok(report)
    }
}

fn graph_name(name: spargebra::term::GraphName) -> GraphName {
    match name {
        spargebra::term::GraphName::NamedNode(name) => name.into(),
        spargebra::term::GraphName::DefaultGraph => GraphName::DefaultGraph,
    }
}

fn data(edit: Edit, quads: impl Iterator<Item = ([Term; 3], GraphName)>) -> Step {
    let mut staged = Staging::default();
    let mut fresh: HashMap<BlankNode, BlankNode> = HashMap::default();
    for (triple, graph) in quads {
        let triple = triple.map(|term| match term {
            Term::BlankNode(label) => {
                staged.intern_term(fresh.entry(label).or_default().as_ref().into())
            }
            term => staged.intern_term(term.as_ref()),
        });
        let graph = match &graph {
            GraphName::NamedNode(name) => staged.intern_term(TermRef::from(name)),
            _ => Staging::DEFAULT_GRAPH,
        };
        staged.push(triple, graph);
    }
    Step::Data(edit, staged)
}

impl Step {
    fn new(operation: Operation, base_iri: Option<&str>, options: &UpdateOptions) -> Result<Step> {
        Ok(match operation {
            Operation::InsertData { data: quads } => data(
                Edit::Insert,
                quads.into_iter().map(|q| {
                    ([q.subject.into(), q.predicate.into(), q.object], graph_name(q.graph_name))
                }),
            ),
            Operation::DeleteData { data: quads } => data(
                Edit::Remove,
                quads.into_iter().map(|q| {
                    (
                        [q.subject.into(), q.predicate.into(), q.object.into()],
                        graph_name(q.graph_name),
                    )
                }),
            ),
            Operation::DeleteInsert { delete, insert, using, pattern } => {
                if using.is_some() && options.query.dataset.is_some() {
                    return Err(Error::Invalid(
                        "the update has USING or WITH, so no other dataset may be given".into(),
                    ));
                }
                let mut template = Template::default();
                delete.into_iter().for_each(|quad| template.push_ground(quad));
                let deletions = template.len();
                insert.into_iter().for_each(|quad| template.push(quad));
                let selection = Selection::new(*pattern, Some(template.variables()), base_iri)?;
                Step::Modify {
                    selection,
                    using: using.or(options.query.dataset.clone()),
                    template,
                    deletions,
                }
            }
            Operation::Load { silent, source, destination } => {
                Step::Load { url: source, graph: graph_name(destination), silent }
            }
            Operation::Create { silent, graph } => Step::Create { graph, silent },
            Operation::Clear { silent, graph } => {
                Step::Clear { target: graph, drop: false, silent }
            }
            Operation::Drop { silent, graph } => Step::Clear { target: graph, drop: true, silent },
        })
    }

    fn run(
        self,
        writer: &mut Writer<'_>,
        options: &UpdateOptions,
        report: &mut UpdateReport,
    ) -> Result<()> {
        let (reader, budget) = (writer.reader(), writer.budget);
        match self {
            Step::Data(edit, staged) => {
                report.count(edit, writer.apply(edit, staged, &mut |_| {})?)
            }
            Step::Modify { selection, using, template, deletions } => {
                let session = Session { reader, budget, catalog: &Catalog::default() };
                let mut staged = [Staging::default(), Staging::default()];
                let mut held = budget.hold();
                template.fill(
                    session,
                    &session.dataset(using.as_ref())?,
                    &selection,
                    &mut |index, triple, graph| {
                        staged[usize::from(index >= deletions)].push_texts(triple, graph)?;
                        held.set(staged[0].bytes() + staged[1].bytes())
                    },
                )?;
                for (edit, staged) in [Edit::Remove, Edit::Insert].into_iter().zip(staged) {
                    report.count(edit, writer.apply(edit, staged, &mut |_| {})?);
                }
            }
            Step::Load { url, graph, silent } => {
                let load_options = LoadOptions::new().graph(graph);
                // What a failed load has written cannot be taken back, so a silent one rehearses.
                let attempt = source(&url, options).and_then(|source| {
                    if silent { load::rehearse(source, budget) } else { Ok(()) }
                });
                match attempt {
                    Ok(()) => {
                        report.inserted +=
                            load::load(writer, vec![source(&url, options)?], &load_options)?.added
                    }
                    Err(_) if silent => budget.check()?,
                    Err(error) => return Err(error),
                }
            }
            Step::Create { graph, silent } => {
                if !writer.ensure_graph(graph.as_ref().into())?.1 && !silent {
                    return Err(Error::Evaluation(format!("the graph {graph} exists already")));
                }
            }
            Step::Clear { target, drop, silent } => {
                let graphs = match &target {
                    GraphTarget::NamedNode(name) => match reader.graph(GraphNameRef::from(name))? {
                        None if !silent => {
                            return Err(Error::Evaluation(format!("there is no graph {name}")));
                        }
                        found => Vec::from_iter(found),
                    },
                    GraphTarget::DefaultGraph => vec![DEFAULT_GRAPH],
                    GraphTarget::NamedGraphs => reader.members(Key::graphs())?,
                    GraphTarget::AllGraphs => {
                        [vec![DEFAULT_GRAPH], reader.members(Key::graphs())?].concat()
                    }
                };
                for graph in graphs {
                    report.deleted +=
                        if drop { writer.drop_graph(graph)? } else { writer.clear_graph(graph)? };
                }
            }
        }
        Ok(())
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

impl UpdateReport {
    fn count(&mut self, edit: Edit, quads: u64) {
        *(if edit == Edit::Insert { &mut self.inserted } else { &mut self.deleted }) += quads;
    }
}
