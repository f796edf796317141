//! Who is kept out of a store, for how long, and what they are told.

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use colocate::{Error, Options, Store};

use super::{handles, shared};

#[track_caller]
fn expect_refusal_naming_this_process(outcome: colocate::Result<Store>) {
    let error = outcome.unwrap_err();
    let is_named = error.to_string().contains(&format!("process {}", std::process::id()));
    assert!(matches!(error, Error::Locked(_)) && is_named, "{error}");
}

#[test]
fn a_lone_writer_and_sharing_ones_keep_each_other_out() {
    let folder = tempfile::tempdir().unwrap();
    let lone = Store::open(&folder).unwrap();
    for options in [Options::new(), shared(), Options::new().join_shared(true)] {
        expect_refusal_naming_this_process(options.open(&folder));
    }
    drop(lone);
    let [holder, other] = handles(folder.path());
    // There is now no holder, for a moment.
    drop(holder);
    expect_refusal_naming_this_process(Store::open(&folder));
    assert!(Options::new().join_shared(true).open(&folder).unwrap().is_shared());
    drop(other);
    assert!(!Options::new().join_shared(true).open(&folder).unwrap().is_shared());
}

#[test]
fn lock_timeout_waits_for_a_writer_to_leave() {
    let folder = tempfile::tempdir().unwrap();
    let (first, started) = (Store::open(&folder).unwrap(), Instant::now());
    let waiting = |millis| Options::new().lock_timeout(Duration::from_millis(millis));
    expect_refusal_naming_this_process(waiting(200).open(&folder));
    assert!(started.elapsed() >= Duration::from_millis(200));
    std::thread::spawn(move || {
        std::thread::sleep(Duration::from_millis(100));
        first.put("a", "1").unwrap();
    });
    assert_eq!(waiting(60_000).open(&folder).unwrap().len(), 1);
}

#[test]
fn what_is_not_a_folder_cannot_be_shared() {
    // Without a bucket's name, nothing could be asked of any server.
    for outcome in [shared().in_memory(), shared().open("s3://")] {
        assert!(matches!(outcome, Err(Error::Unsupported(message)) if message.contains("shared")));
    }
}

#[test]
fn the_holder_hangs_up_on_whoever_does_not_show_that_it_may_write_the_folder() {
    let folder = tempfile::tempdir().unwrap();
    let [_holder] = handles(folder.path());
    let mut socket = UnixStream::connect(folder.path().join(".socket")).unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(5))).unwrap();
    socket.write_all(&[0]).unwrap();
    let mut heard = Vec::new();
    socket.read_to_end(&mut heard).unwrap();
    let (length, greeting) = heard.split_first_chunk().unwrap();
    assert_eq!(u64::from_le_bytes(*length), greeting.len() as u64, "nothing follows the greeting");
}
