//! Any bytes as a loose block under a right checksum: a fault, or one record that lies inside it.

#![no_main]

#[allow(dead_code)]
#[path = "../../src/storage/format/mod.rs"]
mod format;

// The formats take their error type from `crate::error`.
use colocate as error;
use format::loose::{self, TRAILER_BYTES};
use format::page::Geometry;
use format::record::{FLAGS_AT, LOOSE, Record};

const GEOMETRY: Geometry = Geometry { page_bytes: 256, page_records: 65535, hash_key: 1 };

libfuzzer_sys::fuzz_target!(|input: (u8, &[u8])| {
    let (offset, mut bytes) = (usize::from(input.0), input.1.to_vec());
    bytes.get_mut(FLAGS_AT).into_iter().for_each(|flags| *flags |= LOOSE);
    let len = Record::header(&bytes, 0).map_or(0, |record| record.end + TRAILER_BYTES);
    if let Some((body, checksum)) = bytes.get_mut(..len).and_then(<[u8]>::split_last_chunk_mut) {
        *checksum = GEOMETRY.checksum(1, offset, &[body]).to_le_bytes();
    }
    let Ok(block) = GEOMETRY.verify(&bytes, 1, offset) else { return };
    assert!(loose::may_be_at(&bytes, offset) && block.0.len() <= GEOMETRY.claimed_bytes(&bytes));
    assert!(
        GEOMETRY.verify_records(&bytes, 1, offset).is_ok_and(|unpadded| unpadded.0.len() == len)
    );
    assert!(block.padding(&GEOMETRY) < GEOMETRY.page_bytes as u64 && block.records().count() == 1);
    for record in block.records() {
        let location = GEOMETRY.locate_loose(0, offset, record.len(), false, block.is_clustered());
        assert!(
            GEOMETRY.block_start(location) == offset
                && GEOMETRY.block_end(location) >= offset + len
        );
        assert!(record.change(block.0, 0).expiry().is_none() || record.form().expires());
    }
});
