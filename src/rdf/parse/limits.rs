//! The limits on a query's size. They bound the stack that parsing, planning and running take.

use crate::rdf::{Error, Result, stack};

/// The longest query or update.
pub const MAX_QUERY_BYTES: usize = 16 << 20;
/// How deep brackets may nest.
pub const MAX_QUERY_DEPTH: usize = 256;
pub const MAX_VARIABLES: usize = 4096;
/// Planning a group takes time in the square of this.
pub const MAX_GROUP_PATTERNS: usize = 1024;
/// Each can become a step of the plan, and so a frame on the stack.
const MAX_PATTERNS: usize = 100_000;

/// What fits on the caller's stack.
pub const SHALLOW_DEPTH: usize = stack::shallow(32);
const SHALLOW_PATTERNS: usize = stack::shallow(256);

pub fn check(what: &str, count: usize, limit: usize) -> Result<()> {
    if count > limit {
        return Err(Error::Limit(format!("the query is past the limit of {limit} {what}")));
    }
    Ok(())
}

/// How large the request has become so far.
pub struct Size {
    depth: usize,
    deepest: usize,
    /// The depth that the current stack has room for.
    room: usize,
    patterns: usize,
}

impl Size {
    pub fn new(room: usize) -> Size {
        Size { depth: 0, deepest: 0, room, patterns: 0 }
    }

    pub fn enter(&mut self) -> Result<()> {
        self.depth += 1;
        self.deepest = self.deepest.max(self.depth);
        check("levels of nesting", self.depth, self.room)
    }

    pub fn leave(&mut self) {
        self.depth -= 1;
    }

    pub fn add_pattern(&mut self) -> Result<()> {
        self.patterns += 1;
        check("patterns, filters and computed values", self.patterns, MAX_PATTERNS)
    }

    pub fn outgrew_stack(&self) -> bool {
        self.deepest > self.room
    }

    /// Whether what was read since the last call needs a deep stack to run.
    pub fn take_is_deep(&mut self) -> bool {
        let (deepest, patterns) = (self.deepest, self.patterns);
        (self.deepest, self.patterns) = (0, 0);
        deepest > SHALLOW_DEPTH || patterns > SHALLOW_PATTERNS
    }
}
