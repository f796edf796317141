//! Sorting more rows than fit in memory.
//!
//! A [`Sorter`] gathers rows until its memory is full, and then writes them in order as one *run*.
//! Its [`Merge`] reads all the runs side by side. Whoever makes rows in order can write the
//! [`Runs`] directly. Runs lie on a [`Tape`], which also serves for any other data that is written
//! once and read back. The caller's [`Scratch`] says how much memory each of these may take, and
//! where the rest goes.

mod medium;
mod row;
mod runs;
mod sorter;
mod tape;
#[cfg(test)]
mod tests;

pub use medium::{Scratch, ScratchFile, TempSpace};
pub use runs::{Merge, Runs};
pub use sorter::Sorter;
pub use tape::{Recording, Tape, TapeReader};
