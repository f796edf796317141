//! Kernels that lack something, and what a store leaves behind for its caller's thread.
#![allow(unsafe_code)]

use std::io::{ErrorKind, Read};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

use colocate::{Error, Store};

use crate::support::*;

/// Has a system call fail with `errno` from now on, in this thread and those that it starts.
fn deny(call: libc::c_long, errno: i32) {
    let step = |code: u32, jf, k| libc::sock_filter { code: code as u16, jt: 0, jf, k };
    let mut steps = [
        step(libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, 0, 0),
        step(libc::BPF_JMP | libc::BPF_JEQ, 1, call as u32),
        step(libc::BPF_RET, 0, libc::SECCOMP_RET_ERRNO | errno as u32),
        step(libc::BPF_RET, 0, libc::SECCOMP_RET_ALLOW),
    ];
    let program = libc::sock_fprog { len: steps.len() as u16, filter: steps.as_mut_ptr() };
    // SAFETY: the calls only read the program, which outlives them.
    unsafe {
        assert_eq!(libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
        assert_eq!(libc::prctl(libc::PR_SET_SECCOMP, libc::SECCOMP_MODE_FILTER, &program), 0);
    }
}

fn prepare(folder: &Path) {
    load(&quiet().open(folder).unwrap(), 0..4000, 100);
}

fn read_a_batch(folder: &Path) -> Store {
    let store = quiet().cache_bytes(0).open(folder).unwrap();
    let numbers = (0..4000).step_by(400);
    let rows = store.get_many(numbers.clone().map(key)).unwrap();
    assert!(rows.iter().zip(numbers).all(|(row, number)| row == Some(&value(number, 100))));
    store
}

#[test]
fn closing_a_store_does_not_interrupt_its_callers_next_read() {
    in_own_process(prepare, |folder| {
        let (mut socket, _peer) = UnixStream::pair().unwrap();
        socket.set_read_timeout(Some(Duration::from_millis(300))).unwrap();
        read_a_batch(folder).close().unwrap();
        assert_eq!(socket.read(&mut [0]).unwrap_err().kind(), ErrorKind::WouldBlock);
    });
}

#[test]
fn stats_name_threads_while_no_ring_can_be_made() {
    in_own_process(prepare, |folder| {
        deny(libc::SYS_io_uring_setup, libc::ENOMEM);
        assert_eq!(read_a_batch(folder).stats().read_path, "threads");
    });
}

/// Linux before 5.6 has rings, but neither their plain read nor the call that asks what they can do.
#[test]
fn stats_name_threads_where_rings_cannot_read() {
    in_own_process(prepare, |folder| {
        deny(libc::SYS_io_uring_register, libc::EINVAL);
        assert_eq!(read_a_batch(folder).stats().read_path, "threads");
    });
}

#[test]
fn a_file_system_without_locks_is_named_and_can_be_read() {
    in_own_process(prepare, |folder| {
        for errno in [libc::ENOSYS, libc::ENOLCK, libc::EOPNOTSUPP] {
            deny(libc::SYS_flock, errno);
            let outcome = Store::open(folder);
            assert!(matches!(outcome, Err(Error::Unsupported(why)) if why.contains("file locks")));
        }
        assert_eq!(quiet().read_only(true).open(folder).unwrap().len(), 4000);
    });
}
