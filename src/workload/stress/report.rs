//! What a stress run did and found.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::workload::report::units::{bytes, count};

/// What a stress run did and found.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct StressReport {
    /// Threads that read and wrote.
    pub threads: usize,
    /// The processes that shared the store, each with that many threads. Zero if it was not shared.
    pub processes: usize,
    /// How often one of them was killed.
    pub kills: u64,
    /// How long they ran.
    pub seconds: f64,
    /// The seed of their choices.
    pub seed: u64,
    /// Snapshots checked.
    pub queries: u64,
    /// Keys checked in them, present or not.
    pub records_read: u64,
    /// Records written.
    pub puts: u64,
    /// Records deleted.
    pub deletes: u64,
    /// Iterations over the whole store.
    pub scans: u64,
    /// Queries that failed as expired, which the store may do to a slow reader.
    pub expired_queries: u64,
    /// Records that the store moved.
    pub records_moved: u64,
    /// Records moved in each tenth of the run.
    pub moved_by_tenth: Vec<u64>,
    /// The process's resident memory after each tenth, where the system tells it.
    pub resident_bytes_by_tenth: Vec<u64>,
    /// Values that had not been written, or were out of date, or were missing.
    pub wrong_values: u64,
    /// Snapshots that showed part of a batch.
    pub torn_batches: u64,
    /// Transactions that committed: bank transfers and audits, changes of shift, and bookings.
    pub transactions: u64,
    /// Runs of a transaction that met a conflict.
    pub conflicts: u64,
    /// Transactions that found a lost update, write skew or a phantom.
    pub anomalies: u64,
    /// The first thing that was wrong, if anything was.
    pub first_fault: Option<String>,
}

impl StressReport {
    pub(super) fn absorb(&mut self, worker: Self) {
        self.queries += worker.queries;
        self.records_read += worker.records_read;
        self.puts += worker.puts;
        self.deletes += worker.deletes;
        self.scans += worker.scans;
        self.expired_queries += worker.expired_queries;
        self.wrong_values += worker.wrong_values;
        self.torn_batches += worker.torn_batches;
        self.transactions += worker.transactions;
        self.conflicts += worker.conflicts;
        self.anomalies += worker.anomalies;
        self.first_fault = self.first_fault.take().or(worker.first_fault);
    }
}

impl fmt::Display for StressReport {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if self.processes > 0 {
            write!(f, "{} processes, {} kills, each process with ", self.processes, self.kills)?;
        }
        writeln!(f, "{} threads for {:.1} s, seed {}", self.threads, self.seconds, self.seed)?;
        for (label, value) in [
            ("queries", self.queries),
            ("records checked", self.records_read),
            ("puts", self.puts),
            ("deletes", self.deletes),
            ("full scans", self.scans),
            ("expired queries", self.expired_queries),
            ("transactions", self.transactions),
            ("conflicts", self.conflicts),
            ("records moved", self.records_moved),
            ("wrong values", self.wrong_values),
            ("torn batches", self.torn_batches),
            ("anomalies", self.anomalies),
        ] {
            writeln!(f, "  {label:<16} {:>14}", count(value))?;
        }
        let moving = self.moved_by_tenth.iter().filter(|&&moved| moved > 0).count();
        if let parts @ 1.. = self.moved_by_tenth.len() {
            writeln!(f, "Records moved in {moving} of the run's {parts} parts.")?;
        }
        if let [_, early, _, _, middle, .., end] = self.resident_bytes_by_tenth[..] {
            let [early, middle, end] = [early, middle, end].map(|size| bytes(size as f64));
            writeln!(f, "Resident memory: {early} early, {middle} halfway, {end} at the end.")?;
        }
        match &self.first_fault {
            None => writeln!(f, "Nothing was wrong."),
            Some(fault) => writeln!(f, "First fault: {fault}"),
        }
    }
}
