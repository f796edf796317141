//! The maps in memory. Their keys are plain integers, which suits them best.

use std::collections::{BTreeMap, HashMap};
use std::hash::BuildHasher;

use anyhow::Result;
use dashmap::DashMap;

use super::{Contender, Key, Records, sum_of, total};

pub type Foldhash = foldhash::fast::RandomState;
pub type Boxed = Box<[u8]>;
pub type Inline = [u8; crate::measure::VALUE_BYTES];

/// A value on the heap, or in the table itself.
pub trait MapValue: AsRef<[u8]> {
    fn of(value: &[u8]) -> Result<Self>
    where
        Self: Sized;
}

impl MapValue for Boxed {
    fn of(value: &[u8]) -> Result<Self> {
        Ok(value.into())
    }
}

impl MapValue for Inline {
    fn of(value: &[u8]) -> Result<Self> {
        Ok(value.try_into()?)
    }
}

macro_rules! contender {
    ([$($generics:tt)*] $map:ty) => {
        impl<$($generics)*> Contender for $map {
            fn read(&self, keys: &[Key]) -> Result<u64> {
                total(keys, |key| Ok(self.get(&u64::from_be_bytes(*key)).and_then(|value| sum_of(Some(&*value)))))
            }

            fn write(&mut self, records: Records<'_, '_>) -> Result<()> {
                for (key, value) in records {
                    Self::insert(self, u64::from_be_bytes(key), V::of(value)?);
                }
                Ok(())
            }
        }
    };
}

contender!([V: MapValue, S: BuildHasher] HashMap<u64, V, S>);
contender!([V: MapValue, S: BuildHasher + Clone] DashMap<u64, V, S>);
contender!([V: MapValue] BTreeMap<u64, V>);
