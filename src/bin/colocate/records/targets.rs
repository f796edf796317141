//! The tables that an import writes to.

use std::collections::BTreeMap;
use std::time::Duration;

use colocate::{Result, Store, Table};

/// Dropping it drops the tables that it has created, unless the import has been finished.
pub struct Targets<'a> {
    store: &'a Store,
    open: BTreeMap<Option<String>, Table>,
    created: Vec<String>,
    /// Tables that were there already, and are ordered only once the import has succeeded.
    to_order: Vec<String>,
    /// Tables' defaults. They are set last, since they are not for the imported records.
    pub ttls: BTreeMap<Option<String>, Duration>,
}

impl<'a> Targets<'a> {
    pub fn new(store: &'a Store) -> Self {
        let open = BTreeMap::from([(None, store.unnamed_table())]);
        Self { store, open, created: Vec::new(), to_order: Vec::new(), ttls: BTreeMap::new() }
    }

    /// The table with this name, or the unnamed one. A missing table is created.
    pub fn table(&mut self, name: &Option<String>, ordered: bool) -> Result<&Table> {
        if let Some(text) = name.as_ref().filter(|_| ordered || !self.open.contains_key(name)) {
            let table = match self.store.find_table(text)? {
                Some(table) => {
                    self.to_order.extend(ordered.then(|| text.clone()));
                    table
                }
                None => {
                    self.created.push(text.clone());
                    if ordered { self.store.ordered_table(text) } else { self.store.table(text) }?
                }
            };
            self.open.insert(name.clone(), table);
        }
        Ok(&self.open[name])
    }

    /// Follows the commit.
    pub fn finish(mut self) -> Result<()> {
        self.created.clear();
        self.ttls.iter().try_for_each(|(name, &ttl)| self.open[name].set_ttl(Some(ttl)))?;
        self.to_order.iter().try_for_each(|name| self.store.ordered_table(name).map(drop))
    }
}

impl Drop for Targets<'_> {
    fn drop(&mut self) {
        for name in &self.created {
            // The failure of the import is the one to report, and an empty table does no harm.
            self.store.drop_table(name).ok();
        }
    }
}
