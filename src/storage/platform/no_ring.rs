//! What stands in for io_uring on systems other than Linux.

use super::FileRead;

pub(crate) struct Rings(());

impl Rings {
    pub fn of_this_process() -> &'static Self {
        &Self(())
    }

    pub fn are_working(&self) -> bool {
        false
    }

    pub fn read(&self, _: &mut [FileRead<'_>]) -> bool {
        false
    }
}
