//! Applying a context to the active one (section 4.1), and remembering the results.

use std::rc::Rc;

use lru::LruCache;
use serde_json::{Map, Value};
use xxhash_rust::xxh3::xxh3_128;

use super::context::{Base, Context, Scoped, is_absolute};
use super::definition::Definer;
use super::json::Json;
use super::remote::{LocalCopies, context_tree};
use super::{Fault, Result};
use crate::rdf::load::statements::Pulse;
use crate::rdf::{Prefixes, iri};

/// Remote contexts may name one another to this depth. It ends those that name themselves.
const MAX_REMOTE_DEPTH: usize = 32;
/// About what a term takes, beside its texts.
const TERM_BYTES: usize = 256;
/// The cache's size: enough for two contexts at the limit on entries.
const CACHED_BYTES: usize = 32 << 20;
/// What a cached context counts for beside its terms, so that at most 1,024 are kept.
const CONTEXT_BYTES: usize = CACHED_BYTES / 1024;
/// Long prefixes and nested contexts multiply the text, so what one context makes has a limit of its own.
const MAX_MADE_BYTES: usize = 256 << 20;
/// A load that has been cancelled is noticed each time that this much has been made.
const BYTES_PER_PULSE: usize = 16 << 20;

/// How a context is applied.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Manner {
    overrides_protected: bool,
    propagates: bool,
    /// The result is not wanted: a term's context is being tried out, to find its faults early.
    is_trial: bool,
}

impl Manner {
    const EMBEDDED: Manner =
        Manner { overrides_protected: false, propagates: true, is_trial: false };
    pub const OF_PROPERTY: Manner = Manner { overrides_protected: true, ..Manner::EMBEDDED };
    pub const OF_TYPE: Manner = Manner { propagates: false, ..Manner::EMBEDDED };
    const TRIAL: Manner = Manner { is_trial: true, ..Manner::OF_PROPERTY };
}

#[derive(PartialEq, Eq, Hash)]
enum Applied {
    /// The hash of its text.
    Embedded(u128),
    Scoped(u64),
    Remote(Rc<str>),
}

/// What all the documents of one load share, so that a context that recurs is processed once.
pub struct ContextCache {
    copies: LocalCopies,
    /// By the id of the context that was applied to. Each has the bytes that it counts for.
    results: LruCache<(u64, Applied, Manner), (Rc<Context>, usize)>,
    bytes: usize,
    last_id: u64,
    /// Whether some result depends on the URL of the current document.
    is_relative: bool,
}

impl ContextCache {
    pub fn new(copies: LocalCopies) -> ContextCache {
        ContextCache {
            copies,
            results: LruCache::unbounded(),
            bytes: 0,
            last_id: 0,
            is_relative: false,
        }
    }
}

/// Processes the contexts of one document.
pub struct Processor<'a> {
    cache: &'a mut ContextCache,
    pub document_url: Option<&'a str>,
    /// The terms that have been defined as prefixes.
    pub prefixes: Prefixes,
    pulse: &'a Pulse<'a>,
    /// The bytes of all the terms made so far, and the most that the current context may bring that to.
    made_bytes: usize,
    most_bytes: usize,
    /// The remote contexts that are being processed, outermost first.
    open_urls: Vec<Rc<str>>,
}

impl<'a> Processor<'a> {
    pub fn new(
        cache: &'a mut ContextCache,
        document_url: Option<&'a str>,
        pulse: &'a Pulse<'a>,
    ) -> Self {
        if std::mem::take(&mut cache.is_relative) {
            cache.results.clear();
            cache.bytes = 0;
        }
        let (prefixes, open_urls) = Default::default();
        Processor {
            cache,
            document_url,
            prefixes,
            pulse,
            made_bytes: 0,
            most_bytes: usize::MAX,
            open_urls,
        }
    }

    /// Applies the value of a `@context` key.
    pub fn embedded(&mut self, active: &Rc<Context>, local: &Json) -> Result<Rc<Context>> {
        let applied = Applied::Embedded(xxh3_128(local.text()?.as_bytes()));
        self.cached(active, applied, Manner::EMBEDDED, |this| {
            this.apply(active, &context_tree(local)?, None, Manner::EMBEDDED)
        })
        .map_err(|fault| fault.within(local))
    }

    /// Applies the context that `term` has in `defining`, if it has one.
    pub fn scoped(
        &mut self,
        active: &Rc<Context>,
        defining: &Context,
        term: &str,
        manner: Manner,
    ) -> Result<Rc<Context>> {
        let Some(scoped) = defining.definition(term).and_then(|it| it.scoped.as_ref()) else {
            return Ok(active.clone());
        };
        self.cached(active, Applied::Scoped(scoped.id), manner, |this| {
            this.apply(active, &scoped.context, scoped.url.as_ref(), manner)
        })
    }

    fn cached(
        &mut self,
        active: &Context,
        applied: Applied,
        manner: Manner,
        make: impl FnOnce(&mut Self) -> Result<Rc<Context>>,
    ) -> Result<Rc<Context>> {
        let key = (active.id, applied, manner);
        if let Some((known, _)) = self.cache.results.get(&key) {
            return Ok(known.clone());
        }
        let (made_before, cached_before) = (self.made_bytes, self.cache.bytes);
        let outer = self.most_bytes;
        self.most_bytes = outer.min(made_before + MAX_MADE_BYTES);
        let result = make(self)?;
        self.most_bytes = outer;
        // What an inner call has cached is counted there.
        let cached_inside = self.cache.bytes.saturating_sub(cached_before);
        let bytes = (self.made_bytes - made_before).saturating_sub(cached_inside) + CONTEXT_BYTES;
        let cache = &mut *self.cache;
        // One that is larger than the cache stays until the next is added.
        while cache.bytes + bytes > CACHED_BYTES
            && let Some((_, (_, evicted))) = cache.results.pop_lru()
        {
            cache.bytes -= evicted;
        }
        cache.bytes += bytes;
        cache.bytes -= cache.results.put(key, (result.clone(), bytes)).map_or(0, |old| old.1);
        Ok(result)
    }

    pub fn new_id(&mut self) -> u64 {
        self.cache.last_id += 1;
        self.cache.last_id
    }

    /// Notes that some terms have been made, whose texts take `bytes`.
    pub fn count(&mut self, terms: usize, bytes: usize) -> Result<()> {
        let before = self.made_bytes;
        self.made_bytes += terms * TERM_BYTES + bytes;
        if self.made_bytes > self.most_bytes {
            return Err(Fault::Limit(
                None,
                format!("a context expands to more than {MAX_MADE_BYTES} bytes"),
            ));
        }
        if self.made_bytes / BYTES_PER_PULSE > before / BYTES_PER_PULSE {
            self.pulse.check()?;
        }
        Ok(())
    }

    /// `url` is that of the remote context in which `local` was written.
    fn apply(
        &mut self,
        active: &Rc<Context>,
        local: &Value,
        url: Option<&Rc<str>>,
        manner: Manner,
    ) -> Result<Rc<Context>> {
        let mut result = active.clone();
        for item in local.as_array().map_or(std::slice::from_ref(local), Vec::as_slice) {
            result = match item {
                Value::Null if result.has_protected_terms() && !manner.overrides_protected => {
                    return Err(Fault::syntax(
                        "invalid context nullification: there are protected terms",
                    ));
                }
                Value::Null => Rc::default(),
                Value::String(reference) => {
                    let url = self.locate(reference, url);
                    self.remote(&result, url, Manner { propagates: true, ..manner })?
                }
                Value::Object(entries) => self.definitions(&result, entries, url, manner)?,
                _ => {
                    return Err(Fault::syntax(
                        "invalid local context: it must be an object, a URL or null",
                    ));
                }
            };
        }
        if local.get("@propagate").and_then(Value::as_bool).unwrap_or(manner.propagates) {
            return Ok(result);
        }
        let mut limited = Context::clone(&result);
        limited.id = self.new_id();
        limited.previous = Some(active.previous.as_ref().unwrap_or(active).clone());
        Ok(Rc::new(limited))
    }

    /// The absolute URL of a context that is named in the one at `url`, or in the document.
    fn locate(&mut self, reference: &str, url: Option<&Rc<str>>) -> Rc<str> {
        self.cache.is_relative |= url.is_none() && !iri::has_scheme(reference);
        let base = url.map(|url| &**url).or(self.document_url);
        base.map_or_else(|| reference.into(), |base| iri::join(base, reference).into())
    }

    fn remote(
        &mut self,
        active: &Rc<Context>,
        url: Rc<str>,
        manner: Manner,
    ) -> Result<Rc<Context>> {
        if manner.is_trial && self.open_urls.contains(&url) {
            return Ok(active.clone());
        }
        if self.open_urls.len() == MAX_REMOTE_DEPTH {
            return Err(Fault::syntax(format!(
                "context overflow: {url} includes itself, or nests too deep"
            )));
        }
        self.cached(active, Applied::Remote(url.clone()), manner, |this| {
            let copies = this.cache.copies.clone();
            this.open_urls.push(url.clone());
            let result = this.apply(active, copies.find(&url)?, Some(&url), manner);
            this.open_urls.pop();
            result
        })
    }

    /// Applies one object: its settings, and then its terms.
    fn definitions(
        &mut self,
        active: &Context,
        entries: &Map<String, Value>,
        url: Option<&Rc<str>>,
        manner: Manner,
    ) -> Result<Rc<Context>> {
        let merged =
            entries.get("@import").map(|import| self.import(import, entries, url)).transpose()?;
        let entries = merged.as_ref().unwrap_or(entries);
        let mut result = active.extended(self.new_id());
        self.count(result.own_terms(), 0)?;
        self.settings(&mut result, entries)?;
        let scoped = Definer::new(self, &mut result, entries, url, manner.overrides_protected)?
            .define_all()?;
        if !manner.is_trial {
            let prefixes = entries.keys().filter_map(|term| {
                Some((term, result.definition(term).filter(|it| it.is_prefix)?.iri.as_ref()?))
            });
            self.prefixes.extend(prefixes);
        }
        let result = Rc::new(result);
        for Scoped { context, url, .. } in scoped.iter().map(|scoped| &**scoped) {
            self.apply(&result, context, url.as_ref(), Manner::TRIAL).map_err(
                |fault| match fault {
                    Fault::Syntax(place, cause) if !manner.is_trial => {
                        Fault::Syntax(place, format!("invalid scoped context: {cause}"))
                    }
                    other => other,
                },
            )?;
        }
        Ok(result)
    }

    /// The entries of the context that `import` names, with `own` in place of those that they share.
    fn import(
        &mut self,
        import: &Value,
        own: &Map<String, Value>,
        url: Option<&Rc<str>>,
    ) -> Result<Map<String, Value>> {
        let reference = import
            .as_str()
            .ok_or_else(|| Fault::syntax("invalid @import value: it must be a URL"))?;
        let url = self.locate(reference, url);
        let mut merged = match self.cache.copies.find(&url)? {
            Value::Object(entries) if entries.contains_key("@import") => {
                return Err(Fault::syntax(format!(
                    "invalid context entry: {url} is imported, and has an @import"
                )));
            }
            Value::Object(entries) => entries.clone(),
            _ => {
                return Err(Fault::syntax(format!(
                    "invalid remote context: {url} is imported, and is not one object"
                )));
            }
        };
        merged.extend(own.clone());
        Ok(merged)
    }

    fn settings(&mut self, result: &mut Context, entries: &Map<String, Value>) -> Result<()> {
        let refuse = |cause: &str| Err(Fault::syntax(cause));
        if entries.get("@version").is_some_and(|version| version.as_f64() != Some(1.1)) {
            return refuse("invalid @version value: it must be the number 1.1");
        }
        match entries.get("@base").filter(|_| self.open_urls.is_empty()) {
            None => {}
            Some(Value::Null) => result.base = Base::Absent,
            Some(base) => match base.as_str().map(|base| self.resolve(result, base)) {
                Some(base) if iri::has_scheme(&base) => result.base = Base::Iri(base),
                _ => {
                    return refuse(
                        "invalid base IRI: @base must be an IRI, or relative to another base",
                    );
                }
            },
        }
        match entries.get("@vocab") {
            None => {}
            Some(Value::Null) => result.vocabulary = None,
            Some(Value::String(vocabulary)) => {
                result.vocabulary =
                    result.expand_term(vocabulary).map(|it| self.resolve(result, &it));
            }
            Some(_) => return refuse("invalid vocab mapping: @vocab must be an IRI or null"),
        }
        match entries.get("@language") {
            None => {}
            Some(language @ (Value::Null | Value::String(_))) => {
                result.language = language.as_str().map(Rc::from)
            }
            Some(_) => {
                return refuse("invalid default language: @language must be a string or null");
            }
        }
        entries.get("@direction").map_or(Ok(()), check_direction)?;
        if entries.get("@propagate").is_some_and(|value| !value.is_boolean()) {
            return refuse("invalid @propagate value: it must be true or false");
        }
        Ok(())
    }

    fn resolve(&mut self, context: &Context, text: &str) -> Rc<str> {
        self.cache.is_relative |= matches!(context.base, Base::Document) && !is_absolute(text);
        context.resolve(text.into(), self.document_url).into()
    }
}

pub fn check_direction(direction: &Value) -> Result<()> {
    if direction.is_null() || matches!(direction.as_str(), Some("ltr" | "rtl")) {
        return Ok(());
    }
    Err(Fault::syntax("invalid base direction: @direction must be \"ltr\" or \"rtl\""))
}

#[test]
fn a_context_that_recurs_is_processed_once() -> crate::rdf::Result<()> {
    use crate::rdf::load::statements::{Document, Place, Statements};
    let terms: Vec<String> = (0..1000).map(|i| format!(r#""t{i}": "urn:t{i}""#)).collect();
    let file = tempfile::NamedTempFile::new()?;
    std::fs::write(&file, format!(r#"{{"@context": {{{}}}}}"#, terms.join(",")))?;
    let mut cache =
        ContextCache::new(LocalCopies::read(&[("urn:large".into(), file.path().into())])?);
    let document = Document::new("input".into(), oxrdfio::RdfFormat::Turtle, &Default::default());
    let (pulse, mut made_bytes) = (Statements::new(&document, None).pulse(), 0);
    for i in 0..2000 {
        let url = format!("file:///{i}");
        let mut processor = Processor::new(&mut cache, Some(&url), &pulse);
        let local = Json::held(format!(r#"["urn:large", {{"own": "urn:{i}"}}]"#), Place::START);
        let context =
            processor.embedded(&Rc::default(), &local).map_err(|it| it.into_error(&url))?;
        assert!(context.definition("t999").is_some());
        made_bytes += processor.made_bytes;
    }
    assert!((3000..3200).contains(&(made_bytes / TERM_BYTES)), "{made_bytes}");
    Ok(())
}
