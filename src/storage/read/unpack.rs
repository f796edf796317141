//! The last step of every read: from a stored value to the one that the caller is given.
//!
//! A record that has expired by the read's time is found like any other, and only here becomes absent. So it
//! hides the key's older records as a tombstone does.

use std::sync::Arc;

use super::fetched::{Copies, Fetched, Span};
use super::{Footprint, Resolver};
use crate::error::{Error, Result};
use crate::storage::buffer::{Buffer, Value};
use crate::storage::compression::{self, COPIES, Dictionary, dictionary_key};
use crate::storage::format::record::{Form, Key};

impl Resolver<'_> {
    /// Comes before a read looks at the store. A time that was taken afterwards could find a record expired
    /// that had been renewed meanwhile.
    #[inline]
    pub(super) fn fix_time(self, footprint: &mut Footprint) {
        if footprint.time.is_none() {
            footprint.time = self.0.time_for_reads();
        }
    }

    fn has_expired(self, expiry: Option<u64>, time: &mut Option<u64>) -> bool {
        let now = || self.0.settings.records.clock.now();
        expiry.is_some_and(|expiry| expiry <= *time.get_or_insert_with(now))
    }

    /// Whether a stored value has expired by `time`, which is set if it is needed and missing.
    pub fn is_expired(self, stored: &Value, time: &mut Option<u64>) -> bool {
        self.has_expired(stored.form().split(stored).and_then(|(expiry, _)| expiry), time)
    }

    /// What a caller is given for a stored value. `time` is as for `is_expired`.
    #[inline(always)]
    pub fn unpack(self, stored: Option<Value>, time: &mut Option<u64>) -> Result<Option<Value>> {
        match stored {
            Some(stored) if stored.form() != Form::PLAIN => self.unpack_one(stored, time),
            plain => Ok(plain),
        }
    }

    fn unpack_one(self, stored: Value, time: &mut Option<u64>) -> Result<Option<Value>> {
        let form = stored.form();
        let (expiry, rest) = form.split(&stored).ok_or_else(|| self.malformed())?;
        if self.has_expired(expiry, time) {
            return Ok(None);
        }
        let len = rest.len();
        let value = if form.is_compressed() {
            self.decompress(rest)?
        } else {
            let (buffer, range) = stored.into_parts();
            Value::new(buffer, range.end - len..range.end)
        };
        Ok(Some(value.expiring(expiry)))
    }

    pub fn decompress(self, frame: &[u8]) -> Result<Value> {
        let dictionary =
            compression::dictionary_of(frame).map(|id| self.dictionary(id)).transpose()?;
        let value = compression::decompress_alone(frame, dictionary.as_deref());
        let value = value.ok_or_else(|| self.malformed())?;
        let len = value.len();
        Ok(Value::new(Buffer::frozen(value), 0..len))
    }

    /// Like `unpack`, for all of a batch.
    #[inline]
    pub(super) fn unpack_all(self, batch: &mut Fetched, time: &mut Option<u64>) -> Result<()> {
        let has_packed = batch.spans.iter().fold(false, |any, span| any | span.is_packed());
        if has_packed { self.unpack_each(batch, time) } else { Ok(()) }
    }

    /// The batch's decompressed values share a few buffers.
    #[inline(never)]
    fn unpack_each(self, batch: &mut Fetched, time: &mut Option<u64>) -> Result<()> {
        let (mut copies, mut used) = (Copies::new(batch.len()), Vec::<Arc<Dictionary>>::new());
        for index in 0..batch.len() {
            if !batch.spans[index].is_packed() {
                continue;
            }
            let (form, pin, range) = batch.spans[index].into_parts();
            let buffer = batch.pins[pin as usize].clone();
            let stored = &buffer.bytes()[range.clone()];
            let (expiry, rest) = form.split(stored).ok_or_else(|| self.malformed())?;
            let is_trusted = |&len: &usize| len <= compression::trusted_bytes(rest);
            if self.has_expired(expiry, time) {
                batch.set_expired(index);
            } else if !form.is_compressed() {
                batch.spans[index] = Span::new(pin, range.end - rest.len()..range.end);
            } else if let Some(len) = compression::length_of(rest).filter(is_trusted) {
                let (dictionary, mut outcome) = (self.dictionary_among(rest, &mut used)?, Ok(()));
                let fill =
                    |into: &mut [u8]| outcome = compression::decompress(rest, dictionary, into);
                copies.room_for(len, batch).append(len, fill);
                outcome.map_err(|_| self.malformed())?;
                let (pin, bytes) = copies.open();
                batch.spans[index] = Span::new(pin, bytes.len() - len..bytes.len());
            } else {
                batch.set(index, Some(self.decompress(rest)?));
            }
            batch.set_expiry(index, expiry);
        }
        Ok(())
    }

    /// The dictionary that a frame needs. `used` has those of the batch's earlier frames.
    fn dictionary_among<'a>(
        self,
        frame: &[u8],
        used: &'a mut Vec<Arc<Dictionary>>,
    ) -> Result<Option<&'a Dictionary>> {
        let Some(id) = compression::dictionary_of(frame) else { return Ok(None) };
        let at = used.iter().position(|it| it.id == id).unwrap_or(used.len());
        if at == used.len() {
            used.push(self.dictionary(id)?);
        }
        Ok(Some(&used[at]))
    }

    /// A dictionary never changes and is never deleted, so the newest commit has it for every snapshot.
    pub fn dictionary(self, id: u32) -> Result<Arc<Dictionary>> {
        if let Some(dictionary) = self.0.dictionaries.get(id) {
            return Ok(dictionary);
        }
        let mut failure = None;
        for copy in 0..COPIES {
            match self.dictionary_record(&dictionary_key(id, copy)) {
                Ok(bytes) => {
                    let parsed = bytes.and_then(|it| Dictionary::new(&it)).filter(|it| it.id == id);
                    if let Some(dictionary) = parsed.map(Arc::new) {
                        self.0.dictionaries.keep(&dictionary);
                        return Ok(dictionary);
                    }
                }
                Err(error) => failure = Some(error),
            }
        }
        let cause = format!("dictionary {id:08x}, which compressed values need, is missing");
        Err(failure.unwrap_or_else(|| Error::damaged(self.0.pager.backend.place(), cause)))
    }

    /// One record of the table of dictionaries.
    pub fn dictionary_record(self, bytes: &[u8]) -> Result<Option<Value>> {
        let Some(table) = self.0.extended.dictionary_table() else { return Ok(None) };
        let key = Key { table, bytes };
        Ok(self.current(self.0.hash(key), key, None)?.map(|found| found.pinned.into_value()))
    }

    #[cold]
    fn malformed(self) -> Error {
        Error::damaged(self.0.pager.backend.place(), "a compressed or expiring value is malformed")
    }
}
