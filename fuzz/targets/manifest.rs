//! Any bytes as a manifest under a right checksum: refused, or it survives encoding again.

#![no_main]

#[allow(dead_code)]
#[path = "../../src/storage/format/mod.rs"]
mod format;

// The formats take their error type from `crate::error`.
use colocate as error;
use format::manifest::Manifest;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let _ = (Manifest::decode(bytes), Manifest::is_whole(bytes));
    // A file has two copies, each with its length at byte 12 and a checksum at its end.
    let mut copy = bytes[..(bytes.len() / 2).saturating_sub(4)].to_vec();
    let len = copy.len() as u32 + 4;
    let Some(field) = copy.get_mut(12..16) else { return };
    field.copy_from_slice(&len.to_le_bytes());
    copy.extend(crc32fast::hash(&copy).to_le_bytes());
    if let Ok(manifest) = Manifest::decode(&copy) {
        assert_eq!(Manifest::decode(&manifest.encode()), Ok(manifest));
    }
});
