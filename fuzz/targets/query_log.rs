//! Any bytes as a frame of the query log, taken to have a right checksum: a refusal, or queries
//! whose records are in the log and that encode to the same again.

#![no_main]

#[allow(dead_code)]
#[path = "../../src/placement/log/codec.rs"]
mod codec;

use codec::{Header, MAX_RECORDS, PADDING, Query};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some((head, payload)) = bytes.split_first_chunk() else { return };
    let Some(header) = Header::parse(head) else { return };
    assert_eq!(header.frame(&[])[4..], head[4..]);

    let limit = header.records_before.min(MAX_RECORDS as u32);
    let padded = [payload, &[0; PADDING]].concat();
    let (mut rest, mut query, mut again) = (&padded[..], Query::default(), Query::default());
    while query.decode(&mut rest, limit).is_some() {
        assert!(query.records.iter().all(|&record| record < limit));
        assert!(query.groups().all(|group| !group.is_empty() && group.is_sorted()));
        // No writer repeats a record in a group.
        if !query.groups().all(|group| group.is_sorted_by(|a, b| a < b)) {
            continue;
        }
        let mut encoded = Vec::new();
        query.encode(&mut encoded);
        encoded.extend([0; PADDING]);
        assert_eq!(again.decode(&mut &encoded[..], limit).map(|()| &again), Some(&query));
    }
});
