//! How far a shared store's writer has come, where one load from memory tells a reader that nothing is new.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::storage::platform::Words;

/// A commit that is in the files, and a manifest that names all the files up to it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Position {
    pub commit: u64,
    pub manifest: u64,
}

#[derive(Clone)]
pub(crate) struct Bulletin {
    words: Arc<Words>,
    first_word: usize,
}

impl Bulletin {
    const EDITION: usize = 0;
    const COMMIT: usize = 1;
    const MANIFEST: usize = 2;

    /// It takes three words.
    pub fn new(words: Arc<Words>, first_word: usize) -> Self {
        Self { words, first_word }
    }

    #[inline]
    fn word(&self, at: usize) -> &AtomicU64 {
        &self.words[self.first_word + at]
    }

    /// It changes after each change of the position.
    #[inline]
    pub fn edition(&self) -> u64 {
        self.word(Self::EDITION).load(Ordering::SeqCst)
    }

    /// It is at least as new as an edition that was read before.
    pub fn position(&self) -> Position {
        let [commit, manifest] =
            [Self::COMMIT, Self::MANIFEST].map(|at| self.word(at).load(Ordering::SeqCst));
        Position { commit, manifest }
    }

    /// Callers take turns.
    pub fn publish(&self, position: Position) {
        self.word(Self::MANIFEST).store(position.manifest, Ordering::SeqCst);
        self.word(Self::COMMIT).store(position.commit, Ordering::SeqCst);
        self.word(Self::EDITION).fetch_add(1, Ordering::SeqCst);
    }
}
