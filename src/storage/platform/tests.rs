use std::fs::File;
use std::io::{self, Write};

use super::file::or_if_unsupported;
use super::{FileRead, ReadPool};

const RANGE: usize = 100;
const RANGES: usize = 1000;

fn content() -> Vec<u8> {
    (0..RANGE * RANGES - 30).map(|at| (at % 251) as u8).collect()
}

/// Has `read` fetch a file in many ranges, of which the last is cut short.
fn expect_whole_file(read: impl FnOnce(&mut [FileRead<'_>])) {
    let mut file: File = tempfile::tempfile().unwrap();
    file.write_all(&content()).unwrap();
    let mut bytes = vec![0; RANGE * RANGES];
    let ranges = bytes.chunks_mut(RANGE).zip((0..).step_by(RANGE));
    let mut reads: Vec<_> = ranges.map(|(into, at)| FileRead::new(&file, at, into)).collect();
    read(&mut reads);
    let filled: usize = reads.into_iter().map(|read| read.outcome().unwrap()).sum();
    assert!(bytes[..filled] == content());
}

#[test]
fn many_callers_share_a_bounded_pool() {
    let pool = ReadPool::default();
    expect_whole_file(|reads| reads.chunks_mut(1).for_each(|one| _ = pool.read(one, true)));
    assert_eq!(pool.threads(), 0, "a lone read needs no help");
    std::thread::scope(|scope| {
        for caller in 0..8 {
            let read = |expects_waits| expect_whole_file(|it| _ = pool.read(it, expects_waits));
            scope.spawn(move || (0..10).for_each(|round| read((caller + round) % 2 == 0)));
        }
    });
    assert!((1..=32).contains(&pool.threads()));
}

#[cfg(target_os = "linux")]
#[test]
fn a_direct_read_that_met_the_end_of_a_file_succeeds_though_the_file_has_grown_since() {
    use std::os::unix::fs::OpenOptionsExt;

    #[repr(align(4096))]
    struct Page([u8; 4096]);

    let mut writer = tempfile::NamedTempFile::new().unwrap();
    writer.write_all(&[1; 700]).unwrap();
    let Ok(file) = File::options().read(true).custom_flags(libc::O_DIRECT).open(writer.path())
    else {
        return eprintln!("skipped: this file system has no direct I/O");
    };
    let mut page = Page([0; 4096]);
    let mut read = FileRead::new(&file, 0, &mut page.0);
    read.finish();
    writer.write_all(&[2; 700]).unwrap();
    // As after a ring has made the first part of the read.
    read.finish();
    assert!(read.outcome().unwrap() >= 700);
    assert_eq!(page.0[..700], [1; 700]);
}

#[test]
fn a_sync_falls_back_only_if_the_file_system_lacks_it() {
    let falls_back =
        |code| or_if_unsupported(Err(io::Error::from_raw_os_error(code)), || Ok(())).is_ok();
    assert!([libc::EINVAL, libc::ENOTSUP, libc::ENOTTY].into_iter().all(falls_back));
    assert!(![libc::EIO, libc::ENOSPC, libc::EDQUOT].into_iter().any(falls_back));
    assert!(or_if_unsupported(Ok(()), || Err(io::Error::other("needless"))).is_ok());
}

#[cfg(target_os = "linux")]
#[test]
fn a_folder_that_cannot_be_synced_is_tolerated() {
    let folder = std::path::Path::new("/proc/self");
    let refusal = File::open(folder).unwrap().sync_all().unwrap_err();
    assert_eq!(refusal.raw_os_error(), Some(libc::EINVAL));
    super::sync_folder(folder).unwrap();
}

#[cfg(target_os = "linux")]
#[test]
fn a_ring_is_given_up_only_if_it_is_forbidden() {
    let rings = super::Rings::new();
    if !rings.are_working() {
        return eprintln!("skipped: this system has no io_uring");
    }
    let completes = |code, failing_calls: std::ops::Range<u32>| {
        let (mut calls, mut completed) = (0, false);
        expect_whole_file(|reads| {
            completed = rings.read_with(reads, |ring, wanted| {
                calls += 1;
                match failing_calls.contains(&calls) {
                    true => Err(io::Error::from_raw_os_error(code)),
                    false => ring.submit_and_wait(wanted),
                }
            });
            if !completed {
                reads.iter_mut().for_each(FileRead::finish);
            }
        });
        completed
    };
    assert!(completes(libc::EAGAIN, 2..5));
    assert!(!completes(libc::EAGAIN, 2..u32::MAX));
    assert!(rings.are_working() && completes(libc::EBUSY, 1..2));
    assert!(!completes(libc::EPERM, 3..4));
    assert!(!rings.are_working());
}
