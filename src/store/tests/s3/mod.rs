//! The store on object storage.

mod copies;
mod faults;
mod fencing;
mod fleet;
mod lag;
mod outages;
#[path = "../../../../tests/s3/seaweed.rs"]
mod seaweed;
mod server;
mod upkeep;

use std::sync::Arc;
use std::time::Duration;

use self::server::{Fault, Server, Verb};
use super::model;
use crate::locks::Mutex;
use crate::{Options, Store};

/// Nothing happens in the background, and nothing is kept for readers.
fn writer() -> Options {
    let options = Options::new().seed(1).lockstep(true).page_bytes(256).segment_bytes(4096);
    options.cache_bytes(0).grace_period(Duration::ZERO).follow_every(Duration::from_secs(3600))
}

fn reader() -> Options {
    writer().read_only(true)
}

fn put_synced(store: &Store, key: &str, value: &str) -> crate::Result<()> {
    store.put(key, value).and_then(|()| store.sync())
}

fn text(store: &Store, key: &str) -> Option<String> {
    store.get(key).unwrap().map(|value| String::from_utf8(value.to_vec()).unwrap())
}

type Requests = Arc<Mutex<Vec<(Verb, String)>>>;

fn open_watched(server: &Server, options: &Options) -> (Store, Requests) {
    let requests = Requests::default();
    let log = requests.clone();
    let store = server.open_with(options, move |verb, path| {
        log.lock().push((verb, path.into()));
        Fault::None
    });
    requests.lock().clear();
    (store.unwrap(), requests)
}

/// One request in twelve meets a fault of some kind.
fn matches_the_model_despite_faults(hash_bits: u32) {
    let on_a_bad_wire = |seed| {
        let mut server = Server::default();
        server.has_shipped_sizes = seed == 2;
        let rng = Arc::new(Mutex::new(fastrand::Rng::with_seed(seed)));
        model::run(seed, 700, (hash_bits, model::Sizes::Tiny), true, &|options| {
            let rng = rng.clone();
            let rule = move |_, _: &str| match rng.lock().u32(..120) {
                0 => Fault::Hang,
                1..3 => Fault::Status(500),
                3 => Fault::Status(503),
                4 => Fault::Status(429),
                5..10 => Fault::Cut,
                _ => Fault::None,
            };
            // In lockstep nothing is cleaned while the model's reader looks, so it needs no grace.
            let grace = Duration::from_secs(if seed % 2 == 0 { 0 } else { 300 });
            server.open_with(&options.clone().grace_period(grace), rule).unwrap()
        })
    };
    assert!((0..3).map(on_a_bad_wire).sum::<u64>() > 0, "nothing moved");
}

#[test]
fn objects_match_the_model() {
    matches_the_model_despite_faults(64);
}

#[test]
fn objects_match_the_model_with_a_tiny_hash() {
    matches_the_model_despite_faults(7);
}

#[test]
#[ignore = "needs an S3 server: run it through .ci/with-s3"]
fn a_server_matches_the_model() {
    let url = seaweed::fresh_url();
    let open = |options: &Options| {
        let settings = seaweed::settings(seaweed::address());
        let set = |options: Options, (name, value)| options.s3_setting(name, value);
        settings.into_iter().fold(options.clone(), set).open(&url).unwrap()
    };
    assert!(model::run(0, 500, (64, model::Sizes::Tiny), true, &open) > 0, "nothing moved");
}

#[test]
fn wide_compressed_and_expiring_records_match_their_model() {
    let server = Server::default();
    let open = |options: &Options| server.open_with(options, |_, _| Fault::None).unwrap();
    model::extended::run(0, 500, true, &open);
}
