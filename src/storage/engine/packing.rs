//! From a caller's value to the stored one, and taking format 3 when a value first needs it.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use super::Engine;
use super::tables::new_number;
use crate::error::{Error, Result};
use crate::storage::backend::Medium;
use crate::storage::buffer::Value;
use crate::storage::compression::MIN_VALUE_BYTES;
use crate::storage::format::extensions::{DICTIONARY_TABLE, Features};
use crate::storage::format::loose;
use crate::storage::format::record::{Change, Form, HEADER_BYTES, Key, LAST_TIME, TIME_BYTES};
use crate::storage::format::tables::Numbers;
use crate::storage::read::Resolver;
use crate::storage::shared::{Clock, NamedTable, TableRef};

/// How long a caller wants a record to live.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Life {
    /// As long as its table says, which is usually for ever.
    Default,
    For(Duration),
    Until(SystemTime),
}

/// How a put is to be stored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Terms {
    /// In milliseconds since 1970.
    pub expires_at: Option<u64>,
    pub compress: bool,
}

impl Engine {
    /// The terms for a put that this handle makes now.
    #[inline]
    pub fn terms(&self, table: &TableRef, life: Life) -> Terms {
        let settings = &self.shared.settings.records;
        let after = |millis: u64| (settings.clock.now() + millis).min(LAST_TIME);
        let expires_at = match life {
            Life::Default => self.shared.extended.ttl_of(table.number()).map(after),
            Life::For(ttl) => Some(after(Clock::millis_in(ttl))),
            Life::Until(time) => Some(Clock::millis_at(time)),
        };
        Terms { expires_at, compress: settings.compress }
    }

    /// The bytes to store for a value, which may be in `room`, and their form. The caller holds none of the
    /// engine's locks, since this may publish a manifest or commit a dictionary.
    #[inline]
    pub(super) fn pack<'a>(
        &self,
        key: Key<'_>,
        value: Option<&'a [u8]>,
        terms: Terms,
        room: &'a mut Vec<u8>,
    ) -> Result<(Option<&'a [u8]>, Form)> {
        let geometry = self.geometry();
        if value.is_some_and(|value| geometry.is_wide(HEADER_BYTES + key.bytes.len() + value.len()))
        {
            self.allow_wide(key, value)?;
        }
        match value {
            Some(value) if terms != Terms::default() => {
                let form = self.pack_into(key, value, terms, room)?;
                Ok((Some(if form == Form::PLAIN { value } else { room }), form))
            }
            _ => Ok((value, Form::PLAIN)),
        }
    }

    /// Lets records lie loose from now on, if this wide one could. A limit on a page's records asks for pages.
    fn allow_wide(&self, key: Key<'_>, value: Option<&[u8]>) -> Result<()> {
        let change = Change { hash: 0, key, value, form: Form::PLAIN };
        change.validate()?;
        let could =
            change.encoded_len() <= loose::MAX_RECORD_BYTES && !self.geometry().limits_records();
        self.require(Features::WIDE.only_if(could))
    }

    /// It leaves a plain value where it is.
    #[inline(never)]
    fn pack_into(
        &self,
        key: Key<'_>,
        value: &[u8],
        terms: Terms,
        room: &mut Vec<u8>,
    ) -> Result<Form> {
        key.expect_within_limits(Some(value))?;
        self.shared.health.writable()?;
        if let Some(time) = terms.expires_at {
            room.reserve_exact(TIME_BYTES + value.len());
            room.extend_from_slice(&time.min(LAST_TIME).to_le_bytes()[..TIME_BYTES]);
        }
        let is_compressed = terms.compress
            && value.len() >= MIN_VALUE_BYTES
            && self.compress_and_learn(key.table, value, room)?;
        if !is_compressed && terms.expires_at.is_some() {
            room.extend_from_slice(value);
        }
        let form = Form::new(terms.expires_at.is_some(), is_compressed);
        self.allow(form).map(|()| form)
    }

    /// Comes before a value is written in this form.
    pub fn allow(&self, form: Form) -> Result<()> {
        let compression = Features::COMPRESSION.only_if(form.is_compressed());
        self.require(compression | Features::EXPIRY.only_if(form.expires()))
    }

    /// Has the manifest say that the store uses these, so that a release without them refuses it.
    #[inline]
    pub fn require(&self, features: Features) -> Result<()> {
        if self.shared.extended.uses(features) { Ok(()) } else { self.take_up(features) }
    }

    #[cold]
    fn take_up(&self, features: Features) -> Result<()> {
        self.shared.health.writable()?;
        let _defining = self.defining.lock();
        if self.shared.extended.uses(features) {
            return Ok(());
        }
        let mut tables = self.catalog.read(|manifest| manifest.tables.clone());
        if features.has(Features::COMPRESSION) && !tables.named.contains_key(DICTIONARY_TABLE) {
            let records = new_number(&mut tables)?;
            tables.named.insert(DICTIONARY_TABLE.into(), Numbers { records, index: 0 });
        }
        self.log.extend_format(|manifest| {
            manifest.extensions.features = manifest.extensions.features | features;
            manifest.tables.last_number = tables.last_number;
            manifest.tables.named.clone_from(&tables.named);
        })?;
        self.shared.registry.learn(&tables, 0);
        Ok(())
    }

    /// The named tables but for the store's own, in the order of their names.
    pub fn user_tables(&self) -> impl Iterator<Item = Arc<NamedTable>> + use<> {
        self.shared.registry.all().into_iter().filter(|table| table.name != DICTIONARY_TABLE)
    }

    /// How long a plain put to a table lives.
    pub fn ttl(&self, table: &TableRef) -> Option<Duration> {
        self.shared.extended.ttl_of(table.number()).map(Duration::from_millis)
    }

    /// It is durable when it returns.
    pub fn set_ttl(&self, table: &TableRef, ttl: Option<Duration>) -> Result<()> {
        self.shared.health.writable()?;
        table.exists()?;
        if ttl == Some(Duration::ZERO) {
            return Err(Error::Invalid("a table's time to live must be more than zero".into()));
        }
        let (number, millis) = (table.number(), ttl.map(Clock::millis_in));
        if self.shared.extended.ttl_of(number) != millis {
            self.log.extend_format(|manifest| {
                let (extensions, named) = (&mut manifest.extensions, &manifest.tables.named);
                let exists = |table| table == 0 || named.values().any(|it| it.records == table);
                extensions.features = extensions.features | Features::EXPIRY;
                extensions.ttls.retain(|&table, _| table != number && exists(table));
                extensions.ttls.extend(millis.map(|millis| (number, millis)));
            })?;
        }
        self.sync()?;
        self.publish_if_noted()
    }

    /// In a bucket, `extend_format` leaves its change for the next manifest.
    fn publish_if_noted(&self) -> Result<()> {
        if self.medium() != Medium::Objects {
            return Ok(());
        }
        self.catalog.publish(|_| {}).and_then(|()| self.catalog.expect_confirmed())
    }

    /// See [`Shared::time_for_reads`](crate::storage::shared::Shared::time_for_reads).
    #[inline]
    pub fn time_for_reads(&self) -> Option<u64> {
        self.shared.time_for_reads()
    }

    /// See [`Resolver::unpack`].
    #[inline]
    pub fn unpack(&self, stored: Option<Value>, time: &mut Option<u64>) -> Result<Option<Value>> {
        Resolver(&self.shared).unpack(stored, time)
    }

    /// See [`Resolver::is_expired`].
    #[inline]
    pub fn is_expired(&self, stored: &Value, time: &mut Option<u64>) -> bool {
        Resolver(&self.shared).is_expired(stored, time)
    }
}
