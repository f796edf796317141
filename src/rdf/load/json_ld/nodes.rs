//! An object's entries with their meanings, and the statements of one that is a node.

use std::borrow::Cow;
use std::rc::Rc;

use oxrdf::vocab::rdf;

use super::Result;
use super::context::{Context, keyword};
use super::elements::{Item, Slot, Walk};
use super::json::{Json, Kind, Members};
use super::processing::Manner;
use crate::input::excerpt;
use crate::rdf::load::statements::{Term, known};

/// An entry whose key stands for an IRI.
struct Property {
    key: String,
    predicate: Term,
    value: Json,
    /// The object's, unless the entry is in a nested block that has its own.
    context: Rc<Context>,
}

/// An object, with the entries of its nested blocks and without those that mean nothing.
pub struct Object {
    pub context: Rc<Context>,
    /// As it was before the object's types changed it. The types themselves are read in this one.
    pub context_of_types: Rc<Context>,
    keywords: Vec<(&'static str, Json, Rc<Context>)>,
    properties: Vec<Property>,
}

#[derive(Clone, Copy)]
pub enum Shape<'a> {
    Node,
    /// A node that has a graph and no properties.
    Graph,
    Value(&'a Json),
    List(&'a Json),
    Set(&'a Json),
    Nothing,
}

impl Object {
    /// Steps 7 to 14: finds the context that holds in the object, and reads its keys in that.
    pub fn read(
        walk: &mut Walk<'_, '_>,
        outer: &Rc<Context>,
        slot: Slot<'_>,
        json: &Json,
    ) -> Result<Object> {
        let members = json.members()?;
        let is_value_or_reference = || {
            let mut keywords = members.iter().map(|(key, _)| outer.keyword(key));
            keywords.any(|it| it == Some("@value") || it == Some("@id") && members.len() == 1)
        };
        let mut context = match &outer.previous {
            Some(previous) if !slot.is_in_map && !is_value_or_reference() => previous.clone(),
            _ => outer.clone(),
        };
        if let Some(key) = slot.key {
            context = walk.processor.scoped(&context, outer, key, Manner::OF_PROPERTY)?;
        }
        for (_, local) in members.iter().filter(|(key, _)| key == "@context") {
            context = walk.processor.embedded(&context, local)?;
        }
        let context_of_types = context.clone();
        for name in types_with_contexts(&context_of_types, &members)? {
            context = walk.processor.scoped(&context, &context_of_types, &name, Manner::OF_TYPE)?;
        }
        let properties = Vec::with_capacity(members.len());
        let mut object =
            Object { context: context.clone(), context_of_types, keywords: Vec::new(), properties };
        object.add_members(walk, &context, members)?;
        Ok(object)
    }

    fn add_members(
        &mut self,
        walk: &mut Walk<'_, '_>,
        context: &Rc<Context>,
        members: Members,
    ) -> Result<()> {
        for (key, value) in members {
            let expanded = context.expand_term(&key);
            match expanded.as_deref().map(|expanded| (expanded, keyword(expanded))) {
                Some((_, Some("@context"))) => {}
                Some((_, Some("@nest"))) => self.add_nested(walk, context, &key, &value)?,
                Some((_, Some(keyword))) => {
                    if !matches!(keyword, "@type" | "@included") && self.get(keyword).is_some() {
                        return Err(value
                            .fault(format!("colliding keywords: the object has {keyword} twice")));
                    }
                    self.keywords.push((keyword, value, context.clone()));
                }
                Some((iri, None)) if iri.contains(':') => {
                    let is_json = || {
                        context
                            .definition(&key)
                            .is_some_and(|it| it.coercion.as_deref() == Some("@json"))
                    };
                    if value.kind() != Kind::Null || is_json() {
                        // RDF has no blank predicates.
                        let predicate = walk.node_term(iri).filter(|_| !iri.starts_with("_:"));
                        self.properties.push(Property {
                            key,
                            predicate,
                            value,
                            context: context.clone(),
                        });
                    }
                }
                // The context has said that this key means nothing.
                _ if context.definition(&key).is_some() => {}
                _ => {
                    walk.out.block.left_out.keys += 1;
                    let cause = format_args!(
                        "the key {} is left out, since no context maps it to an IRI",
                        excerpt(&key)
                    );
                    walk.out.note_left_out(cause, || value.place())?;
                }
            }
        }
        Ok(())
    }

    fn add_nested(
        &mut self,
        walk: &mut Walk<'_, '_>,
        outer: &Rc<Context>,
        key: &str,
        blocks: &Json,
    ) -> Result<()> {
        let context = walk.processor.scoped(outer, outer, key, Manner::OF_PROPERTY)?;
        blocks.each_item(&mut |block| {
            let invalid =
                || block.fault("invalid @nest value: it must be an object with no @value");
            let members =
                if block.kind() == Kind::Object { block.members()? } else { return Err(invalid()) };
            if members.iter().any(|(key, _)| context.keyword(key) == Some("@value")) {
                return Err(invalid());
            }
            self.add_members(walk, &context, members)
        })
    }

    pub fn get(&self, keyword: &str) -> Option<&Json> {
        self.keywords.iter().find(|entry| entry.0 == keyword).map(|entry| &entry.1)
    }

    fn has_only(&self, allowed: &[&str]) -> bool {
        self.properties.is_empty() && self.keywords.iter().all(|entry| allowed.contains(&entry.0))
    }

    /// Steps 15 to 18.
    pub fn shape(&self, json: &Json) -> Result<Shape<'_>> {
        for (keyword, value, _) in &self.keywords {
            match *keyword {
                "@index" => drop(value.string_or("invalid @index value: it must be a string")?),
                "@language" => drop(
                    value
                        .string_or("invalid language-tagged string: @language must be a string")?,
                ),
                "@direction" if !matches!(value.string()?.as_deref(), Some("ltr" | "rtl")) => {
                    return Err(value
                        .fault("invalid base direction: @direction must be \"ltr\" or \"rtl\""));
                }
                _ => {}
            }
        }
        if let Some(value) = self.get("@value") {
            if self.has_only(&["@value", "@index", "@type"])
                || self.has_only(&["@value", "@index", "@language", "@direction"])
            {
                return Ok(Shape::Value(value));
            }
            return Err(json.fault("invalid value object: beside @value it may have @index, and either @type or @language and @direction"));
        }
        match (self.get("@list"), self.get("@set")) {
            (Some(items), None) if self.has_only(&["@list", "@index"]) => Ok(Shape::List(items)),
            (None, Some(items)) if self.has_only(&["@set", "@index"]) => Ok(Shape::Set(items)),
            (None, None) if self.get("@language").is_some() && self.has_only(&["@language"]) => {
                Ok(Shape::Nothing)
            }
            (None, None)
                if self.get("@graph").is_some() && self.has_only(&["@graph", "@id", "@index"]) =>
            {
                Ok(Shape::Graph)
            }
            (None, None) => Ok(Shape::Node),
            _ => Err(json
                .fault("invalid set or list object: beside @set or @list it may have only @index")),
        }
    }
}

/// The types of an object that bring a context, in the order in which those are applied.
fn types_with_contexts(context: &Context, members: &Members) -> Result<Vec<String>> {
    let mut found = Vec::new();
    for (key, value) in members.iter().filter(|(key, _)| context.keyword(key) == Some("@type")) {
        value.each_item(&mut |item| {
            let has_context = |name: &Cow<'_, str>| {
                context.definition(name).is_some_and(|it| it.scoped.is_some())
            };
            found.extend(item.string()?.filter(has_context).map(|name| (key, name.into_owned())));
            Ok(())
        })?;
    }
    found.sort_unstable();
    Ok(found.into_iter().map(|(_, name)| name).collect())
}

impl Walk<'_, '_> {
    /// Adds the statements of a node, and returns the node.
    pub fn node(&mut self, object: &Object, slot: Slot<'_>) -> Result<Term> {
        let node = match object.keywords.iter().find(|entry| entry.0 == "@id") {
            Some((_, id, context)) => {
                self.id_term(context, &id.string_or("invalid @id value: it must be a string")?)
            }
            None => slot.id.cloned().unwrap_or_else(|| self.out.new_blank()),
        };
        let graph = slot.graph;
        for (keyword, value, context) in &object.keywords {
            match *keyword {
                "@type" => value.each_item(&mut |item| {
                    let name = item.string_or("invalid type value: a @type must be a string")?;
                    let class = self.type_term(&object.context_of_types, &name);
                    self.add([&node, &known(rdf::TYPE), &class], graph, &item)
                })?,
                "@graph" => {
                    let is_default = slot.is_whole_document && object.has_only(&["@graph"]);
                    let inside = Slot { graph: (!is_default).then_some(&node), ..Slot::default() };
                    self.element(context, inside, value, &mut |_, _, _| Ok(()))?;
                }
                "@included" => {
                    let beside = Slot { key: Some(keyword), graph, ..Slot::default() };
                    self.element(context, beside, value, &mut |_, item, json| match item {
                        Item::Node(_) => Ok(()),
                        _ => Err(json.fault("invalid @included value: only nodes can be included")),
                    })?;
                }
                "@reverse" => self.reverse_map(context, &node, value, graph)?,
                _ => {}
            }
        }
        object
            .properties
            .iter()
            .try_for_each(|property| self.property(&node, property, false, graph))?;
        Ok(node)
    }

    fn reverse_map(
        &mut self,
        context: &Rc<Context>,
        node: &Term,
        map: &Json,
        graph: Option<&Term>,
    ) -> Result<()> {
        if map.kind() != Kind::Object {
            return Err(map.fault("invalid @reverse value: it must be an object"));
        }
        let object = Object::read(self, context, Slot::default(), map)?;
        if let Some((keyword, value, _)) = object.keywords.first() {
            return Err(
                value.fault(format!("invalid reverse property map: it may not have {keyword}"))
            );
        }
        object.properties.iter().try_for_each(|property| self.property(node, property, true, graph))
    }

    fn property(
        &mut self,
        node: &Term,
        property: &Property,
        is_in_reverse_map: bool,
        graph: Option<&Term>,
    ) -> Result<()> {
        let Property { key, predicate, value, context } = property;
        let is_reverse =
            is_in_reverse_map != context.definition(key).is_some_and(|it| it.is_reverse);
        let is_linked = node.is_some() && predicate.is_some();
        let slot = Slot { key: Some(key), graph, is_linked, ..Slot::default() };
        self.values(context, key, slot, value, &mut |walk, item, json| match item {
            _ if !is_reverse => walk.add([node, predicate, item.term()], graph, json),
            Item::Node(subject) => walk.add([&subject, predicate, node], graph, json),
            _ => Err(json.fault("invalid reverse property value: it must be a node")),
        })
    }
}
