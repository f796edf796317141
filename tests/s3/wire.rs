//! Faults between the real client and a real server.

use std::sync::atomic::{AtomicUsize, Ordering};

use colocate::{Error, Options, Store};

use crate::process::{self, Process};
use crate::{moto, options, proxy};

#[test]
#[ignore = "needs an S3 server: run it through .ci/with-s3"]
fn throttling_lost_answers_short_bodies_and_short_pages_are_survived() {
    let count = AtomicUsize::new(0);
    let server = proxy::serve(move |mut request| {
        request.head = request.head.replace("list-type=2", "list-type=2&max-keys=3");
        match count.fetch_add(1, Ordering::SeqCst) % 19 {
            3 => proxy::refusal(503, "SlowDown", ""),
            7 => request.forward()[..0].to_vec(),
            12 => request.forward().split_last().unwrap().1.to_vec(),
            _ => request.forward(),
        }
    });
    let url = format!("{}/ü and space", moto::fresh_url());
    let store = options(server).sync_writes(true).open(&url).unwrap();
    (0..12u8).for_each(|key| store.put([key], [key; 5000]).unwrap());
    store.close().unwrap();
    let store = options(server).read_only(true).open(&url).unwrap();
    (0..12u8).for_each(|key| assert_eq!(store.get([key]).unwrap().unwrap(), [key; 5000]));
}

#[test]
#[ignore = "needs an S3 server: run it through .ci/with-s3"]
fn a_server_that_drops_the_condition_is_refused() {
    let server = proxy::serve(|mut request| {
        request.head = request.head.replace("if-none-match: *\r\n", "");
        request.forward()
    });
    assert!(matches!(options(server).open(moto::fresh_url()), Err(Error::Unsupported(_))));
}

#[tokio::test]
#[ignore = "needs an S3 server: run it through .ci/with-s3"]
async fn a_second_writer_takes_over_inside_a_runtime() {
    let (url, options) = (moto::fresh_url(), options(moto::address()).sync_writes(true));
    let old = options.open(&url).unwrap();
    old.put("a", "old").unwrap();
    let new = options.open(&url).unwrap();
    assert!(matches!(old.put("a", "late"), Err(Error::Locked(_))));
    assert_eq!(new.get("a").unwrap().unwrap(), "old");
}

/// In a child process, because these calls take their settings from the environment alone.
#[test]
#[ignore = "needs an S3 server: run it through .ci/with-s3"]
fn backup_check_and_salvage_take_urls() {
    if process::role().is_none() {
        return assert!(Process::start("copier", moto::address()).next_answer().is_some());
    }
    let (first, second, large) = (moto::fresh_url(), moto::fresh_url(), vec![7; 5 << 20]);
    let store = Store::in_memory();
    store.put("large", &large).and_then(|()| store.backup(&first)).unwrap();
    assert!(matches!(store.backup(&first), Err(Error::Invalid(_))));
    let report = Store::check(&first).unwrap();
    assert_eq!((report.records, report.damage.len()), (1, 0));
    Store::salvage(&first, &second).unwrap();
    let copy = Options::new().read_only(true).open(&second).unwrap();
    assert!(copy.get("large").unwrap().unwrap() == large);
    process::answer("done");
}
