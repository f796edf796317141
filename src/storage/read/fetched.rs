//! The values that a batch has found.

use std::sync::Arc;

use crate::storage::buffer::{Buffer, Value};

/// A value's place in a pinned buffer.
#[derive(Clone, Copy)]
pub(super) struct Span {
    pin: u32,
    start: u32,
    end: u32,
}

impl Span {
    pub const ABSENT: Self = Self { pin: u32::MAX, start: 0, end: 0 };

    #[inline(always)]
    pub fn new(pin: u32, range: std::ops::Range<usize>) -> Self {
        Self { pin, start: range.start as u32, end: range.end as u32 }
    }

    #[inline(always)]
    pub fn is_absent(self) -> bool {
        self.pin == u32::MAX
    }
}

/// A batch's values in request order, with one reference count for each buffer, not each value.
pub(crate) struct Fetched {
    pub(super) spans: Vec<Span>,
    pub(super) pins: Vec<Arc<Buffer>>,
}

impl Fetched {
    #[inline]
    pub fn len(&self) -> usize {
        self.spans.len()
    }

    #[inline]
    pub fn get(&self, index: usize) -> Option<&[u8]> {
        let span = self.spans.get(index)?;
        self.pins.get(span.pin as usize)?.bytes().get(span.start as usize..span.end as usize)
    }

    pub fn value(&self, index: usize) -> Option<Value> {
        let span = self.spans.get(index)?;
        Some(Value::new(
            self.pins.get(span.pin as usize)?.clone(),
            span.start as usize..span.end as usize,
        ))
    }

    pub fn set(&mut self, index: usize, value: Option<Value>) {
        self.spans[index] = value
            .map(Value::into_parts)
            .map_or(Span::ABSENT, |(buffer, range)| Span::new(self.pin(buffer), range));
    }

    #[inline]
    pub(super) fn pin(&mut self, buffer: Arc<Buffer>) -> u32 {
        self.pins.push(buffer);
        self.pins.len() as u32 - 1
    }
}
