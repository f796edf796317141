//! Failures that last, and writers that die.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use object_store::ObjectStoreExt;

use super::server::{Fault, Server, Verb, now};
use super::{put_synced, reader, text, writer};
use crate::{Error, Store};

#[test]
fn a_put_that_landed_unanswered_is_recognised() {
    let server = Server::default();
    let seen = crate::locks::Mutex::new(std::collections::HashSet::new());
    let first_try_is_cut = move |verb, path: &str| {
        let is_first = verb == Verb::Put && seen.lock().insert(path.to_owned());
        if is_first && !path.ends_with(".lease") { Fault::Cut } else { Fault::None }
    };
    let store = server.open_with(&writer(), first_try_is_cut).unwrap();
    put_synced(&store, "a", "1").unwrap();
    store.close().unwrap();
    assert_eq!(text(&server.open(&reader()), "a").unwrap(), "1");
}

#[test]
fn a_server_that_ignores_the_condition_is_refused() {
    let server = Server::default();
    let refusal = || server.open_with(&writer(), |_, _| Fault::IgnoreCondition).unwrap_err();
    assert!(matches!(refusal(), Error::Unsupported(why) if why.contains("If-None-Match")));
    assert!(server.holding("").is_empty());
    put_synced(&server.open(&writer()), "a", "1").unwrap();
    assert!(matches!(refusal(), Error::Unsupported(_)));
}

#[test]
fn a_server_that_refuses_only_puts_that_overlap_is_refused() {
    let outcome = Server::default().open_with(&writer(), |_, _| Fault::OnlyRefuseOverlaps);
    assert!(matches!(outcome, Err(Error::Unsupported(why)) if why.contains("If-None-Match")));
}

#[test]
fn a_prefix_without_a_store_is_left_as_it_is() {
    let server = Server::default();
    let open = |options| server.open_with(&options, |_, _| Fault::None);
    server.put("store-2/beside", b"");
    assert!(matches!(open(reader()), Err(Error::NotFound(url)) if url == "s3://bucket/store"));
    assert!(matches!(open(writer().create(false)), Err(Error::NotFound(_))));
    server.put("store/photo.jpg", b"");
    assert!(matches!(open(writer()), Err(Error::Unsupported(why)) if why.contains("photo.jpg")));
    assert_eq!(server.holding("").len(), 2);
}

#[test]
fn a_missing_or_shortened_object_is_damage() {
    let server = Server::default();
    let store = server.open(&writer());
    put_synced(&store, "a", "1").unwrap();
    let segment = server.holding(".segment").remove(0).location;
    let is_damage = |outcome| matches!(outcome, Err(Error::Damaged { file, .. }) if file.ends_with(segment.as_ref()));
    for left in [&b"short"[..], b""] {
        server.put(segment.as_ref(), left);
        assert!(is_damage(store.get("a")));
    }
    now(server.objects.delete(&segment));
    assert!(is_damage(store.get("a")));
}

const KEYS: [&str; 3] = ["x", "y", "z"];

/// The one round that all the keys hold, since each round is one batch.
fn round_in(store: &Store) -> u8 {
    let rows = store.get_many(KEYS).unwrap();
    let round = rows.get(0).map_or(0, |value| value[0]);
    assert!(rows.iter().all(|row| row == (round > 0).then_some(&[round; 900][..])));
    round
}

/// Counts in `synced` the rounds that were acknowledged.
fn write_rounds(store: Store, synced: &mut u8, watch: impl Fn(u8)) -> crate::Result<()> {
    for round in 1..=5 {
        let mut batch = store.batch();
        KEYS.iter().try_for_each(|key| batch.put(key, [round; 900]))?;
        batch.commit()?;
        store.sync()?;
        *synced = round;
        watch(round);
        if round == 3 { store.compact() } else { store.settle() }?;
    }
    store.close()
}

#[test]
fn a_writer_that_dies_at_any_request_loses_no_synced_write() {
    for last_request in 0.. {
        let mut finished = true;
        for (fate, streams) in
            [(Fault::Status(400), false), (Fault::Cut, false), (Fault::Cut, true)]
        {
            let (server, requests) = (Server::default(), Arc::new(AtomicUsize::new(0)));
            let count = requests.clone();
            let rule = move |_, _: &str| match count.fetch_add(1, Ordering::SeqCst) {
                request if request < last_request => Fault::None,
                request if request == last_request => fate,
                _ => Fault::Status(400),
            };
            let (mut options, mut synced) = (writer(), 0);
            options.batch_bytes = if streams { 512 } else { 1 << 20 };
            let follower = std::cell::OnceCell::new();
            let watch = |round| {
                let follower = follower.get_or_init(|| server.open(&reader()));
                assert!(round_in(follower) <= round);
            };
            let outcome = server
                .open_with(&options, rule)
                .and_then(|store| write_rounds(store, &mut synced, watch));
            finished &= outcome.is_ok() && requests.load(Ordering::SeqCst) <= last_request;

            let next = server.open(&writer());
            let found = round_in(&next);
            assert!((synced..=synced + 1).contains(&found), "died at request {last_request}");
            next.compact().unwrap();
            if let Some(follower) = follower.get() {
                assert!(round_in(follower) <= found);
                follower.settle().unwrap();
                assert_eq!(round_in(follower), found);
            }
            let stored: u64 = server.holding(".segment").iter().map(|it| it.size).sum();
            assert_eq!(stored, next.stats().stored_bytes, "objects have leaked");
        }
        if finished {
            return assert!(last_request > 40);
        }
    }
}
