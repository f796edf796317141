//! Which page of a file of second copies has the copy of which record. `docs/tuning.md` has the layout.
//!
//! A record is named by its segment and offset. The bytes there never change, so a copy is good for
//! exactly as long as the page table points there, and nothing has to be invalidated.

use bytes::{Buf, BufMut};
use xxhash_rust::xxh3::xxh3_64_with_seed;

const MAGIC: &[u8; 8] = b"colocop1";
/// That of a file whose copies lie loose.
const LOOSE_MAGIC: &[u8; 8] = b"colocop2";
/// An entry is the low bits of an offset, above a page number of as many bits.
const LOW_BITS: u32 = 16;
pub(crate) const MAX_PAGES: usize = 1 << LOW_BITS;

/// The copies of one segment's records.
#[derive(Debug, PartialEq)]
pub(crate) struct Source {
    pub segment: u64,
    /// The segment's live records when the copies were made.
    pub live_records: u64,
    /// By the high bits of an offset: where its entries end.
    ends: Box<[u32]>,
    entries: Box<[u32]>,
}

impl Source {
    /// Takes each record's offset and the page of its copy, by rising offset.
    pub fn new(segment: u64, live_records: u64, copies: impl Iterator<Item = (u32, u16)>) -> Self {
        let (mut ends, mut entries) = (Vec::new(), Vec::with_capacity(copies.size_hint().0));
        for (offset, page) in copies {
            let high = (offset >> LOW_BITS) as usize;
            ends.resize(high + 1, entries.len() as u32);
            entries.push(offset << LOW_BITS | u32::from(page));
            ends[high] += 1;
        }
        Self { segment, live_records, ends: ends.into(), entries: entries.into() }
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    #[inline]
    fn page_of(&self, offset: u32) -> Option<u16> {
        let high = (offset >> LOW_BITS) as usize;
        let end = *self.ends.get(high)?;
        let start = high.checked_sub(1).map_or(0, |before| self.ends[before]);
        let entries = self.entries.get(start as usize..end as usize)?;
        let at = entries.binary_search_by_key(&(offset as u16), |entry| (entry >> LOW_BITS) as u16);
        at.ok().map(|at| entries[at] as u16)
    }
}

#[derive(Debug, PartialEq)]
pub(crate) struct CopyIndex {
    pub pages: u32,
    /// If the copies lie loose, each starts at a multiple of this. An entry then has that multiple for a page.
    pub stride: Option<u32>,
    /// By segment id.
    pub sources: Vec<Source>,
}

impl CopyIndex {
    #[inline]
    pub fn page_of(&self, segment: u64, offset: u32) -> Option<u16> {
        let at = self.sources.binary_search_by_key(&segment, |source| source.segment).ok()?;
        self.sources[at]
            .page_of(offset)
            .filter(|&page| self.stride.is_some() || u32::from(page) < self.pages)
    }

    pub fn memory_bytes(&self) -> usize {
        let bytes =
            |it: &Source| size_of::<Source>() + size_of_val(&*it.ends) + size_of_val(&*it.entries);
        self.sources.iter().map(bytes).sum()
    }

    /// `key` ties the bytes to one file of one store.
    pub fn encode(&self, key: u64) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(self.memory_bytes() + 32);
        bytes.put_slice(if self.stride.is_some() { LOOSE_MAGIC } else { MAGIC });
        self.stride.inspect(|&stride| bytes.put_u32_le(stride));
        bytes.put_u32_le(self.pages);
        for source in &self.sources {
            bytes.put_u64_le(source.segment);
            bytes.put_u64_le(source.live_records);
            for words in [&source.ends, &source.entries] {
                bytes.put_u32_le(words.len() as u32);
                words.iter().for_each(|&word| bytes.put_u32_le(word));
            }
        }
        bytes.put_u64_le(xxh3_64_with_seed(&bytes, key));
        bytes
    }

    /// `None` if the bytes are damaged, another file's or in a newer format.
    pub fn decode(bytes: &[u8], key: u64) -> Option<Self> {
        let (covered, checksum) = bytes.split_last_chunk()?;
        let (stride, mut body) = match covered.strip_prefix(LOOSE_MAGIC) {
            Some(mut body) => {
                (Some(body.try_get_u32_le().ok().filter(|it| it >> LOW_BITS == 0)?), body)
            }
            None => (None, covered.strip_prefix(MAGIC)?),
        };
        if xxh3_64_with_seed(covered, key) != u64::from_le_bytes(*checksum) {
            return None;
        }
        let words = |body: &mut &[u8]| {
            let len = (body.try_get_u32_le().ok()? as usize).checked_mul(4)?;
            Some(
                body.split_off(..len)?
                    .as_chunks()
                    .0
                    .iter()
                    .map(|it| u32::from_le_bytes(*it))
                    .collect(),
            )
        };
        let (pages, mut sources) = (body.try_get_u32_le().ok()?, Vec::new());
        while !body.is_empty() {
            let (segment, live_records) =
                (body.try_get_u64_le().ok()?, body.try_get_u64_le().ok()?);
            sources.push(Source {
                segment,
                live_records,
                ends: words(&mut body)?,
                entries: words(&mut body)?,
            });
        }
        (pages as usize <= MAX_PAGES).then_some(Self { pages, stride, sources })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const COPIES: [(u32, u16); 4] = [(0, 2), (130, 0), (0x3_0000, 1), (u32::MAX, 2)];

    #[test]
    fn only_the_copied_offsets_of_the_copied_segments_are_found() {
        let index = CopyIndex {
            pages: 3,
            stride: None,
            sources: vec![Source::new(7, 40, COPIES.into_iter())],
        };
        let index = CopyIndex::decode(&index.encode(1), 1).unwrap();
        for (offset, page) in COPIES {
            assert_eq!((index.page_of(7, offset), index.page_of(8, offset)), (Some(page), None));
        }
        assert!([1, 0x1_0000, 0x1_0082, 0x3_0082].iter().all(|&it| index.page_of(7, it).is_none()));
    }

    #[test]
    fn a_damaged_or_foreign_index_is_refused() {
        let sources = vec![Source::new(7, 40, COPIES.into_iter().take(3))];
        let bytes = CopyIndex { pages: 3, stride: Some(3100), sources }.encode(1);
        assert_eq!(CopyIndex::decode(&bytes, 2), None);
        for at in 0..bytes.len() {
            let mut flipped = bytes.clone();
            flipped[at] ^= 1;
            assert_eq!(CopyIndex::decode(&flipped, 1).or(CopyIndex::decode(&bytes[..at], 1)), None);
        }
    }
}
