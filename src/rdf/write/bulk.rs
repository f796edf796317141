//! Inserting more quads than fit in memory.
//!
//! Each memoryful, a round, goes to a tape in its own local numbers. A term that the dictionary
//! lacks gets a serial number for every round that it occurs in, and sorting those by the term's
//! hash finds each one's first occurrence. The rounds are then read back: first occurrences take
//! the next ids, and the triples become one run of edges. So ids follow the order of the input,
//! and the store gets the same records whatever the budget.

use std::hash::{BuildHasher, RandomState};

use xxhash_rust::xxh3::xxh3_128;

use super::edges::{Edges, Group};
use super::terms::{self, Added, TERMS_AT_ONCE};
use super::triples::Pass;
use super::{DatasetWriter, Edit, Local, Staging};
use crate::rdf::Result;
use crate::rdf::budget::Budget;
use crate::rdf::layout::{DEFAULT_GRAPH, Id, TermKey};
use crate::sort::{Merge, Scratch, Sorter, Tape, TapeReader};

/// In place of an id on the tape: the term is new, and its text follows.
const NEW: u64 = 0;

pub struct Bulk {
    scratch: Scratch,
    /// For each round: its terms, counted, then its groups, counted.
    tape: Tape,
    /// For each serial number: two hashes of the text, in three words, and the number doubled, plus
    /// one if the dictionary finds this term by the first hash.
    hashes: Sorter<[u64; 4]>,
    serials: u64,
    /// Has a secret key, so that no input can be made to pass one term off as another.
    hasher: RandomState,
}

impl Bulk {
    pub fn new(scratch: &Scratch) -> Bulk {
        let (tape, hashes) = (Tape::new(scratch), Sorter::new(scratch));
        Bulk { scratch: scratch.clone(), tape, hashes, serials: 0, hasher: RandomState::new() }
    }

    /// Sets a round aside. The writer must not be given new terms until [`finish`](Self::finish).
    pub fn add_round(&mut self, writer: &mut DatasetWriter<'_>, staged: Staging) -> Result<()> {
        self.tape.write_numbers([staged.texts().len() as u64])?;
        for texts in terms::slices(&staged) {
            writer.budget.check()?;
            let ids = writer.writing_once(|writer| writer.find_for_adding(&texts))?;
            for (text, id) in texts.into_iter().zip(ids) {
                self.tape.write_numbers([id.unwrap_or(NEW)])?;
                if id.is_none() {
                    self.add_new_term(text)?;
                }
            }
        }
        let groups = staged.into_groups();
        self.tape.write_numbers([groups.len() as u64])?;
        for ([graph, predicate], pairs) in groups {
            self.tape.write_numbers([graph.into(), predicate.into(), pairs.len() as u64])?;
            pairs.into_iter().try_for_each(|pair| self.tape.write_numbers(pair.map(u64::from)))?;
        }
        Ok(())
    }

    fn add_new_term(&mut self, text: &[u8]) -> Result<()> {
        let (hash, tag) = (xxh3_128(text), self.serials << 1 | u64::from(TermKey::is_hashed(text)));
        self.serials += 1;
        self.hashes.push(&[(hash >> 64) as u64, hash as u64, self.hasher.hash_one(text), tag])?;
        Ok(self.tape.write_bytes(text)?)
    }

    /// Inserts the rounds and then `last`, and returns how many quads were new. `progress` hears of
    /// those as they are written.
    pub fn finish(
        mut self,
        writer: &mut DatasetWriter<'_>,
        last: Staging,
        progress: &mut dyn FnMut(u64),
    ) -> Result<u64> {
        let scratch = self.scratch.clone();
        if self.tape.len() == 0 {
            return writer.apply_within(Edit::Insert, last, &scratch, progress);
        }
        self.add_round(writer, last)?;
        let repeats = repeats(self.hashes.finish()?, &scratch, writer.budget)?;
        let mut rounds = Rounds {
            reader: self.tape.finish()?.reader(),
            repeats,
            firsts: Ranks::default(),
            first_id: writer.meta.next_id,
        };
        writer.writing_once(|writer| {
            let (mut pass, mut edges) =
                (Pass::new(writer, Edit::Insert, &scratch), Edges::new(&scratch));
            while !rounds.reader.is_at_end() {
                let ids =
                    rounds.read_terms(writer, &mut |id, text| pass.values.new_term(id, text))?;
                edges.add(rounds.read_groups()?, &ids, writer.budget)?;
            }
            drop(rounds);
            writer.edit_edges(pass, edges, progress)
        })
    }
}

/// Each serial number that repeats a term, with that of the term's first occurrence.
fn repeats(
    mut hashes: Merge<[u64; 4]>,
    scratch: &Scratch,
    budget: &Budget,
) -> Result<Merge<[u64; 2]>> {
    let mut repeats = Sorter::new(scratch);
    let (mut last_key, mut seen) = (None, 0_usize);
    while let Some(first @ [high, low, _, tag]) = hashes.next_distinct()? {
        if tag & 1 == 1 && last_key.replace((high, low)) == Some((high, low)) {
            terms::collision()?;
        }
        while let Some(repeat) = hashes.next_distinct_if(|next| next[..3] == first[..3])? {
            repeats.push(&[repeat[3] >> 1, tag >> 1])?;
        }
        seen += 1;
        if seen.is_multiple_of(TERMS_AT_ONCE) {
            budget.check()?;
        }
    }
    Ok(repeats.finish()?)
}

/// Reads the rounds back.
struct Rounds {
    reader: TapeReader,
    repeats: Merge<[u64; 2]>,
    /// Which serial numbers so far were first occurrences.
    firsts: Ranks,
    first_id: Id,
}

impl Rounds {
    /// Adds a round's first occurrences to the dictionary, and returns the id of each local number.
    fn read_terms(&mut self, writer: &mut DatasetWriter<'_>, added: Added<'_>) -> Result<Vec<Id>> {
        let count = self.reader.number()?;
        let (mut ids, mut new) = (vec![DEFAULT_GRAPH], Vec::new());
        for _ in 0..count {
            let id = self.reader.number()?;
            if id != NEW {
                ids.push(id);
                continue;
            }
            let (text, serial) = (self.reader.bytes()?, self.firsts.len);
            let first = self
                .repeats
                .next_distinct_if(|repeat| repeat[0] == serial)?
                .map_or(serial, |r| r[1]);
            self.firsts.push(first == serial);
            ids.push(self.first_id + self.firsts.before(first));
            new.extend((first == serial).then(|| text.to_vec()));
            if new.len() == TERMS_AT_ONCE {
                writer.budget.check()?;
                writer.add_terms(&std::mem::take(&mut new), added)?;
            }
        }
        writer.add_terms(&new, added)?;
        debug_assert_eq!(writer.meta.next_id, self.first_id + self.firsts.ones);
        Ok(ids)
    }

    fn read_groups(&mut self) -> Result<Vec<Group>> {
        let mut number = || self.reader.number();
        let mut groups = Vec::new();
        for _ in 0..number()? {
            let (names, len) = ([number()? as Local, number()? as Local], number()? as usize);
            let mut pairs = Vec::with_capacity(len);
            for _ in 0..len {
                pairs.push([number()? as Local, number()? as Local]);
            }
            groups.push((names, pairs));
        }
        Ok(groups)
    }
}

/// A growing list of bits that can count the ones before any position.
#[derive(Default)]
struct Ranks {
    /// Each word of bits, with the number of ones before it.
    words: Vec<(u64, u64)>,
    len: u64,
    ones: u64,
}

impl Ranks {
    fn push(&mut self, bit: bool) {
        if self.len.is_multiple_of(64) {
            self.words.push((0, self.ones));
        }
        self.words[(self.len / 64) as usize].0 |= u64::from(bit) << (self.len % 64);
        self.len += 1;
        self.ones += u64::from(bit);
    }

    fn before(&self, position: u64) -> u64 {
        let (bits, earlier) = self.words[(position / 64) as usize];
        earlier + u64::from((bits & ((1 << (position % 64)) - 1)).count_ones())
    }
}
