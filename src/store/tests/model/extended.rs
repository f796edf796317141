//! Random operations on wide, compressed and expiring records against a `BTreeMap`, under a clock that the test
//! moves.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, SystemTime};

use fastrand::Rng;

use crate::{Options, Query, Store, Table, Value};

const KEYS: u32 = 120;

/// A value, and the second at which it expires.
type Version = (Vec<u8>, Option<u64>);
/// By table: the unnamed one, and an ordered one.
type Model = [BTreeMap<Vec<u8>, Version>; 2];

fn key(rng: &mut Rng) -> Vec<u8> {
    format!("key {:03}", rng.u32(..KEYS)).into()
}

/// The words of the text change with `topic`, so that dictionaries are trained again.
fn value(rng: &mut Rng, topic: usize) -> Vec<u8> {
    let noise = |rng: &mut Rng, len| (0..len).map(|_| rng.u8(..)).collect();
    let word = |rng: &mut Rng| format!("{:x} ", crate::hashing::mix(rng.u64(..12), topic as u64));
    match rng.usize(..100) {
        0 => noise(rng, 65_530),
        1 => vec![7; 300_000],
        len @ 2..20 => noise(rng, len - 2),
        len @ 20..50 => noise(rng, 15 * len),
        words => (0..words / 8).map(|_| word(rng)).collect::<String>().into(),
    }
}

fn at(second: u64) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_secs(second)
}

fn version(value: Value) -> Version {
    let second = |time: SystemTime| time.duration_since(at(0)).unwrap().as_secs();
    (value.to_vec(), value.expires_at().map(second))
}

fn tables_of(store: &Store) -> [Table; 2] {
    [store.unnamed_table(), store.ordered_table("ordered").unwrap()]
}

fn assert_holds(store: &Store, model: &Model) {
    assert_eq!(store.tables().unwrap(), ["ordered"]);
    for (table, records) in tables_of(store).iter().zip(model) {
        let found =
            table.iter().map(Result::unwrap).map(|(key, value)| (key.to_vec(), version(value)));
        assert!(found.collect::<BTreeMap<_, _>>() == *records);
        assert_eq!(table.keys().count(), records.len());
        assert!(table.len() >= records.len() as u64);
    }
}

struct Run {
    rng: Rng,
    now: Arc<AtomicU64>,
    /// It has only the records that have not expired.
    model: Model,
    ttls: [Option<u64>; 2],
    topic: usize,
}

impl Run {
    /// A table, a key and a value, with the seconds that the put asks for. The model takes them in.
    fn plan_put(&mut self) -> (usize, Vec<u8>, Vec<u8>, Option<Duration>) {
        let Self { rng, now, model, ttls, topic } = self;
        let (table, key, value) = (rng.usize(..2), key(rng), value(rng, *topic));
        let ttl = rng.bool().then(|| rng.u64(1..40));
        let expiry = ttl.or(ttls[table]).map(|ttl| now.load(Ordering::SeqCst) + ttl);
        model[table].insert(key.clone(), (value.clone(), expiry));
        (table, key, value, ttl.map(Duration::from_secs))
    }

    fn pass_time(&mut self) {
        let seconds = self.rng.u64(1..8);
        let now = self.now.fetch_add(seconds, Ordering::SeqCst) + seconds;
        let lives =
            |_: &Vec<u8>, version: &mut Version| version.1.is_none_or(|expiry| expiry > now);
        self.model.iter_mut().for_each(|records| records.retain(lives));
    }

    fn batch(&mut self, tables: &[Table; 2]) {
        let mut batch = tables[0].batch();
        for _ in 0..self.rng.usize(..30) {
            let (table, key, value, ttl) = self.plan_put();
            match ttl {
                Some(ttl) => batch.put_with_ttl_in(&tables[table], &key, value, ttl),
                None => batch.put_in(&tables[table], &key, value),
            }
            .unwrap();
            let own = batch.get_in(&tables[table], &key).unwrap();
            assert!(own.map(version).as_ref() == self.model[table].get(&key));
        }
        batch.commit().unwrap();
    }

    /// Neither another key's commit nor the expired records that it passes are a conflict. Reaping those may be.
    fn transact(&mut self, tables: &[Table; 2], is_lockstep: bool) {
        let (before, absent) = (self.model.clone(), key(&mut self.rng));
        let (table, key, value, ttl) = self.plan_put();
        let mut runs = 0;
        let work = |tx: &mut crate::Transaction| {
            runs += 1;
            assert!(tx.get(&absent)?.map(version).as_ref() == before[0].get(&absent));
            let keys = tx.prefix_in(&tables[1], "").map(|record| record.unwrap().0.to_vec());
            assert!(keys.eq(before[1].keys().cloned()));
            tables[0].put("other", "")?;
            tables[0].delete("other")?;
            match ttl {
                Some(ttl) => tx.put_with_ttl_in(&tables[table], &key, &value, ttl),
                None => tx.put_in(&tables[table], &key, &value),
            }
        };
        tables[0].transaction(work).unwrap();
        assert!(runs <= if is_lockstep { 2 } else { 10 }, "{runs} runs");
    }

    fn read(&mut self, query: &mut Query, tables: &[Table; 2], model: &Model) {
        let (table, count) = (self.rng.usize(..2), self.rng.usize(..150));
        let keys: Vec<_> = (0..count).map(|_| key(&mut self.rng)).collect();
        let rows = query.get_many_in(&tables[table], &keys).unwrap();
        for (at, key) in keys.iter().enumerate() {
            assert!(rows.value(at).map(version).as_ref() == model[table].get(key));
        }
        let from = key(&mut self.rng);
        let found =
            query.range_in(&tables[1], from.clone()..).rev().map(|it| version(it.unwrap().1));
        assert!(found.eq(model[1].range(from..).rev().map(|it| it.1.clone())));
    }
}

/// `open` is as for the model of plain records.
pub(crate) fn run(
    seed: u64,
    steps: usize,
    reopens: bool,
    open: &dyn Fn(&Options) -> Store,
) -> Store {
    let now = Arc::new(AtomicU64::new(1000));
    let (clock, is_lockstep) = (now.clone(), seed.is_multiple_of(2));
    let mut options =
        Options::new().seed(seed).lockstep(is_lockstep).page_bytes(256).segment_bytes(8192);
    options = options.cache_bytes(16_000).clock(move || at(clock.load(Ordering::SeqCst)));
    (options.batch_bytes, options.records.first_training_bytes) = (4096, 4000);
    options.hash_mask = if seed % 3 == 2 { 0xff } else { u64::MAX };
    let writer =
        |compress: bool| open(&options.clone().compress(cfg!(feature = "compression") && compress));
    let mut store = writer(seed != 1);
    let mut tables = tables_of(&store);
    let follower = reopens.then(|| open(&options.clone().read_only(true)));
    let mut run =
        Run { rng: Rng::with_seed(seed), now, model: Model::default(), ttls: [None; 2], topic: 0 };
    let mut snapshot: Option<(Query, Model)> = None;
    for step in 0..steps {
        run.topic = step / 300;
        let (table, one) = (run.rng.usize(..2), key(&mut run.rng));
        match run.rng.u32(..200) {
            0..60 => match run.plan_put() {
                (table, key, value, Some(ttl)) => {
                    tables[table].put_with_ttl(key, value, ttl).unwrap()
                }
                (table, key, value, None) => tables[table].put(key, value).unwrap(),
            },
            60..75 => assert_eq!(
                tables[table].delete(&one).unwrap(),
                run.model[table].remove(&one).is_some()
            ),
            75..90 => run.batch(&tables),
            90..100 => run.transact(&tables, is_lockstep),
            100..120 => assert!(
                tables[table].get(&one).unwrap().map(version).as_ref()
                    == run.model[table].get(&one)
            ),
            120..140 => run.pass_time(),
            140..155 => run.read(&mut store.query(), &tables, &run.model.clone()),
            155..165 => {
                let (query, then) =
                    snapshot.get_or_insert_with(|| (store.query(), run.model.clone()));
                run.read(query, &tables, then);
                snapshot.take_if(|_| run.rng.u32(..4) == 0);
            }
            165..168 => {
                run.ttls[table] = run.rng.bool().then(|| run.rng.u64(1..60));
                tables[table].set_ttl(run.ttls[table].map(Duration::from_secs)).unwrap();
            }
            168..178 => {
                let engine = &store.inner.engine;
                let hashes: Vec<u64> =
                    run.model[0].keys().map(|key| engine.hash(key.into())).collect();
                let pages: Vec<_> =
                    hashes.chunks(4).filter(|_| run.rng.bool()).map(<[_]>::to_vec).collect();
                match reopens && run.rng.bool() {
                    true => engine
                        .discard_copies()
                        .and_then(|()| engine.duplicate(&pages, 1 << 20, || false)),
                    false => engine.relocate(&pages, 1 << 20, || false),
                }
                .unwrap();
            }
            178..190 => store.settle().unwrap(),
            190..195 => {
                store.sync().unwrap();
                if let Some(follower) = &follower {
                    follower.settle().unwrap();
                    assert_holds(follower, &run.model);
                }
            }
            195 => {
                store.compact().unwrap();
                assert_eq!(
                    tables.each_ref().map(Table::len),
                    run.model.each_ref().map(|it| it.len() as u64)
                );
            }
            196 | 197 if reopens => {
                snapshot = None;
                drop(tables);
                if run.rng.bool() {
                    store.close().unwrap()
                } else {
                    drop(store)
                }
                store = writer(run.rng.u32(..4) > 0);
                tables = tables_of(&store);
                assert_eq!(tables.each_ref().map(|it| it.ttl().map(|ttl| ttl.as_secs())), run.ttls);
            }
            _ => assert_holds(&store, &run.model),
        }
    }
    // No record is lost track of, through all the moves and openings.
    (0..60).for_each(|_| run.pass_time());
    store.settle().unwrap();
    assert_holds(&store, &run.model);
    assert_eq!(
        store.stats().records,
        run.model.iter().map(|records| records.len() as u64).sum::<u64>()
    );
    store
}

#[test]
fn memory_matches_the_model() {
    (0..3).for_each(|seed| drop(run(seed, 900, false, &|options| options.in_memory().unwrap())));
}

#[test]
fn files_match_the_model_and_so_do_their_backup_and_salvage() {
    for seed in 0..3 {
        let folder = tempfile::tempdir().unwrap();
        let [path, backup, salvaged] =
            ["store", "backup", "salvaged"].map(|name| folder.path().join(name));
        let store = run(seed, 700, true, &|options| options.open(&path).unwrap());
        let records = |table: Table| {
            table.iter().map(Result::unwrap).map(|it| (it.0.to_vec(), version(it.1))).collect()
        };
        let (model, ttl) = (tables_of(&store).map(records), store.ttl());
        store.backup(&backup).unwrap();
        store.close().unwrap();
        // A store whose hashes are cut short can be read only with the same mask.
        if seed % 3 != 2 {
            assert_eq!(Store::salvage(&path, &salvaged).unwrap().damage, [""; 0]);
            for copy in [backup, salvaged].map(|path| Store::open(path).unwrap()) {
                assert_holds(&copy, &model);
                assert_eq!(copy.ttl(), ttl);
            }
        }
    }
}
