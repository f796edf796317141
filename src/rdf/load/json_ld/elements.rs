//! The walk over a document (section 5.1): what each value is, and which context holds in it.

use std::rc::Rc;

use oxrdf::vocab::rdf;

use super::Result;
use super::context::Context;
use super::json::{Json, Kind};
use super::nodes::{Object, Shape};
use super::processing::{Manner, Processor};
use crate::rdf::layout::term;
use crate::rdf::load::statements::{Statements, Term, known};

pub struct Walk<'w, 'a> {
    pub processor: Processor<'w>,
    pub out: &'w mut Statements<'a>,
}

/// What a value has become. Its own statements have been added, and the one that links to it has not.
/// An ill-formed IRI or language tag is a bad term, and JSON-LD leaves out its statements.
pub enum Item {
    Node(Term),
    Literal(Term),
    /// The first cell.
    List(Term),
}

impl Item {
    pub fn term(&self) -> &Term {
        let (Item::Node(term) | Item::Literal(term) | Item::List(term)) = self;
        term
    }
}

/// Takes each item, with the JSON that it was made from.
pub type Sink<'s, W> = &'s mut dyn FnMut(&mut W, Item, &Json) -> Result<()>;

/// Which values go into a graph of their own.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum OwnGraph {
    #[default]
    None,
    All,
    /// Those that are not graphs already.
    Others,
}

/// Where a value stands.
#[derive(Clone, Copy, Default)]
pub struct Slot<'s> {
    /// The key that it is the value of. `None` at the top, and directly in a graph.
    pub key: Option<&'s str>,
    /// `None` is the default graph.
    pub graph: Option<&'s Term>,
    /// The key of the map of ids that it is in.
    pub id: Option<&'s Term>,
    pub own_graph: OwnGraph,
    pub is_whole_document: bool,
    pub is_in_map: bool,
    /// Whether an array here is a list.
    pub is_in_list: bool,
    /// Whether a statement will link to it. A list that has none is left out.
    pub is_linked: bool,
}

impl Walk<'_, '_> {
    pub fn record(&mut self, record: &Json, is_whole_document: bool) -> Result<()> {
        let slot = Slot { is_whole_document, ..Slot::default() };
        self.element(&Rc::default(), slot, record, &mut |_, _, _| Ok(()))
    }

    pub fn element(
        &mut self,
        context: &Rc<Context>,
        slot: Slot<'_>,
        json: &Json,
        sink: Sink<'_, Self>,
    ) -> Result<()> {
        let walked = match (json.kind(), slot.key) {
            (Kind::Array, _) if slot.is_in_list => self.list(context, slot, json, sink),
            (Kind::Array, _) => {
                json.each_item(&mut |item| self.element(context, slot, &item, sink))
            }
            (Kind::Object, _) => self.object(context, slot, json, sink),
            (Kind::Null, _) | (_, None) => Ok(()),
            (_, Some(key)) => self.in_own_graph(slot, false, json, sink, |walk, _, sink| {
                let context = walk.processor.scoped(context, context, key, Manner::OF_PROPERTY)?;
                let item = walk.scalar(&context, key, json)?;
                sink(walk, item, json)
            }),
        };
        walked.map_err(|fault| fault.within(json))
    }

    fn object(
        &mut self,
        outer: &Rc<Context>,
        slot: Slot<'_>,
        json: &Json,
        sink: Sink<'_, Self>,
    ) -> Result<()> {
        let object = Object::read(self, outer, slot, json)?;
        match object.shape(json)? {
            Shape::Set(items) => self.element(&object.context, slot, items, sink),
            Shape::Nothing => Ok(()),
            Shape::List(_) if slot.key.is_none() => Ok(()),
            shape => self.in_own_graph(
                slot,
                matches!(shape, Shape::Graph),
                json,
                sink,
                |walk, slot, sink| {
                    let item = match shape {
                        Shape::List(items) => return walk.list(&object.context, slot, items, sink),
                        Shape::Value(value) => {
                            walk.value_object(&object, value)?.map(Item::Literal)
                        }
                        _ => Some(Item::Node(walk.node(&object, slot)?)),
                    };
                    item.map_or(Ok(()), |item| sink(walk, item, json))
                },
            ),
        }
    }

    /// Runs `read`, inside a new graph if the slot asks for one. `sink` then gets the graph's name.
    pub fn in_own_graph(
        &mut self,
        slot: Slot<'_>,
        is_graph: bool,
        json: &Json,
        sink: Sink<'_, Self>,
        read: impl FnOnce(&mut Self, Slot<'_>, Sink<'_, Self>) -> Result<()>,
    ) -> Result<()> {
        if slot.own_graph == OwnGraph::None || slot.own_graph == OwnGraph::Others && is_graph {
            return read(self, slot, sink);
        }
        let name = slot.id.cloned().unwrap_or_else(|| self.out.new_blank());
        let inside = Slot {
            graph: Some(&name),
            id: None,
            own_graph: OwnGraph::None,
            is_linked: false,
            ..slot
        };
        read(self, inside, &mut |walk, _, _| sink(walk, Item::Node(name.clone()), json))
    }

    fn list(
        &mut self,
        context: &Rc<Context>,
        slot: Slot<'_>,
        items: &Json,
        sink: Sink<'_, Self>,
    ) -> Result<()> {
        let inside = Slot { id: None, is_in_map: false, is_in_list: true, ..slot };
        let mut list = List::new();
        items.each_item(&mut |item| {
            self.element(context, inside, &item, &mut |walk, item, json| {
                list.push(walk, slot, &item, json)
            })
        })?;
        let head = list.finish(self, slot, items)?;
        sink(self, head, items)
    }

    /// The term for an expanded IRI or blank node.
    pub fn node_term(&self, expanded: &str) -> Term {
        match expanded.strip_prefix("_:") {
            // A label cannot then be taken for that of an anonymous node, which starts with a space.
            Some(_) => Some(self.out.document.blank(expanded.as_bytes())),
            None => term::is_valid_iri(expanded.as_bytes())
                .then(|| ["<", expanded, ">"].concat().into_bytes()),
        }
    }

    /// The node that `text` names as an `@id`.
    pub fn id_term(&self, context: &Context, text: &str) -> Term {
        self.node_term(&context.resolve(context.expand_id(text)?, self.processor.document_url))
    }

    /// The node that `text` names as a `@type`.
    pub fn type_term(&self, context: &Context, text: &str) -> Term {
        self.node_term(&context.resolve(context.expand_term(text)?, self.processor.document_url))
    }

    /// Adds a statement that `json` makes, or counts it as left out if it has a bad term.
    pub fn add(&mut self, triple: [&Term; 3], graph: Option<&Term>, json: &Json) -> Result<()> {
        if triple.into_iter().chain(graph).any(Option::is_none) {
            self.out.block.left_out.statements += 1;
            let cause = "a statement is left out, since it has a relative or ill-formed IRI, or an ill-formed language tag";
            return Ok(self.out.note_left_out(cause, || json.place())?);
        }
        let Some(name) = graph.filter(|_| self.out.document.triples_only) else {
            return Ok(self.out.add(triple, graph)?);
        };
        // Finding a place is slow, so a lenient load does it once for each block.
        if self.out.block.skipped == 0 {
            self.out.graph(json.place(), name.clone())?;
        }
        Ok(self.out.skip(1)?)
    }
}

/// An RDF list that is being written.
pub struct List {
    head: Term,
    last: Option<Term>,
}

impl List {
    pub fn new() -> List {
        List { head: known(rdf::NIL), last: None }
    }

    pub fn push(
        &mut self,
        walk: &mut Walk<'_, '_>,
        slot: Slot<'_>,
        item: &Item,
        json: &Json,
    ) -> Result<()> {
        if !slot.is_linked {
            return Ok(());
        }
        let cell = walk.out.new_blank();
        walk.add([&cell, &known(rdf::FIRST), item.term()], slot.graph, json)?;
        match self.last.replace(cell.clone()) {
            Some(previous) => walk.add([&previous, &known(rdf::REST), &cell], slot.graph, json)?,
            None => self.head = cell,
        }
        Ok(())
    }

    pub fn finish(self, walk: &mut Walk<'_, '_>, slot: Slot<'_>, json: &Json) -> Result<Item> {
        if let Some(last) = self.last {
            walk.add([&last, &known(rdf::REST), &known(rdf::NIL)], slot.graph, json)?;
        }
        Ok(Item::List(self.head))
    }
}
