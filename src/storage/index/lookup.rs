//! Lookups through all layers of the page table: of many hashes, without I/O, and exact ones.

use super::View;
use crate::error::Result;
use crate::storage::format::location::Location;
use crate::storage::pager::IoCost;

impl View {
    #[inline]
    pub fn prefetch(&self, hash: u64) {
        if !self.recent.is_blank() {
            self.recent.map().prefetch(hash);
        }
        if self.recent.is_layered() {
            self.compact.prefetch(hash);
        }
    }

    /// Like `get`, or `None` if that would take a read.
    #[inline]
    pub fn peek(&self, hash: u64) -> Option<Location> {
        let compact = || Some(self.unless_retired(self.compact.loaded_candidate(hash)?));
        self.exact(hash).or_else(compact)
    }

    /// What `get` would say of each hash.
    pub fn get_all(&self, hashes: &[u64]) -> Result<Vec<Location>> {
        let mut found = vec![Location::NONE; hashes.len()];
        self.get_many(hashes, &mut (0..hashes.len() as u32).collect(), &mut found, &mut {
            IoCost::NONE
        })?;
        Ok(found)
    }

    /// Sets `found[i]` as `get` would, for each `i` in `wanted`, which it may reorder. Returns for how many
    /// it had to look into the runs, at `cost`.
    #[inline]
    pub fn get_many(
        &self,
        hashes: &[u64],
        wanted: &mut Vec<u32>,
        found: &mut [Location],
        cost: &mut IoCost,
    ) -> Result<u64> {
        if self.peek_many(hashes, wanted, found) {
            Ok(0)
        } else {
            self.fetch_many(hashes, wanted, found, cost)
        }
    }

    #[cold]
    pub fn fetch_many(
        &self,
        hashes: &[u64],
        wanted: &[u32],
        found: &mut [Location],
        cost: &mut IoCost,
    ) -> Result<u64> {
        let mut open = Vec::new();
        for index in wanted.iter().map(|&index| index as usize) {
            match self.peek(hashes[index]) {
                Some(location) => found[index] = location,
                None => open.push((hashes[index], index)),
            }
        }
        open.sort_unstable();
        let fetched =
            self.compact.fetch_candidates(&open.iter().map(|it| it.0).collect::<Vec<_>>(), cost)?;
        open.iter()
            .zip(fetched)
            .for_each(|(&(_, index), location)| found[index] = self.unless_retired(location));
        Ok(if self.compact.fits() { 0 } else { open.len() as u64 })
    }

    /// Like `get_many`, or false if that would take a read.
    fn peek_many(&self, hashes: &[u64], wanted: &mut Vec<u32>, found: &mut [Location]) -> bool {
        if !self.recent.is_layered() {
            self.recent.map().get_many(hashes, wanted, found);
            return true;
        }
        if self.recent.is_blank() && self.frozen.is_none() {
            return self.peek_compact(hashes, wanted, found);
        }
        let mut open = wanted.clone();
        for layer in [Some(&self.recent), self.frozen.as_ref()].into_iter().flatten() {
            if !layer.is_blank() {
                layer.map().get_many(hashes, &mut open, found);
                open.retain(|&index| {
                    let entry = &mut found[index as usize];
                    layer.decode(*entry).map(|known| *entry = known).is_none()
                });
            }
        }
        self.peek_compact(hashes, &open, found)
    }

    #[inline]
    fn peek_compact(&self, hashes: &[u64], wanted: &[u32], found: &mut [Location]) -> bool {
        let is_loaded = self.compact.loaded_candidates(hashes, wanted, found);
        for &index in wanted {
            found[index as usize] = self.unless_retired(found[index as usize]);
        }
        is_loaded
    }

    /// The entry of each of `hashes`, which rise. It is never another key's record, but takes a
    /// read from each run.
    pub fn get_exactly(&self, hashes: &[u64]) -> Result<Vec<Location>> {
        let absent =
            |hash| self.compact.loaded_candidate(hash).filter(|&found| found == Location::NONE);
        let known: Vec<Option<Location>> =
            hashes.iter().map(|&hash| self.exact(hash).or_else(|| absent(hash))).collect();
        let open = hashes.iter().zip(&known).filter(|(_, known)| known.is_none());
        let open: Vec<u64> = open.map(|(&hash, _)| hash).collect();
        let mut stored = self.compact.runs.locate(&open)?.into_iter();
        Ok(known
            .into_iter()
            .map(|known| known.or_else(|| stored.next()).unwrap_or_default())
            .collect())
    }

    pub fn records_by_segment(&self) -> super::Live {
        let each = self.directory.iter().map(|segment| segment.occupancy.live());
        each.fold(super::Live::default(), super::Live::plus)
    }

    /// The id of the segment in each slot, or 0.
    pub fn segment_ids(&self) -> Vec<u64> {
        let mut ids = vec![0; self.directory.slots()];
        self.directory.iter().for_each(|segment| ids[segment.occupancy.slot] = segment.id);
        ids
    }

    /// Of the layers above the compact one.
    pub fn upper_bytes(&self) -> usize {
        let maps = [Some(&self.recent), self.frozen.as_ref()].into_iter().flatten();
        maps.map(|layer| layer.map().memory_bytes()).sum()
    }

    pub fn memory_bytes(&self) -> usize {
        self.upper_bytes() + self.compact.memory_bytes()
    }
}
