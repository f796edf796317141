//! What stands in for io_uring on systems other than Linux.

use super::FileRead;

#[derive(Default)]
pub(crate) struct Rings(());

impl Rings {
    pub fn are_allowed(&self) -> bool {
        false
    }

    pub fn read(&self, _: &mut [FileRead<'_>]) -> bool {
        false
    }

    pub fn close_idle(&self) {}
}
