//! The bulk loader: parse into memory until the budget is full, write that round, and go on.
//!
//! Every round goes into the same batch, so a load is all or nothing however large it is.

mod document;
mod guard;
mod lines;
mod options;
mod source;

use std::hash::{BuildHasher, RandomState};

use oxrdf::{GraphNameRef, Quad, TermRef};
use oxrdfio::RdfFormat;
use xxhash_rust::xxh3::xxh3_128_with_seed;

pub use options::{LoadOptions, LoadProgress, LoadReport};
pub use source::Source;

use super::budget::Budget;
use super::layout::term;
use super::write::{Edit, Local, Staging, Writer};
use super::{Error, Result};

const MAX_REPORTED_ERRORS: usize = 10;
/// Statements between two looks at the clock and the progress callback.
const TICK: u64 = 1 << 13;

pub(super) fn load(
    writer: &mut Writer<'_>,
    sources: Vec<Source>,
    options: &LoadOptions,
) -> Result<LoadReport> {
    if let Some(name) = term::graph_term(options.graph.as_ref()) {
        term::validate(name).map_err(Error::Invalid)?;
    }
    if let Some(base) = options.base_iri.as_ref().filter(|iri| !term::is_valid_iri(iri.as_bytes()))
    {
        return Err(Error::Invalid(format!("the base {base:?} is not an absolute IRI")));
    }
    let existing = writer.reader().graph(options.graph.as_ref())?;
    if let Some(graph) = existing.filter(|_| options.replace) {
        writer.clear_graph(graph)?;
    }
    let (budget, name) = (writer.budget, term::graph_text(options.graph.as_ref()));
    let mut exists = existing.is_some();
    let report = read(sources, options, budget, &mut |staged, progress| {
        exists |= name.as_ref().is_some_and(|name| staged.has_graph(name));
        writer.apply(Edit::Insert, staged, progress)
    })?;
    if !exists {
        writer.ensure_graph(options.graph.as_ref())?;
    }
    Ok(LoadReport { created_graph: existing.is_none(), ..report })
}

/// Whether the load needs a deep stack: the JSON-LD parser recurses on contexts.
pub(super) fn is_deep(sources: &[Source], options: &LoadOptions) -> bool {
    sources
        .iter()
        .any(|source| matches!(source.format(options.format), Ok(RdfFormat::JsonLd { .. })))
}

/// Reads a source and keeps nothing, to learn whether loading it would fail.
pub(super) fn rehearse(source: Source, budget: &Budget) -> Result<()> {
    read(vec![source], &LoadOptions::new().memory_bytes(16 << 20), budget, &mut |_, _| Ok(0))
        .map(drop)
}

/// Writes one round, reporting quads as they are done, and returns how many were new.
type Round<'a> = dyn FnMut(Staging, &mut dyn FnMut(u64)) -> Result<u64> + 'a;

fn read(
    sources: Vec<Source>,
    options: &LoadOptions,
    budget: &Budget,
    write: &mut Round<'_>,
) -> Result<LoadReport> {
    let formats = sources.iter().map(|source| source.format(options.format));
    let formats = formats.collect::<Result<Vec<_>>>()?;
    let mut loader = Loader {
        write,
        budget,
        options,
        staged: Staging::default(),
        target: None,
        report: LoadReport::default(),
        written: 0,
        name: String::new(),
        scope: 0,
    };
    for (source, format) in sources.into_iter().zip(formats) {
        loader.name = source.name();
        loader.scope = RandomState::new().hash_one(());
        let base = options.base_iri.clone().or_else(|| source.base_iri());
        let text = source.open().map_err(|error| source::named(&loader.name, error))?;
        match format {
            RdfFormat::NTriples | RdfFormat::NQuads => loader.read_lines(format, text)?,
            _ => loader.read_document(format, base, text)?,
        }
    }
    loader.write_round()?;
    Ok(loader.report)
}

struct Loader<'a, 'w> {
    write: &'a mut Round<'w>,
    budget: &'a Budget,
    options: &'a LoadOptions,
    staged: Staging,
    /// The target graph's number in this round.
    target: Option<Local>,
    report: LoadReport,
    written: u64,
    name: String,
    /// Keeps the blank nodes of the current source apart from all others.
    scope: u64,
}

impl Loader<'_, '_> {
    /// A blank node's label is a salted hash, so no table of labels has to outlive a round.
    fn blank(&mut self, label: &[u8]) -> Local {
        let hash = xxh3_128_with_seed(label, self.scope);
        self.staged.intern(format!("_:b{hash:032x}").as_bytes())
    }

    fn local(&mut self, term: TermRef<'_>) -> Local {
        match term {
            TermRef::BlankNode(node) => self.blank(node.as_str().as_bytes()),
            _ => self.staged.intern_term(term),
        }
    }

    fn add_quad(&mut self, quad: &Quad, line: u64) -> Result<()> {
        let quad = quad.as_ref();
        if self.options.triples_only && quad.graph_name != GraphNameRef::DefaultGraph {
            return self.reject(line, None, "a named graph is not allowed here");
        }
        let triple = [quad.subject.into(), quad.predicate.into(), quad.object];
        let triple = triple.map(|term| self.local(term));
        let graph = term::graph_term(quad.graph_name).map(|name| self.local(name));
        self.add(triple, graph)
    }

    fn add(&mut self, triple: [Local; 3], graph: Option<Local>) -> Result<()> {
        let graph = graph.unwrap_or_else(|| {
            *self.target.get_or_insert_with(|| {
                let name = term::graph_term(self.options.graph.as_ref());
                name.map_or(Staging::DEFAULT_GRAPH, |name| self.staged.intern_term(name))
            })
        });
        self.staged.push(triple, graph);
        self.report.parsed += 1;
        if self.report.parsed.is_multiple_of(TICK) {
            self.budget.check()?;
            tell(self.options, self.report.parsed, self.written);
        }
        if self.staged.bytes() as u64 >= Staging::MAX_BYTES.min(self.options.memory_bytes as u64) {
            self.write_round()?;
        }
        Ok(())
    }

    fn write_round(&mut self) -> Result<()> {
        self.target = None;
        let (staged, parsed) = (std::mem::take(&mut self.staged), self.report.parsed);
        self.report.added += (self.write)(staged, &mut |quads| {
            self.written += quads;
            tell(self.options, parsed, self.written);
        })?;
        Ok(())
    }

    fn syntax_error(&self, line: u64, column: Option<u64>, cause: &str) -> String {
        // The cause quotes the input, and may end up on a terminal.
        let mut message = format!("{}: line {line}", self.name);
        message.extend(column.map(|column| format!(", column {column}")));
        message.push_str(": ");
        for c in cause.chars().take(300) {
            if c.is_control() { message.extend(c.escape_default()) } else { message.push(c) }
        }
        message
    }

    /// Fails on a bad statement, or counts it if the load is lenient.
    fn reject(&mut self, line: u64, column: Option<u64>, cause: &str) -> Result<()> {
        let message = self.syntax_error(line, column, cause);
        if !self.options.lenient {
            return Err(Error::Syntax(message));
        }
        self.report.skipped += 1;
        if self.report.errors.len() < MAX_REPORTED_ERRORS {
            self.report.errors.push(message);
        }
        self.budget.check()
    }
}

fn tell(options: &LoadOptions, parsed: u64, written: u64) {
    if let Some(progress) = &options.progress {
        progress(LoadProgress { parsed, written });
    }
}

/// A parser's message without the place that it starts with, which is reported apart.
fn cause(error: &impl ToString) -> String {
    let message = error.to_string();
    match message.strip_prefix("Parser error ").and_then(|rest| rest.split_once(": ")) {
        Some((_, cause)) => cause.into(),
        None => message,
    }
}
