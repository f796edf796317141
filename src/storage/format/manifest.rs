//! The manifest: the one file that says what a store consists of. `docs/format.md` has the layout.

use std::collections::{BTreeMap, BTreeSet};

use bytes::{Buf, BufMut};

use super::extensions::{Extensions, Features};
use super::lineage::Lineage;
use super::listing::{Indexed, Kind, Listing, Tally};
use super::location::{Entry, Location};
use super::page::Geometry;
use super::run::RunListing;
use super::tables::Tables;

const MAGIC: &[u8; 8] = b"colocate";
/// The newest format. This release reads every one from 1 on.
pub(crate) const FORMAT: u32 = 3;
/// The format of a store that uses no extension, which release 0.2.0 can still open.
const PLAIN_FORMAT: u32 = 2;
/// The magic, format and length before a copy's body, and the checksum after it.
const ENVELOPE_BYTES: usize = 20;
const SEQ_BITS: u32 = 48;
const NOT_INDEXED: u32 = u32::MAX;

/// The stored page table.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Checkpoint {
    /// Format 1's single unsorted file. It reflects every commit up to `seq`, and perhaps parts of
    /// later ones.
    Flat { id: u64, entries: u64, seq: u64 },
    /// The table exactly as of commit `seq`.
    Runs {
        seq: u64,
        /// Oldest first. For each hash, the newest run that has it counts.
        runs: Vec<RunListing>,
        /// The records of hashes that several keys share, which no run holds.
        shared: Vec<Entry>,
    },
}

impl Checkpoint {
    pub fn seq(&self) -> u64 {
        let (Self::Flat { seq, .. } | Self::Runs { seq, .. }) = self;
        *seq
    }

    /// The ids of its files.
    pub fn files(&self) -> Vec<u64> {
        match self {
            Self::Flat { id, .. } => vec![*id],
            Self::Runs { runs, .. } => runs.iter().map(|run| run.id).collect(),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Manifest {
    pub number: u64,
    pub geometry: Geometry,
    pub extensions: Extensions,
    /// Counts the writers. It is the top half of every id that this one gives out.
    pub epoch: u32,
    /// Every commit up to this one is durable.
    pub seq: u64,
    /// Copies that later manifests add were current at this commit or after it.
    pub copies_from: u64,
    pub checkpoint: Option<Checkpoint>,
    pub segments: BTreeMap<u64, Listing>,
    /// Hashes that two keys have shared. Any other hash stands for its key.
    pub shared_hashes: BTreeSet<u64>,
    pub tables: Tables,
    /// Releases before 0.3.0 write none.
    pub lineage: Option<Lineage>,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Unreadable {
    Damaged,
    Newer(u32),
}

impl Manifest {
    pub fn new(geometry: Geometry) -> Self {
        let (segments, shared_hashes) = Default::default();
        Self {
            number: 0,
            geometry,
            extensions: Extensions::default(),
            epoch: 0,
            seq: 0,
            copies_from: 0,
            checkpoint: None,
            segments,
            shared_hashes,
            tables: Tables::default(),
            lineage: None,
        }
    }

    /// Lists a segment, or replaces its listing with one that goes further.
    pub fn list(&mut self, listing: Listing) {
        let indexed = self.segments.get(&listing.id).and_then(|old| old.indexed);
        self.segments.insert(listing.id, Listing { indexed, ..listing });
    }

    /// Leaves the page table to be rebuilt from the segments.
    pub fn drop_checkpoint(&mut self) {
        self.checkpoint = None;
        self.segments.values_mut().for_each(|listing| listing.indexed = None);
    }

    pub fn has_flat_checkpoint(&self) -> bool {
        matches!(self.checkpoint, Some(Checkpoint::Flat { .. }))
    }

    /// Two equal copies, so that damage to one loses nothing.
    pub fn encode(&self) -> Vec<u8> {
        let mut out = MAGIC.to_vec();
        out.put_u32_le(if self.extensions.is_used() { FORMAT } else { PLAIN_FORMAT });
        out.put_u32_le(0);
        out.put_u32_le(self.geometry.page_bytes as u32);
        out.put_u32_le(self.geometry.page_records as u32);
        let checkpoint = match self.checkpoint {
            Some(Checkpoint::Flat { id, entries, seq }) => [id, entries, seq],
            Some(Checkpoint::Runs { seq, .. }) => [0, 0, seq],
            None => [0; 3],
        };
        let words = [self.geometry.hash_key, self.number, self.seq, self.copies_from];
        words.into_iter().chain(checkpoint).for_each(|word| out.put_u64_le(word));
        out.put_u32_le(self.epoch);
        out.put_u32_le(self.segments.len() as u32);
        out.put_u32_le(self.shared_hashes.len() as u32);
        for listing in self.segments.values() {
            let Tally { puts, tombstones, padding, newest_seq } = listing.tally;
            for word in [listing.id, listing.born_seq, newest_seq, puts, tombstones, padding] {
                out.put_u64_le(word);
            }
            out.put_u32_le(listing.bytes as u32);
            out.put_u32_le(listing.indexed.map_or(NOT_INDEXED, |indexed| indexed.slot as u32));
            out.put_u32_le(listing.indexed.map_or(0, |indexed| indexed.bytes as u32));
            out.put_u8(listing.kind as u8);
            out.put_u8(listing.open.into());
        }
        self.shared_hashes.iter().for_each(|&hash| out.put_u64_le(hash));
        self.extensions.encode(&mut out);
        self.tables.encode(&mut out);
        self.encode_runs(&mut out);
        let len = out.len() as u32 + 4;
        out[12..16].copy_from_slice(&len.to_le_bytes());
        out.put_u32_le(crc32fast::hash(&out));
        self.lineage.iter().for_each(|lineage| lineage.encode(&mut out));
        out.repeat(2)
    }

    /// The last part, which format 1 lacks.
    fn encode_runs(&self, out: &mut Vec<u8>) {
        let Some(Checkpoint::Runs { runs, shared, .. }) = &self.checkpoint else { return };
        out.put_u32_le(runs.len() as u32);
        out.put_u32_le(shared.len() as u32);
        for run in runs {
            out.put_u64_le(run.id);
            out.put_u64_le(run.entries);
            out.put_u32_le(run.slots as u32);
        }
        for (hash, location) in shared {
            out.put_u64_le(*hash);
            out.put_u64_le(location.0);
        }
        for indexed in self.segments.values().filter_map(|listing| listing.indexed) {
            out.put_u32_le(indexed.live_records as u32);
            out.put_u32_le(indexed.live_bytes as u32);
        }
    }

    fn decode_runs(&mut self, seq: u64, body: &mut &[u8]) -> Option<()> {
        let (run_count, shared_count) = (size(body)?, size(body)?);
        let runs = (0..run_count)
            .map(|_| Some(RunListing { id: word(body)?, entries: word(body)?, slots: size(body)? }))
            .collect::<Option<_>>()?;
        let shared = (0..shared_count)
            .map(|_| Some((word(body)?, Location(word(body)?))))
            .collect::<Option<_>>()?;
        for indexed in self.segments.values_mut().filter_map(|listing| listing.indexed.as_mut()) {
            (indexed.live_records, indexed.live_bytes) = (size(body)? as u64, size(body)? as u64);
        }
        self.checkpoint = Some(Checkpoint::Runs { seq, runs, shared });
        Some(())
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, Unreadable> {
        let copies = [bytes, &bytes[bytes.len() / 2..]];
        match copies.into_iter().find_map(verified) {
            Some((format @ 1..=FORMAT, mut body)) => {
                let (first, second) = bytes.split_at(bytes.len() / 2);
                let lineage = [first, second]
                    .into_iter()
                    .find_map(|copy| Lineage::decode(copy, body.len() + ENVELOPE_BYTES));
                Ok(Self {
                    lineage,
                    ..Self::decode_body(format, &mut body).ok_or(Unreadable::Damaged)?
                })
            }
            Some((format, _)) => Err(Unreadable::Newer(format)),
            None => Err(Unreadable::Damaged),
        }
    }

    fn decode_body(format: u32, body: &mut &[u8]) -> Option<Self> {
        let geometry =
            Geometry { page_bytes: size(body)?, page_records: size(body)?, hash_key: word(body)? };
        let mut manifest = Self::new(Some(geometry).filter(Geometry::is_valid)?);
        (manifest.number, manifest.seq, manifest.copies_from) =
            (word(body)?, word(body)?, word(body)?);
        let (flat_id, entries, seq) = (word(body)?, word(body)?, word(body)?);
        manifest.checkpoint =
            (flat_id != 0).then_some(Checkpoint::Flat { id: flat_id, entries, seq });
        manifest.epoch = size(body)? as u32;
        let (segments, shared_hashes) = (size(body)?, size(body)?);
        for _ in 0..segments {
            let (id, born_seq, newest_seq) = (word(body)?, word(body)?, word(body)?);
            let tally = Tally {
                puts: word(body)?,
                tombstones: word(body)?,
                padding: word(body)?,
                newest_seq,
            };
            let bytes = size(body)?;
            let (slot, replay_from) = (size(body)?, size(body)?);
            let indexed =
                Some(Indexed { slot, bytes: replay_from, live_records: 0, live_bytes: 0 });
            let indexed = indexed.filter(|indexed| indexed.slot != NOT_INDEXED as usize);
            let kind = *[Kind::Log, Kind::Staged, Kind::Moved]
                .get(usize::from(body.try_get_u8().ok()?))?;
            let open = body.try_get_u8().ok()? == 1;
            manifest
                .segments
                .insert(id, Listing { id, kind, open, bytes, born_seq, tally, indexed });
        }
        for _ in 0..shared_hashes {
            manifest.shared_hashes.insert(word(body)?);
        }
        if format > PLAIN_FORMAT {
            manifest.extensions = Extensions::decode(body)?;
        }
        if format > 1 {
            manifest.tables = Tables::decode(body)?;
        }
        if flat_id == 0 && !body.is_empty() {
            manifest.decode_runs(seq, body)?;
        }
        (body.is_empty() && manifest.is_possible()).then_some(manifest)
    }

    /// Bounds what the engine goes on to add up and count from.
    fn is_possible(&self) -> bool {
        let is_possible = |listing: &Listing| {
            let Tally { puts, tombstones, padding, newest_seq } = listing.tally;
            // A log that was recovered may end with a loose block.
            (listing.bytes.is_multiple_of(self.geometry.page_bytes)
                || self.extensions.features.has(Features::WIDE))
                && listing
                    .indexed
                    .is_none_or(|it| it.bytes <= listing.bytes && it.slot < Location::SLOTS)
                && (puts | tombstones | padding) >> 32 == 0
                && newest_seq >> SEQ_BITS == 0
        };
        let checkpoint_seq = self.checkpoint.as_ref().map_or(0, Checkpoint::seq);
        let runs = match &self.checkpoint {
            Some(Checkpoint::Runs { runs, .. }) => &runs[..],
            _ => &[],
        };
        (self.number | self.seq | checkpoint_seq) >> SEQ_BITS == 0
            && self.segments.values().all(is_possible)
            && runs.iter().all(|run| run.entries >> SEQ_BITS == 0 && run.slots <= Location::SLOTS)
    }

    /// Whether both copies in a manifest's file are intact.
    pub fn is_whole(bytes: &[u8]) -> bool {
        let (first, second) = bytes.split_at(bytes.len() / 2);
        first == second && verified(first).is_some()
    }
}

fn word(body: &mut &[u8]) -> Option<u64> {
    body.try_get_u64_le().ok()
}

fn size(body: &mut &[u8]) -> Option<usize> {
    body.try_get_u32_le().ok().map(|size| size as usize)
}

/// The format and body of the copy that starts `bytes`. Every format keeps this envelope.
fn verified(bytes: &[u8]) -> Option<(u32, &[u8])> {
    let mut header = bytes.strip_prefix(MAGIC)?;
    let (format, len) = (header.try_get_u32_le().ok()?, header.try_get_u32_le().ok()?);
    let (covered, checksum) = bytes.get(..len as usize)?.split_last_chunk()?;
    (crc32fast::hash(covered) == u32::from_le_bytes(*checksum))
        .then_some((format, covered.get(16..)?))
}
