//! One thread of the stress test: it reads, writes, deletes and scans, and checks all that it sees.

use std::ops::RangeInclusive;

use fastrand::Rng;

use super::StressReport;
use super::bank::Bank;
use super::ledger::{Fault, GROUPS, Ledger, judge, keys, locate};
use crate::{Error, Result, Store, Value};

const CLUSTERS: u64 = 6;
const GROUPS_PER_CLUSTER: usize = 40;

pub struct Worker<'a> {
    store: &'a Store,
    ledger: &'a Ledger,
    seed: u64,
    rng: Rng,
    /// Only one worker does, or each thread's allocator would come to hold a scan's worth of memory.
    scans: bool,
    pub counts: StressReport,
}

impl<'a> Worker<'a> {
    pub fn new(store: &'a Store, ledger: &'a Ledger, seed: u64, number: usize) -> Self {
        let rng = Rng::with_seed(!seed.wrapping_add(number as u64));
        Self { store, ledger, seed, rng, scans: number == 0, counts: StressReport::default() }
    }

    /// Does one operation. Each `epoch` retires a cluster for a new one, so tuning never ends.
    pub fn act(&mut self, epoch: u64, bank: &Bank) -> Result<()> {
        let cluster = epoch + self.rng.u64(..CLUSTERS);
        let mut members = Rng::with_seed(self.seed.rotate_left(32) ^ cluster);
        let groups: Vec<usize> = (0..GROUPS_PER_CLUSTER).map(|_| members.usize(..GROUPS)).collect();
        // Some writes aim at the records that are being read, since those are the ones that move.
        // A record that is overwritten too often never does, so the rates cover a wide range.
        let hot = groups[(self.rng.f64().powi(4) * groups.len() as f64) as usize];
        let cold = self.rng.usize(..GROUPS);
        let result = match self.rng.u32(..2000) {
            0 if self.scans => self.scan(),
            1 => self.store.sync(),
            2..60 => self.write(hot),
            60..500 => self.write(cold),
            500..600 => self.read_key_by_key(&groups[..4]),
            600..700 => self.read_around_a_write(&groups, hot),
            700..1100 => bank.act(&mut self.rng, &mut self.counts),
            _ => self.read_at_once(&groups),
        };
        match result {
            // A thread that the system left waiting may outlive its snapshot's budget.
            Err(Error::Expired) => self.counts.expired_queries += 1,
            other => other?,
        }
        Ok(())
    }

    pub fn write(&mut self, group: usize) -> Result<()> {
        let (puts, deletes) = self.ledger.advance(self.store, group)?;
        self.counts.puts += puts;
        self.counts.deletes += deletes;
        Ok(())
    }

    fn read_at_once(&mut self, groups: &[usize]) -> Result<()> {
        let wanted = groups.iter().flat_map(|&group| keys(group));
        let (rows, versions) = self.snapshot(groups, |store| store.get_many(wanted));
        let rows = rows?;
        self.check(groups, versions, &(0..rows.len()).map(|at| rows.value(at)).collect::<Vec<_>>());
        Ok(())
    }

    fn read_key_by_key(&mut self, groups: &[usize]) -> Result<()> {
        let (mut query, versions) = self.snapshot(groups, Store::query);
        let wanted = groups.iter().flat_map(|&group| keys(group));
        let found: Vec<_> = wanted.map(|key| query.get(key)).collect::<Result<_>>()?;
        self.check(groups, versions, &found);
        Ok(())
    }

    /// Reads every other key, overwrites a group, then reads the rest: the write must not show.
    fn read_around_a_write(&mut self, groups: &[usize], written: usize) -> Result<()> {
        let (mut query, versions) = self.snapshot(groups, Store::query);
        let wanted: Vec<_> = groups.iter().flat_map(|&group| keys(group)).collect();
        let even = query.get_many(wanted.iter().step_by(2))?;
        self.write(written)?;
        let odd = query.get_many(wanted.iter().skip(1).step_by(2))?;
        let found: Vec<_> =
            (0..wanted.len()).map(|at| [&even, &odd][at % 2].value(at / 2)).collect();
        self.check(groups, versions, &found);
        Ok(())
    }

    /// Iterates over the whole store, which must show each record once and nothing else.
    pub fn scan(&mut self) -> Result<()> {
        let groups: Vec<usize> = (0..GROUPS).collect();
        let (records, versions) = self.snapshot(&groups, Store::iter);
        let mut found: Vec<_> = groups.iter().map(|&group| vec![None; keys(group).len()]).collect();
        for record in records {
            let (key, value) = record?;
            match locate(&key).map(|(group, member)| &mut found[group][member]) {
                Some(slot @ None) => *slot = Some(value),
                _ => self
                    .fault(Fault::WrongValue, format!("a scan invented or repeated {:?}", &*key)),
            }
        }
        self.check(&groups, versions, &found.concat());
        self.counts.scans += 1;
        Ok(())
    }

    /// Calls `take`, and says which versions of each group the snapshot that it took may show.
    fn snapshot<T>(
        &self,
        groups: &[usize],
        take: impl FnOnce(&Store) -> T,
    ) -> (T, Vec<RangeInclusive<u64>>) {
        let oldest: Vec<u64> = groups.iter().map(|&group| self.ledger.oldest(group)).collect();
        let taken = take(self.store);
        (
            taken,
            groups.iter().zip(oldest).map(|(&g, oldest)| oldest..=self.ledger.newest(g)).collect(),
        )
    }

    fn check(
        &mut self,
        groups: &[usize],
        versions: Vec<RangeInclusive<u64>>,
        found: &[Option<Value>],
    ) {
        self.counts.queries += 1;
        self.counts.records_read += found.len() as u64;
        let mut start = 0;
        for (&group, versions) in groups.iter().zip(versions) {
            let end = start + keys(group).len();
            let fault = found.get(start..end).map(|found| judge(group, versions.clone(), found));
            if let Some(fault) = fault.unwrap_or(Some(Fault::WrongValue)) {
                self.fault(
                    fault,
                    format!("group {group} matched none of the versions {versions:?}"),
                );
            }
            start = end;
        }
    }

    fn fault(&mut self, fault: Fault, description: String) {
        match fault {
            Fault::WrongValue => self.counts.wrong_values += 1,
            Fault::TornBatch => self.counts.torn_batches += 1,
        }
        self.counts.first_fault.get_or_insert(description);
    }
}
