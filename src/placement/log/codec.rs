//! The bytes of the query log. `docs/tuning.md` has the layout.

/// A logged query. Its records are numbered in the order in which the log first met them.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Query {
    /// The records of each group, in rising order.
    pub records: Vec<u32>,
    /// Where each group ends. Most queries are one group.
    pub ends: Vec<u32>,
    /// The queries that the sample stood for.
    pub weight: u32,
    /// The pages of these records that it also read for records that are not in the log.
    pub pinned_pages: u32,
}

impl Query {
    pub fn groups(&self) -> impl Iterator<Item = &[u32]> {
        let mut start = 0;
        self.ends.iter().map(move |&end| {
            &self.records[std::mem::replace(&mut start, end as usize)..end as usize]
        })
    }

    pub fn clear(&mut self) {
        self.records.clear();
        self.ends.clear();
    }

    /// Makes a group of the records that were added since the last one, if there are any.
    pub fn end_group(&mut self) {
        let start = self.ends.last().map_or(0, |&end| end as usize);
        if start < self.records.len() {
            self.records[start..].sort_unstable();
            self.ends.push(self.records.len() as u32);
        }
    }

    /// A group is its first record, and then the gaps, each as wide as the widest. That decodes
    /// without a branch, and a refinement decodes the log some hundreds of times.
    pub fn encode(&self, out: &mut Vec<u8>) {
        let is_plain = self.weight == 1 && self.pinned_pages == 0;
        put_varint(out, (self.ends.len() as u32) << 1 | u32::from(!is_plain));
        if !is_plain {
            put_varint(out, self.weight);
            put_varint(out, self.pinned_pages);
        }
        for group in self.groups() {
            let gaps = || group.windows(2).map(|pair| pair[1] - pair[0]);
            let width = u32::BITS - gaps().fold(0, |all, gap| all | gap).leading_zeros();
            put_varint(out, group.len() as u32 - 1);
            let (mut word, mut bits) = (u64::from(group[0] << WIDTH_BITS | width), u32::BITS);
            for gap in gaps() {
                while bits >= 8 {
                    out.push(word as u8);
                    (word, bits) = (word >> 8, bits - 8);
                }
                (word, bits) = (word | u64::from(gap) << bits, bits + width);
            }
            out.extend(&word.to_le_bytes()[..bits.div_ceil(8) as usize]);
        }
    }

    /// Takes one query from `bytes`, which must end in [`PADDING`] spare bytes. `None` if it is
    /// malformed, or has a record that is not below `limit`.
    #[inline]
    pub fn decode(&mut self, bytes: &mut &[u8], limit: u32) -> Option<()> {
        self.clear();
        let head = take_varint(bytes)?;
        (self.weight, self.pinned_pages) =
            if head & 1 == 0 { (1, 0) } else { (take_varint(bytes)?, take_varint(bytes)?) };
        for _ in 0..head >> 1 {
            let gaps = take_varint(bytes)? as usize;
            let (first, packed) = bytes.split_first_chunk()?;
            let first = u32::from_le_bytes(*first);
            let width = (first & ((1 << WIDTH_BITS) - 1)) as usize;
            let len = gaps.checked_mul(width)?.div_ceil(8);
            if packed.len() < len + PADDING || (width == 0 && gaps > 0) {
                return None;
            }
            let mut record = u64::from(first >> WIDTH_BITS);
            self.records.push(record as u32);
            self.records.extend((0..gaps).map(|gap| {
                let bit = gap * width;
                let word = packed[bit / 8..].first_chunk().map_or(0, |it| u64::from_le_bytes(*it));
                record += word >> (bit % 8) & ((1 << width) - 1);
                record as u32
            }));
            if record >= u64::from(limit) {
                return None;
            }
            self.ends.push(self.records.len() as u32);
            *bytes = &packed[len..];
        }
        Some(())
    }
}

/// Lets the last gap be read as a whole word.
pub const PADDING: usize = 8;
/// A group's first word holds the width of its gaps under its first record.
const WIDTH_BITS: u32 = 5;
pub const MAX_RECORDS: usize = 1 << (u32::BITS - WIDTH_BITS);

fn put_varint(out: &mut Vec<u8>, mut value: u32) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

#[inline]
fn take_varint(bytes: &mut &[u8]) -> Option<u32> {
    let mut value = 0;
    for shift in (0..u32::BITS).step_by(7) {
        let byte = *bytes.split_off_first()?;
        value |= u32::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some(value);
        }
    }
    None
}

/// What a frame holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// The hashes of the next records.
    Hashes = 1,
    Queries = 2,
    /// Nothing. The queries so far have been refined, and `items` refinements in a row did not pay.
    Refined = 3,
    /// Queries whose records have no numbers yet. Such frames have files of their own.
    Spooled = 4,
}

/// The start of a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub kind: Kind,
    pub payload_bytes: u32,
    /// The records that the log had before this frame. At zero, a frame of hashes starts a new log.
    pub records_before: u32,
    /// Hashes or queries.
    pub items: u32,
    /// The records of all its queries.
    pub pins: u32,
}

impl Header {
    pub const BYTES: usize = 24;
    const MAGIC: u32 = u32::from_le_bytes(*b"\0ql1");
    /// Far above what is written, and small enough to allocate for a header that is damaged.
    const MAX_PAYLOAD_BYTES: u32 = 4 << 20;

    pub fn frame_bytes(&self) -> usize {
        Self::BYTES + self.payload_bytes as usize
    }

    pub fn frame(&self, payload: &[u8]) -> Vec<u8> {
        let tag = Self::MAGIC | self.kind as u32;
        let words = [0, tag, self.payload_bytes, self.records_before, self.items, self.pins];
        let mut frame = [words.map(u32::to_le_bytes).as_flattened(), payload].concat();
        let checksum = crc32fast::hash(&frame[4..]);
        frame[..4].copy_from_slice(&checksum.to_le_bytes());
        frame
    }

    pub fn parse(bytes: &[u8; Self::BYTES]) -> Option<Self> {
        let word = |at: usize| u32::from_le_bytes(bytes.as_chunks().0[at]);
        let mut kinds = [Kind::Hashes, Kind::Queries, Kind::Refined, Kind::Spooled].into_iter();
        let kind = kinds.find(|&kind| word(1) == Self::MAGIC | kind as u32)?;
        let (payload_bytes, records_before, items, pins) = (word(2), word(3), word(4), word(5));
        let is_sound = match kind {
            Kind::Hashes => u64::from(payload_bytes) == 8 * u64::from(items),
            Kind::Queries | Kind::Spooled => items <= payload_bytes,
            Kind::Refined => payload_bytes == 0,
        };
        (is_sound && payload_bytes <= Self::MAX_PAYLOAD_BYTES).then_some(Self {
            kind,
            payload_bytes,
            records_before,
            items,
            pins,
        })
    }

    pub fn is_intact(frame: &[u8]) -> bool {
        (frame.split_first_chunk())
            .is_some_and(|(checksum, rest)| u32::from_le_bytes(*checksum) == crc32fast::hash(rest))
    }
}
