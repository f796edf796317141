//! The records that a query had to take from the back end, which tuning learns from.

use crate::storage::format::location::Location;

/// A list takes no more misses than fit in this much memory.
const MAX_BYTES: usize = 1 << 20;

/// Where the page table had a record. No other record is ever there, in any history of the store.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Address {
    pub hash: u64,
    pub(in crate::storage) segment: u64,
    pub(in crate::storage) location: Location,
}

impl Address {
    /// The record's size on its page, rounded up by at most a sixteenth.
    pub fn bytes(&self) -> usize {
        self.location.bytes() as usize
    }

    /// Whether tuning has placed it.
    pub fn is_clustered(&self) -> bool {
        self.location.has(Location::CLUSTERED)
    }
}

/// The first read of a record since its page was fetched.
#[derive(Clone, Copy)]
pub(crate) struct Miss {
    pub address: Address,
    /// The number of the page that it was read from, which may be a page of second copies.
    pub page: u64,
    /// This query fetched that page. Otherwise an earlier one did, for some other record.
    pub was_fetched: bool,
    /// Where the record starts and ends in `Misses::records`.
    start: u32,
    end: u32,
}

/// What tuning wants to hear of misses.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Interest {
    #[default]
    None,
    Addresses,
    /// Their bytes too, so that they can be moved without being read again.
    Records,
}

/// Misses in the order in which their keys were asked for.
#[derive(Default)]
pub(crate) struct Misses {
    pub list: Vec<Miss>,
    records: Vec<u8>,
}

impl Misses {
    /// `record` is empty if its bytes are not wanted. Returns whether there was room.
    #[inline]
    pub fn push(&mut self, address: Address, page: u64, was_fetched: bool, record: &[u8]) -> bool {
        let has_room = self.bytes() + record.len() <= MAX_BYTES;
        if has_room {
            let start = self.records.len() as u32;
            self.records.extend_from_slice(record);
            self.list.push(Miss {
                address,
                page,
                was_fetched,
                start,
                end: self.records.len() as u32,
            });
        }
        has_room
    }

    /// Moves all of another list to the end of this one.
    pub fn append(&mut self, other: &mut Self) {
        let shift = self.records.len() as u32;
        self.list.extend(other.list.drain(..).map(|miss| Miss {
            start: miss.start + shift,
            end: miss.end + shift,
            ..miss
        }));
        self.records.append(&mut other.records);
    }

    /// The record's bytes as they are stored. Empty if they were not kept.
    pub fn record_of(&self, miss: &Miss) -> &[u8] {
        self.records.get(miss.start as usize..miss.end as usize).unwrap_or_default()
    }

    #[inline]
    pub fn bytes(&self) -> usize {
        self.records.len() + size_of_val(&self.list[..])
    }
}

/// A record that is to be moved, with its bytes as a query has read them. Without those it is read again.
#[derive(Debug)]
pub(crate) struct Carried {
    pub address: Address,
    pub record: Box<[u8]>,
}
