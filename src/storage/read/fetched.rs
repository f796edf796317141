//! The values that a batch has found.

use smallvec::SmallVec;

use std::sync::Arc;

use crate::storage::buffer::{Buffer, BufferWriter, Value};
use crate::storage::format::record::{Form, Record};

/// Until a batch is unpacked, the bits of a span's pin from here up are the form of its bytes.
const FORM_SHIFT: u32 = 30;

/// A value's place in a pinned buffer.
#[derive(Clone, Copy)]
pub(super) struct Span {
    pin: u32,
    start: u32,
    end: u32,
}

impl Span {
    pub const ABSENT: Self = Self { pin: u32::MAX, start: 0, end: 0 };
    /// Absent too, though the table still has the key.
    pub const EXPIRED: Self = Self { end: 1, ..Self::ABSENT };

    /// The stored value of a record that was parsed from the pinned buffer.
    #[inline(always)]
    pub fn of(pin: u32, record: &Record) -> Self {
        Self::new(pin, record.value()).in_form(record.form())
    }

    /// Says that its bytes are those of a stored value, which has yet to be unpacked.
    #[inline(always)]
    pub fn in_form(self, form: Form) -> Self {
        Self { pin: self.pin | form.number() << FORM_SHIFT, ..self }
    }

    #[inline(always)]
    pub fn is_packed(self) -> bool {
        (1 << FORM_SHIFT..u32::MAX).contains(&self.pin)
    }

    /// The form of its bytes, and their pin and range.
    pub fn into_parts(self) -> (Form, u32, std::ops::Range<usize>) {
        let form = Form::from_number(self.pin >> FORM_SHIFT);
        (form, self.pin & ((1 << FORM_SHIFT) - 1), self.start as usize..self.end as usize)
    }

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
    pub(super) pins: SmallVec<[Arc<Buffer>; 4]>,
    /// When each value expires, or 0. It ends with the last one that does.
    expiries: Vec<u64>,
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
        Self {
            spans: SmallVec::from_elem(Span::ABSENT, keys),
            pins: SmallVec::new(),
            expiries: Vec::new(),
        }
    }

    /// For one key.
    #[inline]
    pub fn one(value: Option<Value>) -> Self {
        let (mut spans, mut pins) = ([Span::ABSENT; 4], SmallVec::new());
        let expiries = value.as_ref().and_then(Value::expiry).into_iter().collect();
        if let Some((buffer, range)) = value.map(Value::into_parts) {
            spans[0] = Span::new(0, range);
            pins.push(buffer);
        }
        Self { spans: SmallVec::from_buf_and_len(spans, 1), pins, expiries }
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

    pub fn value_bytes(&self) -> u64 {
        self.spans.iter().filter(|it| !it.is_absent()).map(|it| u64::from(it.end - it.start)).sum()
    }

    #[inline]
    pub fn has(&self, index: usize) -> bool {
        self.spans.get(index).is_some_and(|span| !span.is_absent())
    }

    #[inline]
    pub fn value(&self, index: usize) -> Option<Value> {
        let span = self.spans.get(index)?;
        let buffer = self.pins.get(span.pin as usize)?.clone();
        let expiry = self.expiries.get(index).copied().filter(|&time| time != 0);
        Some(Value::new(buffer, span.start as usize..span.end as usize).expiring(expiry))
    }

    /// Whether a key is absent only because its record has expired.
    pub fn is_expired(&self, index: usize) -> bool {
        self.spans.get(index).is_some_and(|span| span.is_absent() && span.end == Span::EXPIRED.end)
    }

    /// Like `set`, for a key whose record has expired.
    pub fn set_expired(&mut self, index: usize) {
        self.spans[index] = Span::EXPIRED;
    }

    pub(super) fn set_expiry(&mut self, index: usize, expiry: Option<u64>) {
        if expiry.is_some() || index < self.expiries.len() {
            self.expiries.resize(self.expiries.len().max(index + 1), 0);
            self.expiries[index] = expiry.unwrap_or(0);
        }
    }

    pub fn set(&mut self, index: usize, value: Option<Value>) {
        let form = value.as_ref().map_or(Form::PLAIN, Value::form);
        self.set_expiry(index, value.as_ref().and_then(Value::expiry));
        self.spans[index] = value.map(Value::into_parts).map_or(Span::ABSENT, |(buffer, range)| {
            Span::new(self.pin(buffer), range).in_form(form)
        });
    }

    #[inline]
    pub(super) fn pin(&mut self, buffer: Arc<Buffer>) -> u32 {
        self.pins.push(buffer);
        self.pins.len() as u32 - 1
    }
}
