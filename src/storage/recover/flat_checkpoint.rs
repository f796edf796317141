//! Reading format 1's checkpoint: unsorted page-table entries in checksummed frames.

use crate::error::{Error, Result};
use crate::storage::backend::Name;
use crate::storage::format::location::Location;
use crate::storage::pager::Pager;

const ENTRY_BYTES: usize = 16;
const FRAME_ENTRIES: usize = 1 << 16;

/// Hands each entry to `visit`, a frame at a time. `visit` returns false for an impossible one.
pub(crate) fn read(
    pager: &Pager,
    (id, entries): (u64, u64),
    mut visit: impl FnMut(u64, Location) -> bool,
) -> Result<()> {
    let name = Name::Checkpoint(id);
    let (mut left, mut offset, mut buffer) = (entries, 0, Vec::new());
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
                && pager.geometry.checksum(id, offset, &[body]) == u32::from_le_bytes(**stored)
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
