//! Looking at the dataset without SPARQL: counts, graphs, single quads and dumps.

use std::io::Write;
use std::rc::Rc;

use oxrdf::{GraphNameRef, NamedOrBlankNode, QuadRef};
use oxrdfio::RdfFormat;

use super::bgp::{IdTable, Node, Plan, PlanRun};
use super::budget::Budget;
use super::layout::{DEFAULT_GRAPH, Id, RecordKey, Set, Side, term};
use super::output::{QuadWriter, Terms};
use super::session::Session;
use super::{Database, Error, Result};

impl Database {
    fn look<T>(&self, work: impl FnOnce(Session<'_>) -> Result<T>) -> Result<T> {
        Ok(self.read(&Budget::unlimited(None), work)?.0)
    }

    /// The number of quads, in all graphs.
    pub fn len(&self) -> Result<u64> {
        self.look(|session| Ok(session.reader.meta()?.quads))
    }

    /// Whether there are no quads.
    pub fn is_empty(&self) -> Result<bool> {
        Ok(self.len()? == 0)
    }

    /// Whether the dataset has this quad.
    pub fn contains(&self, quad: QuadRef<'_>) -> Result<bool> {
        self.look(|Session { reader, .. }| {
            let texts =
                [term::text(quad.subject), term::text(quad.predicate), term::text(quad.object)];
            let ids = reader.ids(&texts.each_ref().map(Vec::as_slice))?;
            let (&[Some(node), Some(predicate), Some(object)], Some(graph)) =
                (&ids[..], reader.graph(quad.graph_name)?)
            else {
                return Ok(false);
            };
            reader.contains(Set::Edges { side: Side::Subject, predicate, node }.key(graph), object)
        })
    }

    /// Whether a graph exists. The default graph always does, and a named graph may be empty.
    pub fn contains_graph(&self, graph: GraphNameRef<'_>) -> Result<bool> {
        self.look(|session| Ok(session.reader.graph(graph)?.is_some()))
    }

    /// The names of all named graphs.
    pub fn named_graphs(&self) -> Result<Vec<NamedOrBlankNode>> {
        self.look(|Session { reader, .. }| {
            let mut names = Vec::new();
            reader.texts(&reader.members(RecordKey::graphs())?, |text| {
                term::parse_node(text).map(|name| names.push(name))
            })?;
            Ok(names)
        })
    }

    /// Writes one graph as triples, or with `None` the whole dataset. Returns the statements written.
    ///
    /// A syntax without graphs is refused for a whole dataset whose named graphs hold triples.
    pub fn dump(
        &self,
        graph: Option<GraphNameRef<'_>>,
        format: RdfFormat,
        out: impl Write,
    ) -> Result<u64> {
        self.look(|session| {
            let (reader, mut writer) = (session.reader, QuadWriter::for_dump(session, format, out)?);
            if let Some(name) = graph {
                let missing = || Error::Evaluation(format!("there is no graph {name}"));
                let graph = reader.graph(name)?.ok_or_else(missing)?;
                let count = dump_graph(session, graph, None, &mut writer)?;
                return writer.finish().map(|()| count);
            }
            let named = reader.members(RecordKey::graphs())?;
            if !format.supports_datasets() && reader.lengths(&named, &[Set::Predicates])? != [0] {
                return Err(Error::Invalid(format!(
                    "{} cannot hold the named graphs: choose one graph, or use N-Quads, TriG or JSON-LD",
                    format.name()
                )));
            }
            let mut count = dump_graph(session, DEFAULT_GRAPH, None, &mut writer)?;
            let mut names = Terms::new(session);
            for graph in named {
                names.read_ids(&[graph])?;
                count += dump_graph(session, graph, Some(names.cell(0)), &mut writer)?;
            }
            writer.finish().map(|()| count)
        })
    }
}

fn dump_graph(
    session: Session<'_>,
    graph: Id,
    name: Option<&[u8]>,
    writer: &mut QuadWriter<impl Write>,
) -> Result<u64> {
    let Some(plan) = Plan::new(session, &[graph], &[[0, 1, 2].map(Node::Variable)], &[])? else {
        return Ok(0);
    };
    let columns = [0, 1, 2].map(|variable| plan.column(variable));
    let mut run = PlanRun::new(session, Rc::new(plan), IdTable::of_row(&[]), 1024);
    let (mut terms, mut count) = (Terms::new(session), 0);
    while let Some(table) = run.next_batch()? {
        terms.read(&table.project(&columns).into())?;
        for row in 0..table.len() {
            writer.write([0, 1, 2].map(|column| terms.cell(row * 3 + column)), name)?;
        }
        count += table.len() as u64;
    }
    Ok(count)
}
