//! Writers that overlap on a real server.

use colocate::{Error, Store};

use crate::{options, seaweed};

/// Each writer takes the store back whenever it finds that the other has ousted it.
#[test]
#[ignore = "needs an S3 server: run it through .ci/with-s3"]
fn two_racing_writers_lose_no_acknowledged_write_in_a_thousand() {
    let (url, options) = (seaweed::fresh_url(), options(seaweed::address()).sync_writes(true));
    let write = |writer: u8| {
        let (mut store, mut takeovers) = (options.open(&url).unwrap(), 0);
        for number in 0..500 {
            let key = format!("{writer}/{number}");
            while let Err(error) = store.put(&key, &key) {
                assert!(matches!(error, Error::Locked(_)), "{error}");
                // Without a pause the two would spend all their time taking over.
                std::thread::sleep(std::time::Duration::from_millis(fastrand::u64(..400)));
                (store, takeovers) = (options.open(&url).unwrap(), takeovers + 1);
            }
        }
        takeovers
    };
    let takeovers: u32 = std::thread::scope(|scope| {
        let writers = [0, 1].map(|writer| scope.spawn(move || write(writer)));
        writers.into_iter().map(|writer| writer.join().unwrap()).sum()
    });
    println!("{takeovers} takeovers");
    assert!(takeovers >= 2, "the writers never met");
    let found: Store = options.read_only(true).open(&url).unwrap();
    let records: Vec<_> = found.iter().map(Result::unwrap).collect();
    assert!(records.iter().all(|(key, value)| key == value));
    assert_eq!(records.len(), 1000);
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
