//! Creating, ordering, dropping and measuring named tables.

use super::Engine;
use crate::error::{Error, Result};

use crate::storage::format::tables::{MAX_TABLE_NAME_BYTES, Numbers, Tables};
use crate::storage::shared::TableRef;

/// The most named tables that a store can have.
pub const MAX_TABLES: usize = 10_000;

pub(crate) fn expect_good_name(name: &str) -> Result<()> {
    let fault = match name.len() {
        0 => "is empty".into(),
        len @ 256.. => format!("has {len} bytes, over the limit of {MAX_TABLE_NAME_BYTES}"),
        _ if name.contains(char::is_control) => format!("{name:?} has a control character"),
        _ => return Ok(()),
    };
    Err(Error::Invalid(format!("the table's name {fault}")))
}

pub(super) fn new_number(tables: &mut Tables) -> Result<u32> {
    let next = tables.last_number.checked_add(1);
    tables.last_number =
        next.ok_or_else(|| Error::Invalid("the store has used up its table numbers".into()))?;
    Ok(tables.last_number)
}

impl Engine {
    pub fn find_table(&self, name: &str) -> Result<Option<TableRef>> {
        self.shared.health.usable()?;
        expect_good_name(name)?;
        Ok(self.shared.registry.get(name).map(|named| TableRef(Some(named))))
    }

    /// Opens a table, and creates or orders it first if need be.
    pub fn open_table(&self, name: &str, ordered: bool) -> Result<TableRef> {
        loop {
            match self.find_table(name)? {
                Some(table) if !ordered || table.index().is_some() => {
                    return self.catalog.confirm_tables().map(|()| table);
                }
                None if self.is_read_only() => return Err(Error::NoTable(name.into())),
                _ => self.shared.health.writable()?,
            }
            let _defining = self.defining.lock();
            match self.shared.registry.get(name) {
                None => self.create_table(name, ordered)?,
                Some(table) if ordered && table.index.get().is_none() => {
                    self.order_table(&table)?
                }
                Some(_) => {}
            }
        }
    }

    fn create_table(&self, name: &str, ordered: bool) -> Result<()> {
        let mut tables = self.catalog.read(|manifest| manifest.tables.clone());
        if tables.named.len() >= MAX_TABLES {
            return Err(Error::Invalid(format!("a store has at most {MAX_TABLES} tables")));
        }
        let records = new_number(&mut tables)?;
        let index = if ordered { new_number(&mut tables)? } else { 0 };
        tables.named.insert(name.into(), Numbers { records, index });
        // What survives a crash is a prefix of what was done.
        self.sync()?;
        self.log.define_tables(&tables, false)
    }

    /// Returns whether there was such a table. Its records stay until they are purged.
    pub fn drop_table(&self, name: &str) -> Result<bool> {
        self.shared.health.writable()?;
        expect_good_name(name)?;
        let _defining = self.defining.lock();
        let Some(table) = self.shared.registry.get(name) else {
            return self.catalog.confirm_tables().map(|()| false);
        };
        let _turn = table.turn.write();
        let mut tables = self.catalog.read(|manifest| manifest.tables.clone());
        tables.named.remove(name);
        self.log.define_tables(&tables, true)?;
        self.purger.review();
        self.catalog.confirm_tables().map(|()| true)
    }

    /// The records of all tables, without indexes and dropped tables.
    pub fn records(&self) -> u64 {
        let numbers = self.user_tables().map(|table| table.number);
        numbers.chain([0]).map(|table| self.shared.totals.records_in(table)).sum()
    }
}
