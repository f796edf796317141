//! The named tables of a life. Each owns a stretch of the key numbers, so one model holds them all.

use super::life::Model;
use super::script::{KEYS, key};
use crate::storage::{Engine, Key, TableRef};
use crate::{Error, Result};

/// Table `n` has the `n`th stretch of `KEYS` numbers. Table 0 is the unnamed one.
pub const TABLES: u8 = 3;

pub fn name(table: u8) -> String {
    format!("table {table}")
}

/// The table of a key number, if it exists.
pub fn table_of(engine: &Engine, number: u8) -> Result<Option<TableRef>> {
    match number / KEYS {
        0 => Ok(Some(TableRef::default())),
        table => engine.find_table(&name(table)),
    }
}

pub fn hash_of(engine: &Engine, number: u8) -> Result<Option<u64>> {
    let hash = |table: TableRef| engine.hash(Key { table: table.number(), bytes: &key(number) });
    Ok(table_of(engine, number)?.map(hash))
}

/// In the model a table is an entry under its name, which says whether it is ordered.
pub fn exists(model: &Model, number: u8) -> bool {
    number < KEYS || model.contains_key(name(number / KEYS).as_bytes())
}

pub fn with_table(model: &Model, table: u8, ordered: bool) -> Model {
    let mut model = model.clone();
    model.entry(name(table).into()).or_insert(vec![0])[0] |= u8::from(ordered);
    model
}

pub fn without_table(model: &Model, table: u8) -> Model {
    let mut model = model.clone();
    model.remove(name(table).as_bytes());
    (table * KEYS..(table + 1) * KEYS).for_each(|number| drop(model.remove(&key(number))));
    model
}

/// Every table and record. It fails if a table's count or index disagrees with its records.
pub fn contents(engine: &Engine) -> Result<Model> {
    let mut model = Model::new();
    let named = engine.user_tables().map(Some).map(TableRef);
    for table in named.chain([TableRef::default()]) {
        let mut found = 0;
        // The scan is told nothing of the count that it is to check.
        let mut scan = engine.scan()?;
        while let Some(record) = scan.next_record().transpose()? {
            if record.key().table == table.number() {
                let key = record.key().bytes.to_vec();
                let value = engine.unpack(Some(record.into_value()), &mut None)?;
                model.extend(value.map(|value| (key, value.to_vec())));
                found += 1;
            }
        }
        let counted = engine.insides().totals.records_in(table.number());
        if found != counted {
            return Err(Error::Failed(format!(
                "{table} counts {counted} records, and has {found}"
            )));
        }
        if let Some(named) = &table.0 {
            engine.verify_index(named)?;
            model.insert(named.name.clone().into(), vec![table.index().is_some().into()]);
        }
    }
    Ok(model)
}
