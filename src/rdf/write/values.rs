//! Keeping the indexes of values in step with the objects that predicates gain and lose.
//!
//! Edits know objects only by id. Their keys come from the dictionary, or for terms that the same
//! edit has added, and so cannot read, from a note that was taken at the time.

use super::value_tree::{self, Row};
use super::{DatasetWriter, Edit, SLICE};
use crate::rdf::Result;
use crate::rdf::layout::values::ValueKey;
use crate::rdf::layout::{Id, term};
use crate::rdf::value::index;
use crate::sort::{Scratch, Sorter, Tape};

/// The changes that one edit makes to the indexes.
pub struct ValueChanges {
    scratch: Scratch,
    /// Terms from this id on are new.
    first_new: Id,
    /// For each key of a new literal: the literal's id, ascending, and the key.
    new_keys: Tape,
    /// Each object that came or went, with its graph and predicate.
    objects: Sorter<[u64; 3]>,
}

impl ValueChanges {
    pub fn new(writer: &DatasetWriter<'_>, scratch: &Scratch) -> ValueChanges {
        let (new_keys, objects) = (Tape::new(scratch), Sorter::new(scratch));
        ValueChanges { scratch: scratch.clone(), first_new: writer.meta.next_id, new_keys, objects }
    }

    pub fn new_term(&mut self, id: Id, text: &[u8]) -> Result<()> {
        keys_if_literal(text, |key| {
            self.new_keys.write_numbers([id])?;
            Ok(self.new_keys.write_bytes(key.bytes())?)
        })
    }

    /// Notes that a predicate has gained its first triple with this object, or lost its last.
    pub fn object(&mut self, graph: Id, predicate: Id, object: Id) -> Result<()> {
        Ok(self.objects.push(&[object, graph, predicate])?)
    }
}

fn keys_if_literal(text: &[u8], each: impl FnMut(ValueKey) -> Result<()>) -> Result<()> {
    if term::is_literal(text) { index::keys_of(text, each) } else { Ok(()) }
}

impl DatasetWriter<'_> {
    pub(super) fn edit_values(&mut self, edit: Edit, changes: ValueChanges) -> Result<()> {
        let ValueChanges { scratch, first_new, new_keys, objects } = changes;
        let (mut objects, mut rows) = (objects.finish()?, Sorter::<Row>::new(&scratch));
        let mut add = |[literal, graph, predicate]: [u64; 3], key: ValueKey| -> Result<()> {
            Ok(rows.push(&value_tree::row(graph, predicate, key, literal))?)
        };
        while objects.peek().is_some_and(|object| object[0] < first_new) {
            self.budget.check()?;
            let next = || objects.next_distinct_if(|object| object[0] < first_new).transpose();
            let old = std::iter::from_fn(next).take(SLICE).collect::<std::io::Result<Vec<_>>>()?;
            let (ids, mut old) = (Vec::from_iter(old.iter().map(|object| object[0])), old.iter());
            self.reader().texts(&ids, |text| {
                old.next().map_or(Ok(()), |&object| keys_if_literal(text, |key| add(object, key)))
            })?;
        }
        let (mut new_keys, mut uses) = (new_keys.finish()?.reader(), Vec::<[u64; 3]>::new());
        while !new_keys.is_at_end() {
            let (id, key) = (new_keys.number()?, ValueKey::new(new_keys.bytes()?));
            uses.retain(|object| object[0] == id);
            while let Some(object) = objects.next_distinct_if(|object| object[0] <= id)? {
                uses.extend((object[0] == id).then_some(object));
            }
            uses.iter().try_for_each(|&object| add(object, key))?;
        }
        drop((objects, new_keys));
        let mut rows = rows.finish()?;
        while rows.peek().is_some() {
            self.edit_value_tree(edit, &mut rows)?;
        }
        Ok(())
    }
}
