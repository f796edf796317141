//! Records that expire: the puts that give them a time, and a table's default.

use std::time::{Duration, SystemTime};

use super::{Batch, Store, Table, Transaction};
use crate::error::Result;
use crate::storage::Life;

macro_rules! expiring_puts {
    ($($handle:ty),*) => {$(
        /// Records that expire.
        impl $handle {
            /// Like [`put`](Self::put), for a record that expires after `ttl`, to the millisecond.
            ///
            /// From then on no read finds it, and the store reclaims its space by itself. Putting the key again
            /// replaces the time too. [`Value::expires_at`](crate::Value::expires_at) tells a record's time.
            pub fn put_with_ttl(&self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>, ttl: Duration) -> Result<()> {
                self.put_for(key.as_ref(), value.as_ref(), Life::For(ttl))
            }

            /// Like [`put_with_ttl`](Self::put_with_ttl), for a record that expires at a given time.
            pub fn put_until(&self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>, time: SystemTime) -> Result<()> {
                self.put_for(key.as_ref(), value.as_ref(), Life::Until(time))
            }

            fn put_for(&self, key: &[u8], value: &[u8], life: Life) -> Result<()> {
                let (store, inner, table) = self.parts();
                store.after_write(inner.put_for(table, key, value, life)?)
            }

            /// Has the table's later plain puts expire after `ttl`, or with `None` never. The setting is stored,
            /// and is durable when this returns. The records that are there keep their times.
            pub fn set_ttl(&self, ttl: Option<Duration>) -> Result<()> {
                let (_, inner, table) = self.parts();
                match &inner.member {
                    Some(member) => member.set_ttl(table, ttl),
                    None => inner.engine.set_ttl(table, ttl),
                }
            }

            /// What [`set_ttl`](Self::set_ttl) has stored.
            pub fn ttl(&self) -> Option<Duration> {
                let (_, inner, table) = self.parts();
                let _ = inner.engine.catch_up_if_shared();
                inner.engine.ttl(table)
            }
        }
    )*};
}

expiring_puts!(Store, Table);

macro_rules! expiring_writes {
    ($($writes:ty),*) => {$(
        /// Records that expire. See [`Store::put_with_ttl`].
        impl $writes {
            /// Like [`put`](Self::put), for a record that expires `ttl` after this call.
            pub fn put_with_ttl(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>, ttl: Duration) -> Result<()> {
                self.put_for(None, key.as_ref(), value.as_ref(), Life::For(ttl))
            }

            /// Like [`put_with_ttl`](Self::put_with_ttl), in any table of the store.
            pub fn put_with_ttl_in(
                &mut self,
                table: &Table,
                key: impl AsRef<[u8]>,
                value: impl AsRef<[u8]>,
                ttl: Duration,
            ) -> Result<()> {
                self.put_for(Some(table), key.as_ref(), value.as_ref(), Life::For(ttl))
            }

            /// Like [`put`](Self::put), for a record that expires at a given time.
            pub fn put_until(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>, time: SystemTime) -> Result<()> {
                self.put_for(None, key.as_ref(), value.as_ref(), Life::Until(time))
            }

            /// Like [`put_until`](Self::put_until), in any table of the store.
            pub fn put_until_in(
                &mut self,
                table: &Table,
                key: impl AsRef<[u8]>,
                value: impl AsRef<[u8]>,
                time: SystemTime,
            ) -> Result<()> {
                self.put_for(Some(table), key.as_ref(), value.as_ref(), Life::Until(time))
            }
        }
    )*};
}

expiring_writes!(Batch, Transaction);
