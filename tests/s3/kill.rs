//! Writer processes killed in mid-request, under the eyes of a reader.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc;
use std::time::Duration;

use colocate::{Options, Store};

use crate::process::{self, Process};
use crate::{options, proxy, seaweed};

const KEYS: [&str; 3] = ["x", "y", "z"];

/// The one round that all the keys hold, since each round is one batch.
fn round_in(store: &Store) -> u8 {
    let rows = store.get_many(KEYS).unwrap();
    let round = rows.get(0).map_or(0, |value| value[0]);
    assert!(rows.iter().all(|row| row == (round > 0).then_some(&[round; 3000][..])));
    round
}

fn be_a_writer(url: &str) {
    let store =
        Options::new().segment_bytes(16 << 10).grace_period(Duration::ZERO).open(url).unwrap();
    for round in round_in(&store) + 1..u8::MAX {
        let mut batch = store.batch();
        KEYS.iter().for_each(|key| batch.put(key, [round; 3000]).unwrap());
        batch.commit().and_then(|()| store.sync()).unwrap();
        process::answer(round);
    }
}

#[test]
#[ignore = "needs an S3 server: run it through .ci/with-s3"]
fn a_killed_writer_loses_no_synced_write() {
    if let Some(role) = process::role() {
        return be_a_writer(&role[0]);
    }
    let (url, direct) = (seaweed::fresh_url(), options(seaweed::address()));
    direct.open(&url).unwrap().close().unwrap();
    let reader =
        direct.read_only(true).follow_every(Duration::from_millis(100)).open(&url).unwrap();
    let (mut synced, mut seen) = (0, 0);
    for last_request in (15..80).step_by(7) {
        let ((progress, requests), count) = (mpsc::channel(), AtomicUsize::new(0));
        let server = proxy::serve(move |request| {
            let _ = progress.send(count.fetch_add(1, Ordering::SeqCst));
            request.forward()
        });
        let mut writer = Process::start(&url, server);
        while requests.recv_timeout(Duration::from_secs(60)).unwrap() < last_request {
            let round = round_in(&reader);
            assert!(round >= std::mem::replace(&mut seen, round), "the reader went back in time");
        }
        writer.kill();
        while let Some(round) = writer.next_answer() {
            assert!(round.parse::<u8>().unwrap() > synced, "a synced round was lost");
            synced = round.parse().unwrap();
        }
        reader.settle().unwrap();
        assert!(round_in(&reader) >= synced);
    }
    assert!(synced > 10);
}
