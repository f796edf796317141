//! A store that several processes share. Two handles in one process share it in just the same way.

mod deaths;
mod locks;

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use colocate::{Error, Options, Placement, Store};
use fastrand::Rng;

use crate::support::*;

fn shared() -> Options {
    Options::new().shared(true).placement(Placement::Static)
}

/// The first holds the writer.
fn handles<const N: usize>(folder: &Path) -> [Store; N] {
    std::array::from_fn(|_| shared().open(folder).unwrap())
}

fn count(value: Option<colocate::Value>) -> u64 {
    value.map_or(0, |it| u64::from_le_bytes(it[..].try_into().unwrap()))
}

#[test]
fn every_handle_reads_every_write_at_once_while_handles_come_and_go() {
    let (folder, mut rng, mut model) =
        (tempfile::tempdir().unwrap(), Rng::with_seed(1), Model::new());
    let open = || shared().page_bytes(512).segment_bytes(32 << 10).open(&folder).unwrap();
    let mut stores = vec![open(), open(), open()];
    for step in 0..600 {
        let (store, chosen) = (&stores[rng.usize(..3)], key(rng.u32(..60)));
        match rng.u32(..100) {
            0 => {
                stores.remove(rng.usize(..3)).close().unwrap();
                stores.push(open());
            }
            1 => store.compact().unwrap(),
            2..20 => assert_eq!(store.delete(chosen).unwrap(), model.remove(&chosen[..]).is_some()),
            _ => {
                let value = value(step, rng.usize(..700));
                store.put(chosen, &value).unwrap();
                model.insert(chosen.into(), value);
            }
        }
        let (reader, expected) =
            (&stores[rng.usize(..3)], model.get(&chosen[..]).map(Vec::as_slice));
        match rng.u32(..5) {
            0 => assert_eq!(reader.len(), model.len() as u64),
            1 => assert_eq!(reader.query().get(chosen).unwrap().as_deref(), expected),
            2 => assert_eq!(reader.get_many([chosen]).unwrap().get(0), expected),
            3 if step % 8 == 0 => assert_eq!(contents(reader), model),
            _ => assert_eq!(reader.get(chosen).unwrap().as_deref(), expected),
        }
    }
    drop(stores);
    assert_eq!(contents(&Store::open(&folder).unwrap()), model);
    assert!(Store::check(&folder).unwrap().damage.is_empty());
}

#[test]
fn a_large_batch_reads_its_own_writes_and_commits_whole() {
    let folder = tempfile::tempdir().unwrap();
    let [holder, other] = handles(folder.path());
    let mut before = holder.query();
    let mut batch = other.batch();
    (0..12_000).for_each(|number| batch.put(key(number), value(number, 1000)).unwrap());
    batch.delete(key(5)).unwrap();
    assert_eq!(batch.get(key(4)).unwrap().unwrap()[..], value(4, 1000));
    assert_eq!(batch.get(key(11_999)).unwrap().unwrap()[..], value(11_999, 1000));
    assert!(batch.get(key(5)).unwrap().is_none() && holder.is_empty());
    assert!(matches!(batch.put([0; 5000], ""), Err(Error::Invalid(_))));
    batch.commit().unwrap();
    assert_eq!((holder.len(), other.len()), (11_999, 11_999));
    assert_eq!(holder.get(key(7000)).unwrap().unwrap()[..], value(7000, 1000));
    assert!(before.get(key(7000)).unwrap().is_none());
}

#[test]
fn tables_are_made_ordered_and_dropped_from_any_handle() {
    let folder = tempfile::tempdir().unwrap();
    let [holder, one, other] = handles(folder.path());
    one.table("t").unwrap().put("b", "2").unwrap();
    let (stale, ordered) =
        (holder.find_table("t").unwrap().unwrap(), other.ordered_table("t").unwrap());
    stale.put("a", "1").unwrap();
    let keys: Vec<_> = ordered.keys().map(|key| key.unwrap().to_vec()).collect();
    assert_eq!(keys, [b"a", b"b"]);
    assert!(one.drop_table("t").unwrap() && !other.drop_table("t").unwrap());
    one.table("t").unwrap();
    assert!(matches!(stale.put("c", "3"), Err(Error::NoTable(_))));
    assert_eq!((holder.tables().unwrap(), holder.table("t").unwrap().len()), (vec!["t".into()], 0));
}

#[test]
fn transactions_conflict_across_handles_and_across_a_change_of_holder() {
    for holder_leaves in [false, true] {
        let folder = tempfile::tempdir().unwrap();
        let [holder, one, other] = handles(folder.path());
        let (mine, theirs) = (one.ordered_table("t").unwrap(), other.ordered_table("t").unwrap());
        ["changed", "same"].into_iter().for_each(|key| theirs.put(key, "old").unwrap());
        let mut transactions = [(); 4].map(|()| mine.begin());
        transactions[0].get("changed").unwrap();
        transactions[1].get("new").unwrap();
        assert_eq!(transactions[2].prefix("n").count(), 0);
        transactions[3].get_many(["same", "absent"]).unwrap();
        assert_eq!(transactions[3].prefix("s").count(), 1);
        ["changed", "new"].into_iter().for_each(|key| theirs.put(key, "new").unwrap());
        if holder_leaves {
            holder.close().unwrap();
        }
        let commits =
            transactions.map(|mut it| it.put("out", "").and_then(|()| it.commit()).unwrap());
        assert_eq!(commits, [false, false, false, true]);
    }
}

fn a_slow_transaction_commits_within_a_few_runs(slow: &Store, quick: &Store) {
    let (is_over, mut runs) = (AtomicBool::new(false), 0);
    let add_one = |tx: &mut colocate::Transaction| {
        let next = count(tx.get("count")?) + 1;
        tx.put("count", next.to_le_bytes())
    };
    let outcome = std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_over.load(SeqCst) {
                quick.transaction(add_one).unwrap();
                std::thread::sleep(Duration::from_millis(2));
            }
        });
        let outcome = slow.transaction(|tx| {
            runs += 1;
            std::thread::sleep(Duration::from_millis(300));
            if runs > 7 { Err(Error::Conflict) } else { add_one(tx) }
        });
        is_over.store(true, SeqCst);
        outcome
    });
    assert!(outcome.is_ok(), "it was still in conflict after {runs} runs");
}

#[test]
fn short_transactions_hold_back_for_a_slow_one_on_another_thread() {
    let store = Store::in_memory();
    a_slow_transaction_commits_within_a_few_runs(&store, &store);
}

#[test]
fn short_transactions_hold_back_for_a_slow_one_in_another_process() {
    let folder = tempfile::tempdir().unwrap();
    let [quick, slow] = handles(folder.path());
    a_slow_transaction_commits_within_a_few_runs(&slow, &quick);
}

#[test]
fn the_holder_tunes_from_the_reads_of_another_handle() {
    let folder = tempfile::tempdir().unwrap();
    let [holder, reader] = [(); 2].map(|()| learning().shared(true).open(&folder).unwrap());
    let clustered = teach(&reader);
    assert_eq!(cluster_pages(&holder), clustered);
    assert!(reader.stats().records_moved > 0);
}

#[test]
fn any_handle_can_optimize_and_back_up() {
    let (folder, copy) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let [holder, other] = handles(folder.path());
    load(&other, 0..4000, 60);
    let scattered = cluster_pages(&holder);
    let report = other.optimize((0..4).map(cluster), |_| ControlFlow::Continue(())).unwrap();
    assert_eq!((report.queries, report.keys, report.absent_keys), (4, 800, 0));
    assert!(cluster_pages(&holder) * 2 < scattered);
    holder.put("last", "").unwrap();
    other.backup(&copy).unwrap();
    assert_eq!(Store::open(&copy).unwrap().len(), 4001);
}

#[test]
fn a_closed_handle_reads_on_and_no_longer_writes() {
    let folder = tempfile::tempdir().unwrap();
    let [holder, other] = handles(folder.path());
    holder.clone().close().unwrap();
    assert!(matches!(holder.put("a", "1"), Err(Error::Closed)));
    other.put("a", "2").unwrap();
    assert_eq!(holder.get("a").unwrap().unwrap(), "2");
}

#[test]
fn a_folder_with_a_long_path_can_be_shared() {
    let folder = tempfile::tempdir().unwrap();
    let [holder, other] = handles(&folder.path().join("long".repeat(50)));
    other.put("a", "1").unwrap();
    assert_eq!(holder.len(), 1);
}

#[test]
#[cfg(feature = "rdf")]
fn rdf_updates_from_several_handles_take_turns() {
    let folder = tempfile::tempdir().unwrap();
    let databases = handles::<3>(folder.path()).map(|it| colocate::rdf::Database::new(it).unwrap());
    std::thread::scope(|scope| {
        for (who, database) in databases.iter().enumerate() {
            let insert = move |n| format!("INSERT DATA {{ <x:{who}> <x:p> <x:{who}-{n}> }}");
            scope.spawn(move || (0..15).for_each(|n| _ = database.update(&insert(n)).unwrap()));
        }
    });
    assert_eq!(databases[0].len().unwrap(), 45);
}

#[test]
fn each_handle_writes_on_its_own_terms_and_by_the_tables_time_to_live() {
    let folder = tempfile::tempdir().unwrap();
    let [holder, plain] = handles(folder.path());
    let hour = Duration::from_secs(3600);
    let table = holder.table("t").unwrap();
    plain.table("t").unwrap().set_ttl(Some(hour)).unwrap();
    table.put("a", "1").unwrap();
    assert!(table.get("a").unwrap().unwrap().expires_at().is_some());

    let mut batch = plain.batch();
    batch.put_with_ttl("later", "", hour).unwrap();
    batch.put_until("past", "", std::time::UNIX_EPOCH).unwrap();
    assert!(batch.get("later").unwrap().unwrap().expires_at().is_some());
    assert!(batch.get("past").unwrap().is_none());
    batch.commit().unwrap();
    assert!(holder.get("later").unwrap().unwrap().expires_at().is_some());
    assert!(!holder.delete("past").unwrap());

    #[cfg(feature = "compression")]
    {
        let compressing = shared().compress(true).open(&folder).unwrap();
        load(&compressing, 0..100, 2000);
        assert!(holder.stats().live_bytes < 50_000);
        load(&plain, 0..100, 2000);
        assert!(holder.stats().live_bytes > 200_000);
        compressing.compact().unwrap();
        assert!(holder.stats().live_bytes < 100_000);
        assert_eq!(plain.get(key(7)).unwrap().unwrap()[..], value(7, 2000));
    }
}
