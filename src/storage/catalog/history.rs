//! Keeping the histories of a store apart. A restore starts a new one, and so does any writer that opens
//! an old copy of the store.

use std::hash::{BuildHasher, RandomState};
use std::time::SystemTime;

use crate::error::{Error, Result};
use crate::storage::backend::{Medium, Name};
use crate::storage::format::lineage::{Ancestor, Lineage};
use crate::storage::format::manifest::Manifest;
use crate::storage::format::record::COMMIT;
use crate::storage::pager::{Pager, Scanner};

/// A writer gives out fewer ids than this between two manifests.
const MOST_UNPUBLISHED_IDS: u64 = 1 << 24;

/// It differs between a forked child and its parent too.
fn random() -> u64 {
    RandomState::new().hash_one((std::process::id(), SystemTime::now()))
}

/// The epoch of the writer that gave out an id.
pub(crate) fn epoch_of(id: u64) -> u32 {
    (id >> 32) as u32
}

impl Manifest {
    /// Makes it that of a new writer, which has found every commit up to `seq`, and whose epoch follows
    /// `last_epoch`. Returns the first id that the writer may give out.
    pub fn pass_to_new_writer(&mut self, last_epoch: u32) -> Result<u64> {
        let worn_out = || Error::Invalid("the store has had too many writers".into());
        self.epoch = last_epoch.checked_add(1).ok_or_else(worn_out)?;
        // A new store shares no files with another history, and its ids repeat from run to run.
        let first_id =
            u64::from(self.epoch) << 32 | if last_epoch == 0 { 0 } else { random() >> 33 };
        let mut lineage = self
            .lineage
            .take()
            .unwrap_or_else(|| Lineage { history: random(), ..Lineage::default() });
        lineage.add_ancestor(Ancestor {
            first_id: lineage.first_id,
            last_manifest: self.number,
            last_commit: self.seq,
        });
        self.lineage =
            Some(Lineage { first_id, next_id: first_id, disowns_others: false, ..lineage });
        Ok(first_id)
    }

    /// Like `pass_to_new_writer`, for a restore that is about to write its files.
    pub fn pass_to_restore(&mut self, last_epoch: u32) -> Result<u64> {
        let first_id = self.pass_to_new_writer(last_epoch)?;
        self.lineage.iter_mut().for_each(|lineage| lineage.disowns_others = true);
        Ok(first_id)
    }

    /// Makes it the start of a new history.
    pub fn leave_history(&mut self) {
        if let Some(lineage) = &mut self.lineage {
            (lineage.history, lineage.ancestors) = (random(), Vec::new());
        }
    }

    fn first_id(&self) -> u64 {
        self.lineage.as_ref().map_or(0, |lineage| lineage.first_id)
    }

    fn history(&self) -> Option<u64> {
        self.lineage.as_ref().map(|lineage| lineage.history)
    }

    /// Whether it is sure to go on from `earlier` and from all of that manifest's commits.
    pub fn continues(&self, earlier: &Self) -> bool {
        let is_earlier = |it: &Ancestor| {
            it.first_id == earlier.first_id()
                && it.last_manifest >= earlier.number
                && it.last_commit >= earlier.seq
        };
        let Some(writers_since) = self.epoch.checked_sub(earlier.epoch) else { return false };
        let ancestors = self.lineage.iter().flat_map(|lineage| lineage.ancestors.iter().rev());
        earlier.history().is_none_or(|history| self.history() == Some(history))
            && match writers_since.checked_sub(1) {
                None => self.first_id() == earlier.first_id() && self.number >= earlier.number,
                Some(skipped) => ancestors.skip(skipped as usize).take(1).any(is_earlier),
            }
    }

    /// Whether neither its writer nor an earlier one can have made the file with this id.
    fn predates(&self, id: u64) -> bool {
        let is_not_ours =
            |it: &Lineage| !(it.first_id..it.next_id + MOST_UNPUBLISHED_IDS).contains(&id);
        epoch_of(id) > self.epoch
            || epoch_of(id) == self.epoch && self.lineage.as_ref().is_some_and(is_not_ours)
    }

    fn disowns_others(&self) -> bool {
        self.lineage.as_ref().is_some_and(|lineage| lineage.disowns_others)
    }

    /// The segments among `names` that it does not list.
    fn unlisted<'a>(&'a self, names: &'a [Name]) -> impl Iterator<Item = u64> + 'a {
        let ids = names
            .iter()
            .filter_map(|name| if let Name::Segment(id) = name { Some(*id) } else { None });
        ids.filter(|id| !self.segments.contains_key(id) && !self.disowns_others())
    }

    /// The segments among `names` that were begun after it was published.
    pub fn later_segments(&self, names: &[Name]) -> Vec<u64> {
        let newest_listed = self.segments.keys().last().map_or(0, |id| id + 1);
        let next_id = self.lineage.as_ref().map_or(newest_listed, |lineage| lineage.next_id);
        self.unlisted(names)
            .filter(|&id| self.predates(id) || epoch_of(id) == self.epoch && id >= next_id)
            .collect()
    }

    /// Fails if one of the store's files, which have these `names`, is of another history. A writer would
    /// take it for a leftover, and delete it.
    pub fn expect_no_other_history(&self, pager: &Pager, names: &[Name]) -> Result<()> {
        // The manifests of a history that a restore has replaced stay for a while in a bucket, and may outlive
        // a crash in a folder. They are no younger than this history's first writer.
        let first_writer = self.lineage.as_ref().and_then(|lineage| lineage.ancestors.first());
        let first_epoch = first_writer.map_or(0, |writer| epoch_of(writer.first_id));
        let is_foreign = |other: &Self| {
            other.epoch > first_epoch
                && other.history().zip(self.history()).is_some_and(|(theirs, ours)| theirs != ours)
        };
        let is_rival = |name: &Name| {
            matches!(name, Name::Manifest(number) if *number < self.number)
                && pager.medium == Medium::Files
                && !self.disowns_others()
                && (pager.backend.read_whole(*name).ok())
                    .and_then(|bytes| Self::decode(&bytes).ok())
                    .is_some_and(|other| other.epoch > self.epoch || is_foreign(&other))
        };
        let stray = self.unlisted(names).find(|&id| self.predates(id)).map(Name::Segment);
        stray
            .or_else(|| names.iter().copied().find(is_rival))
            .map_or(Ok(()), |name| Err(self.mixed_with(pager, name)))
    }

    /// Fails if a segment that it does not list has a commit after `self.seq`. In a folder a log is listed
    /// before it is written to, so the manifest is then older than the segments.
    pub fn expect_no_later_commit(&self, pager: &Pager, names: &[Name]) -> Result<()> {
        let mut later = self
            .unlisted(names)
            .filter(|&id| pager.medium == Medium::Files && epoch_of(id) == self.epoch);
        later
            .find(|&id| self.misses_a_commit_of(pager, id))
            .map_or(Ok(()), |id| Err(self.mixed_with(pager, Name::Segment(id))))
    }

    /// Only the segment's first commit is looked at, since no manifest lists a part of a log but its start.
    fn misses_a_commit_of(&self, pager: &Pager, id: u64) -> bool {
        let mut scanner = Scanner::new(pager, id, 0, None);
        while let Ok(Some((_, Ok(block)))) = scanner.next() {
            if let Some(record) =
                block.records().find(|it| it.seq <= self.seq || it.flags & COMMIT != 0)
            {
                return record.seq > self.seq;
            }
        }
        false
    }

    fn mixed_with(&self, pager: &Pager, stray: Name) -> Error {
        let cause = format!(
            "it holds files of two histories: {stray} does not go with {}. That happens when a backup or an \
             old manifest is copied over a store. Nothing has been changed. To go back to a backup, run \
             `colocate restore BACKUP STORE`; to keep the newest data, `colocate check STORE --salvage NEW`",
            Name::Manifest(self.number)
        );
        Error::damaged(pager.backend.place(), cause)
    }
}
