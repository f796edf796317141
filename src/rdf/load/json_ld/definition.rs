//! Defining the terms of one context (section 4.2).

use std::borrow::Cow;
use std::rc::Rc;

use foldhash::HashMap;
use serde_json::{Map, Value};

use super::context::{
    Container, Context, Definition, Scoped, is_absolute, is_like_keyword, keyword, split_compact,
};
use super::processing::{Processor, check_direction};
use super::{Fault, Result};
use crate::input::excerpt;

const SETTINGS: [&str; 8] = [
    "@base",
    "@direction",
    "@import",
    "@language",
    "@propagate",
    "@protected",
    "@version",
    "@vocab",
];
const PARTS_OF_DEFINITION: [&str; 11] = [
    "@id",
    "@reverse",
    "@container",
    "@context",
    "@direction",
    "@index",
    "@language",
    "@nest",
    "@prefix",
    "@protected",
    "@type",
];

pub struct Definer<'d, 'p> {
    processor: &'d mut Processor<'p>,
    context: &'d mut Context,
    entries: &'d Map<String, Value>,
    url: Option<&'d Rc<str>>,
    protects_all: bool,
    overrides_protected: bool,
    /// The terms that have been begun, and whether each is complete.
    begun: HashMap<&'d str, bool>,
    scoped: Vec<Rc<Scoped>>,
}

/// Why a definition was not completed.
enum Stop<'d> {
    /// This term must be defined first. The definition is then begun again.
    Needs(&'d str),
    Failed(Fault),
}

impl From<Fault> for Stop<'_> {
    fn from(fault: Fault) -> Self {
        Stop::Failed(fault)
    }
}

type Step<'d, T> = std::result::Result<T, Stop<'d>>;

fn refuse<T, E: From<Fault>>(error: &str, term: &str, why: &str) -> std::result::Result<T, E> {
    Err(Fault::syntax(format!("{error}: the term {} {why}", excerpt(term))).into())
}

fn is_node(iri: &str) -> bool {
    is_absolute(iri) || iri.starts_with("_:")
}

impl<'d, 'p> Definer<'d, 'p> {
    pub fn new(
        processor: &'d mut Processor<'p>,
        context: &'d mut Context,
        entries: &'d Map<String, Value>,
        url: Option<&'d Rc<str>>,
        overrides_protected: bool,
    ) -> Result<Self> {
        let protects_all = entries.get("@protected").map_or(Some(false), Value::as_bool);
        let protects_all = protects_all
            .ok_or_else(|| Fault::syntax("invalid @protected value: it must be true or false"))?;
        let (begun, scoped) = Default::default();
        Ok(Definer {
            processor,
            context,
            entries,
            url,
            protects_all,
            overrides_protected,
            begun,
            scoped,
        })
    }

    /// Returns the contexts that the terms bring with them, which have not been checked.
    pub fn define_all(mut self) -> Result<Vec<Rc<Scoped>>> {
        let mut terms = self.entries.keys().filter(|key| !SETTINGS.contains(&key.as_str()));
        terms.try_for_each(|term| self.define(term))?;
        Ok(self.scoped)
    }

    /// Defines `term`, and first those that it depends on. They can form a chain as long as the
    /// context, so they wait on a stack of their own.
    fn define(&mut self, term: &'d str) -> Result<()> {
        let mut waiting = Vec::new();
        if !self.begun.contains_key(term) {
            waiting.push((term, self.begin(term)?));
        }
        while let Some((term, previous)) = waiting.pop() {
            let is_ignored = is_like_keyword(term) && term != "@type";
            match if is_ignored { Ok(None) } else { self.definition(term, &self.entries[term]) } {
                Ok(definition) => self.finish(term, definition, previous)?,
                Err(Stop::Needs(other)) => {
                    waiting.extend([(term, previous), (other, self.begin(other)?)])
                }
                Err(Stop::Failed(fault)) => return Err(fault),
            }
        }
        Ok(())
    }

    /// Removes the term's previous definition, and returns it.
    fn begin(&mut self, term: &'d str) -> Result<Option<Rc<Definition>>> {
        check_name(term, &self.entries[term])?;
        self.begun.insert(term, false);
        let previous = self.context.definition(term).cloned();
        if previous.is_some() {
            self.context.define(term, None);
        }
        Ok(previous)
    }

    fn finish(
        &mut self,
        term: &'d str,
        mut definition: Option<Definition>,
        previous: Option<Rc<Definition>>,
    ) -> Result<()> {
        self.processor.count(1, definition.as_ref().map_or(0, Definition::bytes))?;
        if let Some(previous) = previous.filter(|it| it.is_protected && !self.overrides_protected) {
            definition = definition.map(|new| Definition { is_protected: true, ..new });
            if definition.as_ref() != Some(&previous) {
                return refuse("protected term redefinition", term, "is protected");
            }
        }
        self.context.define(term, definition.map(Rc::new));
        self.begun.insert(term, true);
        Ok(())
    }

    /// Stops if `term` is one of the entries and has yet to be defined.
    fn require(&self, term: &str) -> Step<'d, ()> {
        match (self.entries.get_key_value(term), self.begun.get(term)) {
            (None, _) | (_, Some(true)) => Ok(()),
            (_, Some(false)) => refuse("cyclic IRI mapping", term, "is defined by way of itself"),
            (Some((term, _)), None) => Err(Stop::Needs(term)),
        }
    }

    /// IRI expansion, once the terms that it depends on have been defined.
    fn expand(&self, text: &str) -> Step<'d, Option<String>> {
        if !is_like_keyword(text) {
            self.require(text)?;
            if self.context.definition(text).is_none()
                && let Some((prefix, _)) = split_compact(text)
            {
                self.require(prefix)?;
            }
        }
        Ok(self.context.expand_term(text).map(Cow::into_owned))
    }

    /// `None` if the term is to be ignored, since it stands for something like a keyword.
    fn definition(&mut self, term: &'d str, value: &Value) -> Step<'d, Option<Definition>> {
        let id = match value {
            Value::Null | Value::String(_) => Some(value),
            Value::Object(parts) => parts.get("@id"),
            _ => {
                return refuse(
                    "invalid term definition",
                    term,
                    "must be an IRI, an object or null",
                );
            }
        };
        let mut definition = Definition::default();
        let Some(is_protected) =
            value.get("@protected").map_or(Some(self.protects_all), Value::as_bool)
        else {
            return refuse("invalid @protected value", term, "needs true or false");
        };
        definition.is_protected = is_protected;
        definition.coercion = value.get("@type").map(|it| self.coercion(term, it)).transpose()?;
        let reverse = value.get("@reverse");
        if reverse.is_some() && (id.is_some() || value.get("@nest").is_some()) {
            return refuse("invalid reverse property", term, "has @id or @nest beside @reverse");
        }
        definition.is_reverse = reverse.is_some();
        match reverse.or(id.filter(|&id| id != term)) {
            Some(Value::String(iri))
                if is_like_keyword(iri) && (reverse.is_some() || keyword(iri).is_none()) =>
            {
                return Ok(None);
            }
            Some(Value::String(iri)) if reverse.is_some() => {
                definition.iri = self.expand(iri)?.filter(|iri| is_node(iri));
                if definition.iri.is_none() {
                    return refuse("invalid IRI mapping", term, "is the reverse of no IRI");
                }
            }
            Some(Value::String(iri)) => {
                let iri = self.given_iri(term, iri)?;
                let ends_namespace =
                    iri.ends_with([':', '/', '?', '#', '[', ']', '@']) || iri.starts_with("_:");
                definition.is_prefix =
                    value.is_string() && !term.contains([':', '/']) && ends_namespace;
                definition.iri = Some(iri);
            }
            Some(Value::Null) if reverse.is_none() => {}
            Some(_) => return refuse("invalid IRI mapping", term, "needs a string for its IRI"),
            None => definition.iri = Some(self.implied_iri(term)?),
        }
        if let Value::Object(parts) = value {
            parts
                .iter()
                .try_for_each(|(key, part)| self.add_part(term, key, part, &mut definition))?;
        }
        Ok(Some(definition))
    }

    fn coercion(&self, term: &str, value: &Value) -> Step<'d, String> {
        let expanded = value.as_str().map(|text| self.expand(text)).transpose()?.flatten();
        match expanded {
            Some(iri)
                if is_absolute(&iri) || matches!(&*iri, "@id" | "@json" | "@none" | "@vocab") =>
            {
                Ok(iri)
            }
            _ => refuse("invalid type mapping", term, "has a @type that is no IRI"),
        }
    }

    fn given_iri(&mut self, term: &'d str, given: &str) -> Step<'d, String> {
        let Some(iri) = self.expand(given)?.filter(|iri| is_node(iri) || keyword(iri).is_some())
        else {
            return refuse("invalid IRI mapping", term, "stands for no absolute IRI");
        };
        if iri == "@context" {
            return refuse("invalid keyword alias", term, "stands for @context");
        }
        let has_inner_colon = term.match_indices(':').any(|(at, _)| at > 0 && at + 1 < term.len());
        if has_inner_colon || term.contains('/') {
            self.begun.insert(term, true);
            if self.expand(term)?.as_ref() != Some(&iri) {
                return refuse(
                    "invalid IRI mapping",
                    term,
                    "looks like one IRI, and stands for another",
                );
            }
        }
        Ok(iri)
    }

    /// The IRI of a term that gives none.
    fn implied_iri(&self, term: &str) -> Step<'d, String> {
        if term == "@type" {
            return Ok(term.into());
        }
        if let Some((prefix, suffix)) = split_compact(term) {
            self.require(prefix)?;
            let namespace = self.context.definition(prefix).and_then(|it| it.iri.as_deref());
            return Ok(
                namespace.map_or_else(|| term.into(), |namespace| [namespace, suffix].concat())
            );
        }
        match self.context.expand_term(term) {
            Some(iri) if is_node(&iri) || self.context.vocabulary.is_some() => Ok(iri.into_owned()),
            _ => refuse("invalid IRI mapping", term, "has no @id, and there is no @vocab"),
        }
    }

    /// Takes in one entry of a definition. They come in the order of their keys, so `@container` is first.
    fn add_part(
        &mut self,
        term: &str,
        key: &str,
        part: &Value,
        definition: &mut Definition,
    ) -> Result<()> {
        let malformed = |why: &str| refuse("invalid term definition", term, why);
        match key {
            "@container" => add_container(term, part, definition)?,
            "@index" => {
                let index = part.as_str().filter(|_| definition.container.keys == Some("@index"));
                match index.filter(|index| !is_like_keyword(index)) {
                    Some(index) => definition.index = Some(index.into()),
                    None => {
                        return malformed(
                            "needs an index container, and a property for its @index",
                        );
                    }
                }
            }
            "@context" => {
                let (id, url) = (self.processor.new_id(), self.url.cloned());
                let scoped = Rc::new(Scoped { id, context: part.clone(), url });
                self.scoped.push(definition.scoped.insert(scoped).clone());
            }
            "@language" | "@direction"
                if definition.coercion.as_ref().is_some_and(|it| it != "@none") => {}
            "@language" if part.is_null() || part.is_string() => {
                definition.language = Some(part.as_str().map(str::to_owned));
            }
            "@language" => {
                return refuse("invalid language mapping", term, "needs a string or null");
            }
            "@direction" => check_direction(definition.direction.insert(part.clone()))?,
            "@nest" => {
                match part.as_str().filter(|&nest| nest == "@nest" || keyword(nest).is_none()) {
                    Some(nest) => definition.nest = Some(nest.into()),
                    None => return refuse("invalid @nest value", term, "needs @nest or a term"),
                }
            }
            "@prefix" if term.contains([':', '/']) => return malformed("cannot be a prefix"),
            "@prefix" => match part.as_bool() {
                Some(true) if definition.iri.as_deref().and_then(keyword).is_some() => {
                    return malformed("is a keyword, and cannot be a prefix");
                }
                Some(is_prefix) => definition.is_prefix = is_prefix,
                None => return refuse("invalid @prefix value", term, "needs true or false"),
            },
            _ if PARTS_OF_DEFINITION.contains(&key) => {}
            _ => return malformed(&format!("has the unknown entry {}", excerpt(key))),
        }
        Ok(())
    }
}

/// Of the keywords only `@type` may be defined, and only as a set or as protected.
fn check_name(term: &str, value: &Value) -> Result<()> {
    let is_allowed = |(key, part): (&String, &Value)| {
        key == "@protected" || key == "@container" && part == "@set"
    };
    match (term, value.as_object()) {
        ("", _) => refuse("invalid term definition", term, "is empty"),
        ("@type", Some(parts)) if !parts.is_empty() && parts.iter().all(is_allowed) => Ok(()),
        _ if keyword(term).is_some() => refuse("keyword redefinition", term, "is a keyword"),
        _ => Ok(()),
    }
}

fn add_container(term: &str, value: &Value, definition: &mut Definition) -> Result<()> {
    let Some(container) = container(value) else {
        return refuse(
            "invalid container mapping",
            term,
            "has a @container that JSON-LD does not define",
        );
    };
    let Container { is_list, is_graph, keys, .. } = container;
    if definition.is_reverse && (is_list || is_graph || !matches!(keys, None | Some("@index"))) {
        return refuse("invalid reverse property", term, "may only be a set or an index");
    }
    if keys == Some("@type")
        && !matches!(&**definition.coercion.get_or_insert_with(|| "@id".into()), "@id" | "@vocab")
    {
        return refuse(
            "invalid type mapping",
            term,
            "is a map of types, and needs the @type @id or @vocab",
        );
    }
    definition.container = container;
    Ok(())
}

fn container(value: &Value) -> Option<Container> {
    let mut container = Container::default();
    let words = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
    for word in words.iter().filter(|_| !value.is_null()) {
        match keyword(word.as_str()?)? {
            "@set" => container.is_set = true,
            "@list" if words.len() == 1 => container.is_list = true,
            "@graph" => container.is_graph = true,
            keys @ ("@language" | "@index" | "@id" | "@type") if container.keys.is_none() => {
                container.keys = Some(keys)
            }
            _ => return None,
        }
    }
    (!container.is_graph || matches!(container.keys, None | Some("@index" | "@id")))
        .then_some(container)
}
