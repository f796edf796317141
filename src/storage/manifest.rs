//! The manifest: the one file that says what a store consists of. `docs/format.md` has the layout.

use std::collections::{BTreeMap, BTreeSet};
use std::io::ErrorKind;

use bytes::{Buf, BufMut};

use super::backend::{Backend, Name};
use super::page::Geometry;
use super::segment::{Kind, Tally};
use crate::error::{Error, Result};

const MAGIC: &[u8; 8] = b"colocate";
const FORMAT: u32 = 1;
const SEQ_BITS: u32 = 48;
const NOT_INDEXED: u32 = u32::MAX;

/// What the checkpoint knows of a segment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Indexed {
    /// The slot that the checkpoint's locations use for it.
    pub slot: usize,
    /// Replay starts here.
    pub bytes: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Listing {
    pub id: u64,
    pub kind: Kind,
    /// Still being written. Only in an open log can anything past `bytes` count.
    pub open: bool,
    /// The durable length.
    pub bytes: usize,
    /// No key that was deleted at or before this commit has an older copy here.
    pub born_seq: u64,
    pub tally: Tally,
    pub indexed: Option<Indexed>,
}

impl Listing {
    pub fn is_open_log(&self) -> bool {
        self.open && self.kind == Kind::Log
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Checkpoint {
    pub id: u64,
    pub entries: u64,
    /// It reflects every commit up to this one, and perhaps parts of later ones.
    pub seq: u64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Manifest {
    pub number: u64,
    pub geometry: Geometry,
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
            epoch: 0,
            seq: 0,
            copies_from: 0,
            checkpoint: None,
            segments,
            shared_hashes,
        }
    }

    /// Whether the store needs this file.
    pub fn names(&self, name: Name) -> bool {
        match name {
            Name::Segment(id) => self.segments.contains_key(&id),
            Name::Checkpoint(id) => self.checkpoint.is_some_and(|checkpoint| checkpoint.id == id),
            Name::Manifest(number) => number >= self.number,
            Name::Draft(_) => false,
        }
    }

    /// The number of the newest manifest among `names`.
    pub fn newest(names: &[Name]) -> Option<u64> {
        names
            .iter()
            .filter_map(|name| if let Name::Manifest(number) = name { Some(*number) } else { None })
            .max()
    }

    /// Reads the newest manifest. `None` means that no store has been created here.
    pub fn load(backend: &dyn Backend) -> Result<Option<Self>> {
        // A live writer may replace the manifest between the listing and the read, or during the listing.
        let mut tries = 0;
        loop {
            tries += 1;
            let names =
                backend.list_manifests().map_err(|cause| Error::io(backend.place(), cause))?;
            let Some(number) = Self::newest(&names) else {
                match names
                    .iter()
                    .any(|name| matches!(name, Name::Segment(_) | Name::Checkpoint(_)))
                {
                    false => return Ok(None),
                    true if tries < 3 => continue,
                    true => return Err(Error::damaged(backend.place(), "its manifest is missing")),
                }
            };
            let file = backend.describe(Name::Manifest(number));
            return match backend
                .read_whole(Name::Manifest(number))
                .map(|bytes| Self::decode(&bytes))
            {
                Ok(Ok(manifest)) if manifest.number == number => Ok(Some(manifest)),
                Ok(Err(Unreadable::Newer(format))) => Err(Error::Unsupported(format!(
                    "{file} is in format {format}, and this release reads up to format {FORMAT}"
                ))),
                Ok(_) => Err(Error::damaged(file, "neither of its two copies is intact")),
                Err(cause) if cause.kind() == ErrorKind::NotFound && tries < 100 => continue,
                Err(cause) => Err(Error::io(file, cause)),
            };
        }
    }

    /// Two equal copies, so that damage to one loses nothing.
    pub fn encode(&self) -> Vec<u8> {
        let mut out = MAGIC.to_vec();
        out.put_u32_le(FORMAT);
        out.put_u32_le(0);
        out.put_u32_le(self.geometry.page_bytes as u32);
        out.put_u32_le(self.geometry.page_records as u32);
        let checkpoint = self.checkpoint.map_or([0; 3], |it| [it.id, it.entries, it.seq]);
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
        let len = out.len() as u32 + 4;
        out[12..16].copy_from_slice(&len.to_le_bytes());
        out.put_u32_le(crc32fast::hash(&out));
        out.repeat(2)
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, Unreadable> {
        let copies = [bytes, &bytes[bytes.len() / 2..]];
        match copies.into_iter().find_map(verified) {
            Some((FORMAT, mut body)) => Self::decode_body(&mut body).ok_or(Unreadable::Damaged),
            Some((format, _)) => Err(Unreadable::Newer(format)),
            None => Err(Unreadable::Damaged),
        }
    }

    fn decode_body(body: &mut &[u8]) -> Option<Self> {
        let word = |body: &mut &[u8]| body.try_get_u64_le().ok();
        let size = |body: &mut &[u8]| body.try_get_u32_le().ok().map(|size| size as usize);
        let geometry =
            Geometry { page_bytes: size(body)?, page_records: size(body)?, hash_key: word(body)? };
        let mut manifest = Self::new(Some(geometry).filter(Geometry::is_valid)?);
        (manifest.number, manifest.seq, manifest.copies_from) =
            (word(body)?, word(body)?, word(body)?);
        let checkpoint = Checkpoint { id: word(body)?, entries: word(body)?, seq: word(body)? };
        manifest.checkpoint = Some(checkpoint).filter(|checkpoint| checkpoint.id != 0);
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
            let indexed = Some(Indexed { slot: size(body)?, bytes: size(body)? });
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
        (body.is_empty() && manifest.is_possible()).then_some(manifest)
    }

    /// Bounds what the engine goes on to add up and count from.
    fn is_possible(&self) -> bool {
        let is_possible = |listing: &Listing| {
            let Tally { puts, tombstones, padding, newest_seq } = listing.tally;
            listing.bytes.is_multiple_of(self.geometry.page_bytes)
                && listing.indexed.is_none_or(|indexed| indexed.bytes <= listing.bytes)
                && (puts | tombstones | padding) >> 32 == 0
                && newest_seq >> SEQ_BITS == 0
        };
        let checkpoint_seq = self.checkpoint.map_or(0, |checkpoint| checkpoint.seq);
        (self.number | self.seq | checkpoint_seq) >> SEQ_BITS == 0
            && self.segments.values().all(is_possible)
    }

    /// Whether both copies in a manifest's file are intact.
    pub fn is_whole(bytes: &[u8]) -> bool {
        let (first, second) = bytes.split_at(bytes.len() / 2);
        first == second && verified(first).is_some()
    }
}

/// The format and body of the copy that starts `bytes`. Every format keeps this envelope.
fn verified(bytes: &[u8]) -> Option<(u32, &[u8])> {
    let mut header = bytes.strip_prefix(MAGIC)?;
    let (format, len) = (header.try_get_u32_le().ok()?, header.try_get_u32_le().ok()?);
    let (covered, checksum) = bytes.get(..len as usize)?.split_last_chunk()?;
    (crc32fast::hash(covered) == u32::from_le_bytes(*checksum))
        .then_some((format, covered.get(16..)?))
}
