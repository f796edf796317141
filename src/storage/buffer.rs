//! Append-only memory that readers borrow from while its one writer goes on.
#![allow(unsafe_code)]

use std::ops::{Deref, Range};
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::time::{Duration, SystemTime};
use std::{fmt, io, slice};

use memmap2::MmapMut;

use super::format::record::Form;
use super::frames::Frame;
use super::platform;

/// Bytes below `len` never change; bytes from `len` on belong to the [`BufferWriter`].
pub(crate) struct Buffer {
    start: NonNull<u8>,
    len: AtomicUsize,
    capacity: usize,
    /// If this is a cached block, the cache's notes on how it has been read.
    pub notes: [AtomicU64; 2],
    owner: Owner,
}

/// What a buffer's memory belongs to.
#[allow(dead_code, reason = "each is held only to be dropped")]
enum Owner {
    /// It is a leaked `Box<[u8]>` of the buffer's capacity.
    Heap,
    Mapping(MmapMut),
    Frame(Frame),
}

// SAFETY: the buffer owns its memory, and shared access reaches only bytes that never change.
unsafe impl Send for Buffer {}
// SAFETY: as above; the one writer publishes bytes with a release store of `len`.
unsafe impl Sync for Buffer {}

impl Buffer {
    pub fn frozen(bytes: impl Into<Box<[u8]>>) -> Arc<Self> {
        let bytes: &mut [u8] = Box::leak(bytes.into());
        let capacity = bytes.len();
        Self::over(NonNull::from(bytes).cast(), capacity, capacity, Owner::Heap)
    }

    /// All of a frame's bytes.
    pub fn of_frame(mut frame: Frame) -> Arc<Self> {
        let len = frame.len();
        Self::over(NonNull::from(&mut frame[..]).cast(), len, len, Owner::Frame(frame))
    }

    fn over(start: NonNull<u8>, len: usize, capacity: usize, owner: Owner) -> Arc<Self> {
        Arc::new(Self { start, len: len.into(), capacity, notes: Default::default(), owner })
    }

    pub fn capacity(&self) -> usize {
        self.capacity
    }

    #[inline]
    pub fn bytes(&self) -> &[u8] {
        // SAFETY: the first `len` bytes are initialised, inside the allocation and immutable.
        unsafe { slice::from_raw_parts(self.start.as_ptr(), self.len.load(Ordering::Acquire)) }
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        if matches!(self.owner, Owner::Heap) {
            let bytes = NonNull::slice_from_raw_parts(self.start, self.capacity);
            // SAFETY: this is exactly the box that was leaked to make it.
            drop(unsafe { Box::from_raw(bytes.as_ptr()) });
        }
    }
}

/// The only handle that can extend a [`Buffer`].
pub(crate) struct BufferWriter(Arc<Buffer>);

impl BufferWriter {
    /// Reserves memory, which becomes resident only as it is written.
    pub fn new(capacity: usize, huge_pages: bool) -> io::Result<Self> {
        let mapped = if huge_pages { capacity.next_multiple_of(2 << 20) } else { capacity };
        let mut mapping = MmapMut::map_anon(mapped)?;
        let start = NonNull::from(&mut mapping[..]).cast::<u8>();
        if huge_pages {
            platform::prefer_huge_pages(start, mapped);
        }
        Ok(Self(Buffer::over(start, 0, capacity, Owner::Mapping(mapping))))
    }

    /// A small buffer, from the allocator.
    pub fn on_heap(capacity: usize) -> Self {
        let bytes: &mut [u8] = Box::leak(vec![0; capacity].into());
        Self(Buffer::over(NonNull::from(bytes).cast(), 0, capacity, Owner::Heap))
    }

    /// Empties a buffer for another use. One that somebody still reads is handed back.
    pub fn reclaim(mut buffer: Arc<Buffer>) -> Result<Self, Arc<Buffer>> {
        let Some(unread) = Arc::get_mut(&mut buffer) else { return Err(buffer) };
        *unread.len.get_mut() = 0;
        Ok(Self(buffer))
    }

    pub fn into_buffer(self) -> Arc<Buffer> {
        self.0
    }

    pub fn extend(&mut self, bytes: &[u8]) {
        self.append(bytes.len(), |into| into.copy_from_slice(bytes));
    }

    pub fn buffer(&self) -> &Arc<Buffer> {
        &self.0
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.0.len.load(Ordering::Relaxed)
    }

    pub fn spare(&self) -> usize {
        self.0.capacity - self.len()
    }

    /// Appends `len` bytes, all of which `fill` must set. The caller has checked `spare`.
    #[inline]
    pub fn append(&mut self, len: usize, fill: impl FnOnce(&mut [u8])) {
        assert!(len <= self.spare(), "appended past the end of a buffer");
        let at = self.len();
        // SAFETY: the range is inside the memory and above `len`, where no reader looks, and
        // `&mut self` on the only writer makes the access exclusive.
        fill(unsafe { slice::from_raw_parts_mut(self.0.start.as_ptr().add(at), len) });
        self.0.len.store(at + len, Ordering::Release);
    }
}

/// Bytes borrowed from a page. They stay valid for as long as the value lives, whatever happens
/// to the store.
///
/// A value keeps its page in memory (in a store in memory, its segment), so copy what you keep
/// for long.
#[derive(Clone)]
pub struct Value {
    buffer: Arc<Buffer>,
    range: Range<u32>,
    /// The form of the bytes in the top byte, and below it the time of expiry or 0. Only a value that is
    /// still on its way out of the engine has another form than the plain one.
    notes: u64,
}

const FORM_SHIFT: u32 = 56;

impl Value {
    #[inline]
    pub(crate) fn new(buffer: Arc<Buffer>, range: Range<usize>) -> Self {
        Self { buffer, range: range.start as u32..range.end as u32, notes: 0 }
    }

    /// Says that its bytes are those of a stored value, which has yet to be unpacked.
    #[inline]
    pub(crate) fn in_form(self, form: Form) -> Self {
        Self { notes: u64::from(form.number()) << FORM_SHIFT, ..self }
    }

    #[inline]
    pub(crate) fn form(&self) -> Form {
        Form::from_number((self.notes >> FORM_SHIFT) as u32)
    }

    #[inline]
    pub(crate) fn expiring(self, expiry: Option<u64>) -> Self {
        Self { notes: expiry.map_or(0, |time| time.max(1)), ..self }
    }

    /// In milliseconds since 1970.
    #[inline]
    pub(crate) fn expiry(&self) -> Option<u64> {
        Some(self.notes & ((1 << FORM_SHIFT) - 1)).filter(|&time| time != 0)
    }

    /// When the record that it was read from expires, if it ever does.
    pub fn expires_at(&self) -> Option<SystemTime> {
        SystemTime::UNIX_EPOCH.checked_add(Duration::from_millis(self.expiry()?))
    }

    pub(crate) fn copied(bytes: &[u8]) -> Self {
        Self::new(Buffer::frozen(bytes), 0..bytes.len())
    }

    /// A copy that keeps no page in memory.
    pub(crate) fn detached(&self) -> Self {
        Self { notes: self.notes, ..Self::copied(self) }
    }

    pub(crate) fn into_parts(self) -> (Arc<Buffer>, Range<usize>) {
        (self.buffer, self.range.start as usize..self.range.end as usize)
    }
}

impl Deref for Value {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.buffer.bytes()[self.range.start as usize..self.range.end as usize]
    }
}

impl AsRef<[u8]> for Value {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl<T: AsRef<[u8]> + ?Sized> PartialEq<T> for Value {
    fn eq(&self, other: &T) -> bool {
        **self == *other.as_ref()
    }
}

impl Eq for Value {}

impl fmt::Debug for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "b\"{}\"", self.escape_ascii())
    }
}
