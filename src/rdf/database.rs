//! The database handle: snapshots, transactions, and changes to the data.

use std::cell::RefCell;
use std::sync::Arc;

use arc_swap::ArcSwap;
use oxrdf::{GraphNameRef, Quad};

use super::budget::Budget;
use super::layout::{Meta, PredicateCatalog, RecordKey, RecordReader, term};
use super::session::Session;
use super::sparql::Update;
use super::write::{DatasetWriter, Edit, Staging};
use super::{
    Error, LoadOptions, LoadReport, Result, Source, UpdateOptions, UpdateReport, load, stack,
};
use crate::locks::{Mutex, MutexGuard};
use crate::{QueryReport, Store, Turn};

/// How much [`Database::insert`] and [`Database::remove`] gather before they write.
const ROUND_BYTES: usize = 256 << 20;

/// An RDF dataset in a [`Store`].
///
/// Clones share everything, and work from any thread. Make one `Database` for a store and clone
/// it: that is what lets writers take turns. A query sees one snapshot and never waits for a writer.
/// Every change is atomic, and synced before its call returns.
#[derive(Clone)]
pub struct Database(Arc<Inner>);

struct Inner {
    store: Store,
    writer: Mutex<()>,
    /// With the number of the snapshot that it describes, whoever has written to the store.
    catalog: ArcSwap<(u64, PredicateCatalog)>,
}

impl std::fmt::Debug for Database {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Database").finish_non_exhaustive()
    }
}

impl Database {
    /// The dataset that `store` holds, which may be empty. Nothing is written.
    ///
    /// Open the store with [`sync_writes`](crate::Options::sync_writes) if no query may see a change
    /// whose sync then fails. That matters most on S3, where another writer can take over.
    pub fn new(store: Store) -> Result<Database> {
        Meta::decode(store.get(RecordKey::meta())?.as_deref())?;
        Ok(Database::over(store))
    }

    /// An empty dataset in memory.
    pub fn in_memory() -> Database {
        Database::over(Store::in_memory())
    }

    fn over(store: Store) -> Database {
        let catalog = ArcSwap::default();
        Database(Arc::new(Inner { store, writer: Mutex::new(()), catalog }))
    }

    /// The store underneath, for its statistics and its tuning.
    pub fn store(&self) -> &Store {
        &self.0.store
    }

    /// Runs `work` as one store query.
    pub(super) fn read<T>(
        &self,
        budget: &Budget,
        work: impl FnOnce(Session<'_>) -> Result<T>,
    ) -> Result<(T, QueryReport)> {
        let (query, mut known) = (self.0.store.query(), self.0.catalog.load_full());
        if known.0 != query.snapshot_number() {
            known = Arc::new((query.snapshot_number(), PredicateCatalog::default()));
            self.0.catalog.store(Arc::clone(&known));
        }
        let query = RefCell::new(query);
        let value =
            work(Session { reader: RecordReader::Snapshot(&query), catalog: &known.1, budget })?;
        Ok((value, query.into_inner().report()))
    }

    /// Waits for the other writers, in this process and in any that share the store, for as long as the budget lasts.
    fn turn(&self, budget: &Budget) -> Result<(Turn, MutexGuard<'_, ()>)> {
        loop {
            budget.check()?;
            if let Some(here) = self.0.writer.try_lock_for(std::time::Duration::from_millis(10))
                && let Some(everywhere) =
                    self.0.store.take_turn("rdf", || budget.check().is_ok())?
            {
                return Ok((everywhere, here));
            }
        }
    }

    pub(super) fn write<T>(
        &self,
        budget: &Budget,
        work: impl FnOnce(&mut DatasetWriter<'_>) -> Result<T>,
    ) -> Result<T> {
        let turn = self.turn(budget)?;
        let batches = [(); 2].map(|()| RefCell::new(self.0.store.batch()));
        let mut writer = DatasetWriter::new(&batches, budget)?;
        let value = work(&mut writer)?;
        budget.check()?;
        if writer.finish(&self.0.store)? {
            let [batch, _] = batches;
            batch.into_inner().commit()?;
        }
        // Writers that follow can share this sync. One that changed nothing needs it too, since what
        // it found may not be durable yet.
        drop(turn);
        self.0.store.sync()?;
        Ok(value)
    }

    /// Adds RDF documents: all of them, or on any failure nothing.
    pub fn load(
        &self,
        sources: impl IntoIterator<Item = Source>,
        options: &LoadOptions,
    ) -> Result<LoadReport> {
        self.write(&Budget::unlimited(options.cancel.clone()), |writer| {
            load::load(writer, sources.into_iter().collect(), options)
        })
    }

    /// Runs a SPARQL update with the default options.
    pub fn update(&self, update: &str) -> Result<UpdateReport> {
        self.execute_update(update, &UpdateOptions::new())
    }

    /// Runs a SPARQL update: all of its operations, or on any failure none.
    pub fn execute_update(&self, update: &str, options: &UpdateOptions) -> Result<UpdateReport> {
        let update = Update::parse(update, options)?;
        stack::run(update.is_deep(), || {
            self.write(&Budget::new(&options.query), |writer| update.run(writer, options))
        })
    }

    /// Adds quads, and returns how many were new. Blank nodes keep their labels.
    pub fn insert(&self, quads: impl IntoIterator<Item = Quad>) -> Result<u64> {
        self.edit(Edit::Insert, &mut quads.into_iter())
    }

    /// Removes quads, and returns how many were there.
    pub fn remove(&self, quads: impl IntoIterator<Item = Quad>) -> Result<u64> {
        self.edit(Edit::Remove, &mut quads.into_iter())
    }

    fn edit(&self, edit: Edit, quads: &mut dyn Iterator<Item = Quad>) -> Result<u64> {
        self.write(&Budget::unlimited(None), |writer| {
            let (mut staged, mut changed) = (Staging::default(), 0);
            for quad in quads {
                term::of_quad(quad.as_ref())
                    .try_for_each(term::validate)
                    .map_err(Error::Invalid)?;
                staged.push_quad(quad.as_ref());
                if staged.bytes() >= ROUND_BYTES {
                    changed += writer.apply(edit, std::mem::take(&mut staged), &mut |_| {})?;
                }
            }
            Ok(changed + writer.apply(edit, staged, &mut |_| {})?)
        })
    }

    /// Removes a named graph, or empties the default one. Returns whether the graph existed.
    pub fn drop_graph(&self, graph: GraphNameRef<'_>) -> Result<bool> {
        self.drop_graph_within(graph, &Budget::unlimited(None))
    }

    pub(super) fn drop_graph_within(
        &self,
        graph: GraphNameRef<'_>,
        budget: &Budget,
    ) -> Result<bool> {
        self.write(budget, |writer| {
            let graph = writer.reader().graph(graph)?;
            Ok(graph.map(|graph| writer.drop_graphs(&[graph])).transpose()?.is_some())
        })
    }

    /// Brings a store that an earlier release wrote to the newest layout, in one commit, and returns
    /// whether it needed that. Until then its queries are answered rightly, but without the index of
    /// values and the pool of named graphs. Afterwards earlier releases refuse it.
    ///
    /// Of `options` it heeds the memory, the temporary folder and the cancellation.
    pub fn upgrade(&self, options: &LoadOptions) -> Result<bool> {
        self.write(&Budget::unlimited(options.cancel.clone()), |writer| {
            writer.upgrade(&load::scratch(options))
        })
    }

    /// Frees the terms that no quad uses any more, then compacts the store. Returns their number.
    pub fn compact(&self) -> Result<u64> {
        let freed =
            self.write(&Budget::unlimited(None), |writer| writer.free_terms(&self.0.store))?;
        self.0.store.compact()?;
        Ok(freed)
    }
}
