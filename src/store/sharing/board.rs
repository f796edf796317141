//! The board: a small file in the store's folder that every sharing process maps into its memory.
//!
//! Nothing on it has to survive a crash of the machine. Locks on its bytes tell who is alive.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::storage::platform::{Directory, Words, open_to_map};
use crate::storage::{Bulletin, ReceiptWord};

pub(super) const BOARD: &str = ".shared";
/// The most threads, in all processes together, that can be committing at one moment.
pub(super) const RECEIPTS: usize = 4096;

/// Words that are seldom written, or that each reader reads, stay on the first cache line.
const BULLETIN: usize = 0;
const LOSSES: usize = 3;
const TERMS: usize = 4;
const TICKETS: usize = 8;
const COURTESY: usize = 16;
const TALLIES: usize = 24;
const PULSES: usize = 64;
/// Turns with different names may share a pulse. A stopped process then goes unnoticed while the other runs.
const PULSE_COUNT: u64 = 224;
const FIRST_RECEIPT: usize = 512;

/// The holder's counters that every process shows in its stats.
pub(super) const TALLY_COUNT: usize = 5;

/// How others can tell that whoever has a turn is still running.
pub(super) struct Pulse<'a> {
    pub beats: &'a AtomicU64,
    pub process_id: &'a AtomicU64,
}

#[derive(Clone)]
pub(super) struct Board(Arc<Words>);

impl Board {
    pub fn open(directory: &Directory) -> io::Result<Self> {
        Ok(Self(Arc::new(Words::map(open_to_map(directory, BOARD)?, FIRST_RECEIPT + RECEIPTS)?)))
    }

    pub fn bulletin(&self) -> Bulletin {
        Bulletin::new(self.0.clone(), BULLETIN)
    }

    /// How often a new holder has found fewer commits than the last one had acknowledged.
    pub fn losses(&self) -> &AtomicU64 {
        &self.0[LOSSES]
    }

    /// How many holders there have been.
    pub fn terms(&self) -> &AtomicU64 {
        &self.0[TERMS]
    }

    /// A number that nobody else gets.
    pub fn ticket(&self) -> u64 {
        self.0[TICKETS].fetch_add(1, Ordering::Relaxed)
    }

    /// For how many microseconds transactions should hold back for a starved one. Zero if there is none.
    pub fn courtesy(&self) -> &AtomicU64 {
        &self.0[COURTESY]
    }

    pub fn tallies(&self) -> &[AtomicU64] {
        &self.0[TALLIES..TALLIES + TALLY_COUNT]
    }

    /// Turn 0, the holder's, has a pulse of its own.
    pub fn pulse(&self, turn: u64) -> Pulse<'_> {
        let number = if turn == 0 { 0 } else { 1 + turn % (PULSE_COUNT - 1) };
        let at = PULSES + 2 * number as usize;
        Pulse { beats: &self.0[at], process_id: &self.0[at + 1] }
    }

    pub fn is_receipt_open(&self, number: usize) -> bool {
        ReceiptWord::is_open(&self.0[FIRST_RECEIPT + number])
    }

    pub fn receipt_word(&self, number: usize) -> ReceiptWord {
        ReceiptWord::new(self.0.clone(), FIRST_RECEIPT + number % RECEIPTS)
    }
}
