//! An active context: what each term means at one place in a document.

use std::borrow::Cow;
use std::rc::Rc;

use foldhash::HashMap;
use serde_json::Value;

use crate::rdf::iri;

/// A look-up passes through at most this many layers of terms. More are merged into one.
const MAX_LAYERS: usize = 8;

const KEYWORDS: [&str; 23] = [
    "@id",
    "@type",
    "@value",
    "@language",
    "@graph",
    "@list",
    "@context",
    "@set",
    "@reverse",
    "@index",
    "@base",
    "@container",
    "@direction",
    "@import",
    "@included",
    "@json",
    "@nest",
    "@none",
    "@prefix",
    "@propagate",
    "@protected",
    "@version",
    "@vocab",
];

pub fn keyword(text: &str) -> Option<&'static str> {
    text.starts_with('@').then(|| KEYWORDS.into_iter().find(|&known| known == text))?
}

/// Whether `text` is `@` and letters. Those that are no keyword are kept for later versions, and ignored.
pub fn is_like_keyword(text: &str) -> bool {
    text.strip_prefix('@')
        .is_some_and(|rest| !rest.is_empty() && rest.bytes().all(|b| b.is_ascii_alphabetic()))
}

/// Whether `text` has the form of an absolute IRI. It may still be ill-formed.
pub fn is_absolute(text: &str) -> bool {
    iri::has_scheme(text) && !text.contains(char::is_whitespace)
}

/// The prefix and the suffix of what may be a compact IRI.
pub fn split_compact(text: &str) -> Option<(&str, &str)> {
    let (prefix, suffix) = text.split_once(':')?;
    (!prefix.is_empty() && prefix != "_" && !suffix.starts_with("//")).then_some((prefix, suffix))
}

/// How a term's values are arranged.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Container {
    pub is_set: bool,
    pub is_list: bool,
    pub is_graph: bool,
    /// For a map, what its keys are: `@language`, `@index`, `@id` or `@type`.
    pub keys: Option<&'static str>,
}

/// A context that a term brings with it.
pub struct Scoped {
    /// Tells it from every other in the cache.
    pub id: u64,
    pub context: Value,
    /// The remote context that it was written in, if any.
    pub url: Option<Rc<str>>,
}

impl PartialEq for Scoped {
    fn eq(&self, other: &Scoped) -> bool {
        self.context == other.context
    }
}

#[derive(Clone, Default, PartialEq)]
pub struct Definition {
    /// An IRI, a blank node or a keyword. `None` makes the term mean nothing.
    pub iri: Option<String>,
    pub is_prefix: bool,
    pub is_protected: bool,
    pub is_reverse: bool,
    /// A datatype, `@id`, `@vocab`, `@json` or `@none`.
    pub coercion: Option<String>,
    /// `Some(None)` turns the default language off.
    pub language: Option<Option<String>>,
    pub container: Container,
    /// The property that holds the keys of an index map.
    pub index: Option<String>,
    pub scoped: Option<Rc<Scoped>>,
    /// These two make no difference to RDF, but a protected term may not change them.
    pub direction: Option<Value>,
    pub nest: Option<String>,
}

impl Definition {
    /// About the bytes of its texts, and of its own context.
    pub fn bytes(&self) -> usize {
        fn of_tree(value: &Value) -> usize {
            size_of::<Value>()
                + match value {
                    Value::String(text) => text.len(),
                    Value::Array(items) => items.iter().map(of_tree).sum(),
                    Value::Object(members) => {
                        members.iter().map(|(key, it)| key.len() + of_tree(it)).sum()
                    }
                    _ => 0,
                }
        }
        let texts = [&self.iri, &self.coercion].into_iter().flatten().map(String::len);
        texts.sum::<usize>() + self.scoped.as_ref().map_or(0, |scoped| of_tree(&scoped.context))
    }
}

/// Terms in layers, so that a small context costs little on top of a large one.
#[derive(Clone, Default)]
struct Terms {
    /// `None` hides a definition below.
    top: HashMap<String, Option<Rc<Definition>>>,
    below: Option<Rc<Terms>>,
    protected: usize,
}

impl Terms {
    fn layers(&self) -> impl Iterator<Item = &Terms> {
        std::iter::successors(Some(self), |layer| layer.below.as_deref())
    }
}

#[derive(Clone, Default)]
pub enum Base {
    /// That of whichever document is being read, so that one context can serve many.
    #[default]
    Document,
    Absent,
    Iri(Rc<str>),
}

#[derive(Clone, Default)]
pub struct Context {
    /// Tells it from every other in the cache. That of the empty context is 0.
    pub id: u64,
    terms: Rc<Terms>,
    pub base: Base,
    pub vocabulary: Option<Rc<str>>,
    pub language: Option<Rc<str>>,
    /// What holds again in the nodes further in, if this context does not reach them.
    pub previous: Option<Rc<Context>>,
}

impl Context {
    /// A copy whose terms can be changed.
    pub fn extended(&self, id: u64) -> Context {
        let mut terms = Terms { protected: self.terms.protected, ..Terms::default() };
        if self.terms.layers().count() < MAX_LAYERS {
            terms.below = Some(self.terms.clone());
        } else {
            for (term, definition) in self.terms.layers().flat_map(|layer| &layer.top) {
                terms.top.entry(term.clone()).or_insert_with(|| definition.clone());
            }
        }
        Context { id, terms: Rc::new(terms), ..self.clone() }
    }

    /// The number of terms that it does not share with the context that it was made from.
    pub fn own_terms(&self) -> usize {
        self.terms.top.len()
    }

    pub fn definition(&self, term: &str) -> Option<&Rc<Definition>> {
        self.terms.layers().find_map(|layer| layer.top.get(term))?.as_ref()
    }

    pub fn define(&mut self, term: &str, definition: Option<Rc<Definition>>) {
        let protected =
            |it: Option<&Rc<Definition>>| usize::from(it.is_some_and(|it| it.is_protected));
        let (old, new) = (protected(self.definition(term)), protected(definition.as_ref()));
        let terms = Rc::make_mut(&mut self.terms);
        terms.protected = terms.protected + new - old;
        terms.top.insert(term.into(), definition);
    }

    pub fn has_protected_terms(&self) -> bool {
        self.terms.protected > 0
    }

    /// The keyword that `key` is, or is an alias of.
    pub fn keyword(&self, key: &str) -> Option<&'static str> {
        keyword(key).or_else(|| keyword(self.definition(key)?.iri.as_ref()?))
    }

    /// IRI expansion for a key or a type, short of resolving it against the base.
    pub fn expand_term<'a>(&'a self, text: &'a str) -> Option<Cow<'a, str>> {
        if is_like_keyword(text) {
            return keyword(text).map(Cow::Borrowed);
        }
        if let Some(definition) = self.definition(text) {
            return definition.iri.as_deref().map(Cow::Borrowed);
        }
        Some(self.expand_prefix(text).unwrap_or_else(|| match &self.vocabulary {
            Some(vocabulary) => [vocabulary, text].concat().into(),
            None => text.into(),
        }))
    }

    /// IRI expansion for an `@id`, short of resolving it against the base.
    pub fn expand_id<'a>(&self, text: &'a str) -> Option<Cow<'a, str>> {
        (!is_like_keyword(text)).then(|| self.expand_prefix(text).unwrap_or(text.into()))
    }

    /// `None` unless `text` is a compact IRI, an absolute one or a blank node.
    fn expand_prefix<'a>(&self, text: &'a str) -> Option<Cow<'a, str>> {
        let Some((prefix, suffix)) = split_compact(text) else {
            return text.find(':').is_some_and(|at| at > 0).then_some(text.into());
        };
        let definition = self.definition(prefix).filter(|definition| definition.is_prefix);
        match definition.and_then(|definition| definition.iri.as_deref()) {
            Some(namespace) => Some([namespace, suffix].concat().into()),
            None => iri::has_scheme(text).then_some(text.into()),
        }
    }

    /// Makes an expanded IRI absolute, if it is relative and there is a base.
    pub fn resolve<'a>(&self, text: Cow<'a, str>, document: Option<&str>) -> Cow<'a, str> {
        let base = match &self.base {
            _ if iri::has_scheme(&text) || text.starts_with("_:") || keyword(&text).is_some() => {
                None
            }
            Base::Document => document,
            Base::Absent => None,
            Base::Iri(base) => Some(&**base),
        };
        base.map(|base| iri::join(base, &text).into()).unwrap_or(text)
    }
}
