//! Locks and Unix sockets that end with the process that made them.

use std::fs::{File, TryLockError};
use std::io::{self, ErrorKind, Read, Write};
use std::net::Shutdown;
use std::os::fd::{AsFd, AsRawFd, FromRawFd};
use std::os::unix::net::{UnixListener, UnixStream};
use std::time::Duration;

use rustix::fs::{Mode, OFlags, openat};

use super::uninherited::Uninherited;
use crate::storage::platform::{Directory, OpenFor};

pub(crate) const CAN_SHARE: bool = true;

fn checked(result: libc::c_int) -> io::Result<libc::c_int> {
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(result) }
}

/// Opens a file for `Words::map`, and creates it if it is missing.
pub(crate) fn open_to_map(directory: &Directory, name: &str) -> io::Result<File> {
    let flags = OFlags::RDWR | OFlags::APPEND | OFlags::CREATE | OFlags::CLOEXEC;
    Ok(openat(directory, name, flags, Mode::from(0o666))?.into())
}

/// A file that is open only to be locked. Two of these exclude each other even within one process.
pub(crate) struct LockFile(Uninherited<File>);

impl LockFile {
    pub fn open(directory: &Directory, name: &str) -> io::Result<Self> {
        Uninherited::open(|| directory.file(name, OpenFor::Lock)).map(Self)
    }

    pub fn file(&self) -> io::Result<&File> {
        self.0.get()
    }

    /// Locks the whole file together with any others that do so. Returns false if one has it alone.
    pub fn try_share(&self) -> io::Result<bool> {
        match self.file()?.try_lock_shared() {
            Ok(()) => Ok(true),
            Err(TryLockError::WouldBlock) => Ok(false),
            Err(TryLockError::Error(cause)) => Err(cause),
        }
    }

    /// Locks one byte, which need not exist. Returns false if another has it.
    pub fn try_lock_byte(&self, byte: u64) -> io::Result<bool> {
        match self.control(libc::F_OFD_SETLK, libc::F_WRLCK, byte) {
            Err(cause) if matches!(cause.raw_os_error(), Some(libc::EAGAIN | libc::EACCES)) => {
                Ok(false)
            }
            outcome => outcome.map(|_| true),
        }
    }

    pub fn unlock_byte(&self, byte: u64) -> io::Result<()> {
        self.control(libc::F_OFD_SETLK, libc::F_UNLCK, byte).map(drop)
    }

    pub fn is_byte_locked_by_another(&self, byte: u64) -> io::Result<bool> {
        Ok(self.control(libc::F_OFD_GETLK, libc::F_WRLCK, byte)? != libc::F_UNLCK)
    }

    /// Returns the kind of lock that the system leaves in the request.
    fn control(
        &self,
        command: libc::c_int,
        kind: libc::c_int,
        byte: u64,
    ) -> io::Result<libc::c_int> {
        // SAFETY: all zeroes are a valid `flock`.
        let mut lock: libc::flock = unsafe { std::mem::zeroed() };
        // Where offsets have 32 bits, distant bytes fold onto nearer ones.
        let start = byte % (libc::off_t::MAX as u64);
        (lock.l_type, lock.l_start, lock.l_len) = (kind as _, start as _, 1);
        // SAFETY: the descriptor is open, and these commands take a pointer to a `flock`.
        checked(unsafe { libc::fcntl(self.file()?.as_raw_fd(), command, &raw mut lock) })?;
        Ok(lock.l_type.into())
    }
}

/// A socket's path may have 107 bytes. This one is short however long the folder's own is.
fn socket_path(directory: &Directory, name: &str) -> String {
    format!("/proc/self/fd/{}/{name}", directory.as_fd().as_raw_fd())
}

pub(crate) struct Listener(Uninherited<UnixListener>);

impl Listener {
    /// Fails if `name` exists.
    pub fn bind(directory: &Directory, name: &str) -> io::Result<Self> {
        let listener = Uninherited::open(|| UnixListener::bind(socket_path(directory, name)))?;
        listener.get()?.set_nonblocking(true)?;
        Ok(Self(listener))
    }

    /// Waits for a connection. It gives `None` once `stop` has been called.
    pub fn accept(&self) -> io::Result<Option<Socket>> {
        let listener = self.0.get()?;
        let events = libc::POLLIN | libc::POLLRDHUP;
        let mut wanted = libc::pollfd { fd: listener.as_raw_fd(), events, revents: 0 };
        // SAFETY: it is given one `pollfd`, whose descriptor is open.
        checked(unsafe { libc::poll(&raw mut wanted, 1, -1) })?;
        if wanted.revents & (libc::POLLRDHUP | libc::POLLHUP) != 0 {
            return Ok(None);
        }
        Uninherited::open(|| Ok(listener.accept()?.0)).map(|stream| Some(Socket(stream)))
    }

    /// Refuses further connections.
    pub fn stop(&self) {
        if let Ok(listener) = self.0.get() {
            // SAFETY: the descriptor is open.
            unsafe { libc::shutdown(listener.as_raw_fd(), libc::SHUT_RDWR) };
        }
    }
}

pub(crate) struct Socket(Uninherited<UnixStream>);

impl Socket {
    /// It never waits, and gives `None` if nobody listens or the listener's queue is full.
    pub fn connect(directory: &Directory, name: &str) -> io::Result<Option<Self>> {
        let stream = Uninherited::open(|| {
            let kind = libc::SOCK_STREAM | libc::SOCK_CLOEXEC | libc::SOCK_NONBLOCK;
            // SAFETY: the call has no pointers, and the descriptor that it gives has no other owner.
            unsafe { Ok(UnixStream::from_raw_fd(checked(libc::socket(libc::AF_UNIX, kind, 0))?)) }
        })?;
        // SAFETY: all zeroes are a valid address.
        let mut address: libc::sockaddr_un = unsafe { std::mem::zeroed() };
        address.sun_family = libc::AF_UNIX as _;
        for (into, byte) in address.sun_path.iter_mut().zip(socket_path(directory, name).bytes()) {
            *into = byte as _;
        }
        let (descriptor, len) = (stream.get()?.as_raw_fd(), size_of_val(&address) as _);
        // SAFETY: the descriptor is open, and the address has the length given.
        match checked(unsafe { libc::connect(descriptor, (&raw const address).cast(), len) }) {
            Ok(_) => stream.get()?.set_nonblocking(false).map(|()| Some(Self(stream))),
            Err(cause) => match cause.kind() {
                ErrorKind::NotFound | ErrorKind::ConnectionRefused | ErrorKind::WouldBlock => {
                    Ok(None)
                }
                _ => Err(cause),
            },
        }
    }

    /// After this long, a read or a write fails with `WouldBlock`.
    pub fn set_timeout(&self, timeout: Option<Duration>) -> io::Result<()> {
        let stream = self.0.get()?;
        stream.set_read_timeout(timeout).and_then(|()| stream.set_write_timeout(timeout))
    }

    /// Ends the reads and writes under way, on any thread, and all later ones.
    pub fn shut_down(&self) {
        let _ = self.0.get().and_then(|stream| stream.shutdown(Shutdown::Both));
    }

    pub fn receive(&self, into: &mut [u8]) -> io::Result<usize> {
        self.0.get()?.read(into)
    }

    /// A closed peer gives an error, and no signal.
    pub fn send(&self, bytes: &[u8]) -> io::Result<usize> {
        self.0.get()?.write(bytes)
    }
}
