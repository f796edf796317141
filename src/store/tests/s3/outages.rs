//! A bucket that is out of reach for a while.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use super::server::{Fault, Server, Verb};
use super::{put_synced, reader, text, writer};
use crate::locks::Mutex;
use crate::{Error, Options, Store};

/// While the switch is on, requests for the paths with `part` in them fail. A put lands all the same.
fn open_with_switch(server: &Server, options: &Options, part: &str) -> (Store, Arc<AtomicBool>) {
    let (is_down, part) = (Arc::new(AtomicBool::new(false)), part.to_owned());
    let down = is_down.clone();
    let rule = move |verb, path: &str| match verb {
        _ if !down.load(Ordering::SeqCst) || !path.contains(&part) => Fault::None,
        Verb::Put => Fault::Cut,
        _ => Fault::Status(429),
    };
    (server.open_with(options, rule).unwrap(), is_down)
}

#[test]
fn an_outage_is_reported_and_the_writer_goes_on_after_it() {
    let server = Server::default();
    let (store, is_down) = open_with_switch(&server, &writer(), "");
    put_synced(&store, "a", "1").unwrap();

    is_down.store(true, Ordering::SeqCst);
    assert_eq!(
        store.get("a").unwrap_err().to_string(),
        "s3://bucket/store/segments/0000000100000000.segment: \
         the server is throttling requests (HTTP 429), after 12 tries"
    );
    assert!(matches!(put_synced(&store, "b", "2"), Err(Error::Io { .. })));
    assert!(matches!(store.put("refused", ""), Err(Error::Io { .. })));
    assert!(matches!(store.sync(), Err(Error::Io { .. })));

    is_down.store(false, Ordering::SeqCst);
    put_synced(&store, "c", "3").unwrap();
    assert_eq!(store.stats().failure, None);
    let found = server.open(&reader());
    assert_eq!(["a", "b", "c"].map(|key| text(&found, key).unwrap()), ["1", "2", "3"]);
    assert_eq!(found.len(), 3);
}

#[test]
fn a_writer_that_was_replaced_during_an_outage_stays_out() {
    for part in [".segment", ".manifest", ".lease"] {
        let server = Server::default();
        let (old, is_down) = open_with_switch(&server, &writer(), part);
        is_down.store(true, Ordering::SeqCst);
        assert!(matches!(put_synced(&old, "a", "old"), Err(Error::Io { .. })));
        let new = server.open(&writer());
        put_synced(&new, "a", "new").and_then(|()| new.compact()).unwrap();

        is_down.store(false, Ordering::SeqCst);
        assert!(matches!(old.sync(), Err(Error::Locked(_))), "{part}");
        assert_eq!(text(&server.open(&reader()), "a").unwrap(), "new");
    }
}

#[test]
fn nothing_is_called_durable_while_its_manifest_is_in_doubt() {
    let server = Server::default();
    let (store, is_down) = open_with_switch(&server, &writer(), ".manifest");
    store.table("old").unwrap();
    is_down.store(true, Ordering::SeqCst);
    assert!(store.table("new").is_err() && store.table("new").is_err() && store.sync().is_err());
    is_down.store(false, Ordering::SeqCst);
    store.table("new").unwrap();

    is_down.store(true, Ordering::SeqCst);
    assert!(store.drop_table("old").is_err() && store.drop_table("old").is_err());
    assert!(store.close().is_err());
}

#[test]
fn with_sync_writes_a_write_is_not_read_until_it_is_known_to_be_durable() {
    let server = Server::default();
    let (store, is_down) = open_with_switch(&server, &writer().sync_writes(true), ".manifest");
    is_down.store(true, Ordering::SeqCst);
    assert!(store.put("a", "1").is_err());
    assert_eq!(text(&store, "a"), None);
    is_down.store(false, Ordering::SeqCst);
    store.put("b", "2").unwrap();
    assert_eq!([text(&store, "a").unwrap(), text(&store, "b").unwrap()], ["1", "2"]);
}

type Contents = BTreeMap<Vec<u8>, Vec<u8>>;

fn contents(store: &Store) -> Contents {
    store.iter().map(Result::unwrap).map(|(key, value)| (key.to_vec(), value.to_vec())).collect()
}

/// Writes, syncs and cleans through an outage of `length` requests that begins at request `first`.
/// Returns whether there were that many.
fn live_through(first: usize, length: usize, fault: Fault, streams: bool) -> bool {
    let (server, requests) = (Server::default(), Arc::new(AtomicUsize::new(0)));
    let (count, is_open) = (requests.clone(), Arc::new(AtomicBool::new(false)));
    let counts = is_open.clone();
    let rule = move |_, _: &str| {
        let request = counts.load(Ordering::SeqCst).then(|| count.fetch_add(1, Ordering::SeqCst));
        if request.is_some_and(|it| (first..first + length).contains(&it)) {
            fault
        } else {
            Fault::None
        }
    };
    let mut options = writer();
    options.batch_bytes = if streams { 512 } else { 1 << 20 };
    let (store, follower) = (server.open_with(&options, rule).unwrap(), server.open(&reader()));
    is_open.store(true, Ordering::SeqCst);
    // The store's contents after each commit, and how many of those commits were acknowledged.
    let (mut history, mut synced) = (vec![Contents::new()], 0);
    for round in 1..=8u8 {
        let changes = [(vec![round], vec![round; 900]), (vec![0], vec![round; 900])];
        let mut batch = store.batch();
        let filled = changes.iter().try_for_each(|(key, value)| batch.put(key, value));
        if filled.and_then(|()| batch.commit()).is_ok() {
            history.push(history[history.len() - 1].clone().into_iter().chain(changes).collect());
        }
        if round % 4 != 1 && store.sync().is_ok() {
            synced = history.len() - 1;
        }
        let _ = if round % 3 == 0 { store.compact() } else { store.settle() };
        assert_eq!(store.stats().failure, None);
        follower.settle().unwrap();
        for found in [contents(&follower), contents(&server.open(&reader()))] {
            assert!(history[synced..].contains(&found), "round {round}");
        }
    }
    let was_reached = requests.load(Ordering::SeqCst) > first;
    is_open.store(false, Ordering::SeqCst);
    assert!(contents(&store) == history[history.len() - 1]);
    store.close().unwrap();
    follower.settle().unwrap();
    assert!(contents(&follower) == history[history.len() - 1]);
    assert!(contents(&server.open(&writer())) == history[history.len() - 1]);
    was_reached
}

/// A refusal ends a request at once. A lost answer takes all of its twelve tries, and has landed.
#[test]
fn an_outage_at_any_request_loses_nothing_and_acknowledges_nothing_lost() {
    for (length, fault) in [(1, Fault::Status(403)), (4, Fault::Status(400)), (30, Fault::Cut)] {
        for streams in [false, true] {
            let lives = (0..).take_while(|&first| live_through(first, length, fault, streams));
            assert!(lives.count() > 40);
        }
    }
}

#[test]
fn a_flush_that_stalls_holds_up_no_other_store() {
    let options = writer().lockstep(false).flush_every(Duration::from_millis(4));
    let ((report, reports), (release, released)) = (mpsc::channel(), mpsc::channel::<()>());
    let open = |name: &'static str, released: Option<mpsc::Receiver<()>>| {
        let (report, released) = (report.clone(), Mutex::new(released));
        let rule = move |verb, path: &str| {
            if verb == Verb::Put && path.ends_with(".segment") {
                let _ = report.send(name);
                released.lock().take().map(|released| released.recv());
            }
            Fault::None
        };
        Server::default().open_with(&options, rule).unwrap()
    };
    let (stalled, other) = (open("stalled", Some(released)), open("other", None));
    let next = || reports.recv_timeout(Duration::from_secs(20));
    stalled.put("a", "1").unwrap();
    assert_eq!(next(), Ok("stalled"));
    other.put("a", "1").unwrap();
    let flushed = next();
    drop(release);
    assert_eq!(flushed, Ok("other"));
}
