//! What the engines of a shared store tell each other through memory that their processes have in common.
//!
//! Each process reads through a follower. One process, the holder, also has the only writer.

mod bulletin;
mod receipt;

use std::cell::RefCell;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

pub(crate) use bulletin::{Bulletin, Position};
pub(crate) use receipt::{Fate, Receipt, ReceiptWord};

use crate::error::{Error, Result};
use crate::locks::Mutex;

thread_local! {
    /// The receipt of the commit that this thread is making for another process.
    static RECEIPT: RefCell<Option<Receipt>> = const { RefCell::new(None) };
}

/// See [`Peers::note_on`].
pub(crate) struct Noting(());

impl Drop for Noting {
    fn drop(&mut self) {
        RECEIPT.set(None);
    }
}

/// It does nothing in a store that is not shared.
#[derive(Default)]
pub(crate) struct Peers {
    /// In a follower, where the writer says how far it has come.
    bulletin: OnceLock<Bulletin>,
    /// The bulletin's edition when the follower last caught up with it.
    edition_seen: AtomicU64,
    has_had_receipts: AtomicBool,
    /// The last commit that was announced on a receipt.
    announced: Mutex<Option<(u64, Receipt)>>,
}

/// For a follower.
impl Peers {
    pub fn follow(&self, bulletin: Bulletin) {
        self.edition_seen.store(bulletin.edition().wrapping_sub(1), Ordering::SeqCst);
        let _ = self.bulletin.set(bulletin);
    }

    #[inline]
    pub fn bulletin(&self) -> Option<&Bulletin> {
        self.bulletin.get()
    }

    /// The bulletin's edition, if the follower has yet to catch up with it.
    #[inline]
    pub fn unseen(&self, bulletin: &Bulletin) -> Option<u64> {
        Some(bulletin.edition()).filter(|&it| it != self.edition_seen.load(Ordering::Acquire))
    }

    pub fn note_seen(&self, edition: u64) {
        self.edition_seen.store(edition, Ordering::Release);
    }

    /// The last commit to take from an open log. A later one has not been acknowledged, and may be waiting
    /// for its sync.
    pub fn horizon(&self) -> u64 {
        self.bulletin().map_or(u64::MAX, |bulletin| bulletin.position().commit)
    }
}

/// For a writer.
impl Peers {
    /// Has the commit that this thread makes while the result lives noted on `receipt`.
    #[inline]
    pub fn note_on(&self, receipt: Option<Receipt>) -> Option<Noting> {
        RECEIPT.set(Some(receipt?));
        self.has_had_receipts.store(true, Ordering::Relaxed);
        Some(Noting(()))
    }

    /// Comes before any byte of commit `seq` can reach a file, while other commits are kept out. It fails if
    /// the commit's sender has given up on it.
    #[inline]
    pub fn announce(&self, seq: u64, replaces_any: impl FnOnce() -> bool) -> Result<()> {
        match self.has_had_receipts.load(Ordering::Relaxed) {
            true => self.announce_on_receipt(seq, replaces_any()),
            false => Ok(()),
        }
    }

    #[inline(never)]
    fn announce_on_receipt(&self, seq: u64, replaces_any: bool) -> Result<()> {
        let mut announced = self.announced.lock();
        // A commit that failed has left its number to this one.
        if let Some((_, failed)) = announced.take().filter(|earlier| earlier.0 == seq) {
            failed.retract(seq);
        }
        let Some(receipt) = RECEIPT.with_borrow(Clone::clone) else { return Ok(()) };
        if !receipt.announce(seq, replaces_any) {
            return Err(Error::Invalid("the commit's sender has withdrawn it".into()));
        }
        *announced = Some((seq, receipt));
        Ok(())
    }
}
