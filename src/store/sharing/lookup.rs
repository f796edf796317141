//! Finding a key's writes in a parcel, for a batch that is read before it is sent.
//!
//! The newest writes are indexed in memory. Older ones are in sorted temporary files, which are merged so that
//! each is at least twice as long as the next.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, SeekFrom, Write};
use std::path::Path;

use crate::storage::Loan;

/// A key's hash, and where one of its writes starts in the parcel.
type Place = (u64, u64);

const PLACE_BYTES: usize = 16;
/// A search reads a file in blocks of this many places.
const BLOCK_PLACES: usize = 256;
/// What a place takes in memory, in a tree whose nodes are not full.
const MEMORY_BYTES_A_PLACE: usize = 32;

pub(super) struct Lookup {
    newest: BTreeSet<Place>,
    most_in_memory: usize,
    /// Oldest first.
    files: Vec<SortedFile>,
    loan: Loan,
}

impl Lookup {
    pub fn new(most_in_memory: usize, loan: Loan) -> Self {
        Self { newest: BTreeSet::new(), most_in_memory, files: Vec::new(), loan }
    }

    /// Offsets rise from call to call. After a failure the call can be made again.
    pub fn add(&mut self, folder: &Path, hash: u64, offset: u64) -> io::Result<()> {
        if self.newest.len() >= self.most_in_memory {
            self.spill(folder)?;
        }
        if self.newest.len() % BLOCK_PLACES == BLOCK_PLACES - 1 {
            self.loan.set(self.newest.len() * MEMORY_BYTES_A_PLACE);
        }
        self.newest.insert((hash, offset));
        Ok(())
    }

    fn spill(&mut self, folder: &Path) -> io::Result<()> {
        self.files.push(SortedFile::write(folder, self.newest.iter().copied().map(Ok))?);
        self.newest.clear();
        while let [.., older, newer] = &self.files[..]
            && older.len < 2 * newer.len
        {
            let (mut older, mut newer) =
                (older.read_from(0)?.peekable(), newer.read_from(0)?.peekable());
            let lesser = || match (older.peek(), newer.peek()) {
                (Some(Ok(one)), Some(Ok(other))) if other < one => newer.next(),
                _ => older.next().or_else(|| newer.next()),
            };
            let merged = SortedFile::write(folder, std::iter::from_fn(lesser))?;
            drop((older, newer));
            self.files.splice(self.files.len() - 2.., [merged]);
        }
        Ok(())
    }

    /// Hands `visit` the offsets of the writes with this hash, newest first, until it gives something.
    pub fn find<T>(
        &self,
        hash: u64,
        mut visit: impl FnMut(u64) -> io::Result<Option<T>>,
    ) -> io::Result<Option<T>> {
        let mut first_of = |places: &mut dyn Iterator<Item = &Place>| {
            places.map(|place| visit(place.1)).find_map(Result::transpose).transpose()
        };
        let mut found = first_of(&mut self.newest.range((hash, 0)..=(hash, u64::MAX)).rev())?;
        for file in self.files.iter().rev() {
            if found.is_none() {
                found = first_of(&mut file.places_of(hash)?.iter().rev())?;
            }
        }
        Ok(found)
    }
}

struct SortedFile {
    file: File,
    len: usize,
    /// The first hash of each block.
    fences: Vec<u64>,
}

impl SortedFile {
    fn write(folder: &Path, places: impl Iterator<Item = io::Result<Place>>) -> io::Result<Self> {
        let (mut out, mut len, mut fences) =
            (BufWriter::new(tempfile::tempfile_in(folder)?), 0, Vec::new());
        for place in places {
            let (hash, offset) = place?;
            fences.extend((len % BLOCK_PLACES == 0).then_some(hash));
            out.write_all([hash, offset].map(u64::to_le_bytes).as_flattened())?;
            len += 1;
        }
        Ok(Self { file: out.into_inner()?, len, fences })
    }

    fn read_from(&self, first: usize) -> io::Result<impl Iterator<Item = io::Result<Place>>> {
        (&self.file).seek(SeekFrom::Start((first * PLACE_BYTES) as u64))?;
        let mut rest = BufReader::with_capacity(BLOCK_PLACES * PLACE_BYTES, &self.file);
        Ok((first..self.len).map(move |_| {
            let mut words = [[0; 8]; 2];
            rest.read_exact(words.as_flattened_mut())?;
            Ok(words.map(u64::from_le_bytes).into())
        }))
    }

    fn places_of(&self, hash: u64) -> io::Result<Vec<Place>> {
        let block = self.fences.partition_point(|&first| first < hash).saturating_sub(1);
        let places = self.read_from(block * BLOCK_PLACES)?;
        let from = places.skip_while(|place| matches!(place, Ok((other, _)) if *other < hash));
        from.take_while(|place| !matches!(place, Ok((other, _)) if *other > hash)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_gives_the_writes_of_a_hash_newest_first_wherever_they_are() {
        let (folder, mut rng) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(1));
        let mut lookup = Lookup::new(100, crate::Store::in_memory().inner.engine.lend(0));
        let hashes: Vec<u64> = (0..2345).map(|_| rng.u64(1..200)).collect();
        (0..)
            .zip(&hashes)
            .for_each(|(offset, &hash)| lookup.add(folder.path(), hash, offset).unwrap());
        assert!((2..6).contains(&lookup.files.len()));
        for hash in 0..=200 {
            let mut found = Vec::new();
            let visit = |offset| {
                found.push(offset as usize);
                Ok(None::<()>)
            };
            lookup.find(hash, visit).unwrap();
            assert_eq!(
                found,
                (0..hashes.len()).rev().filter(|&at| hashes[at] == hash).collect::<Vec<_>>()
            );
        }
    }
}
