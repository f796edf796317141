//! The checkpoint's bytes: page-table entries in checksummed frames. `docs/format.md` has the layout.

use super::backend::Name;
use super::location::Location;
use super::manifest::Checkpoint;
use super::pager::Pager;
use crate::error::{Error, Result};

pub(crate) const ENTRY_BYTES: usize = 16;
const FRAME_ENTRIES: usize = 1 << 16;
const FRAME_BYTES: usize = FRAME_ENTRIES * ENTRY_BYTES;

pub(crate) struct Writer<'a> {
    pager: &'a Pager,
    id: u64,
    frame: Vec<u8>,
    offset: usize,
    entries: u64,
}

impl<'a> Writer<'a> {
    pub fn new(pager: &'a Pager, id: u64) -> Result<Self> {
        pager.call(Name::Checkpoint(id), |backend, name| backend.create(name))?;
        Ok(Self { pager, id, frame: Vec::new(), offset: 0, entries: 0 })
    }

    #[inline]
    pub fn push(&mut self, hash: u64, location: Location) -> Result<()> {
        self.frame.extend_from_slice([hash, location.0].map(u64::to_le_bytes).as_flattened());
        self.entries += 1;
        if self.frame.len() == FRAME_BYTES { self.end_frame() } else { Ok(()) }
    }

    fn end_frame(&mut self) -> Result<()> {
        let mut frame = std::mem::take(&mut self.frame);
        let checksum = self.pager.geometry.checksum(self.id, self.offset, &[&frame]);
        frame.extend_from_slice(&checksum.to_le_bytes());
        let offset = self.offset;
        self.offset += frame.len();
        self.pager.append(Name::Checkpoint(self.id), offset as u64, frame.into())
    }

    /// Makes the checkpoint durable.
    pub fn finish(mut self, seq: u64) -> Result<Checkpoint> {
        if !self.frame.is_empty() {
            self.end_frame()?;
        }
        self.pager.call(Name::Checkpoint(self.id), |backend, name| {
            backend.seal(name, self.offset as u64)
        })?;
        Ok(Checkpoint { id: self.id, entries: self.entries, seq })
    }
}

/// Hands each entry to `visit`, a frame at a time. `visit` returns false for an impossible one.
pub(crate) fn read(
    pager: &Pager,
    checkpoint: Checkpoint,
    mut visit: impl FnMut(u64, Location) -> bool,
) -> Result<()> {
    let name = Name::Checkpoint(checkpoint.id);
    let (mut left, mut offset, mut buffer) = (checkpoint.entries, 0, Vec::new());
    let mut ahead: &[u8] = &[];
    while left > 0 {
        if ahead.is_empty() {
            let entries = left.min((FRAME_ENTRIES * pager.backend.read_ahead()) as u64) as usize;
            let len = entries * ENTRY_BYTES + entries.div_ceil(FRAME_ENTRIES) * 4;
            ahead = pager.read_range(name, offset, len, &mut buffer)?;
        }
        let entries = left.min(FRAME_ENTRIES as u64);
        let len = entries as usize * ENTRY_BYTES + 4;
        let frame;
        (frame, ahead) = ahead.split_at(len.min(ahead.len()));
        let intact = frame.split_last_chunk().filter(|(body, stored)| {
            frame.len() == len
                && pager.geometry.checksum(checkpoint.id, offset, &[body])
                    == u32::from_le_bytes(**stored)
        });
        let accepted = intact.is_some_and(|(body, _)| {
            let entries = body.as_chunks::<8>().0.as_chunks::<2>().0;
            entries.iter().all(|[hash, at]| {
                visit(u64::from_le_bytes(*hash), Location(u64::from_le_bytes(*at)))
            })
        });
        if !accepted {
            return Err(Error::damaged(
                pager.backend.describe(name),
                format!("the frame at byte {offset} is wrong"),
            ));
        }
        (left, offset) = (left - entries, offset + len);
    }
    Ok(())
}
