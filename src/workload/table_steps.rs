//! The steps of a script that concern order and transactions.

use std::collections::BTreeMap;

use serde::Deserialize;

/// Scans the current table, which must be ordered.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Scan {
    /// Only keys that start with this. It excludes `from` and `to`.
    pub prefix: Option<String>,
    /// Only this key and later ones.
    pub from: Option<String>,
    /// Only keys before this one.
    pub to: Option<String>,
    /// Starts from the last key.
    pub reverse: bool,
    /// Stops after this many records.
    pub limit: Option<usize>,
    /// The keys that it must find, in order. Without them, it must find what was written.
    pub expect: Option<Vec<String>>,
    /// How many times to run it.
    pub passes: u64,
    /// Waits for tuning after this many scans, which makes the page counts repeat.
    pub settle_every: Option<u64>,
}

impl Default for Scan {
    fn default() -> Self {
        let (prefix, from, to, reverse, limit, expect, settle_every) = Default::default();
        Self { prefix, from, to, reverse, limit, expect, passes: 1, settle_every }
    }
}

impl Scan {
    pub(super) fn covers(&self, key: &[u8]) -> bool {
        self.prefix.as_ref().is_none_or(|prefix| key.starts_with(prefix.as_bytes()))
            && self.from.as_ref().is_none_or(|from| key >= from.as_bytes())
            && self.to.as_ref().is_none_or(|to| key < to.as_bytes())
    }
}

/// Writes to the current table in one transaction, if some keys are as required.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Transact {
    /// Keys that must have these values.
    pub if_equal: BTreeMap<String, String>,
    /// Keys that must be absent.
    pub if_absent: Vec<String>,
    /// Values to write, by key.
    pub put: BTreeMap<String, String>,
    /// Keys to delete, after the puts.
    pub delete: Vec<String>,
}

impl Transact {
    /// Each key that it reads, with the value required.
    pub(super) fn conditions(&self) -> impl Iterator<Item = (&String, Option<&[u8]>)> {
        let equal = self.if_equal.iter().map(|(key, value)| (key, Some(value.as_bytes())));
        equal.chain(self.if_absent.iter().map(|key| (key, None)))
    }
}
