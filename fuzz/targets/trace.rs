//! Any bytes as a trace: an error, or as many queries as it claims, each of distinct known keys.

#![no_main]

use std::collections::HashSet;

use colocate::workload::{Trace, TraceFormat};

fn formats() -> [TraceFormat; 6] {
    let mut formats: [TraceFormat; 6] = Default::default();
    let [_, separated, named, numbered, listed, timed] = &mut formats;
    separated.separator = Some(',');
    (named.query_column, named.key_column) = (Some("request".into()), Some("key".into()));
    (numbered.query_column, numbered.key_column) = (Some("1".into()), Some("2".into()));
    numbered.size_column = Some("3".into());
    listed.key_column = Some("key".into());
    (timed.key_column, timed.time_column) = (Some("key".into()), Some("time".into()));
    timed.window = Some(std::time::Duration::from_millis(5));
    formats
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let file = colocate_fuzz::file_of(bytes, ".txt");
    for trace in formats().iter().filter_map(|format| Trace::read(file.path(), format, &()).ok()) {
        let keys = trace.keys();
        assert_eq!(keys.iter().collect::<HashSet<_>>().len(), keys.len());
        assert_eq!(trace.queries().count() as u64, trace.query_count());
        for query in trace.queries() {
            let query = query.expect("a query that was accepted");
            assert!(query.iter().all(|&index| index < keys.len()));
            assert_eq!(query.iter().collect::<HashSet<_>>().len(), query.len());
        }
    }
});
