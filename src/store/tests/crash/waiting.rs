//! What others can do while a call waits for the disk, and what a full disk or a failed sync leaves.

use std::sync::{Arc, mpsc};
use std::time::Duration;

use super::disk::{Call, SimulatedDisk};
use super::life::{Life, commit, settings};
use super::script::{Changes, KEYS, Step, key};
use crate::storage::Settings;
use crate::{Options, Placement};

fn all_keys(len: usize) -> Changes {
    (1..KEYS).map(|number| (number, Some(vec![number; len]))).collect()
}

#[test]
fn another_writer_commits_while_an_overwrite_reads_what_it_replaces() {
    // Alone, in the log, streamed, and as a run.
    for changes in
        [all_keys(5)[..1].to_vec(), all_keys(5), all_keys(200)[..20].to_vec(), all_keys(200)]
    {
        let mut life = Life::new(&settings(64));
        life.run(&[Step::Open, Step::Commit(all_keys(9)), Step::Close, Step::Open]).unwrap();
        life.expect_right_reads().unwrap();
        let (engine, (report, reported)) = (life.engine().clone(), mpsc::channel());
        let meanwhile = move || {
            let (done, is_done) = mpsc::channel();
            std::thread::spawn(move || done.send(commit(&engine, &vec![(0, Some(Vec::new()))])));
            report.send(is_done.recv_timeout(Duration::from_secs(30))).unwrap();
        };
        life.disk.state().hook = Some((Call::Read, Box::new(meanwhile)));
        commit(life.engine(), &changes).unwrap();
        assert!(matches!(reported.try_recv(), Ok(Ok(Ok(())))), "{} changes", changes.len());
    }
}

#[test]
fn moves_stop_while_there_is_still_room_for_writes() {
    let mut life = Life::new(&Settings { segment_bytes: Some(16 << 10), ..settings(64) });
    life.run(&[Step::Open, Step::Commit(all_keys(100)), Step::Sync]).unwrap();
    let used = life.disk.state().platter.bytes();
    life.disk.state().capacity = Some(used + (64 << 10));
    for _ in 0..100 {
        life.step(&Step::Move((0..KEYS).collect())).unwrap().ok();
    }
    assert!(life.disk.state().platter.bytes() > used && life.disk.state().refusals == 0);
    life.run(&[Step::Commit(vec![(0, Some(vec![0; 100]))]), Step::Close, Step::Open]).unwrap();
}

#[test]
fn with_sync_writes_a_write_whose_sync_failed_is_never_read() {
    let disk = SimulatedDisk::default();
    let store = Options::new()
        .placement(Placement::Static)
        .sync_writes(true)
        .open_on(disk.mount())
        .unwrap();
    store.put(key(0), "kept").and_then(|()| store.put(key(1), "kept")).unwrap();
    let (reader, failing) = (store.clone(), disk.clone());
    let reads = Arc::new(move || {
        assert!(reader.get(key(0)).unwrap().unwrap() == "kept");
        let rows = reader.get_many((0..3).map(key)).unwrap();
        assert!(rows.iter().eq([Some(&b"kept"[..]), Some(b"kept"), None]));
    });
    let during = reads.clone();
    let fail_the_sync = move || {
        during();
        let mut state = failing.state();
        state.failing_call = Some(state.calls + 1);
    };
    disk.state().hook = Some((Call::Sync, Box::new(fail_the_sync)));
    let mut batch = store.batch();
    batch.put(key(0), "lost").and(batch.delete(key(1))).and(batch.put(key(2), "lost")).unwrap();
    assert!(batch.commit().is_err());
    reads();
    assert!(store.iter().all(|record| record.is_err()));
}

#[test]
fn unsynced_writes_become_durable_by_themselves() {
    let disk = SimulatedDisk::default();
    let store = Options::new().open_on(disk.mount()).unwrap();
    for records in [10_000, 10_001] {
        (0..records).for_each(|number: u64| store.put(number.to_le_bytes(), "value").unwrap());
        let is_durable = || {
            std::thread::sleep(Duration::from_millis(100));
            let left =
                disk.state().platter.after(super::platter::Cut::DropAll, &mut Default::default());
            let options = Options::new().read_only(true);
            options.open_on(SimulatedDisk::holding(left).mount()).unwrap().len() == records
        };
        assert!((0..600).any(|_| is_durable()));
    }
}
