//! The rows. A new operation or option is one more entry.

use std::ops::ControlFlow;
use std::time::{Duration, SystemTime};

use super::scene::{LOADED, Scene, TABLE, WRITTEN, key, number_of, value};
use crate::storage::Terms;
use crate::store::writes::Writes;
use crate::{Error, Result, Store, Table, Value, storage};

/// What an operation does to one record.
#[derive(Clone, Copy)]
pub enum Effect {
    Kept,
    Written,
    Deleted,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Needs {
    Nothing,
    /// It must work on a full disk.
    Writer,
    /// A full disk may refuse it.
    Room,
}

pub struct Operation {
    pub name: &'static str,
    pub needs: Needs,
    pub needs_order: bool,
    pub is_atomic: bool,
    pub effect: fn(u32) -> Effect,
    /// It checks whatever it reads.
    work: fn(&Scene, &Table) -> Result<()>,
}

impl Operation {
    pub const NOTHING: Self = read("nothing", |_, _| Ok(()));

    pub fn run(&self, scene: &Scene, store: &Store) -> Result<()> {
        (self.work)(scene, &store.table(TABLE)?)
    }
}

const fn read(name: &'static str, work: fn(&Scene, &Table) -> Result<()>) -> Operation {
    write(name, Needs::Nothing, |_| Effect::Kept, work)
}

const fn write(
    name: &'static str,
    needs: Needs,
    effect: fn(u32) -> Effect,
    work: fn(&Scene, &Table) -> Result<()>,
) -> Operation {
    Operation { name, needs, needs_order: false, is_atomic: true, effect, work }
}

const fn in_steps(operation: Operation) -> Operation {
    Operation { is_atomic: false, ..operation }
}

const fn in_order(operation: Operation) -> Operation {
    Operation { needs_order: true, ..operation }
}

/// Operations on one key take one record in this many.
const STRIDE: u32 = 16;
const YEAR: Duration = Duration::from_secs(365 * 86_400);

fn some(scene: &Scene) -> impl Iterator<Item = u32> + use<> {
    (0..scene.records).step_by(STRIDE as usize)
}

fn some_written(number: u32) -> Effect {
    if number.is_multiple_of(STRIDE) { Effect::Written } else { Effect::Kept }
}

fn some_deleted(number: u32) -> Effect {
    if number.is_multiple_of(STRIDE) { Effect::Deleted } else { Effect::Kept }
}

/// Groups of 25 records that lie far apart.
fn groups(scene: &Scene) -> impl Iterator<Item = Vec<[u8; 4]>> + use<> {
    let (records, count) = (scene.records, scene.records / 25);
    (0..count / 2).map(move |first| (first..records).step_by(count as usize).map(key).collect())
}

fn expect_loaded(key: &[u8], found: Option<&[u8]>) {
    assert_eq!(found, Some(&value(number_of(key), LOADED)[..]));
}

fn expect_all(
    scene: &Scene,
    mut records: impl Iterator<Item = Result<(Value, Value)>>,
) -> Result<()> {
    let count = records.try_fold(0, |count, record| {
        record.map(|(key, value)| expect_loaded(&key, Some(&value))).map(|()| count + 1)
    })?;
    assert_eq!(count, scene.records);
    Ok(())
}

fn get_each(table: &Table, mut keys: impl Iterator<Item = [u8; 4]>) -> Result<()> {
    keys.try_for_each(|key| table.get(key).map(|found| expect_loaded(&key, found.as_deref())))
}

fn read_groups(scene: &Scene, table: &Table, prefetches: bool) -> Result<()> {
    groups(scene).try_for_each(|keys| {
        if prefetches {
            table.prefetch(&keys);
        }
        keys.iter()
            .zip(table.get_many(&keys)?.iter())
            .for_each(|(key, row)| expect_loaded(key, row));
        Ok(())
    })
}

fn learn_from(table: &Table, read: impl Fn() -> Result<()>) -> Result<()> {
    (0..3).try_for_each(|_| read().and_then(|()| table.store().settle()))
}

pub const OPERATIONS: &[Operation] = &[
    read("get", |scene, table| get_each(table, some(scene).map(key))),
    read("get_many", |scene, table| read_groups(scene, table, false)),
    read("prefetch", |scene, table| read_groups(scene, table, true)),
    read("query", |scene, table| {
        groups(scene).try_for_each(|keys| {
            let mut query = table.query();
            keys.iter().try_for_each(|key| {
                query.get(key).map(|found| expect_loaded(key, found.as_deref()))
            })
        })
    }),
    read("iter", |scene, table| expect_all(scene, table.iter())),
    read("keys", |scene, table| {
        assert_eq!(table.keys().try_fold(0, |count, key| key.map(|_| count + 1))?, scene.records);
        Ok(())
    }),
    in_order(read("range", |scene, table| expect_all(scene, table.range([0u8; 4]..).rev()))),
    read("backup", |scene, table| {
        let copy = scene.elsewhere();
        storage::backup(&table.store().inner.engine, copy.backend(&scene.options))?;
        assert_eq!(copy.open(true).table(TABLE)?.len(), u64::from(scene.records));
        Ok(())
    }),
    write(
        "learning",
        Needs::Nothing,
        |_| Effect::Kept,
        |scene, table| learn_from(table, || read_groups(scene, table, false)),
    ),
    write(
        "learning from lone gets",
        Needs::Nothing,
        |_| Effect::Kept,
        |scene, table| learn_from(table, || get_each(table, groups(scene).flatten())),
    ),
    in_steps(write("put", Needs::Room, some_written, |scene, table| {
        some(scene).try_for_each(|it| table.put(key(it), value(it, WRITTEN)))
    })),
    in_steps(write("delete", Needs::Writer, some_deleted, |scene, table| {
        some(scene).try_for_each(|it| table.delete(key(it)).map(drop))
    })),
    in_steps(write("compare_and_swap", Needs::Room, some_written, |scene, table| {
        some(scene).try_for_each(|it| {
            table
                .compare_and_swap(key(it), Some(&value(it, LOADED)), Some(&value(it, WRITTEN)))
                .map(drop)
        })
    })),
    write(
        "a batch of puts",
        Needs::Room,
        |_| Effect::Written,
        |scene, table| {
            let mut batch = table.batch();
            (0..scene.records).try_for_each(|it| batch.put(key(it), value(it, WRITTEN)))?;
            for number in some(scene) {
                assert_eq!(batch.get(key(number))?.as_deref(), Some(&value(number, WRITTEN)[..]));
            }
            batch.commit()
        },
    ),
    write("a batch of deletes", Needs::Writer, some_deleted, |scene, table| {
        let mut batch = table.batch();
        some(scene).try_for_each(|it| batch.delete(key(it))).and_then(|()| batch.commit())
    }),
    write(
        "transaction",
        Needs::Room,
        |_| Effect::Written,
        |scene, table| {
            table.transaction(|it| {
                some(scene).take(20).try_for_each(|number| it.get(key(number)).map(drop))?;
                (0..scene.records)
                    .try_for_each(|number| it.put(key(number), value(number, WRITTEN)))
            })
        },
    ),
    in_steps(write("put_with_ttl", Needs::Room, some_written, |scene, table| {
        some(scene).try_for_each(|it| table.put_with_ttl(key(it), value(it, WRITTEN), YEAR))
    })),
    in_steps(write("set_ttl", Needs::Room, some_written, |scene, table| {
        table.set_ttl(Some(YEAR))?;
        assert_eq!(table.ttl(), Some(YEAR));
        some(scene).try_for_each(|it| table.put(key(it), value(it, WRITTEN)))
    })),
    write(
        "expiry",
        Needs::Room,
        |_| Effect::Deleted,
        |scene, table| {
            let (mut batch, past) = (table.batch(), SystemTime::UNIX_EPOCH);
            (0..scene.records)
                .try_for_each(|it| batch.put_until(key(it), value(it, WRITTEN), past))?;
            batch.commit()?;
            // A process of a shared store can only ask the holder to delete what has expired.
            match table.store().inner.member {
                Some(_) => table.store().compact()?,
                None => table.store().inner.engine.reap(false)?,
            }
            assert_eq!(table.len(), 0);
            Ok(())
        },
    ),
    write(
        "compression",
        Needs::Room,
        |_| Effect::Written,
        |scene, table| {
            let (store, terms) = (table.store(), Terms { expires_at: None, compress: true });
            let mut batch = Writes::new(&store.inner);
            (0..scene.records).try_for_each(|it| {
                batch.push_with(&table.id, &key(it), Some(&value(it, WRITTEN)), terms)
            })?;
            batch.commit().map(drop)
        },
    ),
    write(
        "wide records",
        Needs::Room,
        |_| Effect::Kept,
        |scene, table| {
            let row = |number: u32| value(number, WRITTEN).repeat(15);
            let (store, mut batch) = (table.store(), table.store().batch());
            some(scene).try_for_each(|it| batch.put(key(it), row(it)))?;
            batch.commit()?;
            some(scene).try_for_each(|it| {
                store.get(key(it)).map(|found| assert!(found.unwrap() == row(it)))
            })
        },
    ),
    write("clear", Needs::Writer, |_| Effect::Deleted, |_, table| table.clear()),
    write(
        "drop_table",
        Needs::Writer,
        |_| Effect::Deleted,
        |_, table| table.store().drop_table(TABLE).and_then(|_| table.store().compact()),
    ),
    write(
        "ordered_table",
        Needs::Room,
        |_| Effect::Kept,
        |_, table| match table.is_ordered() {
            true => table.store().inner.expect_writable(),
            false => table.store().ordered_table(TABLE).map(drop),
        },
    ),
    write("compact", Needs::Writer, |_| Effect::Kept, |_, table| table.store().compact()),
    write(
        "compact with compression",
        Needs::Room,
        |_| Effect::Kept,
        |_, table| {
            let inner = &table.store().inner;
            inner.expect_writable()?;
            inner.member.as_ref().map_or_else(|| inner.compact(true), |it| it.compact(true))
        },
    ),
    write(
        "optimize",
        Needs::Room,
        |_| Effect::Kept,
        |scene, table| {
            table
                .optimize((0..3).flat_map(|_| groups(scene)), |_| ControlFlow::Continue(()))
                .map(drop)
        },
    ),
];

/// Whether an error is that of a full disk.
pub fn is_full(error: &Error) -> bool {
    matches!(error, Error::Io { cause, .. } if cause.kind() == std::io::ErrorKind::StorageFull)
}
