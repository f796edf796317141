//! Any bytes as a page under a right checksum: a fault, or records that lie inside it.

#![no_main]

#[allow(dead_code)]
#[path = "../../src/storage/format/mod.rs"]
mod format;

// The formats take their error type from `crate::error`.
use colocate as error;
use format::page::{Geometry, TRAILER_BYTES};

const GEOMETRY: Geometry = Geometry { page_bytes: 256, page_records: 65535, hash_key: 1 };

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut bytes = bytes.to_vec();
    let len = GEOMETRY.claimed_bytes(&bytes);
    if let Some((body, checksum)) = bytes.get_mut(..len).and_then(<[u8]>::split_last_chunk_mut) {
        *checksum = GEOMETRY.checksum(1, 0, &[body]).to_le_bytes();
    }
    let Ok(block) = GEOMETRY.verify(&bytes, 1, 0) else { return };
    if block.is_loose() {
        return;
    }
    let directory = block.0.len() - TRAILER_BYTES - size_of_val(block.entries());
    assert_eq!(block.records().count(), block.count());
    assert!(block.padding(&GEOMETRY) <= block.0.len() as u64);
    for record in block.records() {
        assert!(record.end <= directory);
        let change = record.change(block.0, GEOMETRY.hash(record.key(block.0)));
        assert!(change.encoded_len() <= record.len());
    }
});
