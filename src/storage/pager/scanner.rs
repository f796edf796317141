//! Reads a segment's blocks in order, past the cache.

use super::Pager;
use crate::error::Result;
use crate::storage::backend::Name;
use crate::storage::format::loose;
use crate::storage::format::page::{Block, Fault};
use crate::storage::format::record::FLAGS_AT;

/// The first read of a scan that ends with its file. A follower's usually finds a page or two.
const FIRST_OPEN_WINDOW: usize = 16 << 10;

pub(crate) struct Scanner<'a> {
    pager: &'a Pager,
    id: u64,
    /// Where the next block starts.
    pub offset: usize,
    /// The length that the manifest promises. Without one, the scan ends with the file.
    end: Option<usize>,
    scratch: Vec<u8>,
    /// Which bytes of `scratch` hold the window, and the segment offset of its first.
    window: std::ops::Range<usize>,
    base: usize,
    exhausted: bool,
}

impl<'a> Scanner<'a> {
    pub fn new(pager: &'a Pager, id: u64, offset: usize, end: Option<usize>) -> Self {
        Self {
            pager,
            id,
            offset,
            end,
            scratch: Vec::new(),
            window: 0..0,
            base: offset,
            exhausted: false,
        }
    }

    /// The next block and its offset. After a fault the scan goes on at the next page, or at an intact
    /// loose block before that.
    pub fn next(&mut self) -> Result<Option<(usize, Result<Block<'_>, Fault>)>> {
        let (geometry, offset) = (self.pager.geometry, self.offset);
        if self.end.is_some_and(|end| offset >= end) {
            return Ok(None);
        }
        self.fill(geometry.page_bytes)?;
        if self.rest().is_empty() {
            // All that is missing is one fault.
            let promised = self.end.replace(offset).is_some();
            return Ok(promised.then_some((offset, Err(Fault::CutShort))));
        }
        self.fill(geometry.claimed_bytes(self.rest()))?;
        match geometry.verify(self.rest(), self.id, offset).map(|block| block.0.len()) {
            Ok(len) => {
                self.offset += len;
                let start = self.window.start + offset - self.base;
                Ok(Some((offset, Ok(Block(&self.scratch[start..start + len])))))
            }
            Err(fault) => {
                self.offset += self.bytes_to_skip()?;
                Ok(Some((offset, Err(fault))))
            }
        }
    }

    /// How far it is from a bad block to the next place where a good one may start.
    #[cold]
    fn bytes_to_skip(&mut self) -> Result<usize> {
        let geometry = self.pager.geometry;
        let to_next_page = geometry.page_end(self.offset + 1) - self.offset;
        self.fill(to_next_page + loose::MAX_RECORD_BYTES + loose::TRAILER_BYTES)?;
        let is_block = |&skipped: &usize| {
            let (bytes, offset) =
                (self.rest().get(skipped..).unwrap_or_default(), self.offset + skipped);
            loose::may_be_at(bytes, offset)
                && geometry.verify_records(bytes, self.id, offset).is_ok()
        };
        // The end of an open log is often zeroes, which its followers meet at every poll.
        let is_blank =
            self.rest().iter().take(to_next_page + FLAGS_AT).fold(0, |any, byte| any | byte) == 0;
        Ok((1..if is_blank { 0 } else { to_next_page }).find(is_block).unwrap_or(to_next_page))
    }

    /// Like `next`, where any fault is damage.
    pub fn next_intact(&mut self) -> Result<Option<(usize, Block<'_>)>> {
        let (pager, name) = (self.pager, Name::Segment(self.id));
        let Some((offset, block)) = self.next()? else { return Ok(None) };
        Ok(Some((offset, block.map_err(|fault| pager.fault(name, offset, fault))?)))
    }

    fn rest(&self) -> &[u8] {
        self.scratch[self.window.clone()].get(self.offset - self.base..).unwrap_or_default()
    }

    fn fill(&mut self, needed: usize) -> Result<()> {
        if self.exhausted || self.rest().len() >= needed {
            return Ok(());
        }
        let left = self.end.map_or(usize::MAX, |end| end - self.offset);
        // Growing by steps to the size that a block claims keeps a false claim from costing memory.
        let mut len = match self.pager.backend.read_ahead() {
            1 if self.end.is_none() => self
                .pager
                .portions
                .transfer_bytes()
                .min(FIRST_OPEN_WINDOW.max(4 * self.window.len()))
                .max(self.pager.geometry.page_bytes),
            1 => self.pager.portions.transfer_bytes(),
            mebibytes => mebibytes << 20,
        }
        .min(left);
        loop {
            let bytes = self.pager.read_range(
                Name::Segment(self.id),
                self.offset,
                len,
                &mut self.scratch,
            )?;
            let (address, filled) = (bytes.as_ptr().addr(), bytes.len());
            let start = address - self.scratch.as_ptr().addr();
            (self.window, self.base) = (start..start + filled, self.offset);
            self.exhausted = filled < len || len == left;
            if self.exhausted || filled >= needed {
                return Ok(());
            }
            len = (len * 4).min(needed).min(left);
        }
    }
}
