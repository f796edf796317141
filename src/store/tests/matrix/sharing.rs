//! The rows again, in a shared store. Its writer stands for the holder, and its follower for any other process.
//!
//! Only ordered tables are tried, since they take every path that plain ones do.
#![allow(unsafe_code)]

use std::io::{PipeWriter, Read, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use super::processes::in_children;
use super::scene::{Place, Scene};
use super::{Cell, scale};
use crate::{Error, Store};

fn open(scene: &Scene) -> Store {
    let Place::Folder(folder) = &scene.place else { unreachable!("only a folder can be shared") };
    scene.options.clone().shared(true).open(folder).unwrap()
}

/// Runs `work` in a forked child, and returns its number.
fn fork(work: impl FnOnce()) -> libc::pid_t {
    // SAFETY: the child runs only `work`, and then ends without returning. The signal ends one that hangs.
    unsafe {
        let child = libc::fork();
        if child == 0 {
            libc::alarm(600);
            libc::_exit(catch_unwind(AssertUnwindSafe(work)).is_err().into());
        }
        assert!(child > 0);
        child
    }
}

fn status_of(child: libc::pid_t) -> libc::c_int {
    let mut status = -1;
    // SAFETY: it writes only to `status`.
    assert_eq!(unsafe { libc::waitpid(child, &mut status, 0) }, child);
    status
}

/// Another process that holds the store's writer. Dropping it kills that.
struct Holder(libc::pid_t);

impl Holder {
    fn start(scene: &Scene) -> Self {
        let (mut heard, say) = std::io::pipe().unwrap();
        let hold = move |mut say: PipeWriter| {
            let _store = open(scene);
            say.write_all(&[0]).unwrap();
            std::thread::sleep(Duration::MAX);
        };
        let holder = Self(fork(move || hold(say)));
        heard.read_exact(&mut [0]).unwrap();
        holder
    }
}

impl Drop for Holder {
    fn drop(&mut self) {
        // SAFETY: it takes no pointer, and the process is this one's child.
        unsafe { libc::kill(self.0, libc::SIGKILL) };
        status_of(self.0);
    }
}

#[test]
fn across_a_fork() {
    let is_tried = |cell: &Cell| cell.is_ordered && !cell.in_follower;
    in_children(1500 * scale(), is_tried, |scene, cell| {
        let store = open(&scene);
        let child = fork(|| {
            let inherited = cell.operation.run(&scene, &store);
            assert!(matches!(inherited, Err(Error::Failed(_))), "{inherited:?}");
            cell.operation.run(&scene, &open(&scene)).unwrap();
        });
        assert_eq!(status_of(child), 0);
        scene.expect_done(&store, cell.operation);
    });
}

#[test]
fn while_the_holder_is_killed() {
    let is_tried = |cell: &Cell| cell.is_ordered && cell.in_follower;
    in_children(1500 * scale(), is_tried, |scene, cell| {
        let (holder, store) = (Holder::start(&scene), open(&scene));
        std::thread::scope(|scope| {
            scope.spawn(move || {
                std::thread::sleep(Duration::from_micros(fastrand::u64(..20_000)));
                drop(holder);
            });
            cell.operation.run(&scene, &store).unwrap();
        });
        scene.expect_done(&store, cell.operation);
    });
}
