//! What stands in for zstd in a build without the `compression` feature. Such a build refuses the option
//! and the stores that would lead here.

use super::frame::Failure;

pub(crate) struct Dictionary {
    pub id: u32,
    pub bytes: Box<[u8]>,
}

impl Dictionary {
    pub fn new(_: &[u8]) -> Option<Self> {
        None
    }

    pub fn train(_: &[u8], _: &[usize], _: usize) -> Option<Self> {
        None
    }

    pub fn prepare_encoder(&self) -> bool {
        false
    }

    pub fn memory_bytes(&self) -> usize {
        self.bytes.len()
    }
}

pub(crate) fn compress(_: &[u8], _: Option<&Dictionary>, _: &mut [u8]) -> Option<usize> {
    None
}

pub(crate) fn length_of(_: &[u8]) -> Option<usize> {
    None
}

pub(crate) fn dictionary_of(_: &[u8]) -> Option<u32> {
    None
}

pub(crate) fn decompress(_: &[u8], _: Option<&Dictionary>, _: &mut [u8]) -> Result<(), Failure> {
    Err(Failure::Malformed)
}
