//! Append-only memory that readers borrow from while its one writer goes on.
#![allow(unsafe_code)]

use std::ops::{Deref, Range};
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::{fmt, io, slice};

use memmap2::MmapMut;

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
    range: Range<usize>,
}

impl Value {
    #[inline]
    pub(crate) fn new(buffer: Arc<Buffer>, range: Range<usize>) -> Self {
        Self { buffer, range }
    }

    pub(crate) fn copied(bytes: &[u8]) -> Self {
        Self::new(Buffer::frozen(bytes), 0..bytes.len())
    }

    pub(crate) fn into_parts(self) -> (Arc<Buffer>, Range<usize>) {
        (self.buffer, self.range)
    }
}

impl Deref for Value {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.buffer.bytes()[self.range.clone()]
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
