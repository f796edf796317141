//! One placement's store, taken through the steps.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use super::Runner;
use super::lookup::look_up;
use super::model::{Content, Id, Model};
use super::plan::Plan;
use super::queries::Queries;
use super::recorder::Recorder;
use super::sample::Sample;
use super::tables::{self, Tables};
use crate::input::excerpt;
use crate::workload::{
    Generate, Generator, Load, Order, Records, Replay, Result, Step, StepReport,
};
use crate::{Options, Placement, Store, Table};

const LOAD_BATCH_BYTES: usize = 4 << 20;

pub struct Session<'a> {
    runner: &'a Runner<'a>,
    plan: &'a Plan<'a>,
    placement: Placement,
    options: Options,
    dir: Option<&'a Path>,
    /// Whether the steps between the query steps must repeat exactly too.
    lockstep: bool,
    store: Store,
    /// The current table, and what it should hold.
    table: Table,
    model: Model<'a>,
    tables: Tables<'a>,
}

impl<'a> Session<'a> {
    pub fn open(
        runner: &'a Runner<'a>,
        plan: &'a Plan<'a>,
        placement: Placement,
        dir: Option<&'a Path>,
    ) -> Result<Self> {
        let workload = plan.workload;
        let lockstep = workload.steps.iter().any(|step| step.settle_every().is_some());
        let options = workload.store.options().placement(placement).seed(workload.seed);
        let options = options.lockstep(lockstep);
        let store = dir.map_or_else(|| options.in_memory(), |dir| options.open(dir))?;
        let (table, (model, tables)) = (store.unnamed_table(), Default::default());
        Ok(Self { runner, plan, placement, options, dir, lockstep, store, table, model, tables })
    }

    pub fn run(mut self) -> Result<Vec<StepReport>> {
        let mut reports = Vec::new();
        for (index, step) in self.plan.workload.steps.iter().enumerate() {
            let started = Instant::now();
            if let (Step::Reopen, Some(dir)) = (step, self.dir) {
                self.store.close()?;
                self.store = self.options.open(dir)?;
                self.open_current(false)?;
            }
            let before = self.store.stats();
            let mut report = self.step(index, step)?;
            report.kind = step.kind();
            report.settle_every = step.settle_every();
            report.singly = step.reads_singly();
            report.seconds = started.elapsed().as_secs_f64();
            report.add_store_work(&before, &self.store.stats());
            reports.push(report);
        }
        self.store.close()?;
        Ok(reports)
    }

    fn step(&mut self, index: usize, step: &'a Step) -> Result<StepReport> {
        match step {
            Step::Load(load) => self.load(index, load)?,
            Step::Replay(replay) => return self.replay(index, replay),
            Step::Generate(generate) => return self.generate(index, generate),
            Step::Query { keys, expect } => return self.query(keys, expect.as_ref()),
            Step::Put { records } => {
                let mut batch = self.table.batch();
                for (key, value) in records {
                    batch.put(key, value)?;
                    self.model.set(key.as_str(), Content::Given(value));
                }
                batch.commit()?;
            }
            Step::Delete { keys } => {
                let mut batch = self.table.batch();
                for key in keys {
                    batch.delete(key)?;
                    self.model.set(key.as_str(), Content::Absent);
                }
                batch.commit()?;
            }
            Step::Table { name, ordered } => {
                self.tables.switch(name, *ordered, &mut self.model);
                self.open_current(*ordered)?;
            }
            Step::DropTable { name } => {
                self.store.drop_table(name)?;
                self.tables.remove(name, &mut self.model);
                self.open_current(false)?;
            }
            Step::Clear => {
                self.table.clear()?;
                self.model = Model::default();
            }
            Step::Scan(scan) => {
                self.start(index, scan.passes);
                self.store.set_lockstep(scan.settle_every.is_some());
                let report = tables::scan(scan, &self.table, &mut self.model, self.runner.observer);
                self.store.set_lockstep(self.lockstep);
                return report;
            }
            Step::Transact(step) => return tables::transact(step, &self.table, &mut self.model),
            Step::Settle => self.store.settle()?,
            Step::Reopen => {}
            #[cfg(feature = "rdf")]
            Step::LoadRdf(load) => load.run(&self.store, self.runner.observer)?,
            #[cfg(feature = "rdf")]
            Step::Sparql(sparql) => {
                self.store.set_lockstep(sparql.settle_every.is_some());
                let report =
                    sparql.run(&self.store, self.runner.observer, |n| self.start(index, n));
                self.store.set_lockstep(self.lockstep);
                return report;
            }
            #[cfg(feature = "rdf")]
            Step::SparqlUpdate(update) => update.run(&self.store)?,
        }
        Ok(StepReport::default())
    }

    fn open_current(&mut self, ordered: bool) -> Result<()> {
        self.table = match self.tables.current {
            "" => self.store.unnamed_table(),
            name if ordered => self.store.ordered_table(name)?,
            name => self.store.table(name)?,
        };
        Ok(())
    }

    fn start(&self, index: usize, total: u64) {
        let steps = &self.plan.workload.steps;
        let (placement, kind) = (self.placement, steps[index].kind());
        let label = format!("{placement}: step {} of {}, {kind}", index + 1, steps.len());
        self.runner.observer.start(&label, Some(total));
    }

    fn seed(&self, index: usize) -> u64 {
        self.plan.workload.seed.wrapping_add(index as u64)
    }

    fn load(&mut self, index: usize, load: &Load) -> Result<()> {
        let mut ids: Vec<Id> = match load.records {
            Records::Count(count) => {
                let first = self.model.numbered();
                self.model.add_numbered(count as u32, load.value_bytes);
                (first..self.model.numbered()).map(Id::Numbered).collect()
            }
            Records::Trace(_) => {
                let trace = self.plan.trace(index)?;
                let mut keys: Vec<_> = trace.keys().iter().enumerate().collect();
                if load.order == Order::Sorted {
                    keys.sort_unstable_by_key(|&(_, key)| key);
                }
                let size = |at| Content::Filled(trace.value_bytes(at).unwrap_or(load.value_bytes));
                keys.into_iter()
                    .map(|(at, key)| self.model.set(Arc::clone(key), size(at)))
                    .collect()
            }
        };
        if load.order == Order::Shuffled {
            fastrand::Rng::with_seed(self.seed(index)).shuffle(&mut ids);
        }
        self.start(index, ids.len() as u64);
        let (mut key, mut buffer) = (Vec::new(), Vec::new());
        let (mut batch, mut batch_bytes) = (self.table.batch(), 0);
        for (done, &id) in ids.iter().enumerate() {
            key.clear();
            self.model.append_key(id, &mut key);
            let value = self.model.value(id, &key, 0, &mut buffer).unwrap_or_default();
            batch.put(&key, value)?;
            batch_bytes += key.len() + value.len() + 16;
            if batch_bytes >= LOAD_BATCH_BYTES {
                batch.commit()?;
                (batch, batch_bytes) = (self.table.batch(), 0);
                self.runner.observer.advance(done as u64);
            }
        }
        batch.commit()?;
        // Every placement then starts alike: nothing left to write, and nothing cached.
        self.store.sync()?;
        self.store.settle()?;
        self.store.clear_cache();
        Ok(())
    }

    fn replay(&mut self, index: usize, replay: &Replay) -> Result<StepReport> {
        let trace = self.plan.trace(index)?;
        let ids: Vec<Id> =
            trace.keys().iter().map(|key| self.model.name(Arc::clone(key))).collect();
        let source = || {
            let queries = (0..replay.passes).flat_map(|_| trace.queries());
            Ok(queries.map(|query| Ok(query?.into_iter().map(|at| ids[at]).collect())))
        };
        self.measure(index, replay.passes * trace.query_count(), 1, 0.0, source)
    }

    fn generate(&mut self, index: usize, generate: &Generate) -> Result<StepReport> {
        if generate.write_share > 0.0 {
            self.model.allow_overwrites();
        }
        let numbered = u64::from(self.model.numbered());
        let names: Vec<Id> = self.model.live_names().collect();
        let id = |record: u64| match record.checked_sub(numbered) {
            Some(at) => names[at as usize],
            None => Id::Numbered(record as u32),
        };
        let source = || {
            let queries =
                Generator::new(generate, numbered + names.len() as u64, self.seed(index))?;
            Ok(queries.map(|query| Ok(query.into_iter().map(id).collect())))
        };
        self.measure(index, generate.queries, generate.threads, generate.write_share, source)
    }

    /// Runs the `total` queries of `source`, which gives the same ones each time it is called.
    fn measure<I: Iterator<Item = Result<Vec<Id>>> + Send>(
        &self,
        index: usize,
        total: u64,
        threads: usize,
        write_share: f64,
        source: impl Fn() -> Result<I>,
    ) -> Result<StepReport> {
        self.start(index, total);
        let (store, table, model) = (&self.store, &self.table, &self.model);
        let pictured = self.runner.matrices && self.placement != Placement::Static;
        let sample = pictured.then(|| Sample::new(source()?, total, table, model)).transpose()?;
        let step = &self.plan.workload.steps[index];
        let (settle_every, singly) = (step.settle_every(), step.reads_singly());
        let (observer, seed) = (self.runner.observer, self.seed(index));
        store.set_lockstep(settle_every.is_some());
        let queries = Queries { table, model, observer, settle_every, singly, write_share, seed };
        let mut report = queries.run(source()?, total, threads)?;
        store.set_lockstep(self.lockstep);
        // The moves that are still in the log's tail count as this step's writes.
        store.sync()?;
        report.matrix = sample.map(|sample| sample.finish(table, model)).transpose()?;
        Ok(report)
    }

    fn query(
        &mut self,
        keys: &[String],
        expect: Option<&BTreeMap<String, String>>,
    ) -> Result<StepReport> {
        let slices: Vec<&[u8]> = keys.iter().map(String::as_bytes).collect();
        let (rows, cost) = look_up(&self.table, &slices, false)?;
        let mut recorder = Recorder::new(1, &self.store);
        recorder.record(&cost);
        let mut buffer = Vec::new();
        for (at, key) in keys.iter().enumerate() {
            let found = rows.get(at);
            let id = self.model.name(key.as_str());
            let version = *self.model.versions(id).start();
            let expected = match expect {
                Some(expect) => expect.get(key).map(String::as_bytes),
                None => self.model.value(id, key.as_bytes(), version, &mut buffer),
            };
            if found != expected {
                recorder.wrong(&excerpt(key), expected, found);
            }
        }
        Ok(recorder.finish())
    }
}
