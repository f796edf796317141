//! Times queries and checks their values, on one thread or several.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use fastrand::Rng;

use super::lookup::look_up;
use super::model::{Id, Model};
use super::recorder::Recorder;
use crate::Table;
use crate::locks::Mutex;
use crate::workload::threads::run_threads;
use crate::workload::{Observer, Result, StepReport};

pub struct Queries<'a> {
    pub table: &'a Table,
    pub model: &'a Model<'a>,
    pub observer: &'a dyn Observer,
    pub settle_every: Option<u64>,
    pub singly: bool,
    pub write_share: f64,
    pub seed: u64,
}

impl Queries<'_> {
    pub fn run(
        &self,
        source: impl Iterator<Item = Result<Vec<Id>>> + Send,
        total: u64,
        threads: usize,
    ) -> Result<StepReport> {
        let source = Mutex::new(source);
        let next = || source.lock().next();
        let recorder = Mutex::new(Recorder::new(total, self.table.store()));
        let writer = Mutex::new(Rng::with_seed(!self.seed));
        run_threads(threads, |_, stop: &AtomicBool| {
            while let Some(ids) = next().filter(|_| !stop.load(Relaxed)) {
                let ids = ids?;
                let done = self.query(&ids, &recorder)?;
                if self.write_share > 0.0 {
                    self.overwrite(&ids, &mut writer.lock())?;
                }
                if self.settle_every.is_some_and(|every| done.is_multiple_of(every)) {
                    self.table.store().settle()?;
                }
                self.observer.advance(done);
            }
            Ok(())
        })?;
        Ok(recorder.into_inner().finish())
    }

    /// Runs one query and returns how many have now run.
    fn query(&self, ids: &[Id], recorder: &Mutex<Recorder>) -> Result<u64> {
        let oldest: Vec<u32> = ids.iter().map(|&id| *self.model.versions(id).start()).collect();
        // The keys lie together, as a caller's would, so that fetching them is not what is timed.
        let (mut bytes, mut bounds) = (Vec::new(), vec![0]);
        for &id in ids {
            self.model.append_key(id, &mut bytes);
            bounds.push(bytes.len());
        }
        let keys: Vec<&[u8]> = bounds.windows(2).map(|ends| &bytes[ends[0]..ends[1]]).collect();

        let (rows, cost) = look_up(self.table, &keys, self.singly)?;

        let mut buffer = Vec::new();
        for (at, (&id, key)) in ids.iter().zip(keys).enumerate() {
            let (found, newest) = (rows.get(at), *self.model.versions(id).end());
            if !(oldest[at]..=newest).any(|v| self.model.value(id, key, v, &mut buffer) == found) {
                let expected = self.model.value(id, key, newest, &mut buffer);
                recorder.lock().wrong(&self.model.label(id), expected, found);
            }
        }
        Ok(recorder.lock().record(&cost))
    }

    /// Holding the generator is what makes this the only writer.
    fn overwrite(&self, ids: &[Id], rng: &mut Rng) -> Result<()> {
        let chosen: Vec<Id> =
            ids.iter().copied().filter(|_| rng.f64() < self.write_share).collect();
        let (mut batch, mut key, mut buffer) = (self.table.batch(), Vec::new(), Vec::new());
        for &id in &chosen {
            self.model.tick(id);
            key.clear();
            self.model.append_key(id, &mut key);
            let version = *self.model.versions(id).end();
            batch
                .put(&key, self.model.value(id, &key, version, &mut buffer).unwrap_or_default())?;
        }
        batch.commit()?;
        chosen.iter().for_each(|&id| self.model.tick(id));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Store;
    use crate::workload::run::model::Content;

    #[test]
    fn a_changed_missing_or_undeleted_value_is_counted() {
        let (store, mut model) = (Store::in_memory(), Model::default());
        let mut ids =
            ["right", "changed", "missing"].map(|key| model.set(key, Content::Given("1"))).to_vec();
        ids.push(model.set("deleted", Content::Absent));
        for (key, value) in [("right", "1"), ("changed", "2"), ("deleted", "1")] {
            store.put(key, value).unwrap();
        }
        let (table, model) = (&store.unnamed_table(), &model);
        let queries = Queries {
            table,
            model,
            observer: &(),
            settle_every: None,
            singly: false,
            write_share: 0.0,
            seed: 0,
        };
        let report = queries.run([Ok(ids)].into_iter(), 1, 1).unwrap();
        assert_eq!(report.wrong_values, 3);
        assert_eq!(report.first_wrong.unwrap(), r#"key "changed": expected "1", found "2""#);
    }
}
