//! Systems on which processes cannot share a store. No value of these types can be made.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::time::Duration;

use crate::storage::platform::Directory;

pub(crate) const CAN_SHARE: bool = false;

pub(crate) fn open_to_map(_: &Directory, _: &str) -> io::Result<File> {
    Err(ErrorKind::Unsupported.into())
}

pub(crate) struct LockFile(std::convert::Infallible);

impl LockFile {
    pub fn open(_: &Directory, _: &str) -> io::Result<Self> {
        Err(ErrorKind::Unsupported.into())
    }

    pub fn file(&self) -> io::Result<&File> {
        match self.0 {}
    }

    pub fn try_share(&self) -> io::Result<bool> {
        match self.0 {}
    }

    pub fn try_lock_byte(&self, _: u64) -> io::Result<bool> {
        match self.0 {}
    }

    pub fn unlock_byte(&self, _: u64) -> io::Result<()> {
        match self.0 {}
    }

    pub fn is_byte_locked_by_another(&self, _: u64) -> io::Result<bool> {
        match self.0 {}
    }
}

pub(crate) struct Listener(std::convert::Infallible);

impl Listener {
    pub fn bind(_: &Directory, _: &str) -> io::Result<Self> {
        Err(ErrorKind::Unsupported.into())
    }

    pub fn accept(&self) -> io::Result<Option<Socket>> {
        match self.0 {}
    }

    pub fn stop(&self) {
        match self.0 {}
    }
}

pub(crate) struct Socket(std::convert::Infallible);

impl Socket {
    pub fn connect(_: &Directory, _: &str) -> io::Result<Option<Self>> {
        Err(ErrorKind::Unsupported.into())
    }

    pub fn set_timeout(&self, _: Option<Duration>) -> io::Result<()> {
        match self.0 {}
    }

    pub fn shut_down(&self) {
        match self.0 {}
    }

    pub fn receive(&self, _: &mut [u8]) -> io::Result<usize> {
        match self.0 {}
    }

    pub fn send(&self, _: &[u8]) -> io::Result<usize> {
        match self.0 {}
    }
}
