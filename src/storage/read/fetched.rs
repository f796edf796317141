//! The values that a batch has found.

use smallvec::SmallVec;

use std::sync::Arc;

use crate::storage::buffer::{Buffer, BufferWriter, Value};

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
    pub(super) spans: SmallVec<[Span; 4]>,
    pins: SmallVec<[Arc<Buffer>; 4]>,
}

/// Where a batch copies the values that it cannot borrow.
pub(super) struct Copies {
    /// The buffer that is being filled, and its pin.
    open: Option<(u32, BufferWriter)>,
    /// How many of the batch's keys have had nothing copied yet.
    keys_left: usize,
}

impl Copies {
    /// A buffer has room for the rest of the batch, if its records are like this one, up to this size.
    const MAX_BUFFER_BYTES: usize = 256 << 10;

    pub fn new(keys: usize) -> Self {
        Self { open: None, keys_left: keys }
    }

    /// A buffer that `out` has pinned, with room for one more key's `len` bytes.
    #[inline]
    pub fn room_for(&mut self, len: usize, out: &mut Fetched) -> &mut BufferWriter {
        self.keys_left = self.keys_left.saturating_sub(1);
        self.open.take_if(|(_, open)| open.spare() < len);
        let new = || {
            let buffer = BufferWriter::on_heap(
                len + (self.keys_left * (len + len / 8)).min(Self::MAX_BUFFER_BYTES),
            );
            (out.pin(buffer.buffer().clone()), buffer)
        };
        &mut self.open.get_or_insert_with(new).1
    }

    /// The pin and the bytes of the last buffer that `room_for` gave.
    #[inline]
    pub fn open(&self) -> (u32, &[u8]) {
        self.open.as_ref().map_or((0, &[]), |(pin, open)| (*pin, open.buffer().bytes()))
    }

    #[inline]
    pub fn add(&mut self, value: &[u8], out: &mut Fetched) -> Span {
        self.room_for(value.len(), out).extend(value);
        let (pin, bytes) = self.open();
        Span::new(pin, bytes.len() - value.len()..bytes.len())
    }
}

impl Fetched {
    /// For this many keys, none of which has been found yet.
    #[inline]
    pub fn absent(keys: usize) -> Self {
        Self { spans: SmallVec::from_elem(Span::ABSENT, keys), pins: SmallVec::new() }
    }

    /// For one key.
    #[inline]
    pub fn one(value: Option<Value>) -> Self {
        let (mut spans, mut pins) = ([Span::ABSENT; 4], SmallVec::new());
        if let Some((buffer, range)) = value.map(Value::into_parts) {
            spans[0] = Span::new(0, range);
            pins.push(buffer);
        }
        Self { spans: SmallVec::from_buf_and_len(spans, 1), pins }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.spans.len()
    }

    #[inline]
    pub fn get(&self, index: usize) -> Option<&[u8]> {
        let span = self.spans.get(index)?;
        self.pins.get(span.pin as usize)?.bytes().get(span.start as usize..span.end as usize)
    }

    #[inline]
    pub fn has(&self, index: usize) -> bool {
        self.spans.get(index).is_some_and(|span| !span.is_absent())
    }

    #[inline]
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
