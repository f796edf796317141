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
/// The stored value starts with the time at which the record expires.
const EXPIRES: u8 = 16;
/// The stored value is a zstd frame, after that time if it has one.
const COMPRESSED: u8 = 32;
/// The record is a block by itself, and lies on no page.
pub(crate) const LOOSE: u8 = 64;
/// Those that a record on a page may have.
pub(crate) const KNOWN_FLAGS: u8 = TOMBSTONE | COMMIT | IN_TABLE | COUNTED | EXPIRES | COMPRESSED;

/// A time is milliseconds since 1970, in this many bytes. They last until the year 10889.
pub(crate) const TIME_BYTES: usize = 6;
pub(crate) const LAST_TIME: u64 = (1 << (8 * TIME_BYTES)) - 1;

pub(crate) const HEADER_BYTES: usize = 11;
/// Where the header has the flags.
pub(crate) const FLAGS_AT: usize = 6;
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

/// How a value is stored. Only the store's front looks inside one: the cache, moves and cleaning carry
/// the stored bytes as they are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Form(u8);

impl Form {
    /// The stored bytes are the value.
    pub const PLAIN: Self = Self(0);

    #[inline(always)]
    pub fn new(expires: bool, is_compressed: bool) -> Self {
        Self((u8::from(expires) * EXPIRES) | (u8::from(is_compressed) * COMPRESSED))
    }

    /// The form as a number below 4.
    #[inline(always)]
    pub fn number(self) -> u32 {
        u32::from(self.0 / EXPIRES)
    }

    #[inline(always)]
    pub fn from_number(number: u32) -> Self {
        Self((number & 3) as u8 * EXPIRES)
    }

    #[inline]
    pub fn expires(self) -> bool {
        self.0 & EXPIRES != 0
    }

    #[inline]
    pub fn is_compressed(self) -> bool {
        self.0 & COMPRESSED != 0
    }

    /// A stored value's time of expiry, and the rest of it. `None` if it is too short to have its time.
    #[inline]
    pub fn split(self, stored: &[u8]) -> Option<(Option<u64>, &[u8])> {
        if !self.expires() {
            return Some((None, stored));
        }
        let (&[a, b, c, d, e, f], rest) = stored.split_first_chunk::<TIME_BYTES>()?;
        Some((Some(u64::from_le_bytes([a, b, c, d, e, f, 0, 0])), rest))
    }
}

/// A put, or without a value a delete.
#[derive(Clone, Copy)]
pub(crate) struct Change<'a> {
    pub hash: u64,
    pub key: Key<'a>,
    /// As it is stored, in `form`.
    pub value: Option<&'a [u8]>,
    pub form: Form,
}

impl Change<'_> {
    /// When the record expires.
    #[inline]
    pub fn expiry(&self) -> Option<u64> {
        self.form.split(self.value?)?.0
    }

    pub fn validate(&self) -> Result<()> {
        let value = self.value.and_then(|it| self.form.split(it)).map_or(0, |(_, rest)| rest.len());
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
        into[6] = flags | self.form.0 | if self.value.is_none() { TOMBSTONE } else { 0 };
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
            if value_len > MAX_VALUE_BYTES + TIME_BYTES {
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

    #[inline(always)]
    pub fn form(&self) -> Form {
        Form(self.flags & (EXPIRES | COMPRESSED))
    }

    /// Whether its stored value is the value itself, which needs no unpacking.
    #[inline(always)]
    pub fn is_plain(&self) -> bool {
        self.form() == Form::PLAIN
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
        Change { hash, key: self.key(bytes), value, form: self.form() }
    }
}
