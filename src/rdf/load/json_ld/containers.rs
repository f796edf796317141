//! The values of one property, however its term arranges them (steps 13.5 to 13.12).

use std::rc::Rc;

use oxrdf::vocab::rdf;

use super::Result;
use super::context::{Context, Definition};
use super::elements::{Item, List, OwnGraph, Sink, Slot, Walk};
use super::json::{Json, Kind};
use super::literals::{json_literal, string_literal};
use super::processing::Manner;
use crate::rdf::load::statements::{Term, known};

impl Walk<'_, '_> {
    pub fn values(
        &mut self,
        context: &Rc<Context>,
        key: &str,
        mut slot: Slot<'_>,
        value: &Json,
        sink: Sink<'_, Self>,
    ) -> Result<()> {
        let Some(definition) = context.definition(key) else {
            return self.element(context, slot, value, sink);
        };
        if definition.container.is_list {
            slot.is_in_list = true;
            return self.arranged(
                context,
                key,
                definition,
                slot,
                value,
                &mut |walk, mut item, json| {
                    if !matches!(item, Item::List(_)) {
                        let mut list = List::new();
                        list.push(walk, slot, &item, json)?;
                        item = list.finish(walk, slot, json)?;
                    }
                    sink(walk, item, json)
                },
            );
        }
        if definition.container.is_graph && definition.container.keys.is_none() {
            slot.own_graph = OwnGraph::All;
        }
        self.arranged(context, key, definition, slot, value, sink)
    }

    fn arranged(
        &mut self,
        context: &Rc<Context>,
        key: &str,
        definition: &Definition,
        mut slot: Slot<'_>,
        value: &Json,
        sink: Sink<'_, Self>,
    ) -> Result<()> {
        if definition.coercion.as_deref() == Some("@json") {
            let literal = Item::Literal(json_literal(value)?);
            return self.in_own_graph(slot, false, value, sink, |walk, _, sink| {
                sink(walk, literal, value)
            });
        }
        let Some(keys) = definition.container.keys.filter(|_| value.kind() == Kind::Object) else {
            return self.element(context, slot, value, sink);
        };
        slot.is_in_map = true;
        if definition.container.is_graph {
            slot.own_graph = OwnGraph::Others;
        }
        // Compaction takes a map's keys from the nodes, where the property's own context holds.
        let context_of_keys = self.processor.scoped(context, context, key, Manner::OF_PROPERTY)?;
        value.each_member(&mut |index, values| {
            let index = Some(index.as_str()).filter(|index| context_of_keys.keyword(index) != Some("@none"));
            match (keys, index, &definition.index) {
                ("@language", language, _) => self.strings(language, &values, sink),
                ("@type", class, _) => {
let class = class.map(|name| (name, self.type_term(&context_of_keys, name)));
self.nodes_of_type(context, key, class, slot, &values, sink)
}
                ("@id", Some(id), _) => {
                    let id = self.id_term(&context_of_keys, id);
                    self.element(context, Slot { id: Some(&id), ..slot }, &values, sink)
                }
                ("@index", Some(index), Some(property)) => {
                    let predicate = context.expand_term(property).filter(|iri| !iri.starts_with("_:"));
                    let predicate = predicate.and_then(|iri| self.node_term(&iri));
                    let object = self.string(context, property, index);
                    self.element(context, slot, &values, &mut |walk, item, json| {
                        let Item::Node(node) = &item else {
                            return Err(json.fault("invalid value object: a map that is indexed by a property holds only nodes"));
                        };
                        walk.add([node, &predicate, object.term()], slot.graph, json)?;
                        sink(walk, item, json)
                    })
                }
                _ => self.element(context, slot, &values, sink),
            }
        })
    }

    /// One entry of a map of languages.
    fn strings(
        &mut self,
        language: Option<&str>,
        values: &Json,
        sink: Sink<'_, Self>,
    ) -> Result<()> {
        values.each_item(&mut |item| {
            if item.kind() == Kind::Null {
                return Ok(());
            }
            let text = item.string_or("invalid language map value: it must be a string")?;
            sink(self, Item::Literal(string_literal(&text, language)), &item)
        })
    }

    /// One entry of a map of types.
    fn nodes_of_type(
        &mut self,
        outer: &Rc<Context>,
        key: &str,
        class: Option<(&str, Term)>,
        slot: Slot<'_>,
        values: &Json,
        sink: Sink<'_, Self>,
    ) -> Result<()> {
        let mut context = outer.previous.as_ref().unwrap_or(outer).clone();
        let Some((name, class)) = class else { return self.element(&context, slot, values, sink) };
        // The type's context stops at the nodes further in, as it does under `@type`, while the
        // property's goes on. Step 13.8.3.2 would let both go on, but then it could not read what
        // the compaction algorithm writes.
        context = self.processor.scoped(&context, &context, key, Manner::OF_PROPERTY)?;
        context = self.processor.scoped(&context, &context, name, Manner::OF_TYPE)?;
        self.element(&context, slot, values, &mut |walk, item, json| {
            let Item::Node(node) = &item else {
                return Err(json.fault("invalid value object: a map of types holds only nodes"));
            };
            walk.add([node, &known(rdf::TYPE), &class], slot.graph, json)?;
            sink(walk, item, json)
        })
    }
}
