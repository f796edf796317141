//! The memory that reads arrive in, before they are verified and copied to the cache.

use crate::locks::Mutex;

/// Direct I/O needs its buffers, offsets and lengths aligned to this.
pub(super) const ALIGN: usize = 4096;
/// One thread needs to ask for this much at once to fill a device's queue.
const WIDE_WAVE_BYTES: usize = 1 << 20;
/// What a thread asks for when others have the wide buffers, and so are filling the queue too.
const NARROW_WAVE_BYTES: usize = 64 << 10;
/// Beyond the first, the wide buffers may take this share of the cache's budget.
const WIDE_SHARE: usize = 32;

pub(super) struct Scratch {
    pub bytes: Vec<u8>,
    /// How much to ask for at once.
    pub wave_bytes: usize,
}

#[derive(Default)]
struct Idle {
    /// The narrow ones first.
    scratches: Vec<Scratch>,
    wide_ones_made: usize,
}

pub(super) struct Scratches {
    idle: Mutex<Idle>,
    read_ahead: usize,
}

impl Scratches {
    /// A back end that reads further ahead has slow trips and no queue to fill, so every thread
    /// takes more in each.
    pub fn new(read_ahead: usize) -> Self {
        Self { idle: Mutex::default(), read_ahead: read_ahead.min(4) }
    }

    pub fn take(&self, cache_bytes: usize) -> Scratch {
        let mut idle = self.idle.lock();
        idle.scratches.pop().unwrap_or_else(|| {
            let is_wide = self.read_ahead > 1
                || idle.wide_ones_made <= cache_bytes / WIDE_SHARE / WIDE_WAVE_BYTES;
            idle.wide_ones_made += usize::from(is_wide);
            let wave_bytes =
                if is_wide { WIDE_WAVE_BYTES * self.read_ahead } else { NARROW_WAVE_BYTES };
            Scratch { bytes: Vec::new(), wave_bytes }
        })
    }

    pub fn give(&self, mut scratch: Scratch) {
        // One large record has made it grow.
        if scratch.bytes.len() > scratch.wave_bytes + ALIGN {
            scratch.bytes = Vec::new();
        }
        let idle = &mut self.idle.lock().scratches;
        idle.insert(idle.partition_point(|it| it.wave_bytes <= scratch.wave_bytes), scratch);
    }
}

pub(super) fn aligned(scratch: &mut Vec<u8>, len: usize) -> &mut [u8] {
    if scratch.len() < len + ALIGN {
        *scratch = vec![0; len + ALIGN];
    }
    let skip = scratch.as_ptr().addr().wrapping_neg() % ALIGN;
    &mut scratch[skip..skip + len]
}
