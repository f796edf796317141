//! What the processes that share a folder use to reach each other: mapped words, locks and sockets.

#[cfg_attr(target_os = "linux", path = "linux.rs")]
#[cfg_attr(not(target_os = "linux"), path = "elsewhere.rs")]
mod system;
#[cfg(target_os = "linux")]
mod uninherited;

use std::fs::File;
use std::io::{self, Write};
use std::ops::Deref;
use std::sync::atomic::AtomicU64;

use memmap2::{MmapOptions, MmapRaw};
pub(crate) use system::{CAN_SHARE, Listener, LockFile, Socket, open_to_map};

/// The start of a file, as words that every process which maps it can change.
pub(crate) struct Words(MmapRaw);

impl Words {
    /// `file` is open for reading and appending. It is lengthened with zeroes if it is too short. They are
    /// written out, since touching a hole on a full disk would kill the process.
    pub fn map(mut file: File, words: usize) -> io::Result<Self> {
        let bytes = words * size_of::<u64>();
        // Two processes may both append, which leaves the file longer than it need be and no more.
        let missing = (bytes as u64).saturating_sub(file.metadata()?.len());
        file.write_all(&vec![0; missing as usize])?;
        Ok(Self(MmapOptions::new().len(bytes).map_raw(&file)?))
    }
}

impl Deref for Words {
    type Target = [AtomicU64];

    #[inline]
    fn deref(&self) -> &[AtomicU64] {
        // SAFETY: the mapping is aligned to a page, lives as long as `self`, and is used only through atomics.
        unsafe {
            std::slice::from_raw_parts(self.0.as_ptr().cast(), self.0.len() / size_of::<u64>())
        }
    }
}
