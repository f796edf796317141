//! Finding terms in the dictionary, and adding them to it.

use super::values::ValueChanges;
use super::{DatasetWriter, SLICE, Staging};
use crate::rdf::layout::{DEFAULT_GRAPH, Id, RecordKey, TermKey, list};
use crate::rdf::{Error, Result};

/// How many terms are looked up, or written, together.
pub const TERMS_AT_ONCE: usize = 4 * SLICE;

/// Is told the id and the text of each term that is added.
pub type Added<'a> = &'a mut dyn FnMut(Id, &[u8]) -> Result<()>;

impl DatasetWriter<'_> {
    /// The id of each term, adding those that the dictionary lacks. No term may come twice.
    pub(super) fn intern(&mut self, texts: &[&[u8]], added: Added<'_>) -> Result<Vec<Id>> {
        let found = self.find_for_adding(texts)?;
        let new: Vec<_> =
            texts.iter().zip(&found).filter(|t| t.1.is_none()).map(|t| *t.0).collect();
        let mut new_ids = self.meta.next_id..;
        self.add_terms(&new, added)?;
        Ok(found.into_iter().filter_map(|id| id.or_else(|| new_ids.next())).collect())
    }

    /// The ids of the terms that are stored. It fails if one of the others could not be added.
    pub(super) fn find_for_adding(&self, texts: &[&[u8]]) -> Result<Vec<Option<Id>>> {
        if self.write_once && self.began_empty {
            return Ok(vec![None; texts.len()]);
        }
        self.reader().ids_or(texts, collision)
    }

    /// Gives the next ids to terms that the dictionary lacks.
    pub(super) fn add_terms(&mut self, texts: &[impl AsRef<[u8]>], added: Added<'_>) -> Result<()> {
        let first = self.meta.next_id;
        self.meta.next_id += texts.len() as Id;
        let texts = texts.iter().map(AsRef::as_ref).zip(first..);
        for (text, id) in texts.clone() {
            if text.len() > crate::MAX_VALUE_BYTES {
                let limit = crate::MAX_VALUE_BYTES;
                return Err(Error::Limit(format!("a term is longer than {limit} bytes")));
            }
            self.put(RecordKey::text(id), text)?;
            added(id, text)?;
        }
        // Results read texts and never these records, so the two kinds do not share pages.
        for (text, id) in texts {
            self.put_with(TermKey::new(text), |out| list::encode_id(id, out))?;
        }
        Ok(())
    }

    /// The id of each staged term, by its local number, adding those that are new.
    pub(super) fn intern_staged(
        &mut self,
        staged: &Staging,
        values: &mut ValueChanges,
    ) -> Result<Vec<Id>> {
        let mut hashes: Vec<u128> = staged.texts().filter_map(TermKey::hash).collect();
        hashes.sort_unstable();
        if hashes.windows(2).any(|pair| pair[0] == pair[1]) {
            collision()?;
        }
        let mut ids = vec![DEFAULT_GRAPH];
        for slice in slices(staged) {
            self.budget.check()?;
            ids.extend(self.intern(&slice, &mut |id, text| values.new_term(id, text))?);
        }
        Ok(ids)
    }

    /// The id of each staged term, by its local number, or `absent`.
    pub(super) fn find_staged(&self, staged: &Staging, absent: Id) -> Result<Vec<Id>> {
        let mut ids = vec![DEFAULT_GRAPH];
        for slice in slices(staged) {
            self.budget.check()?;
            ids.extend(self.reader().ids(&slice)?.iter().map(|id| id.unwrap_or(absent)));
        }
        Ok(ids)
    }
}

/// The staged terms, as many at a time as are handled together.
pub fn slices(staged: &Staging) -> impl Iterator<Item = Vec<&[u8]>> {
    let mut texts = staged.texts();
    std::iter::repeat_with(move || texts.by_ref().take(TERMS_AT_ONCE).collect::<Vec<_>>())
        .take_while(|slice| !slice.is_empty())
}

pub fn collision() -> Result<()> {
    Err(Error::Limit("two different terms have the same hash".into()))
}
