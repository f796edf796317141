//! Where a record is, in eight bytes.

/// From the top: 19 bits of segment slot, 32 of byte offset, 10 of size class, 3 of flags.
/// Sorting locations puts each segment's records in their stored order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Location(pub u64);

/// A key's hash, and where its record is.
pub(crate) type Entry = (u64, Location);

const SIZE_SHIFT: u32 = 3;
const OFFSET_SHIFT: u32 = 13;
const SLOT_SHIFT: u32 = 45;
/// Sizes below this have a class of their own. Above it, each doubling has 16 classes.
const EXACT: u64 = 512;

impl Location {
    /// No record. A real one is never zero, because its size is not.
    pub const NONE: Self = Self(0);
    /// Several keys share the hash, and their locations are kept aside.
    pub const SHARED: Self = Self(1);
    pub const SLOTS: usize = 1 << (64 - SLOT_SHIFT);

    /// The record's page was packed from a plan, or rewrites records that were.
    pub const CLUSTERED: u64 = 1;
    /// The record has a block to itself, which starts where it does: it is loose, or larger than a page.
    pub const LARGE: u64 = 2;
    /// The record is a tombstone. Such a location never enters the page table.
    pub const TOMBSTONE: u64 = 4;

    #[inline]
    pub fn new(slot: usize, offset: usize, bytes: usize, flags: u64) -> Self {
        let class = match bytes as u64 {
            exact @ ..EXACT => exact,
            bytes => {
                let doublings = u64::from((bytes / EXACT).ilog2());
                EXACT + 16 * doublings + bytes.div_ceil(32 << doublings) - 16
            }
        };
        Self((offset as u64) << OFFSET_SHIFT | class << SIZE_SHIFT | flags).in_slot(slot)
    }

    #[inline]
    pub fn in_slot(self, slot: usize) -> Self {
        Self(self.0 & ((1 << SLOT_SHIFT) - 1) | (slot as u64) << SLOT_SHIFT)
    }

    /// What the page table should say once the record here has been applied.
    #[inline]
    pub fn unless_tombstone(self) -> Self {
        if self.has(Self::TOMBSTONE) { Self::NONE } else { self }
    }

    /// The size class and the flags: all but the slot and the offset.
    #[inline]
    pub fn shape(self) -> u64 {
        self.0 & ((1 << OFFSET_SHIFT) - 1)
    }

    #[inline]
    pub fn from_parts(slot: u64, offset: u64, shape: u64) -> Self {
        Self(slot << SLOT_SHIFT | offset << OFFSET_SHIFT | shape)
    }

    #[inline]
    pub fn is_record(self) -> bool {
        self.0 >> SIZE_SHIFT != 0
    }

    #[inline]
    pub fn slot(self) -> usize {
        (self.0 >> SLOT_SHIFT) as usize
    }

    #[inline]
    pub fn offset(self) -> usize {
        (self.0 >> OFFSET_SHIFT) as u32 as usize
    }

    /// The record's size on its page, rounded up by at most a sixteenth.
    #[inline]
    pub fn bytes(self) -> u64 {
        match (self.0 >> SIZE_SHIFT) & 0x3ff {
            exact @ ..EXACT => exact,
            class => (16 + class % 16) << (5 + (class - EXACT) / 16),
        }
    }

    /// The record's size if it is small, and at least 512 if not.
    #[inline]
    pub fn span_hint(self) -> usize {
        (self.0 >> SIZE_SHIFT) as usize & 0x3ff
    }

    #[inline]
    pub fn has(self, flag: u64) -> bool {
        self.0 & flag != 0
    }

    /// A number that two records share only if they are in one block.
    #[inline]
    pub fn block(self, page_shift: u32) -> u64 {
        if self.has(Self::LARGE) { 1 << 63 | self.page(0) } else { self.page(page_shift) }
    }

    /// A number for the record's first page. Adjacent pages have adjacent numbers.
    #[inline]
    pub fn page(self, page_shift: u32) -> u64 {
        self.0 >> (OFFSET_SHIFT + page_shift)
    }
}
