//! Reads a workload's traces and refuses what cannot run, before any store exists.

use std::path::Path;
use std::sync::Arc;

use super::model::{Content, Model};
use super::tables::{self, Tables};
use crate::input::excerpt;
use crate::workload::machine::{available_disk, available_memory};
use crate::workload::report::units::bytes;
use crate::workload::{
    Error, Generate, Load, Observer, Records, Replay, Result, Scan, Step, Trace, TraceFormat,
    Workload,
};
use crate::{MAX_KEY_BYTES, MAX_VALUE_BYTES, Table};

/// A record's header on its page.
const STORED_OVERHEAD: f64 = 15.0;
/// A record's page-table entry, and its share of the runner's own tables.
const RESIDENT_OVERHEAD: f64 = 40.0;

/// What a store with no budget may cache.
const DEFAULT_CACHE_BYTES: usize = 256 << 20;

pub struct Plan<'a> {
    pub workload: &'a Workload,
    /// For each step, the trace that it reads.
    traces: Vec<Option<Arc<Trace>>>,
}

impl<'a> Plan<'a> {
    pub fn new(
        workload: &'a Workload,
        dir: Option<&Path>,
        observer: &dyn Observer,
    ) -> Result<Self> {
        let places = &workload.places;
        let place = |place: Option<&String>| place.map_or(String::new(), |at| format!("{at}: "));
        if workload.placements.is_empty() || workload.steps.is_empty() {
            return Err(Error::invalid("a workload needs at least one placement and one step"));
        }
        for &placement in &workload.placements {
            let refused = |error| format!("{}{error}", place(places.store.as_ref()));
            let options = workload.store.options().placement(placement);
            options.validate().map_err(|error| Error::Invalid(refused(error)))?;
        }
        if workload.store.direct_io && dir.is_none() {
            observer.warn("direct_io has no effect on a store in memory; give --dir");
        }
        let mut checker = Checker {
            workload,
            dir,
            observer,
            model: Model::default(),
            tables: Tables::default(),
            read: Vec::new(),
            loaded: None,
            records: 0.0,
            stored_bytes: 0.0,
        };
        let check = |(index, step): (usize, &'a Step)| {
            checker.step(step).map_err(|error| match (error, places.steps.get(index)) {
                (Error::Invalid(cause), Some(at)) => {
                    Error::Invalid(format!("{at}: step {} ({}): {cause}", index + 1, step.kind()))
                }
                (error, _) => error,
            })
        };
        let traces = workload.steps.iter().enumerate().map(check).collect::<Result<_>>()?;
        Ok(Self { workload, traces })
    }

    /// The same traces, for a workload that differs from this one in its settings alone.
    pub fn varied<'b>(&self, workload: &'b Workload) -> Plan<'b> {
        Plan { workload, traces: self.traces.clone() }
    }

    pub fn trace(&self, step: usize) -> Result<&Trace> {
        self.traces[step].as_deref().ok_or_else(|| Error::invalid("the step has no trace"))
    }
}

/// Walks the steps with a model and no store.
struct Checker<'a, 'b> {
    workload: &'a Workload,
    dir: Option<&'b Path>,
    observer: &'b dyn Observer,
    model: Model<'a>,
    tables: Tables<'a>,
    /// Each file is read once, which is all that a pipe allows.
    read: Vec<(&'a Path, TraceFormat, Arc<Trace>)>,
    loaded: Option<Arc<Trace>>,
    records: f64,
    stored_bytes: f64,
}

impl<'a> Checker<'a, '_> {
    fn step(&mut self, step: &'a Step) -> Result<Option<Arc<Trace>>> {
        if step.settle_every() == Some(0) {
            return Err(Error::invalid(
                "settle_every must be at least 1; leave it out to run live",
            ));
        }
        match step {
            Step::Load(load) => return self.load(load),
            Step::Replay(replay) => return self.replay(replay).map(Some),
            Step::Generate(generate) => self.generate(generate)?,
            Step::Put { records } => {
                check_keys(records.keys())?;
                for (key, value) in records {
                    self.model.set(key.as_str(), Content::Given(value));
                }
            }
            Step::Delete { keys } => {
                check_keys(keys)?;
                for key in keys {
                    self.model.set(key.as_str(), Content::Absent);
                }
            }
            Step::Query { keys, expect } => {
                check_keys(keys)?;
                let asked: foldhash::HashSet<_> = keys.iter().collect();
                if let Some((key, _)) = expect.iter().flatten().find(|(k, _)| !asked.contains(k)) {
                    let key = excerpt(key);
                    return Err(Error::Invalid(format!("expect has {key}, which keys does not")));
                }
            }
            Step::Table { name, ordered } => {
                if *ordered || !name.is_empty() {
                    Table::check_name(name).map_err(|error| Error::Invalid(error.to_string()))?;
                }
                self.tables.switch(name, *ordered, &mut self.model);
            }
            Step::DropTable { name } => {
                if name.is_empty() || !self.tables.remove(name, &mut self.model) {
                    return Err(Error::Invalid(format!("there is no table {}", excerpt(name))));
                }
            }
            Step::Clear => self.model = Model::default(),
            Step::Scan(scan) => self.scan(scan)?,
            Step::Transact(step) => {
                let written = step.put.keys().chain(&step.delete);
                check_keys(step.conditions().map(|(key, _)| key).chain(written))?;
                tables::apply(step, &mut self.model);
            }
            Step::Settle | Step::Reopen => {}
            #[cfg(feature = "rdf")]
            Step::LoadRdf(load) => load.check()?,
            #[cfg(feature = "rdf")]
            Step::Sparql(sparql) => sparql.check()?,
            #[cfg(feature = "rdf")]
            Step::SparqlUpdate(update) => update.check()?,
        }
        Ok(None)
    }

    fn load(&mut self, load: &'a Load) -> Result<Option<Arc<Trace>>> {
        if load.value_bytes > MAX_VALUE_BYTES {
            let (size, limit) = (load.value_bytes, bytes(MAX_VALUE_BYTES as f64));
            return Err(Error::Invalid(format!("value_bytes is {size}; the limit is {limit}")));
        }
        match &load.records {
            &Records::Count(count) => {
                self.reserve(count as f64, 8 + load.value_bytes);
                self.check_room(0.0)?;
                if count > u64::from(u32::MAX - self.model.numbered()) {
                    return Err(Error::Invalid(format!("the limit is {} records", u32::MAX)));
                }
                self.model.add_numbered(count as u32, load.value_bytes);
                Ok(None)
            }
            Records::Trace(path) => {
                let trace = self.trace(path, Some(&load.format))?;
                for (index, key) in trace.keys().iter().enumerate() {
                    let len = trace.value_bytes(index).unwrap_or(load.value_bytes);
                    self.reserve(1.0, key.len() + len);
                    self.model.set(Arc::clone(key), Content::Filled(len));
                }
                self.check_room(0.0)?;
                self.loaded = Some(Arc::clone(&trace));
                Ok(Some(trace))
            }
        }
    }

    fn replay(&mut self, replay: &'a Replay) -> Result<Arc<Trace>> {
        let trace = match (&replay.trace, &self.loaded) {
            (Some(path), _) => self.trace(path, replay.format.as_ref())?,
            (None, Some(loaded)) => Arc::clone(loaded),
            (None, None) => return Err(Error::invalid("name a trace, or load one first")),
        };
        if replay.passes == 0 || replay.passes.checked_mul(trace.query_count()).is_none() {
            return Err(Error::Invalid(format!("passes cannot be {}", replay.passes)));
        }
        let ids: Vec<_> = trace.keys().iter().map(|key| self.model.name(Arc::clone(key))).collect();
        let absent = ids.iter().filter(|&&id| !self.model.exists(id)).count();
        if absent > 0 {
            let total = ids.len();
            self.observer
                .warn(&format!("{absent} of the trace's {total} keys are not in the store"));
        }
        Ok(trace)
    }

    fn scan(&self, scan: &Scan) -> Result<()> {
        let cause = if !self.tables.is_ordered() {
            "the current table is not ordered; put Table(name: \"...\", ordered: true) first"
        } else if scan.prefix.is_some() && (scan.from.is_some() || scan.to.is_some()) {
            "give either prefix, or from and to"
        } else if scan.passes == 0 {
            "passes cannot be 0"
        } else {
            return Ok(());
        };
        Err(Error::invalid(cause))
    }

    fn generate(&self, generate: &Generate) -> Result<()> {
        let records = u64::from(self.model.numbered()) + self.model.live_names().count() as u64;
        generate.validate(records).map_err(Error::Invalid)?;
        let cluster_bytes = 8.0 * generate.records_per_query as f64 + 40.0;
        self.check_room(generate.clusters as f64 * cluster_bytes)
    }

    fn trace(&mut self, path: &'a Path, format: Option<&TraceFormat>) -> Result<Arc<Trace>> {
        let mut earlier = self.read.iter().filter(|(read, ..)| *read == path);
        if let Some((.., trace)) = earlier.find(|(_, used, _)| format.is_none_or(|f| f == used)) {
            return Ok(Arc::clone(trace));
        }
        let format = format.cloned().unwrap_or_default();
        let trace = Arc::new(Trace::read(path, &format, self.observer)?);
        self.read.push((path, format, Arc::clone(&trace)));
        Ok(trace)
    }

    fn reserve(&mut self, records: f64, record_bytes: usize) {
        let store = &self.workload.store;
        // A cap on a page's records leaves the rest of the page empty.
        let page_share =
            store.page_records.map(|cap| store.page_bytes.unwrap_or(4096) / cap.max(1));
        let stored = (record_bytes as f64 + STORED_OVERHEAD).max(page_share.unwrap_or(0) as f64);
        self.records += records;
        self.stored_bytes += records * stored;
    }

    fn check_room(&self, cluster_bytes: f64) -> Result<()> {
        let check = |needed: f64, available: Option<u64>, what: &str, advice: &str| match available
        {
            Some(available) if needed > available as f64 => {
                let (needed, available) = (bytes(needed), bytes(available as f64));
                let cause = format!("this needs about {needed} of {what}, and {available} is free");
                Err(Error::Invalid(format!("{cause}{advice}")))
            }
            _ => Ok(()),
        };
        let resident = self.records * RESIDENT_OVERHEAD + cluster_bytes;
        check(resident, available_memory(), "memory", "")?;
        match self.dir {
            Some(dir) => {
                let store = &self.workload.store;
                let limit =
                    store.memory_budget.or(store.cache_bytes).unwrap_or(DEFAULT_CACHE_BYTES);
                let (cached, advice) =
                    (self.stored_bytes.min(limit as f64), "; see --memory-budget");
                check(resident + cached, available_memory(), "memory", advice)?;
                check(self.stored_bytes, available_disk(dir), "disk", "")
            }
            None => {
                let advice = "; --dir keeps the records on disk";
                check(resident + self.stored_bytes, available_memory(), "memory", advice)
            }
        }
    }
}

fn check_keys<'a>(keys: impl IntoIterator<Item = &'a String>) -> Result<()> {
    keys.into_iter().find(|key| key.len() > MAX_KEY_BYTES).map_or(Ok(()), |key| {
        Err(Error::Invalid(format!("the key {} is past {MAX_KEY_BYTES} bytes", excerpt(key))))
    })
}
