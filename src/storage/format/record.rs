//! A record's bytes. `docs/format.md` has the layout.

use std::ops::Range;

use crate::error::{Error, Result};

/// The longest key, in bytes.
pub const MAX_KEY_BYTES: usize = 4096;
/// The longest value, in bytes.
pub const MAX_VALUE_BYTES: usize = 64 << 20;

pub(crate) const TOMBSTONE: u8 = 1;
/// Marks the last record of a batch in the log.
pub(crate) const COMMIT: u8 = 2;
/// The record belongs to a named table, whose number follows the lengths.
const IN_TABLE: u8 = 4;
/// In the log, marks a put that added a key to a named table or a delete that took one away.
pub(crate) const COUNTED: u8 = 8;
pub(crate) const KNOWN_FLAGS: u8 = TOMBSTONE | COMMIT | IN_TABLE | COUNTED;

pub(crate) const HEADER_BYTES: usize = 11;
/// A value length that stands for "four more bytes hold the length".
const LONG: usize = 0xffff;

/// The most bytes from the start of a record to the end of its key.
pub(crate) const MAX_HEAD_BYTES: usize = HEADER_BYTES + 8 + MAX_KEY_BYTES;

/// A key, with the number of its table. The unnamed table is number 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Key<'a> {
    pub table: u32,
    pub bytes: &'a [u8],
}

impl<'a, T: AsRef<[u8]> + ?Sized> From<&'a T> for Key<'a> {
    #[inline]
    fn from(bytes: &'a T) -> Self {
        Self { table: 0, bytes: bytes.as_ref() }
    }
}

/// A table's number and a key's bytes.
pub(crate) type OwnedKey = (u32, Vec<u8>);

impl Key<'_> {
    pub fn owned(self) -> OwnedKey {
        (self.table, self.bytes.to_vec())
    }
}

/// A put, or without a value a delete.
#[derive(Clone, Copy)]
pub(crate) struct Change<'a> {
    pub hash: u64,
    pub key: Key<'a>,
    pub value: Option<&'a [u8]>,
}

impl Change<'_> {
    pub fn validate(&self) -> Result<()> {
        let value = self.value.map_or(0, <[u8]>::len);
        let (what, len, limit) = match self.key.bytes.len() {
            key if key > MAX_KEY_BYTES => ("key", key, MAX_KEY_BYTES),
            _ if value > MAX_VALUE_BYTES => ("value", value, MAX_VALUE_BYTES),
            _ => return Ok(()),
        };
        Err(Error::Invalid(format!("a {what} of {len} bytes is over the limit of {limit}")))
    }

    #[inline]
    pub fn encoded_len(&self) -> usize {
        let value = self.value.map_or(0, <[u8]>::len);
        let extras = 4 * (usize::from(value >= LONG) + usize::from(self.key.table != 0));
        HEADER_BYTES + extras + self.key.bytes.len() + value
    }

    /// `into` is exactly `encoded_len` long.
    #[inline]
    pub fn encode(&self, seq: u64, flags: u8, into: &mut [u8]) {
        let (Key { table, bytes: key }, value) = (self.key, self.value.unwrap_or_default());
        into[..6].copy_from_slice(&seq.to_le_bytes()[..6]);
        into[6] = flags | if self.value.is_none() { TOMBSTONE } else { 0 };
        into[7..9].copy_from_slice(&(key.len() as u16).to_le_bytes());
        into[9..11].copy_from_slice(&(value.len().min(LONG) as u16).to_le_bytes());
        if value.len() >= LONG {
            into[11..15].copy_from_slice(&(value.len() as u32).to_le_bytes());
        }
        let value_at = into.len() - value.len();
        let key_at = value_at - key.len();
        if table != 0 {
            into[6] |= IN_TABLE;
            into[key_at - 4..key_at].copy_from_slice(&table.to_le_bytes());
        }
        into[key_at..value_at].copy_from_slice(key);
        into[value_at..].copy_from_slice(value);
    }
}

/// A record's header, with its positions in the bytes that it was parsed from.
#[derive(Clone, Copy)]
pub(crate) struct Record {
    pub seq: u64,
    pub flags: u8,
    pub table: u32,
    pub start: usize,
    key_at: usize,
    value_at: usize,
    pub end: usize,
}

impl Record {
    /// Parses the header at `start`. The key and value may lie past the end of `bytes`.
    #[inline(always)]
    pub fn header(bytes: &[u8], start: usize) -> Option<Self> {
        let rest = bytes.get(start..)?;
        let header: &[u8; HEADER_BYTES] = rest.first_chunk()?;
        let seq = u64::from_le_bytes(*header.first_chunk()?) & ((1 << 48) - 1);
        let key_len = usize::from(u16::from_le_bytes([header[7], header[8]]));
        let mut value_len = usize::from(u16::from_le_bytes([header[9], header[10]]));
        let mut key_at = start + HEADER_BYTES;
        if value_len == LONG {
            value_len = u32::from_le_bytes(*rest[HEADER_BYTES..].first_chunk()?) as usize;
            key_at += 4;
            if value_len > MAX_VALUE_BYTES {
                return None;
            }
        }
        let (flags, mut table) = (header[6], 0);
        if flags & IN_TABLE != 0 {
            table = u32::from_le_bytes(*bytes.get(key_at..)?.first_chunk()?);
            key_at += 4;
        }
        let value_at = key_at + key_len;
        Some(Self { seq, flags, table, start, key_at, value_at, end: value_at + value_len })
    }

    /// Parses a record that lies wholly inside `bytes`.
    #[inline(always)]
    pub fn parse(bytes: &[u8], start: usize) -> Option<Self> {
        Self::header(bytes, start).filter(|record| record.end <= bytes.len())
    }

    /// The bytes of `record` with another sequence number, in two parts.
    #[inline]
    pub fn with_seq(record: &[u8], seq: u64) -> ([u8; 6], &[u8]) {
        let [seq @ .., _, _] = seq.to_le_bytes();
        (seq, record.get(seq.len()..).unwrap_or_default())
    }

    /// The header of a copy of the record that starts at `start`.
    pub fn moved_to(self, start: usize) -> Self {
        let [key_at, value_at, end] =
            [self.key_at, self.value_at, self.end].map(|at| at - self.start + start);
        Self { start, key_at, value_at, end, ..self }
    }

    #[inline]
    pub fn key_range(&self) -> Range<usize> {
        self.key_at..self.value_at
    }

    #[inline]
    pub fn key<'a>(&self, bytes: &'a [u8]) -> Key<'a> {
        Key { table: self.table, bytes: &bytes[self.key_range()] }
    }

    #[inline]
    pub fn value(&self) -> Range<usize> {
        self.value_at..self.end
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.end - self.start
    }

    pub fn is_tombstone(&self) -> bool {
        self.flags & TOMBSTONE != 0
    }

    #[inline(always)]
    pub fn has_key(&self, bytes: &[u8], key: Key<'_>) -> bool {
        let (own, in_table, key) = (&bytes[self.key_range()], self.table == key.table, key.bytes);
        // Two words compare a short key faster than a call to `memcmp`.
        if own.len() == key.len() && (8..=16).contains(&key.len()) {
            return in_table
                & (own.first_chunk::<8>() == key.first_chunk())
                & (own.last_chunk::<8>() == key.last_chunk());
        }
        in_table && own == key
    }

    pub fn change<'a>(&self, bytes: &'a [u8], hash: u64) -> Change<'a> {
        let value = (!self.is_tombstone()).then(|| &bytes[self.value()]);
        Change { hash, key: self.key(bytes), value }
    }
}
