//! Compressing values with their tables' dictionaries, storing new dictionaries, and compressing what a store
//! already holds.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use super::Engine;
use super::revise::Visited;
use crate::error::{Error, Result};
use crate::storage::buffer::Value;
use crate::storage::compression::{
    self, COPIES, Dictionary, MIN_VALUE_BYTES, Round, Samples, dictionary_key, is_worthwhile,
    table_key,
};
use crate::storage::format::extensions::Features;
use crate::storage::format::listing::Kind;
use crate::storage::format::record::{Form, Key, Record, TIME_BYTES};
use crate::storage::read::Resolver;
use crate::storage::write::Committed;

/// Cleaning and tuning may move records out of a segment before its turn. So a rewrite also goes through the
/// segments of copies that have come since it began, up to this many times.
const MOST_SWEEPS: usize = 3;

/// Appends a value's frame to `out` if that is worthwhile. Returns whether it was.
fn append_frame(value: &[u8], dictionary: Option<&Dictionary>, out: &mut Vec<u8>) -> bool {
    let start = out.len();
    out.resize(start + value.len(), 0);
    let len = compression::compress(value, dictionary, &mut out[start..]);
    let len = len.filter(|&len| is_worthwhile(value.len(), len));
    out.truncate(start + len.unwrap_or(0));
    len.is_some()
}

/// Turns damage into `None`.
fn if_intact<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(Error::Damaged { .. }) => Ok(None),
        outcome => outcome.map(Some),
    }
}

impl Engine {
    /// Appends a value's frame to `out` if that is worthwhile, and returns whether it was. Now and then it also
    /// trains a dictionary, while other writers go on with the old one.
    pub(super) fn compress_and_learn(
        &self,
        table: u32,
        value: &[u8],
        out: &mut Vec<u8>,
    ) -> Result<bool> {
        let (dictionary, start) = (self.dictionary_for(table)?, out.len());
        let is_compressed = append_frame(value, dictionary.as_deref(), out);
        let stored_len = if is_compressed { out.len() - start } else { value.len() };
        let samples = self.trainers.lock().note(table, value, stored_len);
        samples.map_or(Ok(()), |samples| self.train(table, samples))?;
        Ok(is_compressed)
    }

    /// The dictionary for a table's new values. In place of one that is damaged, another is trained.
    fn dictionary_for(&self, table: u32) -> Result<Option<Arc<Dictionary>>> {
        let (reader, known) = (Resolver(&self.shared), self.trainers.lock().current(table));
        let id = match known {
            Some(id) => id,
            None => if_intact(self.mending(|| reader.dictionary_record(&table_key(table))))?
                .and_then(|id| Some(u32::from_le_bytes(*id?.first_chunk()?))),
        };
        let dictionary = id.map(|id| if_intact(reader.dictionary(id))).transpose()?.flatten();
        if known.is_none() || id.is_some() != dictionary.is_some() {
            self.trainers.lock().set_current(table, dictionary.as_deref());
        }
        if let Some(grown) = dictionary.as_ref().filter(|it| it.prepare_encoder()) {
            self.shared.dictionaries.keep(grown);
        }
        Ok(dictionary)
    }

    fn train(&self, table: u32, samples: Samples) -> Result<()> {
        let current = self.dictionary_for(table)?;
        let Some(trained) = samples.train(current.as_deref(), &self.shared.pager) else {
            return Ok(());
        };
        // An id has 31 bits, so two dictionaries may come to share one. The later is not used.
        let namesake = if_intact(Resolver(&self.shared).dictionary(trained.id))?;
        if namesake.is_some_and(|other| other.bytes != trained.bytes) {
            return Ok(());
        }
        self.store_dictionary(&trained, Some(table))?;
        tracing::debug!(table, bytes = trained.bytes.len(), "trained a dictionary");
        self.trainers.lock().set_current(table, Some(&trained));
        self.shared.dictionaries.keep(&Arc::new(trained));
        Ok(())
    }

    /// Commits a dictionary, and makes it that of `table`.
    pub fn store_dictionary(&self, dictionary: &Dictionary, table: Option<u32>) -> Result<()> {
        self.require(Features::COMPRESSION)?;
        let own = self.shared.extended.dictionary_table();
        let own =
            own.ok_or_else(|| Error::Failed("the store has no table of dictionaries".into()))?;
        let mut draft = self.draft();
        for copy in 0..COPIES {
            let bytes = &dictionary_key(dictionary.id, copy);
            draft.push(Key { table: own, bytes }, Some(&dictionary.bytes))?;
        }
        if let Some(bytes) = &table.map(table_key) {
            draft.push(Key { table: own, bytes }, Some(&dictionary.id.to_le_bytes()))?;
        }
        self.commit_draft(&mut draft, None).map(drop)
    }

    /// Whether this handle compresses what it writes.
    pub fn compresses(&self) -> bool {
        self.shared.settings.records.compress
    }

    /// Trains each table's dictionary on all of its values, and writes those again that it makes smaller.
    pub fn recompress(self: &Arc<Self>) -> Result<()> {
        self.shared.health.writable()?;
        self.train_on_everything()?;
        self.sweep(MOST_SWEEPS, |records| {
            let mut smaller = Vec::new();
            for mut record in records {
                if self.shrink(&mut record)? {
                    smaller.push(record);
                }
            }
            let churn = smaller.iter().map(|record| record.location.bytes()).sum();
            self.revise(smaller)?;
            self.help_upkeep(Committed { replaced: 0, churn });
            Ok(())
        })
    }

    fn train_on_everything(&self) -> Result<()> {
        let (sizes, live) = (self.shared.totals.table_sizes(), self.live().bytes.max(1) as f64);
        let unnamed = live - sizes.0.values().map(|size| size.bytes as f64).sum::<f64>();
        let most_bytes = self.trainers.lock().most_bytes / 2;
        let round = |table: u32| {
            let bytes = if table == 0 { unnamed } else { sizes.of(table).bytes as f64 }.max(1.0);
            Round::new(bytes as usize, (most_bytes as f64 * bytes / live) as usize)
        };
        let _loan = self.lend(2 * most_bytes);
        let mut rounds: HashMap<u32, Round> = HashMap::default();
        self.sweep(1, |records| {
            for record in records {
                let round = rounds.entry(record.table).or_insert_with(|| round(record.table));
                if round.wants(record.location.bytes() as usize) {
                    self.value_of(&record)?.inspect(|value| round.sample(value));
                }
            }
            Ok(())
        })?;
        let least = self.shared.settings.records.first_training_bytes / 2;
        let mut enough = rounds.into_iter().filter(|(_, round)| round.samples.bytes() >= least);
        enough.try_for_each(|(table, round)| self.train(table, round.samples))
    }

    /// Hands `visit` the current records of users' tables that are long enough to compress, a step at a time.
    fn sweep(&self, times: usize, mut visit: impl FnMut(Vec<Visited>) -> Result<()>) -> Result<()> {
        let tables: HashSet<u32> =
            self.user_tables().map(|table| table.number).chain([0]).collect();
        let wanted = |record: &Record| {
            let is_long = record.form().is_compressed() || record.value().len() >= MIN_VALUE_BYTES;
            (is_long && tables.contains(&record.table)).then_some(usize::MAX)
        };
        let mut done = HashSet::default();
        for time in 0..times {
            let view = self.shared.table.view();
            let segments = view.directory.iter().filter(|it| time == 0 || it.kind == Kind::Moved);
            let mut ids: Vec<u64> =
                segments.map(|it| it.id).filter(|&id| done.insert(id)).collect();
            drop(view);
            // The newest come first, so that the open log has ended before anything is written to it.
            ids.sort_unstable_by(|a, b| b.cmp(a));
            for segment in ids.into_iter().filter_map(|id| self.segment_by_id(id)) {
                let mut walk = self.begin_walk(segment)?;
                while let Some(walk) = walk.as_mut().filter(|walk| !walk.is_done()) {
                    visit(self.walk_on(walk, wanted)?)?;
                }
            }
        }
        Ok(())
    }

    /// `None` if it cannot be read.
    fn value_of(&self, record: &Visited) -> Result<Option<Value>> {
        match record.value.as_ref().and_then(|stored| record.form.split(stored)) {
            Some((_, frame)) if record.form.is_compressed() => {
                if_intact(Resolver(&self.shared).decompress(frame))
            }
            split => Ok(split.map(|(_, value)| Value::copied(value))),
        }
    }

    /// Gives a record a smaller stored value, if its table's dictionary can. Returns whether it could.
    fn shrink(&self, record: &mut Visited) -> Result<bool> {
        let (Some(value), Some(stored)) = (self.value_of(record)?, &record.value) else {
            return Ok(false);
        };
        let mut smaller = stored[..if record.form.expires() { TIME_BYTES } else { 0 }].to_vec();
        let shrinks =
            append_frame(&value, self.dictionary_for(record.table)?.as_deref(), &mut smaller)
                && is_worthwhile(stored.len(), smaller.len());
        if shrinks {
            (record.value, record.form) = (Some(smaller), Form::new(record.form.expires(), true));
            self.allow(record.form)?;
        }
        Ok(shrinks)
    }

    /// Fails with the first current value that cannot be decompressed. Other damage is not its concern.
    pub fn verify_compressed(&self) -> Result<()> {
        if !self.shared.extended.uses(Features::COMPRESSION) {
            return Ok(());
        }
        let mut scan = self.scan()?;
        while let Some(record) = scan.next_record() {
            self.unpack(if_intact(record)?.map(|it| it.into_value()), &mut Some(0))?;
        }
        Ok(())
    }
}
