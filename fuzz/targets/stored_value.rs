//! Any bytes as a compressed value and its dictionary: nothing, or a value of the length that it claims.

#![no_main]

#[allow(dead_code)]
#[path = "../../src/storage/compression/codec.rs"]
mod codec;
#[path = "../../src/storage/compression/frame.rs"]
mod frame;

// The codec takes its limit from the crate's root.
use colocate::MAX_VALUE_BYTES;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    // The first two bytes say where the dictionary ends and the frame begins.
    let Some((split, rest)) = bytes.split_first_chunk() else { return };
    let (dictionary, stored) =
        rest.split_at(usize::from(u16::from_le_bytes(*split)).min(rest.len()));
    if let Some(value) =
        frame::decompress_alone(stored, codec::Dictionary::new(dictionary).as_ref())
    {
        assert_eq!(Some(value.len()), codec::length_of(stored));
    }
});
