//! Writers that overlap on a real server.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

use colocate::{Error, Store};

use crate::{options, seaweed};

const LEAST_WRITES_EACH: usize = 500;
/// The server holds up one of two conditional puts of a name for two seconds, in which a writer can make
/// all of its writes. So both go on until they have met this often.
const LEAST_TAKEOVERS: u32 = 4;
/// Writers that have not met by now are not being fenced.
const PATIENCE: Duration = Duration::from_secs(120);

/// Each writer takes the store back whenever it finds that the other has ousted it.
#[test]
#[ignore = "needs an S3 server: run it through .ci/with-s3"]
fn two_racing_writers_lose_no_acknowledged_write_in_a_thousand() {
    let (url, options) = (seaweed::fresh_url(), options(seaweed::address()).sync_writes(true));
    let (takeovers, start) = (AtomicU32::new(0), Instant::now());
    let write = |writer: u8| {
        let (mut store, mut acknowledged) = (options.open(&url).unwrap(), Vec::new());
        loop {
            let have_met = takeovers.load(Ordering::SeqCst) >= LEAST_TAKEOVERS;
            if have_met && acknowledged.len() >= LEAST_WRITES_EACH {
                return acknowledged;
            }
            assert!(have_met || start.elapsed() < PATIENCE, "the writers never met");
            let key = format!("{writer}/{}", acknowledged.len());
            while let Err(error) = store.put(&key, &key) {
                assert!(matches!(error, Error::Locked(_)), "{error}");
                // Without a pause the two would spend all their time taking over.
                std::thread::sleep(Duration::from_millis(fastrand::u64(..400)));
                store = options.open(&url).unwrap();
                takeovers.fetch_add(1, Ordering::SeqCst);
            }
            acknowledged.push(key.into_bytes());
        }
    };
    let acknowledged: BTreeSet<Vec<u8>> = std::thread::scope(|scope| {
        let writers = [0, 1].map(|writer| scope.spawn(move || write(writer)));
        writers.into_iter().flat_map(|writer| writer.join().unwrap()).collect()
    });
    println!("{} writes, {takeovers:?} takeovers", acknowledged.len());
    let found: Store = options.read_only(true).open(&url).unwrap();
    let records: Vec<_> = found.iter().map(Result::unwrap).collect();
    assert!(records.iter().all(|(key, value)| key == value && acknowledged.contains(&key[..])));
    assert_eq!(records.len(), acknowledged.len());
}

#[test]
#[ignore = "needs an S3 server: run it through .ci/with-s3"]
fn a_server_that_checks_the_condition_and_then_writes_is_refused() {
    let options = options(seaweed::variable("COLOCATE_TEST_S3_RACY").parse().unwrap());
    let is_refused = |_: &u32| match options.open(seaweed::fresh_url()) {
        Err(Error::Unsupported(why)) => why.contains("several conditional puts"),
        outcome => outcome.map(|_| false).unwrap(),
    };
    // The probe is a race, which a busy machine may let the server get through.
    let refusals = (0..50).filter(is_refused).count();
    println!("{refusals} of 50 refused");
    assert!(refusals >= 45, "only {refusals} of 50 refused");
}
