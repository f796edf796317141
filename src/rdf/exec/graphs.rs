//! The named graphs that a `GRAPH` clause ranges over.

use super::{Batcher, Context, ENOUGH, Step};
use crate::rdf::bgp::{Operand, UNBOUND};
use crate::rdf::layout::{Id, Key};
use crate::rdf::session::Dataset;

/// A term that a graph must have for the pattern to match in it.
#[derive(Clone, Copy)]
pub enum GraphHint {
    Node(Operand),
    Predicate(Id),
    None,
}

/// Appends each graph that a row could match in. `name` is the column that may already name it.
pub fn named_graphs<'a>(
    cx: &'a Context<'a>,
    dataset: &'a Dataset,
    name: Option<usize>,
    hint: GraphHint,
    wanted: usize,
) -> Step<'a> {
    Box::new(move |rows, out| {
        let reader = cx.session.reader;
        let named = |row: &[Id]| name.map(|column| row[column]).filter(|&id| id != UNBOUND);
        let key = |row: &[Id]| match hint {
            GraphHint::Node(node) => Key::graphs_with_node(node.of(row)),
            GraphHint::Predicate(predicate) => Key::graphs_with_predicate(predicate),
            GraphHint::None => Key::graphs(),
        };
        let open: Vec<Key> = rows.rows().filter(|row| named(row).is_none()).map(key).collect();
        let records = reader.get_many(&open)?;
        let mut sets = open.iter().zip(records.iter());
        let (mut batcher, mut graphs) = (Batcher::new(cx, rows.width() + 1, wanted), Vec::new());
        let (mut checked, mut held) = (None, cx.session.budget.hold());
        for row in rows.rows() {
            match named(row) {
                Some(graph) if checked == Some(graph) => {}
                Some(graph) => {
                    graphs =
                        Vec::from_iter(reader.contains(Key::graphs(), graph)?.then_some(graph));
                }
                None => {
                    graphs.clear();
                    sets.next()
                        .map_or(Ok(()), |(&key, record)| reader.whole(key, record, &mut graphs))?;
                    held.set(graphs.capacity() * size_of::<Id>())?;
                }
            }
            checked = named(row);
            for &graph in graphs.iter().filter(|&&graph| dataset.allows(graph)) {
                if batcher.push(row.iter().copied().chain([graph]), out)?.is_break() {
                    return ENOUGH;
                }
            }
        }
        batcher.flush(out)
    })
}
