//! Real processes that share a store are killed, stopped and forked.
#![allow(unsafe_code)]

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Stdio};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use colocate::{Error, Store};

use super::{count, shared};
use crate::support::*;

/// A child process that has the store open. Dropping it kills the process.
struct Other(Child);

impl Other {
    fn start(folder: &Path) -> Self {
        let mut other =
            Self(child(folder).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap());
        let mut lines = BufReader::new(other.0.stdout.as_mut().unwrap()).lines();
        lines.find(|line| line.as_ref().unwrap() == "open").unwrap().unwrap();
        other
    }

    /// In the child: opens the store, runs `then`, and stays until the parent has gone.
    fn be_it_if_child(then: impl FnOnce()) {
        if let Some(folder) = child_folder() {
            let _store = shared().open(folder).unwrap();
            then();
            println!("\nopen");
            std::io::stdin().lines().count();
            std::process::exit(0);
        }
    }

    fn signal(&self, signal: libc::c_int) {
        // SAFETY: it takes no pointer, and the process is this test's own child.
        assert_eq!(unsafe { libc::kill(self.0.id() as _, signal) }, 0);
    }
}

impl Drop for Other {
    fn drop(&mut self) {
        self.0.kill().unwrap();
        self.0.wait().unwrap();
    }
}

/// Counts up until `is_over`. A commit that took effect twice would skip a number, or deny having swapped.
fn count_up(store: &Store, name: &str, is_over: &AtomicBool) {
    while !is_over.load(SeqCst) {
        let old = store.get(name).unwrap();
        let new = (count(old.clone()) + 1).to_le_bytes();
        assert!(store.compare_and_swap(name, old.as_deref(), Some(&new)).unwrap());
        assert_eq!(store.get(name).unwrap().unwrap()[..], new);
    }
}

#[test]
fn a_commit_takes_effect_once_whenever_the_holder_is_killed() {
    Other::be_it_if_child(|| {});
    let folder = tempfile::tempdir().unwrap();
    for round in 0..24 {
        let (holder, is_over) = (Other::start(folder.path()), AtomicBool::new(false));
        // A sync keeps the holder for a long time between making a commit and answering.
        let store = shared().sync_writes(round % 2 == 0).open(&folder).unwrap();
        std::thread::scope(|scope| {
            for name in ["a", "b", "c"] {
                scope.spawn(|| count_up(&store, name, &is_over));
            }
            std::thread::sleep(Duration::from_millis(20 + round));
            drop(holder);
            is_over.store(true, SeqCst);
        });
    }
    assert!(count(Store::open(&folder).unwrap().get("a").unwrap()) > 0);
}

#[test]
fn writes_that_were_not_synced_outlive_the_holder_though_its_forked_child_lives_on() {
    Other::be_it_if_child(|| {
        // SAFETY: the forked child only waits for the test's end of its input to close, and exits.
        unsafe {
            if libc::fork() == 0 {
                libc::read(0, [0u8].as_mut_ptr().cast(), 1);
                libc::_exit(0);
            }
        }
    });
    let folder = tempfile::tempdir().unwrap();
    let mut holder = Other::start(folder.path());
    let _keeps_the_fork_alive = holder.0.stdin.take();
    let store = shared().open(&folder).unwrap();
    store.put("a", "1").unwrap();
    drop(holder);
    store.sync().unwrap();
    store.put("b", "2").unwrap();
    store.close().unwrap();
    assert_eq!(Store::open(&folder).unwrap().len(), 2);
}

#[test]
fn a_stopped_holder_times_writes_out_and_holds_up_no_read() {
    Other::be_it_if_child(|| {});
    let folder = tempfile::tempdir().unwrap();
    let holder = Other::start(folder.path());
    let options = shared().lock_timeout(Duration::from_secs(2));
    let store = options.open(&folder).unwrap();
    store.put("a", "1").unwrap();
    holder.signal(libc::SIGSTOP);
    // SAFETY: the status may be null. It returns once every thread has stopped.
    unsafe { libc::waitpid(holder.0.id() as _, std::ptr::null_mut(), libc::WUNTRACED) };
    assert_eq!(store.get("a").unwrap().unwrap(), "1");
    let error = store.put("a", "2").unwrap_err();
    let is_named = error.to_string().contains(&format!("process {}", holder.0.id()));
    assert!(matches!(error, Error::Locked(_)) && is_named, "{error}");
    holder.signal(libc::SIGCONT);
    store.put("b", "").unwrap();
    store.settle().unwrap();
    assert_eq!(
        store.get("a").unwrap().unwrap(),
        "1",
        "a write that was refused never takes effect"
    );
}
