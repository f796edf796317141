//! The model's transactions. Each must conflict exactly if something that it has read has changed.

use std::ops::{Bound, RangeBounds};

use fastrand::Rng;

use super::tables::{Bounds, Records, State, Tables, bounds, key, select, take_some};
use super::value;
use crate::{Store, Transaction};

/// A table's name, a key, and its value unless it is deleted.
type Write = (&'static str, Vec<u8>, Option<Vec<u8>>);

pub struct Open {
    transaction: Transaction,
    then: State,
    /// `then` with its own writes.
    seen: State,
    /// A single key is a range too.
    reads: Vec<(&'static str, Bounds)>,
    writes: Vec<Write>,
    writes_before: u64,
}

impl Open {
    fn act(&mut self, store: &Store, rng: &mut Rng) {
        let name = *rng.choice(self.then.keys()).unwrap();
        let (table, key) = (store.table(name).unwrap(), key(rng));
        let contents = self.seen.get_mut(name).unwrap();
        match rng.u32(..40) {
            0..16 => {
                let found = match rng.bool() {
                    true => self.transaction.get_in(&table, &key).unwrap(),
                    false => self.transaction.get_many_in(&table, [&key]).unwrap().value(0),
                };
                assert_eq!(found.as_deref(), contents.records.get(&key).map(|it| &*it.0));
                if !self.writes.iter().any(|write| write.0 == name && write.1 == key) {
                    self.reads.push((name, (Bound::Included(key.clone()), Bound::Included(key))));
                }
            }
            16..22 if contents.is_ordered => {
                let bounds = bounds(rng);
                let (start, end) = bounds.clone();
                let mut expected = select(&contents.records, |key| bounds.contains(key));
                let mut scan = self.transaction.range_in(&table, bounds);
                for taken in take_some(&mut scan, &mut expected, rng) {
                    self.reads.push(match taken {
                        (_, None) => (name, (start.clone(), end.clone())),
                        (true, Some(key)) => (name, (start.clone(), Bound::Included(key))),
                        (false, Some(key)) => (name, (Bound::Included(key), end.clone())),
                    });
                }
            }
            22 => {
                self.transaction.rollback();
                (self.seen, self.writes) = (self.then.clone(), Vec::new());
            }
            23..30 => {
                self.transaction.delete_in(&table, &key).unwrap();
                contents.records.remove(&key);
                self.writes.push((name, key, None));
            }
            _ => {
                let value = value(rng);
                self.transaction.put_in(&table, &key, &value).unwrap();
                contents.records.insert(key.clone(), (value.clone(), 0));
                self.writes.push((name, key, Some(value)));
            }
        }
    }

    fn has_read_a_change(&self, now: &State) -> bool {
        let versions = |records: &Records, bounds: &Bounds| -> Vec<u64> {
            records.iter().filter(|(key, _)| bounds.contains(*key)).map(|(_, it)| it.1).collect()
        };
        self.reads.iter().any(|(name, bounds)| {
            versions(&self.then[name].records, bounds) != versions(&now[name].records, bounds)
        })
    }
}

impl Tables {
    /// Begins a transaction, takes one a few steps further, or commits one.
    pub fn transact(&mut self, store: &Store, rng: &mut Rng) {
        let at = rng.usize(..2);
        let Some(open) = self.transactions.get_mut(at) else {
            let (then, seen, writes_before) = (self.state.clone(), self.state.clone(), self.writes);
            let (transaction, reads, writes) = (store.begin(), Vec::new(), Vec::new());
            return self.transactions.push(Open {
                transaction,
                then,
                seen,
                reads,
                writes,
                writes_before,
            });
        };
        let most = if rng.u32(..20) == 0 { 150 } else { 8 };
        (0..rng.usize(..most)).for_each(|_| open.act(store, rng));
        if rng.bool() {
            let open = self.transactions.swap_remove(at);
            let conflicts = !open.writes.is_empty() && open.has_read_a_change(&self.state);
            assert_eq!(open.transaction.commit().unwrap(), !conflicts);
            self.outcomes[0] += u64::from(conflicts);
            self.outcomes[1] += u64::from(!conflicts && self.writes > open.writes_before);
            for (name, key, value) in open.writes.into_iter().filter(|_| !conflicts) {
                self.write(name, key, value);
            }
        }
    }
}
