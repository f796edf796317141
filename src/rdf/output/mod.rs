//! From rows of ids to results.

mod solutions;
mod terms;
mod triples;
mod turtle;
mod xml;

use std::io::{self, Write};
use std::ops::ControlFlow;

pub use solutions::SolutionWriter;
pub use terms::{Solutions, Terms};
pub use triples::QuadWriter;

use super::Result;

/// Takes batches of solutions, none of them empty, for as long as it wants more.
pub type Sink<'a> = &'a mut dyn FnMut(&Solutions) -> Result<ControlFlow<()>>;

const BUFFER_BYTES: usize = 64 << 10;

/// Output on its way to a writer. Unlike a `BufWriter` it writes nothing when it is dropped, so a
/// query that fails early has sent nothing.
pub struct Buffered<W> {
    bytes: Vec<u8>,
    out: W,
}

impl<W: Write> Buffered<W> {
    pub fn new(out: W) -> Buffered<W> {
        Buffered { bytes: Vec::with_capacity(1024), out }
    }

    #[inline]
    fn spill(&mut self) -> io::Result<()> {
        if self.bytes.len() >= BUFFER_BYTES {
            self.out.write_all(&self.bytes)?;
            self.bytes.clear();
        }
        Ok(())
    }
}

impl<W: Write> Write for Buffered<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.bytes.extend_from_slice(bytes);
        self.spill().map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.write_all(&self.bytes)?;
        self.bytes.clear();
        self.out.flush()
    }
}
