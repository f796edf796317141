//! Any bytes as a table: an error, or rows of one width on rising lines.

#![no_main]

use colocate::input::{Lines, Table};

/// Short, so that the fuzzer reaches the limit.
const MAX_LINE_BYTES: usize = 1000;

fn check(mut table: Table, min_width: usize) {
    let (mut line, mut width) = (0, None);
    while let Ok(Some(row)) = table.next_row() {
        assert!(row.number > line);
        assert!(row.fields.len() >= min_width);
        assert_eq!(*width.get_or_insert(row.fields.len()), row.fields.len());
        line = row.number;
    }
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let file = colocate_fuzz::file_of(bytes, ".csv");
    let lines = || Lines::open(file.path(), None, MAX_LINE_BYTES);
    if let Ok(table) = lines().and_then(|lines| Table::open(lines, &["key", "value"])) {
        let last = table.column("key").zip(table.column("value")).map(|(a, b)| a.max(b));
        check(table, 1 + last.expect("the columns that were asked for"));
    }
    if let Ok((table, _)) = lines().and_then(|lines| Table::with_columns(lines, &["1", "2"])) {
        check(table, 2);
    }
});
