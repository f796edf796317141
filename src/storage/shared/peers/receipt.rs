//! How a process learns whether the commit that it sent took effect, even if the writer died before answering.
//!
//! The sender *opens* a word of shared memory with a ticket. Just before the commit can reach a file, the
//! writer *announces* its number there. If the writer dies, the next one compares that number with the last
//! commit that it has recovered, and *settles* the word. Nothing need be stored: what wipes the memory also
//! ends every process that was waiting for an answer.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use crate::storage::platform::Words;

/// The top two bits are the state. Below them is a ticket, or `REPLACED` and a commit's number.
const STATE: u64 = 3 << 62;
const VOID: u64 = 0;
const OPEN: u64 = 1 << 62;
const ANNOUNCED: u64 = 2 << 62;
const DONE: u64 = 3 << 62;
/// The commit overwrote or deleted a record.
const REPLACED: u64 = 1 << 61;
const NUMBER: u64 = REPLACED - 1;

/// What has become of a commit that was sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fate {
    /// It has not taken effect, and now never will.
    Void,
    /// The writer is making it, or died while it was.
    Undecided,
    Done {
        replaced_any: bool,
    },
}

/// The word on which one thread's commits are noted, one at a time.
#[derive(Clone)]
pub(crate) struct ReceiptWord {
    words: Arc<Words>,
    at: usize,
}

impl ReceiptWord {
    pub fn new(words: Arc<Words>, at: usize) -> Self {
        Self { words, at }
    }

    fn word(&self) -> &AtomicU64 {
        &self.words[self.at]
    }

    /// For the sender, before it sends a commit. No two commits have one ticket.
    pub fn open(&self, ticket: u64) {
        self.word().store(OPEN | ticket & NUMBER, SeqCst);
    }

    pub fn is_open(word: &AtomicU64) -> bool {
        word.load(SeqCst) & STATE == OPEN
    }

    /// Keeps the commit from being made, unless that has begun.
    pub fn withdraw(&self) -> Fate {
        match self.word().fetch_update(SeqCst, SeqCst, |it| (it & STATE == OPEN).then_some(VOID)) {
            Err(it) if it & STATE == ANNOUNCED => Fate::Undecided,
            Err(it) if it & STATE == DONE => Fate::Done { replaced_any: it & REPLACED != 0 },
            _ => Fate::Void,
        }
    }

    /// For a new writer, before it commits anything. The store has every commit up to `recovered`.
    pub fn settle(&self, recovered: u64) {
        let _ = self.word().fetch_update(SeqCst, SeqCst, |it| {
            let settled = if it & NUMBER <= recovered { DONE | it & REPLACED } else { VOID };
            (it & STATE == ANNOUNCED).then_some(settled)
        });
    }

    /// For the writer, which has been sent a commit with this ticket.
    pub fn receipt(self, ticket: u64) -> Receipt {
        Receipt { word: self, open: OPEN | ticket & NUMBER, announced: Arc::default() }
    }
}

/// The writer's hold on a word, for one commit. It changes the word only while that is still this commit's.
#[derive(Clone)]
pub(crate) struct Receipt {
    word: ReceiptWord,
    open: u64,
    announced: Arc<AtomicU64>,
}

impl Receipt {
    fn change(&self, from: u64, to: u64) -> bool {
        self.word.word().compare_exchange(from, to, SeqCst, SeqCst).is_ok()
    }

    /// Returns false if the sender has withdrawn the commit.
    pub(super) fn announce(&self, seq: u64, replaces_any: bool) -> bool {
        let announced = ANNOUNCED | if replaces_any { REPLACED } else { 0 } | seq;
        self.announced.store(announced, SeqCst);
        self.change(self.open, announced)
    }

    /// The commit was not made as number `seq` after all.
    pub(super) fn retract(&self, seq: u64) {
        let announced = self.announced.load(SeqCst);
        if announced & NUMBER == seq {
            self.change(announced, self.open);
        }
    }

    /// The commit is in the files.
    pub fn confirm(&self) {
        let announced = self.announced.load(SeqCst);
        if announced & STATE == ANNOUNCED {
            self.change(announced, DONE | announced & REPLACED);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn word() -> ReceiptWord {
        ReceiptWord::new(Arc::new(Words::map(tempfile::tempfile().unwrap(), 1).unwrap()), 0)
    }

    #[test]
    fn the_next_writer_decides_by_what_it_has_recovered() {
        for (recovered, fate) in [(6, Fate::Void), (7, Fate::Done { replaced_any: true })] {
            let word = word();
            word.open(1);
            assert!(word.clone().receipt(1).announce(7, true));
            assert_eq!(word.withdraw(), Fate::Undecided);
            word.settle(recovered);
            assert_eq!(word.withdraw(), fate);
        }
    }

    #[test]
    fn a_commit_that_was_withdrawn_or_sent_again_cannot_be_made() {
        let word = word();
        word.open(1);
        assert_eq!(word.withdraw(), Fate::Void);
        assert!(!word.clone().receipt(1).announce(7, false));
        word.open(2);
        assert!(!word.clone().receipt(1).announce(7, false));
        assert!(word.clone().receipt(2).announce(7, false));
    }

    #[test]
    fn a_failed_commit_is_not_taken_for_the_one_that_got_its_number() {
        let (word, peers) = (word(), super::super::Peers::default());
        word.open(1);
        let noting = peers.note_on(Some(word.clone().receipt(1)));
        peers.announce(7, || false).unwrap();
        drop(noting);
        peers.announce(7, || false).unwrap();
        word.settle(7);
        assert_eq!(word.withdraw(), Fate::Void);
    }
}
