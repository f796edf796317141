//! A follower whose token expires.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use super::server::{Fault, Server};
use super::{put_synced, reader, text, writer};
use crate::{Error, Store};

/// A writer, a follower that has read `a`, and the switch that has its requests refused.
fn pair(max_lag: Duration) -> (Store, Store, Arc<AtomicBool>) {
    let (server, has_expired) = (Server::default(), Arc::new(AtomicBool::new(false)));
    let store = server.open(&writer());
    put_synced(&store, "a", "old").unwrap();
    let expired = has_expired.clone();
    let rule = move |_, _: &str| match expired.load(Ordering::SeqCst) {
        true => Fault::Status(403),
        false => Fault::None,
    };
    let follower = server.open_with(&reader().cache_bytes(1 << 20).max_lag(max_lag), rule).unwrap();
    assert_eq!(text(&follower, "a").unwrap(), "old");
    put_synced(&store, "a", "new").unwrap();
    (store, follower, has_expired)
}

#[test]
fn within_the_limit_a_failure_shows_only_in_stats() {
    let (store, follower, has_expired) = pair(Duration::MAX);
    assert_eq!(store.stats().lag_seconds, None);
    has_expired.store(true, Ordering::SeqCst);
    let before = follower.stats().lag_seconds.unwrap();
    follower.settle().unwrap_err();
    let stats = follower.stats();
    assert!(stats.follow_failure.unwrap().contains("403") && stats.failure.is_none());
    assert!(stats.lag_seconds.unwrap() > before);
    assert_eq!(text(&follower, "a").unwrap(), "old");
}

#[test]
fn past_the_limit_every_read_fails_until_it_has_caught_up() {
    let (_store, follower, has_expired) = pair(Duration::ZERO);
    has_expired.store(true, Ordering::SeqCst);
    let errors = [
        follower.get("a").unwrap_err(),
        follower.get("absent").unwrap_err(),
        follower.get_many(["a"]).unwrap_err(),
        follower.query().get("a").unwrap_err(),
        follower.iter().next().unwrap().unwrap_err(),
    ];
    for error in errors {
        assert!(matches!(&error, Error::Behind { cause, .. } if cause.contains("403")), "{error}");
    }
    assert!(follower.stats().failure.unwrap().contains("max_lag"));

    has_expired.store(false, Ordering::SeqCst);
    follower.settle().unwrap();
    let stats = follower.stats();
    assert_eq!((stats.failure, stats.follow_failure), (None, None));
    assert_eq!(text(&follower, "a").unwrap(), "new");
}

#[test]
fn a_read_past_the_limit_catches_up_first() {
    let (store, follower, _) = pair(Duration::ZERO);
    assert_eq!(text(&follower, "a").unwrap(), "new");
    put_synced(&store, "a", "newer").unwrap();
    assert_eq!(follower.query().get("a").unwrap().unwrap(), "newer");
}
