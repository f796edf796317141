//! Reading a range of a file on Windows.
//!
//! Reads through an ordinary handle take turns, whichever threads make them. So files are opened with
//! `FILE_FLAG_OVERLAPPED`, which the standard library cannot read from.

use std::io;

const ERROR_HANDLE_EOF: i32 = 38;
const ERROR_IO_PENDING: i32 = 997;

/// `start` begins a read, and `finish` waits for it and returns its length. A read that has begun
/// must be waited for even if it was done at once, and one that was refused must not be.
fn complete(
    start: impl FnOnce() -> io::Result<()>,
    finish: impl FnOnce() -> io::Result<usize>,
) -> io::Result<usize> {
    let outcome = match start() {
        Err(error) if error.raw_os_error() != Some(ERROR_IO_PENDING) => Err(error),
        _ => finish(),
    };
    match outcome {
        Err(error) if error.raw_os_error() == Some(ERROR_HANDLE_EOF) => Ok(0),
        outcome => outcome,
    }
}

#[cfg(windows)]
pub(super) fn read_at(file: &std::fs::File, into: &mut [u8], offset: u64) -> io::Result<usize> {
    use std::os::windows::io::{AsRawHandle, FromRawHandle, OwnedHandle};
    use std::ptr::{null, null_mut};

    use windows_sys::Win32::Storage::FileSystem::ReadFile;
    use windows_sys::Win32::System::IO::{
        GetOverlappedResult, OVERLAPPED, OVERLAPPED_0, OVERLAPPED_0_0,
    };
    use windows_sys::Win32::System::Threading::CreateEventW;

    let check = |worked: bool| if worked { Ok(()) } else { Err(io::Error::last_os_error()) };
    // Each read needs an event of its own, since the file's would be set by any thread's read.
    // SAFETY: both pointers may be null.
    let event = unsafe { CreateEventW(null(), 1, 0, null()) };
    check(!event.is_null())?;
    // SAFETY: the handle is open, and has no other owner.
    let event = unsafe { OwnedHandle::from_raw_handle(event) };
    let position = OVERLAPPED_0_0 { Offset: offset as u32, OffsetHigh: (offset >> 32) as u32 };
    let mut request = OVERLAPPED {
        Internal: 0,
        InternalHigh: 0,
        Anonymous: OVERLAPPED_0 { Anonymous: position },
        hEvent: event.as_raw_handle(),
    };
    let (handle, request) = (file.as_raw_handle(), &raw mut request);
    let (buffer, len) = (into.as_mut_ptr(), u32::try_from(into.len()).unwrap_or(u32::MAX));
    complete(
        // SAFETY: the buffer, the request and its event outlive the read, which `complete` waits for.
        || check(unsafe { ReadFile(handle, buffer, len, null_mut(), request) } != 0),
        || {
            let mut read = 0;
            // SAFETY: the request is the one that was started on this handle.
            check(unsafe { GetOverlappedResult(handle, request, &mut read, 1) } != 0)?;
            Ok(read as usize)
        },
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_read_is_waited_for_exactly_when_it_has_begun() {
        fn fail<T>(code: i32) -> impl FnOnce() -> io::Result<T> {
            move || Err(io::Error::from_raw_os_error(code))
        }
        let never = || panic!("it would wait for ever");
        assert_eq!(complete(|| Ok(()), || Ok(7)).unwrap(), 7);
        assert_eq!(complete(fail(ERROR_IO_PENDING), || Ok(7)).unwrap(), 7);
        assert_eq!(complete(fail(ERROR_IO_PENDING), fail(ERROR_HANDLE_EOF)).unwrap(), 0);
        assert_eq!(complete(fail(ERROR_HANDLE_EOF), never).unwrap(), 0);
        assert_eq!(complete(fail(5), never).unwrap_err().raw_os_error(), Some(5));
    }
}
