//! zstd's trainer, with tables in proportion to the samples.
//!
//! The safe binding always has it allocate 6 MiB, which is more than a small budget has.
#![allow(unsafe_code)]

use std::ffi::{c_int, c_uint, c_void};

/// The trainer counts strings in tables with a place for each this many bytes of samples.
const SAMPLE_BYTES_A_PLACE: usize = 4;

/// `ZDICT_fastCover_params_t`. A zero asks for the default.
#[repr(C)]
#[derive(Default)]
struct Parameters {
    segment_bytes: c_uint,
    string_bytes: c_uint,
    table_bits: c_uint,
    steps: c_uint,
    threads: c_uint,
    split_point: f64,
    acceleration: c_uint,
    shrinks: c_uint,
    shrinking_loss: c_uint,
    level: c_int,
    notification_level: c_uint,
    id: c_uint,
}

unsafe extern "C" {
    fn ZDICT_optimizeTrainFromBuffer_fastCover(
        dictionary: *mut c_void,
        capacity: usize,
        samples: *const c_void,
        lens: *const usize,
        count: c_uint,
        parameters: *mut Parameters,
    ) -> usize;
}

/// A dictionary's bytes. `samples` are values end to end, of these `lens`.
pub(super) fn train(
    samples: &[u8],
    lens: &[usize],
    most_bytes: usize,
    level: i32,
) -> Option<Vec<u8>> {
    let total = lens.iter().try_fold(0usize, |total, &len| total.checked_add(len))?;
    let count = c_uint::try_from(lens.len()).ok().filter(|_| total == samples.len())?;
    let table_bits = (total / SAMPLE_BYTES_A_PLACE).max(1 << 12).ilog2();
    let mut parameters =
        Parameters { string_bytes: 8, table_bits, steps: 4, level, ..Parameters::default() };
    let mut bytes = vec![0; most_bytes];
    // SAFETY: each pointer comes with its true length, and the lengths add up to the samples'.
    let len = unsafe {
        ZDICT_optimizeTrainFromBuffer_fastCover(
            bytes.as_mut_ptr().cast(),
            bytes.len(),
            samples.as_ptr().cast(),
            lens.as_ptr(),
            count,
            &raw mut parameters,
        )
    };
    // An error's code is larger than any length.
    bytes.get(..len).map(<[u8]>::to_vec)
}
