//! The calls to zstd.

#[path = "cover.rs"]
mod cover;

use std::cell::Cell;
use std::sync::OnceLock;

use ::zstd::zstd_safe::zstd_sys::ZSTD_ErrorCode;
use ::zstd::zstd_safe::{self as zstd, CCtx, CDict, DCtx, DDict};

use super::frame::Failure;
use crate::MAX_VALUE_BYTES;

/// With a dictionary, higher levels take several times as long and save a few percent.
const LEVEL: i32 = 3;
/// A thread keeps no context that a long value has made larger than this.
const MOST_KEPT_CONTEXT_BYTES: usize = 512 << 10;

pub(crate) struct Dictionary {
    /// zstd derives it from the contents, so it means the same in every history of a store.
    pub id: u32,
    pub bytes: Box<[u8]>,
    decoder: DDict<'static>,
    /// Made on first use, since it is several times as large and a reader never needs it.
    encoder: OnceLock<Option<CDict<'static>>>,
}

impl Dictionary {
    /// `None` if the bytes are not a dictionary's.
    pub fn new(bytes: &[u8]) -> Option<Self> {
        let (id, decoder) = (zstd::get_dict_id_from_dict(bytes)?.get(), DDict::try_create(bytes)?);
        Some(Self { id, bytes: bytes.into(), decoder, encoder: OnceLock::new() })
    }

    /// `samples` are values end to end, of these `lens`. `None` if there is nothing to learn from them.
    pub fn train(samples: &[u8], lens: &[usize], most_bytes: usize) -> Option<Self> {
        Self::new(&cover::train(samples, lens, most_bytes, LEVEL)?)
    }

    fn encoder(&self) -> Option<&CDict<'static>> {
        self.encoder.get_or_init(|| CDict::try_create(&self.bytes, LEVEL)).as_ref()
    }

    /// Readies it for compressing. Returns whether that has taken more memory.
    pub fn prepare_encoder(&self) -> bool {
        self.encoder.get().is_none() && self.encoder().is_some()
    }

    pub fn memory_bytes(&self) -> usize {
        let encoder = self.encoder.get().and_then(Option::as_ref).map_or(0, CDict::sizeof);
        self.bytes.len() + self.decoder.sizeof() + encoder
    }
}

/// Writes a value's frame at the start of `into`, and returns its length. `None` if it does not fit.
pub(crate) fn compress(
    value: &[u8],
    dictionary: Option<&Dictionary>,
    into: &mut [u8],
) -> Option<usize> {
    thread_local!(static CONTEXT: Cell<Option<CCtx<'static>>> = const { Cell::new(None) });
    let mut context = CONTEXT.try_with(Cell::take).ok().flatten().or_else(CCtx::try_create)?;
    let len = match dictionary.and_then(Dictionary::encoder) {
        Some(encoder) => context.compress_using_cdict(into, value, encoder),
        None => context.compress(into, value, LEVEL),
    };
    if context.sizeof() <= MOST_KEPT_CONTEXT_BYTES {
        let _ = CONTEXT.try_with(|kept| kept.set(Some(context)));
    }
    len.ok()
}

/// The length that a frame claims for its value, if that is a possible one.
#[inline]
pub(crate) fn length_of(frame: &[u8]) -> Option<usize> {
    let len = zstd::get_frame_content_size(frame).ok()??;
    (len <= MAX_VALUE_BYTES as u64).then_some(len as usize)
}

/// The id of the dictionary that a frame needs.
#[inline]
pub(crate) fn dictionary_of(frame: &[u8]) -> Option<u32> {
    zstd::get_dict_id_from_frame(frame).map(|id| id.get())
}

/// Fills all of `into` with a frame's value.
pub(crate) fn decompress(
    frame: &[u8],
    dictionary: Option<&Dictionary>,
    into: &mut [u8],
) -> Result<(), Failure> {
    thread_local!(static CONTEXT: Cell<Option<DCtx<'static>>> = const { Cell::new(None) });
    let kept = CONTEXT.try_with(Cell::take).ok().flatten();
    let mut context = kept.or_else(DCtx::try_create).ok_or(Failure::NoRoom)?;
    let outcome = match dictionary {
        Some(dictionary) => context.decompress_using_ddict(into, frame, &dictionary.decoder),
        None => context.decompress(into, frame),
    };
    let _ = CONTEXT.try_with(|kept| kept.set(Some(context)));
    match outcome {
        Ok(len) if len == into.len() => Ok(()),
        Err(code) if zstd::is_error_kind(code, ZSTD_ErrorCode::ZSTD_error_dstSize_tooSmall) => {
            Err(Failure::NoRoom)
        }
        _ => Err(Failure::Malformed),
    }
}
