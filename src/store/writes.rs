//! Writes on their way to a commit: through this handle's own engine, or in a shared store through the holder's.

use std::collections::BTreeSet;

use super::handle::Inner;
use super::sharing::Outgoing;
use crate::error::Result;
use crate::storage::{
    Committed, Footprint, Key, Life, Pending, ReadRange, Reads, TableRef, Terms, Value,
};

/// See [`Pending`] for what its methods do.
#[expect(clippy::large_enum_variant, reason = "a lone writer's batch must not cost an allocation")]
pub(super) enum Writes {
    Own(Pending),
    Outgoing(Outgoing),
}

/// Calls the same method on either kind.
macro_rules! either {
    ($writes:expr, $it:ident => $call:expr) => {
        match $writes {
            Writes::Own($it) => $call,
            Writes::Outgoing($it) => $call,
        }
    };
}

impl Writes {
    #[inline]
    pub fn new(store: &Inner) -> Self {
        match &store.member {
            None => Self::Own(Pending::new(store.engine.clone())),
            Some(member) => Self::Outgoing(Outgoing::new(member.clone(), store.engine.clone())),
        }
    }

    pub fn len(&self) -> usize {
        either!(self, it => it.len())
    }

    #[inline]
    pub fn depend_on(&mut self, table: &TableRef, is_written: bool) {
        match self {
            Self::Own(pending) => pending.depend_on(table, is_written),
            Self::Outgoing(outgoing) => outgoing.depend_on(table),
        }
    }

    #[inline]
    pub fn push_with(
        &mut self,
        table: &TableRef,
        key: &[u8],
        value: Option<&[u8]>,
        terms: Terms,
    ) -> Result<()> {
        either!(self, it => it.push_with(table, key, value, terms))
    }

    #[inline]
    pub fn own(&mut self, key: Key<'_>) -> Result<Option<Option<Value>>> {
        either!(self, it => it.own(key))
    }

    pub fn keys_in(&mut self, table: u32) -> Result<BTreeSet<Vec<u8>>> {
        either!(self, it => it.keys_in(table))
    }

    pub fn discard(&mut self) {
        either!(self, it => it.discard());
    }

    pub fn commit(self) -> Result<Committed> {
        self.commit_if(None, &[])
    }

    pub fn commit_if(self, reads: Option<&Reads>, ranges: &[ReadRange]) -> Result<Committed> {
        either!(self, it => it.commit_if(reads, ranges))
    }
}

impl Inner {
    /// Puts a key, or without a value deletes it.
    #[inline]
    pub fn write(&self, table: &TableRef, key: &[u8], value: Option<&[u8]>) -> Result<Committed> {
        match self.member {
            None => self.engine.write(table, key, value),
            Some(_) => self.send_write(table, key, value, Life::Default),
        }
    }

    pub fn put_for(
        &self,
        table: &TableRef,
        key: &[u8],
        value: &[u8],
        life: Life,
    ) -> Result<Committed> {
        match self.member {
            None => self.engine.write_with(table, key, Some(value), self.engine.terms(table, life)),
            Some(_) => self.send_write(table, key, Some(value), life),
        }
    }

    #[inline(never)]
    fn send_write(
        &self,
        table: &TableRef,
        bytes: &[u8],
        value: Option<&[u8]>,
        life: Life,
    ) -> Result<Committed> {
        let mut writes = Writes::new(self);
        writes.push_with(table, bytes, value, self.engine.terms(table, life))?;
        let key = Key { table: table.number(), bytes };
        // A tombstone for nothing would take a page. Damage is no answer: deleting mends it.
        if value.is_none() && matches!(self.engine.get(key, &mut Footprint::new(false)), Ok(None)) {
            return table.exists().map(|()| Committed::default());
        }
        writes.commit()
    }

    pub fn expect_writable(&self) -> Result<()> {
        self.member
            .as_ref()
            .map_or_else(|| self.engine.expect_writable(), |it| it.expect_writable())
    }
}
