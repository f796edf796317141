//! A batch or a transaction of a shared store, before it is sent to the holder.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::sync::Arc;

use super::Member;
use super::lookup::Lookup;
use super::parcel::{Entry, Parcel};
use super::wire::{Commit, Conditions, TableName};
use crate::error::Result;
use crate::storage::{Committed, Engine, Key, ReadRange, Reads, TableRef, Terms, Value};

/// Its methods are like those of [`Pending`](crate::storage::Pending).
pub(in crate::store) struct Outgoing {
    member: Arc<Member>,
    engine: Arc<Engine>,
    parcel: Parcel,
    len: usize,
    /// The names of the tables that the commit depends on, by number.
    tables: BTreeMap<u32, String>,
    /// It is filled when the batch is read.
    lookup: Option<Lookup>,
    /// How much of the parcel it covers.
    bytes_in_lookup: u64,
    /// Without that, a put might not get the time to live that its table has by now.
    knows_tables: Result<()>,
}

impl Outgoing {
    pub fn new(member: Arc<Member>, engine: Arc<Engine>) -> Self {
        let (parcel, len, tables, lookup, bytes_in_lookup) = Default::default();
        Self {
            knows_tables: engine.catch_up_with_tables(),
            member,
            engine,
            parcel,
            len,
            tables,
            lookup,
            bytes_in_lookup,
        }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn depend_on(&mut self, table: &TableRef) {
        if let Some(name) = table.name() {
            self.tables.entry(table.number()).or_insert_with(|| name.into());
        }
    }

    pub fn push_with(
        &mut self,
        table: &TableRef,
        bytes: &[u8],
        value: Option<&[u8]>,
        terms: Terms,
    ) -> Result<()> {
        let key = Key { table: table.number(), bytes };
        key.expect_within_limits(value)?;
        self.member.expect_writable()?;
        self.knows_tables.clone()?;
        table.exists()?;
        self.depend_on(table);
        self.parcel
            .push(&self.member.place, key, value, terms)
            .map_err(|cause| self.member.io(cause))?;
        self.len += 1;
        Ok(())
    }

    pub fn own(&mut self, key: Key<'_>) -> Result<Option<Option<Value>>> {
        if self.len == 0 {
            return Ok(None);
        }
        self.engine.expect_usable()?;
        let entry = self.last_write_to(key).map_err(|cause| self.member.io(cause))?;
        Ok(entry.map(|entry| {
            let expiry = entry.terms.expires_at;
            let is_alive = expiry.is_none_or(|time| time > self.engine.now());
            entry.value().filter(|_| is_alive).map(|value| Value::copied(value).expiring(expiry))
        }))
    }

    fn last_write_to(&mut self, key: Key<'_>) -> io::Result<Option<Entry>> {
        let Self { member, engine, parcel, lookup, bytes_in_lookup, .. } = self;
        let lookup =
            lookup.get_or_insert_with(|| Lookup::new(member.lookup_limit(), engine.lend(0)));
        if *bytes_in_lookup < parcel.bytes() {
            let (mut rest, mut entry) = (parcel.read_from(*bytes_in_lookup)?, Entry::default());
            while entry.read_next(&mut *rest)? {
                lookup.add(&member.place, engine.hash(entry.key()), *bytes_in_lookup)?;
                *bytes_in_lookup += entry.encoded_len();
            }
        }
        lookup.find(engine.hash(key), |offset| {
            Ok(Some(parcel.write_at(offset)?).filter(|it| it.key() == key))
        })
    }

    pub fn keys_in(&self, table: u32) -> Result<BTreeSet<Vec<u8>>> {
        self.engine.expect_usable()?;
        let collect = || {
            let (mut all, mut entry) = (self.parcel.read_from(0)?, Entry::default());
            let mut keys = BTreeSet::new();
            while entry.read_next(&mut *all)? {
                keys.extend((entry.key().table == table).then(|| entry.key().bytes.to_vec()));
            }
            Ok(keys)
        };
        collect().map_err(|cause| self.member.io(cause))
    }

    pub fn discard(&mut self) {
        (self.parcel, self.len, self.lookup, self.bytes_in_lookup) = Default::default();
    }

    pub fn commit_if(self, reads: Option<&Reads>, ranges: &[ReadRange]) -> Result<Committed> {
        drop(self.lookup);
        let commit = Commit {
            tables: self
                .tables
                .into_iter()
                .map(|(number, name)| TableName { number, name })
                .collect(),
            conditions: reads.map(|reads| Conditions::new(reads, ranges)),
            durably: self.member.sync_writes,
            receipt: None,
        };
        let replaced = self.member.commit(commit, &self.parcel)?;
        Ok(Committed { replaced, churn: 0 })
    }
}
