//! The query log: what recent queries had to fetch, in about two bytes a read.
//!
//! It is bounded and disposable. New queries wait in a spool, and their records are numbered only when
//! a refinement needs them, so between refinements it takes next to no memory.

mod codec;
mod dictionary;
mod files;
mod frames;
mod groups;
mod spool;
#[cfg(test)]
mod tests;

use std::io;
use std::sync::Arc;

pub(super) use codec::{Kind, MAX_RECORDS, Query};
use dictionary::Dictionary;
pub use files::{LogFiles, MemoryFiles};
pub(super) use frames::{Frames, Writer};
use groups::GroupFinder;

pub(super) use spool::{Spool, Spooled};

/// The smallest dictionary, so that a young log does not rebuild it again and again.
const MIN_DICTIONARY: usize = 1 << 10;
/// Each opening adds a file. With more than this, the log is rewritten as one.
const MAX_FILES: usize = 16;

pub(super) struct QueryLog {
    writer: Writer,
    pub spool: Spool,
    /// It is there only while the spool's queries are being numbered.
    dictionary: Option<Dictionary>,
    groups: GroupFinder,
    query: Query,
}

/// What the log made of one query.
#[derive(Clone, Copy, Default)]
pub(super) struct Logged {
    pub pins: usize,
    /// The records for which the dictionary had no room.
    pub refused: usize,
}

impl QueryLog {
    /// Continues the log that the files hold, and deletes the files that are no part of it.
    pub fn open(files: Arc<dyn LogFiles>) -> io::Result<Self> {
        let mut numbers = files.list()?;
        numbers.sort_unstable();
        let (numbered, spooled) =
            numbers.split_at(numbers.partition_point(|&file| file < spool::SPOOL_FILE));
        let (mut frames, spool) = (Frames::new(files.clone()), Spool::open(&files, spooled)?);
        numbered.iter().try_for_each(|&file| frames.recover(file))?;
        let (kept, spooled) = (frames.file_numbers(), spool.earlier_files());
        let mut strays =
            numbers.iter().filter(|file| !kept.contains(file) && !spooled.contains(file));
        strays.try_for_each(|&it| files.remove(it))?;
        let writer = Writer::new(frames, kept.last().map_or(0, |&last| next_file(last)));
        let mut log = Self {
            writer,
            spool,
            dictionary: None,
            groups: GroupFinder::default(),
            query: Query::default(),
        };
        if kept.len() > MAX_FILES {
            log.keep_newest(log.pins())?;
        }
        Ok(log)
    }

    /// Whether the spool has so many files that it should be emptied.
    pub fn has_many_files(&self) -> bool {
        self.spool.earlier_files().len() > MAX_FILES
    }

    pub fn records(&self) -> usize {
        self.writer.records()
    }

    pub fn queries(&self) -> usize {
        self.writer.queries()
    }

    pub fn pins(&self) -> usize {
        self.writer.pins()
    }

    pub fn bytes(&self) -> usize {
        self.writer.frames.bytes
    }

    /// The queries that the last refinement covered, and how many refinements in a row had not paid.
    pub fn last_refinement(&self) -> (usize, u32) {
        let last = self.writer.frames.of_kind(Kind::Refined).next_back();
        last.map_or((0, 0), |frame| (frame.first_query, frame.header.items))
    }

    /// Numbers the records of one query and logs it. New ones are left out once the log has `most_records`.
    /// `pages_of` gives the pages of some records.
    pub fn push(
        &mut self,
        spooled: &Spooled,
        most_records: usize,
        pages_of: impl Fn(&[u64]) -> Vec<u64>,
    ) -> io::Result<Logged> {
        let mut dictionary = self.take_dictionary(spooled.hashes.len(), most_records)?;
        let (mut refused, mut taken) = (Vec::new(), Vec::new());
        self.query.clear();
        for &hash in &spooled.hashes {
            let number = match dictionary.get(hash) {
                Some(number) => number,
                None if self.records() < dictionary.capacity.min(most_records) => {
                    let number = self.writer.add_record(hash)?;
                    dictionary.insert(hash, number);
                    number
                }
                None => {
                    refused.push(hash);
                    continue;
                }
            };
            taken.push(hash);
            self.query.records.push(number);
        }
        self.dictionary = Some(dictionary);
        self.query.records.sort_unstable();
        self.query.records.dedup();
        let logged = Logged { pins: self.query.records.len(), refused: refused.len() };
        if logged.pins < 2 {
            return Ok(Logged { pins: 0, ..logged });
        }
        let mut refused_pages = Vec::new();
        if !refused.is_empty() {
            let mut logged_pages = pages_of(&taken);
            refused_pages = pages_of(&refused);
            logged_pages.sort_unstable();
            refused_pages.sort_unstable();
            refused_pages.dedup();
            refused_pages.retain(|page| logged_pages.binary_search(page).is_ok());
        }
        (self.query.weight, self.query.pinned_pages) = (spooled.weight, refused_pages.len() as u32);
        if spooled.may_be_a_union {
            self.groups.split(&mut self.query, self.writer.records());
        }
        self.query.end_group();
        self.writer.add_query(&self.query).map(|()| logged)
    }

    /// A dictionary with room for `more` records, if `most_records` allows them.
    fn take_dictionary(&mut self, more: usize, most_records: usize) -> io::Result<Dictionary> {
        let wanted = (self.records() + more).min(most_records).max(self.records());
        if let Some(dictionary) = self.dictionary.take().filter(|it| it.capacity >= wanted) {
            return Ok(dictionary);
        }
        let capacity = (wanted + wanted / 4).max(MIN_DICTIONARY).min(most_records).max(wanted);
        let mut dictionary = Dictionary::new(capacity);
        self.writer.flush_hashes()?;
        let frames = &self.writer.frames;
        for frame in frames.of_kind(Kind::Hashes) {
            frames.read_hashes(frame, |number, hash| dictionary.insert(hash, number))?;
        }
        Ok(dictionary)
    }

    /// Frees what the next `push` can rebuild.
    pub fn release_memory(&mut self) {
        (self.dictionary, self.groups) = (None, GroupFinder::default());
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.spool.flush().and_then(|()| self.writer.flush())
    }

    /// All that has been logged so far.
    pub fn snapshot(&mut self) -> io::Result<Frames> {
        self.writer.flush().map(|()| self.writer.frames.clone())
    }

    /// A file for a refinement's own use. It has no hashes, so opening never takes it for a log.
    pub fn scratch_file(&self) -> u64 {
        self.writer.file() + 1
    }

    pub fn mark_refined(&mut self, failures: u32) -> io::Result<()> {
        self.writer.mark_refined(failures)
    }

    /// Rewrites the log with the newest queries that have at most `pins` together, and without the
    /// records that only older ones read. No snapshot may be in use.
    pub fn keep_newest(&mut self, pins: usize) -> io::Result<()> {
        self.release_memory();
        let old = self.snapshot()?;
        let mut room = pins;
        let newest = old.of_kind(Kind::Queries).rev();
        let kept: Vec<_> = newest
            .map_while(|frame| {
                room.checked_sub(frame.header.pins as usize).map(|it| (room = it, frame).1)
            })
            .collect();
        let mut numbers = vec![u32::MAX; old.records];
        for frame in &kept {
            old.read_queries(frame, |_, query| {
                query.records.iter().for_each(|&record| numbers[record as usize] = 0);
            })?;
        }
        let mut writer =
            Writer::new(Frames::new(old.files().clone()), next_file(self.writer.file()));
        let mut outcome = Ok(());
        for frame in old.of_kind(Kind::Hashes) {
            old.read_hashes(frame, |record, hash| {
                if numbers[record as usize] == 0 && outcome.is_ok() {
                    outcome = writer.add_record(hash).map(|it| numbers[record as usize] = it);
                }
            })?;
        }
        for frame in kept.iter().rev() {
            old.read_queries(frame, |_, query| {
                self.query.clone_from(query);
                self.query
                    .records
                    .iter_mut()
                    .for_each(|record| *record = numbers[*record as usize]);
                if outcome.is_ok() {
                    outcome = writer.add_query(&self.query);
                }
            })?;
        }
        outcome.and_then(|()| writer.flush())?;
        self.writer = writer;
        old.file_numbers().into_iter().try_for_each(|file| old.files().remove(file))
    }

    pub fn memory_bytes(&self) -> usize {
        self.writer.memory_bytes()
            + self.spool.memory_bytes()
            + self.groups.memory_bytes()
            + self.dictionary.as_ref().map_or(0, Dictionary::memory_bytes)
    }
}

/// Leaves a number free for the scratch file.
fn next_file(file: u64) -> u64 {
    file.wrapping_add(2)
}
