//! Runs a script on an engine, and keeps account of what a crash may leave at each moment.

use std::collections::BTreeMap;
use std::sync::{Arc, mpsc};

use fastrand::Rng;

use super::disk::{Call, SimulatedDisk};
use super::platter::Platter;
use super::script::{Changes, EXPIRED, EXPIRING, KEYS, Step, TEXT, key};
pub use super::tables::contents;
use super::tables::{self, TABLES, table_of};
use crate::storage::backend::Name;
use crate::storage::{
    self, Engine, Footprint, Key, Memory, Pending, Portions, Settings, TableRef, Terms,
};
use crate::{Error, Options, Result};

pub type Model = BTreeMap<Vec<u8>, Vec<u8>>;
/// A broken promise, in words.
pub type Verdict<T = ()> = Result<T, String>;

/// Tiny pages, segments and batches, and no cache to hide a bad page.
pub fn settings(hash_bits: u32) -> Settings {
    let mut options = Options::new().seed(1).page_bytes(256).segment_bytes(4096).cache_bytes(0);
    (options.batch_bytes, options.hash_mask) = (2048, !u64::MAX.unbounded_shl(hash_bits));
    options.records.first_training_bytes = 2500;
    options.portions = Some(Portions::TINY);
    let settings = options.settings();
    // Few enough that checkpoints come by themselves, and that the largest batches commit as runs.
    let recent_entries = if hash_bits == 64 { 40 } else { 24 };
    let memory = Memory { recent_entries, chunk_bytes: 1024, ..settings.memory };
    Settings { memory, ..settings }
}

fn terms_of(value: &Option<Vec<u8>>) -> Terms {
    let is = |kind| value.as_ref().is_some_and(|value| value.starts_with(kind));
    let expires_at = if is(EXPIRED) { Some(1) } else { is(EXPIRING).then_some(1 << 47) };
    Terms { expires_at, compress: cfg!(feature = "compression") && (is(TEXT) || is(EXPIRING)) }
}

/// Changes to tables that do not exist are left out.
pub fn stage(engine: &Arc<Engine>, changes: &Changes) -> Result<Pending> {
    let mut batch = Pending::new(engine.clone());
    for (number, value) in changes {
        if let Some(table) = table_of(engine, *number)? {
            batch.push_with(&table, &key(*number), value.as_deref(), terms_of(value))?;
        }
    }
    Ok(batch)
}

pub fn commit(engine: &Arc<Engine>, changes: &Changes) -> Result<()> {
    if let [(number, value)] = &changes[..]
        && let Some(table) = table_of(engine, *number)?
    {
        return engine
            .write_with(&table, &key(*number), value.as_deref(), terms_of(value))
            .map(drop);
    }
    stage(engine, changes)?.commit().map(drop)
}

/// The disk just before one call, and the states that a crash there may leave.
pub struct Moment {
    pub platter: Platter,
    pub allowed: Vec<Arc<Model>>,
}

pub struct Life {
    pub disk: SimulatedDisk,
    pub settings: Settings,
    pub engine: Option<Arc<Engine>>,
    /// The last synced state, and the state after each later batch.
    pub allowed: Vec<Arc<Model>>,
    /// What a read must see.
    pub visible: Arc<Model>,
    pub moments: Vec<Moment>,
    pub interruptions: usize,
    /// The last backup, and what it holds.
    backup: Option<(SimulatedDisk, Arc<Model>)>,
}

impl Life {
    pub fn new(settings: &Settings) -> Self {
        Self::resume(settings, Platter::default(), &[Arc::default()])
    }

    pub fn resume(settings: &Settings, platter: Platter, allowed: &[Arc<Model>]) -> Self {
        Self {
            disk: SimulatedDisk::holding(platter),
            settings: settings.clone(),
            engine: None,
            allowed: allowed.to_vec(),
            visible: Arc::default(),
            moments: Vec::new(),
            interruptions: 0,
            backup: None,
        }
    }

    pub fn recorded(self) -> Self {
        self.disk.state().moments = Some(Vec::new());
        self
    }

    pub fn engine(&self) -> &Arc<Engine> {
        self.engine.as_ref().unwrap()
    }

    /// Runs steps that must all succeed.
    pub fn run(&mut self, steps: &[Step]) -> Verdict {
        steps.iter().try_for_each(|step| self.step(step)?.map_err(|error| error.to_string()))
    }

    /// The inner result is the store's own.
    pub fn step(&mut self, step: &Step) -> Verdict<Result<()>> {
        let outcome = self.perform(step);
        let platters = self.disk.state().moments.as_mut().map(std::mem::take).unwrap_or_default();
        let moment = |platter| Moment { platter, allowed: self.allowed.clone() };
        self.moments.extend(platters.into_iter().map(moment));
        match step {
            Step::Open if outcome.is_ok() => self.recognise()?,
            Step::Sync | Step::Close if outcome.is_ok() => {
                self.allowed = vec![self.visible.clone()]
            }
            Step::Restore
                if outcome.is_ok()
                    && let Some((_, model)) = &self.backup =>
            {
                self.allowed = vec![model.clone()]
            }
            _ => {}
        }
        Ok(outcome)
    }

    fn perform(&mut self, step: &Step) -> Result<()> {
        match step {
            Step::Commit(changes) => self.account(changes, commit(self.engine(), changes))?,
            Step::Abort(changes) => drop(stage(self.engine(), changes)?),
            Step::Sync => self.engine().sync()?,
            Step::Move(numbers) => {
                self.engine().relocate(&self.pages(numbers)?, 1 << 20, || false)?
            }
            Step::Copy(numbers) => {
                self.engine().discard_copies()?;
                self.engine().duplicate(&self.pages(numbers)?, 1 << 20, || false)?;
            }
            &Step::OpenTable(table, ordered) => {
                let outcome = self.engine().open_table(&tables::name(table), ordered).map(drop);
                self.account_for(tables::with_table(&self.visible, table, ordered), outcome)?;
            }
            &Step::DropTable(table) => {
                let outcome = self.engine().drop_table(&tables::name(table)).map(drop);
                self.account_for(tables::without_table(&self.visible, table), outcome)?;
            }
            Step::Publish => drop(self.engine().publish_and_collect()?),
            Step::Upkeep => {
                self.engine().reap(false)?;
                while self.engine().upkeep()? {}
            }
            Step::Compact => self.engine().compact()?,
            Step::Interrupted(step, call, changes) => self.interrupt(step, *call, changes)?,
            Step::Backup => {
                let disk = SimulatedDisk::default();
                storage::backup(self.engine(), disk.mount())?;
                self.backup = Some((disk, self.visible.clone()));
            }
            Step::Restore => {
                self.engine = None;
                if let Some((disk, model)) = &self.backup {
                    let backup = Engine::open(
                        disk.mount(),
                        &Settings { read_only: true, ..self.settings.clone() },
                    )?;
                    self.allowed.push(model.clone());
                    storage::restore(&backup, &self.disk.mount())?;
                }
            }
            Step::Close => self.engine().close(true)?,
            Step::Kill => self.engine = None,
            Step::PowerCut(cut) => {
                self.engine = None;
                let mut state = self.disk.state();
                state.platter = state.platter.after(*cut, &mut Rng::with_seed(state.calls as u64));
            }
            Step::LoseCheckpoint => {
                let platter = &mut self.disk.state().platter;
                let checkpoints =
                    platter.names().into_iter().filter(|name| matches!(name, Name::Checkpoint(_)));
                checkpoints.for_each(|name| platter.remove(name));
            }
            Step::Open => {
                self.engine = None;
                self.engine = Some(Arc::new(Engine::open(self.disk.mount(), &self.settings)?));
            }
        }
        Ok(())
    }

    fn pages(&self, numbers: &[u8]) -> Result<Vec<Vec<u64>>> {
        let hashes =
            numbers.iter().filter_map(|&number| tables::hash_of(self.engine(), number).transpose());
        let mut hashes: Vec<u64> = hashes.collect::<Result<_>>()?;
        hashes.sort_unstable();
        hashes.dedup();
        Ok(hashes.chunks(4).map(<[_]>::to_vec).collect())
    }

    fn interrupt(&mut self, step: &Step, call: Call, changes: &Changes) -> Result<()> {
        let ((report, reported), engine, own) =
            (mpsc::channel(), self.engine().clone(), changes.clone());
        self.disk.state().hook =
            Some((call, Box::new(move || report.send(commit(&engine, &own)).unwrap())));
        let outcome = self.perform(step);
        self.disk.state().hook = None;
        let Ok(committed) = reported.try_recv() else { return outcome };
        self.interruptions += 1;
        self.account(changes, committed).and(outcome)
    }

    fn account(&mut self, changes: &Changes, outcome: Result<()>) -> Result<()> {
        let mut next = Model::clone(&self.visible);
        for (number, value) in changes.iter().filter(|it| tables::exists(&self.visible, it.0)) {
            match value.as_ref().filter(|value| !value.starts_with(EXPIRED)) {
                Some(value) => next.insert(key(*number), value.clone()),
                None => next.remove(&key(*number)),
            };
        }
        self.account_for(next, outcome)
    }

    /// A change that fails and stops the store may turn out to have happened. Any other has not.
    fn account_for(&mut self, next: Model, outcome: Result<()>) -> Result<()> {
        let next = Arc::new(next);
        if outcome.is_ok() || self.engine().failure().is_some() {
            self.allowed.push(next.clone());
        }
        outcome.map(|()| self.visible = next)
    }

    /// Runs reads of the test's own, which are neither counted nor made to fail.
    fn unobserved<T>(&self, read: impl FnOnce(&Engine) -> Result<T>) -> Verdict<T> {
        let calls = self.disk.state().calls;
        let failing_call = self.disk.state().failing_call.take();
        let outage = self.disk.state().outage.take();
        let fills_at = self.disk.state().fills_at.take();
        let outcome = read(self.engine());
        let mut state = self.disk.state();
        (state.calls, state.failing_call) = (calls, failing_call);
        (state.outage, state.fills_at) = (outage, fills_at);
        outcome.map_err(|error| format!("a read failed: {error}"))
    }

    /// What an open has shown is durable from then on.
    fn recognise(&mut self) -> Verdict {
        let found = self.unobserved(contents)?;
        let known = self.allowed.iter().find(|state| ***state == found);
        self.visible =
            known.ok_or("the store is no prefix of the batches with all the synced ones")?.clone();
        self.allowed = vec![self.visible.clone()];
        self.expect_right_batches()
    }

    /// Only batches read second copies. Keys that are close in hash order may share a page of them.
    fn expect_right_batches(&self) -> Verdict {
        let mut keys: Vec<Vec<u8>> = (0..KEYS).map(key).collect();
        keys.sort_by_key(|key| self.engine().hash(key.into()));
        for batch in keys.chunks(6) {
            let batch: Vec<&[u8]> = batch.iter().map(Vec::as_slice).collect();
            let found = self
                .unobserved(|engine| engine.read_latest(0, &batch, &mut Footprint::new(false)))?;
            let is_right = |at: usize| {
                found.value(at).as_deref() == self.visible.get(batch[at]).map(Vec::as_slice)
            };
            if !(0..batch.len()).all(is_right) {
                return Err("a batch reads wrong".into());
            }
        }
        Ok(())
    }

    pub fn expect_right_reads(&self) -> Verdict {
        for number in 0..KEYS * TABLES {
            let key = key(number);
            let found = self.unobserved(|engine| match table_of(engine, number)? {
                Some(table) => engine
                    .get(Key { table: table.number(), bytes: &key }, &mut Footprint::new(false)),
                None => Ok(None),
            })?;
            if found.as_deref() != self.visible.get(&key).map(Vec::as_slice) {
                return Err(format!("\"{}\" reads wrong", key.escape_ascii()));
            }
        }
        self.expect_right_batches()
    }

    pub fn expect_writes_refused(&self) -> Verdict {
        match (self.engine().write(TableRef::UNNAMED, b"late", Some(b"")), self.engine().sync()) {
            (Err(Error::Failed(_) | Error::Closed), Err(_)) => Ok(()),
            outcomes => Err(format!("after a failure, a write and a sync gave {outcomes:?}")),
        }
    }
}
