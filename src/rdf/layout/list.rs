//! The value of a set: a header, then ascending ids as gaps.
//!
//! A short set lists its members. A long one lists where the range of each of its chunks starts,
//! and each chunk is a short set of its own.

use super::{Id, varint};
use crate::rdf::{Error, Result};

/// The most members that one record lists.
pub const CHUNK_IDS: usize = 512;

#[derive(Clone, Copy, Debug, Default)]
pub struct Header {
    /// The members of the whole set.
    pub len: u64,
    pub chunked: bool,
}

impl Header {
    #[inline]
    pub fn read(bytes: &mut &[u8]) -> Result<Header> {
        let word = varint::read(bytes)?;
        Ok(Header { len: word >> 1, chunked: word & 1 == 1 })
    }

    /// The members of the set whose first record is given.
    pub fn len_of(record: Option<&[u8]>) -> Result<u64> {
        record.map_or(Ok(0), |mut bytes| Ok(Header::read(&mut bytes)?.len))
    }
}

/// Appends the record's ids to `out`. An absent record is an empty set.
#[inline]
pub fn decode(record: Option<&[u8]>, out: &mut Vec<Id>) -> Result<Header> {
    let Some(mut bytes) = record else { return Ok(Header::default()) };
    let header = Header::read(&mut bytes)?;
    let start = out.len();
    out.reserve(bytes.len());
    let mut id: Id = 0;
    while !bytes.is_empty() {
        id = id.wrapping_add(varint::read(&mut bytes)?);
        out.push(id);
    }
    if !header.chunked && (out.len() - start) as u64 != header.len {
        return Err(Error::damaged("a set is not as long as it says"));
    }
    Ok(header)
}

/// Appends the members of a chunk, which its set has promised to exist.
pub fn decode_chunk(record: Option<&[u8]>, out: &mut Vec<Id>) -> Result<()> {
    if record.is_none() {
        return Err(Error::damaged("a chunk of a set is missing"));
    }
    decode(record, out).map(drop)
}

/// Replaces `out` with a record.
pub fn encode(header: Header, ids: &[Id], out: &mut Vec<u8>) {
    out.clear();
    varint::write(header.len << 1 | u64::from(header.chunked), |byte| out.push(byte));
    let mut previous = 0;
    for &id in ids {
        varint::write(id - previous, |byte| out.push(byte));
        previous = id;
    }
}

/// The start of the chunk whose range holds `id`.
pub fn chunk_of(lows: &[Id], id: Id) -> Option<Id> {
    lows[..lows.partition_point(|&low| low <= id)].last().copied()
}

pub fn encode_id(id: Id, out: &mut Vec<u8>) {
    out.clear();
    varint::write(id, |byte| out.push(byte));
}

pub fn decode_id(mut record: &[u8]) -> Result<Id> {
    varint::read(&mut record)
}
