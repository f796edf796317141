//! The threads that parse. One reads the sources in turn. It parses a document itself, but cuts the
//! line formats into pieces for a few workers. Blocks arrive in the order of the input, so a load
//! gives the same store and the same first error on every run.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender, SyncSender};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use oxiri::Iri;
use oxrdfio::RdfFormat;

use super::json_ld::{self, ContextCache, LocalCopies};
use super::lines::{Piece, Pieces};
use super::statements::{Block, Document, Statements};
use super::{LoadOptions, Source, n3, rdfxml, source, turtle};
use crate::rdf::budget::Budget;
use crate::rdf::{Error, Result};

/// More would outrun the one thread that gathers their blocks.
const MAX_WORKERS: usize = 4;
const BLOCKS_UNDER_WAY: usize = 2 * MAX_WORKERS;
/// The parsers recurse, within their limits on nesting. Untouched stack takes no memory.
const STACK_BYTES: usize = 64 << 20;
/// How often a wait for input looks whether the load has been cancelled.
const PATIENCE: Duration = Duration::from_millis(20);

/// A block that is ready, or that a worker is making.
type Promise = Receiver<Result<Block>>;
type Job = (Piece, Arc<Document>, SyncSender<Result<Block>>);

/// The blocks of some sources. Dropping it does not wait for the threads, since one may be blocked
/// on a pipe. They end when they next have something to hand over.
pub struct Blocks {
    promises: Receiver<Promise>,
    reader: Option<JoinHandle<Result<()>>>,
}

impl Blocks {
    /// Fails at once on what can be known beforehand, such as a missing file.
    pub fn start(sources: Vec<Source>, options: &LoadOptions) -> Result<Blocks> {
        let base = options.base_iri.as_deref().map(parse_base).transpose()?;
        let formats = sources.iter().map(|source| source.format(options.format));
        let formats = formats.collect::<Result<Vec<_>>>()?;
        let (queue, promises) = mpsc::sync_channel(BLOCKS_UNDER_WAY);
        let copies = LocalCopies::read(&options.contexts)?;
        let mut reader =
            SourceReader { options: options.clone(), base, queue, workers: Vec::new(), pieces: 0 };
        let mut sources = sources.into_iter().zip(formats);
        let thread = thread::Builder::new()
            .name("colocate-load".into())
            .stack_size(STACK_BYTES)
            .spawn(move || {
                let mut contexts = ContextCache::new(copies);
                sources.try_for_each(|(source, format)| reader.read(source, format, &mut contexts))
            })?;
        Ok(Blocks { promises, reader: Some(thread) })
    }

    pub fn next(&mut self, budget: &Budget) -> Result<Option<Block>> {
        if let Some(promise) = receive(&self.promises, budget)? {
            return receive(&promise, budget)?.ok_or_else(parser_died)?.map(Some);
        }
        // Only the reader's own word tells the end of the input from a failure.
        let Some(reader) = self.reader.take() else { return Ok(None) };
        reader.join().map_err(|_| parser_died())?.map(|()| None)
    }
}

fn receive<T>(receiver: &Receiver<T>, budget: &Budget) -> Result<Option<T>> {
    loop {
        budget.check()?;
        match receiver.recv_timeout(PATIENCE) {
            Err(RecvTimeoutError::Timeout) => {}
            received => return Ok(received.ok()),
        }
    }
}

fn parser_died() -> Error {
    Error::Io(std::io::Error::other("a thread that was reading the input panicked"))
}

fn parse_base(iri: &str) -> Result<Iri<String>> {
    Iri::parse(iri.to_owned())
        .map_err(|_| Error::Invalid(format!("the base {iri:?} is not an absolute IRI")))
}

struct SourceReader {
    options: LoadOptions,
    base: Option<Iri<String>>,
    queue: SyncSender<Promise>,
    /// Started as they are needed. Their queues are bounded by the one above.
    workers: Vec<Sender<Job>>,
    pieces: usize,
}

impl SourceReader {
    fn read(
        &mut self,
        source: Source,
        format: RdfFormat,
        contexts: &mut ContextCache,
    ) -> Result<()> {
        let document = Document::new(source.name(), format, &self.options);
        let base = self.base.clone().or_else(|| Iri::parse(source.base_iri()?).ok());
        let text = source.open().map_err(|error| source::named(&document.name, error))?;
        if matches!(format, RdfFormat::NTriples | RdfFormat::NQuads) {
            let (document, mut pieces) = (Arc::new(document), Pieces::new(text));
            while let Some(piece) = pieces.next(&document)? {
                self.delegate(piece, &document)?;
            }
            return Ok(());
        }
        let send = |block| self.promise().map(|result| drop(result.send(Ok(block))));
        let mut out = Statements::new(&document, Some(&send));
        match format {
            RdfFormat::RdfXml => rdfxml::read(text, base, &mut out)?,
            RdfFormat::Turtle | RdfFormat::TriG => turtle::read(text, base, &mut out)?,
            // Only the Turtle reader counts what it skips, and it counts N3's additions as bad.
            RdfFormat::N3 if document.lenient => turtle::read(text, base, &mut out)?,
            RdfFormat::JsonLd { .. } => json_ld::read(text, base, contexts, &mut out)?,
            _ => n3::read(text, base, &mut out)?,
        }
        send(out.into_block())
    }

    /// Takes the next place in the order of blocks.
    fn promise(&self) -> Result<SyncSender<Result<Block>>> {
        let (result, promise) = mpsc::sync_channel(1);
        self.queue.send(promise).map(|()| result).map_err(|_| Error::Cancelled)
    }

    fn delegate(&mut self, piece: Piece, document: &Arc<Document>) -> Result<()> {
        if self.pieces == self.workers.len() && self.pieces < worker_count() {
            let (worker, jobs) = mpsc::channel::<Job>();
            thread::Builder::new().name("colocate-parse".into()).spawn(move || {
                for (piece, document, result) in jobs {
                    drop(result.send(piece.parse(&document)));
                }
            })?;
            self.workers.push(worker);
        }
        let worker = &self.workers[self.pieces % self.workers.len()];
        self.pieces += 1;
        worker.send((piece, document.clone(), self.promise()?)).map_err(|_| parser_died())
    }
}

fn worker_count() -> usize {
    thread::available_parallelism().map_or(1, usize::from).min(MAX_WORKERS)
}
