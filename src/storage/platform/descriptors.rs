//! The limit on a process's open files.

use std::io;

/// How many files this process may have open, if there is a limit.
pub(crate) fn descriptor_limit() -> Option<usize> {
    #[cfg(unix)]
    {
        let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
        // SAFETY: the call writes only to `limit`.
        let is_known = unsafe { libc::getrlimit(libc::RLIMIT_NOFILE, &mut limit) } == 0;
        is_known.then_some(limit.rlim_cur as _)
    }
    #[cfg(windows)]
    None
}

/// Whether a call failed for want of a descriptor. Such a call has changed nothing.
pub(crate) fn is_out_of_descriptors(error: &io::Error) -> bool {
    #[cfg(unix)]
    let codes = [libc::EMFILE, libc::ENFILE];
    #[cfg(windows)]
    let codes = [windows_sys::Win32::Foundation::ERROR_TOO_MANY_OPEN_FILES as i32];
    error.raw_os_error().is_some_and(|code| codes.contains(&code))
}
