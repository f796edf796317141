//! Any bytes as a stored part of the page table, under a right checksum: a frame and a footer.

#![no_main]

#[allow(dead_code)]
#[path = "../../src/storage/format/mod.rs"]
mod format;

// The formats take their error type from `crate::error`.
use colocate as error;
use format::page::Geometry;
use format::run::{self, Footer, RunListing};

const GEOMETRY: Geometry = Geometry { page_bytes: 4096, page_records: 65535, hash_key: 1 };

fn sealed(body: &[u8], offset: usize) -> Vec<u8> {
    [body, &GEOMETRY.checksum(1, offset, &[body]).to_le_bytes()].concat()
}

libfuzzer_sys::fuzz_target!(|input: (u8, u64, u64, &[u8])| {
    let (slots, first, last, body) = input;
    let frames = (body.len() / 8).saturating_sub(slots.into());
    let entries = (frames * RunListing::FRAME_ENTRIES) as u64;
    let listing = RunListing { id: 1, entries, slots: slots.into() };

    let mut found = Vec::new();
    if listing.decode_frames(&GEOMETRY, 0, &sealed(body, 0), &mut found).is_ok() {
        assert!(found.is_sorted_by(|a, b| a.0 < b.0));
        let whole = &body[..found.len() * run::ENTRY_BYTES];
        assert_eq!(run::encode_frame(&GEOMETRY, 1, 0, &found), sealed(whole, 0));
    }

    let bytes = sealed(body, listing.footer_bytes().start);
    if let Some(footer) = Footer::decode(&GEOMETRY, &listing, &bytes) {
        assert_eq!(footer.encode(&GEOMETRY, &listing), bytes);
        let wanted = footer.frames_of(first.min(last), first.max(last));
        assert!(wanted.start <= wanted.end && wanted.end <= frames);
        assert!(listing.frame_bytes(&wanted).end <= listing.footer_bytes().start);
    }
});
