//! Faults between the real client and a real server.

use std::io::Write;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use colocate::{Error, Options, Store};

use crate::process::{self, Process};
use crate::{options, proxy, seaweed};

/// For a proxy that changes requests, which would spoil their signatures.
fn unsigned(server: SocketAddr) -> Options {
    options(server).s3_setting("AWS_SKIP_SIGNATURE", "true")
}

fn fresh_open_url() -> String {
    seaweed::fresh_url().replace("colocate-test", "colocate-open")
}

/// Stores a value of `len` bytes, and expects to read it back through `server`.
fn expect_large_value_through(server: SocketAddr, len: usize) {
    let (url, mut value) = (seaweed::fresh_url(), vec![0; len]);
    fastrand::Rng::with_seed(1).fill(&mut value);
    let store = options(seaweed::address()).open(&url).unwrap();
    store.put("large", &value).and_then(|()| store.close()).unwrap();
    let store = options(server).read_only(true).open(&url).unwrap();
    assert!(store.get("large").unwrap().unwrap() == value);
}

#[test]
#[ignore = "needs an S3 server: run it through .ci/with-s3"]
fn a_read_resumes_on_connections_that_never_carry_more_than_150_kb() {
    let cut_short = |request: proxy::Request| request.forward().into_iter().take(150_000).collect();
    expect_large_value_through(proxy::serve(cut_short), 3 << 20);
}

/// Its four ranges share the link, so each takes 20 s: twice as long as a stall may last.
#[test]
#[ignore = "needs an S3 server: run it through .ci/with-s3"]
fn a_read_over_a_slow_link_sends_each_byte_once() {
    const LEN: usize = 8 << 20;
    let (sent, senders) = (Arc::new(AtomicUsize::new(0)), AtomicUsize::new(0));
    let count = sent.clone();
    let server = proxy::serve_streams(move |request, stream| {
        senders.fetch_add(1, Ordering::SeqCst);
        let outcome = request.forward().chunks(4096).try_for_each(|piece| {
            std::thread::sleep(Duration::from_millis(10) * senders.load(Ordering::SeqCst) as u32);
            count.fetch_add(piece.len(), Ordering::SeqCst);
            stream.write_all(piece)
        });
        senders.fetch_sub(1, Ordering::SeqCst);
        outcome
    });
    expect_large_value_through(server, LEN);
    assert!(sent.load(Ordering::SeqCst) < LEN + LEN / 10);
}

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
    let url = format!("{}/ü and space", fresh_open_url());
    let store = unsigned(server).sync_writes(true).open(&url).unwrap();
    (0..12u8).for_each(|key| store.put([key], [key; 5000]).unwrap());
    store.close().unwrap();
    let store = unsigned(server).read_only(true).open(&url).unwrap();
    (0..12u8).for_each(|key| assert_eq!(store.get([key]).unwrap().unwrap(), [key; 5000]));
}

#[test]
#[ignore = "needs an S3 server: run it through .ci/with-s3"]
fn a_server_that_drops_the_condition_is_refused() {
    let server = proxy::serve(|mut request| {
        request.head = request.head.replace("if-none-match: *\r\n", "");
        request.forward()
    });
    assert!(matches!(unsigned(server).open(fresh_open_url()), Err(Error::Unsupported(_))));
}

#[tokio::test]
#[ignore = "needs an S3 server: run it through .ci/with-s3"]
async fn a_second_writer_takes_over_inside_a_runtime() {
    let (url, options) = (seaweed::fresh_url(), options(seaweed::address()).sync_writes(true));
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
        return assert!(Process::start("copier", seaweed::address()).next_answer().is_some());
    }
    let (first, second, large) = (seaweed::fresh_url(), seaweed::fresh_url(), vec![7; 5 << 20]);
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

#[test]
#[ignore = "needs an S3 server: run it through .ci/with-s3"]
fn a_backup_goes_to_the_server_of_the_settings_and_not_the_environment() {
    let requests = Arc::new(AtomicUsize::new(0));
    let counted = requests.clone();
    let server = proxy::serve(move |request| {
        counted.fetch_add(1, Ordering::SeqCst);
        request.forward()
    });
    let (store, url) = (options(server).in_memory().unwrap(), seaweed::fresh_url());
    store.put("a", "1").and_then(|()| store.backup(&url)).unwrap();
    assert!(requests.load(Ordering::SeqCst) > 0);
    assert_eq!(options(seaweed::address()).open(&url).unwrap().get("a").unwrap().unwrap(), "1");
}
